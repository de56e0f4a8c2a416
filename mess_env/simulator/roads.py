"""Shortest open routes (1)-(2), and how a truck drives along them (3)."""

import math
from typing import NamedTuple

import numpy as np

from mess_env.simulator.jit import BoolArray, FloatArray, Record, Records, kernel, record
from mess_env.simulator.system import Map

NO_ROAD = -1
ON_ROAD = -1  # the site of a truck that is between sites
_TOLERANCE_KM = 1e-9
SIGNPOST = record(km="f8", road="i8")  # from a junction: how far a site is, and the road to take


class Position(NamedTuple):
    junction: int  # where the truck is, or where it entered its road
    road: int  # NO_ROAD at a junction
    km: float  # from `junction`


class Traffic(NamedTuple):
    """The roads in one interval."""

    road_down: BoolArray  # (roads,)
    signposts: Records  # (sites, junctions)


class Move(NamedTuple):
    """One interval of one truck."""

    position: Position  # at the end
    destination: int  # the site asked for, or the depot of a recall
    drove: bool
    arrived: bool
    recalled: bool


class Heap(NamedTuple):
    km: FloatArray
    junction: np.ndarray


def new_heap(road_map: Map) -> Heap:
    return Heap(np.zeros(len(road_map.links) + 2), np.zeros(len(road_map.links) + 2, np.int64))


def intact_traffic(road_map: Map) -> Traffic:
    signposts = np.zeros((len(road_map.sites), len(road_map.junctions)), SIGNPOST)
    traffic = Traffic(np.zeros(len(road_map.roads), bool), signposts)
    post_signs(road_map, traffic, traffic.road_down, True, new_heap(road_map))
    return traffic


@kernel
def post_signs(road_map: Map, traffic: Traffic, was_down: BoolArray, afresh: bool, heap: Heap) -> None:
    """Bring signposts that were right for `was_down` up to date, or with `afresh` write them all."""
    for site in range(len(road_map.sites)):
        signs = traffic.signposts[site]
        if afresh or _outdated(road_map, signs, was_down, traffic.road_down):
            _dijkstra(road_map, traffic.road_down, road_map.sites[site], signs, heap)


@kernel
def _outdated(road_map: Map, signs: Records, was_down: BoolArray, road_down: BoolArray) -> bool:
    for r in range(len(road_down)):
        if road_down[r] != was_down[r]:
            road = road_map.roads[r]
            start, end = signs[road.start], signs[road.end]
            if road_down[r]:
                if start.road == r or end.road == r:
                    return True
            elif min(start.km, end.km) + road.length_km <= max(start.km, end.km):
                return True
    return False


@kernel
def _dijkstra(road_map: Map, road_down: BoolArray, target: int, signs: Records, heap: Heap) -> None:
    """Ties go to the lower junction, so the routes depend on the damage and not on its history."""
    for j in range(len(signs)):
        signs[j].km, signs[j].road = np.inf, NO_ROAD
    signs[target].km = 0.0
    size = _push(heap, 0, 0.0, target)
    while size > 0:
        km, j = heap.km[0], heap.junction[0]
        size = _pop(heap, size)
        junction = road_map.junctions[j]
        if km > signs[j].km or not (junction.through or j == target):
            continue
        for link in road_map.links[junction.first_link : junction.end_link]:
            further = km + road_map.roads[link.via].length_km
            sign = signs[link.neighbour]
            if further < sign.km and not road_down[link.via]:
                sign.km, sign.road = further, link.via
                size = _push(heap, size, further, np.int64(link.neighbour))


@kernel
def _precedes(heap: Heap, slot: int, km: float, junction: int) -> bool:
    return (heap.km[slot] < km) | ((heap.km[slot] == km) & (heap.junction[slot] < junction))


@kernel
def _push(heap: Heap, size: int, km: float, junction: int) -> int:
    slot = size
    while slot > 0 and not _precedes(heap, (slot - 1) >> 1, km, junction):
        parent = (slot - 1) >> 1
        heap.km[slot], heap.junction[slot] = heap.km[parent], heap.junction[parent]
        slot = parent
    heap.km[slot], heap.junction[slot] = km, junction
    return size + 1


@kernel
def _pop(heap: Heap, size: int) -> int:
    size -= 1
    km, junction, slot = heap.km[size], heap.junction[size], 0
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += _precedes(heap, child + 1, heap.km[child], heap.junction[child])
        if not _precedes(heap, child, km, junction):
            break
        heap.km[slot], heap.junction[slot] = heap.km[child], heap.junction[child]
        slot = child
    heap.km[slot], heap.junction[slot] = km, junction
    return size


