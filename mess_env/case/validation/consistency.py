"""The rules that tie a case's fields together. Each yields the places where it is broken."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from mess_env.case import limits
from mess_env.case.errors import CaseError, choices, listing
from mess_env.case.fields import Location, shapes
from mess_env.case.graph import adjacency, reachable
from mess_env.case.parts import CaseFields, Feeder, Network, Part, RoadMap
from mess_env.case.places import junctions_for_crews, place_buses, substation_name
from mess_env.case.recording import to_timeline
from mess_env.case.timeline import interval_means

Findings = Iterator[tuple[Location, str]]
Rule = Callable[[], Findings]

_LISTED_SITES = ["microgrids", "depots", "connection_points"]
_UNBOUNDED = {"mean_up_h", "mean_down_h", "until_h"}
_DIVISORS = {"step_h", "base_kv", "speed_km_h", "capacity_mwh", "power_mw", "power_factor"}
_DIVISORS |= {"charge_efficiency", "discharge_efficiency", "log_sd", "every_h"}


def rules(part: Part, at: Location = ()) -> Iterator[Rule]:
    """The rules for a case, a network or a road map, in pieces that can be checked one by one."""
    yield partial(_sizes, part, at)
    if isinstance(part, Network):
        yield partial(_unique, part, ["buses"], at)
        yield partial(_unique, part, ["branches"], at)
        yield partial(_links, part, "branches", "buses", "bus", at)
        yield partial(_fixed_loops, part, at)
    elif isinstance(part, RoadMap):
        yield partial(_unique, part, ["junctions"], at)
        yield partial(_unique, part, ["roads"], at)
        yield partial(_links, part, "roads", "junctions", "junction", at)
    elif isinstance(part, CaseFields):
        yield from _case_rules(part)


def _case_rules(case: CaseFields) -> Iterator[Rule]:
    for lists in (["profiles"], ["feeders"], _LISTED_SITES, ["trucks"], ["crews"], ["disasters"]):
        yield partial(_unique, case, lists, ())
    for rule in _CASE_RULES:
        yield partial(rule, case)
    for location, part in maps_of(case):
        yield from rules(part, location)


def maps_of(case: CaseFields) -> Iterator[tuple[Location, Network | RoadMap]]:
    """The road map and the feeders' networks, as far as they could be read."""
    if hasattr(case, "road_map"):
        yield ("road_map",), case.road_map
    for number, feeder in feeders_of(case):
        yield ("feeders", number, "network"), feeder.network


def feeders_of(case: CaseFields) -> Iterator[tuple[int, Feeder]]:
    """The feeders whose network could be read, with their positions."""
    for number, feeder in enumerate(getattr(case, "feeders", ())):
        if hasattr(feeder, "network"):
            yield number, feeder


def _sizes(part: Part, at: Location) -> Findings:
    """Lists that are too long and numbers that would overflow. Maps have their own turn."""
    inner = shapes(type(part))
    for name, value in vars(part).items():
        if isinstance(value, float):
            if abs(value) > limits.MAGNITUDE and name not in _UNBOUNDED:
                yield (*at, name), f"{value:g} is beyond the limit of {limits.MAGNITUDE:g}"
            elif name in _DIVISORS and value < limits.SMALLEST_DIVISOR:
                yield (*at, name), f"{value:g} is below the limit of {limits.SMALLEST_DIVISOR:g}"
        elif name == "factors" and max(value) > limits.MAGNITUDE:
            yield (*at, name), f"{max(value):g} is beyond the limit of {limits.MAGNITUDE:g}"
        elif name not in inner or value is None or isinstance(value, Network | RoadMap):
            continue
        elif not inner[name].many:
            yield from _sizes(value, (*at, name))
        elif len(value) > limits.ITEMS[name]:
            yield (*at, name), limits.too_many(len(value), name, limits.ITEMS[name])
        else:
            for number, item in enumerate(value):
                yield from _sizes(item, (*at, name, number))


def _unique(part: Part, lists: Sequence[str], at: Location) -> Findings:
    seen = set()
    for field in lists:
        for number, item in enumerate(getattr(part, field)):
            label = item.label if field in ("branches", "roads") else item.name
            if label in seen:
                among = " and ".join(name for name in lists if getattr(part, name))
                yield (
                    (*at, field, number),
                    f"{label} appears twice among the {among}; give each its own `name`",
                )
            seen.add(label)


def _names(items: Iterable[Any]) -> dict[str, Any]:
    return {item.name: item for item in items}


def _refers(at: Location, name: str, what: str, known: Collection[str]) -> Findings:
    if name not in known:
        yield at, f"there is no {what}; {choices(name, known)}"


def _links(part: Part, links: str, nodes: str, node: str, at: Location) -> Findings:
    known = _names(getattr(part, nodes))
    for number, link in enumerate(getattr(part, links)):
        ends = {key: getattr(link, key) for key in (f"from_{node}", f"to_{node}")}
        for key, name in ends.items():
            if name not in known:
                hint = choices(name, known)
                yield (*at, links, number, key), f"there is no {node} {name} among the {nodes}; {hint}"
        if len(set(ends.values())) == 1:
            yield (*at, links, number), f"both ends are {node} {name}; join two {nodes}, or remove it"


