"""Laying changes over a case. One set of rules serves case files, `extends` and overrides.

A mapping changes only the keys that it names, and `a.b: 1` is short for `a: {b: 1}`. A list replaces a list.
A mapping over a list addresses items by name: `*` is all of them, `null` removes one, a new name adds one,
and `like` starts it as a copy of another. A file name, or a mapping with `file`, is read first.
Nothing is changed in place, since YAML aliases and cached cases share their parts.
"""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mess_env.case import limits
from mess_env.case.errors import CaseError, brief, choices
from mess_env.case.fields import UNREAD, Fields, Shape, Unmerged, ends_of, label_of, origin_of, shapes
from mess_env.case.schema import Disaster, Network, Part, Profile, RoadMap, Solar, Substation

_HAVE_FILES = (Network, RoadMap, Profile, Disaster, Solar)


class Place(NamedTuple):
    """Where a change was written, as messages name it."""

    origin: str
    key: str = ""  # dotted, from the top of the case
    last: str = ""  # its last step

    def at(self, key: str, origin: str = "") -> "Place":
        """The place of a key below this one, which may have been written at another `origin`."""
        return Place(origin or self.origin, f"{self.key}.{key}" if self.key else key, key)

    def __str__(self) -> str:
        return f"{self.origin}: {self.key}" if self.key else self.origin


class Merger:
    """Merges changes whose file names are relative to `folder`, and gathers what goes wrong in `problems`."""

    def __init__(self, folder: Path, problems: list[str]) -> None:
        self._folder = folder
        self._problems = problems
        self._parts_made = 0
        self._items_read: Counter[str] = Counter()

    def part(self, model: type[Part], current: Any, change: Any, place: Place) -> Any:
        """The fields of a `model` that are `current`, after a `change` that was written at `place`."""
        self._parts_made += 1
        if self._parts_made > limits.VALUES // 4:
            raise CaseError(f"{place}: the changes touch more than {limits.VALUES // 4:,} items")
        if isinstance(change, model):
            return change.model_dump(exclude_defaults=True)
        if model in _HAVE_FILES and _is_source(change):
            replaced = current
            current, change = self._read(Shape(model, many=False), change, place)
            if current is not UNREAD and isinstance(replaced, Mapping) and "name" in replaced:
                current["name"] = replaced["name"]
        if not isinstance(change, Mapping):
            return change
        if current is UNREAD:
            return UNREAD
        if model is Substation and isinstance(current, str | int):
            current = {"bus": current}
        merged = Fields(current if isinstance(current, Mapping) else (), origin_of(change))
        inner = shapes(model)
        for key, value, origin in _grouped(change, lambda key: key.partition(".")[0], place.origin):
            if key in inner:
                default = model.model_fields[key].default
                before = merged.get(key, default.model_dump() if isinstance(default, Part) else None)
                merge = self._items if inner[key].many else self.part
                value = merge(inner[key].model, before, value, place.at(key, origin))
            merged.put(key, value, origin)
        return merged

    def _items(self, model: type[Part], current: Any, change: Any, place: Place) -> Any:
        if _is_file(change):
            current, change = self._read(Shape(model, many=True), change, place)
        elif isinstance(change, Mapping) and not isinstance(current, list | tuple) and current is not UNREAD:
            current = []
        if isinstance(change, Mapping):
            if current is UNREAD or not change:
                return current
            return self._items_by_name(model, current, change, place)
        if not isinstance(change, list | tuple):
            return change
        _limit(change, place)
        return [
            self.part(model, None, item, place.at(label_of(item) or str(number), origin_of(item)))
            for number, item in enumerate(change, 1)
        ]

    def _items_by_name(self, model: type[Part], current: Any, change: Mapping[Any, Any], place: Place) -> Any:
        items = dict(enumerate(current))
        index = _index(current)
        added: dict[int, tuple[str, Place]] = {}
        for name, value, origin in _grouped(change, lambda key: _leading_name(key, index), place.origin):
            here = place.at(name, origin)
            if name == "*":
                targets = list(items)
            elif index.get(name) in items:
                targets = [index[name]]
            elif isinstance(value, Mapping | Part) or (model in _HAVE_FILES and value is not None):
                index[name] = position = len(current) + len(added)
                added[position], items[position], targets = (name, here), None, [position]
                _limit(items, place)
            else:
                self._report(f"{here}: there is no such item; {choices(name, _labels(current))}")
                continue
            for position in targets:
                if value is None:
                    del items[position]
                    continue
                start, rest = self._template(items[position], value, items, index, here)
                items[position] = self.part(model, start, rest, here)
                if position in added and isinstance(items[position], dict):
                    items[position] = new = Fields(items[position], here.origin)
                    if "name" in model.model_fields and label_of(new) != added[position][0]:
                        new["name"] = added[position][0]
        required = [key for key, field in model.model_fields.items() if field.is_required()]
        for position, (name, here) in added.items():
            item = items.get(position)
            if isinstance(item, dict) and (missing := [key for key in required if key not in item]):
                self._report(
                    f"{here}: there is no such item ({choices(name, _labels(current))}); "
                    f"to add it, give `like` or {', '.join(missing)}"
                )
                del items[position]
        return list(items.values())

    def _template(
        self, item: Any, change: Any, items: dict[int, Any], index: dict[str, int], place: Place
    ) -> tuple[Any, Any]:
        """The item that a change starts from, and the change without its `like`."""
        if not (isinstance(change, Mapping) and "like" in change):
            return item, change
        rest = Fields(change)
        like = rest.pop("like")
        original = items.get(index.get(str(like), -1)) if isinstance(like, str | int | float) else None
        if not isinstance(original, Mapping):
            known = _labels(items.values())
            self._report(f"{place}.like: there is no item {brief(like)}; {choices(brief(like), known)}")
            return UNREAD, rest
        copy = Fields(original)
        copy.pop("name", None)
        if isinstance(item, Mapping) and "name" in item:
            copy["name"] = item["name"]
        return copy, rest

    def _report(self, problem: str) -> None:
        self._problems.append(problem)
        if len(self._problems) > limits.PROBLEMS_OF_A_KIND:
            raise CaseError(*self._problems)

    def _read(self, shape: Shape, change: Any, place: Place) -> tuple[Any, Fields]:
        """What a file holds, and the changes that are left once the reader has taken its options."""
        from mess_env.readers.formats import read_source  # late: built-in cases need no reader

        rest = Fields(change if isinstance(change, Mapping) and _is_file(change) else {"file": change})
        try:
            content = read_source(shape, rest, self._folder, str(place), place.key, place.last)
            if isinstance(content, Unmerged):
                start = Fields({"name": content.path.stem}, str(content.path))
                content = merged_part(shape.model, start, content.document, content.path, content.path.parent)
            lists = {place.last: content} if shape.many else lists_in(content)
            for kind, items in lists.items():
                _limit(items, place if shape.many else place.at(kind))
        except CaseError as error:
            self._problems.extend(error.problems)
            return UNREAD, rest
        self._items_read.update({kind: len(items) for kind, items in lists.items()})
        _limit_totals(self._items_read, place)
        return content, rest


