"""Impedances per km, values per unit and ratings in amperes, turned into ohms, MW, Mvar and MVA."""

from typing import Any

from mess_env.case.errors import CaseError
from mess_env.case.fields import Fields
from mess_env.readers.source import Source, finite, tidy

_GIVE_BASES = "values per unit need their bases; give `base_mva`, and for impedances `base_kv`, beside `file`"
_GIVE_LENGTH = "an impedance per length needs the branch's length, as in `columns: {length_m: HEADING}`"


def to_physical_units(items: list[Fields], source: Source, base_kv: Any, base_mva: float = 0) -> None:
    """Convert buses and branches in place. The option `base_mva` counts before the tables' own base."""
    kv = finite(base_kv) or None
    for item in items:
        for field in ("r_ohm", "x_ohm"):
            _convert(item, field, "per_km", item.get("length_km"), _GIVE_LENGTH)
        if any(key.endswith("_pu") for key in item):
            mva = source.option("base_mva") or (base_mva if base_mva > 0 else None)
            for field in ("r_ohm", "x_ohm", "load_mw", "load_mvar", "rating_mva"):
                base = kv and mva and kv * kv / mva if field.endswith("ohm") else mva
                _convert(item, field, "pu", base, _GIVE_BASES)
        mva_per_a = kv and 3**0.5 * kv / 1000
        _convert(item, "rating_mva", "a", mva_per_a, "a rating in amperes needs `base_kv` beside `file`")


def _convert(item: Fields, field: str, unit: str, factor: float | None, advice: str) -> None:
    if f"{field}_{unit}" in item:
        if factor is None:
            raise CaseError(f"{item.origin}: {advice}")
        item[field] = tidy(item.pop(f"{field}_{unit}") * factor)
