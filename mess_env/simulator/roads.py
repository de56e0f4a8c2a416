"""How a truck drives along the shortest open route (3), and when it is recalled."""

import math
from typing import NamedTuple

import numpy as np

from mess_env.jit import inlined, kernel
from mess_env.simulator.routes import NO_ROAD, RoadState, far_end, next_road
from mess_env.simulator.system import Map

ON_ROAD = -1  # the site of a truck that is between sites
_TOLERANCE_KM = 1e-9


class Position(NamedTuple):
    junction: int  # where the truck is, or where it entered its road
    road: int  # NO_ROAD at a junction
    km: float  # from `junction`


class Move(NamedTuple):
    """One interval of one truck."""

    position: Position  # at the end
    destination: int  # the site asked for, or the depot of a recall
    drove: bool
    arrived: bool
    recalled: bool


@inlined
def _both_ways(road_map: Map, road_state: RoadState, at: Position, site: int) -> tuple[float, float]:
    """From mid-road, the distance to a site by driving on and by turning back."""
    road, path_tree, failed = (
        road_map.roads[at.road],
        road_state.path_trees[site],
        road_state.road_down[at.road],
    )
    ahead = np.inf if failed else road.length_km - at.km + path_tree[far_end(road, at.junction)].km
    back = np.inf if road.one_way and not failed else at.km + path_tree[at.junction].km
    return ahead, back


@inlined
def distance_km(road_map: Map, road_state: RoadState, at: Position, site: int) -> float:
    """The length of the shortest open route; infinite if there is none."""
    if at.road == NO_ROAD:
        return road_state.path_trees[site, at.junction].km
    return min(_both_ways(road_map, road_state, at, site))


@kernel
def travel_intervals(km: float, reach_km: float) -> float:
    """Equation (3); infinite if there is no route."""
    if km == 0.0 or km == np.inf:
        return km
    return float(max(1, math.ceil((km - _TOLERANCE_KM) / reach_km)))


@inlined
def nearest_depot(road_map: Map, road_state: RoadState, at: Position) -> tuple[int, float]:
    depot, nearest = road_map.first_depot, np.inf
    for site in range(road_map.first_depot, len(road_map.sites)):
        km = distance_km(road_map, road_state, at, site)
        if km < nearest:
            depot, nearest = site, km
    return depot, nearest


@inlined
def _drive(road_map: Map, road_state: RoadState, at: Position, site: int, reach_km: float) -> Move:
    to_go = distance_km(road_map, road_state, at, site)
    if to_go == np.inf:
        return Move(at, site, False, False, False)
    if to_go <= reach_km + _TOLERANCE_KM:
        return Move(Position(road_map.sites[site], NO_ROAD, 0.0), site, to_go > 0.0, True, False)
    junction, road, km = at
    if road != NO_ROAD:
        ahead, back = _both_ways(road_map, road_state, at, site)
        if back < ahead:
            if km > reach_km + _TOLERANCE_KM:
                return Move(Position(junction, road, km - reach_km), site, True, False, False)
            reach_km, road, km = reach_km - km, NO_ROAD, 0.0
    while reach_km > _TOLERANCE_KM:
        if road == NO_ROAD:
            road = next_road(road_map, road_state, site, junction)
        rest = road_map.roads[road].length_km - km
        if rest > reach_km + _TOLERANCE_KM:
            km += reach_km
            break
        junction, road, km, reach_km = far_end(road_map.roads[road], junction), NO_ROAD, 0.0, reach_km - rest
    return Move(Position(junction, road, km), site, True, False, False)


@kernel
def move(
    road_map: Map, road_state: RoadState, at: Position, site: int, reach_km: float, later_intervals: int
) -> Move:
    """Head for a site for one interval, unless the truck could then not reach a depot by the end."""
    wanted = _drive(road_map, road_state, at, site, reach_km)
    if travel_intervals(nearest_depot(road_map, road_state, wanted.position)[1], reach_km) <= later_intervals:
        return wanted
    depot, km = nearest_depot(road_map, road_state, at)
    if km == np.inf or depot == site:
        return wanted
    home = _drive(road_map, road_state, at, depot, reach_km)
    return Move(home.position, depot, home.drove, home.arrived, True)


@inlined
def site_after(made: Move, site: int) -> int:
    """Where a truck that was at `site` is parked after a move. With no open route, it stays."""
    return made.destination if made.arrived else (ON_ROAD if made.drove else site)


@inlined
def billed_intervals(
    road_map: Map, road_state: RoadState, intact: RoadState, made: Move, reach_km: float, later_intervals: int
) -> float:
    """An interval with any driving is billed whole.

    A truck that ends the episode away also pays for its way home: by open roads, or else by repaired ones.
    """
    owed_km = 0.0
    if later_intervals == 0:
        owed_km = nearest_depot(road_map, road_state, made.position)[1]
        if owed_km == np.inf:
            owed_km = nearest_depot(road_map, intact, made.position)[1]
    return made.drove + (travel_intervals(owed_km, reach_km) if owed_km < np.inf else 0.0)
