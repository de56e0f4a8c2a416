"""Reading any one file, whatever it holds, and gathering all that there is to say about it."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mess_env.case.errors import CaseError, CaseWarning, LikelyMistake, warn
from mess_env.case.fields import UNREAD, Fields, compact
from mess_env.case.loading.cases import BUILT_IN_CASES, load_case, load_disaster
from mess_env.case.loading.documents import read_document
from mess_env.case.loading.merging import Merger, Place
from mess_env.case.loading.readers.pandapower_net import is_pandapower
from mess_env.case.loading.readers.series import is_time_heading
from mess_env.case.loading.readers.sheet import Sheet
from mess_env.case.loading.readers.source import Options, Source
from mess_env.case.loading.readers.table_options import TABLE_SUFFIXES
from mess_env.case.loading.readers.tables import headings
from mess_env.case.loading.text import exists, find_in, is_folder
from mess_env.case.schema import (
    Branch,
    Bus,
    Case,
    Disaster,
    Junction,
    Network,
    Outage,
    Part,
    Profile,
    Road,
    RoadMap,
)
from mess_env.case.validation.findings import validate

_STAND_IN_KV = 20.0
_MODELS_BY_SUFFIX: dict[str, type[Part]] = {
    ".m": Network,
    ".dss": Network,
    ".tntp": RoadMap,
    ".graphml": RoadMap,
    ".xml": RoadMap,
}


class Profiles(Part):
    profiles: tuple[Profile, ...]


# What a table is part of, and the list that it fills, by the columns that give it away.
_TABLES: list[tuple[type[Part], set[str], type[Part], str | None]] = [
    (Outage, {"road"}, Disaster, None),
    (Branch, {"r_ohm"}, Network, None),
    (Road, {"from_junction", "to_junction"}, RoadMap, None),
    (Outage, {"branch"}, Disaster, None),
    (Bus, {"name", "load_mw"}, Network, "buses"),
    (Junction, {"name", "x"}, RoadMap, "junctions"),
]


@dataclass(frozen=True)
class Inspection:
    content: Part | None  # None if there are errors
    errors: tuple[str, ...]
    likely_mistakes: tuple[str, ...]
    warnings: tuple[str, ...]


def inspect_file(
    name: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None, case: str | None = None
) -> Inspection:
    """Read a case, feeder, road map, profile table or disaster; with a `case`, a disaster to fit it."""
    content: Part | None = None
    errors: tuple[str, ...] = ()
    with warnings.catch_warnings(record=True) as caught:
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

    return Inspection(content, errors, messages(LikelyMistake), messages(CaseWarning))


def _read(name: str | os.PathLike[str], overrides: Mapping[str, Any]) -> Part:
    path = Path(name)
    model, field = (Case, None) if name in BUILT_IN_CASES else _kind(path, overrides)
    if model is Case:
        return load_case(name, overrides)
    change: Any = Fields({"file": path, **overrides}, str(path))
    if field and "base_kv" in change:
        change = {"base_kv": change.pop("base_kv"), field: change}
    elif field:
        change = {field: change}
    problems: list[str] = []
    fields = Merger(Path(), problems).part(model, None, change, Place(str(path)))
    if fields is UNREAD or problems:
        raise CaseError(*problems)
    if model is Network and "base_kv" not in fields and path.suffix.lower() in (*TABLE_SUFFIXES, ""):
        warn(f"{path}: there is no base_kv, so the case file must give it; checked at {_STAND_IN_KV:g} kV")
        fields["base_kv"] = _STAND_IN_KV
    return validate(model, fields, str(path), problems)


def _kind(path: Path, overrides: Mapping[str, Any]) -> tuple[type[Part], str | None]:
    suffix = path.suffix.lower()
    if is_folder(path):
        return Network if find_in(path, "buses.csv", "branches.csv") else RoadMap, None
    if suffix in _MODELS_BY_SUFFIX:
        return _MODELS_BY_SUFFIX[suffix], None
    if suffix in TABLE_SUFFIXES:
        return _kind_of_table(path, {key: overrides[key] for key in Options.model_fields if key in overrides})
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


def _kind_of_table(path: Path, options: dict[str, Any]) -> tuple[type[Part], str | None]:
    known = {heading for row_model, *_ in _TABLES for heading in headings(row_model)}
    source = Source(Fields({"file": path, **options}), Path(), str(path), "")
    header = [
        compact(heading)
        for heading in Sheet(source, lambda name: name in known or is_time_heading(name)).header
    ]
    has_ends = not {"from", "frombus", "fromjunction"}.isdisjoint(header)
    for row_model, telltale, model, field in _TABLES:
        present = {column.field for name, column in headings(row_model).items() if name in header}
        if telltale <= present and not (model is Disaster and has_ends):
            return model, field
    return Profiles, "profiles"
