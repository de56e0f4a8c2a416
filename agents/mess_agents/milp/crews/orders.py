"""Orders of repair for a planner to try, the most promising first."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from mess_agents.milp.crews.estimate import (
    CREW,
    JOB,
    RepairProblem,
    new_estimate_workspace,
    search_orders,
)
from mess_agents.milp.crews.rates import Prices, classify, set_prices
from mess_agents.milp.scenarios.scenarios import Scenarios
from mess_env.jit import BoolArray, FloatArray, IntArray, Records, kernel
from mess_env.planning.kernels import (
    NO_FAULT,
    NO_ROAD,
    PATH_NODE,
    WORK_TOLERANCE_H,
    Heap,
    Map,
    System,
    new_heap,
    plant_tree,
    position,
)
from mess_env.planning.repairs import BY_RULE, Order, play_repairs

_MOVES_PER_PAIR = 3  # of faults
_MOVE_WORK = 1.5e6  # in repairs that are timed
_RATE_WORK = 1e5  # in states of a feeder, scaled by its size
_MOST_LISTED, _HANDOVERS = 720, 200


class OrderSearch:
    """Searches the orders of repair on an estimate of their cost in the `scenarios`."""

    def __init__(self, system: System, scenarios: Scenarios) -> None:
        self._system, self._futures = system, scenarios.futures
        grid, repairs = system.grid, scenarios.futures.repairs
        self._branches = branches = np.flatnonzero(repairs.unrepaired)
        self._job_of = np.full(len(grid.branches) + 1, NO_FAULT)  # the last is that of NO_FAULT
        self._job_of[branches] = np.arange(len(branches))
        jobs, crews = np.zeros(len(branches), JOB), np.zeros(len(system.crews), CREW)
        junctions, jobs["place"] = np.unique(grid.branches["junction"][branches], return_inverse=True)
        jobs["branch"] = branches
        jobs["feeder"] = np.searchsorted(grid.feeders["end_branch"], branches, "right")
        crews["reach_km"], crews["job"] = system.crews["reach_km"], self._job_of[repairs.crews["fault"]]
        crews["place"] = len(junctions) + np.arange(len(crews))
        left_h = scenarios.work_h[:, branches] - repairs.faults["done_h"][branches] - WORK_TOLERANCE_H
        work = np.ceil(left_h / system.interval_h).clip(1, system.intervals).astype(np.int64, order="C")
        self._rates, hours = classify(system, scenarios)
        self._problem = RepairProblem(jobs, crews, work, *self._distances(junctions), hours)

    def best(self, prices: Prices, earlier: Order, effort: float, seed: int) -> Order:
        """Improve the repair rule's order, or the `earlier` one of the last decision."""
        starts = [self._as_played(BY_RULE)]
        if len(earlier.branches):
            present = self._futures.repairs.crews["fault"]
            starts.append(self._as_played(Order(np.append(present, earlier.branches))))
        size = len(starts[0])
        moves = effort * min(_MOVES_PER_PAIR * size**2, _MOVE_WORK / (len(self._problem.work) * size))
        orders, costs = self._run(prices, starts, math.ceil(moves), effort, seed)
        return Order(orders[np.argmin(costs)])

    def others(self, prices: Prices, centre: Order) -> Iterator[Order]:
        """All orders if they are few, and else those one swap away; by their estimates."""
        order = self._as_played(centre)
        if math.factorial(len(order)) <= _MOST_LISTED:
            near = [np.array(other) for other in sorted(set(itertools.permutations(order.tolist())))]
        else:
            pairs = ((i, j) for j in range(len(order)) for i in range(j))
            near = [_swapped(order, pair) for pair in itertools.islice(pairs, _MOST_LISTED)]
        orders, costs = self._run(prices, near, 0, 1.0, 0)
        return (Order(orders[i]) for i in np.argsort(costs, kind="stable") if costs[i] < np.inf)

    def handovers(self, centre: Order, random: np.random.Generator) -> Iterator[Order]:
        """Random orders that follow `centre` at first, and then take crews off their faults.

        Those that would repair soonest come first.
        """
        first, found = self._futures.first(), []
        taken, faults = play_repairs(self._system, first, centre).taken[0], self._as_played(centre)
        busy = np.count_nonzero((taken != NO_FAULT).any(axis=1))
        for _ in range(_HANDOVERS * (taken.shape[1] > 1 and busy > 1)):
            prefix = taken[: random.integers(1, busy)]
            order = Order(np.append(prefix, random.permutation(faults)), len(prefix) + 1)
            outcomes = play_repairs(self._system, first, order)
            down = outcomes.timelines.branch_down[0]
            found.append((np.count_nonzero(down) + np.count_nonzero(down.any(axis=1)), order))
            if found[-1][0] <= min(late for late, _ in found) + 1 or random.random() < 0.2:
                taken = outcomes.taken[0]
        return (order for _, order in sorted(found, key=lambda entry: entry[0]))

    def _as_played(self, order: Order) -> IntArray:
        """The faults in the order in which the crews take them in the first future, each of them once."""
        taken = play_repairs(self._system, self._futures.first(), order).taken[0]
        every = dict.fromkeys([*taken.ravel().tolist(), *self._branches.tolist()])
        waiting = [b for b in every if b != NO_FAULT and b not in taken[0]]
        heads = taken[0].copy()
        for c in np.flatnonzero(heads == NO_FAULT)[: len(waiting)]:  # which it cannot reach
            heads[c] = waiting.pop()
        return np.append(heads, np.array(waiting, np.int64))

    def _run(
        self, prices: Prices, starts: list[IntArray], moves: int, effort: float, seed: int
    ) -> tuple[IntArray, FloatArray]:
        """The `starts`, of which the cheapest is improved by so many `moves`, and their estimates."""
        orders, costs = self._job_of[np.array([*starts, starts[0]])], np.zeros(len(starts))
        buses = self._system.grid.feeders["end_bus"] - self._system.grid.feeders["first_bus"]
        budget = moves, int(effort * _RATE_WORK / (np.mean(buses**1.5) / 6.0 + 2.0))
        set_prices(self._rates, prices)
        work = new_estimate_workspace(self._problem)
        search_orders(self._problem, self._rates, budget, np.uint64(seed), orders, costs, work)
        return np.append(self._branches, NO_FAULT)[orders[:-1]], costs

    def _distances(self, junctions: IntArray) -> tuple[FloatArray, IntArray]:
        """From these junctions and the crews, for each state that the roads have in most futures."""
        road_map, crews = self._system.map, self._futures.repairs.crews
        usual = self._futures.events.road_down.mean(axis=0) > 0.5
        states, state = np.unique(usual, axis=0, return_inverse=True)
        places = np.append(np.zeros(len(junctions), crews.dtype), crews)
        places["junction"][: len(junctions)], places["road"][: len(junctions)] = junctions, NO_ROAD
        km = np.zeros((len(states), len(places), len(junctions)))
        tree = np.zeros(len(road_map.junctions), PATH_NODE)
        _measure(road_map, np.ascontiguousarray(states), places, tree, new_heap(road_map), km)
        return km, state.ravel()


def _swapped(order: IntArray, pair: tuple[int, int]) -> IntArray:
    swapped = order.copy()
    swapped[list(pair)] = order[list(pair[::-1])]
    return swapped


@kernel
def _measure(
    road_map: Map, road_down: BoolArray, places: Records, tree: Records, heap: Heap, km: FloatArray
) -> None:
    for state in range(len(km)):
        for i in range(len(places)):
            plant_tree(road_map, road_down[state], position(places[i]), True, tree, heap)
            for j in range(km.shape[2]):
                km[state, i, j] = tree[places[j].junction].km
