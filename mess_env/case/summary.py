"""The few figures by which a user recognises what was read."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from mess_env.case.cut_off import expected_cut_off_share
from mess_env.case.damage import fault_chance
from mess_env.case.graph import adjacency
from mess_env.case.grid_return import chance_of_lasting
from mess_env.case.places import RULES, place_buses
from mess_env.case.schema import Bus, Case, Disaster, GridReturn, Junction, Network, Part, Profile, RoadMap
from mess_env.case.timeline import interval_means

_MOST_EXPONENT = 30.0  # keeps the mean of an absurdly wide lognormal finite


def summarise(part: Part) -> dict[str, Any]:
    """The `kind` of a case or of a part read alone, and its counts and totals. Keys carry their units."""
    match part:
        case Case():
            return {"kind": "case", **_case(part)}
        case Network():
            return {"kind": "feeder", "base_kv": part.base_kv, **_networks([part])}
        case RoadMap():
            return {"kind": "road network", **_road_map(part)}
        case Disaster():
            return {
                "kind": "disaster",
                "outages": len(part.outages),
                **_listed_faults(part),
                **_grid_return(part),
                **_profiles(part.loads),
            }
    return {"kind": "profiles", **_profiles(vars(part)["profiles"])}


def summary_warnings(summary: dict[str, Any]) -> list[str]:
    """What only the figures of a summary reveal."""
    warnings = []
    if (share := summary.get("load_cut_off_share", 0.0)) > 0.5:
        advice = (
            "No fault is repaired: add crews, or lower damage.faults.share"
            if summary.get("expected_faults") and "crews" not in summary
            else "Each branch fails on its own, so a finely divided feeder needs lower rates: "
            "set damage.branches.failures_per_km_h, or raise damage.branches.mean_up_h"
        )
        warnings.append(f"damage is expected to cut {share:.0%} of the load off from every source. {advice}")
    if (work_h := summary.get("expected_work_per_crew_h")) and (
        work_h > (horizon_h := summary["intervals"] * summary["interval_h"])
    ):
        warnings.append(
            f"each crew can expect {work_h:g} h of work, which is more than the horizon of {horizon_h:g} h; "
            "add crews, lower damage.faults.share, or raise horizon_h"
        )
    return warnings


def list_nodes(part: Part) -> dict[str, list[dict[str, Any]]]:
    """The part's `bus_list` and `junction_list`, if it has them: each node's fields and neighbours."""
    if isinstance(part, Case):
        buses = [{"feeder": f.name, **row} for f in part.feeders for row in list_nodes(f.network)["bus_list"]]
        places = place_buses(part) if part.has_places else {}
        for row in buses if places else ():
            row["junction"], row["placed_by"] = places[row["feeder"], row["name"]]
        return {"bus_list": buses, **list_nodes(part.road_map)}
    if isinstance(part, Network):
        return {"bus_list": _rows(part.buses, [(b.from_bus, b.to_bus) for b in part.branches])}
    if isinstance(part, RoadMap):
        return {
            "junction_list": _rows(part.junctions, [(r.from_junction, r.to_junction) for r in part.roads])
        }
    return {}


def _rows(nodes: Iterable[Bus | Junction], links: list[tuple[str, str]]) -> list[dict[str, Any]]:
    neighbours = adjacency(links)
    return [vars(node) | {"neighbours": list(dict.fromkeys(neighbours.get(node.name, ())))} for node in nodes]


def _case(case: Case) -> dict[str, Any]:
    return {
        "name": case.name,
        "fingerprint": case.fingerprint,
        "intervals": case.intervals,
        "interval_h": case.interval_h,
        "feeders": len(case.feeders),
        **_networks([feeder.network for feeder in case.feeders]),
        **_road_map(case.road_map),
        "microgrids": len(case.microgrids),
        "depots": len(case.depots),
        "trucks": len(case.trucks),
        **_energies(case, np.ones(case.intervals)),
        "generator_mw": _total(microgrid.generator_mw for microgrid in case.microgrids),
        "usable_fuel_mwh": _total(
            microgrid.fuel_mwh - microgrid.reserve_mwh for microgrid in case.microgrids
        ),
        **_optional_features(case),
        **_storm(case),
        **_drawn_faults(case),
        "load_cut_off_share": round(expected_cut_off_share(case), 3),
        "disasters": [disaster.name for disaster in case.disasters],
    }


def _energies(case: Case, weights: np.ndarray) -> dict[str, float]:
    """The feeders' demand and the solar energy, by the forecast, with a weight on each interval."""
    hours = {p.name: (interval_means(p, case) * weights).sum() * case.interval_h for p in case.profiles}
    demands = [
        (bus.load_mw * hours[feeder.profile], bus.name in feeder.critical_buses)
        for feeder in case.feeders
        for bus in feeder.network.buses
    ]
    solar = [item.solar.peak_mw * hours[item.solar.profile] for item in case.microgrids if item.solar]
    return {
        "demand_mwh": _total(mwh for mwh, _ in demands),
        "critical_demand_mwh": _total(mwh for mwh, is_critical in demands if is_critical),
        **({"solar_mwh": _total(solar)} if solar else {}),
    }


