"""A quick estimate of what an order of repairs costs, and a local search on it.

The crews take their faults as an `Order` has them, but each trip is timed on the roads as they are when it
begins. Between two repairs a feeder has fixed `rates` of cost.
"""

from typing import NamedTuple

import numpy as np

from mess_agents.milp.crews.rates import CLASSES, Rates, find_rates
from mess_env.jit import FloatArray, IntArray, Records, as_index, inlined, kernel, record
from mess_env.numerics.hashing import mix, substream, uniform
from mess_env.numerics.vectors import copy_into
from mess_env.planning.kernels import NO_FAULT, travel_intervals

JOB = record(branch="i8", feeder="i8", place="i8")  # an open fault; its place is a column of `km`
CREW = record(reach_km="f8", job="i8", place="i8")  # at the start; its place is a row of `km`
_PROGRESS = record(key="u8", since="i8")  # a feeder's open faults, as a hash, and its last repair
_SLOTS = 1 << 14
_LONGEST_SHIFT = 3  # faults that move together, as a chain must


class RepairProblem(NamedTuple):
    """An order here holds the numbers of jobs, and not branches."""

    jobs: Records
    crews: Records
    work: IntArray  # (futures, jobs) in intervals
    km: FloatArray  # (states of the roads, places + crews, places)
    road_state: IntArray  # (intervals,)
    hours: FloatArray  # (feeders, intervals + 1, rates) for which each has held so far


class EstimateWorkspace(NamedTuple):
    keys: np.ndarray  # (slots,) of a hash table
    rates: FloatArray  # (slots, rates) its entries
    dispatched: IntArray  # (1,) how many rates have been worked out
    progress: Records  # (feeders,)
    finish: IntArray  # (jobs,) the interval from which each is repaired
    by_finish: IntArray  # (jobs,)
    crews: IntArray  # (2, crews) when each is free, and where


def new_estimate_workspace(problem: RepairProblem) -> EstimateWorkspace:
    table = np.zeros(_SLOTS, np.uint64), np.zeros((_SLOTS, 2 * CLASSES)), np.zeros(1, np.int64)
    finish, by_finish = np.zeros((2, len(problem.jobs)), np.int64)
    crews = np.zeros((2, len(problem.crews)), np.int64)
    return EstimateWorkspace(*table, np.zeros(len(problem.hours), _PROGRESS), finish, by_finish, crews)


@kernel
def search_orders(
    problem: RepairProblem,
    rates: Rates,
    budget: tuple[int, int],
    key: np.uint64,
    orders: IntArray,
    costs: FloatArray,
    work: EstimateWorkspace,
) -> None:
    """Estimate the `costs` of all `orders` but the last, which is working space. Then improve the cheapest.

    `budget` holds the most moves to try, and the most rates to work out.
    """
    trial, best = orders[len(orders) - 1], 0
    for i in range(len(costs) + budget[0]):
        if i < len(costs):
            copy_into(trial, orders[i])
        elif work.dispatched[0] < budget[1]:
            copy_into(trial, orders[best])
            _move(substream(key, i), len(problem.crews), trial)
        else:
            break
        cost = _estimate(problem, rates, trial, work)
        if i < len(costs):
            costs[i] = cost
            best = i if cost < costs[best] else best
        elif cost < costs[best] * (1.0 - 1e-9):
            costs[best] = cost
            copy_into(orders[best], trial)


@inlined
def _move(stream: np.uint64, crews: int, order: IntArray) -> None:
    """Shift a few faults that wait, swap two faults, or both. The next ones are picked most often."""
    kind, waiting = uniform(stream, 0), len(order) - crews
    if kind < 0.7 and waiting > 1:
        one = crews + int(uniform(stream, 1) ** 1.5 * waiting)
        other = crews + int(uniform(stream, 2) ** 1.5 * waiting)
        first, last = min(one, other), max(one, other)
        for _ in range(1 + int(uniform(stream, 3) ** 3 * _LONGEST_SHIFT)):
            for i in range(last - first):
                at = first + i if one < other else last - 1 - i
                order[at], order[at + 1] = order[at + 1], order[at]
    for turn in range(0 if kind < 0.5 and waiting > 1 else 1 + (kind > 0.9)):
        one = int(uniform(stream, 4 + 2 * turn) ** 3 * len(order))
        other = int(uniform(stream, 5 + 2 * turn) ** 1.5 * len(order))
        order[one], order[other] = order[other], order[one]


