"""Excel workbooks: each sheet is a sheet of the text that its cells would have in CSV."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice, repeat
from pathlib import Path
from typing import Any

from mess_env.case import limits
from mess_env.case.errors import CaseError, brief
from mess_env.readers.tables.sheet import Row, Sheet, StoredNumber, has_content
from mess_env.readers.text import normalised, read_bytes, refuse_binary

UNSAVED_FORMULA = "=formula without a saved value"
_MOST_ROWS = 2**20  # Excel's own limit
_MOST_SHEETS = 200
_MOST_TAGS_AT_ONCE = 1_000_000  # in shared strings, styles and the like, which cannot be read row by row
_MOST_COMPRESSION = 100  # real sheets unpack to about ten times their size
_ROWS_AT_ONCE = 64
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


def workbook_sheets(path: Path, with_hidden: bool) -> list[Sheet]:
    """A sheet for each sheet. A formula gives the value that was saved with it; nothing is computed."""
    import openpyxl  # late: it is slow to import

    content = read_bytes(path)
    if not content.startswith(b"PK"):
        refuse_binary(content, path)
        raise CaseError(f"{path}: the file is not an Excel workbook; if it is text, name it .csv")
    with _reading(path):
        has_formulas = _check_archive(content, path)
        load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        values = load(io.BytesIO(content), data_only=True)
        formulas = load(io.BytesIO(content)) if has_formulas else None
        return [
            Sheet(path, partial(_rows, sheet, formulas and formulas[sheet.title], path), sheet.title)
            for sheet in values.worksheets
            if with_hidden or sheet.sheet_state == "visible"
        ]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """openpyxl warns of styles that it drops, and a damaged file can make it raise anything."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except CaseError:
        raise
    except Exception as error:
        raise CaseError(
            f"{path}: cannot be read as a workbook ({brief(str(error))}); save it again as .xlsx"
        ) from None


def _check_archive(content: bytes, path: Path) -> bool:
    """Refuse what would take long or much memory to unpack. Returns whether any cell has a formula."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    size = sum(member.file_size for member in archive.infolist())
    if size > min(limits.FILE_BYTES, max(2**22, _MOST_COMPRESSION * len(content))):
        raise CaseError(
            f"{path}: the workbook unpacks to {size:,} bytes, and the limit is {limits.FILE_BYTES:,} or "
            f"{_MOST_COMPRESSION} times its size; save the sheet as CSV"
        )
    if "content.xml" in archive.namelist():
        raise CaseError(f"{path}: the file is an OpenDocument spreadsheet; save it as .xlsx or as CSV")
    has_formulas, tags, sheets = False, 0, 0
    for member in archive.infolist():
        with archive.open(member) as stream:
            xml = stream.read(member.file_size + 1)  # no more, so that a false size fails its checksum early
        if not member.filename.endswith((".xml", ".rels")):
            continue
        if b"<!DOCTYPE" in xml:
            raise CaseError(f"{path}: {member.filename} declares XML entities, which no workbook needs")
        if "worksheets/" in member.filename and member.filename.endswith(".xml"):
            has_formulas = has_formulas or bool(_FORMULA.search(xml))
        else:
            tags += xml.count(b"<")
            sheets += len(re.findall(rb"<(?:\w+:)?sheet ", xml))
    if sheets > _MOST_SHEETS:
        raise CaseError(f"{path}: {limits.too_many(sheets, 'sheets', _MOST_SHEETS)}")
    if tags > _MOST_TAGS_AT_ONCE:
        raise CaseError(f"{path}: the workbook holds too many texts or styles; save the sheet as CSV")
    return has_formulas


def _rows(values: Any, formulas: Any, path: Path) -> Iterator[Row]:
    for sheet in filter(None, (values, formulas)):
        sheet.reset_dimensions()  # some programs state them wrongly
    pairs = zip(values.iter_rows(), formulas.iter_rows() if formulas else repeat(()), strict=False)
    number = cell_count = 0
    while True:
        with _reading(path):  # in batches, since the filter on warnings must not outlast a `yield`
            batch = [_texts(*pair) for pair in islice(pairs, _ROWS_AT_ONCE)]
        if not batch:
            return
        for cells in batch:
            number, cell_count = number + 1, cell_count + len(cells)
            if number > _MOST_ROWS or cell_count > limits.VALUES:
                raise CaseError(
                    f"{path}, sheet {values.title}: the sheet has more than the limit of {_MOST_ROWS:,} rows "
                    f"or {limits.VALUES:,} cells; save it as CSV"
                )
            if has_content(cells):
                yield Row(cells, number)


def _texts(values: tuple[Any, ...], formulas: tuple[Any, ...]) -> list[str]:
    texts = ["" if cell.value is None else _text(cell) for cell in values]
    for position, (cell, formula) in enumerate(zip(values, formulas, strict=False)):
        if formula.data_type == "f" and cell.value is None and cell.data_type != "str":
            texts[position] = UNSAVED_FORMULA
    return texts


def _text(cell: Any) -> str:
    match value := cell.value:
        case bool():
            return str(value).lower()
        case int() | float() if "%" in re.sub(r'".*?"|\\.', "", cell.number_format):
            return StoredNumber(f"{value * 100:.15g}%")
        case int() | float():
            return StoredNumber(repr(value).removesuffix(".0"))
        case datetime() if value.year <= 1900:  # a time of 24:00 or later
            return _clock(value - datetime(1899, 12, 31))
        case datetime():
            return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
        case time():
            return _clock(datetime.combine(datetime.min, value) - datetime.min)
        case timedelta():
            return _clock(value)
    return " ".join(normalised(str(value)).replace("\u200b", "").replace("\ufeff", "").split("\n")).strip()


def _clock(since_midnight: timedelta) -> str:
    minutes, seconds = divmod(round(since_midnight.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
