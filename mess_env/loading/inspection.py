"""Reading any one file, whatever it holds, and gathering all that there is to say about it."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mess_env.case.errors import CaseError, CaseWarning, LikelyMistake, listing, warn
from mess_env.case.fields import UNREAD, Fields
from mess_env.case.schema import (
    Branch,
    Bus,
    Case,
    Disaster,
    Estimate,
    Junction,
    Network,
    Outage,
    Part,
    Profile,
    Road,
    RoadMap,
)
from mess_env.case.validation.findings import validate
from mess_env.loading.cases import is_case_name, load_case, load_disaster
from mess_env.loading.merging import Merger, Place
from mess_env.readers.assumptions import Reading, begin, collecting
from mess_env.readers.documents import read_document
from mess_env.readers.formats import READERS
from mess_env.readers.pandapower.network import is_pandapower
from mess_env.readers.source import Source
from mess_env.readers.table_options import TABLE_SUFFIXES
from mess_env.readers.tables.feeders import read_bus_table
from mess_env.readers.tables.kinds import NAMES, kind_of, sheets_to_read
from mess_env.readers.text import exists, find_in, is_folder

_STAND_IN_KV = 20.0


class Profiles(Part):
    """A table of load data, read apart from any case."""

    profiles: tuple[Profile, ...]


# What each kind of table is part of, and the list that it fills. A workbook is checked as the first it holds.
_TABLES: dict[type[Part] | None, tuple[type[Part], str | None]] = {
    Branch: (Network, None),
    Road: (RoadMap, None),
    Outage: (Disaster, None),
    Estimate: (Disaster, None),
    Bus: (Network, "buses"),
    Junction: (RoadMap, "junctions"),
    Profile: (Profiles, "profiles"),
}


@dataclass(frozen=True)
class Inspection:
    """What a file holds, and the messages about it, from the gravest to the mildest."""

    content: Part | None  # None if there are errors
    errors: tuple[str, ...]
    likely_mistakes: tuple[str, ...]
    warnings: tuple[str, ...]
    readings: tuple[Reading, ...]  # how each file was read


def inspect_file(
    name: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None, case: str | None = None
) -> Inspection:
    """Read a case, feeder, road map, profile table or disaster; with a `case`, a disaster to fit it."""
    content: Part | None = None
    errors: tuple[str, ...] = ()
    with warnings.catch_warnings(record=True) as caught, collecting() as readings:
        warnings.simplefilter("always", CaseWarning)
        try:
            content = (
                load_disaster(name, load_case(case, overrides)) if case else _read(name, overrides or {})
            )
        except CaseError as error:
            errors = error.problems

    def messages(category: type[CaseWarning]) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(str(warning.message) for warning in caught if warning.category is category)
        )

    return Inspection(content, errors, messages(LikelyMistake), messages(CaseWarning), tuple(readings))


def _read(name: str | os.PathLike[str], overrides: Mapping[str, Any]) -> Part:
    path = Path(name)
    model, field = (Case, None) if is_case_name(name) else _kind(path, overrides)
    if model is Case:
        return load_case(name, overrides)
    change: Any = Fields({"file": path, **overrides}, str(path))
    start = None
    if field == "buses":
        source = Source(change, Path(), str(path), field)
        begin(path, field)
        start = read_bus_table(source)
    elif field:
        change = {field: change}
    problems: list[str] = []
    fields = Merger(Path(), problems).part(model, start, change, Place(str(path)))
    if fields is UNREAD or problems:
        raise CaseError(*problems)
    if model is Network and "base_kv" not in fields and path.suffix.lower() in (*TABLE_SUFFIXES, ""):
        warn(f"{path}: there is no base_kv, so the case file must give it; checked at {_STAND_IN_KV:g} kV")
        fields["base_kv"] = _STAND_IN_KV
    return validate(model, fields, str(path), problems)


def _kind(path: Path, overrides: Mapping[str, Any]) -> tuple[type[Part], str | None]:
    suffix = path.suffix.lower()
    if is_folder(path):
        files = (name + end for name in (*NAMES[Bus], "branches") for end in (".csv", ".xlsx"))
        return Network if find_in(path, *files) else RoadMap, None
    models = [model for model, readers in READERS.items() if suffix in readers]
    if len(models) == 1:
        return models[0], None
    if suffix in TABLE_SUFFIXES:
        return _kind_of_table(path, overrides)
    if not exists(path):
        return Case, None
    document = read_document(path)
    if is_pandapower(document) and suffix == ".json":
        return Network, None
    for model in (Network, RoadMap, Disaster):
        if document.keys() & model.model_fields.keys() - Case.model_fields.keys() and not (
            document.keys() & {"extends", "feeders", "microgrids"}
        ):
            return model, None
    return Case, None


def _kind_of_table(path: Path, options: Mapping[str, Any]) -> tuple[type[Part], str | None]:
    source = Source(Fields({"file": path, **options}), Path(), str(path), "")
    kinds = {sheet.title: kind_of(sheet) for sheet in sheets_to_read(source, path)}
    kind = next((kind for kind in _TABLES if kind in kinds.values()), None)
    if kind is None and (listed := next(filter(None, kinds.values()), None)):
        key = NAMES[listed][0]
        raise CaseError(f"{path}: the table lists {key}; name it under `{key}` in a case, and check that")
    model, field = _TABLES[kind or Profile]
    others = [title for title, other in kinds.items() if other and _TABLES.get(other, [None])[0] is not model]
    if others:
        warn(f"{path}: did not check the sheets {listing(others)}; choose one with `--set sheet=NAME`")
    return model, field
