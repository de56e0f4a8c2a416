"""Lists of parts from CSV tables, one part to a row, and the feeders and road maps made of them."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

from mess_env.case.errors import CaseError, LikelyMistake, brief, listing, nearest, warn
from mess_env.case.fields import Fields, compact, shapes
from mess_env.case.loading.readers.links import distinct, two_way_roads
from mess_env.case.loading.readers.sheet import DASHES, Row, Sheet
from mess_env.case.loading.readers.source import KM_PER_UNIT, UNIT_SPELLINGS, Source, tidy
from mess_env.case.loading.text import find_in
from mess_env.case.schema import Branch, Bus, Junction, Part, Road


class Column(NamedTuple):
    field: str
    kind: Literal["name", "number", "truth", "negated truth"]
    scale: float | None = 1.0  # None if the heading lacks the unit


Headings = dict[str, Column]

_UNITS: dict[str, dict[str, float]] = {
    **{mega: {mega: 1.0, f"k{mega[1:]}": 0.001} for mega in ("mw", "mwh", "mvar", "mva")},
    "km": {
        spelling: KM_PER_UNIT[unit] for unit, spellings in UNIT_SPELLINGS.items() for spelling in spellings
    },
    "ohm": {"ohm": 1.0, "ohms": 1.0},
    "h": {"h": 1.0, "hours": 1.0, "min": 1 / 60},
}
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
_IDENTIFIERS = {"name", "from_bus", "to_bus", "from_junction", "to_junction", "bus", "junction"}
_UNKNOWN = {"na", "n/a", "#n/a", "nan", "null", "none"}
_MAY_BE_UNKNOWN = {"rating_mva", "until_h", "mean_up_h", "mean_down_h", "initially_down", "x", "y"}
_NOT_READ = {(Bus, "x"), (Bus, "y"), (Branch, "length_km")}
_BASE_KV = dict.fromkeys(("basekv", "vnkv", "kv"), Column("base_kv", "number"))


@cache
def headings(model: type[Part]) -> Headings:
    """Every spelling of every column of a model's table, in compact form."""
    known: Headings = {}
    for field, info in model.model_fields.items():
        if (model, field) in _NOT_READ or field in shapes(model) or "tuple" in str(info.annotation):
            continue
        kind: Any = next(
            (k for t, k in (("bool", "truth"), ("float", "number")) if t in str(info.annotation)), "name"
        )
        stem, _, unit = field.rpartition("_")
        synonyms = _SYNONYMS.get(field, "").split()
        if unit in _UNITS and "_per_" not in field:
            for word in (compact(stem), *synonyms):
                known[word] = Column(field, kind, None)
                known |= {word + other: Column(field, kind, scale) for other, scale in _UNITS[unit].items()}
        else:
            known |= dict.fromkeys((compact(field), *synonyms), Column(field, kind))
    if "name" in known:
        known |= dict.fromkeys([*_NAME_SYNONYMS.get(model, "").split(), "id"], known["name"])
    if model is Branch:
        known |= dict.fromkeys(("inservice", "status"), Column("normally_open", "negated truth"))
    return known


def read_items(
    model: type[Part], source: Source, path: Path | None = None, extra: Headings | None = None
) -> list[Fields]:
    """A table's rows as the fields of `model`, and those of any `extra` columns."""
    known = (extra or {}) | headings(model)
    sheet = Sheet(source, known.__contains__, path)
    columns = _match_columns(sheet, known, model, source)
    sheet.settle_decimal_mark(position for position, column in columns.items() if column.kind == "number")
    items: list[Fields] = []
    problems: list[str] = []
    for row in sheet.rows:
        items.append(item := Fields(origin=sheet.place(row)))
        for position, column in columns.items():
            try:
                if (value := _value(sheet, row, position, column)) is not None:
                    item[column.field] = value
                elif column.field in model.model_fields and model.model_fields[column.field].is_required():
                    raise sheet.error(row, position, "filled in")
            except CaseError as error:
                problems.extend(error.problems)
    if problems:
        raise CaseError(*problems)
    if model is Road:
        items = _roads(
            items, sheet, source, says_direction=any(c.field == "one_way" for c in columns.values())
        )
    return distinct(items, sheet.path) if model in (Branch, Road) else items


