"""Each row's time, put together from the columns that tell it."""

import re
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from mess_env.case.errors import CaseError
from mess_env.case.fields import compact
from mess_env.readers.series import timestamps
from mess_env.readers.series.time_columns import Role
from mess_env.readers.series.timestamps import Timestamp
from mess_env.readers.tables.table import Table

_SERIAL_EPOCH_H = timestamps.hours(datetime(1899, 12, 30))
_UNIX_EPOCH_H = timestamps.hours(datetime(1970, 1, 1))
_HOURS_PER_UNIT = {Role.HOURS: 1.0, Role.MINUTES: 1 / 60, Role.SECONDS: 1 / 3600}
_PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)
_ENDS = re.compile(r"(?<![a-z])end|ending|end$|^(he|to|bis|until)$")
_A_TIME = "a time such as 13:30 or 2030-01-31 13:30; or give `step_h` beside `file`"


class Times(NamedTuple):
    """One reading of a table's times, with an entry for each row."""

    hours: list[float]  # on the wall clock: from the year 2000 if `is_dated`, else as the table counts
    column: int  # the one that messages name
    is_dated: bool = False
    offsets_h: list[float] | None = None  # from UTC, where known
    marks_ends: bool = False
    counts_periods: bool = False  # of each day, so that a clock change shows at midnight
    date_order: str = ""
    doubt: str = ""  # what was assumed, to be told unless the user gives the step


def readings(table: Table, roles: dict[int, Role], date_order: str | None, named: int | None) -> list[Times]:
    """The times under each order of day and month that fits every date. None if no column tells the time."""

    def find(*wanted: Role) -> int | None:
        found = [n for role in wanted for n in roles if roles[n] is role]
        return min(found, key=lambda n: (n != named, *_drawbacks(table, n)), default=None)

    whole = find(Role.MOMENT, Role.UNIX, Role.SERIAL)
    within = find(Role.CLOCK, Role.HOURS, Role.MINUTES, Role.SECONDS, Role.COUNT)
    if whole is not None and roles[whole] is Role.UNIX:
        return [_unix(table, whole)]
    if whole is not None and roles[whole] is Role.MOMENT:
        return _from_text(table, whole, date_order)
    if whole is not None:
        serials = _numbers(table, whole)
        days = [
            Times(
                [24 * (day + table.sheet.serial_offset) + _SERIAL_EPOCH_H for day in serials],
                whole,
                is_dated=True,
            )
        ]
        if not all(day.is_integer() for day in serials):
            return days
    elif (date := find(Role.DATE)) is not None:
        days = _from_text(table, date, date_order)
    else:
        days = _from_calendar(table, find(Role.YEAR), find(Role.MONTH), find(Role.DAY))
    if within is None and not days:
        within = find(Role.INDEX)
    if within is None or (days and _needs_no_clock(days[0], roles[within])):
        return days
    clock = _within_day(table, roles, within, find, has_days=bool(days))
    return [_added(day, clock) for day in days] or [clock]


def _drawbacks(table: Table, column: int) -> tuple[bool, ...]:
    """Of several columns that could serve, the best one changes, gives starts and is in UTC."""
    heading = compact(table.header[column])
    is_constant = len({row.cells[column] for row in table.rows}) == 1
    return is_constant, _marks_ends(table, column), not re.search("utc|gmt", heading)


def _marks_ends(table: Table, column: int) -> bool:
    heading = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.header[column]).lower()
    return bool(_ENDS.search(heading))


def _needs_no_clock(days: Times, role: Role) -> bool:
    return role is Role.COUNT and len(set(days.hours)) == len(days.hours)


def _added(day: Times, clock: Times) -> Times:
    hours = [a + b for a, b in zip(day.hours, clock.hours, strict=True)]
    if day.doubt:  # the dates were not understood
        return clock._replace(doubt=day.doubt)
    return clock._replace(hours=hours, is_dated=day.is_dated, date_order=day.date_order)


