"""Finding and reading cases and disasters."""

import os
import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from mess_env.case import limits
from mess_env.case.errors import CaseError, brief, listing, nearest, warn
from mess_env.case.fields import Fields, Heading, compact, label_of, origin_of
from mess_env.case.recording import to_timeline
from mess_env.case.schema import Case, Disaster
from mess_env.case.validation.findings import examine, validate
from mess_env.cities.city import PREFIX, STORM_PREFIX, generate_city
from mess_env.loading.merging import Merger, Place, merged_part, refuse_large_totals
from mess_env.loading.sites import place_sites
from mess_env.readers.documents import parse_value, read_versioned

CaseLike = Case | str | os.PathLike[str]
DisasterLike = Disaster | str | os.PathLike[str]

BUILT_IN_CASES = (
    "sioux_falls",
    "sioux_falls_scarce",
    "singapore",
    "tiny",
    "sioux_falls_uncertain",
    "singapore_uncertain",
    "sioux_falls_storm",
)
_DATA = Path(__file__).parent.parent / "case" / "data"
_DATA_SUFFIXES = (".m", ".dss", ".tntp", ".graphml", ".csv", ".xlsx")


def load_case(case: CaseLike, overrides: Mapping[str, Any] | None = None) -> Case:
    """A built-in case by name, the case in a YAML or JSON file, or a given one, with `overrides` applied.

    The name `generated:7` stands for `generate_city(7)`, and `storm:7` for `generate_city(7, storm=True)`.
    Overrides are nested or dotted, and address a list's items by name:
    `{"trucks.*.power_mw": 1, "damage": {"roads": {"mean_up_h": 100}}}`.
    Raises `CaseError` with every problem found.
    """
    if not isinstance(case, Case | str | os.PathLike):
        raise CaseError(f"found {brief(case)} as the case; give a built-in name, a path or a Case")
    if not isinstance(overrides, Mapping | None):
        raise CaseError(f"found {brief(overrides)} as overrides; give a mapping, such as {{'horizon_h': 12}}")
    if isinstance(case, str) and is_case_name(case):
        case = _named(case)
    if isinstance(case, Case):
        if not overrides:
            return case
        fields = case.model_dump(exclude_defaults=True)
        return _finish(fields, fields.get("disasters", ()), overrides, f"case {case.name}", [])
    return _load_file(_find_case(case, Path(), ""), overrides)


def is_case_name(text: object) -> bool:
    """Whether `text` stands for a built-in case or a generated city, and not for a file."""
    if not isinstance(text, str):
        return False
    return text in BUILT_IN_CASES or (
        text.startswith((PREFIX, STORM_PREFIX)) and not Path(text).suffix[1:].isalpha()
    )


def parse_overrides(assignments: Iterable[str] | None) -> dict[str, Any]:
    """Overrides from `KEY=VALUE` texts, each value in YAML."""
    overrides: dict[str, Any] = {}
    for assignment in assignments or ():
        key, equals, value = (piece.strip() for piece in assignment.partition("="))
        if not (key and equals and value):
            raise CaseError(f"override {brief(assignment)}: write KEY=VALUE, as in trucks.1.speed_km_h=30")
        overrides.pop(key, None)  # the later one wins, also over a wildcard in between
        overrides[key] = parse_value(value, f"override {key}")
    return overrides


def load_disaster(disaster: DisasterLike, case: Case) -> Disaster:
    """A disaster recorded in the case, by name, or the one in a YAML, JSON or CSV file. It fits the case."""
    if not isinstance(disaster, Disaster | str | os.PathLike):
        raise CaseError(f"found {brief(disaster)} as the disaster; give a name, a path or a Disaster")
    if isinstance(disaster, Disaster):
        to_timeline(disaster, case)
        return disaster
    recorded = {known.name: known for known in case.disasters}
    if isinstance(disaster, str) and disaster in recorded:
        return recorded[disaster]
    path = Path(disaster)
    if not path.suffix and not os.path.exists(path):
        raise CaseError(
            f"{disaster} is neither a file nor a disaster of {case.name} (it has {listing(recorded)})"
        )
    fields = merged_part(Disaster, None, path, path)
    _respell(_mappings(fields, "loads"), [profile.name for profile in case.profiles])
    loaded = validate(Disaster, fields, str(path), [])
    try:
        to_timeline(loaded, case)
    except CaseError as error:
        raise CaseError(*(f"{path}: {problem}" for problem in error.problems)) from None
    return loaded


def _named(name: str, place: str = "") -> Case:
    if name in BUILT_IN_CASES:
        return _built_in(name)
    prefix = STORM_PREFIX if name.startswith(STORM_PREFIX) else PREFIX
    if not re.fullmatch("[0-9]{1,30}", number := name.removeprefix(prefix)):
        raise CaseError(f"{place}{brief(name)} names no city; write a whole number, as in {prefix}7")
    return generate_city(int(number), storm=prefix == STORM_PREFIX)


