"""A lower bound on what any policy pays in a given disaster.

It solves `relaxation` over the whole episode, on arcs that are at least as good as any real trip. A real
truck can be redirected, wait for a repair, or meet a road that opens on the way; so here a trip may use
every road that is open at any time during it, and is billed for the shortest way over all roads.
"""

import math

import numpy as np

from mess_agents.milp.bounds.cuts import CutGenerator
from mess_agents.milp.bounds.relaxation import bound_scenario
from mess_agents.milp.model.arcs import SOURCE, Arc
from mess_agents.milp.model.window import PlanningWindow, build_window
from mess_env.case import Case, Disaster
from mess_env.env import MESSRestoreEnv
from mess_env.jit import BoolArray, FloatArray
from mess_env.planning import SystemModel
from mess_env.planning.kernels import (
    NO_ROAD,
    Map,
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
    if case.crews or case.connection_points or case.has_substations:
        raise ValueError(f"the bound cannot model the crews or sources of {case.name}")
    # Trucks and fuel start alike in every disaster.
    start, _ = MESSRestoreEnv(case, obs_mode="dict").reset(seed=0)
    model = SystemModel(case)
    window = build_window(model, start, model.outlook(model.timeline(disaster)))
    bound = bound_scenario(window, CutGenerator(window), 0, _optimistic_arcs(window), nodes, math.inf).bound
    return max(bound, 0.0) * (1.0 - _SOLVER_SLACK)


def reference_bound(case: Case, disaster: Disaster) -> float:
    """The agent `bound`: `lower_bound`, with HiGHS's cutting planes at the root if they take only seconds."""
    arcs = len(case.trucks) * case.intervals * len(case.sites) ** 2
    return lower_bound(case, disaster, nodes=int(arcs <= _MOST_ARCS_FOR_CUTS))


class _Distances:
    """Between sites, over the roads that are open at some time in a span of intervals."""

    def __init__(self, road_map: Map, road_down: BoolArray) -> None:
        junctions = road_map.junctions.copy()
        junctions["through"] = True  # a trip may stop where no route may pass
        self._map, self._road_down = road_map._replace(junctions=junctions), road_down
        self._known: dict[bytes, FloatArray] = {}

    def km(self, first: int, end: int) -> FloatArray:
        """(from, to). An empty span gives the distances over all roads."""
        down = np.logical_and(self._road_down[first:end].all(axis=0), end > first)
        if down.tobytes() not in self._known:
            self._known[down.tobytes()] = (
                road_state_with(self._map, down).path_trees["km"][:, self._map.sites].T
            )
        return self._known[down.tobytes()]


def _optimistic_arcs(window: PlanningWindow) -> list[Arc]:
    if not len(window.system.trucks):  # such a case may have no depot either
        return []
    road_map, road_down, intervals = window.system.map, window.scenarios.road_down[0], window.blocks
    distances, sites = _Distances(road_map, road_down), range(len(road_map.sites))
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
                end = _earliest_arrival(distances, t, intervals, origin, site, reach_km)
                if end is None:
                    continue
                at, later = Position(int(road_map.sites[site]), NO_ROAD, 0.0), window.system.intervals - t - 1
                plugged = (
                    site < road_map.first_depot
                    and bool(shortest[origin, site] == 0.0)
                    and not move(road_map, road_state[t], at, site, reach_km, later).recalled
                )
                cost = fare[origin, site] + fare_home[site] * (end == intervals)
                arcs.append(Arc(*node, site, end, site, plugged, cost))
    return arcs


def _earliest_arrival(
    distances: _Distances, t: int, intervals: int, origin: int, site: int, reach_km: float
) -> int | None:
    if distances.km(0, 0)[origin, site] == 0.0:
        return t + 1
    for end in range(t + 1, intervals + 1):
        if travel_intervals(distances.km(t, end)[origin, site], reach_km) <= end - t:
            return end
    return None
