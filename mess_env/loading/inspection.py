"""Reading any one file, whatever it holds, and gathering all that there is to say about it."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mess_env.case.errors import CaseError, CaseWarning, LikelyMistake, listing, warn
from mess_env.case.fields import Fields
from mess_env.case.schema import Case, Disaster, Network, Part, Profile, RoadMap
from mess_env.case.validation.findings import validate
from mess_env.loading.cases import is_case_name, load_case, load_disaster
from mess_env.loading.merging import merged_part
from mess_env.readers.assumptions import Reading, begin, collecting
from mess_env.readers.documents import read_document
from mess_env.readers.formats import READERS
from mess_env.readers.pandapower.network import is_pandapower
from mess_env.readers.source import Source
from mess_env.readers.table_options import TABLE_SUFFIXES
from mess_env.readers.tables.feeders import read_bus_table
from mess_env.readers.tables.kinds import NAMES, kind_of, sheets_to_read
from mess_env.readers.tables.sheet import Sheet
from mess_env.readers.text import find_in

_ASSUMED_KV = 20.0


class Profiles(Part):
    """A table of load data, read apart from any case."""

    profiles: tuple[Profile, ...]


# What each kind of table is part of. A workbook is checked as the first of these that it holds.
_WHOLES: dict[str, type[Part]] = {
    "branches": Network,
    "roads": RoadMap,
    "outages": Disaster,
    "faults": Disaster,
    "estimates": Disaster,
    "buses": Network,
    "junctions": RoadMap,
    "profiles": Profiles,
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
    content, errors = None, tuple[str, ...]()
    with warnings.catch_warnings(record=True) as caught, collecting() as readings:
        warnings.simplefilter("always", CaseWarning)
        try:
            content = (
                load_disaster(name, load_case(case, overrides)) if case else _read(name, overrides or {})
            )
        except CaseError as error:
            errors = error.problems

    def messages(category: type[CaseWarning]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(str(each.message) for each in caught if each.category is category))

    return Inspection(content, errors, messages(LikelyMistake), messages(CaseWarning), tuple(readings))


def _read(name: str | os.PathLike[str], overrides: Mapping[str, Any]) -> Part:
    path, kind = Path(name), ""
    change: Any = Fields({"file": path, **overrides}, str(path))
    if path.suffix.lower() in TABLE_SUFFIXES and not os.path.isdir(path):
        sheets = sheets_to_read(Source(Fields(change), Path(), str(path), ""), path)  # the reader shares them
        model = _WHOLES[kind := _kind_of_table(path, sheets)]
    elif is_case_name(name) or (model := _model(path)) is Case:
        return load_case(name, overrides)
    start = None
    if kind == "buses":
        begin(path, kind)
        start = read_bus_table(Source(change, Path(), str(path), kind))
    elif kind in ("junctions", "profiles"):
        change = {kind: change}
    fields = merged_part(model, start, change, path)
    if model is Network and "base_kv" not in fields and path.suffix.lower() in (*TABLE_SUFFIXES, ""):
        warn(f"{path}: there is no base_kv, so the case file must give it; checked at {_ASSUMED_KV:g} kV")
        fields["base_kv"] = _ASSUMED_KV
    return validate(model, fields, str(path), [])


def _model(path: Path) -> type[Part]:
    """What a folder holds, or a file that is no table."""
    suffix = path.suffix.lower()
    if os.path.isdir(path):
        files = (name + end for name in ("buses", "branches") for end in (".csv", ".xlsx"))
        return Network if find_in(path, *files) else RoadMap
    if len(models := [model for model, readers in READERS.items() if suffix in readers]) == 1:
        return models[0]
    document = read_document(path) if os.path.exists(path) else {}
    if is_pandapower(document) and suffix == ".json":
        return Network
    if document.keys() & {"extends", "feeders", "microgrids"}:
        return Case
    keys = document.keys() - Case.model_fields.keys()
    return next((model for model in (Network, RoadMap, Disaster) if keys & model.model_fields.keys()), Case)


def _kind_of_table(path: Path, sheets: list[Sheet]) -> str:
    kinds = {sheet.title: NAMES[model][0] for sheet in sheets if (model := kind_of(sheet))}
    kind = next((kind for kind in (*_WHOLES, *kinds.values()) if kind in kinds.values()), "profiles")
    if kind not in _WHOLES:
        raise CaseError(f"{path}: the table lists {kind}; name it under `{kind}` in a case, and check that")
    if others := [title for title, other in kinds.items() if _WHOLES.get(other) is not _WHOLES[kind]]:
        warn(f"{path}: did not check the sheets {listing(others)}; choose one with `--set sheet=NAME`")
    return kind
