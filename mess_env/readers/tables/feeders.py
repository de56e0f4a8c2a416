"""Feeders from a table of branches, with the loads in it or in a table of buses."""

import re
from collections.abc import Mapping
from pathlib import Path

from mess_env.case.errors import CaseError, LikelyMistake, brief, listing, warn
from mess_env.case.fields import Fields, label_of
from mess_env.case.schema import Branch, Bus
from mess_env.readers.links import distinct
from mess_env.readers.source import Source
from mess_env.readers.tables.headings import BASES, Column, headings
from mess_env.readers.tables.items import ends, is_title_of_ties, items_in
from mess_env.readers.tables.kinds import chosen_sheet, kind_of, pick, sheet_of, sheets_in, with_options
from mess_env.readers.tables.sheet import Sheet
from mess_env.readers.tables.units import to_physical_units
from mess_env.readers.text import find_in

_LOADS = ("load_mw", "load_mvar")
_BESIDE_BRANCHES = {
    **{word: column for word, column in headings(Bus).items() if column.field.startswith("load")},
    **dict.fromkeys(
        ("bus", "busno", "busnumber", "node", "nodeno", "loadbus"), Column("bus", "name", 1, True)
    ),
    **BASES,
}


def read_feeder_tables(source: Source) -> Fields:
    """A table of branches. Loads are in it, each at its row's `to` bus, or in a table of buses beside it."""
    main, sheets = _branch_sheet(source)
    ties = [sheet for sheet in sheets if is_title_of_ties(sheet.title) and sheet.title != main.title]
    rows = [row for sheet in (main, *ties) for row in items_in(sheet, Branch, source, _BESIDE_BRANCHES)]
    has_loads = any("load_mw" in row or "load_mw_pu" in row for row in rows)
    bus_sheet = None if has_loads else _bus_sheet(source, main, sheets)
    buses = items_in(bus_sheet, Bus, source, BASES) if bus_sheet else []
    bases = _convert([*buses, *rows], source, main)
    branches = distinct([row for row in rows if "from_bus" in row], main)
    if not bus_sheet:
        buses = _buses_at_ends(branches, rows)
    for branch in branches:
        branch.pop("bus", None)
    if "buses" not in source.keys and not any("load_mw" in bus for bus in buses) and not has_loads:
        advice = (
            f"give {bus_sheet} a column load_kw"
            if bus_sheet
            else "add a column load_kw, or buses.csv beside it"
        )
        warn(f"{main}: the feeder has no load; {advice}", LikelyMistake)
    if not branches and len(buses) > 1 and "branches" not in source.keys:
        warn(f"{main}: the table has no rows, so no bus is connected", LikelyMistake)
    _warn_of_repeats(branches)
    read = {sheet.title for sheet in (main, bus_sheet, *ties) if sheet}
    if unread := [
        sheet.title for sheet in sheets if sheet.title not in read and kind_of(sheet) in (Branch, Bus)
    ]:
        warn(f"{main.path}: left out the sheets {listing(unread)}")
    return Fields({"buses": buses, "branches": branches, **bases}, str(main.path))


def read_bus_table(source: Source) -> Fields:
    """A table of buses alone, as a network without branches."""
    sheet = sheet_of(Bus, source)
    buses = items_in(sheet, Bus, source, BASES)
    return Fields({"buses": buses, **_convert(buses, source, sheet)}, str(source))


def _branch_sheet(source: Source) -> tuple[Sheet, list[Sheet]]:
    """The table of branches, and all sheets of its workbook, if it is in one."""
    if source.is_folder:
        return sheet_of(Branch, source), []
    found = sheets_in(source)
    if len(found) == 1 and not found[0].title:
        return with_options(found[0], source), []
    lines = [sheet for sheet in found if not is_title_of_ties(sheet.title)]
    main = chosen_sheet(source) or pick(Branch, lines)
    return with_options(main, source) if main else sheet_of(Branch, source), found


def _bus_sheet(source: Source, main: Sheet, sheets: list[Sheet]) -> Sheet | None:
    given = source.keys.get("buses")
    if isinstance(given, str | Path):
        return sheet_of(Bus, source, source.folder / source.keys.pop("buses"))
    if isinstance(given, Mapping) and given.keys() == {"file", "sheet"}:
        return sheet_of(Bus, Source(Fields(source.keys.pop("buses")), source.folder, str(source), "buses"))
    if isinstance(given, list) or (isinstance(given, Mapping) and "file" in given and sheets):
        return None
    if sheet := pick(Bus, sheets, "name one with `buses: {file: ..., sheet: ...}`"):
        return sheet
    own = main.path.name.lower()
    names = (
        re.sub("branches|lines", "buses", own),
        "buses.csv",
        *(["buses.xlsx"] if source.is_folder else []),
    )
    beside = find_in(main.path.parent, *(name for name in names if name != own))
    return sheet_of(Bus, source, beside) if beside else None


def _convert(items: list[Fields], source: Source, sheet: Sheet) -> dict[str, float]:
    """Take the bases out of the rows, and apply them. Returns `base_kv`, if the rows gave it."""
    bases: dict[str, float] = {}
    for key in ("base_kv", "base_mva"):
        values = sorted({item.pop(key) for item in items if key in item})
        if len(values) > 1:
            raise CaseError(f"{sheet}: found {key} {listing(values)}; refer all impedances to one base")
        if values:
            bases[key] = values[0]
    base_mva = bases.pop("base_mva", None)
    base_kv = source.keys.get("base_kv", bases.get("base_kv"))
    to_physical_units(items, source, base_kv if isinstance(base_kv, int | float) else None, base_mva)
    return bases


def _buses_at_ends(branches: list[Fields], rows: list[Fields]) -> list[Fields]:
    """Each row's load goes to the bus that its column `bus` names, or else to the end of its branch."""
    buses = {name: Fields({"name": name}) for name in ends(branches, "bus")}
    for row in rows:
        if not (load := {field: value for field in _LOADS if (value := row.pop(field, 0))}):
            continue
        name = row.get("bus") or row.get("to_bus")
        if (bus := buses.get(name or "")) is None:
            raise CaseError(f"{row.origin}: the load is at bus {brief(name)}, which no branch reaches")
        if bus.origin:
            raise CaseError(f"{row.origin}: bus {brief(name)} has a load in {bus.origin}; keep one")
        bus.origin = row.origin
        bus.update(load)
    return list(buses.values())


def _warn_of_repeats(branches: list[Fields]) -> None:
    if parallel := [branch for branch in branches if re.search(r"-.*#\d+$", branch.get("name", ""))]:
        labels = listing([label_of(branch) for branch in parallel])
        warn(f"{parallel[0].origin}: rows with the same ends are read as parallel branches: {labels}")
