"""Each row's time, put together from the columns that tell it."""

import re
from collections import Counter
from datetime import datetime
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from mess_env.case.errors import CaseError
from mess_env.readers.series import timestamps
from mess_env.readers.series.time_columns import Columns, Role, Roles
from mess_env.readers.tables.table import Table

_SERIAL_EPOCH_H = timestamps.hours(datetime(1899, 12, 30))
_UNIX_EPOCH_H = timestamps.hours(datetime(1970, 1, 1))
_HOURS_PER_UNIT = {Role.HOURS: 1.0, Role.MINUTES: 1 / 60, Role.SECONDS: 1 / 3600}
_PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)
_ENDS = re.compile(r"(?<![a-z])end|ending|end$|^(he|to|bis|until)$", re.MULTILINE)
_UTC = re.compile(r"utc ?([+-]\d\d?(:\d\d)?)?")
_MARKED_NUMBER = re.compile(r"(\d{1,3}) ?(\*|[abx]|dst)", re.IGNORECASE)  # a pass through the repeated hour
_A_TIME = "a time such as 13:30 or 2030-01-31 13:30; or give `step_h` beside `file`"


class Times(NamedTuple):
    """One reading of a table's times, with an entry for each row."""

    hours: list[float]  # on the wall clock: from the year 2000 if `is_dated`, else as the table counts
    columns: tuple[int, ...]  # that were used; messages name the last
    is_dated: bool = False
    offsets_h: list[float] | None = None  # from UTC, where known
    marks_ends: bool | None = None  # None if the table does not say
    midnights_h: list[float] | None = None  # of each row's day, if that has its own column
    date_order: str = ""
    warning: str = ""  # what was assumed; a given `step_h` replaces such times


def readings(table: Table, columns: Columns, date_order: str | None) -> list[Times]:
    """The times under each order of day and month that fits every date; none if no column tells them."""
    roles, named = columns.times, columns.named
    in_utc = {n for n in roles if re.search("utc|gmt", _headings(table, n))}
    prefers_utc = not named or bool(named & in_utc)

    def drawbacks(n: int) -> tuple[bool, ...]:
        is_constant = len({row.cells[n] for row in table.rows}) == 1
        return n not in named, is_constant, bool(marks_ends(table, n)), (n in in_utc) != prefers_utc

    def find(*wanted: Role) -> int | None:
        return min((n for role in wanted for n in roles if roles[n] is role), key=drawbacks, default=None)

    whole = find(Role.MOMENT, Role.UNIX, Role.SERIAL)
    within = find(Role.CLOCK, Role.HOURS, Role.MINUTES, Role.SECONDS, Role.COUNT)
    if whole is not None and (whole in named or not named or roles[whole] is Role.SERIAL):
        is_text = roles[whole] is Role.MOMENT
        days = _from_text(table, whole, date_order) if is_text else [_from_epoch(table, whole, roles[whole])]
        if roles[whole] is not Role.SERIAL or any(hour % 24 for hour in days[0].hours):
            return days
    elif (date := find(Role.DATE)) is not None:
        days = _from_text(table, date, date_order)
    else:
        days = _from_calendar(table, find(Role.YEAR), find(Role.MONTH), find(Role.DAY))
    within = find(Role.INDEX) if within is None and not days else within
    is_daily = days and len(set(days[0].hours)) == len(table.rows)
    if within is None or (is_daily and roles[within] is Role.COUNT):
        return days
    finer = find(Role.MINUTES) if Role.MINUTES in roles.values() else find(Role.COUNT)
    clock = _within_day(table, roles, within, finer, has_days=bool(days))
    return [_added(day, clock) for day in days] or [clock]


def stated_offsets_h(table: Table, times: Times) -> list[float] | None:
    """Each row's offset from UTC, if the cells give it or a heading such as `Time (UTC+1)` does."""
    headings = "\n".join(_headings(table, column) for column in times.columns)
    stated = {timestamps.offset_h(found[0].strip()) or 0.0 for found in _UTC.finditer(headings)}
    return times.offsets_h or ([*stated] * len(times.hours) if len(stated) == 1 else None)


