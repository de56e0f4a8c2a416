"""Load profiles from a table with a column for each profile and a row for each step."""

import re
from collections.abc import Callable

from mess_env.case.errors import CaseError, choices, listing, warn
from mess_env.case.fields import Fields, Heading, compact
from mess_env.case.schema import Branch, Profile, Road
from mess_env.readers.assumptions import note
from mess_env.readers.links import within_limit
from mess_env.readers.series.day_rows import stacked, times_across
from mess_env.readers.series.factors import factors_of
from mess_env.readers.series.layout import NO_FACTORS, find_series_header, power_unit
from mess_env.readers.series.time_columns import Columns, find_roles, is_time_heading
from mess_env.readers.series.time_range import choose_range
from mess_env.readers.source import Source
from mess_env.readers.tables.kinds import NAMES, kind_of, sheet_of
from mess_env.readers.tables.sheet import Row, looks_numeric
from mess_env.readers.tables.table import Table
from mess_env.readers.tables.workbook import UNSAVED_FORMULA

_SAMPLE_ROWS = 400  # by which columns are told apart; at five minutes a row, more than a day
_IDENTIFIER = re.compile(r"(?<!gr)id$|^(zone|area|region|meter|site|bus|node)(no|number)?$")
_RowTest = Callable[[Row], bool] | None


def read_profile(source: Source) -> Fields:
    """The column that the option `column` names, or the only one, or else the one with the profile's name."""
    return read_profiles(source, str(source.keys.get("name", source.item)))[0]


def read_profiles(source: Source, own_name: str | None = None) -> list[Fields]:
    """A profile for each column that the option `columns` names, or else for each column of numbers."""
    table, columns = _load(source, own_name)
    table.settle_decimal_mark([*columns.times, *columns.loads])
    rows, step_h = choose_range(table, columns, source)
    shared = {"step_h": step_h} if step_h else {}
    shared |= {key: source.keys.pop(key) for key in ("repeat", "step_h") if key in source.keys}
    profiles, used = [], {}
    for n, heading in columns.loads.items():
        name = own_name or heading
        factors, used[name] = factors_of(table, n, rows, name, columns.units[n], source.option("scale"))
        profiles.append(Fields({"name": Heading(heading), "factors": factors, **shared}, str(source)))
    note(table.sheet, columns=used, first_row=rows[0].number, last_row=rows[-1].number)
    return profiles


def _open(source: Source) -> tuple[Table, list[str], _RowTest]:
    """The table with its times running down, its row of units, and the test that `where` makes of a row."""
    sheet = sheet_of(Profile, source)
    if not sheet.columns and (kind := kind_of(sheet)) in (Branch, Road):
        raise CaseError(f"{sheet}: the table lists {NAMES[kind][0]}, and profiles were expected")
    header, units = find_series_header(sheet)
    table = Table(sheet, header, source.option("decimal"))
    keep = _row_filter(table, source.option("where"))
    if not table.sample(1, keep):
        raise CaseError(f"{sheet}: " + (f"no row has {source.option('where')}" if keep else NO_FACTORS))
    cells = _by_column(table, None)
    roles = find_roles(table.header, cells, set(), set())
    if not (times := times_across(table.header, cells, roles)):
        return table, units, keep
    table.load(keep=keep)
    table = stacked(table, times, roles, source.path.stem, source.option("decimal"))
    return table, [""] * len(table.header), None


