"""Random cases so small that every itinerary and every topology can be listed, and their exact optimum."""

import itertools
import warnings

import highspy
import networkx as nx
import numpy as np

from mess_env import Case, CaseWarning, MESSRestoreEnv
from mess_env.case.recording import to_timeline


def random_case(seed):
    """Up to three microgrids and two unlike trucks. Sites share junctions, and damage strands trucks."""
    rng = np.random.default_rng(seed)
    hours, intervals = float(rng.choice([0.25, 1, 2])), int(rng.integers(1, 5))
    junctions = [{"name": name, "through": bool(rng.random() < 0.8)} for name in "abc"]
    roads = [
        {
            "from_junction": a,
            "to_junction": b,
            "length_km": hours * rng.uniform(3, 16),
            "one_way": rng.random() < 0.2,
        }
        for a, b in ("ab", "bc", "ca")
    ]
    places = [[("f", 0)], [("f", 0), ("g", 0)], [("f", 0), ("f", 2)], [("f", 0), ("f", 2), ("g", 0)]][
        seed % 4
    ]
    microgrids = [
        {
            "name": f"{feeder}{bus}",
            "feeder": feeder,
            "bus": bus,
            "junction": rng.choice(list("abc")),
            "generator_mw": rng.choice([0, 0.3, 1]),
            "generator_mvar": rng.choice([0.2, 1]),
            "fuel_mwh": hours * intervals * rng.uniform(0, 0.8),
            "solar": {"peak_mw": 0.6, "profile": "g"} if rng.random() < 0.25 else None,
        }
        for feeder, bus in places
    ]
    trucks = [
        {
            "name": k,
            "depot": "d",
            "speed_km_h": rng.choice([8, 20]),
            "power_mw": rng.uniform(0.2, 0.6),
            "capacity_mwh": hours * rng.uniform(0.4, 2),
            "initial_soc": rng.uniform(0.1, 0.9),
            "discharge_efficiency": rng.uniform(0.8, 1),
        }
        for k in range(rng.integers(1, 3))
    ]
    fields = {
        "name": f"random {seed}",
        "horizon_h": hours * intervals,
        "interval_h": hours,
        "damage": {
            "roads": {"mean_up_h": hours * rng.choice([2, 10]), "mean_down_h": 2 * hours},
            "branches": {"mean_up_h": 10 * hours, "mean_down_h": 2 * hours},
            "generators": {"mean_up_h": 4 * hours, "mean_down_h": hours} if rng.random() < 0.3 else None,
            "start": rng.choice(["intact", "stationary"]),
        },
        "grid_return": {"median_h": 2.5 * hours, "log_sd": 0.4} if rng.random() < 0.3 else None,
        "profiles": [{"name": name, "factors": rng.uniform(0.3, 1, 4), "step_h": hours} for name in "fg"],
        "road_map": {"junctions": junctions, "roads": roads},
        "feeders": [_random_feeder(name, rng) for name in dict(places)],
        "microgrids": microgrids,
        "depots": [{"name": "d", "junction": "a"}],
        "trucks": trucks,
    }
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        return Case.model_validate(fields)


def _random_feeder(name, rng):
    buses = [{"name": i, "load_mw": mw, "load_mvar": mw / 2} for i, mw in enumerate(rng.uniform(0.1, 0.5, 3))]
    branches = [
        {
            "from_bus": i,
            "to_bus": (i + 1) % 3,
            "r_ohm": rng.uniform(2, 14),
            "x_ohm": 2,
            "normally_open": i == 2,
        }
        for i in range(3)
    ]
    network = {"base_kv": 10, "buses": buses, "branches": branches}
    return {
        "name": name,
        "profile": name,
        "network": network,
        "critical_buses": rng.choice(3, 2, False).tolist(),
    }


def itineraries(case, truck, seed):
    """From every sequence of requests, the cheapest trip for each pattern of microgrids plugged in at."""
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        alone = case.model_copy(update={"trucks": [truck]})
    env, cheapest = MESSRestoreEnv(alone, action_mode="discrete"), {}
    for requests in itertools.product(range(len(case.sites)), repeat=case.intervals):
        env.reset(seed=seed)
        plugged, cost = [], 0.0
        for site in requests:
            *_, ended, _, info = env.step([site, 2, *[0] * len(case.microgrids)])
            plugged.append(-1 if info["truck_drove"][0] else env.snapshot()["truck_site"][0])
            cost += info["transport_cost"]
            if ended:
                break
        cheapest[tuple(plugged)] = min(cost, cheapest.get(tuple(plugged), np.inf))
    return cheapest


