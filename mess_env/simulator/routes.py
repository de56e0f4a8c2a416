"""Shortest open routes (1)-(2) from every junction to every site, updated as roads fail and reopen."""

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
PATH_NODE = record(km="f8", road="i8")  # from a junction: how far a site is, and a road that achieves it


class RoadState(NamedTuple):
    """The roads in one interval."""

    road_down: BoolArray  # (roads,)
    path_trees: Records  # (sites, junctions) the shortest-path tree towards each site, whose root has no road


class Heap(NamedTuple):
    """Working space: Dijkstra's queue, and two lists."""

    km: FloatArray
    junction: np.ndarray
    changed: np.ndarray  # roads
    lost: np.ndarray  # junctions


def new_heap(road_map: Map) -> Heap:
    size = 2 * len(road_map.links) + len(road_map.junctions) + 2
    return Heap(np.zeros(size), *np.zeros((3, size), np.uint32))


def road_state_with(road_map: Map, road_down: BoolArray | None = None) -> RoadState:
    """Routes from scratch, by default with every road open."""
    path_trees = np.full(
        (len(road_map.sites), len(road_map.junctions)), np.array((np.inf, NO_ROAD), PATH_NODE)
    )
    path_trees["km"][np.arange(len(road_map.sites)), road_map.sites] = 0.0
    all_down = np.ones(len(road_map.roads), bool)
    road_state = RoadState(~all_down if road_down is None else road_down, path_trees)
    update_path_trees(road_map, road_state, all_down, new_heap(road_map))
    return road_state


@inlined
def copy_path_trees(target: Records, source: Records) -> None:
    for site in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[site, j].km, target[site, j].road = source[site, j].km, source[site, j].road


@kernel
def update_path_trees(road_map: Map, road_state: RoadState, was_down: BoolArray, heap: Heap) -> None:
    """Bring the trees that were right for `was_down` up to date, touching only those that change."""
    changes = 0
    for r in range(len(was_down)):
        heap.changed[changes] = r
        changes += road_state.road_down[r] != was_down[r]
    for site in range(len(road_map.sites) if changes else 0):
        _update_tree(road_map, road_state.road_down, changes, road_state.path_trees[site], heap)


@inlined
def _update_tree(road_map: Map, down: BoolArray, changes: int, path_tree: Records, heap: Heap) -> None:
    """Dijkstra's algorithm, started from the junctions that lost their route or gained a road."""
    lost, size = _cut_off(road_map, down, changes, path_tree, heap), 0
    for i in range(changes):
        if not down[heap.changed[i]]:
            road = road_map.roads[heap.changed[i]]
            heap.lost[lost], heap.lost[lost + 1], lost = road.start, road.end, lost + 2
    for i in range(lost):
        junction, node = road_map.junctions[heap.lost[i]], path_tree[heap.lost[i]]
        best = node.km
        for w in range(junction.first_link, junction.end_link):
            km = _km_by(road_map, down, path_tree, road_map.links[w])
            if km < best:
                best, node.road = km, road_map.links[w].via
        if best < node.km:
            size = _push(heap, size, best, heap.lost[i])
    for slot in range(size):  # only now, so that the queue holds just the rim of what was lost
        path_tree[heap.junction[slot]].km = heap.km[slot]
    grow_tree(road_map, down, False, size, path_tree, heap)


@inlined
def clear_tree(path_tree: Records) -> None:
    """Start a tree from scratch: `seed_tree` and `grow_tree` follow."""
    for node in path_tree:
        node.km, node.road = np.inf, NO_ROAD


@inlined
def seed_tree(junction: int, km: float, road: int, size: int, path_tree: Records, heap: Heap) -> int:
    """Queue the root, or a junction that lies `km` along `road` from it. Returns the queue's size."""
    path_tree[junction].km, path_tree[junction].road = km, road
    return _push(heap, size, km, junction)


@kernel
def grow_tree(
    road_map: Map, down: BoolArray, outward: bool, size: int, path_tree: Records, heap: Heap
) -> None:
    """Dijkstra's algorithm on a queue of `size` junctions, for routes to the root or `outward` from it."""
    while size > 0:
        km, j = heap.km[0], heap.junction[0]
        size, junction = _pop(heap, size), road_map.junctions[j]
        if km == path_tree[j].km and can_pass(road_map, path_tree, j):
            for w in range(junction.first_link, junction.end_link):
                way = road_map.links[w]
                node, further_km = path_tree[way.neighbour], km + (way.out_km if outward else way.in_km)
                if further_km < node.km and not down[way.via]:
                    node.km, node.road = further_km, way.via
                    size = _push(heap, size, further_km, way.neighbour)


@inlined
def next_road(road_map: Map, road_state: RoadState, site: int, j: int) -> int:
    """Among equally short ways on, the first by junction and road, so that past damage has no say."""
    path_tree, junction = road_state.path_trees[site], road_map.junctions[j]
    for w in range(junction.first_link, junction.end_link):
        way = road_map.links[w]
        nearer = path_tree[way.neighbour].km < path_tree[j].km  # roads of no length could lead in a circle
        if nearer and _km_by(road_map, road_state.road_down, path_tree, way) == path_tree[j].km:
            return as_index(way.via)
    return path_tree[j].road


@inlined
def far_end(road: Record, junction: int) -> int:
    return as_index(road.start + road.end - junction)


@inlined
def can_pass(road_map: Map, path_tree: Records, junction: int) -> bool:
    """A route may start or end at any junction, but not pass every one."""
    return road_map.junctions[junction].through or path_tree[junction].road == NO_ROAD


@inlined
def _km_by(road_map: Map, down: BoolArray, path_tree: Records, way: Record) -> float:
    passable = can_pass(road_map, path_tree, way.neighbour)
    return path_tree[way.neighbour].km + way.out_km if passable and not down[way.via] else np.inf


@inlined
def _cut_off(road_map: Map, down: BoolArray, changes: int, path_tree: Records, heap: Heap) -> int:
    """Erase the nodes whose route used a road that has failed, and list their junctions in `heap.lost`."""
    lost, count, done = heap.lost, 0, 0
    for i in range(changes):
        r = heap.changed[i]
        for j in (road_map.roads[r].start, road_map.roads[r].end):
            if path_tree[j].road == r and down[r]:
                path_tree[j].km, path_tree[j].road, lost[count], count = np.inf, NO_ROAD, j, count + 1
    while done < count:
        junction, done = road_map.junctions[lost[done]], done + 1
        for w in range(junction.first_link, junction.end_link):
            way = road_map.links[w]
            node = path_tree[way.neighbour]
            if node.road == way.via:
                node.km, node.road, lost[count], count = np.inf, NO_ROAD, way.neighbour, count + 1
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
