"""The spellings by which a column is known, in the form that `compact` gives them."""

import re
from functools import cache
from itertools import product
from typing import Any, Literal, NamedTuple

from mess_env.case.fields import compact, shapes
from mess_env.case.schema import Branch, Bus, Disaster, Fault, Junction, Part, Truck
from mess_env.readers.source import KM_PER_UNIT, UNIT_SPELLINGS


class Column(NamedTuple):
    """What a column gives. A `secondary` spelling counts only if no other column gives the field."""

    field: str
    kind: Literal["name", "number", "truth", "negated truth"]
    scale: float | None = 1.0  # None if the heading lacks the unit
    secondary: bool = False

    @property
    def quantity(self) -> str:
        """The field that the column gives in the end, once it is multiplied by a length or a base."""
        return re.sub(r"(?<=_ohm)_per_km$|_pu$|_a$", "", self.field)


Headings = dict[str, Column]

UNITS: dict[str, dict[str, float]] = {
    **{mega: {mega: 1.0, f"k{mega[1:]}": 0.001} for mega in ("mw", "mwh", "mvar", "mva")},
    "km": {word: KM_PER_UNIT[unit] for unit, words in UNIT_SPELLINGS.items() for word in words},
    "ohm": {"ohm": 1.0, "ohms": 1.0},
    "h": {"h": 1.0, "hours": 1.0, "min": 1 / 60},
}
_KM_PER_LENGTH = KM_PER_UNIT | {"kft": 0.3048}
# The units in which the option `columns` takes a field, by how the field's name ends.
_KEY_UNITS = {
    "km_h": {"km_h": 1.0, "mph": KM_PER_UNIT["mi"]},
    "per_h": {"per_h": 1.0},
    "per_km": {f"per_{unit}": 1 / km for unit, km in _KM_PER_LENGTH.items()},
    "km": _KM_PER_LENGTH,
    "h": {"h": 1.0, "min": 1 / 60},
    "mva": UNITS["mva"],
    **{mega: UNITS[mega] | {mega[1:]: 1e-6} for mega in ("mw", "mwh", "mvar")},
}
_SHORT_KEYS = {"load_mw_pu": "p_pu", "load_mvar_pu": "q_pu", "r_ohm_pu": "r_pu", "x_ohm_pu": "x_pu"}
ONLY_ON_REQUEST = {"rating_mva_a": "rating_a", "rating_mva_pu": "rating_pu"}  # fields, and their keys
# Stored tables may have such a column for another purpose, so it is read only if `columns` names it.
OPTED_IN: dict[type[Part], str] = {Bus: "junction", Truck: "charge_power_mw"}
_SYNONYMS = {
    "from_bus": "from fbus bus1 sendingbus",
    "to_bus": "to tbus bus2 receivingbus",
    "from_junction": "from fromnode fromnodeid u source initnode",
    "to_junction": "to tonode tonodeid v target termnode",
    "load_mw": "p pd pl",
    "load_mvar": "q qd ql",
    "r_ohm": "resistance",
    "x_ohm": "reactance",
    "length_km": "distance",
    "normally_open": "tie",
    "x": "lon lng longitude xcoord",
    "y": "lat latitude ycoord",
}
_NAME_SYNONYMS = {Bus: "bus busid busi busno node", Junction: "junction node nodeid osmid"}


def _phrases(*choices: str) -> list[str]:
    """Every phrase of one word from each choice; `-` stands for no word."""
    return ["".join(words).replace("-", "") for words in product(*map(str.split, choices))]


def _secondary(field: str, kind: Any, words: list[str], units: dict[str, float] | None = None) -> Headings:
    """Each word with each unit, if the field has any, as in `load kW` and `load in kW`."""
    endings = {joint + unit: units[unit] for unit in units for joint in ("", "in")} if units else {"": 1.0}
    return {word + end: Column(field, kind, size, True) for word in words for end, size in endings.items()}


def _load_headings() -> Headings:
    known: Headings = {}
    for letter, adjectives, unit in (("p", "active real", "mw"), ("q", "reactive", "mvar")):
        symbols = f"- {letter} {letter}l {letter}d"
        words = _phrases("- nominal peak", symbols, "- load demand") + _phrases("load demand", symbols)
        words += _phrases("- load", adjectives, "- power", "- load demand", symbols)
        known |= _secondary(f"load_{unit}", "number", words, UNITS[unit])
        known |= {f"{u}load": Column(f"load_{unit}", "number", size, True) for u, size in UNITS[unit].items()}
        named = [word for word in words if letter in word[:1] + word[-1:] or word.startswith(adjectives[:4])]
        known |= _secondary(f"load_{unit}_pu", "number", named, {"pu": 1.0})
    return known


