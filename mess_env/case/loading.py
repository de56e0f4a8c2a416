"""Finding and reading cases and disasters."""

import os
from pathlib import Path

import yaml

from mess_env.case.schema import Case, Disaster

CaseLike = Case | str | os.PathLike[str]
DisasterLike = Disaster | str | os.PathLike[str]
_DATA = Path(__file__).parent / "data"


def load_case(case: CaseLike) -> Case:
    if isinstance(case, Case):
        return case
    built_in = _DATA / f"{case}.yaml"
    fields = yaml.safe_load((built_in if built_in.exists() else Path(case)).read_text())
    if "extends" in fields:
        fields = load_case(fields.pop("extends")).model_dump() | fields
    return Case.model_validate(fields)


def load_disaster(disaster: DisasterLike, case: Case) -> Disaster:
    if isinstance(disaster, Disaster):
        return disaster
    for recorded in case.disasters:
        if recorded.name == disaster:
            return recorded
    return Disaster.model_validate(yaml.safe_load(Path(disaster).read_text()))