@inlined
def _estimate(problem: RepairProblem, rates: Rates, order: IntArray, work: EstimateWorkspace) -> float:
    total = 0.0
    for intervals in problem.work:
        if not _time_repairs(problem, intervals, order, work):
            return np.inf
        total += _add_up(problem, rates, work)
    return total / len(problem.work)


@inlined
def _time_repairs(
    problem: RepairProblem, intervals: IntArray, order: IntArray, work: EstimateWorkspace
) -> bool:
    """Fill in `finish` and `by_finish`. False if the order takes a crew's fault and gives it no other."""
    finish, free, place, horizon = work.finish, work.crews[0], work.crews[1], len(problem.road_state)
    for j in range(len(finish)):
        finish[j] = horizon + 1
    for c in range(len(free)):
        free[c], place[c] = 0, problem.crews[c].place
    taken = first = 0
    for c in range(len(free)):
        taken += _take(problem, intervals, c, order[c], taken, work)
    while True:
        c = 0
        for other in range(1, len(free)):
            c = other if free[other] < free[c] else c
        while first < len(order) and (order[first] == NO_FAULT or finish[order[first]] <= horizon):
            first += 1
        if free[c] >= horizon or (taken == len(finish) and free[c] > 0):
            break
        before = taken
        for j in order[first:]:
            taken += _take(problem, intervals, c, j, taken, work)
            if taken > before:
                break
        if taken == before:
            if free[c] == 0 and problem.crews[c].job != NO_FAULT and finish[problem.crews[c].job] <= horizon:
                return False
            free[c] += 1
    for i in range(taken, len(finish)):
        work.by_finish[i] = NO_FAULT
    return True


@inlined
def _take(
    problem: RepairProblem, intervals: IntArray, c: int, j: int, taken: int, work: EstimateWorkspace
) -> bool:
    """Give crew `c` job `j`, unless another has it or no road leads there."""
    finish, horizon, t = work.finish, len(problem.road_state), work.crews[0, c]
    if j == NO_FAULT or finish[j] <= horizon:
        return False
    km = problem.km[problem.road_state[t], work.crews[1, c], problem.jobs[j].place]
    if km == np.inf:
        return False
    finish[j] = min(t + int(travel_intervals(km, problem.crews[c].reach_km)) + intervals[j], horizon)
    work.crews[0, c], work.crews[1, c] = finish[j], problem.jobs[j].place
    while taken > 0 and finish[work.by_finish[taken - 1]] > finish[j]:
        work.by_finish[taken], taken = work.by_finish[taken - 1], taken - 1
    work.by_finish[taken] = j
    return True


@inlined
def _add_up(problem: RepairProblem, rates: Rates, work: EstimateWorkspace) -> float:
    """The cost of one future. With the grid back, the episode ends with the last repair."""
    progress, horizon, cost = work.progress, len(problem.road_state), 0.0
    for f in range(len(progress)):
        progress[f].key, progress[f].since = mix(np.uint64(f + 1)), 0
    final = work.by_finish[len(work.by_finish) - 1]
    end = horizon if final == NO_FAULT else work.finish[final]
    for j in work.by_finish:
        if j != NO_FAULT:
            f = problem.jobs[j].feeder
            cost += _advance(problem, rates, f, work.finish[j], end, work)
            progress[f].key ^= mix(~np.uint64(j + 1))
    for f in range(len(progress)):
        cost += _advance(problem, rates, f, horizon, end, work)
    return cost


@inlined
def _advance(
    problem: RepairProblem, rates: Rates, f: int, t: int, end: int, work: EstimateWorkspace
) -> float:
    """What feeder `f` costs from its last repair until interval `t`."""
    state, hours, cost = work.progress[f], problem.hours[f], 0.0
    if t > state.since:
        slot = as_index(state.key & np.uint64(len(work.keys) - 1))
        if work.keys[slot] != state.key:
            work.keys[slot], work.dispatched[0] = state.key, work.dispatched[0] + 1
            for j in range(len(problem.jobs)):
                rates.down[problem.jobs[j].branch] = work.finish[j] > state.since
            find_rates(rates, f, work.rates[slot])
        for r in range(2 * CLASSES):
            cost += work.rates[slot, r] * (
                hours[t if r < CLASSES else min(t, end), r] - hours[state.since, r]
            )
    state.since = t
    return cost
