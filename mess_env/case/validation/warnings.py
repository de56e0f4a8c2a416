"""What is allowed in a case, but deserves a warning."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from mess_env.case.errors import CaseWarning, LikelyMistake, listing
from mess_env.case.fields import Location
from mess_env.case.graph import adjacency, reachable
from mess_env.case.grid_return import chance_of_lasting
from mess_env.case.parts import CaseFields, Network, Part
from mess_env.case.places import (
    AT_DEPOT,
    BY_BRANCHES,
    has_coordinates,
    junctions_for_crews,
    list_sites,
    place_buses,
    plugs_of,
)
from mess_env.case.validation.consistency import (
    Findings,
    Rule,
    feeders_of,
    maps_of,
    source_buses,
    substations,
)

# No distribution feeder carries such currents, and the same figures in kW nearly always exceed them.
_HIGHEST_DISTRIBUTION_KV = 50
_MOST_BUS_KA = 2
_MOST_FEEDER_KA = 10
_MOST_TRUCK_MW = 50
_MOST_LOAD_FACTOR = 10
_MOST_SOLAR_MW = 50
_MOST_LOG_SD = 3  # a factor of 20 either way
_NEARLY_ALWAYS = 0.95


def warning_rules(
    part: Part, place: Callable[[Location], str], at: Location = ()
) -> Iterator[tuple[type[CaseWarning], Rule]]:
    """The rules that warn about a case or a network, with their kinds. `place` tells a field's file."""
    if isinstance(part, Network):
        yield LikelyMistake, partial(_large_loads, part, at, ".dss: " in place((*at, "base_kv")).lower())
        yield CaseWarning, partial(_reactive_only, part, at)
    elif isinstance(part, CaseFields):
        for rule in (_unfed_buses, _unreachable_sites, _trucks_in_kw, _factors_in_percent, _no_lengths):
            yield LikelyMistake, partial(rule, part)
        for rule in (_return_out_of_range, _spread_not_of_logarithm, _solar_in_kw, _grid_never_back):
            yield LikelyMistake, partial(rule, part)
        for rule in (_all_down, _mostly_tripped, _solar_follows_load, _no_crews, _doubtful_places):
            yield CaseWarning, partial(rule, part)
        for location, inner in maps_of(part):
            yield from warning_rules(inner, place, location)


def _large_loads(network: Network, at: Location, unit_is_known: bool) -> Findings:
    if network.base_kv > 1000:
        yield (*at, "base_kv"), f"{network.base_kv:g} kV looks like volts; divide it by 1000"
    if network.base_kv > _HIGHEST_DISTRIBUTION_KV:
        return
    mw_per_ka = math.sqrt(3) * network.base_kv
    total_mw = sum(bus.load_mw for bus in network.buses)
    advice = f"at {network.base_kv:g} kV " + (
        "is more than one feeder carries; if it is a lumped load that stands for other feeders, "
        "disable it in the script, or set this load_mw and load_mvar to 0"
        if unit_is_known
        else "looks like kW given as MW; divide by 1000"
    )
    if total_mw > _MOST_FEEDER_KA * mw_per_ka and not unit_is_known:
        yield (*at, "buses"), f"a total load of {total_mw:g} MW {advice}"
        return
    for number, bus in enumerate(network.buses):
        if bus.load_mw > max(_MOST_BUS_KA * mw_per_ka, 5):
            yield (*at, "buses", number, "load_mw"), f"a load of {bus.load_mw:g} MW {advice}"


def _reactive_only(network: Network, at: Location) -> Findings:
    if buses := [bus.name for bus in network.buses if bus.load_mvar and not bus.load_mw]:
        yield (
            (*at, "buses"),
            f"reactive load is served only with active load, so it is left out at bus {listing(buses)}",
        )


