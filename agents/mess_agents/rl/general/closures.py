"""How long a plan's later trips and its way home take, given the roads that are closed today."""

from typing import NamedTuple

from mess_agents.rl.general.tables import Constants, Lookahead, Seen
from mess_env.jit import BoolArray, IntArray, Records, inlined, kernel
from mess_env.numerics.vectors import copy_into
from mess_env.observations.flat import NO_ROUTE
from mess_env.planning.kernels import (
    Heap,
    Map,
    RoadState,
    new_heap,
    road_state_with,
    travel_intervals,
    update_path_trees,
)


class Routes(NamedTuple):
    """The shortest routes to each site."""

    road_map: Map
    known_down: BoolArray  # (roads,) the closures that `path_trees` are for
    path_trees: Records  # (sites, junctions)
    heap: Heap


def new_routes(road_map: Map) -> Routes:
    """Those of intact roads."""
    return Routes(road_map, *road_state_with(road_map), new_heap(road_map))


@kernel
def follow_closures(case: Constants, seen: Seen, routes: Routes, ahead: Lookahead) -> None:
    """Fill `travel_today` and `home`. The blocks must have been cut."""
    if _differ(seen.road_down, routes.known_down):
        _reroute(case, seen.road_down, routes, ahead.travel_today)
    for k in range(len(case.trucks)):
        for site in range(len(case.junctions)):
            today = intervals_home(case, ahead.travel_today[k, site], ahead)
            must_detour = 0 <= ahead.left[0] - today < case.closure_intervals
            ahead.home[k, site] = today if must_detour else case.home[k, site]


@inlined
def intervals_home(case: Constants, travel: IntArray, ahead: Lookahead) -> int:
    """To the nearest depot, given the `travel` to each site. With no route, more than are left."""
    home = ahead.left[0] + 1
    for site in range(len(travel)):
        if case.is_depot[site] and travel[site] >= 0:
            home = min(home, travel[site])
    return home


@inlined
def _reroute(case: Constants, road_down: BoolArray, routes: Routes, travel: IntArray) -> None:
    trees = routes.path_trees
    update_path_trees(routes.road_map, RoadState(road_down, trees), routes.known_down, routes.heap)
    copy_into(routes.known_down, road_down)
    for k in range(len(case.trucks)):
        for site in range(len(trees)):
            for target in range(len(trees)):
                intervals = travel_intervals(trees[target, case.junctions[site]].km, case.trucks[k].reach_km)
                travel[k, site, target] = NO_ROUTE if intervals > case.intervals else int(intervals)


@inlined
def _differ(flags: BoolArray, others: BoolArray) -> bool:
    differ = False
    for i in range(len(flags)):
        differ |= flags[i] != others[i]
    return differ
