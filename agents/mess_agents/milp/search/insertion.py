"""One truck's best route while the others keep their power, by dynamic programming over (time, site, charge).

Fuel is priced instead of rationed, and charge is rounded to a grid, so the result is only a proposal:
the linear program of `schedule` decides what a route is worth.
"""

from typing import NamedTuple

import numpy as np

from mess_agents.milp.model.arcs import SOURCE
from mess_agents.milp.search.schedule import Problem, Schedule
from mess_env.jit import FloatArray, Record, as_index, inlined, kernel
from mess_env.planning.curves import value_at, wanted_at
from mess_env.planning.kernels import battery_range_mw, drained_mwh

FREE = -1  # in place of a locked first move
_STEPS_PER_INTERVAL = 4  # grid steps that full power covers
_MAX_LEVELS = 64
_MOST_STEPS = 2 * _STEPS_PER_INTERVAL


class InsertionWorkspace(NamedTuple):
    """Working space of `insert`."""

    powers_mw: FloatArray  # (steps,) from full discharge to full charge
    gains: FloatArray  # (intervals, microgrids, steps)
    to_go: FloatArray  # (intervals + 1, sites, levels) the best gain from a node on


class _ChargeGrid(NamedTuple):
    levels: int
    down: int  # steps of a full discharge
    up: int
    start: int


def new_insertion_workspace(intervals: int, microgrids: int, sites: int) -> InsertionWorkspace:
    steps = 2 * _MOST_STEPS + 1
    gains, to_go = np.zeros((intervals, microgrids, steps)), np.zeros((intervals + 1, sites, _MAX_LEVELS + 1))
    return InsertionWorkspace(np.zeros(steps), gains, to_go)


@kernel
def insert(
    problem: Problem,
    schedule: Schedule,
    k: int,
    first_move: int,
    gain_scale: FloatArray,
    tables: InsertionWorkspace,
) -> None:
    """Reroute truck k at `schedule.price`. `gain_scale`, by interval and microgrid, adds variety."""
    grid = _charge_grid(problem.trucks[k], problem.fleet[k].energy_mwh, problem.interval_h, tables.powers_mw)
    _tabulate_gains(problem, schedule, k, grid, gain_scale, tables)
    _backward_pass(problem, k, grid, tables)
    _forward_pass(problem, schedule, k, first_move, grid, tables)


@inlined
def _charge_grid(truck: Record, energy_mwh: float, hours: float, powers_mw: FloatArray) -> _ChargeGrid:
    range_mwh, full_mwh = max(truck.max_mwh - truck.min_mwh, 1e-9), truck.power_mw * hours
    top = min(max(round(_STEPS_PER_INTERVAL * range_mwh / full_mwh), _MOST_STEPS), _MAX_LEVELS)
    step_mwh = range_mwh / top
    down = min(max(round(drained_mwh(truck, truck.power_mw, hours) / step_mwh), 1), _MOST_STEPS)
    up = min(max(round(-drained_mwh(truck, -truck.power_mw, hours) / step_mwh), 1), _MOST_STEPS)
    most_out = min(truck.power_mw, battery_range_mw(truck, truck.max_mwh, hours)[1])
    most_in = min(truck.power_mw, -battery_range_mw(truck, truck.min_mwh, hours)[0])
    for step in range(-down, up + 1):
        powers_mw[down + step] = -step * (most_out / down if step < 0 else most_in / up)
    return _ChargeGrid(top + 1, down, up, min(round((energy_mwh - truck.min_mwh) / step_mwh), top))


