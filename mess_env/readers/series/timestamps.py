"""One cell's date and time of day. Moments are counted in hours from the start of the year 2000."""

import re
import unicodedata
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import product
from typing import NamedTuple

from dateutil import parser

EPOCH = datetime(2000, 1, 1)
HOUR = timedelta(hours=1)
SECOND_H = 1 / 3600

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_LOOKS_LIKE_TIME = re.compile(
    r"\d:\d\d|(?<![\w.])\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}(?![\d.])|\d ?[ap]\.?m\b|^\d\d?h\d\d$"
    r"|^pt\d|\d{8}[t _]\d\d"
    rf"|\d[-/. ]*{_MONTH}[-/., ]*\d|\b{_MONTH}\.? \d\d?,? \d{{4}}|\d[年月時时]|^\d\d?(\.\d\d)? ?(uhr|h)$",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d{1,4})"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m\b| ?(?:uhr|h)$))(?!\d)"
    r" ?(?:(?P<half>[ap])\.?m\b\.?)?",
    re.IGNORECASE | re.ASCII,
)
_DOTTED_CLOCK = re.compile(r"(?<![^ ])\d\d?\.\d\d(\.\d\d)?(?= ?uhr$)|(?<=\d )\d\d\.\d\d$")
_OFFSET = re.compile(r"(?:utc|gmt)? ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: ?[\[(].*)?|z|utc")
_ZONE_NAME = re.compile(r"[(\[]?[a-z/_ ]{0,30}[)\]]?\*?")
_RANGE = re.compile(r" (?:-|to|bis) |\u2013|(?<=^\d\d:\d\d)-(?=\d\d?:\d\d$)|(?<=^\d:\d\d)-(?=\d\d?:\d\d$)")
_HOUR_RANGE = re.compile(r"(\d\d?) ?[-\u2013] ?(\d\d?)", re.ASCII)
NUMERIC_DATE = re.compile(r"(?:[^\W\d]+\.?,? )?(\d{1,4})[-/.年] ?(\d\d?)(?:[-/.月] ?(\d{1,4}))?[.日]?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _:]?(\d\d)(\d\d)?(\d\d)?)?")


class Timestamp(NamedTuple):
    """What a cell says. `date` is still text, since only the whole column shows the order of its parts."""

    date: str = ""
    clock_h: float | None = None
    offset_h: float | None = None  # from UTC
    moment_h: float | None = None  # date and clock together, where the spelling is unambiguous


def looks_like_time(cell: str) -> bool:
    """Whether a cell that is not a number seems to hold a date or a time, be it readable or not."""
    return bool(_LOOKS_LIKE_TIME.search(cell[:80]))


def hours(moment: datetime) -> float:
    """The moment on its own wall clock."""
    return (moment.replace(tzinfo=None) - EPOCH) / HOUR


def date_h(year: int, month: int, day: int) -> float:
    """The start of the day. A year of two digits is from 1970 to 2069."""
    return hours(datetime(year + (0 if year > 99 else 2000 if year < 70 else 1900), month, day))


def time_of_year_h(moment_h: float) -> float:
    """The same date and time of day in the year 2000."""
    return hours((EPOCH + timedelta(seconds=round(moment_h * 3600))).replace(year=2000))