def refuse_large_totals(case: Mapping[str, Any], origin: str) -> None:
    """Raise if a case's fields hold too much in all. Copies by `like` cost nothing until validated."""
    lists, counts = lists_in(case), Counter[str]()
    networks = [feeder.get("network") for feeder in lists.get("feeders", ()) if isinstance(feeder, Mapping)]
    for part in (*networks, *lists.get("disasters", ())):
        counts.update({kind: len(items) for kind, items in lists_in(part).items()})
    _limit_totals(counts, Place(origin))


def lists_in(part: Any) -> dict[str, Any]:
    """The lists of items among a part's fields."""
    fields = part.items() if isinstance(part, Mapping) else ()
    return {key: value for key, value in fields if key in limits.ITEMS and isinstance(value, list | tuple)}


def _limit_totals(counts: Mapping[str, int], place: Place) -> None:
    for kind, limit in limits.TOTALS.items():
        if counts[kind] > limit:
            raise CaseError(f"{place}: {limits.too_many(counts[kind], f'{kind} in all', limit)}")


def merged_part(model: type[Part], start: Any, change: Any, path: Path, folder: Path = Path()) -> Any:
    """The fields of a part that has the file at `path` to itself. Raises with every problem found."""
    problems: list[str] = []
    fields = Merger(folder, problems).part(model, start, change, Place(str(path)))
    if problems:
        raise CaseError(*problems)
    return fields


def _is_file(change: Any) -> bool:
    return isinstance(change, str | os.PathLike) or (isinstance(change, Mapping) and "file" in change)


def _is_source(change: Any) -> bool:
    """A file, or a network object of another library."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(change).__mro__}
    return _is_file(change) or not libraries.isdisjoint({"networkx", "pandapower"})


def _limit(items: Any, place: Place) -> None:
    if len(items) > (limit := limits.ITEMS[place.last]):
        raise CaseError(f"{place}: {limits.too_many(len(items), place.last, limit)}")


def _grouped(
    change: Mapping[Any, Any], head_of: Callable[[str], str], origin: str
) -> list[tuple[str, Any, str]]:
    """Each key with its value and origin. Dotted keys in a row with one head become one mapping."""
    groups: list[tuple[str, Any, str]] = []
    open_head = None
    for written, value in change.items():
        key, here = str(written), origin_of(change, written) or origin
        head = head_of(key)
        if head == key:
            groups.append((key, value, here))
            open_head = None
            continue
        if head != open_head:
            groups.append((head, Fields(origin=here), here))
            open_head = head
        groups[-1][1].put(key[len(head) + 1 :], value, here)
    return groups


def _leading_name(key: str, names: Mapping[str, int]) -> str:
    """The item that a dotted key starts with. Names may hold dots themselves."""
    words = key.split(".", limits.NESTING)
    prefixes = (".".join(words[:count]) for count in range(len(words), 0, -1))
    return next((prefix for prefix in prefixes if prefix in names), words[0])


def _labels(items: Iterable[Any]) -> list[str]:
    return [label for item in items if (label := label_of(item))]


def _index(items: Any) -> dict[str, int]:
    """Positions by label. Either end of a line may come first, but a label as written wins."""
    index = {
        f"{ends[1]}-{ends[0]}": position
        for position, item in enumerate(items)
        if isinstance(item, Mapping)
        and not (item.get("name") or item.get("one_way"))
        and (ends := ends_of(item))
    }
    return index | {label: position for position, item in enumerate(items) if (label := label_of(item))}
