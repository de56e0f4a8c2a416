"""Where a table of load data begins, and the units that its header states. It may have no header at all."""

import re
from itertools import islice, zip_longest

from mess_env.case.errors import CaseError, warn
from mess_env.case.fields import compact
from mess_env.readers.series.time_columns import is_time_heading
from mess_env.readers.series.timestamps import looks_like_time
from mess_env.readers.tables.sheet import DASHES, HEADER_WITHIN_ROWS, UNKNOWN, Row, Sheet, looks_numeric
from mess_env.readers.tables.table import Header
from mess_env.readers.tables.workbook import UNSAVED_FORMULA

NO_FACTORS = "found no factors; give each step a row, or complete `columns: {time: HEADING, NAME: HEADING}`"
_POWER = r"[kmg](?:wh?|var?h?)|watts?|(?:kilo|mega)watts?(?:hours?)?"
_POWER_UNIT = re.compile(
    rf"(?i:(?:(?<![a-z])|(?<=load)|(?<=demand)|(?<=power)|(?<=total))(?:{_POWER})(?![a-z]))"
    r"|(?<=[a-z])(?:kW|KW|MW|GW)[hH]?(?![a-z])|(?<=[(\[])(?:W|VA|A)(?=[)\]])"
    r"|(?<![A-Za-z])Wh(?![a-z])|(?<=_)wh$|(?i:(?:(?<=load_)|(?<=power_))w$)"
)
_UNIT_CELL = re.compile(rf"{_POWER}|wh?|pu|h|hours|min|minutes|s|utc|hhmm(ss)?|")


def power_unit(text: str) -> str | None:
    """The unit of power, energy or current that a heading names, such as kW."""
    return found[0] if (found := _POWER_UNIT.search(text)) else None


def find_series_header(sheet: Sheet) -> tuple[Header, list[str]]:
    """The header, and for each column what a row of units below it says. No header gives empty headings."""
    rows = list(islice(sheet.rows(), HEADER_WITHIN_ROWS + 20))
    if sheet.header_row is None:
        body = _first_data_row(rows, {compact(h) for h in sheet.columns.values() if isinstance(h, str)})
    else:
        body = _below_header(rows, 0) if rows and rows[0].number == sheet.header_row else 0
    if body is None or body == len(rows):
        raise CaseError(f"{sheet}: {NO_FACTORS}")
    above = rows[:body]
    if not above:
        if len(rows) > 2 and rows[0].cells == ["0"] and rows[1].cells != ["0"]:
            warn(f"{sheet}, row {rows[0].number}: 0 is taken as a value; if it is a heading, give it a name")
        width = max(len(row.cells) for row in rows)
        if width >= 12 and width > len(rows) and not sheet.columns:
            raise CaseError(f"{sheet}: the steps seem to run across the table; give each step a row")
        return Header([""] * width, rows[0].number, 0), [""] * width
    has_units = len(above) > 1 and _is_row_of_units(above[-1], above[-2])
    units = above.pop().cells if has_units else []
    top = above[-1]
    is_index_name = len(above) > 1 and _filled(top) == 1 and top.cells[0] and not above[-2].cells[0]  # pandas
    if is_index_name and _filled(above[-2]) == _filled(rows[body]) - 1 > 0:
        top = above[-2]
    pairs = list(zip_longest(top.cells, units, fillvalue=""))
    headings = [f"{h} {unit}" if compact(unit) and is_time_heading(h + unit) else h for h, unit in pairs]
    return Header(headings, top.number, rows[body].number - 1), [unit for _, unit in pairs]


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_row_of_units(row: Row, above: Row) -> bool:
    words = map(compact, row.cells[compact(row.cells[0]) in ("unit", "units") :])
    return all(map(_UNIT_CELL.fullmatch, words)) and _filled(above) >= _filled(row)


def _is_value(cell: str) -> bool:
    """A number or a time; a title that only mentions a date is neither."""
    is_time = looks_like_time(cell) and len(re.findall(r"[^\W\d_]{4,}", cell)) <= 2
    return is_time or looks_numeric(cell) or cell == UNSAVED_FORMULA


def _below_header(rows: list[Row], top: int) -> int:
    return top + 1 + (top + 2 < len(rows) and _is_row_of_units(rows[top + 1], rows[top]))


def _first_data_row(rows: list[Row], named: set[str]) -> int | None:
    """The row below that with most headings of time or `named` ones, or else the first like later rows."""
    later = [row.cells for row in rows if any(map(_is_value, row.cells))][-15:]
    if not later:
        return None
    shares = [sum(map(_is_value, column)) for column in zip_longest(*later, fillvalue="")]
    first = next(n for n, share in enumerate(shares) if 2 * share >= max(shares))
    width = sorted(sum(map(bool, cells)) for cells in later)[len(later) // 2]

    def starts_with_value(row: Row) -> bool:
        return first < len(row.cells) and _is_value(row.cells[first])

    headings = [[] if starts_with_value(row) or _is_label(row) else row.cells for row in rows]
    scores = [sum(is_time_heading(cell) or compact(cell) in named for cell in cells) for cells in headings]
    if best := max(scores[:HEADER_WITHIN_ROWS]):
        return _below_header(rows, scores.index(best))
    for number, row in enumerate(rows):
        is_title = _filled(row) < width and not all(map(starts_with_value, rows[number + 1 : number + 2]))
        is_title = is_title or (_filled(row) < width - 1 and _is_label(row))
        is_missing = number and first < len(row.cells) and row.cells[first].lower() in UNKNOWN | DASHES - {""}
        if (starts_with_value(row) and not is_title) or is_missing:
            return number
    return None


def _is_label(row: Row) -> bool:
    """A line of a preamble, such as `Date,2031-01-06` or `Interval,15`."""
    cells = [cell for cell in row.cells if cell]
    return len(cells) == 2 and (looks_like_time(cells[1]) or cells[1] in ("15", "30", "60"))
