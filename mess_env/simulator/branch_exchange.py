"""Branch exchange: close an open branch, and open another in the loop that this makes."""

from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, FloatArray, IntArray, Record, as_index, inlined
from mess_env.simulator.system import Grid
from mess_env.simulator.topology import NO_BRANCH, Forest, island, members, trace_islands

_MAX_ROUNDS = 8


class SwitchingWorkspace(NamedTuple):
    """Working space for choosing topologies."""

    groups: IntArray  # (buses,)
    refused: IntArray  # (branches,)
    feeding: IntArray  # (buses,) the branch that feeds each
    marks: IntArray  # (buses,) the position of each in its island
    loop: IntArray  # (buses,)
    current: FloatArray  # (buses, 2) MW and Mvar into each


def new_switching_workspace(grid: Grid) -> SwitchingWorkspace:
    buses = len(grid.buses)
    groups, feeding, marks, loop = np.zeros((4, buses), np.int64)
    refused = np.zeros(len(grid.branches), np.int64)
    return SwitchingWorkspace(groups, refused, feeding, marks, loop, np.zeros((buses, 2)))


@inlined
def lower_losses(
    grid: Grid,
    feeder: Record,
    down: BoolArray,
    noncritical_share: float,
    forest: Forest,
    switching: SwitchingWorkspace,
) -> None:
    """Exchange branches while the sum of impedance x flow^2 falls, with critical loads served in full.

    This cheap stand-in for voltage needs no linear program: moving a current I from one side of a loop
    to the other changes the sum by Z I^2 - 2 I (drop on its side - drop on the other) (Baran and Wu, 1989).
    """
    for _ in range(_MAX_ROUNDS * (feeder.end_branch - feeder.first_branch) + 1):
        trace_islands(grid, feeder, forest)
        note_feeding(grid, feeder, forest, switching)
        _note_currents(grid, feeder, noncritical_share, forest, switching.current)
        best, closing, opening = -1e-12, NO_BRANCH, NO_BRANCH
        for tie in range(feeder.first_branch, feeder.end_branch):
            if not forest.closed[tie] and can_close(grid, tie, down, switching):
                change, b = _best_opening(grid, tie, switching)
                if change < best:
                    best, closing, opening = change, tie, b
        if closing == NO_BRANCH:
            return
        forest.closed[closing], forest.closed[opening] = True, False
    trace_islands(grid, feeder, forest)


@inlined
def _best_opening(grid: Grid, tie: int, switching: SwitchingWorkspace) -> tuple[float, int]:
    middle, end = trace_loop(grid, tie, switching)
    impedance = grid.branches[tie].r_pu + abs(grid.branches[tie].x_pu)
    drop_mw = drop_mvar = 0.0
    for place in range(end):
        bus = switching.loop[place]
        branch = grid.branches[switching.feeding[bus]]
        size, side = branch.r_pu + abs(branch.x_pu), 1.0 if place < middle else -1.0
        impedance += size
        drop_mw += side * size * switching.current[bus, 0]
        drop_mvar += side * size * switching.current[bus, 1]
    best, opening = 0.0, NO_BRANCH
    for place in range(end):
        bus = switching.loop[place]
        mw, mvar, side = switching.current[bus, 0], switching.current[bus, 1], 1.0 if place < middle else -1.0
        change = impedance * (mw * mw + mvar * mvar) - 2.0 * side * (mw * drop_mw + mvar * drop_mvar)
        if change < best and grid.branches[switching.feeding[bus]].switchable:
            best, opening = change, switching.feeding[bus]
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


_UNSUPPLIED = -2  # in `feeding`: no source reaches the bus


@inlined
def note_feeding(grid: Grid, feeder: Record, forest: Forest, switching: SwitchingWorkspace) -> None:
    for bus in range(feeder.first_bus, feeder.end_bus):
        switching.feeding[bus] = _UNSUPPLIED
    for m in members(grid, feeder):
        nodes = island(forest, m)
        for i in range(len(nodes)):
            switching.feeding[nodes[i].bus], switching.marks[nodes[i].bus] = nodes[i].branch, i


@inlined
def can_close(grid: Grid, b: int, down: BoolArray, switching: SwitchingWorkspace) -> bool:
    branch = grid.branches[b]
    live = (
        switching.feeding[branch.from_bus] != _UNSUPPLIED and switching.feeding[branch.to_bus] != _UNSUPPLIED
    )
    return live and branch.switchable and not down[b]


@inlined
def trace_loop(grid: Grid, tie: int, switching: SwitchingWorkspace) -> tuple[int, int]:
    """List the buses whose feeding branches form a loop with `tie`, or a path between two microgrids.

    One side is loop[:middle] and the other loop[middle:end], each from the tie inwards.
    """
    ends = as_index(grid.branches[tie].from_bus), as_index(grid.branches[tie].to_bus)
    one, other = ends
    while one != other and max(switching.feeding[one], switching.feeding[other]) != NO_BRANCH:
        if (
            switching.marks[one] > switching.marks[other]
        ):  # the later in breadth-first order cannot be the fork
            one = _upstream(grid, one, switching)
        else:
            other = _upstream(grid, other, switching)
    middle = _list_path(grid, ends[0], one, 0, switching)
    return middle, _list_path(grid, ends[1], other, middle, switching)


@inlined
def _list_path(grid: Grid, bus: int, top: int, count: int, switching: SwitchingWorkspace) -> int:
    while bus != top:
        switching.loop[count], bus = bus, _upstream(grid, bus, switching)
        count += 1
    return count


@inlined
def _upstream(grid: Grid, bus: int, switching: SwitchingWorkspace) -> int:
    branch = grid.branches[switching.feeding[bus]]
    return as_index(branch.from_bus + branch.to_bus - bus)