def _headings(table: Table, column: int) -> str:
    """The file's heading and the one that `columns` gives, each on a line, in words of lower case."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", f"{table.written[column]}\n{table.header[column]}").lower()


def marks_ends(table: Table, column: int, clocks_h: list[float] | None = None) -> bool | None:
    """True if the heading says so or the day runs to 24:00 without a 0:00, and else None."""
    runs_to_midnight = clocks_h and min(clocks_h) > 0 and max(clocks_h) in (24, 25) and 24 in clocks_h
    return bool(runs_to_midnight or _ENDS.search(_headings(table, column))) or None


def _added(day: Times, clock: Times) -> Times:
    if day.warning:  # the dates were not understood
        return clock._replace(warning=day.warning)
    hours = [a + b for a, b in zip(day.hours, clock.hours, strict=True)]
    both = clock._replace(hours=hours, columns=day.columns + clock.columns, midnights_h=day.hours)
    return both._replace(is_dated=day.is_dated, date_order=day.date_order)


def _numbers(table: Table, column: int) -> list[float]:
    marked = [(row, _MARKED_NUMBER.fullmatch(row.cells[column])) for row in table.rows]
    return [float(found[1]) if found else table.number(row, column) for row, found in marked]


def _from_epoch(table: Table, column: int, role: Role) -> Times:
    numbers, is_end = _numbers(table, column), marks_ends(table, column)
    if role is Role.SERIAL:
        hours = [24 * (day + table.sheet.serial_offset) + _SERIAL_EPOCH_H for day in numbers]
        return Times(hours, (column,), is_dated=True, marks_ends=is_end)
    per_second = next((10**power for power in (0, 3, 6) if median_low(numbers) < 10 ** (power + 11)), 1e9)
    hours = [number / per_second / 3600 + _UNIX_EPOCH_H for number in numbers]
    return Times(hours, (column,), True, [0.0] * len(hours), is_end)


def _clock_times(table: Table, column: int) -> tuple[Times, list[timestamps.Timestamp]]:
    """A column's times of day, with their offsets and what they mark, and all that its cells say."""
    parsed = {cell: timestamps.parse(cell) for cell in {row.cells[column] for row in table.rows}}
    stamps: list[timestamps.Timestamp] = []
    for row in table.rows:
        if not (stamp := parsed[row.cells[column]]):
            raise table.error(row, column, _A_TIME)
        stamps.append(stamp)
        if (stamp.offset_h is None) != (stamps[0].offset_h is None):
            raise table.error(row, column, "like the first time, with or without an offset from UTC")
    clocks = [stamp.clock_h or 0.0 for stamp in stamps]
    offsets = [stamp.offset_h for stamp in stamps if stamp.offset_h is not None]
    return Times(clocks, (column,), False, offsets or None, marks_ends(table, column, clocks)), stamps


def _from_text(table: Table, column: int, date_order: str | None) -> list[Times]:
    clock, stamps = _clock_times(table, column)
    dates = list(dict.fromkeys(stamp.date for stamp in stamps if stamp.moment_h is None))
    midnights = timestamps.midnights_h(dates, date_order)
    found: list[Times] = []
    for order, days in midnights.items():
        if len(days) == len(dates):
            hours = [days[s.date] + (s.clock_h or 0) if s.moment_h is None else s.moment_h for s in stamps]
            if all(hours != other.hours for other in found):
                found.append(clock._replace(hours=hours, is_dated=True, date_order=order if dates else ""))
    if found:
        return found
    understood = max(midnights.values(), key=len)
    date = next(date for date in dates if date not in understood)
    row = next(row for row, stamp in zip(table.rows, stamps, strict=True) if stamp.date == date)
    if not date or timestamps.NUMERIC_DATE.fullmatch(date):
        raise table.error(row, column, "a date that exists, written as in the other rows")
    warning = f"{table.place(row)}: the date {date} is not understood, so only times of day are read"
    return [clock._replace(warning=f"{warning}; write it as 2030-01-31 to have the days checked")]


