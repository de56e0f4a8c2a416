"""A relaxation of one scenario, whose optimum no schedule can beat.

Feeders keep their damage and their generators' active and reactive limits, but lose their topology.
`cuts` adds back what voltage and branch limits imply for all topologies. Each truck's energy travels on
its arcs, which makes the linear relaxation much tighter than one energy variable per interval does.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import highspy
import numpy as np

from mess_agents.milp.bounds.cuts import CutGenerator
from mess_agents.milp.bounds.program import Program, Terms, branch, solve_relaxed
from mess_agents.milp.model.arcs import Arc
from mess_agents.milp.model.live_parts import LivePart, live_parts
from mess_agents.milp.model.window import Period, PlanningWindow
from mess_agents.milp.solvers import in_own_thread
from mess_env.jit import FloatArray, IntArray
from mess_env.planning.kernels import drained_mwh, reactive_range

_CUT_ROUNDS = 2


class Bounded(NamedTuple):
    bound: float
    routes: IntArray | None  # (trucks, intervals) of HiGHS's best whole solution
    timed_out: bool


class _Island(NamedTuple):
    period: Period
    part: LivePart
    price_per_mwh: FloatArray  # of each of its loads
    served: dict[int, list[int]]  # by interval, their columns


@in_own_thread
def bound_scenario(
    window: PlanningWindow,
    cut_generator: CutGenerator,
    s: int,
    arcs: list[Arc],
    nodes: int,
    time_limit_s: float,
) -> Bounded:
    """With no `nodes` the linear relaxation is solved; else HiGHS branches on the arcs.

    At the time limit, the bound is that of the last program that was finished, or else 0.
    """
    model = Program()
    flows, from_trucks = _add_fleet(model, window, s, arcs)
    islands = _add_grid(model, window, s, from_trucks)
    highs = model.to_highs()
    highs.changeObjectiveOffset(float(window.blackout_cost()[s]))
    highs.setOptionValue("time_limit", time_limit_s)
    bound = 0.0
    for cut_round in range(_CUT_ROUNDS + 1):
        if (solution := solve_relaxed(highs)) is None:
            return Bounded(bound, None, True)
        bound = highs.getInfo().objective_function_value
        if cut_round == _CUT_ROUNDS or not sum(
            _add_cuts(highs, cut_generator, part, solution) for part in islands
        ):
            break
    if not (nodes and flows):
        return Bounded(bound, None, False)

    bound, routes = max(bound, branch(highs, flows, nodes)), None
    if highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        routes = np.zeros((len(window.fleet), window.blocks), np.int64)
        values = highs.getSolution().col_value
        for arc, flow in zip(arcs, flows, strict=True):
            if values[flow] > 0.5:
                routes[arc.truck, arc.block : arc.end_block] = arc.request
    timed_out = highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
    return Bounded(bound, routes, timed_out)


def _add_cuts(
    highs: highspy.Highs, cut_generator: CutGenerator, island: _Island, solution: FloatArray
) -> int:
    relaxed = {
        t: (solution[served].sum(), float(solution[served] @ island.price_per_mwh))
        for t, served in island.served.items()
    }
    cuts = cut_generator.cuts(island.period, island.part, relaxed)
    for t, price, upper in cuts:
        scale, served = 1.0 / island.price_per_mwh.max(), np.array(island.served[t])
        highs.addRow(-math.inf, scale * upper, len(served), served, scale * (island.price_per_mwh - price))
    return len(cuts)


def _add_fleet(
    model: Program, window: PlanningWindow, s: int, arcs: list[Arc]
) -> tuple[list[int], dict[tuple[int, int], Terms]]:
    """Returns each arc's column, and by (interval, source) the power that trucks put in."""
    lengths, trucks, weight = (
        window.hours,
        window.system.trucks,
        window.weight_at(window.system.grid.sources["bus"])[s],
    )
    flows: list[int] = []
    from_trucks: dict[tuple[int, int], Terms] = defaultdict(list)
    truck_balance, energy_balance = defaultdict(list), defaultdict(list)  # by node: outflow less inflow
    for arc in arcs:
        truck, last = trucks[arc.truck], arc.end_block - 1
        hours = lengths[last]
        room_mwh = truck["max_mwh"] - truck["min_mwh"]
        flow, energy = model.column(arc.cost, 1.0), model.column()  # energy above the minimum, at the start
        model.row(-math.inf, [(energy, 1.0), (flow, -room_mwh)], 0.0)
        arriving = [(energy, 1.0)]
        if arc.plugged:
            charge, discharge = (
                model.column(weight[last, arc.end_site] * hours * truck["cost_per_mwh"]) for _ in range(2)
            )
            stored, taken = -drained_mwh(truck, -1.0, hours), drained_mwh(truck, 1.0, hours)
            # The time that it is plugged in is shared between charging and discharging.
            slower = truck["power_mw"] / (truck["charge_power_mw"] or truck["power_mw"])
            model.row(
                -math.inf, [(charge, slower), (discharge, 1.0), (flow, -truck["power_mw"] * arc.plugged)], 0.0
            )
            if not truck["charge_power_mw"]:
                model.row(-math.inf, [(charge, 1.0)], 0.0)
            model.row(-math.inf, [(energy, 1.0), (charge, stored), (flow, -room_mwh)], 0.0)
            model.row(0.0, [(energy, 1.0), (discharge, -taken)], math.inf)
            arriving += [(charge, stored), (discharge, -taken)]
            from_trucks[last, arc.end_site] += [(discharge, 1.0), (charge, -1.0)]
        start, end = (arc.truck, arc.block, arc.origin), (arc.truck, arc.end_block, arc.end_site)
        truck_balance[start].append((flow, 1.0))
        energy_balance[start].append((energy, 1.0))
        if arc.end_block < window.blocks:
            truck_balance[end].append((flow, -1.0))
            energy_balance[end] += [(column, -share) for column, share in arriving]
        flows.append(flow)
    for (k, t, site), terms in truck_balance.items():
        supplied = float(t == 0)
        initial_mwh = supplied * (window.fleet["energy_mwh"][k] - trucks["min_mwh"][k])
        model.row(supplied, terms, supplied)
        model.row(initial_mwh, energy_balance[k, t, site], initial_mwh)
    return flows, from_trucks