def _match_columns(sheet: Sheet, known: Headings, model: type[Part], source: Source) -> dict[int, Column]:
    columns = {
        n: known[compact(heading)] for n, heading in enumerate(sheet.header) if compact(heading) in known
    }
    names = [n for n, column in columns.items() if column.field == "name"]
    if len(names) == 2 and (described := [n for n in names if compact(sheet.header[n]) == "name"]):
        del columns[described[0]]  # beside `id`, `name` is a description
    problems = []
    first: dict[str, int] = {}
    for position, column in columns.items():
        heading = sheet.header[position]
        if (other := first.setdefault(column.field, position)) != position:
            problems.append(f"{sheet.header[other]} and {heading} both give {column.field}; keep one")
        elif column.scale is None and column.field == "length_km" and source.option("length_unit"):
            columns[position] = column._replace(scale=KM_PER_UNIT[source.option("length_unit")])
        elif column.scale is None:
            stem, _, unit = column.field.rpartition("_")
            options = " or ".join(
                f"{stem}_{other}" for other in (KM_PER_UNIT if unit == "km" else _UNITS[unit])
            )
            problems.append(f"the column {heading} has no unit; call it {options}")
    unknown = [heading for n, heading in enumerate(sheet.header) if heading and n not in columns]
    for field, info in model.model_fields.items():
        if info.is_required() and field not in first and field not in shapes(model):
            close = nearest(field, unknown)
            hint = (
                f"is {close} meant?" if close else f"found {listing([*filter(None, sheet.header)], most=12)}"
            )
            problems.append(f"there is no column {field}; {hint}")
    if problems:
        raise CaseError(*(f"{sheet.header_place}: {problem}" for problem in problems))
    _warn_of_unknown(unknown, {column.field for column in known.values()} - first.keys(), sheet)
    return columns


def _warn_of_unknown(unknown: list[str], absent: set[str], sheet: Sheet) -> None:
    meant = {heading: nearest(heading, sorted(absent), cutoff=0.8) for heading in unknown[:100]}
    for heading, field in meant.items():
        if field:
            warn(f"{sheet.header_place}: left out the column {heading}; did you mean {field}?", LikelyMistake)
    if unused := [heading for heading in unknown if not meant.get(heading)]:
        warn(f"{sheet.header_place}: left out columns that the model has no use for: {listing(unused)}")


def _value(sheet: Sheet, row: Row, position: int, column: Column) -> Any:
    cell = row.cells[position]
    if column.kind == "name":
        if column.field not in _IDENTIFIERS:
            return cell or None
        if re.fullmatch(r"\d[.,]\d+E\+\d\d", cell):
            raise sheet.error(
                row, position, "the whole identifier, which a spreadsheet seems to have rounded"
            )
        return re.sub(r"^(\d+)[.,]00?$", r"\1", cell) or None  # spreadsheets and pandas write 14 as 14.0
    if cell in DASHES or (column.field in _MAY_BE_UNKNOWN and cell.lower() in _UNKNOWN):
        return None
    if column.kind != "number":
        return sheet.truth(row, position) == (column.kind == "truth")
    number = sheet.number(row, position)
    if column.field == "rating_mva" and number in (0, float("inf")):
        return None
    return number if column.scale == 1 else tidy(number * (column.scale or 1))


