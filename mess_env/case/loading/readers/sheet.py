"""CSV as spreadsheets save it: any delimiter, either decimal mark, and clutter around the table."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

from mess_env.case import limits
from mess_env.case.errors import CaseError, brief, warn
from mess_env.case.fields import compact
from mess_env.case.loading.readers.source import Source

_HEADER_WITHIN_ROWS = 30
DASHES = {"", "-", "\u2013", "\u2014"}  # how an empty cell is written
_TRUTH = dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "wahr", "vrai", "closed"), True) | dict.fromkeys(
    ("false", "no", "n", "f", "0", "0.0", "falsch", "faux", "open"), False
)
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*+|[1-9]\d{{0,2}}([{group}]\d{{3}})++)([{mark}]\d*+)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


class Row(NamedTuple):
    cells: list[str]
    number: int


def looks_numeric(cell: str) -> bool:
    return any(pattern.fullmatch(_bare(cell)) for pattern in _NUMBER.values())


def _bare(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell)  # full-width digits, and every kind of space
    return _SPACED_THOUSANDS.sub("", cell).replace("\u2212", "-").removeprefix("'").removesuffix("%").strip()


class Sheet:
    """The header and the rows of a table. The header is the row near the top with most known headings."""

    def __init__(self, source: Source, is_known: Callable[[str], bool], path: Path | None = None) -> None:
        self.path = path or source.path
        self._mark: str | None = source.option("decimal")
        text = source.text(self.path)
        declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
        text = "\n" + text[declared.end() :] if declared else text
        self._delimiter = declared[1] if declared and declared[1] in ",;\t|" else _delimiter(text)
        rows = list(self._split(text))
        top = _header_position(rows[:_HEADER_WITHIN_ROWS], is_known)
        if top is None:
            raise CaseError(f"{self.path}: found no header; the table needs a row that names its columns")
        self.header, self.header_place = rows[top].cells, self.place(rows[top])
        body = rows[top + 1 :]
        if body and (with_units := _with_units(self.header, body[0].cells, is_known)):
            self.header, body = with_units, body[1:]
        self.rows = list(self._body(body))

    def place(self, row: Row) -> str:
        return f"{self.path}, row {row.number}"

    def _split(self, text: str) -> Iterator[Row]:
        reader = csv.reader(io.StringIO(text), delimiter=self._delimiter, skipinitialspace=True)
        cell_count = last_line = 0
        try:
            for number, cells in enumerate(reader, 1):
                cell_count += len(cells) + 1
                if cell_count > limits.VALUES:
                    raise CaseError(
                        f"{self.path}: the table has more than the limit of {limits.VALUES:,} cells"
                    )
                if reader.line_num > last_line + 1 and sum(cell.count(self._delimiter) for cell in cells) > 1:
                    raise CaseError(
                        f"{self.path}, row {number}: a quote is opened, and not closed in this row"
                    )
                last_line = reader.line_num
                cells = [cell.replace("\u200b", "").replace("\ufeff", "").strip() for cell in cells]
                if any(cells) and not re.match(r"#(\s|#|$)|```", cells[0]):
                    yield Row(cells, number)
        except csv.Error as error:
            raise CaseError(f"{self.path}, row {last_line + 1}: not CSV: {error}") from None

    def _body(self, rows: list[Row]) -> Iterator[Row]:
        width = max(column for column, heading in enumerate(self.header, 1) if heading)
        for row in rows:
            if row.cells == self.header:
                continue
            if row is rows[-1] and compact(next(filter(None, row.cells))) in (
                "total",
                "totals",
                "grandtotal",
                "sum",
            ):
                warn(f"{self.place(row)}: left out the row of totals")
            elif any(row.cells[width:]):
                hint = (
                    "; decimal commas need quotes, or semicolons between cells"
                    if self._delimiter == ","
                    else ""
                )
                raise CaseError(f"{self.place(row)}: the row has more cells than the header's {width}{hint}")
            else:
                yield Row(row.cells + [""] * (len(self.header) - len(row.cells)), row.number)

    def settle_decimal_mark(self, columns: Iterable[int]) -> None:
        """Learn the mark from the numbers that can be read in only one way. `1,234` is not one of them."""
        if self._mark:
            return
        votes: Counter[str] = Counter()
        unsure: dict[str, tuple[Row, str]] = {}
        for column in columns:
            for row in self.rows:
                cell = _bare(row.cells[column])
                marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
                if len(marks) == 1:
                    votes[marks[0]] += 1
                elif marks and (separator := re.search("[.,]", cell)):
                    unsure.setdefault(separator[0], (row, cell))
        usual, other = (",", ".") if self._delimiter == ";" else (".", ",")
        if not votes and other in unsure:
            row, cell = unsure[other]
            raise CaseError(
                f"{self.place(row)}: {cell} may hold a decimal mark or a thousands separator; "
                'give `decimal: "."` or `decimal: ","` beside `file`'
            )
        self._mark = votes.most_common(1)[0][0] if votes else usual

    def number(self, row: Row, column: int) -> float:
        cell, mark = _bare(row.cells[column]), self._mark or "."
        if cell.lower() in ("inf", ".inf", "infinity"):
            return float("inf")
        if not _NUMBER[mark].fullmatch(cell):
            raise self.error(row, column, f"a number such as 2{mark}5")
        digits = cell.replace("." if mark == "," else ",", "").replace(",", ".")
        is_percent = row.cells[column].endswith("%")
        return float(f"{float(digits) / 100:.15g}") if is_percent else float(digits)

    def truth(self, row: Row, column: int) -> bool:
        if (word := row.cells[column].lower().replace(",", ".")) not in _TRUTH:
            raise self.error(row, column, "true or false")
        return _TRUTH[word]

    def error(self, row: Row, column: int, wanted: str) -> CaseError:
        found = brief(row.cells[column] or None)
        return CaseError(f"{self.place(row)}: found {found} under {self.header[column]}; it must be {wanted}")


def _delimiter(text: str) -> str:
    """The first that splits most lines. The comma comes last, since it may be a decimal mark."""
    lines = list(islice((re.sub(r'"[^"]*"', "", line) for line in io.StringIO(text) if line.strip()), 200))
    for delimiter in "\t;|":
        split = sum(delimiter in line for line in lines)
        if split > len(lines) / 2 or (split and split >= sum("," in line for line in lines)):
            return delimiter
    is_one_column = (
        len(lines) > 1 and "," not in lines[0] and all(looks_numeric(line.strip()) for line in lines[1:])
    )
    return ";" if is_one_column and any("," in line for line in lines) else ","


def _with_units(header: list[str], cells: list[str], is_known: Callable[[str], bool]) -> list[str] | None:
    """The header completed by the row below it, if that row holds nothing but units."""
    completed = []
    for heading, cell in zip_longest(header, cells, fillvalue=""):
        name, unit = compact(heading), compact(cell)
        if (
            not unit
            or (unit == "pu" and not is_known(name))
            or (len(name) > len(unit) and name.endswith(unit) and unit.isalpha())
        ):
            completed.append(heading)
        elif unit.isalpha() and is_known(name + unit):
            completed.append(f"{heading} {cell}")
        else:
            return None
    return completed


def _header_position(rows: list[Row], is_known: Callable[[str], bool]) -> int | None:
    scores = [sum(is_known(compact(cell)) for cell in row.cells if cell) for row in rows]
    if any(scores):
        return scores.index(max(scores))
    first_numeric = next(
        (n for n, row in enumerate(rows) if looks_numeric([*filter(None, row.cells)][-1])), 0
    )
    return first_numeric - 1 if first_numeric else None