@kernel
def _far_end(road: Record, junction: int) -> int:
    return np.int64(road.start + road.end - junction)


@kernel
def _both_ways(road_map: Map, traffic: Traffic, at: Position, site: int) -> tuple[float, float]:
    """From mid-road, the distance to a site by driving on and by turning back."""
    road, signs, failed = road_map.roads[at.road], traffic.signposts[site], traffic.road_down[at.road]
    ahead = np.inf if failed else road.length_km - at.km + signs[_far_end(road, at.junction)].km
    back = np.inf if road.one_way and not failed else at.km + signs[at.junction].km
    return ahead, back


@kernel
def distance_km(road_map: Map, traffic: Traffic, at: Position, site: int) -> float:
    """The length of the shortest open route; infinite if there is none."""
    if at.road == NO_ROAD:
        return traffic.signposts[site, at.junction].km
    return min(_both_ways(road_map, traffic, at, site))


@kernel
def travel_intervals(km: float, reach_km: float) -> float:
    """Equation (3); infinite if there is no route."""
    if km == 0.0 or km == np.inf:
        return km
    return float(max(1, math.ceil((km - _TOLERANCE_KM) / reach_km)))


@kernel
def nearest_depot(road_map: Map, traffic: Traffic, at: Position) -> tuple[int, float]:
    depot, nearest = road_map.first_depot, np.inf
    for site in range(road_map.first_depot, len(road_map.sites)):
        km = distance_km(road_map, traffic, at, site)
        if km < nearest:
            depot, nearest = site, km
    return depot, nearest


@kernel
def _drive(road_map: Map, traffic: Traffic, at: Position, site: int, reach_km: float) -> Move:
    to_go = distance_km(road_map, traffic, at, site)
    if to_go == np.inf:
        return Move(at, site, False, False, False)
    if to_go <= reach_km + _TOLERANCE_KM:
        return Move(Position(road_map.sites[site], NO_ROAD, 0.0), site, to_go > 0.0, True, False)
    junction, road, km = at
    if road != NO_ROAD:
        ahead, back = _both_ways(road_map, traffic, at, site)
        if back < ahead:
            if km > reach_km + _TOLERANCE_KM:
                return Move(Position(junction, road, km - reach_km), site, True, False, False)
            reach_km, road, km = reach_km - km, NO_ROAD, 0.0
    while reach_km > _TOLERANCE_KM:
        if road == NO_ROAD:
            road = traffic.signposts[site, junction].road
        rest = road_map.roads[road].length_km - km
        if rest > reach_km + _TOLERANCE_KM:
            km += reach_km
            break
        junction, road, km, reach_km = _far_end(road_map.roads[road], junction), NO_ROAD, 0.0, reach_km - rest
    return Move(Position(junction, road, km), site, True, False, False)


@kernel
def move(
    road_map: Map, traffic: Traffic, at: Position, site: int, reach_km: float, later_intervals: int
) -> Move:
    """Head for a site for one interval, unless the truck could then not reach a depot by the end."""
    wanted = _drive(road_map, traffic, at, site, reach_km)
    if travel_intervals(nearest_depot(road_map, traffic, wanted.position)[1], reach_km) <= later_intervals:
        return wanted
    depot, km = nearest_depot(road_map, traffic, at)
    if km == np.inf or depot == site:
        return wanted
    home = _drive(road_map, traffic, at, depot, reach_km)
    return Move(home.position, depot, home.drove, home.arrived, True)


@kernel
def site_after(made: Move, site: int) -> int:
    """Where a truck that was at `site` is parked after a move. With no open route, it stays."""
    return made.destination if made.arrived else (ON_ROAD if made.drove else site)


@kernel
def billed_intervals(
    road_map: Map, traffic: Traffic, intact: Traffic, made: Move, reach_km: float, later_intervals: int
) -> float:
    """An interval with any driving is billed whole.

    A truck that ends the episode away also pays for its way home: by open roads, or else by repaired ones.
    """
    owed_km = 0.0
    if later_intervals == 0:
        owed_km = nearest_depot(road_map, traffic, made.position)[1]
        if owed_km == np.inf:
            owed_km = nearest_depot(road_map, intact, made.position)[1]
    return made.drove + (travel_intervals(owed_km, reach_km) if owed_km < np.inf else 0.0)