def _unfed_buses(case: CaseFields) -> Findings:
    for number, feeder in feeders_of(case):
        usable = [b for b in feeder.network.branches if b.switchable or not b.normally_open]
        sources = {plug.bus for plug in plugs_of(case, feeder)}
        sources |= {feeder.substation.bus} if feeder.substation else set()
        buses = [bus.name for bus in feeder.network.buses]
        fed = reachable(sources, adjacency((branch.from_bus, branch.to_bus) for branch in usable))
        if not sources:
            yield (
                ("feeders", number),
                "no microgrid supplies this feeder; add one, or its load is never served",
            )
        elif sources <= set(buses) and (unfed := [bus for bus in buses if bus not in fed]):
            yield (
                ("feeders", number),
                f"there is no path to a microgrid from bus {listing(unfed)}; "
                "add a branch, or load there is never served",
            )


def _unreachable_sites(case: CaseFields) -> Findings:
    if not case.trucks or not case.depots:
        return
    through = {junction.name: junction.through for junction in case.road_map.junctions}
    depots = {depot.junction for depot in case.depots}
    if not depots <= through.keys() or any(source_buses(case)) or any(substations(case)):
        return
    sites = list_sites(case)
    passable = {name for name in through if through[name]} | {site.junction for site in sites}
    forward = [(road.from_junction, road.to_junction) for road in case.road_map.roads]
    forward += [(road.to_junction, road.from_junction) for road in case.road_map.roads if not road.one_way]
    backward = [(end, start) for start, end in forward]
    for links, way in ((forward, "from a depot to"), (backward, "back to a depot from")):
        neighbours = adjacency((link for link in links if link[0] in passable), directed=True)
        cut_off = through.keys() - reachable(depots, neighbours)
        if names := [site.name for site in sites if site.junction in cut_off]:
            yield (
                ("microgrids",),
                f"no route leads {way} {listing(names)}; add a road, or choose another junction",
            )
            return


def _trucks_in_kw(case: CaseFields) -> Findings:
    for number, truck in enumerate(case.trucks):
        if truck.power_mw > _MOST_TRUCK_MW:
            yield (
                ("trucks", number, "power_mw"),
                f"{truck.power_mw:g} looks like kW given as MW; divide by 1000",
            )


def _factors_in_percent(case: CaseFields) -> Findings:
    for number, profile in enumerate(case.profiles):
        if (peak := max(profile.factors)) > _MOST_LOAD_FACTOR:
            yield (
                ("profiles", number),
                f"a factor of {peak:g} looks like percent or kW; factors multiply the loads, so 1 is all",
            )


def _no_lengths(case: CaseFields) -> Findings:
    if case.damage.branches.failures_per_km_h is None:
        return
    for number, feeder in feeders_of(case):
        branches = feeder.network.branches
        if branches and all(branch.length_km is None and not branch.mean_up_h for branch in branches):
            yield (
                ("feeders", number),
                "no branch has a length_km, so damage.branches.failures_per_km_h does not apply here; "
                "give lengths, or give the branches their own `mean_up_h`",
            )


def _all_down(case: CaseFields) -> Findings:
    for kind in ("branches", "roads", "generators"):
        if (rates := getattr(case.damage, kind)) is None:
            continue
        can_fail = math.isfinite(rates.mean_up_h) or rates.failures_per_km_h
        if case.damage.start == "stationary" and math.isinf(rates.mean_down_h) and can_fail:
            yield (
                ("damage", kind),
                f"{kind} that are never repaired are all down in the long run, and so from the start; "
                "to begin with them whole, set `damage.start: intact`",
            )


def _mostly_tripped(case: CaseFields) -> Findings:
    if (rates := case.damage.generators) and rates.mean_up_h < rates.mean_down_h < math.inf:
        share = rates.mean_down_h / (rates.mean_up_h + rates.mean_down_h)
        yield (
            ("damage", "generators"),
            f"generators are down {share:.0%} of the time; are mean_up_h and mean_down_h swapped?",
        )


