"""Voltage and branch limits that hold for every topology, found by trying all of a feeder's trees.

At a price of power, no topology earns more than the best one does. So the value served, less that price
times the supply, has an upper bound: a linear cut.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from mess_agents.milp.model.live_parts import LivePart
from mess_agents.milp.model.window import Period, PlanningWindow
from mess_agents.milp.search.projection import Projection
from mess_env.jit import BoolArray, FloatArray, Record, kernel
from mess_env.planning.curves import IslandWorkspace, new_island_workspace
from mess_env.planning.kernels import (
    Grid,
    SupplyLimit,
    SwitchingWorkspace,
    avoided_cost,
    island,
    make_radial,
    new_switching_workspace,
    serve,
    trace_islands,
)

_MOST_CHOICES = 500_000  # of branches to open, or a feeder gets no cuts; the intact 33-bus one has 435,897
_LEAST_VIOLATION = 2e-3  # of the value served in the relaxation
_ROUNDING = 1e-6  # of the same; added to a bound


class Cut(NamedTuple):
    """In this interval, the value served - price x supply <= upper."""

    interval: int
    price: float
    upper: float


class _PricePoints(NamedTuple):
    load_factor: FloatArray  # (points, profiles)
    limit_mw: FloatArray  # (points,)
    price: FloatArray
    upper: FloatArray  # the answers


class CutGenerator:
    """Finds cuts for a window. Only a feeder whose one source is a microgrid gets any."""

    def __init__(self, window: PlanningWindow) -> None:
        self._window, self._grid = window, window.system.grid
        self._projection = Projection(window, effort=0.0)
        self._islands, self._switching = new_island_workspace(self._grid), new_switching_workspace(self._grid)

    def cuts(self, period: Period, part: LivePart, relaxed: dict[int, tuple[float, float]]) -> list[Cut]:
        """Cuts where the `relaxed` (supply, value) of an interval is beyond the simulator's topology."""
        grid, (s, f, first, *_), m = self._grid, period, part.sources[0]
        switches = np.array([b for b in part.branches if grid.branches["switchable"][b]], np.int64)
        loops = len(part.branches) - len(part.buses) + 1
        is_shared = grid.feeders[f].end_member - grid.feeders[f].first_member > 1
        if is_shared or grid.feeders[f].may_idle or math.comb(len(switches), loops) > _MOST_CHOICES:
            return []
        curves, price_at = self._projection.problems[s].curves, {}
        for t, (supply_mw, value) in relaxed.items():
            pieces = curves.pieces[0, t, m, : curves.used[0, t, m]]
            ends_mw = pieces["width_mw"].cumsum()
            filled_mw = np.diff(np.minimum(ends_mw, supply_mw), prepend=0.0)
            if filled_mw @ pieces["slope"] < value * (1.0 - _LEAST_VIOLATION):
                price_at[t] = np.append(pieces["slope"], 0.0)[np.searchsorted(ends_mw, supply_mw)]
        if not price_at:
            return []
        intervals, scenarios = list(price_at), self._window.scenarios
        fleet_mw = self._window.system.trucks["power_mw"].sum()
        limit_mw = (scenarios.generator_mw + scenarios.solar_mw)[s, intervals, m] + fleet_mw
        prices = np.array(list(price_at.values()))
        points = _PricePoints(scenarios.load_factor[s, intervals], limit_mw, prices, np.zeros(len(price_at)))
        down, choices = scenarios.branch_down[s, first], _choices(len(switches), loops)
        _try_every_tree(
            grid, grid.feeders[f], m, down, switches, choices, points, self._islands, self._switching
        )
        uppers = points.upper + _ROUNDING * np.array([relaxed[t][1] for t in intervals])
        return list(map(Cut, intervals, prices, uppers))


@functools.lru_cache(maxsize=16)
def _choices(count: int, chosen: int) -> np.ndarray:
    flat = itertools.chain.from_iterable(itertools.combinations(range(count), chosen))
    return np.fromiter(flat, np.uint32).reshape(math.comb(count, chosen), chosen)


@kernel
def _try_every_tree(
    grid: Grid,
    feeder: Record,
    m: int,
    down: BoolArray,
    switches: Any,
    choices: np.ndarray,
    points: _PricePoints,
    islands: IslandWorkspace,
    switching: SwitchingWorkspace,
) -> None:
    """With as many switches open as there are loops, the rest form a tree unless one is refused."""
    closed = islands.forest.closed
    for choice in range(len(choices)):
        for b in range(feeder.first_branch, feeder.end_branch):
            closed[b] = False
        for b in switches:
            closed[b] = True
        for i in choices[choice]:
            closed[switches[i]] = False
        make_radial(grid, feeder, down, False, islands.forest, switching.refused, switching.groups)
        refused = 0
        for b in switches:
            refused |= switching.refused[b]
        if refused:
            continue
        trace_islands(grid, feeder, islands.forest)
        for q in range(len(points.price)):
            supply = SupplyLimit(points.limit_mw[q], np.inf, points.price[q])
            served = serve(grid, m, island(islands.forest, m), points.load_factor[q], supply, islands.flow)
            earned = avoided_cost(grid, served) - supply.price * (served.critical_mw + served.noncritical_mw)
            points.upper[q] = max(points.upper[q], earned)
