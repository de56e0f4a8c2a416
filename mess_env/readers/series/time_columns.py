"""Which columns of a table tell the time, judged by what their first rows hold and by their headings."""

import re
from collections.abc import Set
from enum import Enum, auto
from itertools import groupby, pairwise
from statistics import median_low
from typing import NamedTuple

from mess_env.case.fields import compact
from mess_env.readers.series import timestamps
from mess_env.readers.tables.sheet import bare, looks_numeric


class Role(Enum):
    """What a column contributes to a row's time."""

    MOMENT = auto()  # a date with its time of day, as text or in digits alone
    DATE = auto()
    CLOCK = auto()  # a time of day, or an elapsed time, with a colon
    UNIX = auto()  # seconds since 1970, or thousandths and so on
    SERIAL = auto()  # a spreadsheet's days since 1900
    YEAR = auto()
    MONTH = auto()
    DAY = auto()
    HOURS = auto()
    MINUTES = auto()
    SECONDS = auto()
    COUNT = auto()  # numbers without a unit: steps, or periods of a day
    INDEX = auto()  # the same without a heading, as pandas numbers its rows
    CALENDAR = auto()  # a weekday or week: it adds nothing
    FLAG = auto()  # summer time, the repeated hour or the zone


Roles = dict[int, Role]  # by the column's position


class Columns(NamedTuple):
    """What the columns of a loaded table hold, by position."""

    times: Roles
    named: set[int]  # those of `times` that the user chose
    loads: dict[int, str]  # the profile's name
    labels: list[int]  # that may tell stacked series apart
    units: list[str]  # from a row of units or a column of them


_HOURS = r"hours?|h|hr|timeh|timehours|fromh|hourofday"
_MINUTES = r"minutes?|min|timemin"
_UNITLESS = r"time|t|timestamp|datetime|date|interval|step|period|index"
_ALWAYS_TIME = re.compile(f"{_HOURS}|{_MINUTES}|{_UNITLESS}")
# Any other heading may be a profile's name, so the column's numbers must fit too.
_BY_HEADING = {
    Role.HOURS: rf"{_HOURS}|(opr|delivery)?(hour|hr)(end|ending|beginning|start)?|he"
    "|t(ime)?(in)?(h|hrs?|hours?)|stunden?|heures?|horas?|ora|uur",
    Role.MINUTES: rf"{_MINUTES}|mins|minuten|(t|time|elapsed)(in)?(min|mins|minutes)",
    Role.SECONDS: r"seconds?|secs?|(t|time|elapsed)(in)?(s|secs?|seconds)",
    Role.COUNT: rf"{_UNITLESS}|(settlement|trading|delivery|time)(period|step|interval|slot)|sp|slot"
    "|periodid|halfhour|zeit|uhrzeit|hhmm",
    Role.YEAR: "year|yr|yyyy|jahr",
    Role.MONTH: "month|mo|monat",
    Role.DAY: "day|dy|tag|dayofmonth|dayofyear|doy",
    Role.CALENDAR: "weekday|dayofweek|dow|week",
}
_FLAG = re.compile(r"(is)?dst(flag)?|repeated(hour)?(flag)?|timezone|tz|utcoffset")
_TIME_HEADING = re.compile(
    "|".join(_BY_HEADING[role] for role in (Role.HOURS, Role.MINUTES, Role.SECONDS, Role.COUNT))
    + "|(start|end|local|utc)(time|date|datetime)|datum|fecha"
)
_DATE_PARTS = (Role.YEAR, Role.MONTH, Role.DAY)
_WHOLE_DAYS = (*_DATE_PARTS, Role.DATE, Role.SERIAL, Role.CALENDAR, Role.FLAG, Role.INDEX)
_FIRST_SERIAL, _LAST_SERIAL = 20_000, 80_000  # the years 1954 and 2119
_FIRST_UNIX = 1e8  # the year 1973
MOST_FACTOR = 10  # more is hardly a load factor
STEP_TOLERANCE = 0.07  # so that 0.17, 0.33 and 0.5 are even


def is_time_heading(heading: str) -> bool:
    """Whether a heading names a time, and so marks its row as the header."""
    return bool(_TIME_HEADING.fullmatch(compact(heading)))


def find_roles(headings: list[str], columns: list[list[str]], loads: Set[int], named: Set[int]) -> Roles:
    """The role of each column of times. Those in `loads` are known to be none, and `named` to be one."""
    roles = {}
    for position, (heading, cells) in enumerate(zip(headings, columns, strict=True)):
        word, filled = re.sub(r"^unnamed\d+$", "", compact(heading)), [cell for cell in cells if cell]
        is_certain = position in named or bool(_ALWAYS_TIME.fullmatch(word))
        if not filled or (position in loads and not is_certain):
            continue
        is_named = is_certain or (is_time_heading(word) and any(map(str.isdigit, filled[0])))
        if _FLAG.fullmatch(word) and len(set(filled)) <= 3:
            roles[position] = Role.FLAG
        elif 2 * len(numbers := [*filter(looks_numeric, filled)]) > len(filled):
            if role := _role_of_numbers(word, numbers, is_certain, len(headings) > 1):
                roles[position] = role
        elif is_named or 2 * sum(map(timestamps.looks_like_time, cells)) > len(cells):
            roles[position] = _role_of_stamps([stamp for cell in cells if (stamp := timestamps.parse(cell))])
    for position in list(roles):
        if position not in named and _is_profile(position, roles, compact(headings[position]), columns):
            del roles[position]
    return roles