def _fixed_closed(network: Network) -> Iterator[tuple[int, str, str]]:
    for number, branch in enumerate(network.branches):
        if not (branch.switchable or branch.normally_open) and branch.from_bus != branch.to_bus:
            yield number, branch.from_bus, branch.to_bus


def _fixed_loops(network: Network, at: Location) -> Findings:
    if not (fixed := list(_fixed_closed(network))):
        return
    from networkx.utils import UnionFind  # late: slow to import, and built-in cases have no such branch

    islands = UnionFind()
    for number, start, end in fixed:
        if islands[start] == islands[end]:
            yield (
                (*at, "branches", number),
                "closes a loop of branches that cannot be opened; make one switchable or normally open",
            )
        islands.union(start, end)


def _horizon(case: CaseFields) -> Findings:
    count = case.horizon_h / case.interval_h
    if count > limits.INTERVALS + 0.5:
        yield ("horizon_h",), limits.too_many(min(count, limits.MAGNITUDE), "intervals", limits.INTERVALS)
    elif count < 0.5 or not math.isclose(count, round(count), rel_tol=1e-9):
        fitting = max(round(count), 1)
        yield (
            ("horizon_h",),
            f"{case.horizon_h:g} h is not a whole number of intervals of {case.interval_h:.10g} h; "
            f"a horizon_h of {fitting * case.interval_h:.12g} or an interval_h of "
            f"{case.horizon_h / fitting:.12g} would be",
        )


def _totals(case: CaseFields) -> Findings:
    buses = sum(len(feeder.network.buses) for feeder in case.feeders)
    series = sum(len(feeder.network.branches) for feeder in case.feeders)
    series += len(case.road_map.roads) + len(case.profiles)
    sites = sum(len(getattr(case, field)) for field in _LISTED_SITES)
    sites += sum(feeder.substation is not None for feeder in case.feeders)
    intervals = 0 if any(_horizon(case)) else case.intervals
    for field, count, what, limit in (
        ("feeders", buses, "buses in all", limits.TOTAL_BUSES),
        (
            "road_map",
            sites * len(case.road_map.junctions),
            "sites x junctions",
            limits.SITE_JUNCTION_PAIRS,
        ),
        ("horizon_h", intervals * series, "intervals x (branches + roads + profiles)", limits.TIMELINE_CELLS),
    ):
        if count > limit:
            yield (field,), limits.too_many(count, what, limit)


def _costs(case: CaseFields) -> Findings:
    if case.critical_cost_per_kwh < case.noncritical_cost_per_kwh:
        yield (
            ("critical_cost_per_kwh",),
            f"{case.critical_cost_per_kwh:g} is below noncritical_cost_per_kwh "
            f"({case.noncritical_cost_per_kwh:g}); critical load must cost at least as much",
        )


def _profile_lengths(case: CaseFields) -> Findings:
    if any(_horizon(case)):
        return
    for number, profile in enumerate(case.profiles):
        if any(_sizes(profile, ())):
            continue
        try:
            interval_means(profile, case)
        except CaseError as error:
            yield ("profiles", number), str(error)


def _profile_uses(case: CaseFields) -> Findings:
    known = _names(case.profiles)
    for number, feeder in enumerate(case.feeders):
        yield from _refers(("feeders", number, "profile"), feeder.profile, f"profile {feeder.profile}", known)
    for number, microgrid in enumerate(case.microgrids):
        for field in ("local_load", "solar"):
            if user := getattr(microgrid, field):
                at = ("microgrids", number, field, "profile")
                yield from _refers(at, user.profile, f"profile {user.profile}", known)


def _generator_rates(case: CaseFields) -> Findings:
    if case.damage.generators and case.damage.generators.failures_per_km_h is not None:
        yield (
            ("damage", "generators", "failures_per_km_h"),
            "a generator has no length; give `mean_up_h` alone",
        )


def _bus_of(feeder: Feeder, buses: Iterable[str], at: Location) -> Findings:
    if hasattr(feeder, "network"):
        known = _names(feeder.network.buses)
        for bus in buses:
            yield from _refers(at, bus, f"bus {bus} in feeder {feeder.name}", known)


def _critical_buses(case: CaseFields) -> Findings:
    for number, feeder in enumerate(case.feeders):
        at = ("feeders", number, "critical_buses")
        yield from _bus_of(feeder, feeder.critical_buses, at)
        for bus, count in Counter(feeder.critical_buses).items():
            if count > 1:
                yield at, f"bus {bus} is listed {count} times; list it once"


def source_buses(case: CaseFields) -> Findings:
    """Each microgrid and connection point is at a bus that exists."""
    feeders = _names(case.feeders)
    for field in ("microgrids", "connection_points"):
        for number, source in enumerate(getattr(case, field)):
            yield from _refers((field, number, "feeder"), source.feeder, f"feeder {source.feeder}", feeders)
            if source.feeder in feeders:
                yield from _bus_of(feeders[source.feeder], [source.bus], (field, number, "bus"))


