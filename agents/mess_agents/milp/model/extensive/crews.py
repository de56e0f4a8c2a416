"""The crews: their routes on a time-space network, and the work that they do on each fault.

A node is a crew's position at the start of an interval. An arc is what the simulator does with the crew's
request: an interval of work, a whole trip to a fault, or an interval without a fault. A trip is cut short
where no open road leads on.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from mess_agents.milp.model.extensive.sets import Key, add_constraints
from mess_agents.milp.model.faults import work_intervals
from mess_agents.milp.model.window import PlanningWindow
from mess_env.jit import IntArray
from mess_env.planning.kernels import RULE, Position, drive, road_state_with
from mess_env.planning.repairs import Futures


class CrewArc(NamedTuple):
    crew: int
    block: int
    origin: Position
    fault: int  # its branch, or RULE for an interval without one
    end_block: int
    end: Position
    works: bool


def add_crews(model: pyo.ConcreteModel, window: PlanningWindow, futures: Futures) -> dict[Key, Any]:
    """Returns by (t, b) whether a fault is repaired before block t, which may be the one after the last."""
    needs, blocks = work_intervals(futures, window.system.interval_h), range(window.blocks)
    arcs = model.crew_arcs = list(_list_arcs(window, futures, list(needs)))
    model.on_crew_arc = pyo.Var(range(len(arcs)), domain=pyo.Binary)
    leaving, entering, has, works = (defaultdict[Key, Any](int) for _ in range(4))
    for arc, flow in zip(arcs, model.on_crew_arc.values(), strict=True):
        leaving[arc.crew, arc.block, arc.origin] += flow
        entering[arc.crew, arc.end_block, arc.end] += flow
        for t in range(arc.block, arc.end_block):
            has[arc.crew, t, arc.fault] += flow
        if arc.works:
            works[arc.block, arc.fault] += flow
    routes = [flow == (entering[node] if node[1] else 1) for node, flow in leaving.items()]
    add_constraints(model, "crew_conservation", dict(enumerate(routes)))

    repaired, crews = _add_work(model, needs, works, window.blocks), range(len(window.system.crews))
    taken = {(t, b): sum(has[c, t, b] for c in crews) for t in blocks for b in needs}
    add_constraints(model, "one_crew", {key: taken[key] + repaired[key] <= 1 for key in taken})

    # The repair rule gives an idle crew the fault that it had, or else any that waits, if it can reach that.
    idle_at = {arc[:3]: model.on_crew_arc[a] for a, arc in enumerate(arcs) if arc.fault == RULE}
    idle: dict[Key, Any] = defaultdict(int)  # by (c, t, b): at a place from which b can be reached
    for arc in arcs:
        if arc.fault != RULE:
            idle[arc.crew, arc.block, arc.fault] += idle_at[arc[:3]]
    has |= {(c, -1, b): 1 for c, b in enumerate(futures.repairs.crews["fault"].tolist())}
    add_constraints(
        model, "none_waits", {key: idle[key] <= taken[key[1:]] + repaired[key[1:]] for key in idle}
    )
    kept = {(c, t, b): idle[c, t, b] + has[c, t - 1, b] <= 1 + repaired[t, b] for c, t, b in idle}
    add_constraints(model, "fault_kept", kept)
    return repaired


def read_requests(model: pyo.ConcreteModel, window: PlanningWindow) -> IntArray:
    """The action `repair` in a solved model, (intervals, crews)."""
    requests = np.full((window.blocks, len(window.system.crews)), RULE)
    for arc, flow in zip(model.crew_arcs, model.on_crew_arc.values(), strict=True):
        if flow.value > 0.5:
            requests[arc.block : arc.end_block, arc.crew] = arc.fault
    return requests


def _add_work(
    model: pyo.ConcreteModel, needs: dict[int, int], works: dict[Key, Any], blocks: int
) -> dict[Key, Any]:
    """`done[t, b, j]` is 1 if at least j intervals of work on a fault come before block t."""
    steps = [(t, b, j) for t in range(1, blocks + 1) for b in needs for j in range(1, min(needs[b], t) + 1)]
    model.done = pyo.Var(steps, domain=lambda _, t, b, j: pyo.Binary if j == needs[b] else pyo.UnitInterval)

    def done(t: int, b: int, j: int) -> Any:
        return model.done[t, b, j] if (t, b, j) in model.done else int(j == 0)

    progress: dict[Key, Any] = defaultdict(int)
    for t, b, j in steps:
        progress[t - 1, b] += done(t, b, j) - done(t - 1, b, j)
    add_constraints(model, "work_counts", {key: gain == works[key] for key, gain in progress.items()})
    add_constraints(
        model, "work_is_kept", {(t, b, j): done(t, b, j) >= done(t - 1, b, j) for t, b, j in steps}
    )
    in_turn = {(t, b, j): done(t, b, j) <= done(t - 1, b, j - 1) for t, b, j in steps}
    add_constraints(model, "work_in_turn", in_turn)
    return {(t, b): done(t, b, needs[b]) for t in range(blocks + 1) for b in needs}


def _list_arcs(window: PlanningWindow, futures: Futures, faults: list[int]) -> Iterator[CrewArc]:
    """From every node that a crew can reach."""
    system, junctions = window.system, window.system.grid.branches["junction"][faults].astype(np.int64)
    to_faults = system.map._replace(sites=junctions)
    roads = [road_state_with(to_faults, down) for down in window.scenarios.road_down[0]]

    def follow(c: int, first: int, origin: Position, n: int) -> CrewArc:
        at, reach_km, t = origin, system.crews["reach_km"][c], first
        while t < window.blocks:
            made = drive(system.map, roads[t], at, n, int(junctions[n]), reach_km)
            if not (made.drove or made.arrived):
                break
            at, t = Position(*made.position), t + 1
            if made.arrived:
                return CrewArc(c, first, origin, faults[n], t, at, not made.drove)
        return CrewArc(c, first, origin, faults[n], t, at, False)

    for c, start in enumerate(futures.repairs.crews[["junction", "road", "km"]].tolist()):
        reached: dict[int, set[Position]] = defaultdict(set, {0: {Position(*start)}})
        for t in range(window.blocks):
            for at in sorted(reached[t]):
                arcs = [follow(c, t, at, n) for n in range(len(faults))]
                for arc in (*arcs, CrewArc(c, t, at, RULE, t + 1, at, False)):
                    if arc.end_block > t:
                        reached[arc.end_block].add(arc.end)
                        yield arc
