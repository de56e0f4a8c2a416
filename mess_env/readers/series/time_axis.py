"""The rows of a table of load data in the order of time, from the chosen start, in even steps."""

import math
from bisect import bisect_left
from collections import Counter
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from mess_env.case.errors import CaseError, brief, warn
from mess_env.readers.series import timestamps
from mess_env.readers.series.clock_changes import is_clock_change
from mess_env.readers.series.time_columns import STEP_TOLERANCE
from mess_env.readers.series.times import Times
from mess_env.readers.source import Source
from mess_env.readers.tables.sheet import Row, looks_numeric
from mess_env.readers.tables.table import Table

_LATEST_H = 1e6  # either side of the year 2000
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class TimeRange(NamedTuple):
    """The rows to use, in order, and the time that each covers; None if the table does not show it."""

    rows: list[Row]
    step_h: float | None


def choose_window(table: Table, candidates: list[Times], source: Source) -> TimeRange:
    """Apply `start` and `duration_h`, and check the steps in between. Faults elsewhere do no harm."""
    axis = _choose_axis(table, [_Axis(table, times) for times in candidates], source)
    start, duration_h = source.option("start"), source.option("duration_h")
    marks = source.option("time_marks")
    marks_ends = marks == "end" if marks else axis.times.marks_ends
    if start and not marks and not marks_ends and axis.may_mark_ends():
        warn(
            f"{table.header_place}: the times run from one step after midnight to midnight, and are taken as "
            "the starts of their steps; if they are the ends, give `time_marks: end`"
        )
    first = axis.position_of(start, marks_ends) if start else 0
    stop = first + rows_in(duration_h, axis.usual_step_h) if duration_h and axis.usual_step_h else None
    order = axis.order[first:stop]
    step_h = axis.even_step_h(order) or (_rounded(axis.usual_step_h, 1) if axis.usual_step_h else None)
    if not start and step_h and axis.hours[order[0]] % 24 > (1 + STEP_TOLERANCE) * step_h:
        row = table.rows[order[0]]
        warn(f"{table.place(row)}: the first row, {row.cells[axis.times.column]}, starts the episode")
    if axis.times.doubt and "step_h" not in source.keys:
        warn(axis.times.doubt)
    return TimeRange([table.rows[n] for n in order], step_h)


def rows_in(duration_h: float, step_h: float) -> int:
    """How many rows cover the duration."""
    return max(1, math.ceil(min(duration_h / _rounded(step_h, 1), 1e9) - 1e-6))


def _choose_axis(table: Table, axes: list["_Axis"], source: Source) -> "_Axis":
    """Of the orders of day and month, the one with even steps. A tie is refused if the choice matters."""
    if len(axes) == 1:
        return axes[0]
    faults = [axis.uneven_steps() for axis in axes]
    best = [axis for axis, count in zip(axes, faults, strict=True) if count == min(faults)]
    start = source.option("start")
    differ = any(
        axis.order != best[0].order or abs(axis.usual_step_h - best[0].usual_step_h) > 1e-6 for axis in best
    )
    if len(best) > 1 and (start or (differ and not min(faults))):
        orders = " or ".join(f"`date_order: {axis.times.date_order}`" for axis in best)
        raise CaseError(
            f"{table.header_place}: the dates are ambiguous, since they can be read "
            f"{' or '.join(_ORDER_NAMES[axis.times.date_order] for axis in best)}; give {orders}"
        )
    if start:
        warn(
            f"{table.header_place}: the dates are read {_ORDER_NAMES[best[0].times.date_order]}, which gives "
            "the most even steps; else give `date_order`"
        )
    return best[0]


