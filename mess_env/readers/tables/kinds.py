"""What a table lists, by its headings, and which table of a workbook or folder is the one wanted."""

import re
from itertools import islice
from pathlib import Path

from mess_env.case.errors import CaseError, choices, listing, warn
from mess_env.case.fields import compact
from mess_env.case.schema import (
    Branch,
    Bus,
    ConnectionPoint,
    Crew,
    Depot,
    Estimate,
    Fault,
    Junction,
    Microgrid,
    Outage,
    Part,
    Profile,
    Road,
    Truck,
)
from mess_env.readers.source import Source
from mess_env.readers.table_options import WORKBOOK_SUFFIXES
from mess_env.readers.tables.delimited import csv_sheet
from mess_env.readers.tables.headings import FAULT_WORK, GRID_RETURN, headings, required_fields
from mess_env.readers.tables.sheet import Row, Sheet, looks_numeric
from mess_env.readers.tables.table import HEADER_WITHIN_ROWS, Table, find_header
from mess_env.readers.tables.workbook import workbook_sheets
from mess_env.readers.text import find_in

# What each kind of table is called, as a sheet or as a file in a folder.
NAMES: dict[type[Part], tuple[str, ...]] = {
    Branch: ("branches", "lines"),
    Bus: ("buses",),
    Road: ("roads", "edges", "links"),
    Junction: ("junctions", "nodes"),
    Outage: ("outages", "disaster"),
    Estimate: ("estimates",),
    Fault: ("faults",),
    Microgrid: ("microgrids",),
    Truck: ("trucks", "fleet"),
    Depot: ("depots",),
    Crew: ("crews",),
    ConnectionPoint: ("connection_points", "connectionpoints"),
    Profile: ("profiles",),
}
_ALL_HEADINGS = {*GRID_RETURN, *(word for model in NAMES if model is not Profile for word in headings(model))}
_WIDEST = 200  # columns by which a table's kind is told
_IMPEDANCES = {f"{letter}_ohm{per}" for letter in "rx" for per in ("", "_per_km", "_pu")}
_TIES_FOLLOW = re.compile(r"(normallyopen)?tie(s|lines?|switch(es)?|branch(es)?)(data)?")
_TIME_HEADINGS = {"hour", "hours", "minute", "time", "timestamp", "datetime", "date"}


def sheets_in(source: Source, path: Path | None = None, with_hidden: bool = False) -> list[Sheet]:
    """The one sheet of a CSV file, or the sheets of a workbook. `path` is a file in the source's folder."""
    path = path or source.path
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return [csv_sheet(source.text(path), path)]
    return workbook_sheets(path, with_hidden)


def sheets_to_read(source: Source, path: Path) -> list[Sheet]:
    """The sheet that the option `sheet` names, or else all, with the options that say how to read them."""
    title = path.suffix.lower() in WORKBOOK_SUFFIXES and source.option("sheet")
    sheets = sheets_in(source, path, with_hidden=bool(title))
    if title:
        titles = [sheet.title for sheet in sheets]
        alike = [sheet for sheet in sheets if compact(sheet.title) == compact(title)]
        if not (sheets := [sheet for sheet in alike if sheet.title == title] or alike[:1]):
            raise CaseError(f"{source}: there is no sheet {title}; {choices(title, titles)}")
    options = {name: source.option(name) for name in ("header_row", "first_row", "last_row")}
    if isinstance(columns := source.option("columns"), dict):
        options["columns"] = columns
    return [sheet._replace(**options) for sheet in sheets]


def sheet_of(model: type[Part], source: Source) -> Sheet:
    """The table of `model` in the source's file or folder, with the source's options."""
    found = sheets_to_read(source, file_in(source.path, model) if source.is_folder else source.path)
    lines = [sheet for sheet in found if not is_title_of_ties(sheet.title)]
    if sheet := found[0] if len(found) == 1 else pick(model, lines) or pick(model, found):
        return sheet
    raise CaseError(
        f"{source}: no sheet has the columns of {NAMES.get(model, ('this list',))[0]}; "
        f"give `sheet`, one of {listing([sheet.title for sheet in found], most=20)}"
    )


def file_in(folder: Path, model: type[Part]) -> Path:
    """The file of a folder that is named after the list of `model`."""
    files = [f"{name}{suffix}" for suffix in (".csv", ".xlsx") for name in NAMES[model]]
    if path := find_in(folder, *files):
        return path
    raise CaseError(f"{folder}: the folder holds no {' or '.join(files)}")


def is_title_of_ties(text: str) -> bool:
    """Whether the name of a sheet, or a caption in a table, says that ties follow."""
    return bool(_TIES_FOLLOW.fullmatch(compact(text)))


