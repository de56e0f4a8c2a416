"""The joint model: crews, trucks, switches and fuel in one MILP, for one future. See docs/joint-model.md."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from mess_agents.milp.model.arcs import ANYWHERE, Arc, build_arcs, list_arcs
from mess_agents.milp.model.extensive.crews import add_crews, read_requests
from mess_agents.milp.model.extensive.model import add_window
from mess_agents.milp.model.extensive.plans import read_plan
from mess_agents.milp.model.extensive.sets import Key, Repairing, add_constraints, build_sets
from mess_agents.milp.model.extensive.solving import run_solver, write_mps
from mess_agents.milp.model.faults import outlook_without_faults
from mess_agents.milp.model.window import Plan, PlanningWindow, build_window
from mess_agents.milp.settings import Settings
from mess_agents.milp.solvers import SolveError, in_own_thread
from mess_env.jit import IntArray
from mess_env.planning import SystemModel
from mess_env.planning.repairs import Futures


class JointSolution(NamedTuple):
    window: PlanningWindow  # that these repairs leave: a block for each interval, until the episode ends
    plan: Plan
    requests: IntArray  # (intervals, crews) the action `repair`
    bound: float  # no solution of the joint model costs less
    timed_out: bool


@in_own_thread
def solve_joint(
    model: SystemModel,
    observation: dict[str, Any],
    futures: Futures,
    settings: Settings,
    *,
    bound_for: IntArray | int = ANYWHERE,
    settle: bool = False,
) -> JointSolution:
    """The best plan from a `dict` observation on, if the one future in `futures` comes true.

    `bound_for` and `settle` restrict the trucks. Raises `SolveError` if the solver finds no solution.
    """
    joint = build_joint(model, observation, futures, bound_for=bound_for, settle=settle)
    found, bound, timed_out = run_solver(joint, settings, False)
    if not found:
        raise SolveError(f"{settings.solver} found no solution within its limits")
    unrepaired = np.zeros((joint.sets.window.blocks + 1, len(model.branches)), bool)
    for (t, b), repaired in joint.sets.repairing.repaired.items():
        unrepaired[t, b] = pyo.value(repaired) < 0.5
    outlook = outlook_without_faults(model, futures, observation["interval"], unrepaired)
    outlook.branch_down[: len(unrepaired) - 1] |= unrepaired[:-1]
    window = build_window(model, observation, outlook, bound_for=bound_for, settle=settle, switch_freely=True)
    whole, span = read_plan(joint), slice(window.blocks)
    closed = whole.closed[:, span] & ~window.scenarios.branch_down
    plan = Plan(
        whole.destination[..., span], whole.power_mw[..., span], whole.supply_mw[:, span], closed, whole.cost
    )
    return JointSolution(window, plan, read_requests(joint, joint.sets.window)[span], bound, timed_out)


def export_joint(
    model: SystemModel,
    observation: dict[str, Any],
    futures: Futures,
    path: Path,
    *,
    bound_for: IntArray | int = ANYWHERE,
    settle: bool = False,
) -> None:
    """Write the model of `solve_joint` to a new MPS file."""
    write_mps(build_joint(model, observation, futures, bound_for=bound_for, settle=settle), path)


def build_joint(
    model: SystemModel,
    observation: dict[str, Any],
    futures: Futures,
    *,
    bound_for: IntArray | int = ANYWHERE,
    settle: bool = False,
) -> pyo.ConcreteModel:
    """The model of `solve_joint`. Its window lasts as long as the episode can, and leaves the faults out."""
    if len(futures.work_h) != 1:
        raise ValueError(f"the joint model plans for one future, but was given {len(futures.work_h)}")
    outlook = outlook_without_faults(model, futures, observation["interval"])
    window = build_window(model, observation, outlook, bound_for=bound_for, settle=settle, switch_freely=True)
    joint = pyo.ConcreteModel("mess_restore_joint")
    repaired = add_crews(joint, window, futures)
    running = _add_running(joint, window, futures, repaired)
    last_arcs = {key: arc for t in running for key, arc in _last_arcs(window, t - 1, settle).items()}
    add_window(joint, build_sets(window, Repairing(repaired, running, last_arcs)))
    ending: dict[Key, Any] = {(k, t): 0 for k in range(len(window.fleet)) for t in running}
    for key, arc in last_arcs.items():
        ending[arc.truck, arc.end_block] += joint.on_arc[key]
    rows = {(k, t): flow == running.get(t - 1, 1) - running[t] for (k, t), flow in ending.items()}
    add_constraints(joint, "trucks_stop", rows)
    return joint


def _add_running(
    joint: pyo.ConcreteModel, window: PlanningWindow, futures: Futures, repaired: dict[Key, Any]
) -> dict[int, Any]:
    """With substations, the episode runs on after the grid's return for as long as any fault is open."""
    faults, is_back = np.flatnonzero(futures.repairs.unrepaired).tolist(), futures.events.grid_back[0]
    may_end = [
        t + 1
        for t in range(window.blocks)
        if is_back[t] and not window.scenarios.end_weight[0, t] and len(window.system.crews)
    ]
    joint.running = pyo.Var(may_end, domain=pyo.Binary)
    any_open = {(t, b): joint.running[t] >= 1 - repaired[t, b] for t in may_end for b in faults}
    none_open = {t: joint.running[t] <= sum(1 - repaired[t, b] for b in faults) for t in may_end}
    add_constraints(joint, "runs_while_open", any_open)
    add_constraints(joint, "ends_once_repaired", none_open)
    return dict(joint.running.items())


def _last_arcs(window: PlanningWindow, last: int, settle: bool) -> dict[Key, Arc]:
    """The trucks' arcs that cross block `last`, cut short there, and with the way home in their cost."""
    blocks = np.arange(window.blocks)[None]
    weight, end_weight = (blocks <= last).astype(float), (blocks == last).astype(float)
    ended = window.scenarios._replace(weight=weight, end_weight=end_weight)
    layers = build_arcs(window.system, window.start + window.edges, window.fleet, ended, settle)[0]
    return {
        (0, *arc[:3], f"{arc.request}_until_{last}"): arc._replace(end_block=last + 1)
        for arc in list_arcs(layers)
        if arc.block <= last < arc.end_block
    }
