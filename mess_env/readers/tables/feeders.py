"""Feeders from a table of branches, with the loads in it or in a table of buses."""

import re
from collections.abc import Container
from itertools import islice, product

from mess_env.case.errors import CaseError, LikelyMistake, brief, listing, warn
from mess_env.case.fields import Fields, compact
from mess_env.case.schema import Branch, Bus
from mess_env.readers.assumptions import note
from mess_env.readers.links import distinct
from mess_env.readers.source import Source, tidy
from mess_env.readers.tables.headings import BASES, Column, headings
from mess_env.readers.tables.items import ends, items_in
from mess_env.readers.tables.kinds import is_title_of_ties, kind_of, pick, sheet_of, sheets_in
from mess_env.readers.tables.sheet import HEADER_WITHIN_ROWS, Sheet
from mess_env.readers.tables.units import to_physical_units
from mess_env.readers.text import find_in

_LOADS = ("load_mw", "load_mvar")
_BUS_HEADINGS = ("bus", "busno", "busnumber", "node", "nodeno", "loadbus")
_BESIDE_BRANCHES = {
    **{word: column for word, column in headings(Bus).items() if column.field.startswith("load")},
    **dict.fromkeys(_BUS_HEADINGS, Column("bus", "name", secondary=True)),
    **BASES,
}


def read_feeder_tables(source: Source) -> Fields:
    """A table of branches. Loads are in it or in a table of buses, and a table of `loads` adds to them."""
    main = sheet_of(Branch, source)
    sheets = sheets_in(source, main.path) if main.title else []
    sheets = [sheet for sheet in sheets if sheet.title != main.title]
    ties = [_like(main, sheet) for sheet in sheets if is_title_of_ties(sheet.title)]
    rows = [row for sheet in (main, *ties) for row in items_in(sheet, Branch, source, _BESIDE_BRANCHES)]
    has_loads = any("load_mw" in row or "load_mw_pu" in row for row in rows)
    branches = distinct([row for row in rows if "from_bus" in row], main)
    at_ends = ends(branches, "bus")
    load_table, bus_table = source.named_table("loads"), source.named_table("buses")
    if not (bus_table or load_table or has_loads):
        bus_table = _implied_buses(source, main, sheets)
    (bus_sheet, buses), (load_sheet, loads) = _buses(bus_table, at_ends), _buses(load_table, at_ends)
    bases = _convert([*buses, *loads, *rows], source)
    if not bus_table:
        buses = _with_own_loads(at_ends, rows, main)
    elif has_loads:
        warn(f"{main}: left out this table's loads, since `buses` names another")
    elif (unlisted := at_ends.keys() - {bus["name"] for bus in buses}) and "buses" not in source.keys:
        advice = "if it lists only the loads, name it under `loads` in place of `buses`"
        warn(f"{bus_sheet}: the table lacks bus {listing(sorted(unlisted))}; {advice}")
    _add_loads({bus["name"]: bus for bus in buses}, loads)
    for branch, key in product(branches, ("bus", *_LOADS)):
        branch.pop(key, None)
    if not source.keys.get("buses") and not any("load_mw" in bus for bus in buses) and not has_loads:
        advice = (
            f"name its column in {load_sheet or bus_sheet or 'this table'}, as in `columns: {{load_kw: PD}}`"
        )
        warn(f"{main}: the feeder has no load; {advice}, or a table under `buses`", LikelyMistake)
    if not branches and len(buses) > 1 and "branches" not in source.keys:
        warn(f"{main}: the table has no rows, so no bus is connected", LikelyMistake)
    if parallel := [branch for branch in branches if re.search(r"-.*#\d+$", branch.get("name", ""))]:
        labels = listing([branch["name"] for branch in parallel])
        warn(f"{parallel[0].origin}: rows with the same ends are read as parallel branches: {labels}")
    read = {sheet.title for sheet in (bus_sheet, load_sheet, *ties) if sheet}
    if unread := [each.title for each in sheets if each.title not in read and kind_of(each) in (Branch, Bus)]:
        warn(f"{main.path}: left out the sheets {listing(unread)}")
    return Fields({"buses": buses, "branches": branches, **bases}, str(main.path))


def read_bus_table(source: Source) -> Fields:
    """A table of buses alone, as a network without branches."""
    _, buses = _buses(source)
    return Fields({"buses": buses, **_convert(buses, source)}, str(source))