def _return_out_of_range(case: CaseFields) -> Findings:
    if not (law := case.grid_return):
        return
    if chance_of_lasting(law, case.horizon_h) > _NEARLY_ALWAYS:
        yield (
            ("grid_return", "median_h"),
            f"with a median of {law.median_h:g} h, nearly every outage is cut off at the horizon of "
            f"{case.horizon_h:g} h; raise horizon_h, or leave grid_return out",
        )
    elif case.horizon_h > case.interval_h > law.median_h:
        yield (
            ("grid_return", "median_h"),
            f"with a median of {law.median_h:g} h, most episodes end after their first interval of "
            f"{case.interval_h:g} h; give the median in hours, or shorten interval_h",
        )


def _spread_not_of_logarithm(case: CaseFields) -> Findings:
    law, faults = case.grid_return, case.damage.faults
    for at, part in (
        (("grid_return", "log_sd"), law),
        (("grid_return", "estimates", "log_sd"), law and law.estimates),
        (("damage", "faults", "estimate_log_sd"), faults),
        (("damage", "faults", "error_log_sd"), faults),
    ):
        if part and (log_sd := getattr(part, at[-1])) > _MOST_LOG_SD:
            yield (
                at,
                f"{log_sd:g} looks like hours or percent; it is the spread of a natural logarithm, "
                "so 0.7 is a factor of 2 either way",
            )


def _grid_never_back(case: CaseFields) -> Findings:
    if case.has_substations and not case.grid_return:
        yield (
            ("feeders",),
            "without `grid_return` the grid is out until the horizon, so no substation supplies",
        )


def _no_crews(case: CaseFields) -> Findings:
    if case.damage.faults and case.damage.faults.share and not case.crews:
        yield ("damage", "faults"), "the case has no `crews`, so no fault is ever repaired"


def _doubtful_places(case: CaseFields) -> Findings:
    if not case.has_places:
        return
    places = place_buses(case)
    dead_ends = junctions_for_crews(case) - junctions_for_crews(case, homeward=True)
    for number, feeder in enumerate(case.feeders):
        at, own = ("feeders", number), {bus: places[feeder.name, bus.name] for bus in feeder.network.buses}
        guessed = [bus for bus, place in own.items() if place.rule in (BY_BRANCHES, AT_DEPOT)]
        if names := [bus.name for bus in guessed if has_coordinates(bus)]:
            yield (
                at,
                f"the coordinates of bus {listing(names)} are passed over, as the feeder does not lie on a "
                "road map with coordinates; give both the same kind, or give the buses a `junction`",
            )
        if unplaced := [bus for bus in guessed if own[bus].rule == AT_DEPOT]:
            yield (
                at,
                f"nothing places bus {listing([bus.name for bus in unplaced])} on the road map, so junction "
                f"{own[unplaced[0]].junction} is taken as a last resort; give one of them a `junction`",
            )
        if names := [bus.name for bus, place in own.items() if place.junction in dead_ends]:
            yield at, f"no route leads back to a crew's depot from bus {listing(names)}; add a road"


def _solar_in_kw(case: CaseFields) -> Findings:
    for number, microgrid in enumerate(case.microgrids):
        if (solar := microgrid.solar) and solar.peak_mw > max(_MOST_SOLAR_MW, 10 * microgrid.generator_mw):
            yield (
                ("microgrids", number, "solar", "peak_mw"),
                f"{solar.peak_mw:g} looks like kW given as MW; divide by 1000",
            )


def _solar_follows_load(case: CaseFields) -> Findings:
    of_loads = {feeder.profile for feeder in case.feeders}
    for number, microgrid in enumerate(case.microgrids):
        if (solar := microgrid.solar) and solar.profile in of_loads:
            yield (
                ("microgrids", number, "solar", "profile"),
                f"{solar.profile} also scales a feeder's load, so the sun rises and falls with that load; "
                "give the sun a profile of its own",
            )
