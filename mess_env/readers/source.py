"""A file to read, with the options that its user gave."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationError

from mess_env.case import limits
from mess_env.case.errors import CaseError, nearest
from mess_env.case.fields import Fields
from mess_env.case.schema import Name, Part, Positive
from mess_env.case.validation.findings import explain
from mess_env.readers.table_options import TableOptions
from mess_env.readers.text import read_text

KM_PER_UNIT = {"km": 1.0, "m": 0.001, "mi": 1.609344, "ft": 0.0003048}
UNIT_SPELLINGS = {
    "km": ("km", "kilometers", "kilometres"),
    "m": ("m", "meter", "metre", "meters", "metres"),
    "mi": ("mi", "mile", "miles"),
    "ft": ("ft", "feet"),
}


class NetworkOptions(Part):
    """Keys that may stand beside the `file` of a feeder, a road map or solar panels."""

    length_unit: Literal["km", "m", "mi", "ft"] | None = Field(
        default=None, description="Roads: the unit of the lengths, if the file does not say"
    )
    length_scale: Positive = Field(default=1.0, description="Roads: multiplies every length")
    length_attribute: Name | None = Field(
        default=None, description="Graphs: the edge attribute to read; else `length_km` or `length`"
    )
    bus_names: Literal["index", "name"] = Field(
        default="index", description="pandapower: what identifies a bus"
    )
    only_switches: bool = Field(
        default=False, description="pandapower, OpenDSS: only ties and branches with a switch can switch"
    )
    at_buses: tuple[Name, ...] = Field(
        default=(), description="Solar from pandapower: the indices of the buses to take it from; else all"
    )


class Options(TableOptions, NetworkOptions):
    """Keys that may stand beside `file`."""


class Source:
    """Takes its options out of `keys`. What is left there changes what the reader returns."""

    def __init__(self, keys: Fields, folder: Path, place: str, item: str) -> None:
        self.keys = keys
        self.folder = folder
        self.item = item
        self.content = keys.pop("file")
        self.is_implied = False  # see `implied_table`
        self._place = place
        self._used = {"encoding"}
        given = {name: keys.pop(name) for name in Options.model_fields if name in keys}
        if dotted := [key for key in keys if str(key).startswith("columns.")]:
            given["columns"] = {key.removeprefix("columns."): keys.pop(key) for key in dotted}
        for key in keys:
            if isinstance(key, str) and (meant := nearest(key, Options.model_fields, cutoff=0.85)):
                raise CaseError(f"{place}.{key}: unknown key; did you mean {meant}?")
        try:
            self._options = Options.model_validate(given)
        except ValidationError as error:
            raise CaseError(*(f"{place}.{at[0]}: {text}" for at, text in explain(Options, error))) from None
        self.is_file = isinstance(self.content, str | os.PathLike)
        self.path = folder / os.path.expanduser(self.content) if self.is_file else folder
        self.is_folder = self.is_file and os.path.isdir(self.path)

    def __str__(self) -> str:
        return str(self.path) if self.is_file else self._place

    def named_table(self, key: str) -> "Source | None":
        """The file that a key beside `file`, such as `buses`, names. Only further changes stay under it."""
        given = self.keys.get(key)
        if isinstance(given, str | os.PathLike):
            return self.implied_table(key, self.folder / self.keys.pop(key))
        if not (isinstance(given, Mapping) and "file" in given):
            return None
        if (other := self._table(key, self.keys.pop(key))).keys:
            self.keys[key] = other.keys
        return other

    def implied_table(self, key: str, path: Path, sheet: str = "") -> "Source":
        """A second table that has no options in the case, though it could have them under `key`."""
        file = path.relative_to(self.folder) if path.is_relative_to(self.folder) else path
        other = self._table(key, {"file": file, **({"sheet": sheet} if sheet else {})})
        other.is_implied = True
        return other

    def _table(self, key: str, given: Mapping[str, Any]) -> "Source":
        keys = Fields(given)
        keys.update({name: self.option(name) for name in ("encoding", "decimal") if name not in keys})
        return Source(keys, self.folder, f"{self._place}.{key}", key)

    def option(self, name: str) -> Any:
        """An option's value, or its default."""
        self._used.add(name)
        return getattr(self._options, name)

    def text(self, path: Path | None = None) -> str:
        """The text of the file, or of another at `path` in the same encoding."""
        return read_text(path or self.path, self._options.encoding)

    def text_of_few_lines(self, path: Path | None = None) -> str:
        """The text, for a reader that keeps something for each line."""
        text = self.text(path)
        if (count := text.count("\n")) > limits.LINES:
            raise CaseError(f"{path or self.path}: {limits.too_many(count, 'lines', limits.LINES)}")
        return text

    def is_given(self, name: str) -> bool:
        """Whether the user set an option. Unlike `option`, this does not count as using it."""
        return name in self._options.model_fields_set

    def refuse_unused_options(self) -> None:
        """Raise if the user set an option that no reader asked for."""
        if unused := self._options.model_fields_set - self._used:
            name = min(unused)
            use = Options.model_fields[name].description
            raise CaseError(f"{self._place}.{name}: does not apply to {self} ({use}); remove it")


def tidy(number: float) -> float:
    """Without the noise of unit conversions, so that one network gives the same figures from any format."""
    return float(f"{number:.13g}")


def finite(value: Any) -> float | None:
    """The number that a value or a text stands for, if there is one and it is finite."""
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (OverflowError, TypeError, ValueError):
        return None