def _load(source: Source, own_name: str | None) -> tuple[Table, Columns]:
    """Tell the columns apart by the first rows, and then read only those that are needed."""
    table, units, keep = _open(source)
    cells = _by_column(table, keep)
    wanted = [key for key in source.option("columns") if table.sheet.columns.get(key, "") is not None]
    wanted = [source.option("column")] if own_name and source.option("column") else wanted
    named = {position for key, position in table.given.items() if is_time_heading(key)}
    named |= {_position(table, name, "time_column") for name in [source.option("time_column")] if name}
    stated = {n for n, text in enumerate(table.header) if power_unit(text) or text in wanted}
    dates = {table.given.get(key) for key in ("year", "month", "day")}  # or profiles; their values tell
    roles = find_roles(table.header, cells, stated - dates, named)
    wanted = [key for key in wanted if table.given.get(key) not in roles]
    if not roles and 0 not in stated and 0 in find_roles(["", "load"][: len(cells)], cells[:2], {1}, set()):
        warn(f"{table.header_place}: {table.label(0)} is a profile; if it is the time, give `time_column`")
    others = [n for n, text in enumerate(table.header) if table.sheet.columns.get(text, "") is not None]
    names = _names(table, cells, [n for n in others if n not in roles], source.path.stem)
    texts = [n for n in names if any(cells[n]) and not any(map(_may_be_number, cells[n]))]
    for n in texts:  # a column that says `kWh` in every row gives the unit of those that state none
        if re.search("unit|uom|einheit", compact(table.header[n])):
            units = [own or power_unit(f"({cells[n][0]})") or "" for own in units]
    chosen = [_position(table, name, "column" if own_name else "columns", names) for name in wanted]
    if not (chosen := chosen or [n for n in names if n not in texts] or texts[:1]):
        raise CaseError(f"{table.header_place}: {NO_FACTORS}")
    if own_name and len(chosen) > 1:
        chosen = [_position(table, own_name, "column", {n: names[n] for n in chosen})]
    within_limit(len(chosen), "profiles", source)
    labels = [*texts, *(n for n in names if _IDENTIFIER.search(compact(names[n])))][:10]
    table.load(kept := sorted({*roles, *chosen, *labels}), keep)
    new = {old: position for position, old in enumerate(kept)}
    numeric = [n for n in chosen if wanted or any(_may_be_number(row.cells[new[n]]) for row in table.rows)]
    if numeric and not (wanted or own_name) and (left_out := [names[n] for n in names if n not in numeric]):
        warn(f"{table.header_place}: left out text columns: {listing(left_out)}")
    return table, Columns(
        times={new[n]: role for n, role in roles.items()},
        named={new[n] for n in named if n in roles},
        loads={new[n]: names[n] for n in numeric or chosen},
        labels=[new[n] for n in labels],
        units=[units[n] for n in kept],
    )


def _may_be_number(cell: str) -> bool:
    return looks_numeric(cell) or cell == UNSAVED_FORMULA


def _by_column(table: Table, keep: _RowTest) -> list[list[str]]:
    rows = table.sample(_SAMPLE_ROWS, keep)
    return [[row.cells[n] for row in rows] for n in range(len(table.header))]


def _position(table: Table, name: str, option: str, names: dict[int, str] | None = None) -> int:
    names = dict(enumerate(table.header)) if names is None else names
    found = [n for n in names if names[n] == name] or [n for n in names if compact(names[n]) == compact(name)]
    if len(found) != 1 and table.given.get(name) not in found:
        raise CaseError(
            f"{table.header_place}: there is {'more than one' if found else 'no'} column {name} "
            f"({choices(name, list(names.values()))}); set `{option}`, or paste and complete "
            f"`columns: {{{name}: HEADING}}`, with a heading or a column's number"
        )
    return table.given.get(name, found[0])


def _row_filter(table: Table, where: str | None) -> _RowTest:
    if not where:
        return None
    heading, is_equation, value = map(str.strip, where.partition("="))
    if not is_equation:
        raise CaseError(f"{table.sheet}: found {where} as `where`; write it as column = value")
    column = _position(table, heading, "where")
    note(table.sheet, only_rows_with=where)
    return lambda row: row.cells[column] == value


def _names(table: Table, cells: list[list[str]], others: list[int], stem: str) -> dict[int, str]:
    """A name for each column that may be a profile. Without a header, they are named after the file."""
    filled = [n for n in others if any(cells[n])]
    if not any(table.written) and not any(table.header[n] for n in others):
        return {n: stem if len(filled) == 1 else f"{stem}_{count}" for count, n in enumerate(filled, 1)}
    if unnamed := [n + 1 for n in filled if not table.header[n]]:
        warn(f"{table.header_place}: left out column {listing(unnamed)}, which has no heading")
    return {n: str(table.header[n]) for n in others if table.header[n]}
