"""Writing cases and disasters, so that loading them gives back exactly the same."""

import json
import os
from pathlib import Path
from typing import Any

import yaml

from mess_env.case.errors import CaseError
from mess_env.case.schema import Case, Disaster
from mess_env.files import csv_text, escape_cell, write_atomically

_DISASTER_COLUMNS = ("road", "feeder", "branch", "profile", "from_h", "until_h", "factor", "repeat")
_COLUMNS_IF_USED = ("generator", "issued_h", "return_h", "grid_return_h", "estimate_h", "work_h", "escaped")


def save_case(case: Case, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Write the whole case, needing no other file, as YAML or JSON by the path's suffix.

    An existing file is replaced only with `overwrite`. Returns the path.
    """
    return write_atomically(path, _document(case, Path(path), ".yaml or .json"), overwrite=overwrite)


def save_disaster(disaster: Disaster, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Write the disaster as YAML, JSON or CSV by the path's suffix. A CSV file's name is the disaster's.

    An existing file is replaced only with `overwrite`. Returns the path.
    """
    is_table = Path(path).suffix.lower() == ".csv"
    text = _table(disaster) if is_table else _document(disaster, Path(path), ".yaml, .json or .csv")
    return write_atomically(path, text, overwrite=overwrite)


def _document(part: Case | Disaster, path: Path, suffixes: str) -> str:
    head = {"format_version": part.format_version, "name": part.name}
    if path.suffix.lower() == ".json":
        fields = head | json.loads(part.model_dump_json(exclude_defaults=True))
        return json.dumps(fields, indent=1) + "\n"
    if path.suffix.lower() in (".yaml", ".yml"):
        fields = head | part.model_dump(exclude_defaults=True)
        dumper: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
        return yaml.dump(fields, Dumper=dumper, sort_keys=False, default_flow_style=None, width=110)
    raise CaseError(f"{path}: cannot tell the format from the name; end it in {suffixes}")


def _table(disaster: Disaster) -> str:
    parts = (*disaster.outages, *disaster.faults, *disaster.estimates)
    rows = [part.model_dump(exclude_none=True) for part in parts]
    if disaster.grid_return_h is not None:
        rows.append({"grid_return_h": disaster.grid_return_h})
    rows += [
        {
            "profile": profile.name,
            "from_h": step * profile.step_h,
            "until_h": (step + 1) * profile.step_h,
            "factor": factor,
            "repeat": "true" if profile.repeat else "",
        }
        for profile in disaster.loads
        for step, factor in enumerate(profile.factors)
    ]
    for row in rows:
        if any(escape_cell(value) is not value for value in row.values()):
            row["escaped"] = "true"  # in a row without this mark, an apostrophe is part of the name
    used = {key for row in rows for key in row}
    return csv_text(rows, [*_DISASTER_COLUMNS, *(column for column in _COLUMNS_IF_USED if column in used)])
