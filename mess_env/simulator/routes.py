"""Shortest open routes (1)-(2) from every junction to every site, mended as roads fail and reopen."""

from typing import NamedTuple

import numpy as np

from mess_env.simulator.jit import (
    BoolArray,
    FloatArray,
    IntArray,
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
    junction: IntArray
    changed: IntArray  # roads
    lost: IntArray  # junctions


def new_heap(road_map: Map) -> Heap:
    size = 2 * len(road_map.links) + len(road_map.junctions) + 2
    return Heap(np.zeros(size), *np.zeros((3, size), np.int64))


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
        signs, target, down, size = traffic.signposts[site], road_map.sites[site], traffic.road_down, 0
        for j in heap.lost[: _cut_off(road_map, down, heap.changed[:changes], signs, heap.lost)]:
            for link in road_map.links[road_map.junctions[j].first_link : road_map.junctions[j].end_link]:
                _shorten(road_map, down, target, signs, j, as_index(link.via))
            if signs[j].km < np.inf:
                size = _push(heap, size, signs[j].km, j)
        for r in heap.changed[:changes]:
            for j in (as_index(road_map.roads[r].start), as_index(road_map.roads[r].end)):
                if _shorten(road_map, down, target, signs, j, r):
                    size = _push(heap, size, signs[j].km, j)
        while size > 0:
            km, junction, settled = heap.km[0], road_map.junctions[heap.junction[0]], signs[heap.junction[0]]
            size = _pop(heap, size)
            for link in road_map.links[junction.first_link : junction.end_link if km == settled.km else 0]:
                j = as_index(link.neighbour)
                if km < signs[j].km and _shorten(road_map, down, target, signs, j, as_index(link.via)):
                    size = _push(heap, size, signs[j].km, j)


@inlined
def next_road(road_map: Map, traffic: Traffic, site: int, j: int) -> int:
    """Among equally short ways on, the first by junction and road, so that past damage has no say."""
    signs, junction = traffic.signposts[site], road_map.junctions[j]
    for link in road_map.links[junction.first_link : junction.end_link]:
        r = as_index(link.via)
        nearer = signs[link.neighbour].km < signs[j].km  # roads of no length could lead in a circle
        if nearer and _km_by(road_map, traffic.road_down, road_map.sites[site], signs, j, r) == signs[j].km:
            return r
    return signs[j].road


@inlined
def far_end(road: Record, junction: int) -> int:
    return as_index(road.start + road.end - junction)


@inlined
def _km_by(road_map: Map, down: BoolArray, target: int, signs: Records, j: int, r: int) -> float:
    road = road_map.roads[r]
    ahead = far_end(road, j)
    if (
        down[r]
        or (road.one_way and road.start != j)
        or not (road_map.junctions[ahead].through or ahead == target)
    ):
        return np.inf
    return signs[ahead].km + road.length_km


@inlined
def _shorten(road_map: Map, down: BoolArray, target: int, signs: Records, j: int, r: int) -> bool:
    km = _km_by(road_map, down, target, signs, j, r)
    if km >= signs[j].km:
        return False
    signs[j].km, signs[j].road = km, r
    return True


@inlined
def _cut_off(road_map: Map, down: BoolArray, changed: np.ndarray, signs: Records, lost: IntArray) -> int:
    """Erase and list the junctions whose route used a road that has failed."""
    count = 0
    for r in changed:
        for j in (as_index(road_map.roads[r].start), as_index(road_map.roads[r].end)):
            if down[r] and signs[j].road == r:
                signs[j].km, signs[j].road, lost[count], count = np.inf, NO_ROAD, j, count + 1
    done = 0
    while done < count:
        junction, done = road_map.junctions[lost[done]], done + 1
        for link in road_map.links[junction.first_link : junction.end_link]:
            sign = signs[link.neighbour]
            if sign.road == link.via:
                sign.km, sign.road, lost[count], count = np.inf, NO_ROAD, link.neighbour, count + 1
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