def _from_calendar(table: Table, year: int | None, month: int | None, day: int | None) -> list[Times]:
    if day is None:
        return []
    first = min(days := _numbers(table, day))
    if month is None:
        return [Times([24 * (number - first) for number in days], (day,))]
    months = _numbers(table, month)
    default_year = 2000 if (2, 29) in zip(months, days, strict=True) else 2001
    years = [default_year] * len(days) if year is None else _numbers(table, year)
    hours = []
    for row, *parts in zip(table.rows, years, months, days, strict=True):
        try:
            hours.append(timestamps.date_h(*map(int, parts)))
        except (ValueError, OverflowError):
            raise table.error(row, day, "a day that its month and year have") from None
    return [Times(hours, tuple(n for n in (year, month, day) if n is not None), is_dated=True)]


def _within_day(table: Table, roles: Roles, column: int, finer: int | None, has_days: bool) -> Times:
    """The time since midnight or, without days, since any origin. `finer` may divide the hours."""
    if (role := roles[column]) is Role.CLOCK:
        return _clock_times(table, column)[0]
    numbers = _numbers(table, column)
    if role not in _HOURS_PER_UNIT or (has_days and role is Role.HOURS and max(numbers) > 25):
        return _periods(table, column, numbers) if has_days else _count(table, column, numbers)
    if role is Role.HOURS and finer is not None and any(a == b for a, b in pairwise(numbers)):
        parts = _numbers(table, finer)
        first, per_hour = (0, 60) if roles[finer] is Role.MINUTES else (1, max(parts))
        if not first or (min(parts) == 1 and per_hour in (2, 4, 6, 12)):  # else they are no intervals
            hours = [hour + (part - first) / per_hour for hour, part in zip(numbers, parts, strict=True)]
            if min(numbers) >= 1 and (max(hours) > 24 or marks_ends(table, column)):  # they count from 1
                hours = [hour - 1 for hour in hours]
            return Times(hours, (column, finer), marks_ends=marks_ends(table, finer, hours))
    hours = [number * _HOURS_PER_UNIT[role] for number in numbers]
    return Times(hours, (column,), marks_ends=marks_ends(table, column, hours))


def _periods(table: Table, column: int, numbers: list[float]) -> Times:
    """Numbers beside a date: a fraction of the day, a clock without its colon, or the day's periods."""
    first, last = min(numbers), max(numbers)
    is_clock = 2300 <= last <= 2400 and all(number % 100 < 60 for number in numbers)
    if is_clock or not all(number.is_integer() for number in numbers):
        hours = [n // 100 + n % 100 / 60 if is_clock else n * (24 if last <= 1 else 1) for n in numbers]
        return Times(hours, (column,), marks_ends=marks_ends(table, column, hours))
    counts, span = Counter(numbers), last - first + 1
    usual = sum(2 * count > counts[first] for count in counts.values())
    for per_day in _PERIODS_IN_A_DAY:
        if first in (0, 1) and per_day in (usual, span, span * 24 / 25):
            return Times([(number - first) * 24 / per_day for number in numbers], (column,), marks_ends=False)
    if len(counts) == len(numbers) < 24:  # part of one day
        return _count(table, column, numbers)
    raise CaseError(
        f"{table.header_place}: {table.label(column)} runs from {first:g} to {last:g}, which does not show "
        "how long a period is; give `step_h` beside `file`"
    )


def _count(table: Table, column: int, numbers: list[float]) -> Times:
    step = median_low([abs(b - a) for a, b in pairwise(numbers)] or [1])
    heading = repr(table.written[column]) if table.written[column] else table.label(column).split()[-1]
    if step != 24 and (step > 12 or (step in (5, 10) and len(numbers) > 48)):
        raise CaseError(
            f"{table.header_place}: {table.label(column)} counts in steps of {step:g}, which may be hours, "
            f"minutes or seconds; keep one of them in `columns: {{hour|minute|second: {heading}}}`"
        )
    warning = f"{table.header_place}: {table.label(column)} is taken as hours; else give `step_h`"
    return Times(numbers, (column,), warning=warning)
