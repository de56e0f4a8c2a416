"""One truck's best route while the others keep their power, by dynamic programming over (time, site, charge).

Fuel is priced instead of rationed, and charge is rounded to a grid, so the result is only a proposal: `power`
decides what a route is worth. The grid is drawn anew each time, so that no route is always missed.
"""

import math
from typing import NamedTuple

import numpy as np

from mess_agents.milp.model.arcs import SOURCE
from mess_agents.milp.search.options import OFFER, Locks, list_offers, take_offer, unplug
from mess_agents.milp.search.schedule import (
    FREE,
    Problem,
    Schedule,
    curve,
    free_mw,
    generation_price,
)
from mess_env.jit import FloatArray, Record, Records, as_index, inlined, kernel
from mess_env.jit.lanes import LANES, load, raised, store
from mess_env.numerics.hashing import uniform
from mess_env.planning.curves import value_at, wanted_at
from mess_env.planning.kernels import drain_per_mwh

_USUAL_LEVELS, _MOST_LEVELS = 13, 157  # the second for a battery that takes many intervals to fill
_MOST_STEPS = 32  # of the grid in one block
_SHARES = 4  # the share of a block for which a truck is plugged in is rounded to quarters
_IMPOSSIBLE = np.float32(-1e30)


class InsertionWorkspace(NamedTuple):
    gains: np.ndarray  # (blocks, microgrids, steps) from the most discharge to the most charge
    powers_mw: FloatArray  # (steps,) of one block
    # Rows of values by level, end to end, after a vector of impossible ones. For each block: the best gain
    # from each site on, and from each microgrid and share on if the truck is then plugged in for that share.
    values: np.ndarray
    offers: Records  # (blocks, microgrids)


class _ChargeGrid(NamedTuple):
    step_mwh: float
    levels: int
    start: int
    width: int  # of a row of values
    sites: int
    rows: int  # for each block
    rounding: float  # added before rounding down