def substations(case: CaseFields) -> Findings:
    """Each substation is at a bus that exists, at a voltage that its feeder allows."""
    taken = {site.name for field in _LISTED_SITES for site in getattr(case, field)}
    for number, feeder in enumerate(case.feeders):
        if not (station := feeder.substation):
            continue
        at = ("feeders", number, "substation")
        yield from _bus_of(feeder, [station.bus], (*at, "bus"))
        if not feeder.min_voltage_pu <= station.voltage_pu <= feeder.max_voltage_pu:
            yield (
                (*at, "voltage_pu"),
                f"{station.voltage_pu:g} is outside the feeder's limits of {feeder.min_voltage_pu:g} to "
                f"{feeder.max_voltage_pu:g}; change it, or them",
            )
        if substation_name(feeder) in taken:
            yield at, f"it is called {substation_name(feeder)}, as another site is; rename that site"


def _microgrids_apart(case: CaseFields) -> Findings:
    for _, feeder in feeders_of(case):
        neighbours = adjacency((start, end) for _, start, end in _fixed_closed(feeder.network))
        owners: dict[str, Any] = {}
        for number, microgrid in enumerate(case.microgrids):
            if microgrid.feeder != feeder.name:
                continue
            if microgrid.bus not in owners:
                owners |= dict.fromkeys(reachable([microgrid.bus], neighbours), microgrid)
            other = owners[microgrid.bus]
            at = ("microgrids", number, "bus")
            if other is not microgrid and other.bus == microgrid.bus:
                yield at, f"bus {other.bus} has microgrid {other.name} already; combine them, or move one"
            elif other is not microgrid:
                yield (
                    at,
                    f"no branch between here and microgrid {other.name} can open; make one switchable",
                )


def _fuel(case: CaseFields) -> Findings:
    for number, microgrid in enumerate(case.microgrids):
        if microgrid.reserve_mwh > microgrid.fuel_mwh:
            yield (
                ("microgrids", number, "reserve_mwh"),
                f"{microgrid.reserve_mwh:g} is more than fuel_mwh ({microgrid.fuel_mwh:g}); lower it",
            )


def _sites_on_map(case: CaseFields) -> Findings:
    known = _names(case.road_map.junctions)
    lists: list[tuple[Location, Any]] = [((field,), getattr(case, field)) for field in _LISTED_SITES]
    lists += [(("feeders", f, "network", "buses"), feeder.network.buses) for f, feeder in feeders_of(case)]
    for at, items in lists:
        for number, item in enumerate(items):
            if item.junction is not None:
                what = f"junction {item.junction} on the road map"
                yield from _refers((*at, number, "junction"), item.junction, what, known)


def _depots(case: CaseFields) -> Findings:
    known = _names(case.depots)
    for field in ("trucks", "crews"):
        for number, vehicle in enumerate(getattr(case, field)):
            yield from _refers((field, number, "depot"), vehicle.depot, f"depot {vehicle.depot}", known)


def _faults_in_reach(case: CaseFields) -> Findings:
    if not case.crews or any(_depots(case)) or any(_sites_on_map(case)):
        return
    places, in_reach = place_buses(case), junctions_for_crews(case)
    for number, feeder in enumerate(case.feeders):
        ends = [(b.label, places.get((feeder.name, b.to_bus))) for b in feeder.network.branches]
        if lost := {
            label: place.junction for label, place in ends if place and place.junction not in in_reach
        }:
            yield (
                ("feeders", number),
                f"no crew can ever reach a fault on branch {listing(lost)}, as no route leads from a crew's "
                f"depot to junction {listing(dict.fromkeys(lost.values()))}; add a road, or give the "
                "branch's `to_bus` another `junction`",
            )


def _states_of_charge(case: CaseFields) -> Findings:
    for number, truck in enumerate(case.trucks):
        if not truck.min_soc <= truck.initial_soc <= truck.max_soc:
            yield (
                ("trucks", number),
                f"min_soc {truck.min_soc:g}, initial_soc {truck.initial_soc:g} and max_soc {truck.max_soc:g} "
                "must be in rising order",
            )


def _disasters_fit(case: CaseFields) -> Findings:
    if not case.disasters or any(_horizon(case)) or any(_totals(case)) or any(_profile_lengths(case)):
        return
    if any(any(_sizes(profile, ())) for profile in case.profiles):
        return
    for number, disaster in enumerate(case.disasters):
        try:
            to_timeline(disaster, case)
        except CaseError as error:
            for problem in error.problems:
                yield ("disasters", number), problem.removeprefix(f"disaster {disaster.name}").lstrip(",: ")


_CASE_RULES = (
    _horizon,
    _totals,
    _costs,
    _profile_lengths,
    _profile_uses,
    _generator_rates,
    _critical_buses,
    source_buses,
    substations,
    _microgrids_apart,
    _fuel,
    _sites_on_map,
    _depots,
    _faults_in_reach,
    _states_of_charge,
    _disasters_fit,
)
