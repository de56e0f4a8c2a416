"""The stretch of a table of load data that `start` and `duration_h` choose."""

import math
import re

from mess_env.case.errors import CaseError, brief, warn
from mess_env.readers.assumptions import note
from mess_env.readers.series import timestamps
from mess_env.readers.series.time_axis import TYPICAL_DAYS, TYPICAL_YEAR, TimeAxis, whole_minutes
from mess_env.readers.series.time_columns import STEP_TOLERANCE, Columns, Role, is_near
from mess_env.readers.series.times import Times, marks_ends, readings
from mess_env.readers.source import Source
from mess_env.readers.tables.sheet import Row
from mess_env.readers.tables.table import Table

_SUSPECT_LENGTHS = (48, 96, 144, 288, 1440, 17520, 17568, 35040, 35136)  # a day or a year in shorter steps
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def choose_range(table: Table, columns: Columns, source: Source) -> tuple[list[Row], float]:
    """The rows to use, and their step or else 0. A given `step_h` counts before faulty times."""
    given = source.keys.get("step_h")
    step_h = float(given) if isinstance(given, int | float) and 1e-6 < given < 1e6 else 0.0
    numbered = [Times([number * (step_h or 1.0) for number in range(len(table.rows))], ())]
    try:
        found = readings(table, columns, source.option("date_order"))
        if not found and not step_h and len(table.rows) in _SUSPECT_LENGTHS:
            warn(f"{table.sheet}: without times, the {len(table.rows):,} rows are hours; else give `step_h`")
        found = found if found and not (step_h and found[0].warning) else numbered
        rows, found_h = _stretch(table, _choose_axis(table, columns, found, source), source)
    except CaseError as error:
        if "step_h" not in source.keys or source.option("start"):
            raise
        warn(f"{error.problems[0].partition('; ')[0]}; with `step_h`, the rows are taken as they stand")
        return _stretch(table, _choose_axis(table, columns, numbered, source), source)
    if step_h and found_h and abs(found_h - step_h) > 0.02 * step_h:
        warn(f"{table.header_place}: the times are {found_h:g} h apart, but `step_h` {step_h:g} counts")
    return rows, found_h


def _rows_in(duration_h: float | None, step_h: float) -> int:
    """How many rows cover the duration; 0 if either is unknown."""
    steps = duration_h / whole_minutes(step_h) if duration_h and step_h else 0
    return math.ceil(min(steps, 1e9) * (1 - 1e-9))


def _choose_axis(table: Table, columns: Columns, found: list[Times], source: Source) -> TimeAxis:
    """Of the orders of day and month, the one with even steps. A tie is refused if the choice matters."""
    start = source.option("start")
    if marks := source.option("time_marks"):  # numbered periods have no start or end to mark
        found = [t if t.marks_ends is False else t._replace(marks_ends=marks == "end") for t in found]
    axes = [TimeAxis(table, columns, times, allows_typical_days=not start) for times in found]
    if len(axes) == 1:
        return axes[0]
    faults = [(len(axis.faults(axis.order)), axis.typical == TYPICAL_DAYS) for axis in axes]
    best, *tied = [axis for axis, count in zip(axes, faults, strict=True) if count == min(faults)]
    differ = any(axis.order != best.order or abs(axis.step_h - best.step_h) > 1e-6 for axis in tied)
    orders = [axis.times.date_order for axis in (best, *tied)]
    if tied and (start or (differ and not min(faults)[0])):
        raise CaseError(
            f"{table.header_place}: the dates are ambiguous, since they can be read "
            f"{' or '.join(map(_ORDER_NAMES.__getitem__, orders))}; give `date_order`: {' or '.join(orders)}"
        )
    if start or differ:
        warn(f"{table.header_place}: the dates are read {_ORDER_NAMES[orders[0]]}; else give `date_order`")
    return best


def _stretch(table: Table, axis: TimeAxis, source: Source) -> tuple[list[Row], float]:
    start, times = source.option("start"), axis.times
    first = _position_of(start, table, axis) if start else 0
    stop = first + (_rows_in(source.option("duration_h"), axis.step_h) or len(axis.order))
    step_h, order = axis.even_step_h(first, stop), axis.order[first:stop]
    rows = [table.rows[n] for n in order]
    if not times.columns:
        note(table.sheet, time_column="none; each row is one step")
        return rows, step_h
    if not start and step_h and times.hours[order[0]] % 24 > (1 + STEP_TOLERANCE) * step_h:
        warn(f"{table.place(rows[0])}: the first row, {rows[0].cells[times.columns[-1]]}, starts the episode")
    if times.warning:
        warn(times.warning)
    if axis.typical:
        warn(f"{table.header_place}: the dates jump, and are taken as {axis.typical}, in the file's order")
    if moved := [a for a, b in zip(axis.order, axis.file_order, strict=True) if a != b]:
        warn(f"{table.place(table.rows[moved[0]])}: the row is out of order, so the rows are sorted by time")
    offsets = " to ".join(f"UTC{offset:+g}" for offset in sorted({min(axis.offsets_h), max(axis.offsets_h)}))
    note(
        table.sheet,
        time_column=[table.label(column) for column in times.columns],
        zone=offsets.replace("+0", "") if times.offsets_h else "the table's own clock",
        time_marks="end" if axis.marks_ends else "start",
        first_time=_shown(axis.starts_h[order[0]], times),
        last_time=_shown(axis.starts_h[order[-1]], times),
        dropped_rows=sorted({row.number for row in table.rows} - {table.rows[n].number for n in axis.order}),
        reordered_row_count=sum(a != b for a, b in zip(axis.order, sorted(axis.order), strict=True)),
    )
    return rows, step_h


