"""Lists of parts from tables, one part to a row."""

import re
from collections.abc import Container, Iterable
from functools import partial
from itertools import islice
from typing import Any

from mess_env.case import limits
from mess_env.case.errors import CaseError, LikelyMistake, listing, warn
from mess_env.case.fields import Fields, compact
from mess_env.case.schema import Branch, Bus, Junction, Outage, Part, Road
from mess_env.readers.links import distinct, two_way_roads
from mess_env.readers.source import Source, tidy
from mess_env.readers.tables.columns import match_columns
from mess_env.readers.tables.headings import (
    BASES,
    OPTED_IN,
    WORK_FIELDS,
    Column,
    Headings,
    headings,
    required_fields,
)
from mess_env.readers.tables.kinds import NAMES, is_title_of_ties, sheet_of
from mess_env.readers.tables.sheet import DASHES, HEADER_WITHIN_ROWS, UNKNOWN, Row, Sheet, looks_numeric
from mess_env.readers.tables.table import Table, find_header
from mess_env.readers.tables.units import to_physical_units
from mess_env.readers.tables.workbook import UNSAVED_FORMULA

_IDENTIFIERS = {"name", "from_bus", "to_bus", "from_junction", "to_junction", "bus", "junction"}
_MAY_BE_UNKNOWN = {"rating_mva", "until_h", "initially_down", "mean_up_h", "mean_down_h"}
_MAY_BE_UNKNOWN |= {"x", "y", "length_km", "work_h"}
_DISPENSABLE = {(Bus, "x"), (Bus, "y"), (Branch, "length_km")}  # a feeder runs without them
_TRUTH = dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "wahr", "vrai"), True) | dict.fromkeys(
    ("false", "no", "n", "f", "0", "0.0", "falsch", "faux"), False
)
# Words that give a field's value whichever way the heading puts the question.
_STATES = {
    "normally_open": dict.fromkeys(("open", "normally open", "n.o.", "tie"), True)
    | dict.fromkeys(("closed", "close", "normally closed", "n.c."), False),
    "through": {"open": True, "closed": False},
}
_ROAD_STATES = {"initially_down": {"closed": True, "open": False}}


def read_items(model: type[Part], source: Source) -> list[Fields]:
    """The rows of the source's table as the fields of `model`."""
    items = items_in(sheet_of(model, source), model, source)
    if model in (Branch, Bus):
        to_physical_units(items, source, base_kv=source.keys.pop("base_kv", None))
    return distinct(items, source) if model is Branch else items


def items_in(
    sheet: Sheet, model: type[Part], source: Source, extra: Headings | None = None, names: Container[str] = ()
) -> list[Fields]:
    """Like `read_items`, from one sheet and with any `extra` columns.

    Values per km or per unit are left for `to_physical_units`.
    `names` are the buses or junctions that another table refers to.
    """
    known = (extra or {}) | headings(model)
    opted_in = {word for word, column in known.items() if column.field == OPTED_IN.get(model)}
    if opted_in.isdisjoint(map(compact, sheet.columns)):
        known = {word: column for word, column in known.items() if word not in opted_in}
    _refuse_long(sheet, model)
    header = find_header(sheet, lambda word: word in known or word in BASES)
    table = Table(sheet, header, source.option("decimal"))
    columns = match_columns(table, known, model, source)
    table.is_item = partial(_is_item, columns, model, names)
    table.load()
    _leave_out_nameless(table, columns, model)
    table.settle_decimal_mark(position for position, column in columns.items() if column.kind == "number")
    items = _items(table, columns, model)
    if model is Branch and not any("normally_open" in item for item in items):
        _warn_of_unread_ties(table, columns)
    if model is Road:
        says_direction = any(column.field == "one_way" for column in columns.values())
        return distinct(_roads(items, table, source, says_direction), sheet)
    return items


def ends(links: Iterable[Fields], node: str) -> dict[str, Fields]:
    """The buses or junctions at which the links end, by name and in order of first mention."""
    names = (link[f"{end}_{node}"] for link in links for end in ("from", "to"))
    return {name: Fields({"name": name}) for name in names}


def _is_item(columns: dict[int, Column], model: type[Part], names: Container[str], row: Row) -> bool:
    """Whether a row is surely no note. Any text could name a bus or a junction, so those need a mention."""
    filled = {column: row.cells[n] for n, column in columns.items() if any(row.cells[n : n + 1])}
    if model in (Bus, Junction):
        return any(column.field == "name" and cell in names for column, cell in filled.items())
    has_numbers = all(looks_numeric(cell) for column, cell in filled.items() if column.kind == "number")
    is_complete = len(filled) > 1 and required_fields(model) <= {column.quantity for column in filled}
    return is_complete and has_numbers and not any(": " in cell for cell in filled.values())


def _refuse_long(sheet: Sheet, model: type[Part]) -> None:
    """Count the rows before any is kept. Roads may be listed in both directions, so the limit is doubled."""
    kind = NAMES.get(model, ("outages",))[0]
    limit = limits.ITEMS[kind]
    if any(islice(sheet.rows(), most := 2 * limit + HEADER_WITHIN_ROWS, None)):
        raise CaseError(f"{sheet}: over {most:,} rows of {kind} are more than the limit of {limit:,}")


