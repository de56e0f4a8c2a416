"""A table within a sheet: its header, its rows without the clutter around them, and their numbers."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, pairwise, zip_longest
from typing import NamedTuple

from mess_env.case import limits
from mess_env.case.errors import CaseError, brief, choices, listing, warn
from mess_env.case.fields import compact
from mess_env.readers.assumptions import note
from mess_env.readers.tables.sheet import (
    HEADER_WITHIN_ROWS,
    NUMBER_BY_MARK,
    Row,
    Sheet,
    StoredNumber,
    bare,
    has_number,
)
from mess_env.readers.tables.workbook import UNSAVED_FORMULA

_UNIT = re.compile(r"[km](w|wh|var|va|v|m|i)|ohms?((per)?(km|mi|mile|k?ft))?|pu|ft")
_TOTAL = re.compile(r"(grand)?(totals?|sum)(load|demand|[pq])?([km](w|var))?")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum(me)?|gesamt|average|mean|(max|min)(imum)?|peak)\b", re.I)
_MARKED_NOTE = re.compile(r"\*|notes?\b|.*[^\d\s] ?:(\s|$)", re.I)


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
        self.header_place = f"{sheet}, row {header.row_number}" if header.row_number else str(sheet)
        self.rows: list[Row] = []
        self.given: dict[str, int] = {}  # the positions that `columns` names, before any narrowing
        self._numbers = list(range(1, len(self.header) + 1))
        self.is_item: Callable[[Row], bool] = lambda row: False  # true of rows that only look like notes
        self._found = header
        self._mark = decimal
        self._below: list[Row] = []  # the totals and notes that end the table
        self._left_out: list[int] = []
        for name, column in sheet.columns.items():
            if column is not None:
                self.given[name] = position = self._position(name, column)
                self.header[position] = name

    def _position(self, name: str, column: str | int) -> int:
        """Where a column is that the user gave by its heading, or by its number from 1."""
        if isinstance(column, int):
            found = [column - 1] if 1 <= column <= len(self.written) else []
            problem = f"the columns are numbered from 1 to {len(self.written)}"
        else:
            alike = [n for n, text in enumerate(self.written) if compact(text) == compact(column) != ""]
            found = [n for n, text in enumerate(self.written) if text == column] or alike
            problem = f"there is no such heading; {choices(column, [*filter(None, self.written)])}"
        if len(found) > 1:
            problem = f"give its number, one of {listing([n + 1 for n in found])}"
        elif found and found[0] in self.given.values():
            problem = f"that column is {self.header[found[0]]} already"
        elif found:
            return found[0]
        raise CaseError(f"{self.header_place}: found {brief(column)} as `columns.{name}`; {problem}")

    def reference(self, column: int) -> str | int:
        """How the option `columns` can name a column: by its heading, or else by its number."""
        heading = self.written[column]
        return str(heading) if heading and self.written.count(heading) == 1 else column + 1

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
        self._numbers = [n + 1 for n in columns]
        note(self.sheet, header_row=self.header_row if any(self._found.headings) else None)
        self.leave_out(self._below, "totals or notes below the table")

    def leave_out(self, rows: list[Row], what: str) -> None:
        """Drop `rows`, with a warning that calls them `what`, and note which rows are left."""
        numbers = {row.number for row in rows}
        self.rows = [row for row in self.rows if row.number not in numbers]
        if self.rows:
            note(self.sheet, first_row=self.rows[0].number, last_row=self.rows[-1].number)
        if rows:
            self._left_out = sorted([*self._left_out, *numbers])
            note(self.sheet, left_out_rows=self._left_out)
            first = brief(" ".join(filter(None, rows[0].cells)))
            warn(f"{self.sheet}, row {listing(sorted(numbers))}: left out {what}, starting with {first}")

    def sample(self, count: int, keep: Callable[[Row], bool] | None = None) -> list[Row]:
        """The first rows that pass `keep`, which can be had before `load`."""
        return list(islice(filter(keep, self._body()), count))

    def place(self, row: Row) -> str:
        """The file, sheet and row, as a message names them."""
        return f"{self.sheet}, row {row.number}"

    def _body(self) -> Iterator[Row]:
        """What looks like totals or notes is held back, and counts as data only if more data follows."""
        header, last = self._found.headings, None
        first = max(self._found.body_after + 1, self.sheet.first_row or 0)
        held: list[Row] = []
        for row in self.sheet.rows():
            if row.number < first or (row.cells == header and not has_number(header)):
                continue
            held.append(row)
            if not (last and self._is_total_or_note(row, last, follows_one=len(held) > 1)):
                yield from map(self._fitted, held)
                held, last = [], row
        self._below = held

    def _is_total_or_note(self, row: Row, data: Row, follows_one: bool) -> bool:
        """Whether a row is unlike `data`, the last row of data above it, in the way of totals or notes."""
        column, label = next((n, cell) for n, cell in enumerate(row.cells) if cell)
        if label[0].isdigit() and not follows_one:
            return False
        if _TOTAL.fullmatch(compact(label)):
            return True
        if row.number == self.sheet.last_row or self.is_item(row):
            return False
        is_odd = "".join(data.cells[column : column + 1])[:1].isdigit() and not label[0].isdigit()
        if is_odd and (_SUMMARY.match(label) or _MARKED_NOTE.match(label)):
            return True
        words = len(re.findall(r"[^\W\d_]{2,}", label))
        fewest = 1 if follows_one else 5 if not is_odd else 2 if row.number > data.number + 1 else 3
        return not has_number(row.cells) and (words >= fewest or bool(_MARKED_NOTE.match(label)))

    def _fitted(self, row: Row) -> Row:
        """The row at the header's length. In CSV, a cell too many may be half of a number."""
        header = self._found.headings
        if self.sheet.delimiter and not (header[-1] and len(row.cells) <= len(header)):
            named = [column for column, heading in enumerate(header, 1) if heading and not self.given]
            if any(row.cells[(width := max(named, default=len(header))) :]):
                hint = "decimal commas need quotes, or semicolons between cells"
                raise CaseError(
                    f"{self.place(row)}: the row has more cells than the header's {width}; "
                    + (hint if self.sheet.delimiter == "," else "give each column a heading")
                )
        return Row(row.cells + [""] * (len(header) - len(row.cells)), row.number)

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
        if self.sheet.delimiter:
            note(self.sheet, delimiter=self.sheet.delimiter.replace("\t", "tab"), decimal=self._mark)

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
        return self.written[column] or f"column {self._numbers[column]}"

    def error(self, row: Row, column: int, wanted: str) -> CaseError:
        """The error for a cell that is not what is `wanted`."""
        if row.cells[column] == UNSAVED_FORMULA:
            return CaseError(
                f"{self.place(row)}: the formula under {self.label(column)} has no saved value; "
                "open the workbook in a spreadsheet program, and save it"
            )
        found = brief(str(row.cells[column]) or None)
        message = f"{self.place(row)}: found {found} under {self.label(column)}; it must be {wanted}"
        if len(self.rows) > 1 and row == self.rows[0] and self.rows[1].cells[0] and not row.cells[0]:
            message += f"; if the data starts below, give `first_row: {self.rows[1].number}`"
        for above, below in pairwise(self.rows[: bisect(self.rows, row.number, key=lambda r: r.number)][-2:]):
            starts_otherwise = above.cells[0][:1].isdigit() and not below.cells[0][:1].isdigit()
            if starts_otherwise or below.number > above.number + 1:
                message += f"; if the data ends above, give `last_row: {above.number}`"
        return CaseError(message)


