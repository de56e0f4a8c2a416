"""Writing files so that a crash never leaves half of one, and a spreadsheet computes nothing in them."""

import csv
import io
import os
import re
import uuid
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

# How a formula starts, also in full-width signs, or a comment. Apostrophes before it count too, so that
# adding one can be undone.
_NOT_PLAIN_TEXT = re.compile(r"'*\s*([=+\-@\uff1d\uff0b\uff0d\uff20]|#(?!\w))")


def write_atomically(path: str | os.PathLike[str], content: str | bytes, *, overwrite: bool = False) -> Path:
    """Write `content` (text as UTF-8) to `path`, whole or not at all. Missing folders are made.

    An existing file is replaced only with `overwrite`. If writing fails, the `OSError` names `path`.
    """
    target = Path(path)
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists already; choose another name, or ask to overwrite it")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from error
    finally:
        with suppress(OSError):
            draft.unlink()
    return target


def file_lock(path: Path, timeout_s: float) -> AbstractContextManager[object]:
    """A lock that the operating system lets go of when its process dies.

    Entering it raises `TimeoutError` if another process keeps it, and another `OSError` on a file system that
    has no locks, as on some clusters. A marker file would work there, but would outlive a killed job.
    """
    import filelock  # late: it is slow to import

    return filelock.FileLock(path, timeout=timeout_s, fallback_to_soft=False)


def csv_text(rows: Iterable[Mapping[str, Any]], columns: Iterable[str]) -> str:
    """`rows` as CSV under the headings `columns`, with every text escaped. All our CSV files are made so."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(escape_cell, columns := list(columns)))
    writer.writerows([escape_cell(row.get(column)) for column in columns] for row in rows)
    return stream.getvalue()


def escape_cell(value: Any) -> Any:
    """With an apostrophe before a text that a spreadsheet would compute."""
    return f"'{value}" if isinstance(value, str) and _NOT_PLAIN_TEXT.match(value) else value


def unescape_cell(value: Any) -> Any:
    """The value that `escape_cell` was given."""
    return value.removeprefix("'") if isinstance(value, str) and _NOT_PLAIN_TEXT.match(value) else value
