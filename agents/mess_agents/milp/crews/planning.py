"""Crews, trucks, switches and fuel together.

An order of repairs fixes when each branch is whole, which is all that the search for routes and powers needs
to know of the crews. That search gives prices in return, at which the next order is sought.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mess_agents.milp.crews.orders import OrderSearch
from mess_agents.milp.crews.rates import Prices
from mess_agents.milp.model.window import Plan, PlanningWindow
from mess_agents.milp.scenarios.scenarios import Scenarios
from mess_agents.milp.search.decomposed import Search
from mess_agents.milp.settings import Settings
from mess_env.jit import BoolArray, FloatArray, IntArray
from mess_env.planning.kernels import System
from mess_env.planning.repairs import BY_RULE, Order, Outcomes, play_repairs

_TRIAL_WORK, _MOST_TRIALS = 2000, 12  # the first in the units of `PlanningWindow.size`
_PRICE_MEMORY = 0.7  # a dual value jumps between decisions, so prices are a moving average
# There are too few trucks for every island, so the price of their power lies this far from that of their
# energy towards that of the critical load.
_TRUCK_MARKUP = 0.7
_PRICE_NOISE = 0.7  # the log-sd by which further rounds vary the prices


class Solution(NamedTuple):
    """A window's plan, and what the crews are told in its first scenario."""

    window: PlanningWindow
    search: Search | None  # that found it, unless a solver did
    plan: Plan
    requests: IntArray  # (intervals, crews)


class CrewPlanner:
    """Plans one episode's repairs. Each decision starts from the order and the prices of the last."""

    def __init__(self, system: System, settings: Settings) -> None:
        self._system, self._effort = system, settings.effort
        self._plans = settings.crews == "planned" and len(system.crews) > 0
        self._random, grid = np.random.default_rng([settings.seed, 2]), system.grid
        self._fuel_price = 0.99 * np.maximum(grid.noncritical_cost - grid.sources["cost_per_mwh"], 0.0)
        self._energy_price = grid.noncritical_cost
        self.order = BY_RULE  # of the last plan

    def plan(self, scenarios: Scenarios, solve: Callable[[Outcomes], Solution], rounds: int = 1) -> Solution:
        """The best that `solve` finds under some orders.

        The first `rounds` of them are searched for, each at other prices. A small window gets more.
        """
        futures = scenarios.futures
        if not (self._plans and futures.repairs.unrepaired.any()):
            self.order = BY_RULE
            return solve(play_repairs(self._system, futures))
        tried: list[BoolArray] = []
        solutions: list[Solution] = []
        for order in self._candidates(OrderSearch(self._system, scenarios), rounds):
            outcomes = play_repairs(self._system, futures, order)
            if any((outcomes.timelines.branch_down >= down).all() for down in tried):
                continue  # it repairs nothing sooner
            tried.append(outcomes.timelines.branch_down)
            found = solve(outcomes)
            if found.search and len(tried) <= rounds:
                self._note_prices(found.window.probability, found.search)
            if not solutions or found.plan.cost < solutions[0].plan.cost:
                solutions, self.order = [found], order
            trials = min(self._effort * _TRIAL_WORK / found.window.size, _MOST_TRIALS * self._effort**0.5)
            if len(tried) >= max(int(trials), rounds):
                break
        return solutions[0]

    def _candidates(self, orders: OrderSearch, rounds: int) -> Iterator[Order]:
        """Each is worked out only once it is asked for, at the latest prices and around the best so far."""
        for turn in range(rounds):
            prices, seed = self._prices(turn > rounds // 3), int(self._random.integers(1 << 63))
            yield orders.best(prices, self.order, self._effort, seed)
        yield BY_RULE
        kinds = orders.others(self._prices(), self.order), orders.handovers(self.order, self._random)
        yield from filter(None, itertools.chain.from_iterable(itertools.zip_longest(*kinds)))

    def _prices(self, noisy: bool = False) -> Prices:
        scale = self._random.lognormal(0.0, _PRICE_NOISE * noisy, len(self._fuel_price) + 1)
        dearest = self._system.grid.critical_cost
        discount = min((1.0 - _TRUCK_MARKUP) * scale[0], 1.0) * (dearest - self._energy_price)
        return Prices(self._fuel_price * scale[1:], dearest - discount)

    def _note_prices(self, probability: FloatArray, search: Search) -> None:
        fuel, energy = (probability @ prices for prices in search.prices())
        self._fuel_price = fuel + _PRICE_MEMORY * (self._fuel_price - fuel)
        if len(energy):
            mean = float(np.mean(energy + self._system.trucks["cost_per_mwh"]))
            self._energy_price = mean + _PRICE_MEMORY * (self._energy_price - mean)
