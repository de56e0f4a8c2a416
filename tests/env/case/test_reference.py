"""The case reference agrees with the code. Run this file to print its tables of fields."""

import re
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, get_args, get_origin

import pytest

from mess_env.case import Case, limits
from mess_env.case.fields import shapes
from mess_env.case.schema import Part
from mess_env.readers.source import NetworkOptions
from mess_env.readers.table_options import TableOptions

REFERENCE = Path(__file__).parents[3] / "docs" / "case-reference.md"
UNITS = {
    "cost_per_kwh": "$/kWh",
    "cost_per_h": "$/h",
    "per_km_h": "1/(km h)",
    "km_h": "km/h",
    "h": "h",
    "km": "km",
    "ohm": "Ω",
    "kv": "kV",
}
UNITS |= {"mw": "MW", "mwh": "MWh", "mvar": "Mvar", "mva": "MVA", "pu": "p.u."}
TYPES = {str: "text", float: "number", int: "integer", bool: "boolean"}
BOUNDS = {"gt": ">", "ge": "≥", "le": "≤"}


def type_name(kind, metadata=()):
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return type_name(arguments[0], arguments[1].metadata)
    if origin is Literal:
        return " or ".join(f"`{value}`" for value in arguments)
    if origin is dict:
        return "mapping"
    if origin is UnionType and NoneType not in arguments:
        return " or ".join(map(type_name, arguments))
    if origin is tuple:
        return f"list of {type_name(arguments[0])}"
    if NoneType in arguments:
        return type_name(arguments[0], metadata)
    if issubclass(kind, Part):
        return f"[{kind.__name__}](#{kind.__name__.lower()})"
    bounds = [
        f"{sign} {getattr(rule, key)}"
        for key, sign in BOUNDS.items()
        for rule in metadata
        if hasattr(rule, key)
    ]
    return f"{TYPES[kind]} {', '.join(bounds)}".strip()


def default_text(value):
    if isinstance(value, Part):
        return ", ".join(
            f"{name} {default_text(inner)}" for name, inner in value if not isinstance(inner, Part | str)
        )
    if isinstance(value, float):
        return f"{value:g}"
    return "none" if value in (None, (), "") else f"`{str(value).lower()}`"


def table(model):
    rows = ["| Key | Type or unit | Default | Meaning |", "|---|---|---|---|"]
    for name, field in sorted(model.model_fields.items(), key=lambda item: not item[1].is_required()):
        unit = next((unit for suffix, unit in UNITS.items() if name.endswith(f"_{suffix}")), "")
        default = "required" if field.is_required() else default_text(field.default) or "see there"
        kind = type_name(field.annotation, field.metadata)
        kind = kind.replace("number", unit) if unit else kind
        rows.append(f"| `{name}` | {kind} | {default} | {field.description} |")
    return "\n".join(rows) + "\n"


def models(model=Case):
    return list(
        dict.fromkeys([model, *(inner for shape in shapes(model).values() for inner in models(shape.model))])
    )


@pytest.mark.parametrize("model", [*models(), NetworkOptions])
def test_every_field_is_listed_as_it_is(model):
    assert table(model) in REFERENCE.read_text("utf-8")


def test_every_option_of_a_table_is_listed_as_it_is():
    assert table(TableOptions) in REFERENCE.with_name("tables.md").read_text("utf-8")


def test_every_limit_is_listed():
    section = REFERENCE.read_text("utf-8").partition("## Limits")[2]
    for kind, limit in limits.ITEMS.items():
        assert re.search(rf"`{kind}`[^|]*\| {limit:,} \|", section), kind
    for kind, limit in limits.TOTALS.items():
        assert re.search(rf"{kind.title()} in all \w+ \| {limit:,} \|", section), kind
    for name in (
        "NESTING",
        "VALUES",
        "LINES",
        "ELEMENTS",
        "EXTENDS_CHAIN",
        "INTERVALS",
        "TOTAL_BUSES",
        "SITE_JUNCTION_PAIRS",
        "TIMELINE_CELLS",
    ):
        assert f"| {getattr(limits, name):,} |" in section, name
    assert f"| {limits.FILE_BYTES // 2**20} MiB |" in section


if __name__ == "__main__":
    print(
        "\n".join(
            f"### {model.__name__}\n\n{table(model)}" for model in [*models(), NetworkOptions, TableOptions]
        )
    )
