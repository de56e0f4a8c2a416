"""A table within a sheet: its header, its rows without the clutter around them, and their numbers."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, zip_longest
from typing import NamedTuple

from mess_env.case import limits
from mess_env.case.errors import CaseError, brief, choices, warn
from mess_env.case.fields import compact
from mess_env.readers.assumptions import note
from mess_env.readers.tables.sheet import (
    NUMBER_BY_MARK,
    Row,
    Sheet,
    StoredNumber,
    bare,
    looks_numeric,
)
from mess_env.readers.tables.workbook import UNSAVED_FORMULA

HEADER_WITHIN_ROWS = 30
_TOTALS = ("total", "totals", "grandtotal", "sum", "totalload")


class Header(NamedTuple):
    """The headings of a table, their row, and the number of the last row above the body."""

    headings: list[str]
    row_number: int
    body_after: int


class Table:
    """The rows of `sheet` below `header`. `decimal` is the decimal mark, if the user gave it.

    `written` has the file's own headings. `header` has them too, except where the option `columns` names one.
    """

    def __init__(self, sheet: Sheet, header: Header, decimal: str | None) -> None:
        self.sheet = sheet
        self.written = header.headings
        self.header = list(header.headings)
        self.header_row = header.row_number
        self.header_place = f"{sheet}, row {header.row_number}"
        self.rows: list[Row] = []
        self._found = header
        self._mark = decimal
        for name, column in sheet.columns.items():
            if column is not None:
                self.header[self._position(name, column)] = name

    def _position(self, name: str, column: str | int) -> int:
        """Where a column is that the user gave by its heading, or by its number from 1."""
        spellings = (str, compact) if compact(str(column)) else (str,)
        for spelt in spellings:
            found = [n for n, heading in enumerate(self.written) if spelt(heading) == spelt(str(column))]
            if len(found) == 1 and isinstance(column, str):
                return found[0]
        if isinstance(column, int) and 1 <= column <= len(self.written):
            return column - 1
        if isinstance(column, int):
            problem = f"the columns are numbered from 1 to {len(self.written)}"
        elif found:
            problem = f"give its number, one of {', '.join(str(n + 1) for n in found)}"
        else:
            problem = f"there is no such heading; {choices(column, [*filter(None, self.written)])}"
        raise CaseError(f"{self.header_place}: found {brief(column)} as `columns.{name}`; {problem}")

    def load(self, columns: list[int] | None = None, keep: Callable[[Row], bool] | None = None) -> None:
        """Fill `rows` with those that pass `keep`. With `columns`, the table is narrowed to these."""
        columns = list(range(len(self.header))) if columns is None else columns
        for row in filter(keep, self._body()):
            self.rows.append(Row([row.cells[n] for n in columns], row.number))
            if len(self.rows) * (len(columns) + 1) > limits.VALUES:
                raise CaseError(
                    f"{self.sheet}: the table has more than the limit of {limits.VALUES:,} cells; "
                    "of load data, choose some with `columns`"
                )
        self.header = [self.header[n] for n in columns]
        self.written = [self.written[n] for n in columns]
        note(self.sheet, header_row=self.header_row if any(self.written) else None)
        if self.rows:
            note(self.sheet, first_row=self.rows[0].number, last_row=self.rows[-1].number)

    def sample(self, count: int, keep: Callable[[Row], bool] | None = None) -> list[Row]:
        """The first rows that pass `keep`, which can be had before `load`."""
        return list(islice(filter(keep, self._body()), count))

    def place(self, row: Row) -> str:
        """The file, sheet and row, as a message names them."""
        return f"{self.sheet}, row {row.number}"

    def _body(self) -> Iterator[Row]:
        header = self._found.headings
        width = max((column for column, heading in enumerate(header, 1) if heading), default=len(header))
        rows = (row for row in self.sheet.rows() if row.number > self._found.body_after)
        following = next(rows, None)
        while row := following:
            following = next(rows, None)
            if row.cells == header and not all(map(looks_numeric, header)):
                continue
            if not following and compact(next(filter(None, row.cells))) in _TOTALS:
                warn(f"{self.place(row)}: left out the row of totals")
            elif any(row.cells[width:]):
                hint = "; decimal commas need quotes, or semicolons between cells"
                raise CaseError(
                    f"{self.place(row)}: the row has more cells than the header's {width}"
                    + (hint if self.sheet.delimiter == "," else "; give each column a heading")
                )
            else:
                yield Row(row.cells + [""] * (len(header) - len(row.cells)), row.number)

    def settle_decimal_mark(self, columns: Iterable[int]) -> None:
        """Learn the mark from the numbers that can be read in only one way. `1,234` is not one of them."""
        if self._mark:
            return
        votes: Counter[str] = Counter()
        unsure: dict[str, tuple[Row, str]] = {}
        for column in columns:
            for row in self.rows:
                if isinstance(row.cells[column], StoredNumber):
                    continue
                cell = bare(row.cells[column])
                marks = [mark for mark, pattern in NUMBER_BY_MARK.items() if pattern.fullmatch(cell)]
                if len(marks) == 1:
                    votes[marks[0]] += 1
                elif marks and (separator := re.search("[.,]", cell)):
                    unsure.setdefault(separator[0], (row, cell))
        usual, other = (",", ".") if self.sheet.delimiter == ";" else (".", ",")
        if not votes and other in unsure:
            row, cell = unsure[other]
            raise CaseError(
                f"{self.place(row)}: {cell} may hold a decimal mark or a thousands separator; "
                'give `decimal: "."` or `decimal: ","` beside `file`'
            )
        self._mark = votes.most_common(1)[0][0] if votes else usual

    def number(self, row: Row, column: int) -> float:
        """The cell's number; `20%` is 0.2."""
        written = row.cells[column]
        cell, mark = bare(written), "." if isinstance(written, StoredNumber) else self._mark or "."
        if cell.lower() in ("inf", ".inf", "infinity"):
            return float("inf")
        if not NUMBER_BY_MARK[mark].fullmatch(cell):
            raise self.error(row, column, f"a number such as 2{mark}5")
        digits = cell.replace("." if mark == "," else ",", "").replace(",", ".")
        return float(f"{float(digits) / 100:.15g}") if written.endswith("%") else float(digits)

    def label(self, column: int) -> str:
        """What a message calls the column."""
        return self.written[column] or self.header[column] or "(no heading)"

    def error(self, row: Row, column: int, wanted: str) -> CaseError:
        """The error for a cell that is not what is `wanted`."""
        if row.cells[column] == UNSAVED_FORMULA:
            return CaseError(
                f"{self.place(row)}: the formula under {self.label(column)} has no saved value; "
                "open the workbook in a spreadsheet program, and save it"
            )
        found = brief(str(row.cells[column]) or None)
        return CaseError(f"{self.place(row)}: found {found} under {self.label(column)}; it must be {wanted}")


