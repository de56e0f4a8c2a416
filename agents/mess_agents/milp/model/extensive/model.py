"""The extensive form: every scenario's routes, batteries, topologies and flows in one MILP.

Indices are s (scenario), t (block of the window), k (truck), m (source), i (bus) and b (branch).
docs/milp.md lists where the model departs from the paper's text, and why.
"""

import numpy as np
import pyomo.environ as pyo

from mess_agents.milp.model.extensive.fleet import add_batteries, add_routing
from mess_agents.milp.model.extensive.islands import add_idling, add_islands
from mess_agents.milp.model.extensive.network import add_power_flow, add_radiality
from mess_agents.milp.model.extensive.sets import Sets, add_constraints, build_sets
from mess_agents.milp.model.window import PlanningWindow
from mess_env.planning.kernels import reactive_range


def build_model(window: PlanningWindow) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel("mess_restore")
    add_window(model, build_sets(window))
    return model


def add_window(model: pyo.ConcreteModel, sets: Sets) -> None:
    """All of the model but the crews."""
    add_routing(model, sets)  # (4)-(6)
    add_batteries(model, sets)  # (7)-(13)
    add_radiality(model, sets)  # (14)-(20)
    add_islands(model, sets)
    add_microgrids(model, sets)  # (33)-(38)
    add_power_flow(model, sets)  # (21)-(32)
    add_idling(model, sets)
    add_nonanticipativity(model, sets)  # (39)-(40)
    add_hedging(model, sets)
    add_objective(model, sets)  # (41)
    model.sets = sets


def add_microgrids(model: pyo.ConcreteModel, sets: Sets) -> None:
    """(33)-(38). Local load that burns no fuel is taken off the limits; other local load is a load.

    Every source is stated so. A connection point has no power of its own, and a live substation ample sun.
    """
    grid, load_factor, hours = sets.window.system.grid, sets.window.scenarios.load_factor, sets.hours
    cells = [(s, t, m) for s, t in sets.times for m in sets.sources]
    limits = sets.window.scenarios
    model.generation = pyo.Var(cells, bounds=lambda _, *cell: (0, limits.generator_mw[cell]))  # (35)
    # The rest is curtailed. A dead substation's is in no constraint, so no solver gives it a value.
    model.solar = pyo.Var(cells, bounds=lambda _, *cell: (0, limits.solar_mw[cell]), initialize=0)
    model.supply_mvar = pyo.Var(
        cells, bounds=lambda _, s, t, m: reactive_range(grid, m, load_factor[s, t])
    )  # (34), (36)
    model.supply = pyo.Expression(  # (33)
        cells,
        rule=lambda _, s, t, m: (
            model.generation[s, t, m]
            + model.solar[s, t, m]
            + sum(model.discharge[key] - model.charge[key] for key in sets.plugs_at[s, t, m])
        ),
    )
    usable = sets.window.fuel_mwh.tolist()
    model.fuel = pyo.Var(cells, bounds=lambda _, s, t, m: (0, usable[m]))  # (38), above the reserve
    fuel_use = {
        (s, t, m): model.fuel[s, t, m]
        == (model.fuel[s, t - 1, m] if t else usable[m]) - hours[t] * model.generation[s, t, m]
        for s, t, m in cells
    }
    add_constraints(model, "fuel_use", fuel_use)  # (37)


def add_nonanticipativity(model: pyo.ConcreteModel, sets: Sets) -> None:
    """(39)-(40): each scenario makes the first one's first move, and starts with its topology."""
    moves = {
        key: model.on_arc[key] == model.on_arc[0, *key[1:]]
        for key, arc in sets.arcs.items()
        if key[0] and arc.block == 0
    }
    switches = {
        (s, t, b): model.closed[s, t, b] == model.closed[0, t, b] for s, t, b in model.closed if s and t == 0
    }
    add_constraints(model, "same_first_move", moves)
    add_constraints(model, "same_first_topology", switches)
    if (locked := sets.window.first_topology) is not None:
        fixed = {
            (s, t, b): closed == int(locked[b])
            for (s, t, b), closed in model.closed.items()
            if t == 0 and not (locked[b] and (s, t, b, 0) in model.feeds)  # `islands` keeps those closed
        }
        add_constraints(model, "locked_topology", fixed)


def add_hedging(model: pyo.ConcreteModel, sets: Sets) -> None:
    """In a hedged window, each scenario also starts with the first one's set-points."""
    if sets.window.hedged:
        supplies = {
            (s, m): model.supply[s, t, m] == model.supply[0, t, m] for s, t, m in model.supply if s and t == 0
        }
        add_constraints(model, "same_first_supply", supplies)
        for power in (model.charge, model.discharge):
            rows = {key: power[key] == power[0, *key[1:]] for key in power if key[0] and key[2] == 0}
            add_constraints(model, f"same_first_{power.name}", rows)


def add_objective(model: pyo.ConcreteModel, sets: Sets) -> None:
    """(41): the expected cost of interruption, generation, battery wear and transport.

    Each block counts by its length and its weight. The arcs' costs hold their weights already.
    """
    window, grid = sets.window, sets.window.system.grid
    chance = window.probability.tolist()
    weight = (window.probability[:, None] * window.scenarios.weight * window.hours).tolist()
    price = [grid.critical_cost if bus.critical else grid.noncritical_cost for bus in sets.buses]
    blackout = float(window.probability @ window.blackout_cost())
    per_hour = window.scenarios.load_factor[0] @ grid.profile_mw @ (grid.critical_cost, grid.noncritical_cost)
    blackout -= sum(weight[0][t] * per_hour[t] * (1 - sets.running(t)) for t in range(window.blocks))
    at_bus = window.weight_at(np.arange(len(price))) * (window.probability[:, None] * window.hours)[..., None]
    at_bus, at_source = at_bus.tolist(), at_bus[..., grid.sources["bus"]].tolist()
    restored = sum(at_bus[s][t][i] * price[i] * served for (s, t, i), served in model.served.items())
    generation = sum(
        at_source[s][t][m] * sets.sources[m].cost_per_mwh * mw for (s, t, m), mw in model.generation.items()
    )
    battery = sum(
        at_source[s][t][m] * sets.trucks[k].cost_per_mwh * (charge + model.discharge[s, k, t, m])
        for (s, k, t, m), charge in model.charge.items()
    )
    transport = sum(chance[key[0]] * arc.cost * model.on_arc[key] for key, arc in sets.arcs.items())
    model.cost = pyo.Objective(expr=blackout + generation + battery - restored + transport)
