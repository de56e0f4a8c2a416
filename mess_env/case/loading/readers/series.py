"""Load profiles and recorded disasters from CSV."""

import re
from collections import defaultdict
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from mess_env.case.errors import CaseError, choices, listing, warn
from mess_env.case.fields import Fields, Heading, compact
from mess_env.case.loading.readers.links import within_limit
from mess_env.case.loading.readers.sheet import Row, Sheet, looks_numeric
from mess_env.case.loading.readers.source import Source, tidy
from mess_env.case.loading.readers.tables import Column, read_items
from mess_env.case.schema import Outage

_HOURS_PER_UNIT = {
    **dict.fromkeys(("hour", "hours", "h", "hr", "timeh", "timehours", "fromh", "hourofday"), 1.0),
    **dict.fromkeys(("minute", "minutes", "min", "timemin"), 1 / 60),
}
_UNITLESS_TIMES = ("time", "t", "timestamp", "datetime", "date", "interval", "step", "period", "index")
_LEAST_SERIAL_DATE = 20_000  # spreadsheets count days from 1900
_CLOCK = re.compile(r"(?<![\d:])(\d{1,4}):(\d\d)(?::(\d\d))?(?:\s?([ap])m)?$", re.ASCII | re.IGNORECASE)
_LOAD_COLUMNS = {
    "profile": Column("profile", "name"),
    "factor": Column("factor", "number"),
    "repeat": Column("repeat", "truth"),
}


def is_time_heading(heading: str) -> bool:
    return heading in _HOURS_PER_UNIT or heading in _UNITLESS_TIMES


def read_profiles(source: Source, only: str | None = None) -> list[Fields]:
    """A column for each profile and a row for each step. A column of times gives the step's length."""
    sheet = Sheet(source, is_time_heading)
    times = [n for n, heading in enumerate(sheet.header) if is_time_heading(compact(heading))]
    columns = [n for n, heading in enumerate(sheet.header) if heading and n not in times]
    if only is not None and (len(columns) > 1 or source.option("column")):
        names = [sheet.header[n] for n in columns]
        columns = [n for n in columns if compact(sheet.header[n]) == compact(only)]
        if not columns:
            raise CaseError(
                f"{sheet.header_place}: there is no column {only}; set `column` ({choices(only, names)})"
            )
    remarks = [n for n in columns if not any(looks_numeric(row.cells[n]) for row in sheet.rows)]
    if 0 < len(remarks) < len(columns):
        warn(f"{sheet.header_place}: left out text columns: {listing([sheet.header[n] for n in remarks])}")
        columns = [n for n in columns if n not in remarks]
    if not (columns and sheet.rows):
        raise CaseError(
            f"{sheet.header_place}: found no factors; give each profile a column, and each step a row"
        )
    within_limit(len(columns), "profiles", source)
    sheet.settle_decimal_mark(times + columns)
    shared = {key: source.keys.pop(key) for key in ("repeat", "step_h") if key in source.keys}
    if "step_h" not in shared and times and len(sheet.rows) > 1:
        shared["step_h"] = _step_h(sheet, min(times, key=lambda n: compact(sheet.header[n]) == "date"))
    return [
        Fields({"name": Heading(sheet.header[n]), "factors": _factors(sheet, n), **shared}, str(source))
        for n in columns
    ]


def read_profile(source: Source) -> Fields:
    return read_profiles(source, only=source.option("column") or str(source.keys.get("name", source.item)))[0]


def _factors(sheet: Sheet, column: int) -> list[float]:
    factors = [sheet.number(row, column) for row in sheet.rows]
    for row, factor in zip(sheet.rows, factors, strict=True):
        if factor < 0:
            raise sheet.error(row, column, "at least 0")
    return factors


