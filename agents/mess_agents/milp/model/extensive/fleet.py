"""The trucks: section II of the paper."""

from collections import defaultdict

import pyomo.environ as pyo

from mess_agents.milp.model.extensive.sets import Sets, add_constraints


def add_routing(model: pyo.ConcreteModel, sets: Sets) -> None:
    """(4)-(6): each truck is one unit of flow through its layer of the time-space network."""
    model.on_arc = pyo.Var(list(sets.arcs), domain=pyo.Binary)
    crossing, leaving, entering = defaultdict(list), defaultdict(list), defaultdict(list)
    for key, arc in sets.arcs.items():
        s, flow = key[0], model.on_arc[key]
        leaving[s, arc.truck, arc.block, arc.origin].append(flow)
        if key not in sets.repairing.last_arcs:
            entering[s, arc.truck, arc.end_block, arc.end_site].append(flow)
        for t in range(arc.block, arc.end_block):
            crossing[s, arc.truck, t].append(flow)
    one_arc = {cut: sum(flows) == sets.running(cut[2]) for cut, flows in crossing.items()}
    add_constraints(model, "one_arc", one_arc)  # (4)
    conserved = {
        node: sum(flows) == (sum(entering[node]) if node[2] else 1) for node, flows in leaving.items()
    }
    add_constraints(model, "conservation", conserved)  # (5), and at the source (6)


def add_batteries(model: pyo.ConcreteModel, sets: Sets) -> None:
    """(7)-(13): power flows only while plugged in, in one direction, within the state of charge."""
    trucks, initial = sets.trucks, sets.window.fleet["energy_mwh"].tolist()
    steps = [(s, k, t) for s, t in sets.times for k in range(len(trucks))]
    model.charge = pyo.Var(list(sets.holding), domain=pyo.NonNegativeReals)
    model.discharge = pyo.Var(list(sets.holding), domain=pyo.NonNegativeReals)
    model.charging = pyo.Var(steps, domain=pyo.Binary)
    model.discharging = pyo.Var(steps, domain=pyo.Binary)
    model.energy = pyo.Var(steps, bounds=lambda _, s, k, t: (trucks[k].min_mwh, trucks[k].max_mwh))  # (13)

    held = {plug: sum(model.on_arc[key] for key in keys) for plug, keys in sets.holding.items()}
    share = {
        plug: sum(sets.arcs[key].plugged * model.on_arc[key] for key in keys)
        for plug, keys in sets.holding.items()
    }
    for power, rating in ((model.charge, "charge_power_mw"), (model.discharge, "power_mw")):
        limits = {plug: power[plug] <= getattr(trucks[plug[1]], rating) * share[plug] for plug in held}
        add_constraints(model, f"{power.name}_needs_plug", limits)  # (7), (8)

    charge_flag, discharge_flag, one_way, balance = {}, {}, {}, {}
    for step in steps:
        s, k, t = step
        truck, plugs = trucks[k], [(*step, m) for m in sets.sources if (*step, m) in held]
        charge, discharge = (sum(power[plug] for plug in plugs) for power in (model.charge, model.discharge))
        stored = truck.charge_efficiency * charge - discharge / truck.discharge_efficiency
        charge_flag[step] = charge <= truck.charge_power_mw * model.charging[step]
        discharge_flag[step] = discharge <= truck.power_mw * model.discharging[step]
        one_way[step] = model.charging[step] + model.discharging[step] <= sum(held[plug] for plug in plugs)
        balance[step] = (
            model.energy[step] == (model.energy[s, k, t - 1] if t else initial[k]) + sets.hours[t] * stored
        )
    add_constraints(model, "charge_flag", charge_flag)  # (9)
    add_constraints(model, "discharge_flag", discharge_flag)  # (10)
    add_constraints(model, "one_direction", one_way)  # (11)
    add_constraints(model, "energy_balance", balance)  # (12)
