"""Which column of a table gives which field, and what to ask of the user where that is not clear."""

import json
import re
from collections import defaultdict

from mess_env.case.errors import CaseError, LikelyMistake, listing, nearest, warn
from mess_env.case.fields import compact
from mess_env.case.schema import Part
from mess_env.readers.assumptions import note
from mess_env.readers.source import KM_PER_UNIT, Source
from mess_env.readers.tables.headings import (
    ONLY_ON_REQUEST,
    WORK_FIELDS,
    Column,
    Headings,
    headings,
    keys_of,
    required_fields,
)
from mess_env.readers.tables.table import Table

_LOAD_UNITS = {"load_mw": re.compile(r"[km]w$|^[km]w"), "load_mvar": re.compile(r"[km]var")}
_RARE_UNIT = re.compile(r"_(w|wh|var|kft|per_(m|mi|ft|kft))$")


def match_columns(table: Table, known: Headings, model: type[Part], source: Source) -> dict[int, Column]:
    """The columns to read, by position. Raises if one that `model` needs is missing, doubled or unitless."""
    if source.is_given("columns") and not isinstance(source.option("columns"), dict):
        raise CaseError(f"{source}: columns: only profiles take a list; write {{FIELD: HEADING, ...}}")
    keys = keys_of(known)
    columns, problems = {}, []
    wanted: dict[str, int | None] = {}  # the quantities to ask about, and the column that seems to give each
    for quantity, (position, *others) in _candidates(table, known, keys).items():
        column, heading = known[compact(table.header[position])], table.label(position)
        if column.scale is None and quantity == "length_km" and source.option("length_unit"):
            column = column._replace(scale=KM_PER_UNIT[source.option("length_unit")])
        if others and not (column.secondary and quantity == "length_km"):
            problems.append(f"{heading} and {table.label(others[0])} both give {quantity}")
            wanted[quantity] = None
        elif column.scale is not None:
            columns[position] = column
        elif not column.secondary or position in table.given.values():
            spellings = " or ".join(_usual(keys, quantity))
            problems.append(f"the column {heading} has no unit; call it {spellings}")
            wanted[quantity] = position
    absent = {column.quantity for column in keys.values()} - {column.quantity for column in columns.values()}
    unknown = [heading for n, heading in enumerate(table.written) if heading and n not in columns]
    for field in model.model_fields:
        if field in required_fields(model) & absent - wanted.keys():
            close = nearest(field, unknown)
            hint = f"is {close} meant?" if close else f"found {listing(unknown, most=20)}"
            problems.append(f"there is no column {field}" + (f"; {hint}" if unknown else ""))
            wanted[field] = None
    if problems:
        problems.append(_block_to_paste(table, keys, wanted, absent, source))
        raise CaseError(*(f"{table.header_place}: {problem}" for problem in problems))
    for heading in [h for h in unknown if compact(h) in headings(model) and compact(h) not in known]:
        unknown.remove(heading)  # see `OPTED_IN`
        key = "|".join(_usual(keys_of(headings(model)), headings(model)[compact(heading)].quantity))
        advice = f"to read it, give `columns: {{{key}: {_quoted(heading)}}}`"
        warn(f"{table.header_place}: left out the column {heading}; {advice}")
    if any(column.field in ("from_h", "until_h") for column in columns.values()):
        absent -= WORK_FIELDS  # a table of outages is not missing them
    _warn_of_unknown(unknown, absent - {known[compact(key)].quantity for key in table.sheet.columns}, table)
    spelt = {column[:3]: key for key, column in reversed(keys.items())}
    used = {spelt.get(columns[n][:3], columns[n].field): table.label(n) for n in sorted(columns)}
    note(table.sheet, columns=used)
    return dict(sorted(columns.items()))


def _candidates(table: Table, known: Headings, keys: Headings) -> dict[str, list[int]]:
    """For each quantity, the columns with the best claim to it. The user's word counts first."""
    for key in table.sheet.columns:
        if compact(key) not in known:
            close = nearest(key, keys, cutoff=0.75)
            hint = f"did you mean {close}?" if close else f"known: {listing(keys, most=60)}"
            hint = "keep only the one with the column's unit" if "|" in key else hint
            raise CaseError(f"{table.sheet}: columns.{key}: unknown field; {hint}")
    settled = {known[compact(key)].quantity for key in table.sheet.columns}
    claims = defaultdict(list)
    for position, word in enumerate(map(compact, table.header)):
        if column := known.get(word):
            is_given = position in table.given.values()
            if is_given or not (column.quantity in settled or column.field in ONLY_ON_REQUEST):
                is_description = column.field == "name" and word.endswith("name")  # beside `id` or `Bus No.`
                rank = () if is_given else (column.scale is None, column.secondary, is_description)
                claims[column.quantity].append((rank, position))
    return {key: [n for rank, n in found if rank == min(found)[0]] for key, found in claims.items()}


def _block_to_paste(
    table: Table, keys: Headings, wanted: dict[str, int | None], absent: set[str], source: Source
) -> str:
    """The option `columns`, with blanks. Its braces let it stand anywhere in YAML, at any indentation."""
    entries = dict(table.sheet.columns)
    for quantity, position in wanted.items():
        entries = {key: value for key, value in entries.items() if table.given.get(key, -1) != position}
        heading = "HEADING" if position is None else table.reference(position)
        entries["|".join(_usual(keys, quantity))] = heading
    lines = [f"{key}: {_quoted(value)}," for key, value in entries.items()]
    if optional := sorted(absent - wanted.keys()):
        lines.append(f"# and any of: {', '.join(optional)}")
    start, end = "columns: {", "}"
    if source.is_implied:
        sheet = f"sheet: {_quoted(table.sheet.title)}, " if table.sheet.title else ""
        start, end = f"{source.item}: {{file: {_quoted(str(source.content))}, {sheet}{start}", "}}"
    return (
        "paste this beside `file`, and complete it. Of a|b, keep the one with the column's unit. "
        "HEADING is a heading, or a column's number\n  " + "\n    ".join([start, *lines]) + f"\n  {end}"
    )


def _usual(keys: Headings, quantity: str) -> list[str]:
    return [key for key, column in keys.items() if column.quantity == quantity and not _RARE_UNIT.search(key)]


def _quoted(value: str | int | None) -> str:
    return "HEADING" if value == "HEADING" else json.dumps(value, ensure_ascii=False)


def _warn_of_unknown(unknown: list[str], absent: set[str], table: Table) -> None:
    meant = {heading: _meant(heading, absent) for heading in unknown[:100]}
    for heading, field in meant.items():
        if field:
            advice = f"did you mean {field}? Then give `columns: {{{field}: {_quoted(heading)}}}`"
            warn(f"{table.header_place}: left out the column {heading}; {advice}", LikelyMistake)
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
