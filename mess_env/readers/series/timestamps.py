"""One cell's date and time of day. Moments are counted in hours from the start of the year 2000."""

import re
import unicodedata
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

from dateutil import parser

EPOCH = datetime(2000, 1, 1)
HOUR = timedelta(hours=1)
DATE_ORDERS = ("dmy", "mdy", "ymd")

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
_OFFSET = re.compile(r"(?:utc|gmt)? ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: ?[\[(].*)?|z|utc")
_ZONE_NAME = re.compile(r"[(\[]?[a-z/_ ]{0,30}[)\]]?\*?")
_RANGE = re.compile(r" (?:-|to|bis) |\u2013|(?<=^\d\d:\d\d)-(?=\d\d?:\d\d$)|(?<=^\d:\d\d)-(?=\d\d?:\d\d$)")
_HOUR_RANGE = re.compile(r"(\d\d?) ?[-\u2013] ?(\d\d?)", re.ASCII)
_NUMERIC_DATE = re.compile(r"(?:[^\W\d]+\.?,? )?(\d{1,4})[-/.年] ?(\d\d?)(?:[-/.月] ?(\d{1,4}))?[.日]?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _:]?(\d\d)(\d\d)?(\d\d)?)?")


class Timestamp(NamedTuple):
    """What a cell says. `date` is still text, since only the whole column shows the order of its parts."""

    date: str = ""
    clock_h: float | None = None
    offset_h: float | None = None  # from UTC
    moment_h: float | None = None  # date and clock together, where the spelling leaves no doubt


def looks_like_time(cell: str) -> bool:
    """Whether a cell that is not a number seems to hold a date or a time, be it readable or not."""
    return bool(_LOOKS_LIKE_TIME.search(cell[:80]))


def hours(moment: datetime) -> float:
    """The moment on its own wall clock."""
    return (moment.replace(tzinfo=None) - EPOCH) / HOUR


def describe(moment_h: float) -> str:
    """The moment in ISO form, to the minute."""
    return (EPOCH + timedelta(minutes=round(moment_h * 60))).isoformat(" ", "minutes")


def parse(cell: str) -> Timestamp | None:
    """Split a cell into date, clock and offset. Of a range, such as `00:00 - 00:15`, the start counts."""
    text = " ".join(unicodedata.normalize("NFKC", cell[:200]).removeprefix("'").split())
    if stamp := _iso(text) or compact_date(text):
        return stamp
    if (span := _HOUR_RANGE.fullmatch(text)) and (int(span[2]) - int(span[1])) % 24 == 1:
        return Timestamp(clock_h=int(span[1]))
    start = _RANGE.split(text)[0]
    text = start if _CLOCK.search(start) else text
    text = re.sub(r"(?<=\d{4}):(?=\d\d:\d\d:)", " ", text)  # as SAS writes it: 06JAN2031:00:15:00
    text = re.sub(r"(?<![^ ])(\d\d?)\.(\d\d)(?:\.(\d\d))?(?= ?uhr$)|(?<=\d )(\d\d)\.(\d\d)$", _colons, text)
    if not (clock := _CLOCK.search(text)):
        return Timestamp(text) if looks_like_time(text) else None
    if (clock_h := _clock_h(clock)) is None:
        return None
    date, rest = re.sub(r"(?<=\d)T$| at $", "", text[: clock.start()]), text[clock.end() :].strip().lower()
    if offset := _OFFSET.fullmatch(rest):
        offset_h = int(offset["hours"] or 0) + int(offset["minutes"] or 0) / 60
        return Timestamp(date.strip(" ,-_"), clock_h, -offset_h if offset["sign"] == "-" else offset_h)
    if not _ZONE_NAME.fullmatch(rest):  # the date, or its year, follows the clock
        date += " " + re.sub(r"^[a-z]{3,4} (?=\d{4}$)", "", rest)
    if elapsed := re.fullmatch(r"(\d{1,5}) days?,? ", date):
        return Timestamp("", 24 * int(elapsed[1]) + clock_h)
    return Timestamp(" ".join(date.split()).strip(" ,-_"), clock_h)


def _colons(clock: re.Match[str]) -> str:
    return ":".join(filter(None, clock.groups()))


def _iso(text: str) -> Timestamp | None:
    if re.match(r"\d{4}-\d\d-\d\d($|[T ]\d\d(:|$))|\d{8}T|\d{4}-W", text):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            offset = moment.utcoffset()
            return _certain(moment, len(text) > 10, None if offset is None else offset / HOUR)
    return None


def compact_date(text: str) -> Timestamp | None:
    """A date in digits alone, such as 20310106 or 203101060015."""
    if digits := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in digits.groups())
        with suppress(ValueError):
            if hour <= 24 and minute < 60 and second < 60:
                since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
                return _certain(datetime(year, month, day) + since_midnight, bool(digits[4]), None)
    return None


def _certain(moment: datetime, has_clock: bool, offset_h: float | None) -> Timestamp:
    clock_h = moment.hour + moment.minute / 60 + moment.second / 3600 if has_clock else None
    return Timestamp(moment.date().isoformat(), clock_h, offset_h, hours(moment))


def _clock_h(clock: re.Match[str]) -> float | None:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if minute >= 60 or second >= 61 or (clock["half"] and hour > 12):
        return None
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    return hour + minute / 60 + second / 3600


def is_numeric_date(date: str) -> bool:
    """Whether the date is in digits, so that it is either read in some order or wrong."""
    return bool(_NUMERIC_DATE.fullmatch(date))


def midnight_h(date: str, order: str, default_year: int) -> float | None:
    """The start of the day, or None if the text is no date in that order."""
    try:
        if numeric := _NUMERIC_DATE.fullmatch(date):
            return hours(_numeric_date([part for part in numeric.groups() if part], order, default_year))
        if not re.search(_MONTH, date, re.IGNORECASE):
            return None
        # A part that the text lacks comes from the default, so two defaults show whether the day is there.
        first, second = (
            parser.parse(
                date, default=datetime(default_year, 1, day), ignoretz=True, yearfirst=order == "ymd"
            )
            for day in (1, 2)
        )
        return hours(first) if first == second else None
    except (ValueError, OverflowError):
        return None


def _numeric_date(parts: list[str], order: str, default_year: int) -> datetime:
    if len(parts) == 2:
        order = order.replace("y", "")
    elif len(parts[0]) == 4:
        order = "ymd"
    named = dict(zip(order, parts, strict=True))
    if len(named["d"]) > 2 or len(named.get("y", "00")) not in (2, 4):
        raise ValueError(parts)
    year = int(named.get("y", default_year))
    return datetime(
        year + (0 if year > 99 else 2000 if year < 70 else 1900), int(named["m"]), int(named["d"])
    )