def _buses(source: Source | None, names: Container[str] = ()) -> tuple[Sheet | None, list[Fields]]:
    if source is None:
        return None, []
    sheet = sheet_of(Bus, source)
    buses = items_in(sheet, Bus, source, BASES, names)
    if source.is_given("base_mva"):
        to_physical_units(buses, source, base_kv=None)
    source.refuse_unused_options()
    return sheet, buses


def _words(sheet: Sheet) -> set[str]:
    """The texts near the top of a sheet, among which are its headings, and the numbers of its columns."""
    top = [row.cells for row in islice(sheet.rows(), HEADER_WITHIN_ROWS)]
    return {word for cells in top for n, cell in enumerate(cells, 1) for word in (str(n), compact(cell))}


def _like(main: Sheet, ties: Sheet) -> Sheet:
    """The sheet of ties, with those of the main sheet's `columns` that it has."""
    columns = {key: at for key, at in main.columns.items() if at is None or compact(str(at)) in _words(ties)}
    return ties._replace(columns=columns)


def _implied_buses(source: Source, main: Sheet, sheets: list[Sheet]) -> Source | None:
    if isinstance(source.keys.get("buses"), list):
        return None
    if sheet := pick(Bus, sheets, "name one with `buses: {file: ..., sheet: ...}`"):
        return source.implied_table("buses", sheet.path, sheet.title)
    own = main.path.name.lower()
    names = [re.sub("branches|lines", "buses", own), "buses.csv", *["buses.xlsx"] * source.is_folder]
    beside = find_in(main.path.parent, *(name for name in names if name != own))
    return source.implied_table("buses", beside) if beside else None


def _convert(items: list[Fields], source: Source) -> dict[str, float]:
    """Take the bases out of the rows, and apply them. Returns `base_kv`, if the rows gave it."""
    bases: dict[str, float] = {}
    for key in ("base_kv", "base_mva"):
        if len(values := sorted({item.pop(key) for item in items if key in item})) > 1:
            raise CaseError(f"{source}: found {key} {listing(values)}; refer all impedances to one base")
        if values:
            bases[key] = values[0]
    base_kv = source.keys.get("base_kv", bases.get("base_kv"))
    to_physical_units(items, source, base_kv, bases.pop("base_mva", 0))
    return bases


def _add_loads(buses: dict[str, Fields], loads: list[Fields]) -> None:
    for load in loads:
        bus = _reached(buses, load["name"], load)
        bus.update({key: tidy(bus.get(key, 0) + load[key]) for key in _LOADS if key in load})
        bus.origin = bus.origin or load.origin


def _with_own_loads(buses: dict[str, Fields], rows: list[Fields], sheet: Sheet) -> list[Fields]:
    """Each row's load goes to the bus that its column `bus` names, or else to the end of its branch."""
    named = [row["bus"] for row in rows if "bus" in row]
    advice = "; with `columns: {bus: null}`, each load is at its row's to_bus" if named else "; keep one"
    is_used = bool(named)
    if named and "bus" not in sheet.columns and all("from_bus" in row for row in rows):
        counts_rows = named == [str(n) for n in range(1, len(rows) + 1)] and "loadbus" not in _words(sheet)
        lists_all = set(named) in (set(buses), {row["to_bus"] for row in rows})
        is_used = lists_all if counts_rows else len(named) < 2 * len(buses.keys() & named)
        if not is_used:
            column = f"the column with {listing(named, most=3)}, which does not list the buses"
            warn(f"{sheet}: left out {column}; if the loads are at these, give it as `bus` under `columns`")
    note(sheet, loads_at="bus" if is_used else "to_bus")
    for row in rows:
        if load := {field: value for field in _LOADS if (value := row.pop(field, 0))}:
            name = (is_used and row.get("bus")) or row.get("to_bus")
            if (bus := _reached(buses, name, row, advice)).origin:
                raise CaseError(f"{row.origin}: bus {brief(name)} has a load in {bus.origin} too{advice}")
            bus.origin = row.origin
            bus.update(load)
    return list(buses.values())


def _reached(buses: dict[str, Fields], name: str | None, row: Fields, advice: str = "") -> Fields:
    if name not in buses:
        raise CaseError(f"{row.origin}: the load is at bus {brief(name)}, which no branch reaches{advice}")
    return buses[name]
