"""Route search in one scenario: take trucks out, put each back at perturbed prices, keep what is better."""

from typing import NamedTuple

import numpy as np

from mess_agents.milp.search.insertion import InsertionWorkspace, insert, new_insertion_workspace
from mess_agents.milp.search.schedule import (
    PowerWorkspace,
    Problem,
    Schedule,
    copy_schedule,
    evaluate,
    new_power_workspace,
    new_schedule,
    optimise_power,
)
from mess_env.jit import FloatArray, IntArray, inlined, kernel
from mess_env.numerics.hashing import mix, substream, uniform

_MOST_REMOVED = 3
_REMEMBERED = 1024  # routings, so that one is not priced twice


class SearchWorkspace(NamedTuple):
    """Working space of `improve`."""

    trial: Schedule
    power: PowerWorkspace
    tables: InsertionWorkspace
    order: IntArray  # (trucks,)
    gain_scale: FloatArray  # (intervals, microgrids)
    seen: np.ndarray  # (_REMEMBERED,) digests


def new_search_workspace(trucks: int, intervals: int, microgrids: int, sites: int) -> SearchWorkspace:
    return SearchWorkspace(
        new_schedule(trucks, intervals, microgrids),
        new_power_workspace(trucks, intervals, microgrids),
        new_insertion_workspace(intervals, microgrids, sites),
        np.arange(trucks),
        np.ones((intervals, microgrids)),
        np.zeros(_REMEMBERED, np.uint64),
    )


@kernel
def improve(
    problem: Problem,
    best: Schedule,
    first_moves: IntArray,
    iterations: int,
    key: np.uint64,
    search: SearchWorkspace,
) -> None:
    """Improve an evaluated schedule, keeping the first moves that are not FREE."""
    trial, trucks = search.trial, len(best.requests)
    _is_new(best, key, search.seen)
    for iteration in range(iterations if trucks else 0):
        stream = substream(key, iteration)
        removed = _choose_trucks(substream(stream, 0), search.order)
        copy_schedule(trial, best)
        for k in search.order[:removed]:
            for t in range(trial.plugged_at.shape[1]):
                trial.plugged_at[k, t] = -1
        if uniform(stream, 1) < 0.3:  # let the other trucks and the prices adjust to the gap
            optimise_power(problem, trial, search.power)
        _perturb_prices(problem, substream(stream, 2), best.price, trial.price)
        for turn in range(removed if removed == 1 else 2 * removed - 1):  # the first ones get a second say
            k = search.order[turn % removed]
            _perturb_gains(substream(stream, 3 + turn), turn < removed, search.gain_scale)
            insert(problem, trial, k, first_moves[k], search.gain_scale, search.tables)
        if _is_new(trial, key, search.seen):
            evaluate(problem, trial, search.power)
            if trial.gain[0] > best.gain[0] + 1e-6:
                copy_schedule(best, trial)


@inlined
def _choose_trucks(stream: np.uint64, order: IntArray) -> int:
    """Shuffle some trucks to the front of `order`, and return how many."""
    count = 1 + int(uniform(stream, 0) * min(len(order), _MOST_REMOVED))
    for i in range(count):
        j = i + int(uniform(stream, 1 + i) * (len(order) - i))
        order[i], order[j] = order[j], order[i]
    return count


@inlined
def _perturb_prices(problem: Problem, stream: np.uint64, before: FloatArray, price: FloatArray) -> None:
    """A dual holds only at the margin, and a truck moves more: try prices around it, and at times far off."""
    spread = uniform(stream, 0) ** 2
    for m in range(len(price)):
        price[m] += uniform(stream, 4 * m + 1) * (before[m] - price[m])
        price[m] *= 1.0 + 0.5 * spread * (2.0 * uniform(stream, 4 * m + 2) - 1.0)
        if uniform(stream, 4 * m + 3) < 0.3 * spread:
            price[m] = uniform(stream, 4 * m + 4) ** 2 * problem.load_prices[0]


@inlined
def _perturb_gains(stream: np.uint64, noisy: bool, gain_scale: FloatArray) -> None:
    """Mostly a little noise. At times, a truck is kept from some microgrids before or after some interval."""
    intervals, microgrids = gain_scale.shape
    spread, barring = 0.4 * uniform(stream, 0) ** 2 * noisy, noisy and uniform(stream, 1) < 0.25
    turning_point, bars = uniform(stream, 2) * intervals, substream(stream, 3)
    for t in range(intervals):
        for m in range(microgrids):
            gain_scale[t, m] = 1.0 + spread * (2.0 * uniform(stream, 4 + t * microgrids + m) - 1.0)
            if barring and uniform(bars, 2 * m + (t < turning_point)) < 0.4:
                gain_scale[t, m] = 1e-3


@inlined
def _is_new(schedule: Schedule, key: np.uint64, seen: np.ndarray) -> bool:
    digest = key
    for requests in schedule.requests:
        for site in requests:
            digest = mix(digest + np.uint64(site + 1))
    slot = digest % np.uint64(len(seen))
    new, seen[slot] = seen[slot] != digest, digest
    return new
