"""The search in one scenario: change some routes or topologies, find the best powers, and keep what is good.

Most changes take trucks out and put each back by `insertion`. The dual values of `power` give a price for
fuel at each microgrid, and adding noise to them makes the search try other routes. A schedule that is a
little worse is accepted at times, as in simulated annealing.
"""

import math
from typing import NamedTuple

import numpy as np

from mess_agents.milp.model.arcs import follow
from mess_agents.milp.search.insertion import InsertionWorkspace, insert, new_insertion_workspace
from mess_agents.milp.search.options import (
    NOTICEABLE,
    Locks,
    apply_locks,
    choose_options,
    follow_trucks,
    has_choice,
    pick_option,
    unplug,
)
from mess_agents.milp.search.power import (
    PowerWorkspace,
    find_supply,
    new_power_workspace,
    optimise_power,
)
from mess_agents.milp.search.schedule import (
    Problem,
    Schedule,
    copy_schedule,
    new_schedule,
)
from mess_env.jit import FloatArray, IntArray, Records, inlined, kernel
from mess_env.numerics.hashing import mix, substream, uniform
from mess_env.numerics.vectors import copy_into

_MOST_REMOVED = 3
_REMEMBERED = 4096  # schedules, so that one is not evaluated twice


class Budget(NamedTuple):
    iterations: int
    temperature: float  # dollars; the loss that is accepted with a chance of 1/e, at first
    dearest_load: float  # dollars per MWh


class SearchWorkspace(NamedTuple):
    current: Schedule
    trial: Schedule
    power: PowerWorkspace
    insertion: InsertionWorkspace
    order: IntArray  # (trucks,)
    gain_scale: FloatArray  # (blocks, microgrids)
    seen: np.ndarray  # (_REMEMBERED,) digests


def new_search_workspace(trucks: int, blocks: int, microgrids: int, sites: int) -> SearchWorkspace:
    return SearchWorkspace(
        new_schedule(trucks, blocks, microgrids),
        new_schedule(trucks, blocks, microgrids),
        new_power_workspace(trucks, blocks, microgrids),
        new_insertion_workspace(blocks, microgrids, sites),
        np.arange(trucks),
        np.ones((blocks, microgrids)),
        np.zeros(_REMEMBERED, np.uint64),
    )


@kernel
def improve(
    problem: Problem,
    starts: IntArray,
    locks: Locks,
    budget: Budget,
    key: np.uint64,
    best: Schedule,
    supply_mw: FloatArray,
    work: SearchWorkspace,
) -> None:
    """Search from the best of `starts`, (starts, trucks, blocks), and the options in `best`.

    The answer is left in `best` and `supply_mw`.
    """
    current, trial, reviews = (
        work.current,
        work.trial,
        2 * has_choice(problem.periods, locks) * (budget.iterations > 0),
    )
    best.gain[0] = -np.inf
    copy_schedule(current, best)
    for iteration in range(-len(starts) - reviews, budget.iterations):
        stream = substream(key, iteration + len(starts) + reviews)
        copy_schedule(trial, current)
        blind = iteration < -reviews  # the routes take no heed of the topologies
        if blind:
            for k in range(len(trial.requests)):
                copy_into(trial.requests[k], starts[-reviews - iteration - 1, k])
        else:
            blind = _change(problem, locks, budget, stream, iteration < 0, best, work)
        apply_locks(problem, locks, trial)
        if blind and problem.has_points:
            _drive(problem.arcs, trial)
            follow_trucks(problem, locks, current.plugged_at, trial)
        if not _is_new(trial, key, work.seen):
            continue
        transport = _drive(problem.arcs, trial)
        optimise_power(problem, trial, work.power)
        trial.gain[0] -= transport
        cooling = max(1.0 - iteration / (0.8 * budget.iterations), 0.0) if iteration >= 0 else 0.0
        if trial.gain[0] > current.gain[0] + budget.temperature * cooling * math.log(
            1.0 - uniform(stream, 0)
        ):
            copy_schedule(current, trial)
        if trial.gain[0] > best.gain[0] + NOTICEABLE:
            copy_schedule(best, trial)
        elif cooling == 0.0:
            copy_schedule(current, best)
    find_supply(problem, best, work.power.uses, supply_mw)


@kernel
def _drive(arcs: Records, schedule: Schedule) -> float:
    """Find where the requests plug the trucks in, and return the cost of their trips."""
    transport = 0.0
    for k in range(len(schedule.requests)):
        transport += follow(arcs[k], schedule.requests[k], schedule.plugged_at[k], schedule.plugged[k])
    return transport


