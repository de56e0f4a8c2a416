"""What every reader does to branches and roads before they fit the schema."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Mapping
from statistics import median
from typing import Any

from mess_env.case import limits
from mess_env.case.errors import CaseError, CaseWarning, LikelyMistake, listing, warn
from mess_env.case.fields import Fields, ends_of, label_of
from mess_env.readers.source import Source, tidy

_LONGEST_USUAL_ROAD_KM = 50  # streets in metres or feet nearly always exceed it


def within_limit(count: int, kind: str, source: object) -> None:
    """Raise if a list of this `kind`, such as `buses`, may not have `count` items."""
    if count > limits.ITEMS[kind]:
        raise CaseError(f"{source}: {limits.too_many(count, kind, limits.ITEMS[kind])}")


def distinct(links: Iterable[Fields], source: object) -> list[Fields]:
    """Without links from a node to itself, and with parallel ones named `from-to#2` and so on."""
    kept, loops = [], []
    seen: dict[str | None, int] = defaultdict(int)
    for link in links:
        ends, label = ends_of(link), label_of(link)
        if ends and ends[0] == ends[1]:
            loops.append(label)
            continue
        seen[label] += 1
        if ends and seen[label] > 1 and "name" not in link:
            link["name"] = f"{label}#{seen[label]}"
        kept.append(link)
    if loops:
        warn(f"{source}: left out links that end where they start: {listing(loops)}")
    return kept


def two_way_roads(
    links: list[Fields], source: object, *, same_length: bool, are_directed: bool = True
) -> list[Fields]:
    """A link and its opposite are one road, which fails as one. Others are one-way if `are_directed`."""
    waiting: dict[tuple[Any, ...], deque[Fields]] = defaultdict(deque)
    roads, uneven = [], {}
    for link in links:
        start, end, length = link["from_junction"], link["to_junction"], link["length_km"]
        match = round(length, 6) if same_length else None
        if link.get("one_way"):
            roads.append(link)
        elif opposites := waiting[end, start, match]:
            road = opposites.popleft()
            road["one_way"] = False
            if round(difference := abs(road["length_km"] - length), 6):
                uneven[f"{end}-{start}"] = difference
                road["length_km"] = tidy((road["length_km"] + length) / 2)
        else:
            link["one_way"] = are_directed
            waiting[start, end, match].append(link)
            roads.append(link)
    if uneven:
        worst = max(uneven, key=uneven.__getitem__)
        warn(
            f"{source}: {len(uneven):,} roads differ in length by direction, and take the mean; "
            f"the largest difference is {uneven[worst]:.3g} km, on {worst}"
        )
    return roads


def warn_of_long_roads(roads: Any, source: Source) -> None:
    """Warn if most roads are so long that the unit must be wrong. A user who gave the unit may mean it."""
    items = roads if isinstance(roads, list) else ()
    lengths = (road.get("length_km") for road in items if isinstance(road, Mapping))
    usual_km = median([km for km in lengths if isinstance(km, int | float) and km > 0] or [0])
    if usual_km > _LONGEST_USUAL_ROAD_KM:
        is_meant = source.is_given("length_unit") or source.is_given("length_scale")
        warn(
            f"{source}: half of the roads are {usual_km:,.0f} km or longer, which looks like metres or feet; "
            "correct the unit in the file, or give `length_unit` or `length_scale`",
            CaseWarning if is_meant else LikelyMistake,
        )


def feeder(
    base_kv: float,
    buses: list[Fields],
    branches: list[Fields],
    source_pu: Mapping[str, float],
    source: object,
) -> Fields:
    """A network from a power-flow model, in which a bus may feed power in. `Fields` explains `source_pu`."""
    if exporting := {bus["name"]: bus for bus in buses if bus["load_mw"] < 0}:
        total_mw = sum(bus["load_mw"] for bus in exporting.values())
        warn(f"{source}: left out negative loads ({total_mw:g} MW) at bus {listing(exporting)}")
        for bus in exporting.values():
            bus.update(load_mw=0.0, load_mvar=0.0)
    for item in (*buses, *branches):
        item.update({key: tidy(value) for key, value in item.items() if isinstance(value, float)})
    network = Fields(
        {"base_kv": base_kv, "buses": buses, "branches": distinct(branches, source)}, str(source)
    )
    network.source_pu = source_pu
    return network


def main_voltage(bus_kv: Iterable[float]) -> float:
    """The voltage of most buses. A medium-voltage grid counts before the low-voltage ones that it feeds."""
    buses = Counter(bus_kv)
    return tidy(max(buses, key=lambda kv: (kv >= 1 and buses[kv] > 2, buses[kv])))


def warn_left_out(source: object, left_out: Mapping[str, list[Any]]) -> None:
    """Warn of each kind of element that the model has no place for, naming those that were found."""
    for what, where in left_out.items():
        if where:
            warn(f"{source}: left out {what}: {listing(where)}")
