"""Excel workbooks: each sheet gives the text that its cells would have in CSV. Calamine reads the values."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import product, tee
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from mess_env.case import limits
from mess_env.case.errors import CaseError, brief
from mess_env.readers.tables.sheet import Row, Sheet, StoredNumber, looks_numeric
from mess_env.readers.text import normalised, read_bytes, refuse_binary

UNSAVED_FORMULA = "=formula without a saved value"
_MOST_COMPRESSION = 100  # real sheets unpack to about ten times their size
_FILLED_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^<>/]*>')
_ERROR_OR_UNSAVED = re.compile(rb'"e"|f(?:(?<=[/:]f)|(?<=[<:]f) [^<>]*/)>(?!<(?:\w+:)?v>[^<])')
_IN_USE: WeakValueDictionary[tuple[Path, bytes], "_Workbook"] = WeakValueDictionary()  # so as to load once


def workbook_sheets(path: Path, with_hidden: bool) -> list[Sheet]:
    """The sheets, each read when its rows are first asked for. Formulas give the values saved with them."""
    content = read_bytes(path)
    if not content.startswith(b"PK"):
        refuse_binary(content, path)
        raise CaseError(f"{path}: the file is not an Excel workbook; if it is text, name it .csv")
    with _reading(path):
        book = _IN_USE[path, content] = _IN_USE.get((path, content)) or _Workbook(content, path)
    return [
        Sheet(path, partial(book.rows, sheet.name), sheet.name, serial_offset=1462 * book.counts_from_1904)
        for sheet in book.calamine.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and (with_hidden or sheet.visible == SheetVisibleEnum.Visible)
    ]


@contextmanager
def _reading(place: object) -> Iterator[None]:
    """A damaged file can raise anything, even a panic in calamine, which is no `Exception`."""
    try:
        yield
    except (CaseError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        cause = brief(str(error))
        raise CaseError(f"{place}: cannot be read as a workbook ({cause}); save it again as .xlsx") from None


class _Workbook:
    def __init__(self, content: bytes, path: Path) -> None:
        self._path = path
        self._parts = _unpack(content, path)
        self._rows: dict[str, Iterator[Row]] = {}
        self.calamine = CalamineWorkbook.from_filelike(io.BytesIO(content))
        settings = self._find("workbook.xml", "workbookPr")
        self.counts_from_1904 = any(setting.get("date1904") in ("1", "true") for setting in settings)
        self._day_zero = datetime(1904, 1, 1) if self.counts_from_1904 else datetime(1899, 12, 31)

    def _find(self, part: str, *tags: str) -> list[dict[str, str]]:
        """The attributes of some elements, without the namespaces, in which the strict format differs."""
        found = ElementTree.fromstring(self._parts.get(part, "<none/>")).iterfind("/{*}".join((".", *tags)))
        return [{key.rpartition("}")[2]: value for key, value in element.items()} for element in found]

    def rows(self, title: str) -> Iterator[Row]:
        """The sheet's rows from the top. Each is turned into text once, when it is first reached."""
        if title not in self._rows:
            with _reading(f"{self._path}, sheet {title}"):
                values = self._load(title)
            texts = ([value if value == "" else self._text(value) for value in row] for row in values)
            self._rows[title] = (Row(cells, number) for number, cells in enumerate(texts, 1) if any(cells))
        self._rows[title], rows = tee(self._rows[title])
        return rows

    def _load(self, title: str) -> list[list[Any]]:
        links = {link["Id"]: link["Target"] for link in self._find("workbook.xml.rels", "Relationship")}
        link = next(s["id"] for s in self._find("workbook.xml", "sheets", "sheet") if s["name"] == title)
        xml = self._parts[links[link].rpartition("/")[2]]
        filled = _FILLED_CELL.findall(xml)
        height = max((int(number) for _, number in filled), default=0)
        width = max((_column(letters.decode()) for letters in {letters for letters, _ in filled}), default=0)
        if height * width > limits.VALUES:  # calamine would fill the whole rectangle
            raise CaseError(
                f"{self._path}, sheet {title}: {height:,} rows by {width:,} columns are more than the limit "
                f"of {limits.VALUES:,} cells; delete any stray cells, or save the table as CSV"
            )
        sheet = self.calamine.get_sheet_by_name(title)
        values: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        values += [[] for _ in range(height - len(values))]
        for row in values:
            row += [""] * (width - len(row))
        for number, column, text in self._lost_cells(xml):
            values[number - 1][column - 1] = text
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
            _fill_merged(values[top : bottom + 1], left, right)
        return values

    def _lost_cells(self, xml: bytes) -> Iterator[tuple[int, int, str]]:
        """Calamine gives errors and unsaved formulas as empty, so as defaults, and drops percent signs."""
        codes = {f["numFmtId"]: f["formatCode"] for f in self._find("styles.xml", "numFmts", "numFmt")}
        percents = {"9", "10"} | {n for n, code in codes.items() if "%" in re.sub(r'".*?"|\\.', "", code)}
        formats = [style.get("numFmtId") for style in self._find("styles.xml", "cellXfs", "xf")]
        styles = {str(n) for n, number_format in enumerate(formats) if number_format in percents}
        if not (_ERROR_OR_UNSAVED.search(xml) or any(f' s="{style}"'.encode() in xml for style in styles)):
            return
        number = 0
        for _, row in ElementTree.iterparse(io.BytesIO(xml)):
            if not row.tag.endswith("}row"):
                continue
            number, column = int(row.get("r", number + 1)), 0
            for cell in row:
                column = _column(cell.get("r", "")) or column + 1
                kind, value = cell.get("t", "n"), cell.findtext("{*}v")
                if kind == "e" and value:
                    yield number, column, value
                elif kind == "n" and value and cell.get("s") in styles:
                    yield number, column, StoredNumber(f"{float(value) * 100:.15g}%")
                elif kind != "str" and not value and cell.find("{*}f") is not None:
                    yield number, column, UNSAVED_FORMULA
            row.clear()

    def _text(self, value: Any) -> str:
        match value:
            case float():
                return StoredNumber(repr(value).removesuffix(".0"))
            case int():
                return str(value).lower()  # a truth value is one too
            case date():
                moment = value if isinstance(value, datetime) else datetime.combine(value, time())
                if (since := moment - self._day_zero).days <= 365:  # a time of 24:00 or later
                    return _clock(since)
                return (moment + timedelta(seconds=0.5)).isoformat(" ", "seconds")
            case time():
                return _clock(datetime.combine(datetime.min, value) - datetime.min)
            case timedelta():
                return _clock(value)
            case StoredNumber():
                return value
        return normalised(value).replace("\u200b", "").replace("\ufeff", "").replace("\n", " ").strip()