def _numbers(table: Table, column: int) -> list[float]:
    numbers = [table.number(row, column) for row in table.rows]
    for row, number in zip(table.rows, numbers, strict=True):
        if abs(number) > 1e19:
            raise table.error(row, column, _A_TIME)
    return numbers


def _unix(table: Table, column: int) -> Times:
    numbers = _numbers(table, column)
    per_second = next(10**power for power in (0, 3, 6, 9) if max(numbers) < 10 ** (power + 11))
    hours = [number / per_second / 3600 + _UNIX_EPOCH_H for number in numbers]
    return Times(hours, column, True, [0.0] * len(hours), _marks_ends(table, column))


def _stamps(table: Table, column: int) -> list[Timestamp]:
    parsed = {cell: timestamps.parse(cell) for cell in {row.cells[column] for row in table.rows}}
    stamps = []
    for row in table.rows:
        if not (stamp := parsed[row.cells[column]]):
            raise table.error(row, column, _A_TIME)
        stamps.append(stamp)
    return stamps


def _clock_times(table: Table, column: int, stamps: list[Timestamp]) -> Times:
    """The stamps' times of day, with their offsets and what they mark."""
    clocks = [stamp.clock_h or 0.0 for stamp in stamps]
    offsets = [stamp.offset_h for stamp in stamps if stamp.offset_h is not None]
    if 0 < len(offsets) < len(stamps):
        odd = next(n for n, s in enumerate(stamps) if (s.offset_h is None) != (stamps[0].offset_h is None))
        raise table.error(table.rows[odd], column, "like the first time, with or without an offset from UTC")
    if not offsets and re.search("utc", compact(table.header[column])):
        offsets = [0.0] * len(stamps)
    marks_ends = _marks_ends(table, column) or (max(clocks) == 24 and min(clocks) > 0)
    return Times(clocks, column, False, offsets or None, marks_ends)


def _from_text(table: Table, column: int, date_order: str | None) -> list[Times]:
    stamps = _stamps(table, column)
    clock = _clock_times(table, column, stamps)
    dates = list(dict.fromkeys(stamp.date for stamp in stamps if stamp.moment_h is None))
    found: list[Times] = []
    midnights = _midnights(dates, date_order)
    for order, days in midnights.items():
        if len(days) == len(dates):
            hours = [days[s.date] + (s.clock_h or 0) if s.moment_h is None else s.moment_h for s in stamps]
            if all(hours != other.hours for other in found):
                found.append(clock._replace(hours=hours, is_dated=True, date_order=order))
    if found:
        return found
    understood = max(midnights.values(), key=len)
    date = next(date for date in dates if date not in understood)
    row = next(row for row, stamp in zip(table.rows, stamps, strict=True) if stamp.date == date)
    if not date or timestamps.is_numeric_date(date):
        raise table.error(row, column, "a date that exists, written as in the other rows")
    doubt = f"{table.place(row)}: the date {date} is not understood, so only times of day are read"
    return [clock._replace(doubt=f"{doubt}; write it as 2030-01-31 to have the days checked")]


def _midnights(dates: list[str], date_order: str | None) -> dict[str, dict[str, float]]:
    """For each order worth trying, the start of each day that it can read."""
    orders = [date_order] if date_order else list(timestamps.DATE_ORDERS)
    if not date_order and not all(re.fullmatch(r"\d\d[-/.]\d\d[-/.]\d\d", date) for date in dates):
        orders.remove("ymd")
    year = (
        2000 if any(re.fullmatch(r"0?2\D29|29\D0?2\.?|feb\D*29|29\D*feb", d.lower()) for d in dates) else 2001
    )
    return {
        order: {date: h for date in dates if (h := timestamps.midnight_h(date, order, year)) is not None}
        for order in orders
    }


