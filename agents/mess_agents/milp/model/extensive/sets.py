"""A window's index sets and parameters, as plain Python values."""

from collections import defaultdict, namedtuple
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.environ as pyo

from mess_agents.milp.model.arcs import Arc, list_arcs
from mess_agents.milp.model.live_parts import LivePart, live_parts
from mess_agents.milp.model.window import Period, PlanningWindow
from mess_env.jit import Records
from mess_env.planning.kernels import POINT

Key = Any  # a tuple of indices


class Repairing(NamedTuple):
    """What the crews decide for the rest of the joint model. Each entry is 1 for yes."""

    repaired: dict[Key, Any]  # by (t, b), for the branches with a fault: it is repaired before block t
    running: dict[int, Any]  # by t, for the blocks before which the episode may have ended: it has not
    last_arcs: dict[Key, Arc]  # trips and stays that the episode's end cuts short


@dataclass(frozen=True)
class Sets:
    window: PlanningWindow
    hours: list[float]  # of each block
    times: list[tuple[int, int]]  # (s, t)
    sources: dict[int, Any]  # by site; these five hold the rows of the system's tables
    trucks: list[Any]
    feeders: list[Any]
    buses: list[Any]
    branches: list[Any]
    arcs: dict[Key, Arc]  # by (s, k, t, origin, site asked for)
    holding: dict[Key, list[Key]]  # by (s, k, t, m), the arcs that plug truck k in
    plugs_at: dict[Key, list[Key]]  # by (s, t, m), keys of `holding`
    live: dict[Period, LivePart]  # all that the feeder's sources can reach
    repairing: Repairing

    def running(self, t: int) -> Any:
        """1 unless the repairs have ended the episode before block `t`."""
        return self.repairing.running.get(t, 1)

    def is_spanned(self, period: Period) -> bool:
        """Whether, as in the paper, every source holds an island, and every live bus is in one."""
        has_fault = any((period.first, b) in self.repairing.repaired for b in self.live[period].branches)
        return not (
            has_fault or period.first in self.repairing.running or self.feeders[period.feeder].may_idle
        )

    def members(self, feeder: int) -> list[int]:
        """A feeder's sources."""
        return [m for m, source in self.sources.items() if source.feeder == feeder]


def build_sets(window: PlanningWindow, repairing: Repairing | None = None) -> Sets:
    system, grid, scenarios = window.system, window.system.grid, range(len(window.arcs))
    repairing = repairing or Repairing({}, {}, {})
    arcs = {(s, *arc[:4]): arc for s in scenarios for arc in list_arcs(window.arcs[s])} | repairing.last_arcs
    holding, plugs_at, live = defaultdict(list), defaultdict(list), dict[Period, LivePart]()
    for key, arc in arcs.items():
        if arc.plugged:
            holding[key[0], arc.truck, arc.end_block - 1, arc.end_site].append(key)
    for s, k, t, m in holding:
        plugs_at[s, t, m].append((s, k, t, m))
    with_points = grid.sources["feeder"][grid.sources["kind"] == POINT]
    for period in window.periods:
        s, f, first, end, grid_back = period
        parts = live_parts(grid, f, window.scenarios.branch_down[s, first], grid_back)
        joined = LivePart._make([item for part in parts for item in part[field]] for field in range(3))
        # Which connection points hold islands depends on the trucks, and so on the block.
        spans = [(t, t + 1) for t in range(first, end)] if f in with_points else [(first, end)]
        live |= {Period(s, f, *span, grid_back): joined for span in spans}
    tables = map(_rows, (grid.sources, system.trucks, grid.feeders, grid.buses, grid.branches))
    sites, trucks, feeders, buses, branches = tables
    sources = {m: sites[m] for m in sorted(grid.members.tolist())}
    times = [(s, t) for s in scenarios for t in range(window.blocks)]
    return Sets(
        window, window.hours.tolist(), times, sources, trucks, feeders, buses, branches,
        arcs, dict(holding), plugs_at, live, repairing,
    )  # fmt: skip


def _rows(table: Records) -> list[Any]:
    row = namedtuple("row", table.dtype.names)  # type: ignore[misc]
    return [row(*values) for values in table.tolist()]


def add_constraints(model: pyo.ConcreteModel, name: str, rows: dict[Any, Any]) -> None:
    """Add an indexed constraint, less the rows that hold no variable and are true."""
    rows = {key: row for key, row in rows.items() if row is not True}
    model.add_component(name, pyo.Constraint(list(rows), rule=rows))