class _Axis:
    """The rows sorted under one reading of their times."""

    def __init__(self, table: Table, times: Times) -> None:
        self._sheet = table
        self.times = times
        for row, moment_h in zip(table.rows, times.hours, strict=True):
            if abs(moment_h) > _LATEST_H:
                raise table.error(row, times.column, "a time within a century or so of the year 2000")
        order = list(range(len(times.hours)))
        if _is_newest_first(times):
            order.reverse()
        self.hours = _across_midnight(times, order)
        offsets_h = times.offsets_h or [0.0] * len(order)
        self._instants = [moment - offset for moment, offset in zip(self.hours, offsets_h, strict=True)]
        self.order = _sorted(order, self._instants)
        steps = [step for step in self._steps(self.order) if step > 1e-9]
        self.usual_step_h = median_low(steps) if steps else 0.0

    def _steps(self, order: list[int]) -> list[float]:
        return [self._instants[b] - self._instants[a] for a, b in pairwise(order)]

    def _is_even(self, step_h: float) -> bool:
        return step_h > 0 and abs(step_h - self.usual_step_h) <= STEP_TOLERANCE * self.usual_step_h

    def uneven_steps(self) -> int:
        """How many gaps and repeats there are, apart from clock changes."""
        steps = zip(pairwise(self.order), self._steps(self.order), strict=True)
        return sum(not (self._is_even(step) or self._is_clock_change(a, b, step)) for (a, b), step in steps)

    def may_mark_ends(self) -> bool:
        """Whether the times run from one step after midnight to midnight."""
        first, last = (self.hours[self.order[n]] % 24 for n in (0, -1))
        return self._is_even(first) and min(last, 24 - last) < 1e-6

    def even_step_h(self, order: list[int]) -> float | None:
        """The step of these rows. Raises at a gap or a repeat that is no clock change."""
        steps = []
        for (a, b), step in zip(pairwise(order), self._steps(order), strict=True):
            if self._is_even(step):
                steps.append(step)
            elif self._is_clock_change(a, b, step):
                row = self._sheet.rows[b]
                warn(
                    f"{self._sheet.place(row)}: the clock changes for daylight saving time at "
                    f"{row.cells[self.times.column]}; the rows are taken as even steps"
                )
            else:
                raise self._fault(a, b, step)
        return _rounded(sum(steps) / len(steps), len(steps)) if steps else None

    def _is_clock_change(self, a: int, b: int, step_h: float) -> bool:
        shift_h = 1 if step_h > self.usual_step_h else -1
        if self.times.offsets_h or not self.times.is_dated or not self._is_even(step_h - shift_h):
            return False
        early, late = sorted((self.hours[a], self.hours[b]))
        if self.times.counts_periods and abs(late - 24 * round(late / 24)) <= 1:
            early -= 24  # the day's last periods are missing or extra, whenever the clock moved
        margin_h = (
            0.01 if shift_h > 0 else 1.01
        )  # enough to reach beyond the hour that is missing or repeated
        return is_clock_change(early - margin_h, late + margin_h, shift_h)

    def _fault(self, a: int, b: int, step_h: float) -> CaseError:
        table, column = self._sheet, self.times.column
        found = f"{table.place(table.rows[b])}: found {brief(str(table.rows[b].cells[column]))}"
        found += f" under {table.label(column)}"
        if step_h <= 1e-9:
            twin = next(
                table.rows[n] for n in self.order if abs(self._instants[n] - self._instants[b]) <= 1e-9
            )
            return CaseError(f"{found}, which repeats the time of row {twin.number}; {self._remedy(twin, b)}")
        return CaseError(
            f"{found}, {step_h:.6g} h after row {table.rows[a].number}, where the step is "
            f"{self.usual_step_h:.6g} h; rows are missing or out of order. Fill the gap, choose a stretch "
            "without it by `start` and `duration_h`, or give `step_h` to take the rows as they stand"
        )

    def _remedy(self, twin: Row, position: int) -> str:
        pairs = zip(self._sheet.header, twin.cells, self._sheet.rows[position].cells, strict=True)
        for heading, first, second in pairs:
            if heading and first != second and not (looks_numeric(first) or timestamps.parse(first)):
                return f"if the table holds several series, choose one with `where: {heading} = {first}`"
        return "remove one, or if the table holds several series, choose one with `where`"

    def position_of(self, start: str, marks_ends: bool) -> int:
        """The place in `order` of the row that begins at `start`."""
        wanted, offset_h = self._start_h(start)
        moments = self.hours if offset_h is None else self._instants
        shift_h = self.usual_step_h if marks_ends else 0.0
        starts = [moments[n] - shift_h for n in self.order]
        tolerance_h = max(STEP_TOLERANCE * self.usual_step_h, 1e-6)
        for position, moment in enumerate(starts):
            if abs(moment - (wanted - (offset_h or 0))) <= tolerance_h:
                return position
        show = timestamps.describe if self.times.is_dated else "{:g}".format
        nearest = min(starts, key=lambda moment: abs(moment - wanted))
        raise CaseError(
            f"{self._sheet.sheet}: no row starts at {start}; they start from {show(starts[0])} to "
            f"{show(starts[-1])}, and the nearest at {show(nearest)}"
        )

    def _start_h(self, start: str) -> tuple[float, float | None]:
        stamp = timestamps.parse(start)
        if self.times.is_dated and stamp and stamp.moment_h is not None:
            if stamp.offset_h is not None and not self.times.offsets_h:
                raise CaseError(f"{self._sheet.sheet}: the times have no offset from UTC; give `start` none")
            return stamp.moment_h, stamp.offset_h
        if not self.times.is_dated and stamp and not stamp.date and stamp.clock_h is not None:
            return stamp.clock_h, None
        if not self.times.is_dated and start.replace(".", "", 1).isdecimal():
            return float(start), None
        form = (
            "as 2030-01-31 or 2030-01-31 18:00"
            if self.times.is_dated
            else "in hours, as the table has no dates"
        )
        raise CaseError(f"{self._sheet.sheet}: found {brief(start)} as `start`; write it {form}")