def _is_profile(position: int, roles: Roles, word: str, columns: list[list[str]]) -> bool:
    """Whether the other columns show that one which resembles time is none.

    A load may happen to rise evenly, and `day` or `weekday` is a good name for a profile that is all ones.
    """
    role, others = roles[position], {n: other for n, other in roles.items() if n != position}
    if role is Role.COUNT and not is_time_heading(word):
        follows_clock = any(n < position and other not in _WHOLE_DAYS for n, other in others.items())
        return follows_clock or not any(any(cells) for n, cells in enumerate(columns) if n not in roles)
    numbers = {n: [_roughly(cell) for cell in columns[n] if looks_numeric(cell)] for n in roles}
    own, has_month = numbers[position], Role.MONTH in others.values()
    if role is Role.DAY and not has_month:  # it must count the days through which the other times repeat
        times_repeat = any(len(set(columns[n])) < len(columns[n]) for n in others)
        is_in_blocks = len(list(groupby(own))) == len(set(own)) > 1
        return not (max(own) > MOST_FACTOR or (times_repeat and is_in_blocks and max(own) > 1))
    if role is Role.YEAR and not has_month:
        return min(own) <= 1900
    parts = _DATE_PARTS if role in _DATE_PARTS else (role,) if role is Role.CALENDAR else ()
    return bool(parts) and all(max(numbers[n]) <= 1 for n in roles if roles[n] in parts)


def _role_of_stamps(stamps: list[timestamps.Timestamp]) -> Role:
    if not any(stamp.date for stamp in stamps):
        return Role.CLOCK
    return Role.MOMENT if any(stamp.clock_h for stamp in stamps) else Role.DATE


def _role_of_numbers(word: str, cells: list[str], is_certain: bool, has_neighbours: bool) -> Role | None:
    numbers = [_roughly(cell) for cell in cells]
    named = next((role for role, pattern in _BY_HEADING.items() if re.fullmatch(pattern, word)), None)
    step = _usual_step(numbers)
    is_dated = is_certain or named is not None or bool(re.search("date|time|datum|epoch|unix", word))
    compact_dates = [stamp for cell in cells if (stamp := timestamps.compact_date(cell))]
    if len(compact_dates) == len(cells) and (is_dated or has_neighbours):
        return _role_of_stamps(compact_dates)
    if min(numbers) >= _FIRST_UNIX and (is_dated or step):
        return Role.UNIX
    is_serial = min(numbers) > _FIRST_SERIAL and max(numbers) < _LAST_SERIAL and named in (None, Role.COUNT)
    if is_serial and (step <= 7 if is_dated else 0 < step <= 1 and has_neighbours):
        return Role.SERIAL
    if is_certain:
        return named or Role.COUNT
    are_whole = all(number.is_integer() for number in numbers)
    if named in (*_DATE_PARTS, Role.CALENDAR):
        return named if are_whole else None
    if named and max(numbers) > 1 and (are_whole or step):
        return named
    return _role_of_counter(word, numbers, step) if has_neighbours else None


def _role_of_counter(word: str, numbers: list[float], step: float) -> Role | None:
    """Numbers that count evenly are times if their heading is empty or hints so, or they outgrow factors."""
    moves = [abs(b - a) for a, b in pairwise(numbers)]
    if not step or sum(is_near(move, step) for move in moves) < 0.9 * len(moves):
        return None
    if not word and step == 1:
        return Role.INDEX
    if len(moves) < 2 or not (min(numbers) <= step or is_near(min(numbers), step) or step == 1):
        return None
    is_hinted = not word or re.search("time|hour|zeit|elapsed", word)
    return Role.COUNT if is_hinted or max(numbers) > MOST_FACTOR else None


def is_near(other: float, step: float) -> bool:
    """Whether two steps count as even."""
    return abs(other - step) < STEP_TOLERANCE * step


def _roughly(cell: str) -> float:
    """The number, before the table's decimal mark is known: the last separator is taken for it."""
    return min(float(re.sub(r"[.,](?=.*[.,])", "", bare(cell)).replace(",", ".")), 1e300)


def _usual_step(numbers: list[float]) -> float:
    """The step between most neighbours among the sorted values, or 0 if there is no such step."""
    steps = [b - a for a, b in pairwise(sorted(set(numbers)))]
    step = median_low(steps) if steps else 0.0
    return step if sum(is_near(other, step) for other in steps) >= 0.75 * len(steps) else 0.0
