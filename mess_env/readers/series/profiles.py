"""Load profiles from a table with a column for each profile and a row for each step."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from mess_env.case.errors import CaseError, choices, listing, warn
from mess_env.case.fields import Fields, Heading, compact
from mess_env.case.schema import Branch, Profile, Road
from mess_env.readers.links import within_limit
from mess_env.readers.series.day_rows import stacked, times_across
from mess_env.readers.series.factors import factors_of
from mess_env.readers.series.layout import find_series_header, power_unit
from mess_env.readers.series.time_axis import TimeRange, choose_window, rows_in
from mess_env.readers.series.time_columns import Role, counts_from_zero, find_roles
from mess_env.readers.series.times import Times, readings
from mess_env.readers.source import Source
from mess_env.readers.tables.kinds import NAMES, kind_of, sheet_of
from mess_env.readers.tables.sheet import Row, looks_numeric
from mess_env.readers.tables.table import Table
from mess_env.readers.tables.workbook import UNSAVED_FORMULA

_SAMPLE_ROWS = 400  # by which columns are told apart; at five minutes a row, more than a day
_SUSPECT_LENGTHS = (48, 96, 144, 288, 1440, 17520, 17568, 35040, 35136)  # a day or a year in shorter steps


class _Columns(NamedTuple):
    """What the columns of a loaded table hold, by position."""

    times: dict[int, Role]
    named_time: int | None  # by the option `time_column`
    loads: dict[int, str]  # the profile's name
    units: list[str]  # from a row of units or a column of them


def read_profiles(source: Source) -> list[Fields]:
    """A profile for each column that the option `columns` names, or else for each column of numbers."""
    return _read(source, tuple(source.option("columns")), None)


def read_profile(source: Source) -> Fields:
    """The column that the option `column` names, or the only one, or else the one with the profile's name."""
    column = source.option("column")
    return _read(source, (column,) if column else (), str(source.keys.get("name", source.item)))[0]


def _read(source: Source, wanted: tuple[str, ...], own_name: str | None) -> list[Fields]:
    table, columns = _load(source, wanted, own_name)
    table.settle_decimal_mark([*columns.times, *columns.loads])
    window = _window(table, columns, source)
    shared = {key: source.keys.pop(key) for key in ("repeat", "step_h") if key in source.keys}
    if window.step_h:
        shared.setdefault("step_h", window.step_h)
    profiles = []
    for position, name in columns.loads.items():
        factors = factors_of(table, position, window.rows, columns.units[position], source.option("scale"))
        profiles.append(Fields({"name": Heading(name), "factors": factors, **shared}, str(source)))
    return profiles


def _open(source: Source) -> tuple[Table, list[str], Callable[[Row], bool] | None]:
    """The table with its times running down, its row of units, and the test that `where` makes of a row."""
    sheet = sheet_of(Profile, source)
    if (kind := kind_of(sheet)) in (Branch, Road):
        raise CaseError(f"{sheet}: the table lists {NAMES[kind][0]}, and profiles were expected")
    header, units = find_series_header(sheet)
    table = Table(sheet, header, source.option("decimal"))
    keep = _row_filter(table, source.option("where"))
    roles = find_roles(table.header, _by_column(table, table.sample(_SAMPLE_ROWS)), set(), None)
    if not (clocks := times_across(table.header, roles)):
        return table, units, keep
    table.load(keep=keep)
    _insist_on_rows(table, table.rows, source)
    table = stacked(table, clocks, roles, source.path.stem, source.option("decimal"))
    return table, [""] * len(table.header), None


def _load(source: Source, wanted: tuple[str, ...], own_name: str | None) -> tuple[Table, _Columns]:
    """Tell the columns apart by the first rows, and then read only those that are needed."""
    table, units, keep = _open(source)
    sample = table.sample(_SAMPLE_ROWS, keep)
    _insist_on_rows(table, sample, source)
    cells = _by_column(table, sample)
    named = _position(table, name, "time_column") if (name := source.option("time_column")) else None
    known_loads = {n for n, text in enumerate(table.header) if power_unit(text) or text in wanted}
    roles = find_roles(table.header, cells, known_loads, named)
    if not roles and len(cells) > 1 and 0 not in known_loads and counts_from_zero(cells[0]):
        warn(f"{table.header_place}: {table.label(0)} is a profile; if it is the time, give `time_column`")
    names = _names(table, cells, roles, source.path.stem)
    texts = [n for n in names if any(cells[n]) and not any(map(_may_be_number, cells[n]))]
    units = _with_unit_column(units, {table.header[n]: cells[n] for n in texts})
    chosen = _choose(table, names, texts, wanted, own_name)
    within_limit(len(chosen), "profiles", source)
    kept = sorted({*roles, *chosen, *texts[:10]})  # text helps to explain repeated times
    table.load(kept, keep)
    new = {old: position for position, old in enumerate(kept)}
    loads = {new[n]: names[n] for n in chosen}
    if not wanted:
        loads = _without_text(table, loads, [names[n] for n in texts if own_name is None])
    times = {new[n]: role for n, role in roles.items()}
    return table, _Columns(times, None if named is None else new.get(named), loads, [units[n] for n in kept])


