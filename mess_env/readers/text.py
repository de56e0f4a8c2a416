"""The one place where a user's file becomes text, however it was saved."""

import codecs
import stat
import unicodedata
from pathlib import Path

from mess_env.case import limits
from mess_env.case.errors import CaseError, brief, nearest, warn

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PICKLE = (
    "a pickle, which is a saved Python object that can run any code when it is opened, and so is not read; "
    "if you trust it, load it, and write a network with `pandapower.to_json` or a table with `to_csv`"
)
_FORMATS_BY_SUFFIX = {
    **dict.fromkeys((".p", ".pkl", ".pickle"), _PICKLE),
    ".ods": "an OpenDocument spreadsheet; save it as .xlsx or as CSV",
    ".xlsb": "a binary Excel workbook; save it as .xlsx or as CSV",
}
_BINARY_FORMATS = {
    b"PK\x03\x04": (
        "a zip archive, or a spreadsheet whose name does not end in .xlsx; "
        "save the sheet as CSV or .xlsx, or unpack the archive"
    ),
    b"\xd0\xcf\x11\xe0": "an old (.xls) or encrypted Excel workbook; save it as .xlsx or as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"MATLAB 5.0": "a binary MAT-file; write an .m file with MATPOWER's savecase",
    b"version https://git-lfs": "a Git LFS pointer; fetch the content with `git lfs pull`",
    b"PAR1\x15": "a Parquet table; write it with `DataFrame.to_csv`",
    b"\x89HDF": "an HDF5 file; write the table with `DataFrame.to_csv`",
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
}


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with `\\n` line ends and composed accents."""
    content = read_bytes(path)
    refuse_binary(content, path)
    text = decode(content, path, encoding).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise CaseError(f"{path}: the file holds binary data; save it as text in UTF-8")
    if not text.strip():
        raise CaseError(f"{path}: the file is empty")
    return normalised(text)


def refuse_binary(content: bytes, path: Path) -> None:
    """Raise if the file is of a well-known format that is not read, and say what to do."""
    signed = (what for signature, what in _BINARY_FORMATS.items() if content.startswith(signature))
    if what := _FORMATS_BY_SUFFIX.get(path.suffix.lower()) or next(signed, None):
        raise CaseError(f"{path}: the file is {what}")


def normalised(text: str) -> str:
    """With `\\n` line ends and composed accents."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def exists(path: Path) -> bool:
    """Like `Path.exists`, but false too for a name that the system cannot look up."""
    try:
        return path.exists()
    except (OSError, ValueError):
        return False


def is_folder(path: Path) -> bool:
    """Like `Path.is_dir`, but false too for a name that the system cannot look up."""
    return exists(path) and path.is_dir()


def find_in(folder: Path, *names: str) -> Path | None:
    """The first of these files that the folder holds, in any letter case."""
    present = {path.name.lower(): path for path in folder.glob("*")}
    return next((present[name.lower()] for name in names if name.lower() in present), None)


def read_bytes(path: Path) -> bytes:
    """The file's content, if it is a regular file within the limit of size."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise CaseError(f"{path}: this is a folder or a device; name a file")
        if status.st_size > limits.FILE_BYTES:
            raise CaseError(f"{path}: {limits.too_many(status.st_size, 'bytes', limits.FILE_BYTES)}")
        return path.read_bytes()
    except CaseError:
        raise
    except FileNotFoundError:
        close = nearest(path.name, (other.name for other in path.parent.glob("*")), cutoff=0.8)
        raise CaseError(f"{path}: no such file" + (f"; did you mean {close}?" if close else "")) from None
    except OSError as error:
        raise CaseError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError:
        raise CaseError(f"{brief(str(path))} is not a possible file name") from None


def decode(content: bytes, path: Path, encoding: str | None) -> str:
    """The content of the file at `path` as text, by its byte-order mark, or else in `encoding` or UTF-8."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf_16(content)
    try:
        return content.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    except (LookupError, ValueError):
        raise CaseError(f"{path}: unknown encoding {brief(known)}; try utf-8, cp1252 or cp1251") from None
    if known:
        raise CaseError(f"{path}, line {line}: the text is not valid {known}; save the file as UTF-8")
    warn(
        f"{path}, line {line}: the text is not UTF-8, and was read as Windows-1252; "
        "if names come out wrong, save it as UTF-8 or give its `encoding`"
    )
    # Byte by byte, since a file edited on two systems holds both encodings.
    stray = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
    return content.decode("utf-8", errors="surrogateescape").translate(stray)


def _unmarked_utf_16(content: bytes) -> str | None:
    """In UTF-16, every other byte of digits and Latin letters is zero."""
    head = content[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 16:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
