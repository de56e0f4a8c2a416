"""Choosing among the topologies that are on offer in each period, at a schedule's prices and powers.

A connection point needs an island of its own only while a truck is there, so routes and topologies must
change together. Whatever moves a truck to or from one also chooses that block's topology anew.
"""

from typing import NamedTuple

import numpy as np

from mess_agents.milp.search.schedule import (
    FREE,
    Problem,
    Schedule,
    curve,
    free_mw,
    generation_price,
    hourly_gain,
)
from mess_env.jit import IntArray, Record, Records, inlined, kernel, record
from mess_env.numerics.hashing import substream, uniform
from mess_env.planning.kernels import POINT

NOTICEABLE = 1e-6  # dollars
# The topology under which a truck would use a source, and what that topology gains without the truck.
OFFER = record(option="i8", gain="f8", rank="f8")


class Locks(NamedTuple):
    """The choices of the first block, or FREE."""

    moves: IntArray  # (trucks,) sites
    options: IntArray  # (feeders,)


@inlined
def _can_switch(period: Record, locks: Locks) -> bool:
    return period.options > 1 and (period.first > 0 or locks.options[period.feeder] == FREE)


@kernel
def has_choice(periods: Records, locks: Locks) -> bool:
    found = False
    for period in periods:
        found |= _can_switch(period, locks)
    return found


@kernel
def _set_option(members: IntArray, period: Record, option: int, options: IntArray) -> None:
    for m in members[period.first_member : period.end_member]:
        for t in range(period.first, period.end):
            options[t, m] = option


@inlined
def apply_locks(problem: Problem, locks: Locks, schedule: Schedule) -> None:
    for k in range(len(locks.moves)):
        if locks.moves[k] != FREE:
            schedule.requests[k, 0] = locks.moves[k]
    for period in problem.periods:
        if period.first == 0 and locks.options[period.feeder] != FREE:
            _set_option(problem.members, period, locks.options[period.feeder], schedule.option)


@inlined
def pick_option(problem: Problem, locks: Locks, stream: np.uint64, schedule: Schedule) -> None:
    """Any topology for one period, or at times for two."""
    for turn in range(1 + (uniform(stream, 0) < 0.3)):
        chosen, choices = 0, 0
        for p in range(len(problem.periods)):
            if _can_switch(problem.periods[p], locks):
                choices += problem.periods[p].options - 1
                if uniform(substream(stream, 3 + turn), p) * choices < problem.periods[p].options - 1:
                    chosen = p
        period = problem.periods[chosen]
        _set_option(problem.members, period, int(uniform(stream, 1 + turn) * period.options), schedule.option)


@inlined
def choose_options(
    problem: Problem, locks: Locks, stream: np.uint64, share: float, schedule: Schedule
) -> None:
    """For this share of the periods, the topology that gains most."""
    for p in range(len(problem.periods)):
        if _can_switch(problem.periods[p], locks) and uniform(stream, p) < share:
            _choose(problem, problem.periods[p], schedule)


@kernel
def _choose(problem: Problem, period: Record, schedule: Schedule) -> None:
    best, chosen = -np.inf, 0
    for option in range(period.options):
        gain = _gain(problem, period, option, schedule)
        if gain > best:
            best, chosen = gain, option
    _set_option(problem.members, period, chosen, schedule.option)


@inlined
def _gain(problem: Problem, period: Record, option: int, schedule: Schedule) -> float:
    """What a period's sources gain under a topology. Ties go to the schedule's own."""
    gain = 0.0
    for m in problem.members[period.first_member : period.end_member]:
        for t in range(period.first, period.end):
            if problem.weight[t, m] > 0.0:
                generator_mw, hourly = problem.generator_mw[t, m], 0.0
                if generator_mw > 0.0 or not problem.curves.idle[option, t, m]:
                    free = max(free_mw(problem, schedule, t, m), -generator_mw)
                    price = generation_price(problem, schedule, t, m)
                    hourly = hourly_gain(curve(problem.curves, option, t, m), free, generator_mw, price)
                own = option == schedule.option[t, m]
                gain += problem.weight[t, m] * problem.hours[t] * hourly + NOTICEABLE * own
    return gain


@inlined
def _is_point_of(sources: Records, m: int, period: Record) -> bool:
    return m >= 0 and sources[m].kind == POINT and sources[m].feeder == period.feeder


@kernel
def follow_trucks(problem: Problem, locks: Locks, before: IntArray, schedule: Schedule) -> None:
    """Choose anew wherever other trucks are at connection points than `before`, (trucks, blocks).

    One that has just come counts at its full power.
    """
    for period in problem.periods:
        t, moved = period.first, False
        for k in range(len(before) if period.may_idle else 0):
            m = schedule.plugged_at[k, t]
            if m != before[k, t] and _is_point_of(problem.microgrids, m, period):
                moved, schedule.power_mw[k, t] = True, problem.trucks[k].power_mw * schedule.plugged[k, t]
            moved |= m != before[k, t] and _is_point_of(problem.microgrids, before[k, t], period)
        if moved and _can_switch(period, locks):
            _choose(problem, period, schedule)


@kernel
def unplug(problem: Problem, locks: Locks, k: int, schedule: Schedule) -> None:
    """Take truck k out of a schedule, and give the islands of its connection points back."""
    for period in problem.periods:
        if period.may_idle and _is_point_of(problem.microgrids, schedule.plugged_at[k, period.first], period):
            schedule.plugged_at[k, period.first] = -1
            if _can_switch(period, locks):
                _choose(problem, period, schedule)
    for t in range(len(problem.hours)):
        schedule.plugged_at[k, t] = -1


@kernel
def list_offers(
    problem: Problem, locks: Locks, schedule: Schedule, rating_mw: float, price: float, offers: Records
) -> None:
    """Fill `offers`, (blocks, sources), for a truck whose energy has this `price`.

    A source keeps the schedule's topology, but an idle connection point gets the best with an island for it.
    """
    for t in range(offers.shape[0]):
        for m in range(offers.shape[1]):
            offers[t, m].option, offers[t, m].gain, offers[t, m].rank = schedule.option[t, m], 0.0, -np.inf
    for period in problem.periods:
        t, own = period.first, problem.members[period.first_member : period.end_member]
        if not (period.may_idle and _can_switch(period, locks) and problem.weight[t, own[0]] > 0.0):
            continue
        present, idle = schedule.option[t, own[0]], problem.curves.idle
        kept = _gain(problem, period, present, schedule)
        for option in range(period.options):
            gain = np.nan
            for m in own:
                if problem.microgrids[m].kind == POINT and idle[present, t, m] and not idle[option, t, m]:
                    gain = _gain(problem, period, option, schedule) - kept if np.isnan(gain) else gain
                    hourly = hourly_gain(curve(problem.curves, option, t, m), 0.0, rating_mw, price)
                    rank, offer = gain + problem.weight[t, m] * problem.hours[t] * hourly, offers[t, m]
                    if rank > offer.rank:
                        offer.option, offer.gain, offer.rank = option, gain, rank


@inlined
def take_offer(sources: Records, offers: Records, t: int, m: int, options: IntArray) -> None:
    """Go over to the topology under which a truck uses source `m` in block `t`."""
    for other in range(len(sources) if offers[t, m].option != options[t, m] else 0):
        if sources[other].feeder == sources[m].feeder:
            options[t, other] = offers[t, m].option
