"""CSV as programs and spreadsheets save it, with any of the usual delimiters."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

from mess_env.case import limits
from mess_env.case.errors import CaseError
from mess_env.readers.tables.sheet import Row, Sheet, looks_numeric

_LONGEST_LINE = 2**20  # characters


def csv_sheet(text: str, path: Path) -> Sheet:
    """The sheet in `text`, which is the content of `path`."""
    text = text.replace("\u200b", "").replace("\ufeff", "")
    if (lines := text.count("\n")) > limits.VALUES:
        raise CaseError(f"{path}: {limits.too_many(lines, 'rows', limits.VALUES)}")
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    text = "\n" + text[declared.end() :] if declared else text
    delimiter = declared[1] if declared and declared[1] in ",;\t|" else _delimiter(text, path)
    return Sheet(path, partial(_rows, text, delimiter, path), delimiter=delimiter)


def _lines(text: str, path: Path) -> Iterator[str]:
    """One by one, since `StringIO` would copy the text at four bytes to a character."""
    for number, line in enumerate(re.finditer(r".*\n|.+", text), 1):
        if line.end() - line.start() > _LONGEST_LINE:
            raise CaseError(f"{path}, row {number}: the row has more than {_LONGEST_LINE:,} characters")
        yield line[0]


def _rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(_lines(text, path), delimiter=delimiter, skipinitialspace=True)
    last_line = 0
    try:
        for number, cells in enumerate(reader, 1):
            if reader.line_num > last_line + 1 and sum(cell.count(delimiter) for cell in cells) > 1:
                raise CaseError(f"{path}, row {number}: a quote is opened, and not closed in this row")
            last_line = reader.line_num
            if any(trimmed := list(map(str.strip, cells))):
                yield Row(trimmed, number)
    except csv.Error as error:
        raise CaseError(f"{path}, row {last_line + 1}: not CSV: {error}") from None


def _delimiter(text: str, path: Path) -> str:
    """The first that splits most lines. The comma comes last, since it may be a decimal mark."""
    filled = filter(str.strip, _lines(text, path))
    lines = [re.sub(r'"[^"]*"', "", line) for line in islice(filled, 200)]
    for delimiter in "\t;|":
        split = sum(delimiter in line for line in lines)
        if split > len(lines) / 2 or (split and split >= sum("," in line for line in lines)):
            return delimiter
    is_numbers = (len(line.split()) > 4 and re.fullmatch(r"[-+.\deE\s]*", line) for line in lines[1:])
    if len(lines) > 1 and all(is_numbers):
        return " "  # a matrix, as MATLAB and NumPy write it
    if len(lines) < 2 or not all(looks_numeric(line.strip()) for line in lines[1:]):
        return ","
    is_one_column = "," not in lines[0] or (looks_numeric(lines[0].strip()) and not _are_numbered(lines))
    return ";" if is_one_column and any("," in line for line in lines) else ","


def _are_numbered(lines: list[str]) -> bool:
    """Whether what stands before the comma keeps rising, as hours do and the whole parts of loads do not."""
    firsts = [line.partition(",")[0].strip() for line in lines[:20]]
    return all(map(str.isdecimal, firsts)) and all(float(a) < float(b) for a, b in pairwise(firsts))
