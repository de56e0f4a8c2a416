"""Impedances per km, values per unit and ratings in amperes, turned into ohms, MW, Mvar and MVA."""

from mess_env.case.errors import CaseError
from mess_env.case.fields import Fields
from mess_env.readers.source import Source, tidy


def to_physical_units(
    items: list[Fields], source: Source, base_kv: float | None, base_mva: float | None = None
) -> None:
    """Convert buses and branches in place. The option `base_mva` counts before the tables' own base."""
    for item in items:
        for field in ("r_ohm", "x_ohm"):
            if f"{field}_per_km" in item:
                item[field] = tidy(item.pop(f"{field}_per_km") * _length_km(item))
        for field in ("r_ohm", "x_ohm", "load_mw", "load_mvar", "rating_mva"):
            if f"{field}_pu" in item:
                base = _base(item, field, base_kv, source.option("base_mva") or base_mva)
                item[field] = tidy(item.pop(f"{field}_pu") * base)
        if "rating_mva_a" in item:
            if not base_kv:
                raise CaseError(
                    f"{item.origin}: a rating in amperes needs `base_kv` beside the network's `file`"
                )
            item["rating_mva"] = tidy(item.pop("rating_mva_a") * 3**0.5 * base_kv / 1000)


def _length_km(branch: Fields) -> float:
    if "length_km" not in branch:
        raise CaseError(
            f"{branch.origin}: an impedance per length needs the branch's length, "
            "and its unit, as in `columns: {length_m: HEADING}`"
        )
    return float(branch["length_km"])


def _base(item: Fields, field: str, base_kv: float | None, base_mva: float | None) -> float:
    if base_mva and base_mva > 0 and not field.endswith("ohm"):
        return base_mva
    if base_mva and base_mva > 0 and base_kv:
        return base_kv * base_kv / base_mva
    raise CaseError(
        f"{item.origin}: values per unit need their bases; give `base_kv` and `base_mva` as columns, "
        "or beside the `file` of the feeder's network"
    )