def _is_newest_first(times: Times) -> bool:
    moves = [b - a for a, b in pairwise(times.hours) if b != a]
    if not times.is_dated and max(times.hours) <= 24:  # times of day: 23:00 to 0:00 is a step forward
        moves = [move + 24 if move < -12 else move for move in moves]
    return 2 * sum(move < 0 for move in moves) > len(moves)


def _across_midnight(times: Times, order: list[int]) -> list[float]:
    """Times of day start again at midnight, and a day's last row may say 00:00 for 24:00."""
    hours, days = list(times.hours), 0
    is_time_of_day = not times.is_dated and min(hours) >= 0 and max(hours) <= 24
    for a, b in pairwise(order):
        before, now = times.hours[a], times.hours[b]
        if is_time_of_day:
            days += now < before
            hours[b] += 24 * days
        elif times.is_dated and now % 24 == 0 and 23 <= before - now < 24:
            hours[b] += 24
    return hours


def _sorted(order: list[int], instants: list[float]) -> list[int]:
    """By time, except that the second pass through a repeated hour follows the whole of the first."""
    seen: Counter[float] = Counter()
    passes = {}
    for n in order:
        passes[n] = seen[instants[n]]
        seen[instants[n]] += 1
    repeated = sorted(moment for moment, count in seen.items() if count > 1)

    def key(n: int) -> tuple[float, int, float]:
        end_of_hour = repeated[bisect_left(repeated, instants[n] + 0.999) - 1] if passes[n] else instants[n]
        return end_of_hour, passes[n], instants[n]

    return sorted(order, key=key)


def _rounded(step_h: float, step_count: int) -> float:
    """To whole minutes, if the mean of that many steps is too near them to be anything else."""
    minutes = round(step_h * 60)
    return (
        minutes / 60 if minutes and abs(minutes / 60 - step_h) < 0.02 * step_h / step_count**0.5 else step_h
    )
