"""A window's index sets and parameters, as plain Python values."""

from collections import defaultdict, namedtuple
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from mess_agents.milp.model.arcs import Arc, list_arcs
from mess_agents.milp.model.live_parts import live_parts
from mess_agents.milp.model.window import Period, PlanningWindow
from mess_env.jit import Records

Key = Any  # a tuple of indices


@dataclass(frozen=True)
class Sets:
    window: PlanningWindow
    hours: list[float]  # of each block
    times: list[tuple[int, int]]  # (s, t)
    microgrids: range
    trucks: list[Any]  # these five hold the rows of the system's tables
    sources: list[Any]
    feeders: list[Any]
    buses: list[Any]
    branches: list[Any]
    arcs: dict[Key, Arc]  # by (s, k, t, origin, site asked for)
    holding: dict[Key, list[Key]]  # by (s, k, t, m), the arcs that plug truck k in
    plugs_at: dict[Key, list[Key]]  # by (s, t, m), keys of `holding`
    live: dict[Period, tuple[list[int], list[int]]]  # the buses and branches that a microgrid can reach


def build_sets(window: PlanningWindow) -> Sets:
    system, grid, scenarios = window.system, window.system.grid, range(len(window.arcs))
    arcs = {(s, *arc[:4]): arc for s in scenarios for arc in list_arcs(window.arcs[s])}
    holding, plugs_at, live = defaultdict(list), defaultdict(list), {}
    for key, arc in arcs.items():
        if arc.plugged:
            holding[key[0], arc.truck, arc.end_block - 1, arc.end_site].append(key)
    for s, k, t, m in holding:
        plugs_at[s, t, m].append((s, k, t, m))
    for period in window.periods:
        parts = live_parts(grid, period.feeder, window.scenarios.branch_down[period.scenario, period.first])
        live[period] = [i for part in parts for i in part.buses], [b for part in parts for b in part.branches]
    tables = map(_rows, (system.trucks, grid.microgrids, grid.feeders, grid.buses, grid.branches))
    trucks, sources, feeders, buses, branches = tables
    times = [(s, t) for s in scenarios for t in range(window.blocks)]
    return Sets(
        window, window.hours.tolist(), times, range(len(sources)), trucks, sources, feeders, buses, branches,
        arcs, dict(holding), plugs_at, live,
    )  # fmt: skip


def _rows(table: Records) -> list[Any]:
    row = namedtuple("row", table.dtype.names)  # type: ignore[misc]
    return [row(*values) for values in table.tolist()]


def add_constraints(model: pyo.ConcreteModel, name: str, rows: dict[Any, Any]) -> None:
    """Add an indexed constraint, less the rows that hold no variable and are true."""
    rows = {key: row for key, row in rows.items() if row is not True}
    model.add_component(name, pyo.Constraint(list(rows), rule=rows))