def _step_h(sheet: Sheet, column: int) -> float:
    heading = compact(sheet.header[column])
    hours = [_hours(sheet, row, column, _HOURS_PER_UNIT.get(heading, 1.0)) for row in sheet.rows]
    is_count = looks_numeric(sheet.rows[0].cells[column])
    if is_count and heading not in _HOURS_PER_UNIT and hours[0] > _LEAST_SERIAL_DATE:
        hours, is_count = [24 * day for day in hours], False
    # Times of day start again at midnight.
    steps = [(b - a) % 24 if 0 <= b < a <= 24 else b - a for a, b in pairwise(hours)]
    for row, step in zip(sheet.rows[1:], steps, strict=True):
        if not (0 < step < 1e6 and abs(step - steps[0]) <= 0.07 * steps[0]):  # 0.17, 0.33, 0.5 are even
            raise sheet.error(
                row, column, "one even step after the row above; a row may be missing or out of order"
            )
    step_h = sum(steps) / len(steps)
    if (minutes := round(step_h * 60)) and abs(minutes / 60 - step_h) < 0.02 * step_h / len(steps) ** 0.5:
        step_h = minutes / 60
    if is_count and heading not in _HOURS_PER_UNIT:
        warn(f"{sheet.header_place}: {sheet.header[column]} is taken as hours; else give `step_h`")
    if hours[0] % 24 > 1.07 * step_h:
        warn(
            f"{sheet.place(sheet.rows[0])}: the first row, {sheet.rows[0].cells[column]}, starts the episode"
        )
    return step_h


def _hours(sheet: Sheet, row: Row, column: int, hours_per_unit: float) -> float:
    cell = row.cells[column]
    if looks_numeric(cell):
        return sheet.number(row, column) * hours_per_unit
    with suppress(ValueError):
        moment = datetime.fromisoformat(cell)
        since = moment.replace(tzinfo=None) - datetime(2000, 1, 1) - (moment.utcoffset() or timedelta())
        return since / timedelta(hours=1)
    # Of a date in local order, only the time of day is read: the step needs no more.
    if clock := _CLOCK.search(cell[-20:]):
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "p") if clock[4] else int(clock[1])
        return hour + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
    raise sheet.error(row, column, "hours, 13:30 or 2030-01-31 13:30; or give `step_h` beside `file`")


def read_disaster_table(source: Source) -> Fields:
    """A row for each outage, and one for each step of each realised profile."""
    outages, steps = [], defaultdict(list)
    for row in read_items(Outage, source, extra=_LOAD_COLUMNS):
        if row.keys() & _LOAD_COLUMNS.keys():
            steps[row.get("profile")].append(row)
        elif row.keys() & {"road", "branch"}:
            outages.append(_outage(row))
        else:
            raise CaseError(f"{row.origin}: the row names no road, branch or profile")
    loads = [_realised(rows) for rows in steps.values()]
    return Fields({"name": source.path.stem, "outages": outages, "loads": loads}, str(source))


def _outage(row: Fields) -> Fields:
    if row.get("until_h") == float("inf"):
        del row["until_h"]
    return row


def _realised(rows: list[Fields]) -> dict[str, Any]:
    for row in rows:
        if missing := [key for key in ("profile", "from_h", "until_h", "factor") if key not in row]:
            raise CaseError(f"{row.origin}: a row of realised load needs {listing(missing)}")
        if row.keys() & {"road", "feeder", "branch"}:
            raise CaseError(f"{row.origin}: the row holds both an outage and a load; give each its own")
    rows = sorted(rows, key=lambda row: row["from_h"])
    step_h = rows[0]["until_h"] - rows[0]["from_h"]
    for number, row in enumerate(rows):
        wanted = tidy(number * step_h), tidy((number + 1) * step_h)
        if not abs(row["from_h"] - wanted[0]) + abs(row["until_h"] - wanted[1]) < 1e-6:
            raise CaseError(
                f"{row.origin}: a profile runs from 0 h in even steps, "
                f"so this row must have from_h {wanted[0]:g} and until_h {wanted[1]:g}"
            )
    fields = {
        "factors": [row["factor"] for row in rows],
        "step_h": step_h,
        "repeat": rows[0].get("repeat", False),
    }
    return Fields({"name": rows[0]["profile"], **fields}, rows[0].origin)
