"""The tables of a pandapower network as plain rows, from data frames or from their JSON."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from mess_env.case import limits
from mess_env.case.errors import CaseError, brief, listing
from mess_env.readers.documents import parse_json


class Element(NamedTuple):
    """A row of one of the network's tables, with its index as `key`."""

    key: Any
    columns: Mapping[str, Any]
    place: str

    def number(self, column: str, default: float | None = None) -> float:
        """The number in a column. A missing one is an error, unless there is a `default`."""
        value = self.columns.get(column)
        if isinstance(value, Real) and math.isfinite(value):
            return float(value)
        if default is not None and not isinstance(value, str | list | dict):
            return default
        hint = "" if column in self.columns else " (pandapower's convert_format updates old networks)"
        raise CaseError(f"{self.place}: found {brief(value)} as {column}; it must be a number{hint}")

    def positive(self, column: str, default: float | None = None) -> float:
        """Like `number`, for a value that others are divided by."""
        if not 1e-9 < (value := self.number(column, default)) < 1e9:
            raise CaseError(f"{self.place}: found {value:g} as {column}; it must be positive, 1e-9 to 1e9")
        return value

    def reference(self, column: str) -> Any:
        """The index of the element of another table that a column names."""
        value = self.columns.get(column)
        return _key(value) if isinstance(value, str) else _key(self.number(column))

    @property
    def in_service(self) -> bool:
        """True also in a table without that column."""
        return bool(self.columns.get("in_service", True))


def _key(index: Any) -> Any:
    """An index as a whole number if it is one, and else as text."""
    return int(match[1]) if (match := re.fullmatch(r"(-?\d{1,20})(\.0*)?", str(index))) else str(index)


def tables_of(net: Any, source: object) -> Mapping[str, Any]:
    """The tables, by name, of a network object or of the parsed content of its JSON file."""
    net = net.get("_object", net) if isinstance(net, Mapping) else None
    if isinstance(net, str):
        net = parse_json(net, str(source))
    if not isinstance(net, Mapping):
        raise CaseError(f"{source}: this is not a network as pandapower's to_json writes it")
    return net


def read_table(net: Mapping[str, Any], name: str, source: object) -> list[Element]:
    """The rows of a network's table in the order of their indices; none if it has no such table."""
    table = net.get(name)
    if table is None:
        return []
    try:
        if isinstance(table, dict):
            split = table["_object"]
            split = parse_json(split, f"{source}, table {name}") if isinstance(split, str) else split
        else:
            split = table.to_dict("split")
        if (rows := len(split["index"])) > limits.ELEMENTS:
            raise CaseError(f"{source}: {limits.too_many(rows, f'`{name}` elements', limits.ELEMENTS)}")
        elements = [
            Element(_key(key), dict(zip(split["columns"], row, strict=True)), f"{source}, {name} {key}")
            for key, row in zip(split["index"], split["data"], strict=True)
        ]
    except CaseError:
        raise
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        raise CaseError(f"{source}: the table {name} is not as pandapower's to_json writes it") from None
    counts = Counter(element.key for element in elements)
    if name == "bus" and (repeated := [key for key, count in counts.items() if count > 1]):
        raise CaseError(f"{source}: the table bus repeats the index {listing(repeated)}; make each unique")
    # Some files list 10 before 2.
    return sorted(elements, key=lambda element: (isinstance(element.key, str), element.key))
