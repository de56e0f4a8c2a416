"""Voltage and branch limits that hold for every topology, found by trying all of a feeder's trees.

At a price of power, no topology earns more than the best one does. So the value served, less that price
times the supply, has a ceiling: a linear cut.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from mess_agents.milp.curves import Bench, new_bench
from mess_agents.milp.projection import Projection
from mess_agents.milp.reach import LivePart
from mess_agents.milp.window import Period, Window
from mess_env.jit import BoolArray, FloatArray, Record, kernel
from mess_env.simulator.exchange import Switchyard, new_switchyard
from mess_env.simulator.serving import Offer, serve, worth
from mess_env.simulator.system import Grid
from mess_env.simulator.topology import grow, island, make_radial

_MOST_CHOICES = (
    500_000  # of branches to open. The intact 33-bus feeder has 435,897; a larger one gets no cuts.
)
_WORTH_A_CUT = 2e-3  # of the value that the relaxation claims
_ROUNDING = 1e-6  # of the same; added to a ceiling


class Cut(NamedTuple):
    """In this interval, the value served - price x supply <= ceiling."""

    interval: int
    price: float
    ceiling: float


class _Questions(NamedTuple):
    load_factor: FloatArray  # (questions, profiles)
    limit_mw: FloatArray  # (questions,)
    price: FloatArray
    ceiling: FloatArray  # the answers


class Envelope:
    """Finds cuts for a window. Feeders with several microgrids get none."""

    def __init__(self, window: Window) -> None:
        self._window, self._grid, self._projection = window, window.system.grid, Projection(window)
        self._bench, self._yard = new_bench(self._grid), new_switchyard(self._grid)

    def cuts(self, period: Period, part: LivePart, claims: dict[int, tuple[float, float]]) -> list[Cut]:
        """Cuts against the claims, (supply, value) by interval, that the simulator's topology cannot meet."""
        grid, (s, f, first, _), m = self._grid, period, part.microgrids[0]
        switches = np.array([b for b in part.branches if grid.branches["switchable"][b]], np.int64)
        loops = len(part.branches) - len(part.buses) + 1
        if f in self._projection.shared_feeders or math.comb(len(switches), loops) > _MOST_CHOICES:
            return []
        curves, asked = self._projection.problems[s].curves, {}
        for t, (supply_mw, value) in claims.items():
            pieces = curves.pieces[t, m, : curves.used[t, m]]
            filled_mw = np.diff(np.minimum(pieces["width_mw"].cumsum(), supply_mw), prepend=0.0)
            if filled_mw @ pieces["slope"] < value * (1.0 - _WORTH_A_CUT):
                asked[t] = np.append(pieces["slope"], 0.0)[
                    np.searchsorted(pieces["width_mw"].cumsum(), supply_mw)
                ]
        if not asked:
            return []
        intervals, scenarios = list(asked), self._window.scenarios
        limit_mw = curves.headroom_mw[intervals, m] + self._window.system.trucks["power_mw"].sum()
        prices = np.array(list(asked.values()))
        questions = _Questions(scenarios.load_factor[s, intervals], limit_mw, prices, np.zeros(len(asked)))
        down, choices = scenarios.branch_down[s, first], _choices(len(switches), loops)
        _try_every_tree(grid, grid.feeders[f], m, down, switches, choices, questions, self._bench, self._yard)
        ceilings = questions.ceiling + _ROUNDING * np.array([claims[t][1] for t in intervals])
        return list(map(Cut, intervals, prices, ceilings))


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
    questions: _Questions,
    bench: Bench,
    yard: Switchyard,
) -> None:
    """With as many switches open as there are loops, the rest form a tree unless one is refused."""
    closed = bench.forest.closed
    for choice in range(len(choices)):
        for b in range(feeder.first_branch, feeder.end_branch):
            closed[b] = False
        for b in switches:
            closed[b] = True
        for i in choices[choice]:
            closed[switches[i]] = False
        make_radial(grid, feeder, down, False, closed, yard.refused, yard.groups)
        refused = 0
        for b in switches:
            refused |= yard.refused[b]
        if refused:
            continue
        grow(grid, feeder, bench.forest)
        for q in range(len(questions.price)):
            offer = Offer(questions.limit_mw[q], np.inf, questions.price[q])
            served = serve(grid, m, island(bench.forest, m), questions.load_factor[q], offer, bench.flow)
            earned = worth(grid, served) - offer.price * (served.critical_mw + served.noncritical_mw)
            questions.ceiling[q] = max(questions.ceiling[q], earned)