def _roads(roads: list[Fields], sheet: Sheet, source: Source, says_direction: bool) -> list[Fields]:
    names = [road.get("name") for road in roads]
    if any(names) and len(set(filter(None, names))) < sum(map(bool, names)):
        warn(f"{sheet.path}: left out the roads' names, which repeat; each road is called `from-to`")
        for road in roads:
            road.pop("name", None)
    if (scale := source.option("length_scale")) != 1:
        for road in roads:
            road["length_km"] = tidy(road["length_km"] * scale)
    one_way = [road for road in roads if road.get("one_way")]
    two_way = two_way_roads([road for road in roads if not road.get("one_way")], sheet.path, same_length=True)
    if repeats := len(roads) - len(one_way) - len(two_way):
        hint = "" if says_direction else "; if the other rows are one-way, add a column one_way"
        warn(f"{sheet.path}: {repeats:,} roads are listed in both directions, and count once{hint}")
    for road in two_way:
        road.pop("one_way", None)
    kept = {id(road) for road in (*one_way, *two_way)}
    return [road for road in roads if id(road) in kept]


def _ends(links: Iterable[Fields], node: str) -> Iterator[str]:
    yield from dict.fromkeys(link[f"{end}_{node}"] for link in links for end in ("from", "to"))


def read_road_tables(source: Source) -> Fields:
    """A table of roads, whose ends are the junctions, or a folder with a table of each."""
    if source.is_folder:
        roads = read_items(Road, source, _table_in(source.path, "roads", "edges", "links"))
        junctions = read_items(Junction, source, _table_in(source.path, "junctions", "nodes"))
    else:
        roads = read_items(Road, source)
        junctions = [Fields({"name": name}) for name in _ends(roads, "junction")]
    return Fields({"junctions": junctions, "roads": roads}, str(source))


def read_feeder_tables(source: Source) -> Fields:
    """A table of branches. Loads are in it, each at its row's `to` bus, or in a table of buses beside it."""
    path = _table_in(source.path, "branches", "lines") if source.is_folder else source.path
    loads = {name: column for name, column in headings(Bus).items() if column.field != "name"}
    branches = read_items(Branch, source, path, loads | _BASE_KV)
    twin = re.sub("branches|lines", "buses", path.name.lower())
    beside = find_in(path.parent, *(name for name in (twin, "buses.csv") if name != path.name.lower()))
    if any("load_mw" in branch for branch in branches):
        buses = _buses_at_ends(branches)
    elif isinstance(source.keys.get("buses"), str | Path):
        buses = read_items(Bus, source, source.folder / source.keys.pop("buses"), _BASE_KV)
    elif beside and not isinstance(source.keys.get("buses"), list):
        buses = read_items(Bus, source, beside, _BASE_KV)
    else:
        buses = _buses_at_ends(branches)
        if "buses" not in source.keys:
            warn(f"{path}: the feeder has no load; add a column load_kw, or buses.csv beside it")
    network = Fields({"buses": buses, "branches": branches}, str(path))
    voltages = sorted({item.pop("base_kv") for item in (*buses, *branches) if "base_kv" in item})
    if len(voltages) > 1:
        raise CaseError(f"{path}: found base_kv {listing(voltages)}; refer all impedances to one voltage")
    if voltages:
        network["base_kv"] = voltages[0]
    return network


def _buses_at_ends(branches: list[Fields]) -> list[Fields]:
    buses = {name: Fields({"name": name}) for name in _ends(branches, "bus")}
    for branch in branches:
        bus = buses[branch["to_bus"]]
        if load := {field: value for field in ("load_mw", "load_mvar") if (value := branch.pop(field, 0))}:
            if bus.origin:
                raise CaseError(
                    f"{branch.origin}: bus {brief(bus['name'])} has a load in {bus.origin}; keep one"
                )
            bus.origin = branch.origin
            bus.update(load)
    return list(buses.values())


def _table_in(folder: Path, *names: str) -> Path:
    files = [f"{name}.csv" for name in names]
    if path := find_in(folder, *files):
        return path
    raise CaseError(f"{folder}: the folder holds no {' or '.join(files)}")
