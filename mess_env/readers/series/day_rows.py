"""Load data with a row for each day and a column for each time of day, as meters often export it."""

import re
from itertools import pairwise

from mess_env.case import limits
from mess_env.case.errors import CaseError, listing, warn
from mess_env.readers.series import timestamps
from mess_env.readers.series.time_columns import Role
from mess_env.readers.tables.sheet import Row, Sheet, looks_numeric
from mess_env.readers.tables.table import Header, Table

_PERIOD = re.compile(r"(?:h|hh|he|hr|hour|p|period|sp|v|value)?[ _]?(\d{1,3})(?:\.0)?", re.IGNORECASE)
_DAYS = ({Role.DATE}, {Role.MONTH, Role.DAY}, {Role.YEAR, Role.MONTH, Role.DAY})


def times_across(headings: list[str], roles: dict[int, Role]) -> dict[int, str]:
    """For each column that stands for a time of day, that time; empty if the times run down the table."""
    stamps = {n: timestamps.parse(heading) for n, heading in enumerate(headings) if n not in roles}
    clocks = {n: headings[n] for n, stamp in stamps.items() if stamp and stamp.clock_h is not None}
    if len(clocks) >= 12:
        return clocks
    numbers = {n: int(found[1]) for n in stamps if (found := _PERIOD.fullmatch(headings[n]))}
    is_daily = set(roles.values()) - {Role.INDEX} in _DAYS
    if is_daily and len(numbers) in (24, 48, 96) and all(b == a + 1 for a, b in pairwise(numbers.values())):
        minutes = range(0, 1440, 1440 // len(numbers))
        return {n: f"{minute // 60}:{minute % 60:02}" for n, minute in zip(numbers, minutes, strict=True)}
    return {}


def stacked(
    table: Table, clocks: dict[int, str], roles: dict[int, Role], name: str, decimal: str | None
) -> Table:
    """The loaded table with a row for each step: its columns of text and dates, `time`, and `name`."""
    if len(table.rows) * len(clocks) * 4 > limits.VALUES:
        raise CaseError(f"{table.sheet}: the table has too many days; choose one series with `where`")
    others = [n for n in range(len(table.header)) if n not in clocks]
    kept = [n for n in others if n in roles or not looks_numeric(table.rows[0].cells[n])]
    unused = [table.label(n) for n in others if n not in kept]
    warn(
        f"{table.header_place}: each row is read as a day of {len(clocks)} steps"
        + (f"; left out {listing(unused)}" if unused else "")
    )
    times = list(clocks.values())
    if (last := timestamps.parse(times[-1])) and last.clock_h == 0 and not last.date:
        times[-1] = "24:00"
    rows = [
        Row([*(row.cells[n] for n in kept), time, row.cells[column]], row.number)
        for row in table.rows
        for column, time in zip(clocks, times, strict=True)
    ]
    sheet = Sheet(table.sheet.path, rows.__iter__, table.sheet.title, table.sheet.delimiter)
    header = Header([*(table.header[n] for n in kept), "time", name], table.header_row, 0)
    return Table(sheet, header, decimal)
