"""Rows of text, as CSV files and workbooks both give them, and the ways of writing a number in a cell."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

HEADER_WITHIN_ROWS = 30
DASHES = {"", "-", "\u2013", "\u2014"}  # how an empty cell is written
UNKNOWN = {"na", "n/a", "#n/a", "nan", "null", "none"}  # and a value that is not known
NUMBER_BY_MARK = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*+|[1-9]\d{{0,2}}([{group}]\d{{3}})++)([{mark}]\d*+)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[0-9.,]*")
_COMMENT = re.compile(r"#(\s|#|$)|```")


class StoredNumber(str):
    """A cell that a workbook holds as a number, so that its decimal mark is a point and never ambiguous."""


class Row(NamedTuple):
    """A row's cells, trimmed, and its number in the file, from 1."""

    cells: list[str]
    number: int


class Sheet(NamedTuple):
    """A CSV file or one sheet of a workbook. Each call of `filled_rows` reads it from the top, lazily."""

    path: Path
    filled_rows: Callable[[], Iterator[Row]]
    title: str = ""  # of a workbook's sheet
    delimiter: str = ""  # of a CSV file
    serial_offset: int = 0  # days to add to a date's serial number, in a workbook that counts from 1904
    header_row: int | None = None  # the options of these four names
    first_row: int | None = None
    last_row: int | None = None
    columns: Mapping[str, str | int | None] = {}

    def __str__(self) -> str:
        return f"{self.path}, sheet {self.title}" if self.title else str(self.path)

    def rows(self, seeks_header: bool = False) -> Iterator[Row]:
        """The rows from `header_row` to `last_row`, without comments.

        Text near the top that is wider than all above it may be a header, even if it starts with `#`.
        In CSV that holds only for a lone `#`, or if the caller `seeks_header` and can tell by its words.
        """
        widest, first = 1, self.header_row or 0
        for count, row in enumerate(self.filled_rows()):
            if self.last_row and row.number > self.last_row:
                return
            width = sum(map(bool, row.cells)) if count < HEADER_WITHIN_ROWS else 0
            may_head = width > widest and (seeks_header or self.title or row.cells[0] == "#")
            is_comment = _COMMENT.match(row.cells[0]) and not (may_head and not has_number(row.cells))
            if row.number == first or (row.number > first and not is_comment):
                widest = widest if row.cells[0].startswith("#") else max(widest, width)
                yield row


def has_number(cells: list[str]) -> bool:
    """Whether any of the cells is a number."""
    return any(map(looks_numeric, filter(None, cells)))


def looks_numeric(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    digits = bare(cell)
    return any(pattern.fullmatch(digits) for pattern in NUMBER_BY_MARK.values())


def bare(cell: str) -> str:
    """A number without its spaces, its percent sign and its typography."""
    if _PLAIN.fullmatch(cell):
        return cell
    cell = unicodedata.normalize("NFKC", cell)  # full-width digits, and every kind of space
    return _SPACED_THOUSANDS.sub("", cell).replace("\u2212", "-").removeprefix("'").removesuffix("%").strip()