def _from_calendar(table: Table, year: int | None, month: int | None, day: int | None) -> list[Times]:
    if day is None:
        return []
    days = _numbers(table, day)
    if month is None:
        return [Times([24 * (number - min(days)) for number in days], day)]
    months = _numbers(table, month)
    default_year = 2000 if (2, 29) in zip(months, days, strict=True) else 2001
    years = [default_year] * len(days) if year is None else _numbers(table, year)
    hours = []
    for row, *parts in zip(table.rows, years, months, days, strict=True):
        try:
            hours.append(timestamps.hours(datetime(int(parts[0]), int(parts[1]), int(parts[2]))))
        except (ValueError, OverflowError):
            raise table.error(row, day, "a day that its month and year have") from None
    return [Times(hours, day, is_dated=True)]


def _within_day(
    table: Table, roles: dict[int, Role], column: int, find: Callable[[Role], int | None], has_days: bool
) -> Times:
    """The time since midnight or, in a table without days, since any origin."""
    role = roles[column]
    if role is Role.CLOCK:
        return _clock_times(table, column, _stamps(table, column))
    numbers = _numbers(table, column)
    if role not in _HOURS_PER_UNIT:
        return _periods(table, column, numbers) if has_days else _count(table, column, numbers)
    hours = [number * _HOURS_PER_UNIT[role] for number in numbers]
    if has_days and role is Role.HOURS and max(numbers) > 25:
        return _periods(table, column, numbers)
    is_finer = any(a == b for a, b in pairwise(numbers))
    if role is Role.HOURS and is_finer and (minute := find(Role.MINUTES)) is not None:
        return Times([h + m / 60 for h, m in zip(hours, _numbers(table, minute), strict=True)], minute)
    if role is Role.HOURS and is_finer and (part := find(Role.COUNT)) is not None:
        parts = _numbers(table, part)
        if min(parts) == 1 and max(parts) in (2, 4, 6, 12):  # the hour's intervals, from 1
            first = 1 if min(numbers) == 1 and max(numbers) >= 24 else 0
            return Times([h - first + (p - 1) / max(parts) for h, p in zip(hours, parts, strict=True)], part)
    runs_to_midnight = min(hours) > 0 and (max(hours) == 24 or (has_days and max(hours) == 25))
    marks_ends = _marks_ends(table, column) or runs_to_midnight
    return Times(hours, column, marks_ends=marks_ends, counts_periods=has_days and marks_ends)


def _periods(table: Table, column: int, numbers: list[float]) -> Times:
    """Numbers beside a date: a fraction of the day, a clock without its colon, or the day's periods."""
    first, last = min(numbers), max(numbers)
    if not all(number.is_integer() for number in numbers):
        return Times([number * (24 if last <= 1 else 1) for number in numbers], column)
    if 2300 <= last <= 2400 and all(number % 100 < 60 for number in numbers):
        hours = [number // 100 + number % 100 / 60 for number in numbers]
        return Times(hours, column, marks_ends=last == 2400 and first > 0)
    counts = Counter(numbers)
    usual = sum(2 * count > counts[first] for count in counts.values())
    for per_day in _PERIODS_IN_A_DAY:
        if first in (0, 1) and per_day in (usual, last - first + 1, (last - first + 1) * 24 / 25):
            return Times([(number - first) * 24 / per_day for number in numbers], column, counts_periods=True)
    if len(counts) == len(numbers) < 24:  # part of one day
        return _count(table, column, numbers)
    raise CaseError(
        f"{table.header_place}: {table.label(column)} runs from {first:g} to {last:g}, which does not show "
        "how long a period is; give `step_h` beside `file`"
    )


def _count(table: Table, column: int, numbers: list[float]) -> Times:
    step = median_low([abs(b - a) for a, b in pairwise(numbers)] or [1])
    if step != 24 and (step > 12 or (step in (5, 10) and len(numbers) > 48)):
        raise CaseError(
            f"{table.header_place}: {table.label(column)} counts in steps of {step:g}, which may be hours, "
            "minutes or seconds; call it hour, minute or second, or give `step_h` beside `file`"
        )
    what = table.header[column] or "the column without a heading"
    return Times(numbers, column, doubt=f"{table.header_place}: {what} is taken as hours; else give `step_h`")