def _leave_out_nameless(table: Table, columns: dict[int, Column], model: type[Part]) -> None:
    """The last rows, if they name nothing: sums without a label, or the rest of a longer table alongside."""
    names = [n for n, column in columns.items() if column.field in _IDENTIFIERS and model is not Outage]
    end = len(table.rows)
    while end > 1 and not any(table.rows[end - 1].cells[n] for n in names or columns):
        end -= 1
    table.leave_out(table.rows[end:], "last rows that name nothing")


def _items(table: Table, columns: dict[int, Column], model: type[Part]) -> list[Fields]:
    own = [n for n, column in columns.items() if column.field in model.model_fields]
    beside = [n for n, column in columns.items() if column.field == "bus" and model is Branch]
    times = [n for n, column in columns.items() if column.field in ("from_h", "until_h")]
    are_ties = model is Branch and is_title_of_ties(table.sheet.title)
    items: list[Fields] = []
    problems: list[str] = []
    unread: list[str] = []
    for row in table.rows:
        if model is Branch and is_title_of_ties("".join(row.cells)):
            are_ties = True
            continue
        items.append(item := Fields({"normally_open": True} if are_ties else {}, table.place(row)))
        is_bus_only = any(row.cells[n] for n in beside) and all(row.cells[n] in DASHES for n in own)
        for position, column in columns.items():
            if is_bus_only and position in own:
                continue
            try:
                if (value := _value(table, row, position, column, model)) is not None:
                    item[column.field] = value
                elif column.field in required_fields(model):
                    raise table.error(row, position, "filled in")
            except CaseError as error:
                is_outages_work = column.field in WORK_FIELDS and any(row.cells[n] for n in times)
                (unread if is_outages_work or (model, column.field) in _DISPENSABLE else problems).extend(
                    error.problems
                )
        if len(problems) > limits.PROBLEMS_OF_A_KIND:
            break
    if problems:
        raise CaseError(*problems)
    if unread:
        warn(f"{unread[0]}; left out {len(unread):,} such cells")
    return items


def _value(table: Table, row: Row, position: int, column: Column, model: type[Part]) -> Any:
    cell = row.cells[position]
    if cell == UNSAVED_FORMULA:
        raise table.error(row, position, "a value")
    if column.kind == "name":
        return _identifier(table, row, position) if column.field in _IDENTIFIERS else str(cell) or None
    if cell in DASHES or (column.quantity in _MAY_BE_UNKNOWN and cell.lower() in UNKNOWN):
        return None
    if column.kind != "number":
        return _truth(table, row, position, column, _ROAD_STATES if model is Road else _STATES)
    number = table.number(row, position)
    if column.quantity == "rating_mva" and number in (0, float("inf")):
        return None
    return number if column.scale == 1 else tidy(number * (column.scale or 1))


def _identifier(table: Table, row: Row, position: int) -> str | None:
    cell = str(row.cells[position])
    if re.fullmatch(r"\d[.,]\d+E\+\d\d", cell):
        raise table.error(row, position, "the whole identifier, which a spreadsheet seems to have rounded")
    return re.sub(r"^(\d+)[.,]00?$", r"\1", cell) or None  # spreadsheets and pandas write 14 as 14.0


def _truth(table: Table, row: Row, position: int, column: Column, states: dict[str, dict[str, bool]]) -> bool:
    word, words = row.cells[position].lower().replace(",", "."), states.get(column.field, {})
    if word in words:
        return words[word]
    if word not in _TRUTH:
        raise table.error(row, position, "true or false" + (", or open or closed" if words else ""))
    return _TRUTH[word] == (column.kind == "truth")


def _warn_of_unread_ties(table: Table, columns: dict[int, Column]) -> None:
    for position in sorted(set(range(len(table.header))) - columns.keys()):
        cells = (row for row in table.rows if re.match(r"(tie|open)\b", row.cells[position], re.IGNORECASE))
        if rows := [row.number for row in cells]:
            warn(
                f"{table.header_place}: {table.label(position)} seems to mark ties in row {listing(rows)}, "
                "but is not read; give it as `normally_open` under `columns`",
                LikelyMistake,
            )


def _roads(roads: list[Fields], table: Table, source: Source, says_direction: bool) -> list[Fields]:
    names = [road.get("name") for road in roads]
    if any(names) and len(set(filter(None, names))) < sum(map(bool, names)):
        warn(f"{table.sheet}: left out the roads' names, which repeat; each road is called `from-to`")
        for road in roads:
            road.pop("name", None)
    if (scale := source.option("length_scale")) != 1:
        for road in roads:
            road["length_km"] = tidy(road["length_km"] * scale)
    kept = two_way_roads(roads, table.sheet, same_length=True, are_directed=False)
    if repeats := len(roads) - len(kept):
        hint = "" if says_direction else "; if the other rows are one-way, add a column one_way"
        warn(f"{table.sheet}: {repeats:,} roads are listed in both directions, and count once{hint}")
    return kept