def new_insertion_workspace(blocks: int, microgrids: int, sites: int) -> InsertionWorkspace:
    gains, rows = (
        np.zeros((blocks, microgrids, 2 * _MOST_STEPS + 1), np.float32),
        sites + _SHARES * microgrids,
    )
    values = np.zeros(((blocks + 1) * rows + 1) * (_MOST_LEVELS + 3 + _MOST_STEPS), np.float32)
    aligned = values[-values.ctypes.data % (4 * LANES) // 4 :]  # a vector that straddles cache lines is slow
    aligned[:LANES] = _IMPOSSIBLE
    return InsertionWorkspace(
        gains, np.zeros(2 * _MOST_STEPS + 1), aligned, np.zeros((blocks, microgrids), OFFER)
    )


@kernel
def insert(
    problem: Problem,
    schedule: Schedule,
    k: int,
    locks: Locks,
    gain_scale: FloatArray,
    stream: np.uint64,
    work: InsertionWorkspace,
) -> None:
    """Reroute truck k at the schedule's fuel prices. `gain_scale`, by block and microgrid, adds variety."""
    unplug(problem, locks, k, schedule)
    price = 2.0 * uniform(stream, 6) * schedule.energy_price[k] + problem.trucks[k].cost_per_mwh
    list_offers(problem, locks, schedule, problem.trucks[k].power_mw, price, work.offers)
    grid = _charge_grid(problem, k, stream)
    _tabulate_gains(problem, schedule, k, grid, gain_scale, work)
    _backward_pass(problem, k, grid, work)
    _forward_pass(problem, schedule, k, locks.moves[k], grid, work)


@inlined
def _charge_grid(problem: Problem, k: int, stream: np.uint64) -> _ChargeGrid:
    """It holds the present charge, and covers what the truck can reach in the window."""
    truck, reach_mwh = problem.trucks[k], 0.0
    for hours in problem.hours:
        reach_mwh += truck.power_mw * hours
    below_mwh = min(max(problem.energy_mwh[k] - truck.min_mwh, 0.0), reach_mwh)
    above_mwh = min(max(truck.max_mwh - problem.energy_mwh[k], 0.0), reach_mwh)
    span_mwh, full_mwh = max(below_mwh + above_mwh, 1e-9), truck.power_mw * problem.hours[0]
    step_mwh = min(
        full_mwh / (2 + int(3.0 * uniform(stream, 0))), span_mwh / (6.0 + 7.0 * uniform(stream, 1))
    )
    if span_mwh > _USUAL_LEVELS * step_mwh:
        steps = int(_USUAL_LEVELS * full_mwh / span_mwh + uniform(stream, 5) ** 4)
        step_mwh = max(full_mwh / max(steps, 1), span_mwh / _MOST_LEVELS)
    start = int(below_mwh / step_mwh + uniform(stream, 2))
    levels = start + int(above_mwh / step_mwh + uniform(stream, 3)) + 1
    padded = -(-levels // LANES) * LANES
    width = padded + min(padded, _MOST_STEPS)
    sites = problem.arcs.shape[2]
    rows = sites + _SHARES * len(problem.microgrids)
    return _ChargeGrid(step_mwh, levels, start, width, sites, rows, 0.3 + 0.6 * uniform(stream, 4))


@inlined
def _steps(truck: Record, hours: float, grid: _ChargeGrid) -> int:
    """How far full power moves the charge in this time."""
    return min(
        max(int(truck.power_mw * hours / grid.step_mwh + grid.rounding), 1), grid.levels - 1, _MOST_STEPS
    )


@inlined
def _power_mw(truck: Record, hours: float, grid: _ChargeGrid, step: int) -> float:
    power_mw = -step * grid.step_mwh / (hours * drain_per_mwh(truck, step < 0))
    return min(max(power_mw, -truck.charge_power_mw), truck.power_mw)


@inlined
def _tabulate_gains(
    problem: Problem,
    schedule: Schedule,
    k: int,
    grid: _ChargeGrid,
    gain_scale: FloatArray,
    work: InsertionWorkspace,
) -> None:
    truck, gains = problem.trucks[k], work.gains
    for t in range(len(problem.hours)):
        hours = problem.hours[t]
        steps = _steps(truck, hours, grid)
        charge_steps = math.ceil(steps * (truck.charge_power_mw / truck.power_mw))
        for step in range(-steps, steps + 1):
            work.powers_mw[_MOST_STEPS + step] = _power_mw(truck, hours, grid, step)
        for m in range(gains.shape[1]):
            row, offer, weight = gains[t, m], work.offers[t, m], problem.weight[t, m]
            if weight == 0.0 or problem.curves.idle[offer.option, t, m]:
                for step in range(-steps, steps + 1):
                    row[_MOST_STEPS + step] = _IMPOSSIBLE if weight and step else 0.0
                continue
            pieces, generator_mw = curve(problem.curves, offer.option, t, m), problem.generator_mw[t, m]
            price, others_mw = (
                generation_price(problem, schedule, t, m),
                max(free_mw(problem, schedule, t, m), -generator_mw),
            )
            wanted_mw, scale = wanted_at(pieces, price), hours * weight * gain_scale[t, m]
            for i in range(np.uint32(_MOST_STEPS - steps), np.uint32(_MOST_STEPS + steps + 1)):
                net_mw = others_mw + work.powers_mw[i]
                generated_mw = min(max(wanted_mw - net_mw, 0.0), generator_mw)
                cost = price * generated_mw + truck.cost_per_mwh * abs(work.powers_mw[i])
                row[i] = (
                    (value_at(pieces, generated_mw + net_mw) - cost) * scale
                    if generated_mw + net_mw > -1e-9
                    else _IMPOSSIBLE
                )
            idle = row[_MOST_STEPS] - np.float32(offer.gain * gain_scale[t, m])
            for i in range(np.uint32(_MOST_STEPS - steps), np.uint32(_MOST_STEPS + steps + 1)):
                row[i] -= idle
            row[_MOST_STEPS] = 0.0
            for step in range(charge_steps + 1, steps + 1):
                row[_MOST_STEPS + step] = _IMPOSSIBLE


@inlined
def _row(grid: _ChargeGrid, t: int, site: int, share: int) -> int:
    """Where a row begins in `values`. A share of -1 is that of the node itself, at the start of block t."""
    within = site if share < 0 else grid.sites + _SHARES * site + share
    return (t * grid.rows + within) * grid.width + _MOST_STEPS


@inlined
def _backward_pass(problem: Problem, k: int, grid: _ChargeGrid, work: InsertionWorkspace) -> None:
    arcs, values, blocks = problem.arcs[k], work.values, len(problem.hours)
    for site in range(arcs.shape[1]):
        last = _row(grid, blocks, site, -1)
        for level in range(grid.levels):
            values[last + level] = 0.0
        _close_row(values, last, grid)
    for t in range(blocks - 1, 0, -1):
        steps = _steps(problem.trucks[k], problem.hours[t], grid)
        for m in range(len(problem.microgrids)):
            _plug_in(grid, t, m, steps, work)
        for origin in range(arcs.shape[1]):
            own = _row(grid, t, origin, -1)
            for level in range(0, grid.levels, LANES):
                best = load(values, 0)
                for arc in arcs[t, origin]:
                    if arc.exists:
                        then = _row(grid, arc.end_block, arc.end_site, -1)
                        if arc.plugged:
                            then = _row(grid, arc.end_block - 1, arc.end_site, _share_index(arc))
                        best = raised(best, load(values, then + level), np.float32(-arc.cost))
                store(values, own + level, best)
            _close_row(values, own, grid)


@inlined
def _close_row(values: np.ndarray, row: int, grid: _ChargeGrid) -> None:
    """Make the levels on either side impossible, as far as a step can reach."""
    for beyond in range(0, min(grid.levels, _MOST_STEPS), LANES):
        store(values, row + grid.levels + beyond, load(values, 0))
        store(values, row - LANES - beyond, load(values, 0))


@inlined
def _share_index(arc: Record) -> int:
    return max(int(arc.plugged * _SHARES + 0.5) - 1, 0)


@inlined
def _steps_of_share(steps: int, index: int) -> int:
    return (steps * (index + 1) + _SHARES // 2) // _SHARES


@inlined
def _plug_in(grid: _ChargeGrid, t: int, m: int, steps: int, work: InsertionWorkspace) -> None:
    """The best gain from each level on, for a truck that is plugged in for ever more of the block."""
    then, gains = _row(grid, t + 1, m, -1), work.gains[t, m]
    for level in range(0, grid.levels, LANES):
        best, step = load(work.values, then + level), np.uint32(0)
        for share in range(_SHARES):
            while step < _steps_of_share(steps, share):
                step = np.uint32(step + 1)
                best = raised(
                    best, load(work.values, then + level + int(step)), gains[np.uint32(_MOST_STEPS + step)]
                )
                best = raised(
                    best, load(work.values, then + level - int(step)), gains[np.uint32(_MOST_STEPS - step)]
                )
            store(work.values, _row(grid, t, m, share) + level, best)


@inlined
def _forward_pass(
    problem: Problem, schedule: Schedule, k: int, first_move: int, grid: _ChargeGrid, work: InsertionWorkspace
) -> None:
    arcs, truck, t, origin, level = problem.arcs[k], problem.trucks[k], 0, SOURCE, grid.start
    locked = first_move != FREE and arcs[0, SOURCE, first_move].exists
    while t < len(arcs):
        best, best_site, best_step = -np.inf, 0, 0
        for site in range(arcs.shape[2]):
            arc = arcs[t, origin, site]
            if not arc.exists or (t == 0 and locked and site != first_move):
                continue
            last = arc.end_block - 1
            steps = (
                _steps_of_share(_steps(truck, problem.hours[last], grid), _share_index(arc))
                if arc.plugged
                else 0
            )
            for step in range(max(-steps, -level), min(steps, grid.levels - 1 - level) + 1):
                gain = work.values[_row(grid, arc.end_block, arc.end_site, -1) + level + step] - arc.cost
                gain += work.gains[last, arc.end_site, _MOST_STEPS + step] if step else 0.0
                gain += 1e-2 * (site == (origin if t else problem.first_site[k]))  # no trip for nothing
                if gain > best:
                    best, best_site, best_step = gain, site, step
        arc = arcs[t, origin, best_site]
        for during in range(t, arc.end_block):
            schedule.requests[k, during] = best_site
        t, origin, level = as_index(arc.end_block), as_index(arc.end_site), level + best_step
        schedule.plugged_at[k, t - 1], schedule.plugged[k, t - 1] = origin if arc.plugged else -1, arc.plugged
        schedule.power_mw[k, t - 1] = _power_mw(truck, problem.hours[t - 1], grid, best_step)
        if best_step:
            take_offer(problem.microgrids, work.offers, t - 1, origin, schedule.option)
