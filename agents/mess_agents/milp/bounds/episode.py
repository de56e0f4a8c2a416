"""A lower bound on what any policy pays in a given disaster.

It solves `relaxation` over the whole episode, on arcs that are at least as good as any real trip. A real
truck can be redirected, wait for a repair, or meet a road that opens on the way; so here a trip may use
every road that is open at any time during it, and is billed for the shortest way over all roads.
A case with crews, connection points or substations has the coarser relaxation of `storm`.
"""

import math

import numpy as np

from mess_agents.milp.bounds.cuts import CutGenerator
from mess_agents.milp.bounds.distances import Distances
from mess_agents.milp.bounds.relaxation import bound_scenario
from mess_agents.milp.bounds.storm import bound_storm
from mess_agents.milp.model.arcs import SOURCE, Arc
from mess_agents.milp.model.window import PlanningWindow, build_window
from mess_env.case import Case, Disaster
from mess_env.env import MESSRestoreEnv
from mess_env.loading import load_disaster
from mess_env.planning import SystemModel
from mess_env.planning.kernels import (
    NO_ROAD,
    Position,
    move,
    road_state_with,
    travel_intervals,
)

_MOST_ARCS_FOR_CUTS = 2500
_SOLVER_SLACK = 1e-7  # relative; HiGHS's optimum is exact only to its tolerances


def lower_bound(case: Case, disaster: Disaster, *, nodes: int = 0) -> float:
    """A cost, in dollars, that no policy can beat in this disaster.

    `nodes` is how many branch-and-bound nodes HiGHS may spend on raising it.
    """
    model = SystemModel(case)
    if case.crews or case.connection_points or case.has_substations:
        bound = bound_storm(model, model.forecaster.recorded(load_disaster(disaster, case)), nodes)
    else:
        # Trucks and fuel start alike in every disaster.
        start, _ = MESSRestoreEnv(case, obs_mode="dict").reset(seed=0)
        window = build_window(model, start, model.outlook(model.timeline(disaster)))
        arcs = _optimistic_arcs(window)
        bound = bound_scenario(window, CutGenerator(window), 0, arcs, nodes, math.inf).bound
    return max(bound, 0.0) * (1.0 - _SOLVER_SLACK)


def reference_bound(case: Case, disaster: Disaster) -> float:
    """The agent `bound`: `lower_bound`, with HiGHS's cutting planes at the root if they take only seconds."""
    arcs = len(case.trucks) * case.intervals * len(case.sites) ** 2
    return lower_bound(case, disaster, nodes=int(arcs <= _MOST_ARCS_FOR_CUTS))


def _optimistic_arcs(window: PlanningWindow) -> list[Arc]:
    if not len(window.system.trucks):  # such a case may have no depot either
        return []
    road_map, road_down, intervals = window.system.map, window.scenarios.road_down[0], window.blocks
    distances, sites = Distances(road_map, road_down), range(len(road_map.sites))
    shortest, road_state = distances.km(0, 0), [road_state_with(road_map, down) for down in road_down]
    # A truck pays nothing for a way home that does not exist, and one-way roads can lead to such a place.
    way_home = (
        np.isfinite(road_state_with(road_map).path_trees["km"][road_map.first_depot :]).any(axis=0).all()
    )
    home_km, arcs = shortest[:, road_map.first_depot :].min(axis=1), []
    for k, (depot, reach_km, rate) in enumerate(
        window.system.trucks[["depot", "reach_km", "cost_per_interval"]].tolist()
    ):
        fare = rate * np.nan_to_num(np.vectorize(travel_intervals)(shortest, reach_km), posinf=0.0)
        fare_home = [rate * travel_intervals(km, reach_km) if way_home else 0.0 for km in home_km]
        for t, origin in [(0, depot)] + [(t, site) for t in range(1, intervals) for site in sites]:
            node = k, t, origin if t else SOURCE
            for site in sites:
                if (arrival := distances.earliest_arrival(t, origin, site, reach_km)) is None:
                    continue
                end = max(arrival, t + 1)
                at, later = Position(int(road_map.sites[site]), NO_ROAD, 0.0), window.system.intervals - t - 1
                plugged = (
                    site < road_map.first_depot
                    and bool(shortest[origin, site] == 0.0)
                    and not move(road_map, road_state[t], at, site, reach_km, later).recalled
                )
                cost = fare[origin, site] + fare_home[site] * (end == intervals)
                arcs.append(Arc(*node, site, end, site, plugged, cost))
    return arcs
