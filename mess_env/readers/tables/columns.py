"""Which column of a table gives which field, and what to say of the others."""

import re

from mess_env.case.errors import CaseError, LikelyMistake, listing, nearest, warn
from mess_env.case.fields import compact, shapes
from mess_env.case.schema import Part
from mess_env.readers.source import KM_PER_UNIT, Source
from mess_env.readers.tables.headings import UNITS, Column, Headings
from mess_env.readers.tables.table import Table

_LOAD_UNITS = {"load_mw": re.compile(r"[km]w$|^[km]w"), "load_mvar": re.compile(r"[km]var")}


def match_columns(table: Table, known: Headings, model: type[Part], source: Source) -> dict[int, Column]:
    """The columns to read, by position. Raises if one that `model` needs is missing, doubled or unitless."""
    columns = _known_columns(table, known)
    problems = []
    first: dict[str, int] = {}
    for position, column in list(columns.items()):
        heading = table.header[position]
        other = first.setdefault(_quantity(column), position)
        if other != position and column.secondary and column.field == "length_km":
            del columns[position]
        elif other != position:
            problems.append(f"{table.header[other]} and {heading} both give {_quantity(column)}; keep one")
        elif column.scale is None and column.field == "length_km" and source.option("length_unit"):
            columns[position] = column._replace(scale=KM_PER_UNIT[source.option("length_unit")])
        elif column.scale is None and column.secondary:
            del columns[position]
        elif column.scale is None:
            stem, _, unit = column.field.rpartition("_")
            options = " or ".join(
                f"{stem}_{other}" for other in (KM_PER_UNIT if unit == "km" else UNITS[unit])
            )
            problems.append(f"the column {heading} has no unit; call it {options}")
    unknown = [heading for n, heading in enumerate(table.header) if heading and n not in columns]
    for field, info in model.model_fields.items():
        if info.is_required() and field not in first and field not in shapes(model):
            close = nearest(field, unknown)
            hint = (
                f"is {close} meant?" if close else f"found {listing([*filter(None, table.header)], most=12)}"
            )
            problems.append(f"there is no column {field}; {hint}")
    if problems:
        raise CaseError(*(f"{table.header_place}: {problem}" for problem in problems))
    _warn_of_unknown(unknown, {_quantity(column) for column in known.values()} - first.keys(), table)
    return columns


def _quantity(column: Column) -> str:
    """The field that the column gives in the end, once it is multiplied by a length or a base."""
    return re.sub(r"(?<=_ohm)_per_km$|_pu$", "", column.field) if column.secondary else column.field


def _known_columns(table: Table, known: Headings) -> dict[int, Column]:
    columns = {n: known[word] for n, word in enumerate(map(compact, table.header)) if word in known}
    names = [n for n, column in columns.items() if column.field == "name"]
    if len(names) == 2 and (described := [n for n in names if compact(table.header[n]) == "name"]):
        others = [n for n in names if n != described[0]]
        if not columns[others[0]].secondary:
            del columns[described[0]]  # beside `id`, `name` is a description
    direct = {column.field for column in columns.values() if not column.secondary}
    return {
        n: column for n, column in columns.items() if not (column.secondary and _quantity(column) in direct)
    }


def _warn_of_unknown(unknown: list[str], absent: set[str], table: Table) -> None:
    meant = {heading: _meant(heading, absent) for heading in unknown[:100]}
    for heading, field in meant.items():
        if field:
            warn(f"{table.header_place}: left out the column {heading}; did you mean {field}?", LikelyMistake)
    if unused := [heading for heading in unknown if not meant.get(heading)]:
        warn(f"{table.header_place}: left out columns that the model has no use for: {listing(unused)}")


def _meant(heading: str, absent: set[str]) -> str | None:
    """The absent field that a heading resembles, or whose unit it has."""
    word = compact(heading)
    if "length_km" in absent and word in ("length", "distance"):
        return None
    if not re.search("loss|flow|cap|rat|max|lim|gen|shunt|pv|dg", word):
        for field, unit in _LOAD_UNITS.items():
            if field in absent and unit.search(word):
                return f"load_{unit.findall(word)[0]}"
    return nearest(heading, sorted(absent), cutoff=0.8)
