"""The rows of a table of load data in the order of time, under one reading of their times."""

import re
from itertools import chain, groupby, pairwise
from math import remainder
from statistics import median_low

from mess_env.case.errors import CaseError, brief, warn
from mess_env.readers.series.clock_changes import clock_change, set_to_wall_clock
from mess_env.readers.series.day_rows import is_unused
from mess_env.readers.series.time_columns import STEP_TOLERANCE, Columns, Role, is_near
from mess_env.readers.series.times import Times, stated_offsets_h
from mess_env.readers.series.timestamps import SECOND_H, time_of_year_h
from mess_env.readers.tables.sheet import DASHES, UNKNOWN
from mess_env.readers.tables.table import Table

_LATEST_H = 1e6  # either side of the year 2000
_BLANK = DASHES | UNKNOWN
TYPICAL_YEAR, TYPICAL_DAYS = "a typical year", "typical days"


class TimeAxis:
    """`order` lists rows by their position in the table. `starts_h` is when each begins on the wall clock."""

    def __init__(self, table: Table, columns: Columns, times: Times, allows_typical_days: bool) -> None:
        times = times._replace(offsets_h=stated_offsets_h(table, times))
        self._table, self.columns, self.times = table, columns, times
        for row, moment_h in zip(table.rows, times.hours, strict=True):
            if times.columns and not abs(moment_h) <= _LATEST_H:
                raise table.error(row, times.columns[-1], "a time within a century or so of the year 2000")
        order = list(range(len(table.rows)))[:: -1 if _is_newest_first(times) else 1]
        hours = _across_midnight(times, order)
        self.offsets_h = times.offsets_h or [0.0] * len(hours)
        instants = sorted(h - offset for h, offset in zip(hours, self.offsets_h, strict=True))
        self.step_h = median_low([b - a for a, b in pairwise(instants) if b - a > 1e-9] or [0.0])
        runs_to_midnight = times.is_dated and hours != times.hours
        self.marks_ends = (runs_to_midnight or None) if times.marks_ends is None else times.marks_ends
        self.starts_h = [h - self.step_h for h in hours] if self.marks_ends else hours
        may_change_clock = times.is_dated and not times.offsets_h and 0 < self.step_h < 24
        dropped = self._placeholders() if may_change_clock else set()
        self.file_order = [n for n in order if n not in dropped]
        if times.midnights_h and may_change_clock:
            set_to_wall_clock(self.starts_h, times.midnights_h, self.file_order, self.step_h)
        self._instants = [h - offset for h, offset in zip(self.starts_h, self.offsets_h, strict=True)]
        self.typical = self._close_jumps(allows_typical_days) if times.is_dated or times.midnights_h else ""
        self.order = self._sorted()

    def _placeholders(self) -> set[int]:
        """Empty rows for the hour that spring skips, or for the one that only a day in autumn has."""
        rows, starts, loads = self._table.rows, self.starts_h, self.columns.loads
        blank = {n for n, row in enumerate(rows) if all(row.cells[c].lower() in _BLANK for c in loads)}
        filled = {start for n, start in enumerate(starts) if n not in blank}
        since = self.times.midnights_h or [start - 1 for start in starts]
        late = (n for n, start in enumerate(starts) if start - since[n] > 24 - SECOND_H)
        extra = {n for n in late if all(is_unused(rows[n].cells[c]) for c in loads)}
        extra |= {n for n in blank if starts[n] in filled}
        return extra | {n for n in blank if clock_change(since[n], starts[n], 1)} if filled else set()

    def _close_jumps(self, allows_typical_days: bool) -> str:
        """In a typical year or typical days, let each row follow the one above. Returns which it is."""
        starts, order, step_h = self.starts_h, self.file_order, self.step_h
        jumps = {b: a for a, b in pairwise(order) if abs(starts[b] - starts[a] - step_h) > 23.5}
        length_h, distinct_h = len(order) * step_h, len({starts[n] for n in order}) * step_h
        if not jumps or length_h - distinct_h > 1 + SECOND_H or length_h > 366 * 24 + 1:
            return ""
        is_year = all(_follows(starts[a] + step_h, starts[b]) for b, a in jumps.items())
        are_whole_days = step_h < 24 and all(abs(remainder(order.index(b) * step_h, 24)) < 1.5 for b in jumps)
        are_few = length_h < 0.65 * (max(starts) - min(starts) + step_h)  # else some days are simply missing
        if not (is_year or (allows_typical_days and are_whole_days and are_few)):
            return ""
        shift_h = 0.0
        for n in order:
            shift_h = self._instants[jumps[n]] + step_h - self._instants[n] if n in jumps else shift_h
            self._instants[n] += shift_h
        return TYPICAL_YEAR if is_year else TYPICAL_DAYS

    def _sorted(self) -> list[int]:
        """By time, except that the second pass through a repeated hour follows the whole of the first."""
        instants = [round(instant * 3.6e6) for instant in self._instants]
        by_time = sorted(self.file_order, key=lambda n: (instants[n], self.times.hours[n]))
        order: list[int] = []
        for count, run in groupby((list(rows) for _, rows in groupby(by_time, instants.__getitem__)), len):
            groups = list(run)
            if count == 2 and len(groups) * self.step_h < 1 + SECOND_H:
                before = self._flags(order[-1]) if order else None  # the first pass is marked like this row
                pairs = [sorted(pair, key=lambda n: self._flags(n) != before) for pair in groups]
                groups = [[pair[0] for pair in pairs], [pair[1] for pair in pairs]]
            order += chain(*groups)
        return order

    def _flags(self, n: int) -> list[str]:
        """What a row's times say besides their digits, such as EST, `*`, or Y in a column of flags."""
        cells, roles = self._table.rows[n].cells, self.columns.times
        return [cells[c] if role is Role.FLAG else re.sub(r"\d", "", cells[c]) for c, role in roles.items()]

    def _step_h(self, a: int, b: int) -> float:
        return self._instants[b] - self._instants[a]

    def changes_clock(self, a: int, b: int, steps: int = 1) -> bool:
        """Whether daylight saving time starts or ends between two rows that are so many `steps` apart."""
        shift_h = self.starts_h[b] - self.starts_h[a] - steps * self.step_h
        if abs(abs(shift_h) - 1) > STEP_TOLERANCE * min(self.step_h, 1) or not self.times.is_dated:
            return False
        early, late = sorted((self.starts_h[a], self.starts_h[b]))
        margin_h = 1 if shift_h < 0 else 0  # enough to reach beyond the hour that is repeated
        return self.step_h < 24 and bool(clock_change(early - margin_h, late + margin_h, round(shift_h)))

    def faults(self, order: list[int]) -> list[tuple[int, int]]:
        """The rows either side of each gap and repeat that is no clock change."""
        uneven = (pair for pair in pairwise(order) if not is_near(self._step_h(*pair), self.step_h))
        return [pair for pair in uneven if self.times.offsets_h or not self.changes_clock(*pair)]

    def even_step_h(self, first: int, stop: int) -> float:
        """The step of this stretch of `order`; 0 if there is but one time. Raises at a gap or a repeat."""
        order, steps = self.order[first:stop], []
        just_beyond = self.faults(self.order[stop - 1 : stop + 1])
        if faults := self.faults(order) + [pair for pair in just_beyond if self._step_h(*pair) <= 1e-9]:
            raise self._error(*faults[0])
        for a, b in pairwise(order):
            if is_near(self._step_h(a, b), self.step_h):
                steps.append(self._step_h(a, b))
            else:
                place = self._table.place(self._table.rows[b])
                last = ", so an hour 25 that ends its day is the last" * bool(self.times.midnights_h)
                warn(f"{place}: the clock changes for daylight saving time; the rows go on evenly{last}")
        return whole_minutes(sum(steps) / len(steps), len(steps)) if steps else whole_minutes(self.step_h)

    def _error(self, a: int, b: int) -> CaseError:
        table, rows, time = self._table, self._table.rows, self.times.columns[-1]
        found = f"{table.place(rows[b])}: found {brief(str(rows[b].cells[time]))} under {table.label(time)}"
        if self._step_h(a, b) > 1e-9:
            return CaseError(
                f"{found}, {self._step_h(a, b):.6g} h after row {rows[a].number}, where the step is "
                f"{self.step_h:.6g} h; rows are missing or out of order. Fill the gap, choose a stretch "
                "without it by `start` and `duration_h`, or give `step_h` to take the rows as they stand"
            )
        twin = rows[next(n for n in self.order if abs(self._step_h(n, b)) <= 1e-9)]
        scores = {}  # for each `where` that parts the two rows: the times that it keeps, less their repeats
        for label in self.columns.labels:
            if (value := twin.cells[label]) != rows[b].cells[label]:
                kept = [self._instants[n] for n in self.order if rows[n].cells[label] == value]
                scores[f": {table.header[label]} = {value}"] = 2 * len(set(kept)) - len(kept)
        return CaseError(
            f"{found}, which repeats the time of row {twin.number}. Remove one, or if the table holds "
            f"several series, choose one with `where{max(scores, key=scores.__getitem__, default='')}`"
        )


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


def _follows(expected_h: float, found_h: float) -> bool:
    """Whether a row has the expected time in some year. 29 February may be left out."""
    expected_h, found_h = time_of_year_h(expected_h), time_of_year_h(found_h)
    leap_day_h = 24 if expected_h // 24 == 59 != found_h // 24 else 0
    return abs(expected_h + leap_day_h - found_h) < 1 / 60


def whole_minutes(step_h: float, step_count: int = 1) -> float:
    """Rounded to minutes, if the mean of that many steps is too near them to be anything else."""
    rounded_h = round(step_h * 60) / 60
    return rounded_h if abs(rounded_h - step_h) < 0.02 * step_h / step_count**0.5 else step_h