def parse(cell: str) -> Timestamp | None:
    """Split a cell into date, clock and offset. Of a range, such as `00:00 - 00:15`, the start counts."""
    text = " ".join(unicodedata.normalize("NFKC", cell[:200]).removeprefix("'").split())
    if re.match(r"\d{4}-\d\d-\d\d($|[T ]\d\d(:|$))|\d{8}T|\d{4}-W", text):
        with suppress(ValueError):
            return _unambiguous(datetime.fromisoformat(text), has_clock=len(text) > 10)
    if stamp := compact_date(text):
        return stamp
    if (span := _HOUR_RANGE.fullmatch(text)) and (int(span[2]) - int(span[1])) % 24 == 1:
        return Timestamp(clock_h=int(span[1]))
    start = _RANGE.split(text)[0]
    text = start if _CLOCK.search(start) else text
    text = re.sub(r"(?<=\d{4}):(?=\d\d:\d\d:)", " ", text)  # as SAS writes it: 06JAN2031:00:15:00
    text = re.sub(r"(?<=\d)([AB])(:\d\d(?::\d\d)?)", r"\2 \1", text)  # the repeated hour: 2A:00, 2B:00
    text = _DOTTED_CLOCK.sub(lambda clock: clock[0].replace(".", ":"), text)
    if not (clock := _CLOCK.search(text)):
        return Timestamp(text) if looks_like_time(text) else None
    if (clock_h := _clock_h(clock)) is None:
        return None
    date, rest = re.sub(r"(?<=\d)T$| at $", "", text[: clock.start()]), text[clock.end() :].strip().lower()
    if (offset := offset_h(rest)) is not None:
        return Timestamp(date.strip(" ,-_"), clock_h, offset)
    if not _ZONE_NAME.fullmatch(rest):  # the date, or its year, follows the clock
        date += " " + re.sub(r"^[a-z]{3,4} (?=\d{4}$)", "", rest)
    if elapsed := re.fullmatch(r"(\d{1,5}) days?,? ", date):
        return Timestamp("", 24 * int(elapsed[1]) + clock_h)
    return Timestamp(" ".join(date.split()).strip(" ,-_"), clock_h)


def offset_h(text: str) -> float | None:
    """The offset from UTC that a text in lower case gives, such as `z`, `-05:00` or `utc+1`."""
    if not (found := _OFFSET.fullmatch(text)):
        return None
    return (int(found["hours"] or 0) + int(found["minutes"] or 0) / 60) * (-1 if found["sign"] == "-" else 1)


def compact_date(text: str) -> Timestamp | None:
    """A date in digits alone, such as 20310106 or 203101060015."""
    if digits := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in digits.groups())
        with suppress(ValueError):
            if hour <= 24:
                moment = datetime(year, month, day, 0, minute, second) + hour * HOUR
                return _unambiguous(moment, has_clock=bool(digits[4]))
    return None


def _unambiguous(moment: datetime, has_clock: bool) -> Timestamp:
    clock_h = moment.hour + moment.minute / 60 + moment.second / 3600 if has_clock else None
    offset = None if (ahead := moment.utcoffset()) is None else ahead / HOUR
    return Timestamp(moment.date().isoformat(), clock_h, offset, hours(moment))


def _clock_h(clock: re.Match[str]) -> float | None:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if minute >= 60 or second >= 61 or (clock["half"] and hour > 12):
        return None
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    return hour + minute / 60 + second / 3600


def midnights_h(dates: list[str], date_order: str | None) -> dict[str, dict[str, float]]:
    """For each order of day, month and year that is worth trying, the start of each date that it can read."""
    may_start_with_year = all(re.fullmatch(r"\d\d[-/.]\d\d[-/.]\d\d", date) for date in dates)
    is_leap = any(re.fullmatch(r"0?2\D29|29\D0?2\.?|feb\D*29|29\D*feb", date.lower()) for date in dates)
    orders = [date_order] if date_order else ["dmy", "mdy", "ymd"][: 2 + may_start_with_year]
    midnights: dict[str, dict[str, float]] = {order: {} for order in orders}
    for order, date in product(orders, dates):
        with suppress(ValueError, ArithmeticError):
            midnights[order][date] = _midnight_h(date, order, default_year=2000 if is_leap else 2001)
    return midnights


def _midnight_h(date: str, order: str, default_year: int) -> float:
    if numeric := NUMERIC_DATE.fullmatch(date):
        parts = [part for part in numeric.groups() if part]
        order = order.replace("y", "") if len(parts) == 2 else "ymd" if len(parts[0]) == 4 else order
        named = {"y": str(default_year)} | dict(zip(order, parts, strict=True))
        if len(named["d"]) <= 2 and len(named["y"]) in (2, 4):
            return date_h(*(int(named[letter]) for letter in "ymd"))
    elif re.search(_MONTH, date, re.IGNORECASE):
        # A part that the text lacks comes from the default, so two defaults show whether the day is there.
        read = partial(parser.parse, date, ignoretz=True, yearfirst=order == "ymd")
        if (day := read(default=datetime(default_year, 1, 1))) == read(default=datetime(default_year, 1, 2)):
            return hours(day)
    raise ValueError(date)
