"""Load data with a row for each day and a column for each time of day, as meters often export it."""

import re

from mess_env.case import limits
from mess_env.case.errors import CaseError, listing, warn
from mess_env.readers.series import timestamps
from mess_env.readers.series.time_columns import Role, Roles
from mess_env.readers.tables.sheet import DASHES, UNKNOWN, Row, looks_numeric
from mess_env.readers.tables.table import Header, Table

_PERIOD = re.compile(r"(?:h|hh|he|hr|hour|p|period|sp|v|value)?[ _]?((\d{1,3})(?: ?[*abx])?)(?:\.0)?", re.I)
_DAYS = ({Role.DATE}, {Role.MONTH, Role.DAY}, {Role.YEAR, Role.MONTH, Role.DAY})
_LONG_DAYS = (25, 50, 100)


def is_unused(cell: str) -> bool:
    """Whether a cell of hour 25, which only one day of the year has, is empty or 0."""
    return not cell.strip("0.,") or cell.lower() in DASHES | UNKNOWN


def times_across(headings: list[str], cells: list[list[str]], roles: Roles) -> dict[int, str]:
    """For each column that stands for a time of day, its clock or period; empty if the times run down."""
    stamps = {n: timestamps.parse(heading) for n, heading in enumerate(headings) if n not in roles}
    clocks = {n: headings[n] for n, stamp in stamps.items() if stamp and stamp.clock_h is not None}
    if len(clocks) >= 12:
        return clocks | ({max(clocks): "24:00"} if stamps[max(clocks)] == timestamps.Timestamp("", 0) else {})
    periods = {n: found for n in stamps if (found := _PERIOD.fullmatch(headings[n]))}
    numbers = sorted({int(found[2]) for found in periods.values()})
    if set(roles.values()) - {Role.INDEX} not in _DAYS or len(numbers) not in (24, 48, 96, 288, *_LONG_DAYS):
        return {}
    fits = len(numbers) not in _LONG_DAYS or any(is_unused(cell) for n in periods for cell in cells[n])
    fits = fits and numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1
    return {n: found[1] for n, found in periods.items() if fits}


def stacked(table: Table, times: dict[int, str], roles: Roles, name: str, decimal: str | None) -> Table:
    """The loaded table with a row for each step: its columns of text and dates, `time`, and `name`."""
    if len(table.rows) * len(times) * 4 > limits.VALUES:
        raise CaseError(f"{table.sheet}: the table has too many days; choose one series with `where`")
    others = [n for n in range(len(table.header)) if n not in times]
    kept = [n for n in others if n in roles or not looks_numeric(table.rows[0].cells[n])]
    unused = [table.label(n) for n in others if n not in kept]
    left_out = f"; left out {listing(unused)}" if unused else ""
    warn(f"{table.header_place}: each row is read as a day of {len(times)} steps{left_out}")
    rows = [
        Row([*(row.cells[n] for n in kept), time, row.cells[column]], row.number)
        for row in table.rows
        for column, time in times.items()
    ]
    sheet = table.sheet._replace(filled_rows=rows.__iter__, columns={}, header_row=None)
    headings = [*(table.header[n] for n in kept), "time", name]
    return Table(sheet, Header(headings, table.header_row, 0), decimal)
