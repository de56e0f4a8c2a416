"""With routes and topologies fixed, one scenario is a flow of energy through a network with losses.

Energy leaves each tank (37)-(38) through its generator (35) for the microgrid's loads, whose value curve is
the gain. Where a truck is plugged in, it can pass into its battery, on to later blocks, and out (12)-(13).
"""

from typing import NamedTuple

import numpy as np

from mess_agents.milp.search.schedule import Problem, Schedule, curve, free_mw, is_idle
from mess_env.jit import FloatArray, IntArray, Records, inlined, kernel, record
from mess_env.numerics import network_flow
from mess_env.numerics.network_flow import GROUND, Network, add_arc, add_node, drain, extend_arc
from mess_env.planning.curves import MAX_PIECES, value_at
from mess_env.planning.kernels import drain_per_mwh

_WEAR = 1e-3  # dollars per MWh; keeps a battery with no cost from charging and discharging at once
_SAME_GAIN = 1e-7  # relative
_USE = record(gain="f8", mwh="f8")  # something that fuel can be spent on


class PowerWorkspace(NamedTuple):
    network: Network
    bus_node: IntArray  # (blocks, microgrids) GROUND where no truck is plugged in
    charge_arc: IntArray  # (trucks, blocks) then come its discharge, and what it held before
    first_node: IntArray  # (trucks,) of each battery
    uses: Records  # of one microgrid, best first


def new_power_workspace(trucks: int, blocks: int, microgrids: int) -> PowerWorkspace:
    plugs, uses = trucks * blocks, blocks * MAX_PIECES + 1
    network = network_flow.new_network(
        microgrids + 2 * plugs, microgrids + 6 * plugs, microgrids * (uses + 1) + 6 * plugs
    )
    bus_node, charge_arc = np.zeros((blocks, microgrids), np.int64), np.zeros((trucks, blocks), np.int64)
    return PowerWorkspace(network, bus_node, charge_arc, np.zeros(trucks, np.int64), np.zeros(uses, _USE))


@kernel
def optimise_power(problem: Problem, schedule: Schedule, work: PowerWorkspace) -> None:
    """The best powers for the places in `plugged_at`. Tank m is node m + 1."""
    network, (blocks, microgrids) = work.network, work.bus_node.shape
    network_flow.clear(network)
    for m in range(microgrids):
        add_node(network)
        for t in range(blocks):
            work.bus_node[t, m] = GROUND
    for k in range(len(schedule.requests)):
        for t in range(blocks):
            m, schedule.power_mw[k, t] = schedule.plugged_at[k, t], 0.0
            if m >= 0 and work.bus_node[t, m] == GROUND and problem.weight[t, m] > 0.0:
                work.bus_node[t, m] = _add_bus(problem, schedule.option[t, m], t, m, network)
    gain = 0.0
    for m in range(microgrids):
        gain += _add_tank(problem, schedule.option, m, work)
    for k in range(len(schedule.requests)):
        _add_battery(problem, schedule, k, work)
    schedule.gain[0] = gain + network_flow.solve(network)
    for m in range(microgrids):
        schedule.fuel_price[m] = max(network_flow.price(network, m + 1), 0.0)
    for k in range(len(schedule.requests)):
        _read_battery(problem, schedule, k, work)


@inlined
def _counts(problem: Problem, schedule: Schedule, k: int, t: int) -> bool:
    """Whether truck k is plugged in, in a block that may come."""
    return schedule.plugged_at[k, t] >= 0 and problem.weight[t, schedule.plugged_at[k, t]] > 0.0


@inlined
def _read_battery(problem: Problem, schedule: Schedule, k: int, work: PowerWorkspace) -> None:
    """Its powers and its price. What only breaks ties is taken out of the gain again."""
    arcs, schedule.energy_price[k] = work.network.arcs, network_flow.price(work.network, work.first_node[k])
    for t in range(len(problem.hours)):
        if _counts(problem, schedule, k, t):
            first = work.charge_arc[k, t]
            charged_mwh, discharged_mwh = arcs[first].flow, arcs[first + 1].flow * arcs[first + 1].multiplier
            held_mwh = arcs[first + 2].flow if arcs[first].head != work.first_node[k] else 0.0
            schedule.power_mw[k, t] = (discharged_mwh - charged_mwh) / problem.hours[t]
            schedule.gain[0] += _WEAR * (discharged_mwh + charged_mwh - held_mwh / len(problem.hours))


@inlined
def _add_bus(problem: Problem, option: int, t: int, m: int, network: Network) -> int:
    bus, weight, hours = add_node(network), problem.weight[t, m], problem.hours[t]
    loads = add_arc(network, bus, GROUND, 1.0, 0.0, 0.0)
    for piece in curve(problem.curves, option, t, m):
        extend_arc(network, weight * piece.slope, hours * piece.width_mw)
    drain(network, loads, 0.0)
    if problem.solar_mw[t, m] > 0.0:
        add_arc(network, GROUND, bus, 1.0, 0.0, hours * problem.solar_mw[t, m])
    add_arc(
        network,
        m + 1,
        bus,
        1.0,
        -weight * problem.microgrids[m].cost_per_mwh,
        hours * problem.generator_mw[t, m],
    )
    return bus


