"""Radial topologies (14)-(20): which branches are closed, and the island that each source then feeds.

An island has one source that is not idle: a substation once the grid is back, else a microgrid, else a
connection point. No two microgrids may be joined, unless a substation supplies them both.
"""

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
from mess_env.simulator.system import MICROGRID, NO_SOURCE, Grid

NO_BRANCH = -1
# A bus of an island, with the branch that feeds it. `parent` is a position in the same island.
NODE = record(bus="u4", parent="u4", branch="i4")
FIRST_FED = 2  # the position of the first node that has a branch


class Forest(NamedTuple):
    """Every source's island: its local bus, its feeder bus, and the rest outwards. An idle one's is empty."""

    closed: BoolArray  # (branches,)
    nodes: Records  # (buses + sources,)
    spans: IntArray  # (sources, 2) where each island starts and ends in `nodes`
    source: np.ndarray  # (buses + sources,) whose island each bus is in; kept only in feeders that `may_idle`
    grid_back: BoolArray  # (1,) set this before switching or tracing


def new_forest(grid: Grid, *batch: int) -> Forest:
    return Forest(
        np.zeros((*batch, len(grid.branches)), bool),
        np.zeros((*batch, len(grid.buses)), NODE),
        np.zeros((*batch, len(grid.sources), 2), np.int64),
        np.zeros((*batch, len(grid.buses) * bool(grid.feeders["may_idle"].any())), np.int32),
        np.zeros((*batch, 1), bool),
    )


@inlined
def island(forest: Forest, source: int) -> Records:
    return forest.nodes[forest.spans[source, 0] : forest.spans[source, 1]]


@inlined
def members(grid: Grid, feeder: Record) -> IntArray:
    return grid.members[feeder.first_member : feeder.end_member]


@inlined
def island_source(grid: Grid, forest: Forest, m: int) -> int:
    """In whose island the bus of source `m` is: its own, unless it is idle. It may be in none."""
    source = grid.sources[m]
    return as_index(forest.source[source.bus]) if grid.feeders[source.feeder].may_idle else as_index(m)


@kernel
def trace_islands(grid: Grid, feeder: Record, forest: Forest) -> None:
    """Trace a feeder's islands along closed branches. These must be radial."""
    start = feeder.first_bus + feeder.first_member
    for bus in range(feeder.first_bus, feeder.end_bus if feeder.may_idle else 0):
        forest.source[bus] = NO_SOURCE
    for m in members(grid, feeder):
        nodes, count, is_substation = forest.nodes[start:], 0, m == feeder.substation
        is_idle = feeder.may_idle and forest.source[grid.sources[m].bus] != NO_SOURCE
        if not is_idle and (forest.grid_back[0] or not is_substation):
            count = trace_island(grid, m, forest.closed, nodes)
            for i in range(count if feeder.may_idle else 0):
                forest.source[nodes[i].bus] = m
            if is_substation:
                count = _add_local_buses(grid, feeder, nodes, count)
        forest.spans[m, 0], forest.spans[m, 1] = start, start + count
        start += count


@inlined
def trace_island(grid: Grid, m: int, closed: BoolArray, nodes: Records) -> int:
    """List in `nodes`, breadth first, the buses that source `m` reaches, and count them."""
    nodes[0].bus, nodes[1].bus = grid.sources[m].local_bus, grid.sources[m].bus
    for node in nodes[:FIRST_FED]:
        node.parent, node.branch = 0, NO_BRANCH
    slot, count = 1, FIRST_FED
    while slot < count:
        parent = nodes[np.uint64(slot)]
        bus, fed_by = grid.buses[parent.bus], parent.branch
        for i in range(bus.first_link, bus.end_link):
            link = grid.links[i]
            if closed[link.via] and link.via != fed_by:
                node = nodes[np.uint64(count)]
                node.bus, node.parent, node.branch = link.neighbour, slot, link.via
                count += 1
        slot += 1
    return count


