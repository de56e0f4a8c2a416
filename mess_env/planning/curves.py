"""The network, projected out: what an island's served load is worth, as a function of the power put in.

For a fixed topology that function is concave and piecewise linear. Its corners are found by the method of
Eisner and Severance: price power at the slope of a chord, and see whether the dispatch beats the chord.
"""

from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, FloatArray, IntArray, Records, inlined, kernel, record
from mess_env.simulator.serving import (
    DispatchWorkspace,
    SupplyLimit,
    avoided_cost,
    new_dispatch_workspace,
    serve,
)
from mess_env.simulator.system import Grid
from mess_env.simulator.topology import Forest, island, members, new_forest, trace_islands

MAX_PIECES = 16  # beyond these, chords stand in for the rest: still feasible, and a little pessimistic
_NEGLIGIBLE = 1e-6  # of a curve's height
_PIECE = record(width_mw="f8", slope="f8")


class Curves(NamedTuple):
    """For one scenario; for a window, every field has one more axis in front."""

    pieces: Records  # (intervals, microgrids, MAX_PIECES) steepest first; slopes in dollars per MWh
    used: IntArray  # (intervals, microgrids) how many of them
    idle: BoolArray  # (intervals, microgrids) trucks can exchange no power there


class IslandWorkspace(NamedTuple):
    """Working space for dispatching islands."""

    forest: Forest
    flow: DispatchWorkspace
    corners: FloatArray  # (MAX_PIECES, 2)
    congested: BoolArray  # (1,)


def new_curves(*shape: int) -> Curves:
    return Curves(np.zeros((*shape, MAX_PIECES), _PIECE), np.zeros(shape, np.int64), np.zeros(shape, bool))


def new_island_workspace(grid: Grid) -> IslandWorkspace:
    return IslandWorkspace(
        new_forest(grid), new_dispatch_workspace(grid), np.zeros((MAX_PIECES, 2)), np.zeros(1, bool)
    )


@kernel
def set_topology(grid: Grid, f: int, closed: BoolArray, forest: Forest) -> None:
    feeder = grid.feeders[f]
    for b in range(feeder.first_branch, feeder.end_branch):
        forest.closed[b] = closed[b]
    trace_islands(grid, feeder, forest)


@kernel
def project(
    grid: Grid,
    f: int,
    span: tuple[int, int],
    closed: BoolArray,
    load_factor: FloatArray,
    limit_mw: FloatArray,
    curves: Curves,
    islands: IslandWorkspace,
) -> bool:
    """Fill the curves of a feeder's microgrids for a span of intervals that share the topology `closed`.

    `limit_mw` (intervals, microgrids) is the most that can be put in, where a curve may end.
    Returns whether a voltage or branch limit had a say, so that another topology might serve more.
    """
    set_topology(grid, f, closed, islands.forest)
    islands.congested[0] = False
    for m in members(grid, grid.feeders[f]):
        for t in range(span[0], span[1]):
            curves.used[t, m] = _trace(grid, m, load_factor[t], limit_mw[t, m], curves.pieces[t, m], islands)
            curves.idle[t, m] = len(island(islands.forest, m)) == 0
    return islands.congested[0]


@inlined
def _best_point(
    grid: Grid, m: int, load_factor: FloatArray, limit_mw: float, price: float, islands: IslandWorkspace
) -> tuple[float, float]:
    served = serve(
        grid, m, island(islands.forest, m), load_factor, SupplyLimit(limit_mw, np.inf, price), islands.flow
    )
    islands.congested[0] |= served.congested
    return served.critical_mw + served.noncritical_mw, avoided_cost(grid, served)


@kernel
def _trace(
    grid: Grid, m: int, load_factor: FloatArray, limit_mw: float, pieces: Records, islands: IslandWorkspace
) -> int:
    """Work from the left; `corners` is a stack of the points found further right."""
    corners, count, waiting = islands.corners, 0, 1
    corners[0, 0], corners[0, 1] = _best_point(grid, m, load_factor, limit_mw, 1e-3, islands)
    if corners[0, 0] < 1e-9:
        return 0
    left_mw, left_value, negligible = 0.0, 0.0, _NEGLIGIBLE * corners[0, 1]
    while waiting:
        right_mw, right_value = corners[waiting - 1, 0], corners[waiting - 1, 1]
        slope = (right_value - left_value) / (right_mw - left_mw)
        if count + waiting < MAX_PIECES and slope < grid.critical_cost * (1.0 - 1e-9):
            mw, value = _best_point(grid, m, load_factor, limit_mw, slope, islands)
            if value - left_value - slope * (mw - left_mw) > negligible and left_mw < mw < right_mw:
                corners[waiting, 0], corners[waiting, 1] = mw, value
                waiting += 1
                continue
        pieces[count].width_mw, pieces[count].slope = right_mw - left_mw, slope
        left_mw, left_value, count, waiting = right_mw, right_value, count + 1, waiting - 1
    return count


@inlined
def value_at(pieces: Records, supply_mw: float) -> float:
    """The interruption cost that this supply avoids, in dollars per hour."""
    value = 0.0
    for piece in pieces:
        value += piece.slope * min(piece.width_mw, max(supply_mw, 0.0))
        supply_mw -= piece.width_mw
    return value


@inlined
def wanted_at(pieces: Records, price: float) -> float:
    """The supply that is worth more than `price`."""
    supply_mw = 0.0
    for piece in pieces:
        supply_mw += piece.width_mw * (piece.slope > price)
    return supply_mw