def sheets_of_disaster(source: Source) -> list[Sheet]:
    """A disaster's tables of outages, faults and estimates. The source's options apply to the first."""
    if len(found := sheets_to_read(source, source.path)) == 1:
        return found
    main = pick(Outage, found) or pick(Fault, found) or sheet_of(Outage, source)
    rest = [(sheet, kind_of(sheet)) for sheet in sheets_in(source) if sheet.title != main.title]
    wanted = Outage if kind_of(main) is Fault else Fault
    second = pick(wanted, [sheet for sheet, kind in rest if kind is wanted])
    for sheet, _ in rest:
        if compact(sheet.title) in NAMES[Fault] and sheet is not second:
            warn(f"{sheet}: left out the sheet; to read it, name it under the disaster's `faults`")
    return [main, *filter(None, [second]), *(sheet for sheet, kind in rest if kind is Estimate)]


def pick(model: type[Part], sheets: list[Sheet], how: str = "give `sheet` beside `file`") -> Sheet | None:
    """The only sheet that lists `model`, or else the one named after it. `how` tells a user how to choose."""
    fitting = [sheet for sheet in sheets if kind_of(sheet) is model]
    named = [sheet for sheet in fitting or sheets if compact(sheet.title) in NAMES.get(model, ())]
    if len(fitting) > 1 and len(named) != 1:
        titles = listing([sheet.title for sheet in fitting])
        raise CaseError(f"{fitting[0].path}: the sheets {titles} all hold {NAMES[model][0]}; {how}")
    return next(iter(named or fitting), None)


def kind_of(sheet: Sheet) -> type[Part] | None:
    """The model that the rows describe. Other tables of numbers are `Profile`, and mere text is None."""
    try:
        first = islice(sheet.rows(seeks_header=True), HEADER_WITHIN_ROWS + 10)
        rows = [Row(row.cells[:_WIDEST], row.number) for row in first]
    except CaseError as error:
        if sheet.title:  # it may not be needed; if it is, its reader raises the same
            warn(error.problems[0])
        return None
    sheet = sheet._replace(filled_rows=rows.__iter__)
    header = find_header(sheet, lambda word: word in _ALL_HEADINGS or word in _TIME_HEADINGS)
    try:
        words = set(map(compact, Table(sheet, header, None).header))
    except CaseError:  # `columns` is meant for another sheet
        return None
    top = [cell for row in rows for cell in row.cells if cell]
    has_clock = sum(bool(re.search(r"\d:\d\d", cell)) for cell in top) > 1
    has_date = "date" in words or sum(bool(re.match(r"\d{4}-\d\d-\d\d", cell)) for cell in top) > 1
    is_timed = has_clock or bool(words & _TIME_HEADINGS - {"date"}) or (has_date and "bus" not in words)
    kind = _kind_by_headings(words, is_timed)
    may_be_lines = kind in (Road, None) or (kind is Junction and "y" not in words)
    if may_be_lines and not (sheet.title or is_timed) and ("fbus" in words or {"r", "x"} <= words):
        return Branch  # among a workbook's sheets, such a one may just as well list types of line
    return kind or (Profile if any(map(looks_numeric, top)) else None)


def _kind_by_headings(words: set[str], is_timed: bool) -> type[Part] | None:
    given = {model: {headings(model)[w].field for w in words & headings(model).keys()} for model in NAMES}
    has_junctions = {"from_junction", "to_junction"} <= given[Road]
    has_ends = has_junctions or {"from_bus", "to_bus"} <= given[Branch]
    starts = bool(words & {"from", "frombus", "fromjunction"})
    has_load = bool(given[Bus] & {"load_mw", "load_mw_pu"})
    impedances = {w for w in words & headings(Branch).keys() if headings(Branch)[w].field in _IMPEDANCES}
    if "road" in words and not starts:
        return Outage
    if impedances - {"r", "x", "r1", "x1"} and (has_ends or not is_timed):
        return Branch
    if has_ends and ("r" in words or "frombus" in words):
        return Branch
    if has_ends and ("length_km" in given[Road] or not is_timed):
        return Road if has_junctions and not has_load else Branch
    if "length_km" in given[Road] and not is_timed and given[Road] & {"from_junction", "to_junction"}:
        return Road
    if "branch" in words and words & FAULT_WORK.keys() and given[Outage] <= {"feeder", "branch"}:
        return Fault
    if ("branch" in words and not starts) or {"profile", "factor"} <= words or {"fromh", "untilh"} <= words:
        return Outage
    if words & {"generator", "microgrid"} and given[Outage] & {"from_h", "until_h"} and not starts:
        return Outage
    if words & GRID_RETURN.keys() or {"issued_h", "return_h"} <= given[Estimate]:
        return Outage if words & {"generator", "microgrid"} else Estimate
    if is_timed:
        return Junction if {"name", "x", "y"} <= given[Junction] else None
    for model in (Microgrid, Truck, Depot):
        if required_fields(model) <= given[model] and "x" not in given[Junction]:
            return model
    if ("name" in given[Bus] and has_load) or words & {"bus", "busno", "busid", "busnumber", "qd"}:
        return Bus
    return Junction if {"name", "x"} <= given[Junction] else None
