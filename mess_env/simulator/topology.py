"""Radial topologies (14)-(20): which branches are closed, and the island that each microgrid then feeds."""

from typing import NamedTuple

import numpy as np

from mess_env.jit import (
    BoolArray,
    IntArray,
    Record,
    Records,
    as_index,
    inlined,
    kernel,
    record,
)
from mess_env.simulator import trims
from mess_env.simulator.system import Grid

NO_BRANCH = -1
# A bus of an island, with the branch that feeds it. `parent` is a position in the same island.
NODE = record(bus="u4", parent="u4", branch="i4")
FIRST_FED = 2  # the position of the first node that has a branch


class Forest(NamedTuple):
    """Every microgrid's island: its local bus, its feeder bus, and then the rest outwards."""

    closed: BoolArray  # (branches,)
    nodes: Records  # (buses + microgrids,)
    spans: IntArray  # (microgrids, 2) where each island starts and ends in `nodes`


def new_forest(grid: Grid, *batch: int) -> Forest:
    return Forest(
        np.zeros((*batch, len(grid.branches)), bool),
        np.zeros((*batch, len(grid.buses)), NODE),
        np.zeros((*batch, len(grid.microgrids), 2), np.int64),
    )


@inlined
def island(forest: Forest, microgrid: int) -> Records:
    return forest.nodes[forest.spans[microgrid, 0] : forest.spans[microgrid, 1]]


@inlined
def members(grid: Grid, feeder: Record) -> IntArray:
    return grid.members[feeder.first_member : feeder.end_member]


@kernel
def trace_islands(grid: Grid, feeder: Record, forest: Forest) -> None:
    """Trace a feeder's islands, breadth first, along closed branches. These must be radial."""
    start = feeder.first_bus + feeder.first_member
    for m in members(grid, feeder):
        nodes = forest.nodes[start:]
        nodes[0].bus, nodes[1].bus = grid.microgrids[m].local_bus, grid.microgrids[m].bus
        for node in nodes[:FIRST_FED]:
            node.parent, node.branch = 0, NO_BRANCH
        slot, count = 1, FIRST_FED
        while slot < count:
            parent = nodes[np.uint64(slot)]
            bus, fed_by = grid.buses[parent.bus], parent.branch
            for i in range(bus.first_link, bus.end_link):
                link = grid.links[i]
                if forest.closed[link.via] and link.via != fed_by:
                    node = nodes[np.uint64(count)]
                    node.bus, node.parent, node.branch = link.neighbour, slot, link.via
                    count += 1
            slot += 1
        forest.spans[m, 0], forest.spans[m, 1] = start, start + count
        start += count


@kernel
def make_radial(
    grid: Grid,
    feeder: Record,
    down: BoolArray,
    span: bool,
    closed: BoolArray,
    refused: IntArray,
    groups: IntArray,
) -> None:
    """Keep as much of the request in `closed` as is radial, and note in `refused` why the rest is not.

    Branches without a switch come first, then the requested ones in order, and with `span` all others.
    """
    for bus in range(feeder.first_bus, feeder.end_bus):
        groups[bus] = _UNSUPPLIED
    for m in members(grid, feeder):
        groups[grid.microgrids[m].bus] = _SUPPLIED
    for b in range(feeder.first_branch, feeder.end_branch):
        branch, wanted = grid.branches[b], closed[b]
        refused[b] = 0
        if down[b] or not branch.switchable:
            closed[b] = not (down[b] or branch.tie) and _join(groups, branch) == 0
            if closed[b] != wanted:
                refused[b] = trims.DAMAGED if down[b] else trims.NO_SWITCH
    for requested in range(1, -1 if span else 0, -1):
        for b in range(feeder.first_branch, feeder.end_branch):
            branch = grid.branches[b]
            if branch.switchable and not down[b] and closed[b] == requested:
                refused[b] = _join(groups, branch)
                closed[b] = refused[b] == 0


# In the disjoint sets `groups`, a bus points to another of its set, and a set's root holds one of these.
_UNSUPPLIED, _SUPPLIED = -1, -2


@inlined
def _join(groups: IntArray, branch: Record) -> int:
    one, other = _root(groups, branch.from_bus), _root(groups, branch.to_bus)
    if one == other:
        return trims.LOOP
    if groups[one] == groups[other] == _SUPPLIED:
        return trims.JOINS_MICROGRIDS
    groups[one], groups[other] = min(groups[one], groups[other]), one
    return 0


@inlined
def _root(groups: IntArray, bus: int) -> int:
    root = as_index(bus)
    while groups[root] >= 0:
        root = groups[root]
    if root != bus:
        groups[bus] = root
    return root
