"""Branch exchange: close an open branch, and open another in the loop that this makes."""

from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, FloatArray, IntArray, Record, as_index, inlined
from mess_env.simulator.system import Grid
from mess_env.simulator.topology import NO_BRANCH, Forest, grow, island, members

_MAX_ROUNDS = 8


class Switchyard(NamedTuple):
    """Working space for choosing topologies."""

    groups: IntArray  # (buses,)
    refused: IntArray  # (branches,)
    feeding: IntArray  # (buses,) the branch that feeds each
    marks: IntArray  # (buses,) the position of each in its island
    loop: IntArray  # (buses,)
    current: FloatArray  # (buses, 2) MW and Mvar into each


def new_switchyard(grid: Grid) -> Switchyard:
    buses = len(grid.buses)
    groups, feeding, marks, loop = np.zeros((4, buses), np.int64)
    refused = np.zeros(len(grid.branches), np.int64)
    return Switchyard(groups, refused, feeding, marks, loop, np.zeros((buses, 2)))


@inlined
def lower_losses(
    grid: Grid, feeder: Record, down: BoolArray, noncritical_share: float, forest: Forest, yard: Switchyard
) -> None:
    """Exchange branches while the sum of impedance x flow^2 falls, with critical loads served in full.

    This cheap stand-in for voltage needs no linear program: moving a current I from one side of a loop
    to the other changes the sum by Z I^2 - 2 I (drop on its side - drop on the other) (Baran and Wu, 1989).
    """
    for _ in range(_MAX_ROUNDS * (feeder.end_branch - feeder.first_branch) + 1):
        grow(grid, feeder, forest)
        note_feeding(grid, feeder, forest, yard)
        _note_currents(grid, feeder, noncritical_share, forest, yard.current)
        best, closing, opening = -1e-12, NO_BRANCH, NO_BRANCH
        for tie in range(feeder.first_branch, feeder.end_branch):
            if not forest.closed[tie] and can_close(grid, tie, down, yard):
                change, b = _best_opening(grid, tie, yard)
                if change < best:
                    best, closing, opening = change, tie, b
        if closing == NO_BRANCH:
            return
        forest.closed[closing], forest.closed[opening] = True, False
    grow(grid, feeder, forest)


@inlined
def _best_opening(grid: Grid, tie: int, yard: Switchyard) -> tuple[float, int]:
    middle, end = trace_loop(grid, tie, yard)
    impedance = grid.branches[tie].r_pu + abs(grid.branches[tie].x_pu)
    drop_mw = drop_mvar = 0.0
    for place in range(end):
        bus = yard.loop[place]
        branch = grid.branches[yard.feeding[bus]]
        size, side = branch.r_pu + abs(branch.x_pu), 1.0 if place < middle else -1.0
        impedance += size
        drop_mw += side * size * yard.current[bus, 0]
        drop_mvar += side * size * yard.current[bus, 1]
    best, opening = 0.0, NO_BRANCH
    for place in range(end):
        bus = yard.loop[place]
        mw, mvar, side = yard.current[bus, 0], yard.current[bus, 1], 1.0 if place < middle else -1.0
        change = impedance * (mw * mw + mvar * mvar) - 2.0 * side * (mw * drop_mw + mvar * drop_mvar)
        if change < best and grid.branches[yard.feeding[bus]].switchable:
            best, opening = change, yard.feeding[bus]
    return best, opening


@inlined
def _note_currents(grid: Grid, feeder: Record, share: float, forest: Forest, current: FloatArray) -> None:
    for m in members(grid, feeder):
        nodes = island(forest, m)
        for node in nodes:
            bus = grid.buses[node.bus]
            current[node.bus, 0] = bus.load_mw * (1.0 if bus.critical else share)
            current[node.bus, 1] = current[node.bus, 0] * bus.mvar_per_mw
        for i in range(len(nodes) - 1, 0, -1):
            for part in range(2):
                current[nodes[nodes[i].parent].bus, part] += current[nodes[i].bus, part]


_DARK = -2  # in `feeding`: no microgrid reaches the bus


@inlined
def note_feeding(grid: Grid, feeder: Record, forest: Forest, yard: Switchyard) -> None:
    for bus in range(feeder.first_bus, feeder.end_bus):
        yard.feeding[bus] = _DARK
    for m in members(grid, feeder):
        nodes = island(forest, m)
        for i in range(len(nodes)):
            yard.feeding[nodes[i].bus], yard.marks[nodes[i].bus] = nodes[i].branch, i


@inlined
def can_close(grid: Grid, b: int, down: BoolArray, yard: Switchyard) -> bool:
    branch = grid.branches[b]
    live = yard.feeding[branch.from_bus] != _DARK and yard.feeding[branch.to_bus] != _DARK
    return live and branch.switchable and not down[b]


@inlined
def trace_loop(grid: Grid, tie: int, yard: Switchyard) -> tuple[int, int]:
    """List the buses whose feeding branches form a loop with `tie`, or a path between two microgrids.

    One side is loop[:middle] and the other loop[middle:end], each from the tie inwards.
    """
    ends = as_index(grid.branches[tie].from_bus), as_index(grid.branches[tie].to_bus)
    one, other = ends
    while one != other and max(yard.feeding[one], yard.feeding[other]) != NO_BRANCH:
        if yard.marks[one] > yard.marks[other]:  # the later in breadth-first order cannot be the fork
            one = _upstream(grid, one, yard)
        else:
            other = _upstream(grid, other, yard)
    middle = _list_path(grid, ends[0], one, 0, yard)
    return middle, _list_path(grid, ends[1], other, middle, yard)


@inlined
def _list_path(grid: Grid, bus: int, top: int, count: int, yard: Switchyard) -> int:
    while bus != top:
        yard.loop[count], bus = bus, _upstream(grid, bus, yard)
        count += 1
    return count


@inlined
def _upstream(grid: Grid, bus: int, yard: Switchyard) -> int:
    branch = grid.branches[yard.feeding[bus]]
    return as_index(branch.from_bus + branch.to_bus - bus)