def topologies(case, feeder, down):
    """Every radial set of whole branches that keeps the microgrids apart."""
    roots = [microgrid.bus for microgrid in case.microgrids if microgrid.feeder == feeder.name]
    whole = [branch for branch, broken in zip(feeder.network.branches, down, strict=True) if not broken]
    for closed in itertools.chain(*(itertools.combinations(whole, count) for count in range(3))):
        graph = nx.empty_graph(bus.name for bus in feeder.network.buses)
        graph.add_edges_from((b.from_bus, b.to_bus, {"ohm": b.r_ohm + b.x_ohm / 2}) for b in closed)
        if not any(nx.has_path(graph, *pair) for pair in itertools.combinations(roots, 2)):
            yield graph


def _choice(highs, count):
    chosen = [highs.addBinary() for _ in range(count)]
    highs.addConstr(highs.qsum(chosen) == 1)
    return chosen


def _serve(highs, case, feeder, factor, down, supply):
    """Adds each microgrid's loads to `supply`, and returns the interruption cost per hour."""
    price = {bus.name: 10_000 if bus.name in feeder.critical_buses else 2_000 for bus in feeder.network.buses}
    demand = {bus.name: bus.load_mw * factor for bus in feeder.network.buses}
    cost, graphs = sum(price[bus] * mw for bus, mw in demand.items()), list(topologies(case, feeder, down))
    for graph, chosen in zip(graphs, _choice(highs, len(graphs)), strict=True):
        for m, microgrid in enumerate(case.microgrids):
            paths = nx.shortest_path(graph, microgrid.bus) if microgrid.feeder == feeder.name else {}
            served = {bus: highs.addVariable() for bus in paths}
            for bus, path in paths.items():
                highs.addConstr(served[bus] <= demand[bus] * chosen)
                cost, supply[m] = cost - price[bus] * served[bus], supply[m] + served[bus]
                drops = (
                    graph.edges[edge]["ohm"] * served[below]
                    for edge in itertools.pairwise(path)
                    for below in paths
                    if edge[1] in paths[below]
                )
                highs.addConstr(highs.qsum(drops) + 0 * chosen <= 0.05 * feeder.network.base_kv**2)
            if served:
                highs.addConstr(highs.qsum(served.values()) <= 2 * microgrid.generator_mvar)
    return cost


def _drive(highs, case, truck, seed, supply):
    """Takes the truck's power off `supply`, by interval and microgrid, and returns what the truck costs."""
    trips, hours = itineraries(case, truck, seed), case.interval_h
    chosen = dict(zip(trips, _choice(highs, len(trips)), strict=True))
    cost, energy = (
        highs.qsum(trips[trip] * chosen[trip] for trip in trips),
        truck.initial_soc * truck.capacity_mwh,
    )
    for t, needed in enumerate(supply):
        for m in range(len(needed)):
            charge, discharge = highs.addVariable(), highs.addVariable()
            plugged = highs.qsum(chosen[trip] for trip in trips if trip[t] == m)
            highs.addConstr(charge + discharge <= truck.power_mw * plugged)
            energy = energy + hours * (
                truck.charge_efficiency * charge - discharge * (1 / truck.discharge_efficiency)
            )
            cost, needed[m] = cost + 200 * hours * (charge + discharge), needed[m] + charge - discharge
        highs.addConstr(energy >= truck.min_soc * truck.capacity_mwh)
        highs.addConstr(energy <= truck.max_soc * truck.capacity_mwh)
    return cost


def exact_optimum(case, seed):
    """The least cost of a `random_case` in a seed's disaster, and that disaster.

    HiGHS picks a listed itinerary for each truck, and a listed topology for each interval.
    """
    env, highs, hours = MESSRestoreEnv(case), highspy.Highs(), case.interval_h
    env.reset(seed=seed)
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0)
    timeline, intervals = (
        to_timeline(env.disaster(), case),
        round((env.disaster().grid_return_h or case.horizon_h) / hours),
    )
    supply, cost = [[0.0] * len(case.microgrids) for _ in range(intervals)], 0.0
    for t, (f, feeder) in itertools.product(range(intervals), enumerate(case.feeders)):
        down = timeline.branch_down[t, 3 * f : 3 * f + 3]
        cost = cost + hours * _serve(highs, case, feeder, float(timeline.load_factor[t, f]), down, supply[t])
    for truck in case.trucks:
        cost = cost + _drive(highs, case, truck, seed, supply)
    for m, microgrid in enumerate(case.microgrids):
        limits = microgrid.generator_mw * ~timeline.generator_down[:intervals, m]
        generation = [highs.addVariable(0, mw) for mw in limits]
        for t, generated in enumerate(generation):
            solar = highs.addVariable(
                0, microgrid.solar.peak_mw * timeline.load_factor[t, 1] if microgrid.solar else 0
            )
            highs.addConstr(generated + solar == supply[t][m])
        highs.addConstr(hours * highs.qsum(generation) <= microgrid.fuel_mwh)
        cost = cost + 500 * hours * highs.qsum(generation)
    highs.minimize(cost)
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue(), env.disaster()
