"""One set of first set-points for all scenarios, by the L-shaped method (Van Slyke and Wets, 1969).

With routes and topologies fixed, all that the first block hands on is fuel and charge. What these gain later
is concave in them, and each solve of the scenarios gives a plane that touches it from above. A small linear
program sets the first block against all the planes so far, and proposes the next point to solve at.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mess_agents.milp.search.schedule import Problem, Schedule
from mess_env.jit import BoolArray, FloatArray, kernel
from mess_env.numerics import simplex
from mess_env.planning import ValueCurve
from mess_env.planning.kernels import battery_range_mw, drain_per_mwh, drained_mwh

_MOST_ROUNDS = 30
# The later blocks count a little more, so that ties go to keeping fuel. What is kept can still be spent on
# the same loads, or on better ones that no scenario has foreseen. But no load is better than the dearest,
# so in the first block that counts more still.
_PATIENCE = 1e-3
_CLOSE_ENOUGH = 1e-6  # of the most that the first block can change the later ones' gain by


class SetPoints(NamedTuple):
    power_mw: FloatArray  # (trucks,)
    supply_mw: FloatArray  # (microgrids,)


# From the stocks after the first block (each tank's fuel, then each battery's energy) to the expected gain of
# the later blocks, and its slope in each stock.
LaterGain = Callable[[FloatArray], tuple[float, FloatArray]]


class FirstBlock:
    """The first block of a problem, with a schedule's places and topologies."""

    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        self._problem, self._hours = problem, problem.hours[0]
        self._plugged_at = schedule.plugged_at[:, 0].copy()
        pieces = [
            problem.curves.pieces[o, 0, m, : problem.curves.used[o, 0, m]]
            for m, o in enumerate(schedule.option[0])
        ]
        self._curves = [ValueCurve(part["width_mw"], part["slope"]) for part in pieces]
        idle = problem.curves.idle[schedule.option[0], 0, np.arange(len(pieces))]
        self._plugged_at[idle[self._plugged_at]] = -1
        self._stocks = np.concatenate([problem.fuel_mwh, problem.energy_mwh])

    def outcome(self, set_points: SetPoints) -> tuple[float, FloatArray]:
        """The block's gain without its transport, and the stocks that it leaves."""
        problem, (power_mw, supply_mw), plugged = self._problem, set_points, self._plugged_at >= 0
        free_mw = problem.solar_mw[0] + np.bincount(
            self._plugged_at[plugged], power_mw[plugged], len(supply_mw)
        )
        generated_mw = np.maximum(supply_mw - free_mw, 0.0)
        gain = (
            sum(self._curves[m].value(supply_mw[m]) for m in np.flatnonzero(supply_mw))
            - generated_mw @ problem.microgrids["cost_per_mwh"]
        )
        gain -= np.abs(power_mw) @ problem.trucks["cost_per_mwh"]
        drained = [
            drained_mwh(truck, mw, self._hours) for truck, mw in zip(problem.trucks, power_mw, strict=True)
        ]
        return gain * self._hours, np.maximum(
            self._stocks - np.append(generated_mw * self._hours, drained), 0.0
        )

    def optimise(self, start: SetPoints, later_gain: LaterGain, dearest_load: float) -> SetPoints:
        """The best set-points, searched for from `start`."""
        gain, upper, use, outputs = self._variables(dearest_load)
        microgrids = len(self._curves)
        dearest_mw = [width_mw @ _is_dearest(price, dearest_load) for width_mw, price in self._curves]
        limit_mwh = np.minimum(self._problem.generator_mw[0] * self._hours, self._problem.fuel_mwh)
        # The last variable is the later gain above its least, in MWh of the dearest load.
        span = 4.0 * (limit_mwh.sum() + np.abs(use[microgrids:]).sum(axis=0) @ upper) + 1e-9
        gain, upper = np.append(gain, dearest_load), np.append(upper, 2.0 * span)
        rows, limits = [np.append(row, 0.0) for row in use[:microgrids]], [(0.0, mwh) for mwh in limit_mwh]
        program, solution = simplex.new_program(microgrids + _MOST_ROUNDS, len(gain)), np.zeros(len(gain))
        best, best_gain, trial, least = start, -np.inf, start, None
        for _ in range(_MOST_ROUNDS):
            first, stocks = self.outcome(trial)
            later, prices = later_gain(stocks)
            later, prices = later * (1.0 + _PATIENCE), prices * (1.0 + _PATIENCE)
            critical_mw = np.minimum(trial.supply_mw, dearest_mw).sum()
            first += 2.0 * _PATIENCE * dearest_load * self._hours * critical_mw
            if first + later > best_gain + 1e-6:
                best, best_gain = trial, first + later
            least = later - dearest_load * span if least is None else least
            rows.append(np.append(prices @ use / dearest_load, 1.0))
            limits.append((-np.inf, (later - least + prices @ (self._stocks - stocks)) / dearest_load))
            _solve_master(gain, upper, np.array(rows), np.array(limits), program, solution)
            if least + gain @ solution <= best_gain + _CLOSE_ENOUGH * dearest_load * span:
                break
            supply_and_power = outputs @ solution[:-1]
            trial = SetPoints(supply_and_power[microgrids:], supply_and_power[:microgrids])
        return best

    def _variables(self, dearest_load: float) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """The curves' pieces, solar power, charge and discharge, in MW.

        Returns their gains and limits, what they take from each stock, and what they add to each set-point.
        """
        problem, unit = self._problem, np.eye(len(self._stocks))
        columns = []
        for m, (width_mw, price) in enumerate(self._curves):
            values = price + 2.0 * _PATIENCE * dearest_load * _is_dearest(price, dearest_load)
            columns += [(value, mw, unit[m], unit[m]) for mw, value in zip(width_mw, values, strict=True)]
            columns.append((0.0, problem.solar_mw[0, m], -unit[m], 0.0 * unit[m]))
        for k in np.flatnonzero(self._plugged_at >= 0).tolist():
            truck, tank, battery = problem.trucks[k], unit[self._plugged_at[k]], unit[len(self._curves) + k]
            fill_mw, empty_mw = battery_range_mw(truck, problem.energy_mwh[k], self._hours)
            for sign, mw in (
                (-1.0, min(abs(fill_mw), truck.charge_power_mw)),
                (1.0, min(empty_mw, truck.power_mw)),
            ):
                use = sign * (drain_per_mwh(truck, sign > 0.0) * battery - tank)
                columns.append((-truck.cost_per_mwh - 1e-4, mw, use, sign * battery))
        gain, upper, uses, outputs = map(np.array, zip(*columns, strict=True))
        gain = gain - uses[:, : len(self._curves)] @ problem.microgrids["cost_per_mwh"]
        return gain * self._hours, upper, uses.T * self._hours, outputs.T


def _is_dearest(price: FloatArray, dearest_load: float) -> BoolArray:
    return price >= dearest_load * (1.0 - _CLOSE_ENOUGH)


@kernel
def _solve_master(
    gain: FloatArray,
    upper: FloatArray,
    rows: FloatArray,
    limits: FloatArray,
    program: simplex.Program,
    solution: FloatArray,
) -> None:
    simplex.clear(program)
    for j in range(len(gain)):
        simplex.add_variable(program, gain[j], upper[j])
    for i in range(len(rows)):
        simplex.add_row(program, rows[i], limits[i, 0], limits[i, 1])
    simplex.solve(program)
    simplex.read_solution(program, solution)