def _may_be_number(cell: str) -> bool:
    return looks_numeric(cell) or cell == UNSAVED_FORMULA


def _by_column(table: Table, rows: list[Row]) -> list[list[str]]:
    return [[row.cells[n] for row in rows] for n in range(len(table.header))]


def _insist_on_rows(table: Table, rows: list[Row], source: Source) -> None:
    if not rows and source.option("where"):
        raise CaseError(f"{table.sheet}: no row has {source.option('where')}")
    if not rows:
        raise _no_factors(table)


def _no_factors(table: Table) -> CaseError:
    return CaseError(
        f"{table.header_place}: found no factors; give each profile a column, and each step a row"
    )


def _position(table: Table, name: str, option: str, names: dict[int, str] | None = None) -> int:
    names = dict(enumerate(table.header)) if names is None else names
    found = [n for n in names if names[n] == name] or [n for n in names if compact(names[n]) == compact(name)]
    if len(found) > 1:
        raise CaseError(f"{table.header_place}: {len(found)} columns are called {name}; rename all but one")
    if not found:
        known = choices(name, list(names.values()))
        raise CaseError(f"{table.header_place}: there is no column {name}; set `{option}` ({known})")
    return found[0]


def _row_filter(table: Table, where: str | None) -> Callable[[Row], bool] | None:
    if not where:
        return None
    heading, is_equation, value = map(str.strip, where.partition("="))
    if not is_equation:
        raise CaseError(f"{table.sheet}: found {where} as `where`; write it as column = value")
    column = _position(table, heading, "where")
    return lambda row: row.cells[column] == value


def _names(table: Table, cells: list[list[str]], roles: dict[int, Role], stem: str) -> dict[int, str]:
    """A name for each column that may be a profile. Without a header, they are named after the file."""
    others = [n for n in range(len(table.header)) if n not in roles]
    filled = [n for n in others if any(cells[n])]
    if not any(table.header):
        return {n: stem if len(filled) == 1 else f"{stem}_{count}" for count, n in enumerate(filled, 1)}
    if unnamed := [n + 1 for n in filled if not table.header[n]]:
        warn(f"{table.header_place}: left out column {listing(unnamed)}, which has no heading")
    return {n: str(table.header[n]) for n in others if table.header[n]}


def _with_unit_column(units: list[str], texts: dict[str, list[str]]) -> list[str]:
    """A column that says `kWh` in every row gives the unit of those that state none."""
    for heading, cells in texts.items():
        if re.search("unit|uom|einheit", compact(heading)) and (unit := power_unit(f"({cells[0]})")):
            return [own or unit for own in units]
    return units


def _choose(
    table: Table, names: dict[int, str], texts: list[int], wanted: tuple[str, ...], own_name: str | None
) -> list[int]:
    if wanted:
        return [_position(table, name, "column" if own_name else "columns", names) for name in wanted]
    numeric = [n for n in names if n not in texts] or texts[:1]
    if not numeric:
        raise _no_factors(table)
    return [_position(table, own_name, "column", names)] if own_name and len(numeric) > 1 else numeric


def _without_text(table: Table, loads: dict[int, str], left_out: list[str]) -> dict[int, str]:
    """Without the columns that turned out to hold no number at all."""
    numeric = {
        n: name for n, name in loads.items() if any(_may_be_number(row.cells[n]) for row in table.rows)
    }
    left_out = [*left_out, *(name for n, name in loads.items() if n not in numeric)]
    if numeric and left_out:
        warn(f"{table.header_place}: left out text columns: {listing(left_out)}")
    return numeric or loads


def _window(table: Table, columns: _Columns, source: Source) -> TimeRange:
    """The rows to use. A `step_h` that the user gives counts before the table's times."""
    given = source.keys.get("step_h")
    step_h = float(given) if isinstance(given, int | float) and 0 < given < math.inf else None
    try:
        found = readings(table, columns.times, source.option("date_order"), columns.named_time)
        if step_h and found and found[0].doubt:
            found = []
        window = choose_window(table, found or [_row_numbers(table, step_h or 1.0)], source)
    except CaseError as error:
        if "step_h" not in source.keys or source.option("start"):
            raise
        warn(f"{error.problems[0].partition('; ')[0]}; with `step_h`, the rows are taken as they stand")
        duration_h = source.option("duration_h")
        return TimeRange(table.rows[: rows_in(duration_h, step_h) if duration_h and step_h else None], None)
    if step_h and window.step_h and abs(window.step_h - step_h) > 0.02 * step_h:
        warn(f"{table.header_place}: the times are {window.step_h:g} h apart, but `step_h` {step_h:g} counts")
    if not found and not step_h and len(table.rows) in _SUSPECT_LENGTHS:
        warn(f"{table.sheet}: without times, the {len(table.rows):,} rows are hours; else give `step_h`")
    return window


def _row_numbers(table: Table, step_h: float) -> Times:
    return Times([number * step_h for number in range(len(table.rows))], column=0)