@inlined
def _change(
    problem: Problem,
    locks: Locks,
    budget: Budget,
    stream: np.uint64,
    review: bool,
    best: Schedule,
    work: SearchWorkspace,
) -> bool:
    """Make one move in `work.trial`, and return whether it has edited a route blindly.

    A `review` only chooses topologies for the routes as they are.
    """
    trial, trucks, kind = work.trial, len(best.requests), uniform(stream, 1)
    switching = has_choice(problem.periods, locks)
    rerouting = trucks > 0 and not review and not (switching and kind < 0.15)
    if switching and not review and uniform(stream, 2) < (0.3 if rerouting else 0.6):
        pick_option(problem, locks, substream(stream, 3), trial)
        switching = False
    if rerouting and kind > 0.75:
        _edit_route(problem.arcs.shape[3], substream(stream, 4), trial.requests)
        return True
    removed = _choose_trucks(substream(stream, 5), work.order) if rerouting else 0
    for k in work.order[:removed]:
        unplug(problem, locks, k, trial)
    if rerouting and uniform(stream, 6) < 0.3:  # let the other trucks and the prices adjust to the gap
        optimise_power(problem, trial, work.power)
    if not review:
        _perturb_prices(budget, substream(stream, 7), work.current.fuel_price, trial.fuel_price)
    for turn in range(max(2 * removed - 1, 0)):  # the first ones get a second say
        k = work.order[turn % removed]
        _perturb_gains(substream(stream, 10 + 2 * turn), turn < removed, work.gain_scale)
        insert(
            problem,
            trial,
            k,
            locks,
            work.gain_scale,
            substream(stream, 11 + 2 * turn),
            work.insertion,
        )
    if switching and (not rerouting or uniform(stream, 8) < 0.3):
        choose_options(problem, locks, substream(stream, 9), 1.0 if review else uniform(stream, 8), trial)
    return False


@inlined
def _edit_route(sites: int, stream: np.uint64, requests: IntArray) -> None:
    """A small change that prices cannot see: a visit, another time of departure, or a swap of trucks."""
    (trucks, blocks), kind = requests.shape, uniform(stream, 0)
    route, other = requests[int(uniform(stream, 1) * trucks)], requests[int(uniform(stream, 2) * trucks)]
    first, site = int(uniform(stream, 3) * blocks), int(uniform(stream, 4) * sites)
    end = first + 1 + int(uniform(stream, 5) * (blocks - first))
    if kind < 0.4:
        for t in range(first, end):
            route[t] = site
    elif kind < 0.6:
        for t in range(first, end - 1):
            route[t] = route[t + 1]
    elif kind < 0.8:
        for t in range(end - 1, first, -1):
            route[t] = route[t - 1]
    else:
        for t in range(first, blocks):
            route[t], other[t] = other[t], route[t]


@inlined
def _choose_trucks(stream: np.uint64, order: IntArray) -> int:
    """Shuffle some trucks to the front of `order`, and return how many."""
    count = 1 + int(uniform(stream, 0) ** 1.7 * min(len(order), _MOST_REMOVED))
    for i in range(count):
        j = i + int(uniform(stream, 1 + i) * (len(order) - i))
        order[i], order[j] = order[j], order[i]
    return count


@inlined
def _perturb_prices(budget: Budget, stream: np.uint64, before: FloatArray, price: FloatArray) -> None:
    """A dual holds only at the margin, and a truck moves more: try prices around it, and at times far off."""
    spread = uniform(stream, 0) ** 2
    for m in range(len(price)):
        price[m] += uniform(stream, 4 * m + 1) * (before[m] - price[m])
        price[m] *= 1.0 + 0.6 * spread * (2.0 * uniform(stream, 4 * m + 2) - 1.0)
        if uniform(stream, 4 * m + 3) < 0.3 * spread:
            price[m] = uniform(stream, 4 * m + 4) ** 2 * budget.dearest_load


@inlined
def _perturb_gains(stream: np.uint64, noisy: bool, gain_scale: FloatArray) -> None:
    """Mostly a little noise. At times, a truck is kept from some microgrids before or after some block."""
    blocks, microgrids = gain_scale.shape
    spread, barring = 0.4 * uniform(stream, 0) ** 2 * noisy, noisy and uniform(stream, 1) < 0.25
    turning_point, bars = uniform(stream, 2) * blocks, substream(stream, 3)
    for t in range(blocks):
        for m in range(microgrids):
            gain_scale[t, m] = 1.0 + spread * (2.0 * uniform(stream, 4 + t * microgrids + m) - 1.0)
            if barring and uniform(bars, 2 * m + (t < turning_point)) < 0.4:
                gain_scale[t, m] = 1e-3


@inlined
def _is_new(schedule: Schedule, key: np.uint64, seen: np.ndarray) -> bool:
    digest = key
    for table in (schedule.requests, schedule.option):
        for row in table:
            for choice in row:
                digest = digest * np.uint64(0x100000001B3) + np.uint64(choice + 1)
            digest = mix(digest)
    slot = digest % np.uint64(len(seen))
    new, seen[slot] = seen[slot] != digest, digest
    return new