def _shown(moment_h: float, times: Times) -> str:
    if not times.is_dated:
        return f"{round(moment_h, 6):g} h"
    return (timestamps.EPOCH + round(moment_h * 60) * timestamps.HOUR / 60).isoformat(" ", "minutes")


def _position_of(start: str, table: Table, axis: TimeAxis) -> int:
    """The place in the axis' order of the row that begins at `start`."""
    times, order = axis.times, axis.order
    wanted_h, offset_h = _start_h(start, table, times)
    moved_h = [0.0 if offset_h is None else offset_h - axis.offsets_h[n] for n in order]
    starts = [axis.starts_h[n] + shift_h for n, shift_h in zip(order, moved_h, strict=True)]
    compared = timestamps.time_of_year_h if axis.typical == TYPICAL_YEAR else float
    misses = [round(abs(compared(moment_h) - compared(wanted_h)), 7) for moment_h in starts]
    position = misses.index(min(misses))
    follows = position + 1 < len(order) and is_near(wanted_h - starts[position], axis.step_h)
    if follows and axis.changes_clock(*order[position : position + 2]):  # its end is told in summer time
        position += 1
    elif misses[position] > max(STEP_TOLERANCE * axis.step_h, 1e-6):
        raise CaseError(
            f"{table.sheet}: no row starts at {start}; they start from {_shown(starts[0], times)} to "
            f"{_shown(starts[-1], times)}, and the nearest at {_shown(starts[position], times)}"
        )
    if axis.marks_ends is None and times.columns and is_near(axis.starts_h[order[0]] % 24, axis.step_h):
        warn(
            f"{table.header_place}: the times begin a step after 0; if they are ends, give `time_marks: end`"
        )
    if offset_h is None and times.columns:
        _warn_of_other_clocks(table, axis, position)
    return position


def _warn_of_other_clocks(table: Table, axis: TimeAxis, position: int) -> None:
    """Say so, if a `start` without an offset may be meant on another clock than the row that it matched."""
    roles, used, row = axis.columns.times, axis.times.columns[-1], table.rows[axis.order[position]]
    telling = [n for n in roles if n in axis.times.columns or roles[n] is Role.FLAG]
    words = " ".join(f"{table.written[n]} {axis.columns.units[n]} {row.cells[n]}" for n in telling)
    is_utc = bool(re.search(r"(?i)(utc|gmt)(?! ?[+-]\d)", words)) or set(axis.times.offsets_h or ()) == {0}
    kinds = (roles[used], Role.MOMENT, Role.UNIX, *(Role.CLOCK, Role.HOURS) * is_utc)
    clocks = [n for n in roles if roles[n] in kinds and (axis.marks_ends or not marks_ends(table, n))]
    if (is_utc or set(clocks) - {used}) and not axis.columns.named:
        warn(
            f"{table.place(row)}: `start` is matched against {table.label(used)}{', in UTC' * is_utc}; "
            f"name the clock that you mean, {' or '.join(map(table.label, clocks))}, as `time_column`"
            + ", or add your offset from UTC to `start`"
            * bool(axis.times.offsets_h)
        )
    reach = _rows_in(2, axis.step_h)
    near = axis.order[max(0, position - reach) : position + reach + 1]
    if axis.changes_clock(near[0], near[-1], len(near) - 1):
        warn(f"{table.place(row)}: `start` is taken to be this row, though the clock changes near it")


def _start_h(start: str, table: Table, times: Times) -> tuple[float, float | None]:
    stamp = timestamps.parse(start)
    if stamp and stamp.offset_h is not None and not (times.offsets_h and times.is_dated):
        raise CaseError(f"{table.sheet}: the times have no offset from UTC; give `start` none")
    if times.is_dated and stamp and stamp.moment_h is not None:
        return stamp.moment_h, stamp.offset_h
    if not times.is_dated and stamp and not stamp.date and stamp.clock_h is not None:
        return stamp.clock_h, None
    if not times.is_dated and start.replace(".", "", 1).isdecimal():
        return float(start), None
    form = "as 2030-01-31 or 2030-01-31 18:00" if times.is_dated else "in hours, as the table has no dates"
    raise CaseError(f"{table.sheet}: found {brief(start)} as `start`; write it {form}")