@inlined
def _tabulate_gains(
    problem: Problem,
    schedule: Schedule,
    k: int,
    grid: _ChargeGrid,
    gain_scale: FloatArray,
    tables: InsertionWorkspace,
) -> None:
    curves, wear = problem.curves, problem.trucks[k].cost_per_mwh
    for t in range(tables.gains.shape[0]):
        for m in range(tables.gains.shape[1]):
            others_mw = problem.solar_mw[t, m]
            for other in range(len(schedule.power_mw)):
                if other != k and schedule.plugged_at[other, t] == m:
                    others_mw += schedule.power_mw[other, t]
            pieces, price, headroom_mw = (
                curves.pieces[t, m, : curves.used[t, m]],
                schedule.price[m],
                problem.generator_mw[t, m],
            )
            wanted_mw, gains = wanted_at(pieces, price), tables.gains[t, m]
            others_mw = max(others_mw, -headroom_mw)
            for step in range(grid.down + grid.up + 1):
                net_mw = others_mw + tables.powers_mw[step]
                generated_mw = min(max(wanted_mw - net_mw, 0.0), headroom_mw)
                gains[step] = value_at(pieces, generated_mw + net_mw) - price * generated_mw
                gains[step] -= wear * abs(tables.powers_mw[step])
                if generated_mw + net_mw < -1e-9:
                    gains[step] = -np.inf
            idle = gains[grid.down]
            for step in range(grid.down + grid.up + 1):
                gains[step] = (
                    (gains[step] - idle)
                    * problem.interval_h
                    * gain_scale[t, m]
                    * max(problem.weight[t], 1e-12)
                )


@inlined
def _backward_pass(problem: Problem, k: int, grid: _ChargeGrid, tables: InsertionWorkspace) -> None:
    arcs, to_go = problem.arcs[k], tables.to_go
    for t in range(len(arcs) - 1, 0, -1):
        for origin in range(arcs.shape[1]):
            best = to_go[t, origin, : grid.levels]
            for level in range(grid.levels):
                best[level] = -np.inf
            for arc in arcs[t, origin]:
                if not arc.exists:
                    continue
                then = to_go[arc.end_interval, arc.end_site]
                if not arc.plugged:
                    _raise_to(best, then, -arc.cost, grid.levels)
                    continue
                for step in range(-grid.down, grid.up + 1):
                    gain = tables.gains[t, arc.end_site, grid.down + step] - arc.cost
                    _raise_to(best[max(-step, 0) :], then[max(step, 0) :], gain, grid.levels - abs(step))


@inlined
def _raise_to(best: FloatArray, then: FloatArray, gain: float, count: int) -> None:
    for level in range(count):
        candidate = then[level] + gain
        best[level] = candidate if candidate > best[level] else best[level]


@inlined
def _forward_pass(
    problem: Problem,
    schedule: Schedule,
    k: int,
    first_move: int,
    grid: _ChargeGrid,
    tables: InsertionWorkspace,
) -> None:
    arcs, t, origin, level = problem.arcs[k], 0, SOURCE, grid.start
    while t < len(arcs):
        best, best_site, best_step = -np.inf, 0, 0
        for site in range(arcs.shape[2]):
            arc = arcs[t, origin, site]
            if not arc.exists or (t == 0 and first_move != FREE and site != first_move):
                continue
            lowest, highest = (
                (max(-grid.down, -level), min(grid.up, grid.levels - 1 - level)) if arc.plugged else (0, 0)
            )
            for step in range(lowest, highest + 1):
                gain = tables.to_go[arc.end_interval, arc.end_site, level + step] - arc.cost
                if arc.plugged:
                    gain += tables.gains[t, arc.end_site, grid.down + step]
                gain += 1e-6 * (site == (origin if t else problem.fleet[k].site))  # no trip for nothing
                if gain > best:
                    best, best_site, best_step = gain, site, step
        arc = arcs[t, origin, best_site]
        for during in range(t, arc.end_interval):
            schedule.requests[k, during] = best_site
            schedule.plugged_at[k, during] = arc.end_site if arc.plugged else -1
            schedule.power_mw[k, during] = tables.powers_mw[grid.down + best_step]
        t, origin, level = as_index(arc.end_interval), as_index(arc.end_site), level + best_step