@inlined
def _add_tank(problem: Problem, option: IntArray, m: int, work: PowerWorkspace) -> float:
    """The blocks without a truck share one arc, which takes all fuel at first. Returns their solar gain."""
    count, gain = 0, 0.0
    for t in range(len(problem.hours)):
        if work.bus_node[t, m] == GROUND and problem.weight[t, m] > 0.0:
            pieces, solar_mw = curve(problem.curves, option[t, m], t, m), problem.solar_mw[t, m]
            gain += problem.weight[t, m] * problem.hours[t] * value_at(pieces, solar_mw) if solar_mw else 0.0
            count = _list_uses(problem, pieces, t, m, solar_mw, work.uses, count)
    arc = add_arc(work.network, m + 1, GROUND, 1.0, 0.0, 0.0)
    for use in work.uses[:count]:
        extend_arc(work.network, use.gain, use.mwh)
    extend_arc(work.network, 0.0, problem.fuel_mwh[m] + 1.0)  # what is left
    drain(work.network, arc, problem.fuel_mwh[m])
    return gain


@inlined
def _add_battery(problem: Problem, schedule: Schedule, k: int, work: PowerWorkspace) -> None:
    """A node for each block in which it is plugged in. The flow between them is its usable energy."""
    truck, network, before = problem.trucks[k], work.network, GROUND
    usable_mwh = truck.max_mwh - truck.min_mwh
    holding = _WEAR / len(problem.hours)  # among equally good uses of charge, the latest leaves most open
    stored_mwh = min(max(problem.energy_mwh[k] - truck.min_mwh, 0.0), usable_mwh)
    kept, delivered, work.first_node[k] = (
        drain_per_mwh(truck, False),
        1.0 / drain_per_mwh(truck, True),
        GROUND,
    )
    for t in range(len(problem.hours)):
        if _counts(problem, schedule, k, t):
            battery, bus = add_node(network), work.bus_node[t, schedule.plugged_at[k, t]]
            share = (
                0.0 if is_idle(problem, schedule, t, schedule.plugged_at[k, t]) else schedule.plugged[k, t]
            )
            most_mwh = truck.power_mw * problem.hours[t] * share
            drawn_mwh = truck.charge_power_mw * problem.hours[t] * share
            wear = problem.weight[t, schedule.plugged_at[k, t]] * truck.cost_per_mwh + _WEAR
            work.charge_arc[k, t] = add_arc(network, bus, battery, kept, -wear, drawn_mwh)
            add_arc(network, battery, bus, delivered, -wear * delivered, most_mwh / delivered)
            if before == GROUND:
                work.first_node[k] = battery
            else:
                drain(network, add_arc(network, before, battery, 1.0, holding, usable_mwh), stored_mwh)
            before = battery
    if before != GROUND:
        drain(network, add_arc(network, before, GROUND, 1.0, 0.0, usable_mwh), stored_mwh)


@kernel
def _list_uses(
    problem: Problem, pieces: Records, t: int, m: int, free: float, uses: Records, count: int
) -> int:
    """Sort in what the generator can gain in a block, beyond what `free` MW serve. Equal gains are merged."""
    start_mw, end_mw = max(free, 0.0), free + problem.generator_mw[t, m]
    for piece in pieces:
        mwh = (min(piece.width_mw, end_mw) - max(start_mw, 0.0)) * problem.hours[t]
        gain = problem.weight[t, m] * (piece.slope - problem.microgrids[m].cost_per_mwh)
        start_mw, end_mw = start_mw - piece.width_mw, end_mw - piece.width_mw
        if mwh <= 0.0 or gain <= 0.0:
            continue
        place = count
        while place > 0 and uses[place - 1].gain < gain * (1.0 - _SAME_GAIN):
            place -= 1
        if place > 0 and uses[place - 1].gain <= gain * (1.0 + _SAME_GAIN):
            uses[place - 1].mwh += mwh
            continue
        for i in range(count, place, -1):
            uses[i].gain, uses[i].mwh = uses[i - 1].gain, uses[i - 1].mwh
        uses[place].gain, uses[place].mwh, count = gain, mwh, count + 1
    return count


@inlined
def find_supply(problem: Problem, schedule: Schedule, uses: Records, supply_mw: FloatArray) -> None:
    """What each microgrid supplies, given the trucks' powers.

    Fuel that runs out among loads of equal value is spread over them in proportion, whatever their block.
    """
    for m in range(len(problem.fuel_mwh)):
        count, fuel_mwh, marginal, share = 0, problem.fuel_mwh[m], 0.0, 0.0
        for t in range(len(problem.hours)):
            free, pieces = (
                free_mw(problem, schedule, t, m),
                curve(problem.curves, schedule.option[t, m], t, m),
            )
            fuel_mwh += min(free, 0.0) * problem.hours[t]
            count = _list_uses(problem, pieces, t, m, free, uses, count)
        for use in uses[:count]:
            if use.mwh > fuel_mwh:
                marginal, share = use.gain, max(fuel_mwh, 0.0) / use.mwh
                break
            fuel_mwh -= use.mwh
        for t in range(len(problem.hours)):
            free, pieces = (
                free_mw(problem, schedule, t, m),
                curve(problem.curves, schedule.option[t, m], t, m),
            )
            supply_mw[t, m] = 0.0
            for piece in pieces:
                supply_mw[t, m] += min(piece.width_mw, max(free - supply_mw[t, m], 0.0))
            for use in uses[: _list_uses(problem, pieces, t, m, free, uses, 0)]:
                if use.gain >= marginal * (1.0 - 2.0 * _SAME_GAIN):
                    whole = use.gain > marginal * (1.0 + 2.0 * _SAME_GAIN)
                    supply_mw[t, m] += use.mwh / problem.hours[t] * (1.0 if whole else share)