def _storm(case: Case) -> dict[str, Any]:
    """The storm's parts, as far as the case has them, and how many buses each rule has placed."""
    stations = {feeder.name: feeder.substation for feeder in case.feeders if feeder.substation}
    generators = [truck for truck in case.trucks if truck.charge_power_mw == 0]
    placed = Counter(place.rule for place in place_buses(case).values()) if case.has_places else Counter()
    figures = {
        "crews": len(case.crews),
        "connection_points": len(case.connection_points),
        "substations": len(stations),
        "substation_bus": {name: station.bus for name, station in stations.items()},
        "substation_voltage_pu": {name: station.voltage_pu for name, station in stations.items()},
        "generator_trucks": len(generators),
        "generator_truck_fuel_mwh": _total(
            truck.capacity_mwh * (truck.initial_soc - truck.min_soc) * truck.discharge_efficiency
            for truck in generators
        ),
        "buses_placed_by": {rule: placed[rule] for rule in RULES if placed[rule]},
    }
    return {key: value for key, value in figures.items() if value}


def _drawn_faults(case: Case) -> dict[str, float]:
    """Means over the disasters that `damage.faults` draws. The work is the true one, without the driving."""
    if not (law := case.damage.faults):
        return {}
    count = _total(fault_chance(branch, case.damage) for f in case.feeders for branch in f.network.branches)
    exponent = (law.estimate_log_sd**2 + law.error_log_sd**2) / 2
    work_h = count * law.estimate_median_h * math.exp(min(exponent, _MOST_EXPONENT))
    return {
        "expected_faults": count,
        "expected_work_h": round(work_h, 1),
        **({"expected_work_per_crew_h": round(work_h / len(case.crews), 1)} if case.crews else {}),
        "load_cut_off_at_start_share": round(expected_cut_off_share(case, at_start=True), 3),
    }


def _listed_faults(disaster: Disaster) -> dict[str, float]:
    figures = {
        "faults": len(disaster.faults),
        "estimated_work_h": _total(fault.estimate_h for fault in disaster.faults),
        "work_h": _total(fault.work_h or fault.estimate_h for fault in disaster.faults),
    }
    return figures if disaster.faults else {}


def _grid_return(disaster: Disaster) -> dict[str, float]:
    figures = {"grid_return_h": disaster.grid_return_h, "estimates": len(disaster.estimates)}
    return {key: value for key, value in figures.items() if value}


def _optional_features(case: Case) -> dict[str, Any]:
    """Figures for each feature that the case switches on."""
    figures: dict[str, Any] = {}
    if panels := [microgrid.solar for microgrid in case.microgrids if microgrid.solar]:
        figures["solar_peak_mw"] = _total(solar.peak_mw for solar in panels)
    if case.damage.generators and math.isfinite(case.damage.generators.mean_up_h):
        figures["generator_mean_up_h"] = case.damage.generators.mean_up_h
        if math.isfinite(case.damage.generators.mean_down_h):
            figures["generator_mean_down_h"] = case.damage.generators.mean_down_h
    if persisting := [item.name for item in case.profiles if item.error and item.error.correlation_h]:
        figures["persistent_errors"] = persisting
    return figures | (_unknown_length(case, case.grid_return) if case.grid_return else {})


def _unknown_length(case: Case, law: GridReturn) -> dict[str, float]:
    """The other energies run to the horizon, which few outages reach. These are means over all outages.

    With substations an episode goes on after the grid's return, for as long as the crews take, so the keys
    say that they end at the return.
    """
    lasts = np.array([chance_of_lasting(law, t * case.interval_h) for t in range(case.intervals)])
    until = "until_return_" if case.has_substations else ""
    means = {"h" if until else "outage_h": lasts.sum() * case.interval_h, **_energies(case, lasts)}
    return {
        "grid_return_median_h": law.median_h,
        **({"estimates_every_h": law.estimates.every_h} if law.estimates else {}),
        "no_return_share" if until else "reaches_horizon_share": round(float(lasts[-1]), 3),
        **{f"expected_{until}{key}": round(float(value), 3) for key, value in means.items()},
    }


def _networks(networks: list[Network]) -> dict[str, Any]:
    buses = [bus for network in networks for bus in network.buses]
    branches = [branch for network in networks for branch in network.branches]
    return {
        "buses": len(buses),
        "branches": len(branches),
        "ties": sum(branch.normally_open for branch in branches),
        "load_mw": _total(bus.load_mw for bus in buses),
        "load_mvar": _total(bus.load_mvar for bus in buses),
    }


def _road_map(road_map: RoadMap) -> dict[str, Any]:
    return {
        "nodes": len(road_map.junctions),
        "roads": len(road_map.roads),
        "one_way_roads": sum(road.one_way for road in road_map.roads),
        "length_km": _total(road.length_km for road in road_map.roads),
    }


def _profiles(profiles: tuple[Profile, ...]) -> dict[str, Any]:
    return {
        "profiles": [profile.name for profile in profiles],
        "span_h": [len(profile.factors) * profile.step_h for profile in profiles],
        "peak_factor": [max(profile.factors) for profile in profiles],
    }


def _total(values: Iterable[float]) -> float:
    return round(math.fsum(values), 9)