def given_header(sheet: Sheet) -> Header | None:
    """The header in the row that the option `header_row` names. An empty row, or row 0, has no headings."""
    if sheet.header_row is None:
        return None
    rows = list(islice(sheet.rows(), HEADER_WITHIN_ROWS))
    headings = next((row.cells for row in rows if row.number == sheet.header_row), [])
    width = max((len(row.cells) for row in rows), default=0)
    return Header(headings + [""] * (width - len(headings)), sheet.header_row, sheet.header_row)


def find_header(sheet: Sheet, is_known: Callable[[str], bool]) -> Header | None:
    """The row near the top with most known headings, completed by a row of units or a second row."""
    if header := given_header(sheet):
        return header
    rows = list(islice(sheet.rows(), HEADER_WITHIN_ROWS + 1))

    def score(cells: list[str]) -> int:
        return sum(is_known(compact(cell)) for cell in cells if cell)

    scores = [score(row.cells) for row in rows[:HEADER_WITHIN_ROWS]]
    if not any(scores):
        return None
    top = scores.index(max(scores))
    own = rows[top]
    for below in rows[top + 1 : top + 2]:
        if with_units := _with_units(own.cells, below.cells, is_known):
            return Header(with_units, own.number, below.number)
    for upper, lower in ((n, n + 1) for n in (top, top - 1) if 0 <= n < len(rows) - 1):
        if not any(map(looks_numeric, rows[upper].cells + rows[lower].cells)):
            joined = _joined(rows[upper].cells, rows[lower].cells, is_known)
            if score(joined) > scores[top] and sum(map(bool, rows[upper].cells)) > 1:
                return Header(joined, own.number, rows[lower].number)
    return Header(own.cells, own.number, own.number)


def _with_units(header: list[str], cells: list[str], is_known: Callable[[str], bool]) -> list[str] | None:
    """The header completed by the row below it, if that row holds nothing but units."""
    completed = []
    for heading, cell in zip_longest(header, cells, fillvalue=""):
        name, unit = compact(heading), compact(cell)
        if (
            not unit
            or (unit == "pu" and not is_known(name) and not is_known(name + unit))
            or (len(name) > len(unit) and name.endswith(unit) and unit.isalpha())
        ):
            completed.append(heading)
        elif unit.isalpha() and is_known(name + unit):
            completed.append(f"{heading} {cell}")
        else:
            return None
    return completed


def _joined(upper: list[str], lower: list[str], is_known: Callable[[str], bool]) -> list[str]:
    """One header from two rows, as merged cells leave them: `Load` above `P (kW)` and `Q (kvar)`."""
    joined = []
    for above, below in zip_longest(upper, lower, fillvalue=""):
        both = f"{above} {below}".strip()
        joined.append(next((text for text in (both, below) if is_known(compact(text))), both))
    return joined
