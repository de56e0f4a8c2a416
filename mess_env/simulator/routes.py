"""Shortest open routes (1)-(2) from every junction to every site, mended as roads fail and reopen."""

from typing import NamedTuple

import numpy as np

from mess_env.jit import (
    BoolArray,
    FloatArray,
    Record,
    Records,
    as_index,
    inlined,
    kernel,
    record,
)
from mess_env.simulator.system import Map

NO_ROAD = -1
SIGNPOST = record(km="f8", road="i8")  # from a junction: how far a site is, and a road that achieves it


class Traffic(NamedTuple):
    """The roads in one interval."""

    road_down: BoolArray  # (roads,)
    signposts: Records  # (sites, junctions)


class Heap(NamedTuple):
    """Working space: Dijkstra's queue, and two lists."""

    km: FloatArray
    junction: np.ndarray
    changed: np.ndarray  # roads
    lost: np.ndarray  # junctions


def new_heap(road_map: Map) -> Heap:
    size = 2 * len(road_map.links) + len(road_map.junctions) + 2
    return Heap(np.zeros(size), *np.zeros((3, size), np.uint32))


def traffic_with(road_map: Map, road_down: BoolArray | None = None) -> Traffic:
    """Routes from scratch, by default with every road open."""
    signposts = np.full((len(road_map.sites), len(road_map.junctions)), np.array((np.inf, NO_ROAD), SIGNPOST))
    signposts["km"][np.arange(len(road_map.sites)), road_map.sites] = 0.0
    all_down = np.ones(len(road_map.roads), bool)
    traffic = Traffic(~all_down if road_down is None else road_down, signposts)
    mend_signs(road_map, traffic, all_down, new_heap(road_map))
    return traffic


@inlined
def copy_signs(target: Records, source: Records) -> None:
    for site in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[site, j].km, target[site, j].road = source[site, j].km, source[site, j].road


@kernel
def mend_signs(road_map: Map, traffic: Traffic, was_down: BoolArray, heap: Heap) -> None:
    """Bring signposts that were right for `was_down` up to date, touching only those that change."""
    changes = 0
    for r in range(len(was_down)):
        heap.changed[changes] = r
        changes += traffic.road_down[r] != was_down[r]
    for site in range(len(road_map.sites) if changes else 0):
        _mend(road_map, traffic.road_down, road_map.sites[site], changes, traffic.signposts[site], heap)


@inlined
def _mend(road_map: Map, down: BoolArray, target: int, changes: int, signs: Records, heap: Heap) -> None:
    """Dijkstra's algorithm, started from the junctions that lost their route or gained a road."""
    lost, size = _cut_off(road_map, down, changes, signs, heap), 0
    for i in range(changes):
        if not down[heap.changed[i]]:
            road = road_map.roads[heap.changed[i]]
            heap.lost[lost], heap.lost[lost + 1], lost = road.start, road.end, lost + 2
    for i in range(lost):
        junction, sign = road_map.junctions[heap.lost[i]], signs[heap.lost[i]]
        best = sign.km
        for w in range(junction.first_link, junction.end_link):
            km = _km_by(road_map, down, target, signs, road_map.links[w])
            if km < best:
                best, sign.road = km, road_map.links[w].via
        if best < sign.km:
            size = _push(heap, size, best, heap.lost[i])
    for slot in range(size):  # only now, so that the queue holds just the rim of what was lost
        signs[heap.junction[slot]].km = heap.km[slot]
    while size > 0:
        km, j = heap.km[0], heap.junction[0]
        size, junction = _pop(heap, size), road_map.junctions[j]
        if km == signs[j].km and junction.through:
            for w in range(junction.first_link, junction.end_link):
                way = road_map.links[w]
                sign = signs[way.neighbour]
                if km + way.in_km < sign.km and not down[way.via]:
                    sign.km, sign.road = km + way.in_km, way.via
                    size = _push(heap, size, sign.km, way.neighbour)


@inlined
def next_road(road_map: Map, traffic: Traffic, site: int, j: int) -> int:
    """Among equally short ways on, the first by junction and road, so that past damage has no say."""
    signs, junction, target = traffic.signposts[site], road_map.junctions[j], road_map.sites[site]
    for w in range(junction.first_link, junction.end_link):
        way = road_map.links[w]
        nearer = signs[way.neighbour].km < signs[j].km  # roads of no length could lead in a circle
        if nearer and _km_by(road_map, traffic.road_down, target, signs, way) == signs[j].km:
            return as_index(way.via)
    return signs[j].road


@inlined
def far_end(road: Record, junction: int) -> int:
    return as_index(road.start + road.end - junction)


@inlined
def _km_by(road_map: Map, down: BoolArray, target: int, signs: Records, way: Record) -> float:
    passable = road_map.junctions[way.neighbour].through or way.neighbour == target
    return signs[way.neighbour].km + way.out_km if passable and not down[way.via] else np.inf


@inlined
def _cut_off(road_map: Map, down: BoolArray, changes: int, signs: Records, heap: Heap) -> int:
    """Erase the signs whose route used a road that has failed, and list their junctions in `heap.lost`."""
    lost, count, done = heap.lost, 0, 0
    for i in range(changes):
        r = heap.changed[i]
        for j in (road_map.roads[r].start, road_map.roads[r].end):
            if signs[j].road == r and down[r]:
                signs[j].km, signs[j].road, lost[count], count = np.inf, NO_ROAD, j, count + 1
    while done < count:
        junction, done = road_map.junctions[lost[done]], done + 1
        for w in range(junction.first_link, junction.end_link):
            way = road_map.links[w]
            sign = signs[way.neighbour]
            if sign.road == way.via:
                sign.km, sign.road, lost[count], count = np.inf, NO_ROAD, way.neighbour, count + 1
    return count


@inlined
def _push(heap: Heap, size: int, km: float, junction: int) -> int:
    slot = size
    while slot > 0 and heap.km[(slot - 1) >> 1] > km:
        parent = (slot - 1) >> 1
        heap.km[slot], heap.junction[slot] = heap.km[parent], heap.junction[parent]
        slot = parent
    heap.km[slot], heap.junction[slot] = km, junction
    return size + 1


@inlined
def _pop(heap: Heap, size: int) -> int:
    size -= 1
    km, junction, slot = heap.km[size], heap.junction[size], 0
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += heap.km[child + 1] < heap.km[child]
        if heap.km[child] >= km:
            break
        heap.km[slot], heap.junction[slot] = heap.km[child], heap.junction[child]
        slot = child
    heap.km[slot], heap.junction[slot] = km, junction
    return size