def find_header(sheet: Sheet, is_known: Callable[[str], bool]) -> Header:
    """The row near the top with most known headings, or else the last above the numbers.

    A row of units or a second row of headings may complete it.
    """
    named = {compact(column) for column in sheet.columns.values() if isinstance(column, str)}
    is_numbered = any(isinstance(column, int) for column in sheet.columns.values())

    def is_heading(word: str) -> bool:
        return word in named or is_known(word)

    def score(cells: list[str]) -> int:
        is_data = is_numbered and has_number(cells)  # in which `open` would pass for a heading
        return 0 if is_data else sum(is_heading(compact(cell)) for cell in cells if cell)

    rows = list(islice(sheet.rows(seeks_header=True), HEADER_WITHIN_ROWS + 1))
    scores = [score(row.cells) for row in rows[:HEADER_WITHIN_ROWS]]
    if sheet.header_row is None and any(scores):
        top = max(range(len(scores)), key=lambda n: (scores[n], not rows[n].cells[0].startswith("#")))
    else:
        top = next((n for n, row in enumerate(rows) if has_number(row.cells)), 1) - 1
        top -= top > 0 and any(_UNIT.fullmatch(compact(cell)) for cell in rows[top].cells)
        top = top if sheet.header_row is None else 0 if rows and rows[0].number == sheet.header_row else -1
        if top < 0 or not rows:  # no headings
            number = sheet.header_row or 0
            width = max((len(row.cells) for row in islice(sheet.rows(), HEADER_WITHIN_ROWS)), default=1)
            return Header([""] * width, number, number)
    own = rows[top]
    for below in rows[top + 1 : top + 2]:
        if with_units := _with_units(own.cells, below.cells, is_known, named):
            return Header(with_units, own.number, below.number)
    for upper, lower in ((n, n + 1) for n in (top, top - 1) if 0 <= n < len(rows) - 1):
        if not has_number(rows[upper].cells + rows[lower].cells):
            joined = _joined(rows[upper].cells, rows[lower].cells, is_heading)
            if score(joined) > scores[top] and sum(map(bool, rows[upper].cells)) > 1:
                return Header(joined, own.number, rows[lower].number)
    return Header(own.cells, own.number, own.number)


def _with_units(
    header: list[str], cells: list[str], is_known: Callable[[str], bool], named: set[str]
) -> list[str] | None:
    """The header completed by the row below it, if that row holds nothing but units."""
    has_units = not has_number(cells) and any(_UNIT.fullmatch(compact(cell)) for cell in cells)
    completed = []
    for heading, cell in zip_longest(header, cells, fillvalue=""):
        name, unit = compact(heading), compact(cell)
        if not unit or (len(name) > len(unit) and name.endswith(unit) and unit.isalpha()):
            completed.append(heading)
        elif unit.isalpha() and is_known(name + unit) and name not in named:
            completed.append(f"{heading} {cell}")
        elif has_units and (name in named or not is_known(name)):
            completed.append(heading)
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
