"""With routes and topologies fixed, one scenario is a small linear program in power.

Its variables are the pieces of the curves, and each plugged truck's charge and discharge. Its rows are
fuel (37)-(38), the generator's range (33), (35) wherever a truck is plugged in, and charge (12)-(13).
"""

from typing import NamedTuple

import numpy as np

from mess_agents.milp.model.arcs import follow
from mess_env.jit import FloatArray, IntArray, Record, Records, inlined, kernel, record
from mess_env.numerics import simplex
from mess_env.numerics.simplex import Program
from mess_env.numerics.vectors import copy_into
from mess_env.planning.curves import MAX_PIECES, Curves, value_at
from mess_env.planning.kernels import drain_per_mwh

_NONE = -1
_WEAR = 1e-3  # dollars per MWh; keeps a battery with no cost from charging and discharging at once
_CELL = record(
    first="i8", end="i8", row="i8", sources="i8", solar="i8"
)  # a microgrid in an interval, and its columns


class Problem(NamedTuple):
    """One scenario of a window, with the network projected out."""

    arcs: Records  # (trucks, intervals, origins, sites)
    curves: Curves
    generator_mw: FloatArray  # (intervals, microgrids)
    solar_mw: FloatArray  # (intervals, microgrids)
    weight: FloatArray  # (intervals,)
    trucks: Records
    fleet: Records
    microgrids: Records
    fuel_mwh: FloatArray
    interval_h: float
    load_prices: tuple[float, float]  # of critical and other load


class Schedule(NamedTuple):
    requests: IntArray  # (trucks, intervals) the site that each truck is sent to
    plugged_at: IntArray  # (trucks, intervals) a microgrid, or negative
    power_mw: FloatArray  # (trucks, intervals)
    supply_mw: FloatArray  # (intervals, microgrids)
    price: FloatArray  # (microgrids,) of a generated MWh, the scarcity of fuel included
    gain: FloatArray  # (1,) dollars saved against serving nothing


class PowerWorkspace(NamedTuple):
    """Working space of `optimise_power`."""

    program: Program
    solution: FloatArray
    cells: Records  # (intervals, microgrids)
    pooled_mw: FloatArray  # (microgrids, 2)
    truck_column: IntArray  # (trucks, intervals) its charge; the next column is its discharge


def new_schedule(trucks: int, intervals: int, microgrids: int) -> Schedule:
    requests, plugged_at = np.zeros((2, trucks, intervals), np.int64)
    power_mw, supply_mw = np.zeros((trucks, intervals)), np.zeros((intervals, microgrids))
    return Schedule(requests, plugged_at, power_mw, supply_mw, np.zeros(microgrids), np.zeros(1))


def new_power_workspace(trucks: int, intervals: int, microgrids: int) -> PowerWorkspace:
    columns = 2 * microgrids + intervals * ((MAX_PIECES + 1) * microgrids + 2 * trucks)
    program = simplex.new_program(microgrids + (2 * trucks + microgrids) * intervals, columns)
    cells, truck_column = np.zeros((intervals, microgrids), _CELL), np.zeros((trucks, intervals), np.int64)
    return PowerWorkspace(program, np.zeros(columns), cells, np.zeros((microgrids, 2)), truck_column)


@kernel
def copy_schedule(target: Schedule, source: Schedule) -> None:
    for k in range(len(target.requests)):
        copy_into(target.requests[k], source.requests[k])
        copy_into(target.plugged_at[k], source.plugged_at[k])
        copy_into(target.power_mw[k], source.power_mw[k])
    for t in range(len(target.supply_mw)):
        copy_into(target.supply_mw[t], source.supply_mw[t])
    copy_into(target.price, source.price)
    copy_into(target.gain, source.gain)


@kernel
def evaluate(problem: Problem, schedule: Schedule, power: PowerWorkspace) -> None:
    """Complete a schedule from its requests."""
    transport = 0.0
    for k in range(len(schedule.requests)):
        transport += follow(problem.arcs[k], schedule.requests[k], schedule.plugged_at[k])
    optimise_power(problem, schedule, power)
    schedule.gain[0] -= transport


@kernel
def optimise_power(problem: Problem, schedule: Schedule, power: PowerWorkspace) -> None:
    simplex.clear(power.program)
    _add_load_columns(problem, schedule.plugged_at, power)
    _add_truck_columns(problem, schedule.plugged_at, power)
    _add_solar_columns(problem, power)
    _add_generator_rows(problem, power)
    _add_truck_rows(problem, schedule.plugged_at, power)
    simplex.solve(power.program)
    simplex.read_solution(power.program, power.solution)
    _read_schedule(problem, schedule, power)


@inlined
def _pool(problem: Problem, piece: Record, cell: Record) -> int:
    """Without a truck, plain critical or other load is the same in every interval, and shares one column."""
    for pool in range(2):
        if cell.sources == 0 and abs(piece.slope - problem.load_prices[pool]) < 1e-7 * piece.slope:
            return pool
    return _NONE


@inlined
def _add_load_columns(problem: Problem, plugged_at: IntArray, power: PowerWorkspace) -> None:
    curves, (intervals, microgrids) = problem.curves, power.cells.shape
    for t in range(intervals):
        for m in range(microgrids):
            power.cells[t, m].sources = problem.solar_mw[t, m] > 0.0
        for k in range(len(plugged_at)):
            if plugged_at[k, t] >= 0:
                power.cells[t, plugged_at[k, t]].sources += 1
    for m in range(microgrids):
        cost = problem.microgrids[m].cost_per_mwh
        power.pooled_mw[m, 0] = power.pooled_mw[m, 1] = 0.0
        for t in range(intervals):
            cell = power.cells[t, m]
            cell.first, room_mw = (
                power.program.size[1],
                np.inf if cell.sources else problem.generator_mw[t, m],
            )
            for piece in curves.pieces[t, m, : curves.used[t, m] * (problem.weight[t] > 0.0)]:
                width_mw, pool = min(piece.width_mw, room_mw), _pool(problem, piece, cell)
                room_mw -= width_mw
                if pool != _NONE:
                    power.pooled_mw[m, pool] += width_mw
                elif width_mw > 0.0:
                    simplex.add_variable(power.program, piece.slope - cost, width_mw)
            cell.end = power.program.size[1]
        for pool in range(2):  # these follow the columns of the microgrid's last cell
            simplex.add_variable(power.program, problem.load_prices[pool] - cost, power.pooled_mw[m, pool])