@cache
def _built_in(name: str) -> Case:
    return _load_file(_DATA / f"{name}.yaml", None)


def _find_case(name: str | os.PathLike[str], folder: Path, place: str) -> Path:
    path = folder / name
    if not path.suffix and not os.path.exists(path):
        close = nearest(str(name), BUILT_IN_CASES)
        hint = f"did you mean {close}? " if close else ""
        raise CaseError(
            f"{place}{brief(str(name))} is neither a file nor a built-in case; "
            f"{hint}Built in: {listing(BUILT_IN_CASES)}, and {PREFIX}N or {STORM_PREFIX}N for any number N"
        )
    if path.suffix.lower() in _DATA_SUFFIXES:
        raise CaseError(
            f"{place}{path} holds only part of a case; name it in a YAML or JSON case file, "
            "such as the one that `mess-restore init` writes"
        )
    return path


def _load_file(path: Path, overrides: Mapping[str, Any] | None) -> Case:
    problems: list[str] = []
    fields, inherited = _read_case(path, problems, chain=())
    return _finish(fields, inherited, overrides, str(path), problems)


def _read_case(path: Path, problems: list[str], chain: tuple[Path, ...]) -> tuple[Fields, Any]:
    """A file's fields laid over those of the case that it extends, and the disasters of that case."""
    document = read_versioned(path)
    chain = (*chain, path.resolve())
    place = f"{origin_of(document, 'extends')}: extends: "
    parent = document.pop("extends", None)
    if parent is None:
        base: Any = {}
        if typo := next((key for key in document if nearest(key, ["extends"], cutoff=0.75)), None):
            raise CaseError(f"{origin_of(document, typo)}: {typo}: unknown key; did you mean extends?")
    elif not isinstance(parent, str):
        raise CaseError(f"{place}found {brief(parent)}; name one built-in case or one file")
    elif is_case_name(parent):
        base = _named(parent, place).model_dump(exclude_defaults=True)
    else:
        parent_path = _find_case(parent, path.parent, place)
        if os.path.exists(parent_path) and parent_path.resolve() in chain:
            raise CaseError(f"{place}{parent} leads back to this file; cases cannot extend in a circle")
        if len(chain) >= limits.EXTENDS_CHAIN:
            raise CaseError(f"{place}the chain is longer than the limit of {limits.EXTENDS_CHAIN} files")
        base, _ = _read_case(parent_path, problems, chain)
    base = Fields(base)
    base.update(name=path.stem, description="")
    base.origin = str(path)
    return Merger(path.parent, problems).part(Case, base, document, Place(str(path))), base.get("disasters")


def _finish(
    fields: Any, inherited: Any, overrides: Mapping[str, Any] | None, origin: str, problems: list[str]
) -> Case:
    if overrides:
        inherited = fields.get("disasters")
        fields = Merger(Path(), problems).part(Case, fields, overrides, Place("override"))
    refuse_large_totals(fields, origin)
    fields = place_sites(fields, origin, problems)
    _match_headings(fields)
    if inherited and fields.get("disasters") is inherited:
        fields = _without_misfits(fields, origin)
    return validate(Case, fields, origin, problems)


def _match_headings(fields: Any) -> None:
    """Give profiles from CSV the spelling by which the rest of the case knows them."""
    microgrids = _mappings(fields, "microgrids")
    users = [user for each in microgrids for key in ("local_load", "solar") for user in _mappings(each, key)]
    profiles = _mappings(fields, "profiles")
    _respell(profiles, [user.get("profile") for user in (*_mappings(fields, "feeders"), *users)])
    for disaster in _mappings(fields, "disasters"):
        _respell(_mappings(disaster, "loads"), [profile.get("name") for profile in profiles])


def _mappings(fields: Any, key: str) -> list[dict[str, Any]]:
    items = value if isinstance(value := fields.get(key), list | tuple) else [value]
    return [item for item in items if isinstance(item, dict)]


def _respell(profiles: list[dict[str, Any]], names: list[Any]) -> None:
    spellings = {compact(name): name for name in names if isinstance(name, str)}
    for profile in profiles:
        if isinstance(heading := profile.get("name"), Heading) and heading not in names:
            profile["name"] = spellings.get(compact(heading), heading)


def _without_misfits(fields: Any, origin: str) -> Any:
    """Leave out the recorded disasters that came with a base case and do not fit the changed one."""
    _, findings = examine(Case, fields)
    misfits = {at[1]: text for at, text in reversed(findings) if len(at) == 2 and at[0] == "disasters"}
    for number, text in misfits.items():
        warn(
            f"{origin}: the recorded disaster {label_of(fields['disasters'][number])} does not fit the "
            f"changed case and is left out ({text}); `disasters: []` drops it without a warning"
        )
    kept = Fields(fields)
    if misfits:
        kept["disasters"] = [item for number, item in enumerate(fields["disasters"]) if number not in misfits]
    return kept
