"""Better topologies than the simulator's rule, by branch exchange on the dispatch itself."""

from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, FloatArray, IntArray, Record, kernel
from mess_env.planning.curves import IslandWorkspace, set_topology
from mess_env.planning.kernels import (
    Grid,
    SupplyLimit,
    SwitchingWorkspace,
    apply_rule,
    avoided_cost,
    can_close,
    island,
    members,
    note_feeding,
    serve,
    trace_islands,
    trace_loop,
)

_MAX_ROUNDS = 8
NEAR = 2  # branches


class OperatingPoints(NamedTuple):
    """The operating points on which a topology is judged."""

    weight: FloatArray  # (points,)
    load_factor: FloatArray  # (points, profiles)
    supply_mw: FloatArray  # (points, microgrids) the most that each can put in
    price: FloatArray  # (points, microgrids) per MWh put in


@kernel
def choose_by_rule(
    grid: Grid,
    f: int,
    down: BoolArray,
    closed: BoolArray,
    islands: IslandWorkspace,
    switching: SwitchingWorkspace,
) -> None:
    """The simulator's own topology, with the switches between cut-off buses open."""
    feeder = grid.feeders[f]
    apply_rule(grid, feeder, down, islands.forest, switching)
    note_feeding(grid, feeder, islands.forest, switching)
    for b in range(feeder.first_branch, feeder.end_branch):
        closed[b] = islands.forest.closed[b] and (
            can_close(grid, b, down, switching) or not grid.branches[b].switchable
        )


@kernel
def raise_value(
    grid: Grid,
    f: int,
    down: BoolArray,
    points: OperatingPoints,
    reach: int,
    closed: BoolArray,
    islands: IslandWorkspace,
    switching: SwitchingWorkspace,
) -> bool:
    """Exchange branches of `closed` while the points gain, moving an open point by up to `reach`."""
    feeder, forest, changed = grid.feeders[f], islands.forest, False
    set_topology(grid, f, closed, forest)
    best, improvable = _score(grid, feeder, points, islands)
    note_feeding(grid, feeder, forest, switching)
    untried = branches = feeder.end_branch - feeder.first_branch
    for turn in range(_MAX_ROUNDS * branches):
        if untried == 0 or not improvable:
            break
        untried, tie = untried - 1, feeder.first_branch + turn % branches
        if closed[tie] or not can_close(grid, tie, down, switching):
            continue
        middle, end = trace_loop(grid, tie, switching)
        forest.closed[tie], opened = True, tie
        for place in range(end):
            b = switching.feeding[switching.loop[place]]
            if (place if place < middle else place - middle) < reach and grid.branches[b].switchable:
                forest.closed[b] = False
                score, congested = _score(grid, feeder, points, islands)
                forest.closed[b] = True
                if score > best + 1e-6 * abs(best) + 1e-9:
                    best, improvable, opened = score, congested, b
        forest.closed[opened] = False
        if opened != tie:
            closed[tie], closed[opened], changed, untried = True, False, True, branches
            trace_islands(grid, feeder, forest)
            note_feeding(grid, feeder, forest, switching)
    return changed


@kernel
def list_exchanges(
    grid: Grid,
    f: int,
    down: BoolArray,
    closed: BoolArray,
    islands: IslandWorkspace,
    switching: SwitchingWorkspace,
    moves: IntArray,
) -> int:
    """Fill `moves` with the (branch to close, branch to open) that shift an open point a little."""
    feeder, count = grid.feeders[f], 0
    set_topology(grid, f, closed, islands.forest)
    note_feeding(grid, feeder, islands.forest, switching)
    for tie in range(feeder.first_branch, feeder.end_branch):
        if not closed[tie] and can_close(grid, tie, down, switching):
            middle, end = trace_loop(grid, tie, switching)
            for first, last in ((0, middle), (middle, end)):
                for place in range(first, min(first + NEAR, last)):
                    b = switching.feeding[switching.loop[place]]
                    moves[count, 0], moves[count, 1] = tie, b
                    count += grid.branches[b].switchable
    return count


@kernel
def _score(
    grid: Grid, feeder: Record, points: OperatingPoints, islands: IslandWorkspace
) -> tuple[float, bool]:
    """What the workspace's closed branches earn over the points, and whether others might earn more."""
    trace_islands(grid, feeder, islands.forest)
    score, improvable = 0.0, len(members(grid, feeder)) > 1
    for m in members(grid, feeder):
        for t in range(len(points.weight)):
            supply = SupplyLimit(points.supply_mw[t, m], np.inf, points.price[t, m])
            served = serve(grid, m, island(islands.forest, m), points.load_factor[t], supply, islands.flow)
            paid = supply.price * (served.critical_mw + served.noncritical_mw)
            score += points.weight[t] * (avoided_cost(grid, served) - paid)
            improvable |= served.congested
    return score, improvable