def _add_grid(
    model: Program, window: PlanningWindow, s: int, from_trucks: dict[tuple[int, int], Terms]
) -> list[_Island]:
    grid, hours, scenarios = window.system.grid, window.hours, window.scenarios
    supply, weight = {}, window.weight_at(grid.sources["bus"])[s]
    for m, cost in enumerate(grid.sources["cost_per_mwh"]):
        generation = list(map(model.column, hours * cost * weight[:, m], scenarios.generator_mw[s, :, m]))
        model.row(-math.inf, zip(generation, hours, strict=True), window.fuel_mwh[m])
        for t, (column, solar_mw) in enumerate(zip(generation, scenarios.solar_mw[s, :, m], strict=True)):
            supply[t, m] = [(column, 1.0), *from_trucks[t, m]]
            supply[t, m] += [(model.column(0.0, solar_mw), 1.0)] if solar_mw else []
            model.row(0.0, supply[t, m], math.inf)
    return [
        _add_loads(model, window, period, part, supply)
        for period in window.periods
        if period.scenario == s
        for part in live_parts(
            grid, period.feeder, window.scenarios.branch_down[s, period.first], period.grid_back
        )
    ]


def _add_loads(
    model: Program,
    window: PlanningWindow,
    period: Period,
    part: LivePart,
    supply: dict[tuple[int, int], Terms],
) -> _Island:
    """The sources of one live part pool their power."""
    grid, hours = window.system.grid, window.hours
    buses = grid.buses[part.buses + grid.sources["local_bus"][part.sources].tolist()]
    island = _Island(period, part, np.where(buses["critical"], grid.critical_cost, grid.noncritical_cost), {})
    weight = window.weight_at(np.array(part.buses[:1]))[period.scenario, :, 0]  # the same all over a part
    for t in range(period.first, period.end):
        load_factor = window.scenarios.load_factor[period.scenario, t]
        demand_mw = buses["load_mw"] * load_factor[buses["profile"]]
        cost_per_mw = -hours[t] * weight[t] * island.price_per_mwh
        served = list(map(model.column, cost_per_mw, demand_mw))
        least_mvar, most_mvar = np.sum([reactive_range(grid, m, load_factor) for m in part.sources], axis=0)
        supplied = [term for m in part.sources for term in supply[t, m]]
        model.row(0.0, supplied + [(column, -1.0) for column in served], 0.0)
        model.row(least_mvar, zip(served, buses["mvar_per_mw"], strict=True), most_mvar)
        island.served[t] = served
    return island
