"""What a table lists, by its headings, and which table of a workbook or folder is the one wanted."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import dropwhile, islice, takewhile
from pathlib import Path

from mess_env.case.errors import CaseError, choices, listing
from mess_env.case.fields import compact, shapes
from mess_env.case.schema import (
    Branch,
    Bus,
    Depot,
    Estimate,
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
from mess_env.readers.tables.headings import GRID_RETURN, headings
from mess_env.readers.tables.sheet import Row, Sheet, looks_numeric
from mess_env.readers.tables.table import HEADER_WITHIN_ROWS, find_header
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
    Microgrid: ("microgrids",),
    Truck: ("trucks", "fleet"),
    Depot: ("depots",),
    Profile: ("profiles",),
}
_IMPEDANCES = {f"{letter}_ohm{per}" for letter in "rx" for per in ("", "_per_km", "_pu")}
_TIME_HEADINGS = {"hour", "hours", "minute", "time", "timestamp", "datetime", "date"}


def sheets_in(source: Source, path: Path | None = None) -> list[Sheet]:
    """The one sheet of a CSV file, or the visible sheets of a workbook. `path` defaults to the source's."""
    path = path or source.path
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return [csv_sheet(source.text(path), path)]
    return workbook_sheets(path, with_hidden=False)


def chosen_sheet(source: Source) -> Sheet | None:
    """The sheet that the option `sheet` names, if it is given."""
    if source.path.suffix.lower() not in WORKBOOK_SUFFIXES or not (title := source.option("sheet")):
        return None
    sheets = {sheet.title: sheet for sheet in workbook_sheets(source.path, with_hidden=True)}
    alike = (sheet for sheet in sheets.values() if compact(sheet.title) == compact(title))
    if sheet := sheets.get(title) or next(alike, None):
        return sheet
    raise CaseError(f"{source}: there is no sheet {title}; {choices(title, sheets)}")


def sheet_of(model: type[Part], source: Source, path: Path | None = None) -> Sheet:
    """The table of `model` in the source's file or folder, or in another file at `path`."""
    sheet = _find_sheet(model, source, path)
    return sheet if path else with_options(sheet, source)


def with_options(sheet: Sheet, source: Source) -> Sheet:
    """The sheet from the option `header_row` to `last_row`, with `columns` for its `Table` to apply."""
    header_row, last_row = source.option("header_row"), source.option("last_row")

    def rows() -> Iterator[Row]:
        below = dropwhile(lambda row: row.number < (header_row or 0), sheet.rows())
        return takewhile(lambda row: row.number <= last_row, below) if last_row else below

    columns = source.option("columns")
    return sheet._replace(
        rows=rows, header_row=header_row, columns=columns if isinstance(columns, dict) else {}
    )


def _find_sheet(model: type[Part], source: Source, path: Path | None) -> Sheet:
    if path is None and source.is_folder:
        files = [f"{name}{suffix}" for suffix in (".csv", ".xlsx") for name in NAMES[model]]
        if not (path := find_in(source.path, *files)):
            raise CaseError(f"{source}: the folder holds no {' or '.join(files)}")
    if path is None and (sheet := chosen_sheet(source)):
        return sheet
    found = sheets_in(source, path)
    if sheet := found[0] if len(found) == 1 else pick(model, found):
        return sheet
    raise CaseError(
        f"{path or source}: no sheet has the columns of {NAMES.get(model, ('this list',))[0]}; "
        f"give `sheet`, one of {listing([sheet.title for sheet in found])}"
    )


def sheets_of_estimates(source: Source) -> list[Sheet]:
    """The sheets of a disaster's workbook that are about the grid's return alone, unless one was chosen."""
    if source.path.suffix.lower() not in WORKBOOK_SUFFIXES or source.option("sheet"):
        return []
    found = sheets_in(source)
    return [sheet for sheet in found if kind_of(sheet) is Estimate and len(found) > 1]


def pick(model: type[Part], sheets: list[Sheet], how: str = "give `sheet` beside `file`") -> Sheet | None:
    """The only sheet that lists `model`, or else the one named after it. `how` tells a user how to choose."""
    fitting = [sheet for sheet in sheets if kind_of(sheet) is model]
    named = [sheet for sheet in fitting or sheets if compact(sheet.title) in NAMES.get(model, ())]
    if len(fitting) > 1 and len(named) != 1:
        titles = listing([sheet.title for sheet in fitting])
        raise CaseError(f"{fitting[0].path}: the sheets {titles} all hold {NAMES[model][0]}; {how}")
    return next(iter(named or fitting), None)


@cache
def _all_headings() -> frozenset[str]:
    of_lists = (word for model in NAMES if model is not Profile for word in headings(model))
    return frozenset({*of_lists, *GRID_RETURN})


def kind_of(sheet: Sheet) -> type[Part] | None:
    """The model that the rows describe. Other tables of numbers are `Profile`, and mere text is None."""
    top = [cell for row in islice(sheet.rows(), HEADER_WITHIN_ROWS + 10) for cell in row.cells if cell]
    header = find_header(sheet, lambda word: word in _all_headings() or word in _TIME_HEADINGS)
    words = {compact(heading) for heading in header.headings} if header else set()
    has_clock = sum(bool(re.search(r"\d:\d\d", cell)) for cell in top) > 1
    has_date = "date" in words or sum(bool(re.match(r"\d{4}-\d\d-\d\d", cell)) for cell in top) > 1
    is_timed = has_clock or bool(words & _TIME_HEADINGS - {"date"}) or (has_date and "bus" not in words)
    kind = _kind_by_headings(words, is_timed)
    return kind or (Profile if any(map(looks_numeric, top)) else None)


def _kind_by_headings(words: set[str], is_timed: bool) -> type[Part] | None:
    given = {model: {headings(model)[w].field for w in words & headings(model).keys()} for model in NAMES}
    has_ends = {"from_bus", "to_bus"} <= given[Branch] or {"from_junction", "to_junction"} <= given[Road]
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
        return Branch if has_load else Road
    if "length_km" in given[Road] and not is_timed and given[Road] & {"from_junction", "to_junction"}:
        return Road
    if ("branch" in words and not starts) or {"profile", "factor"} <= words or {"fromh", "untilh"} <= words:
        return Outage
    if words & {"generator", "microgrid"} and given[Outage] & {"from_h", "until_h"} and not starts:
        return Outage
    if words & GRID_RETURN.keys() or {"issued_h", "return_h"} <= given[Estimate]:
        return Outage if words & {"generator", "microgrid"} else Estimate
    if is_timed:
        return Junction if {"name", "x", "y"} <= given[Junction] else None
    for model in (Microgrid, Truck, Depot):
        required = {key for key, info in model.model_fields.items() if info.is_required()}
        if required - shapes(model).keys() <= given[model] and "x" not in given[Junction]:
            return model
    if ("name" in given[Bus] and has_load) or words & {"bus", "busno", "busid", "busnumber"}:
        return Bus
    return Junction if {"name", "x"} <= given[Junction] else None