@inlined
def _add_local_buses(grid: Grid, feeder: Record, nodes: Records, count: int) -> int:
    """A substation also supplies the local load of the microgrids that it reaches, over no branch."""
    end = count
    for m in members(grid, feeder):
        source = grid.sources[m]
        for i in range(count if grid.buses[source.local_bus].load_mw > 0.0 else 0):
            if nodes[i].bus == source.bus:
                nodes[end].bus, nodes[end].parent, nodes[end].branch = source.local_bus, i, NO_BRANCH
                end += 1
    return end


@kernel
def make_radial(
    grid: Grid,
    feeder: Record,
    down: BoolArray,
    span: bool,
    forest: Forest,
    refused: IntArray,
    groups: IntArray,
) -> None:
    """Keep as much of the request in `forest.closed` as is radial, and note in `refused` why the rest is not.

    Branches without a switch come first, then the requested ones in order, and with `span` all others.
    """
    closed = forest.closed
    _mark_microgrids(grid, feeder, down, span, forest, groups)
    for b in range(feeder.first_branch, feeder.end_branch):
        branch, wanted = grid.branches[b], closed[b]
        refused[b] = 0
        if down[b] or not branch.switchable:
            closed[b] = not (down[b] or branch.tie) and join(groups, branch) == 0
            if closed[b] != wanted:
                refused[b] = trims.DAMAGED if down[b] else trims.NO_SWITCH
    for requested in range(1, -1 if span else 0, -1):
        for b in range(feeder.first_branch, feeder.end_branch):
            branch = grid.branches[b]
            if branch.switchable and not down[b] and closed[b] == requested:
                refused[b] = join(groups, branch)
                closed[b] = refused[b] == 0


# In the disjoint sets `groups`, a bus points to another of its set, and a set's root holds one of these.
_UNSUPPLIED, _SUPPLIED = -1, -2


@inlined
def can_carry(branch: Record) -> bool:
    """Whether any topology closes the branch while it is whole."""
    return branch.switchable or not branch.tie


@inlined
def separate_buses(feeder: Record, groups: IntArray) -> None:
    """Put each bus in a set of its own."""
    for bus in range(feeder.first_bus, feeder.end_bus):
        groups[bus] = _UNSUPPLIED


@inlined
def _mark_microgrids(
    grid: Grid, feeder: Record, down: BoolArray, span: bool, forest: Forest, groups: IntArray
) -> None:
    """Separate the buses, and mark the microgrids' as supplied, unless a live substation will reach them."""
    live = feeder.substation != NO_SOURCE and forest.grid_back[0]
    if live:
        separate_buses(feeder, groups)
        for b in range(feeder.first_branch, feeder.end_branch):
            branch = grid.branches[b]
            if can_carry(branch) and not down[b] and (span or forest.closed[b] or not branch.switchable):
                join(groups, branch)
    for m in members(grid, feeder):  # no branch ends at a local bus, so its entry is free to hold the mark
        source = grid.sources[m]
        idle = live and root_of(groups, source.bus) == root_of(groups, grid.sources[feeder.substation].bus)
        groups[source.local_bus] = _SUPPLIED if source.kind == MICROGRID and not idle else _UNSUPPLIED
    separate_buses(feeder, groups)
    for m in members(grid, feeder):
        source = grid.sources[m]
        groups[source.bus] = min(groups[source.bus], groups[source.local_bus])


@inlined
def join(groups: IntArray, branch: Record) -> int:
    """Unite the sets of a branch's ends, or return the reason why not."""
    one, other = root_of(groups, branch.from_bus), root_of(groups, branch.to_bus)
    if one == other:
        return trims.LOOP
    if groups[one] == groups[other] == _SUPPLIED:
        return trims.JOINS_MICROGRIDS
    groups[one], groups[other] = min(groups[one], groups[other]), one
    return 0


@inlined
def root_of(groups: IntArray, bus: int) -> int:
    """The bus that stands for a bus's set."""
    root = as_index(bus)
    while groups[root] >= 0:
        root = groups[root]
    if root != bus:
        groups[bus] = root
    return root