def _unpack(content: bytes, path: Path) -> dict[str, bytes]:
    """The workbook's XML by file name. Refuses what would take long or much memory to unpack."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    size = sum(member.file_size for member in archive.infolist())
    if size > min(limits.FILE_BYTES, max(2**22, _MOST_COMPRESSION * len(content))):
        raise CaseError(
            f"{path}: the workbook unpacks to {size:,} bytes, and the limit is {limits.FILE_BYTES:,} or "
            f"{_MOST_COMPRESSION} times its size; save the sheet as CSV"
        )
    if "content.xml" in archive.namelist():
        raise CaseError(f"{path}: the file is an OpenDocument spreadsheet; save it as .xlsx or as CSV")
    parts = {}
    for member in archive.infolist():
        with archive.open(member) as stream:
            xml = stream.read(member.file_size + 1)  # no more, so that a false size fails its checksum early
        name = member.filename
        if name.endswith((".xml", ".rels")) and not re.search("(chart|dialog)sheets/", name):
            if b"<!DOCTYPE" in xml:
                raise CaseError(f"{path}: {name} declares XML entities, which no workbook needs")
            parts[name.rpartition("/")[2]] = xml
    return parts


def _column(reference: str) -> int:
    """The number of the column in a reference such as `AB7`, from 1."""
    letters = reversed(reference.rstrip("0123456789"))
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(letters))


def _fill_merged(rows: list[list[Any]], left: int, right: int) -> None:
    """Among data, a merged cell counts in each of its rows, and a merged number in each column too."""
    top = [value for value in rows[0] if value != ""] if rows and left < len(rows[0]) else []
    if len(top) > 1 and any(looks_numeric(text) or text[0].isdigit() for text in map(str, top)):
        value = rows[0][left]
        columns = range(len(rows[0]))[left : right + 1] if looks_numeric(str(value)) else [left]
        for row, column in product(rows, columns):
            row[column] = value if any(other != "" for other in row) else ""


def _clock(since_midnight: timedelta) -> str:
    minutes, seconds = divmod(round(since_midnight.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
