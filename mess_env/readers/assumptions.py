"""What the readers took from each file and assumed about it, for `mess-restore check` to show."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Reading = dict[str, Any]  # `file`, the case's `key` that names it, and the facts noted

_READINGS: ContextVar[list[Reading] | None] = ContextVar("readings", default=None)


@contextmanager
def collecting() -> Iterator[list[Reading]]:
    """A list that gains an entry for each file, or sheet of a workbook, that is read meanwhile."""
    readings: list[Reading] = []
    token = _READINGS.set(readings)
    try:
        yield readings
    finally:
        _READINGS.reset(token)


def begin(file: object, key: str) -> None:
    """Start the entry of a file that a case names under `key`."""
    if (readings := _READINGS.get()) is not None:
        readings.append({"file": str(file), "key": key})


def note(file: object, **facts: Any) -> None:
    """Record facts, as JSON values, about a file or sheet. A later value replaces one of the same name."""
    if not (readings := _READINGS.get()):
        return
    last = readings[-1]
    if last["file"] != str(file) and last.keys() != {"file", "key"}:
        readings.append(last := {"file": "", "key": last["key"]})
    last.update(facts, file=str(file))