@inlined
def _add_truck_columns(problem: Problem, plugged_at: IntArray, power: PowerWorkspace) -> None:
    for k in range(len(plugged_at)):
        truck = problem.trucks[k]
        for t in range(plugged_at.shape[1]):
            if plugged_at[k, t] >= 0:
                fuel, wear = problem.microgrids[plugged_at[k, t]].cost_per_mwh, truck.cost_per_mwh + _WEAR
                rating_mw = truck.power_mw * (problem.weight[t] > 0.0)
                power.truck_column[k, t] = simplex.add_variable(power.program, -fuel - wear, rating_mw)
                simplex.add_variable(power.program, fuel - wear, rating_mw)


@inlined
def _add_solar_columns(problem: Problem, power: PowerWorkspace) -> None:
    for t in range(len(power.cells)):
        for m in range(len(problem.microgrids)):
            if problem.solar_mw[t, m] > 0.0:
                saving = problem.weight[t] * problem.microgrids[m].cost_per_mwh + _WEAR
                power.cells[t, m].solar = simplex.add_variable(power.program, saving, problem.solar_mw[t, m])


@inlined
def _add_generator_rows(problem: Problem, power: PowerWorkspace) -> None:
    """Row m is microgrid m's fuel. Generation is load plus charge minus discharge."""
    program, (intervals, microgrids) = power.program, power.cells.shape
    for m in range(microgrids):
        simplex.add_empty_row(program, -np.inf, problem.fuel_mwh[m] / problem.interval_h)
        for column in range(power.cells[0, m].first, power.cells[intervals - 1, m].end + 2):
            simplex.put(program, m, column, 1.0)
    for t in range(intervals):
        for m in range(microgrids):
            cell = power.cells[t, m]
            if cell.sources:
                cell.row = simplex.add_empty_row(program, 0.0, problem.generator_mw[t, m])
                for column in range(cell.first, cell.end):
                    simplex.put(program, cell.row, column, 1.0)
            if problem.solar_mw[t, m] > 0.0:
                simplex.put(program, m, cell.solar, -1.0)
                simplex.put(program, cell.row, cell.solar, -1.0)


@inlined
def _add_truck_rows(problem: Problem, plugged_at: IntArray, power: PowerWorkspace) -> None:
    program, hours = power.program, problem.interval_h
    for k in range(len(plugged_at)):
        truck, energy_mwh = problem.trucks[k], problem.fleet[k].energy_mwh
        for t in range(plugged_at.shape[1]):
            m, column = plugged_at[k, t], power.truck_column[k, t]
            if m < 0:
                continue
            for row in (m, power.cells[t, m].row):
                simplex.put(program, row, column, 1.0)
                simplex.put(program, row, column + 1, -1.0)
            row = simplex.add_empty_row(
                program, (truck.min_mwh - energy_mwh) / hours, (truck.max_mwh - energy_mwh) / hours
            )
            for so_far in range(t + 1):
                if plugged_at[k, so_far] >= 0:
                    simplex.put(program, row, power.truck_column[k, so_far], drain_per_mwh(truck, False))
                    simplex.put(program, row, power.truck_column[k, so_far] + 1, -drain_per_mwh(truck, True))


@inlined
def _read_schedule(problem: Problem, schedule: Schedule, power: PowerWorkspace) -> None:
    curves, solution, (intervals, microgrids) = problem.curves, power.solution, power.cells.shape
    gain = 0.0
    for m in range(microgrids):
        cost, pools = problem.microgrids[m].cost_per_mwh, power.cells[intervals - 1, m].end
        schedule.price[m] = cost + simplex.shadow_price(power.program, m)
        for t in range(intervals):
            cell, pieces = (
                power.cells[t, m],
                curves.pieces[t, m, : curves.used[t, m] * (problem.weight[t] > 0.0)],
            )
            supply_mw, room_mw = 0.0, problem.generator_mw[t, m]
            for column in range(cell.first, cell.end):
                supply_mw += solution[column]
            for piece in pieces:  # a pool is spread over the intervals in proportion to their loads
                width_mw, pool = min(piece.width_mw, room_mw), _pool(problem, piece, cell)
                room_mw -= width_mw
                if pool != _NONE and width_mw > 0.0:
                    supply_mw += width_mw * solution[pools + pool] / power.pooled_mw[m, pool]
            schedule.supply_mw[t, m] = supply_mw
            gain += value_at(pieces, supply_mw) - cost * supply_mw
            if problem.solar_mw[t, m] > 0.0:
                gain += cost * solution[cell.solar]
    for k in range(len(schedule.power_mw)):
        for t in range(intervals):
            m, column, power_mw = schedule.plugged_at[k, t], power.truck_column[k, t], 0.0
            if m >= 0:
                power_mw = solution[column + 1] - solution[column]
                gain += problem.microgrids[m].cost_per_mwh * power_mw - problem.trucks[k].cost_per_mwh * abs(
                    power_mw
                )
            schedule.power_mw[k, t] = power_mw
    schedule.gain[0] = gain * problem.interval_h