def _branch_headings() -> Headings:
    known: Headings = {}
    for field, ends in (("from_bus", "from sending send start"), ("to_bus", "to receiving receive end")):
        words = _phrases(ends, "- end", "- bus node", "- no number id") + _phrases("bus node", ends)
        known |= _secondary(field, "name", words)
    lengths_km = UNITS["km"] | {"kft": 0.3048, "1000ft": 0.3048}
    per_km = {word: 1 / km for unit, km in lengths_km.items() for word in _phrases("ohm ohms", "- per", unit)}
    for letter, noun in (("r", "resistance"), ("x", "reactance")):
        words = _phrases("- line branch", f"{letter} {letter}1 {letter}ij {noun} {noun}{letter}")
        known |= _secondary(f"{letter}_ohm", "number", words, UNITS["ohm"])
        known |= _secondary(f"{letter}_ohm_per_km", "number", words, per_km)
        known |= _secondary(f"{letter}_ohm_pu", "number", words, {"pu": 1.0, "perunit": 1.0})
    known |= _secondary("length_km", "number", _phrases("- line", "length len distance"), lengths_km)
    known |= dict.fromkeys(("length", "distance"), Column("length_km", "number", None, secondary=True))
    known |= {compact(key): Column(field, "number") for field, key in ONLY_ON_REQUEST.items()}
    known |= _secondary("normally_open", "truth", _phrases("- is", "tie tieline tieswitch open"))
    states = _phrases("switch line branch normal", "status state") + _phrases("- is normally", "closed")
    known |= _secondary("normally_open", "negated truth", states)
    return known | dict.fromkeys(("inservice", "status"), Column("normally_open", "negated truth"))


BASES: Headings = {
    **_secondary("base_kv", "number", _phrases("basevoltage nominalvoltage vbase", "kv")),
    **dict.fromkeys(("basekv", "vnkv", "kv"), Column("base_kv", "number")),
    **_secondary("base_mva", "number", ["base", "sbase", "basepower"], UNITS["mva"]),
}


@cache
def headings(model: type[Part]) -> Headings:
    """Every spelling of every column of a model's table."""
    known = _field_headings(model)
    if model is Branch:
        known = _branch_headings() | {word: known[word] for word in known if known[word].field != "length_km"}
    if model is Bus:
        names = [*_phrases("bus node", "no number num id name index"), "buses", "nodes"]
        known = _secondary("name", "name", names) | _load_headings() | known
    return {compact(key): column._replace(secondary=True) for key, column in keys_of(known).items()} | known


@cache
def required_fields(model: type[Part]) -> set[str]:
    """The fields for which a model's table must have a column."""
    return {field for field, info in model.model_fields.items() if info.is_required()} - shapes(model).keys()


def keys_of(known: Headings) -> Headings:
    """One plain spelling for each field in each of its units, as messages offer them for `columns`."""
    keys = {}
    for field, kind in sorted({(column.field, column.kind) for column in known.values()}):
        if ending := next((ending for ending in _KEY_UNITS if field.endswith(f"_{ending}")), None):
            for unit, scale in _KEY_UNITS[ending].items():
                keys[field.removesuffix(ending) + unit] = Column(field, kind, scale)
        else:
            key = (_SHORT_KEYS | ONLY_ON_REQUEST).get(field, field)
            keys["in_service" if kind == "negated truth" else key] = Column(field, kind)
    return keys


def _field_headings(model: type[Part]) -> Headings:
    known: Headings = {}
    for field, info in model.model_fields.items():
        if field in shapes(model) or "tuple" in (type_name := str(info.annotation)):
            continue
        kind: Any = "truth" if "bool" in type_name else "number" if "float" in type_name else "name"
        stem, _, unit = field.rpartition("_")
        synonyms = _SYNONYMS.get(field, "").split()
        if unit in UNITS and not field.endswith(("_per_h", "_km_h")):
            for word in (compact(stem), *synonyms):
                known[word] = Column(field, kind, None)
                known |= {word + other: Column(field, kind, scale) for other, scale in UNITS[unit].items()}
        else:
            known |= dict.fromkeys((compact(field), *synonyms), Column(field, kind))
    if "name" in known:
        known |= dict.fromkeys([*_NAME_SYNONYMS.get(model, "").split(), "id"], known["name"])
    return known


GRID_RETURN = {word: column for word, column in headings(Disaster).items() if column.field == "grid_return_h"}
WORK_FIELDS = {"estimate_h", "work_h"}
FAULT_WORK = {
    word: column for word, column in headings(Fault).items() if column.field in WORK_FIELDS and column.scale
}
