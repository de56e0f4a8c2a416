"""How trucks and crews drive along the shortest open route (3), and when a truck is recalled."""

from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, Record, Records, inlined, kernel
from mess_env.simulator.routes import (
    NO_ROAD,
    Heap,
    RoadState,
    can_pass,
    clear_tree,
    far_end,
    grow_tree,
    next_road,
    seed_tree,
)
from mess_env.simulator.system import Map

ON_ROAD = -1  # the site of a truck that is between sites
_TOLERANCE_KM = 1e-9


class Position(NamedTuple):
    junction: int  # where the vehicle is, or where it entered its road
    road: int  # NO_ROAD at a junction
    km: float  # from `junction`


class Move(NamedTuple):
    """One interval of one vehicle."""

    position: Position  # at the end
    destination: int  # the site asked for, or that of a recall
    drove: bool
    arrived: bool
    recalled: bool


@inlined
def position(vehicle: Record) -> Position:
    return Position(vehicle.junction, vehicle.road, vehicle.km)


@inlined
def has_plug(road_map: Map, site: int) -> bool:
    """Whether a truck that is parked at `site` is at a source."""
    return site != ON_ROAD and not road_map.first_depot <= site < road_map.end_depot


@inlined
def _onward_km(road_map: Map, path_tree: Records, junction: int) -> float:
    """From the end of a vehicle's road to the root."""
    return path_tree[junction].km if can_pass(road_map, path_tree, junction) else np.inf


@inlined
def _to_ends(road_map: Map, road_down: BoolArray, at: Position) -> tuple[float, float]:
    """From mid-road, the distance to the end ahead and to the one behind; infinite where it may not go."""
    road, failed = road_map.roads[at.road], road_down[at.road]
    return np.inf if failed else road.length_km - at.km, np.inf if road.one_way and not failed else at.km


@inlined
def _both_ways(road_map: Map, road_state: RoadState, at: Position, site: int) -> tuple[float, float]:
    """From mid-road, the distance to a site by driving on and by turning back."""
    (ahead, back), path_tree = _to_ends(road_map, road_state.road_down, at), road_state.path_trees[site]
    ahead += _onward_km(road_map, path_tree, far_end(road_map.roads[at.road], at.junction))
    return ahead, back + _onward_km(road_map, path_tree, at.junction)


@inlined
def plant_tree(
    road_map: Map, road_down: BoolArray, at: Position, outward: bool, path_tree: Records, heap: Heap
) -> None:
    """The shortest open routes `outward` from a position, or else to it, which must then be a junction."""
    clear_tree(path_tree)
    if at.road == NO_ROAD:
        size = seed_tree(at.junction, 0.0, NO_ROAD, 0, path_tree, heap)
    else:
        ahead, back = _to_ends(road_map, road_down, at)
        size = seed_tree(far_end(road_map.roads[at.road], at.junction), ahead, at.road, 0, path_tree, heap)
        size = seed_tree(at.junction, back, at.road, size, path_tree, heap)
    grow_tree(road_map, road_down, outward, size, path_tree, heap)


@inlined
def distance_km(road_map: Map, road_state: RoadState, at: Position, site: int) -> float:
    """The length of the shortest open route; infinite if there is none."""
    if at.road == NO_ROAD:
        return road_state.path_trees[site, at.junction].km
    return min(_both_ways(road_map, road_state, at, site))


@inlined
def travel_intervals(km: float, reach_km: float) -> float:
    """Equation (3); infinite if there is no route."""
    return max(1.0 if km > 0.0 else 0.0, np.ceil((km - _TOLERANCE_KM) / reach_km))


@inlined
def _nearest_depot(road_map: Map, road_state: RoadState, at: Position) -> tuple[int, float]:
    depot, nearest = road_map.first_depot, np.inf
    for site in range(road_map.first_depot, road_map.end_depot):
        km = distance_km(road_map, road_state, at, site)
        if km < nearest:
            depot, nearest = site, km
    return depot, nearest


@kernel
def way_home(road_map: Map, road_state: RoadState, at: Position, reach_km: float) -> tuple[int, float]:
    """The site to head for on the quickest way to a depot, and the intervals that the whole way takes.

    That site is the depot, unless it is quicker to stop first at an end of the road that cannot be passed.
    """
    site, km = _nearest_depot(road_map, road_state, at)
    intervals = travel_intervals(km, reach_km)
    if at.road == NO_ROAD:
        return site, intervals
    for end in (at.junction, far_end(road_map.roads[at.road], at.junction)):
        for stop in range(0 if road_map.junctions[end].through else len(road_map.sites)):
            if road_map.sites[stop] == end:
                onward_km = _nearest_depot(road_map, road_state, Position(end, NO_ROAD, 0.0))[1]
                there = travel_intervals(distance_km(road_map, road_state, at, stop), reach_km)
                if there + travel_intervals(onward_km, reach_km) < intervals:
                    site, intervals = stop, there + travel_intervals(onward_km, reach_km)
    return site, intervals


@kernel
def drive(road_map: Map, road_state: RoadState, at: Position, site: int, root: int, reach_km: float) -> Move:
    """Follow the path tree number `site` for one interval, towards the junction `root`."""
    to_go = distance_km(road_map, road_state, at, site)
    if to_go == np.inf:
        return Move(at, site, False, False, False)
    if to_go <= reach_km + _TOLERANCE_KM:
        return Move(Position(root, NO_ROAD, 0.0), site, to_go > 0.0, True, False)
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
    wanted = drive(road_map, road_state, at, site, road_map.sites[site], reach_km)
    if way_home(road_map, road_state, wanted.position, reach_km)[1] <= later_intervals:
        return wanted
    home, intervals = way_home(road_map, road_state, at, reach_km)
    if intervals == np.inf or home == site:
        return wanted
    recall = drive(road_map, road_state, at, home, road_map.sites[home], reach_km)
    return Move(recall.position, home, recall.drove, recall.arrived, True)


@inlined
def site_after(made: Move, site: int) -> int:
    """Where a truck that was at `site` is parked after a move. With no open route, it stays."""
    return made.destination if made.arrived else (ON_ROAD if made.drove else site)


@inlined
def intervals_owed(
    road_map: Map, road_state: RoadState, intact: RoadState, at: Position, reach_km: float
) -> float:
    """What a truck that ends the episode here pays for its way home: by open roads, else by repaired ones."""
    intervals = way_home(road_map, road_state, at, reach_km)[1]
    if intervals == np.inf:
        intervals = way_home(road_map, intact, at, reach_km)[1]
    return intervals if intervals < np.inf else 0.0
