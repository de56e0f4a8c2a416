"""A case before validation: plain mappings and lists that remember where they were written."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

from mess_env.case.parts import Part

Location = tuple[str | int, ...]  # keys and list positions, from the top of a case
UNREAD: Any = object()  # stands for the content of a file whose failure has been reported


class Fields(dict[str, Any]):
    """A mapping with its place in a file, such as `city.yaml, line 12`, and the places of its keys.

    A network that was read from a power-flow model also keeps `source_pu`, the voltage at each source bus.
    """

    def __init__(self, content: Any = (), origin: str = "") -> None:
        super().__init__(content)
        self.origin: str = getattr(content, "origin", "") or origin
        self.origins: dict[str, str] = dict(getattr(content, "origins", ()))
        self.source_pu: Mapping[str, float] | None = getattr(content, "source_pu", None)

    def put(self, key: str, value: Any, origin: str) -> None:
        """Set a key, and note where it was written."""
        self[key] = value
        self.origins[key] = origin


class Unmerged(NamedTuple):
    """A document as it was written. The files that it names, relative to `path`, are still to be read."""

    path: Path
    document: Fields


class Heading(str):
    """A name taken from the header of a table, where letter case and spacing do not count."""


def compact(heading: str) -> str:
    """A heading without what people spell freely: `Load (kW)` and `load_kw` are both `loadkw`."""
    return re.sub(r"[\W_]", "", heading.casefold().replace("\u03c9", "ohm"))


def origin_of(fields: Any, key: Any = None) -> str:
    """Where a mapping, or one key of it, was written; empty if that is not known."""
    return fields.origins.get(key, fields.origin) if isinstance(fields, Fields) else ""


class Shape(NamedTuple):
    """What a field holds: one part, or a list of them."""

    model: type[Part]
    many: bool


@cache
def shapes(model: type[Part]) -> dict[str, Shape]:
    """The fields of a model that hold further parts."""
    return {
        name: Shape(inner, get_origin(field.annotation) is tuple)
        for name, field in model.model_fields.items()
        for inner in (field.annotation, *get_args(field.annotation))
        if isinstance(inner, type) and issubclass(inner, Part)
    }


def ends_of(item: Mapping[str, Any]) -> tuple[str, str] | None:
    """The two ends of a branch or road; None for anything else."""
    for start, end in (("from_bus", "to_bus"), ("from_junction", "to_junction")):
        if start in item and end in item:
            return str(item[start]), str(item[end])
    return None


def label_of(item: Any) -> str | None:
    """What a list's item is called: its name, or else `from-to`."""
    item = vars(item) if isinstance(item, Part) else item
    if not isinstance(item, Mapping):
        return None
    if isinstance(item.get("name"), str | int | float):
        return str(item["name"])
    ends = ends_of(item)
    return "-".join(ends) if ends else None


def describe(location: Location, top: Any, origin: str = "") -> str:
    """The place that a message names: the nearest file and line, then the key as an override spells it."""
    keys, node = [], top
    for step in location:
        node = vars(node) if isinstance(node, Part) else node
        if isinstance(step, int) and isinstance(node, Sequence):
            node = node[step]
            origin = origin_of(node) or origin
            keys.append(f".{label}" if (label := label_of(node)) else f"[{step + 1}]")
        else:
            origin = origin_of(node, step) or origin
            node = node.get(step) if isinstance(node, Mapping) else None
            keys.append(f".{step}")
    return ": ".join(filter(None, [origin, "".join(keys).removeprefix(".")]))
