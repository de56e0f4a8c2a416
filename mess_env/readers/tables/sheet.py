"""Rows of text, as CSV files and workbooks both give them, and the ways of writing a number in a cell."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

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
    """A cell that a workbook holds as a number, so that its decimal mark is a point and never in doubt."""


class Row(NamedTuple):
    """A row's cells, trimmed, and its number in the file, from 1."""

    cells: list[str]
    number: int


class Sheet(NamedTuple):
    """A CSV file or one sheet of a workbook. Each call of `rows` reads it from the top, as far as asked."""

    path: Path
    rows: Callable[[], Iterator[Row]]
    title: str = ""  # of a workbook's sheet
    delimiter: str = ""  # of a CSV file
    header_row: int | None = None  # the options of these names
    columns: Mapping[str, str | int | None] = {}

    def __str__(self) -> str:
        return f"{self.path}, sheet {self.title}" if self.title else str(self.path)


def has_content(cells: list[str]) -> bool:
    """Whether a row is neither empty nor a comment."""
    return any(cells) and not _COMMENT.match(cells[0])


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
