"""Handing the Pyomo model to a solver, or to a file."""

import logging
import math
import subprocess
import tempfile
import threading
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from mess_agents.milp.model.extensive.model import build_model
from mess_agents.milp.model.extensive.plans import load_plan, read_plan
from mess_agents.milp.model.window import Certified, Plan, PlanningWindow
from mess_agents.milp.settings import Settings
from mess_agents.milp.solvers import SolveError, in_own_thread
from mess_env.files import write_atomically

_RELATIVE_GAP = 1e-5
_FEASIBILITY = 1e-4  # solvers write their answers to files with few digits
# How the older interface reports a run that was stopped: CPLEX and CBC, CBC with no incumbent, and GLPK.
_LEGACY_LIMITS = (
    pyo.TerminationCondition.maxTimeLimit,
    pyo.TerminationCondition.intermediateNonInteger,
    pyo.TerminationCondition.feasible,
)
_PYOMO = threading.Lock()  # it redirects the whole process's output and logging, and shares temporary files


def require_solver(name: str) -> None:
    """Raises `ValueError` if Pyomo cannot run this solver here."""
    with _PYOMO, LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        solver = SolverFactory(name) if name in SolverFactory else pyo.SolverFactory(name)
        available = solver.available() if name in SolverFactory else solver.available(exception_flag=False)
    if not available:
        raise ValueError(f"Pyomo finds no solver named {name!r} on this machine; 'highs' is always installed")


@in_own_thread
def solve_extensive(window: PlanningWindow, start: Plan | None, settings: Settings) -> Certified:
    """Solve the model from `start`. The answer is never worse than that."""
    model = build_model(window)
    if start is not None:
        load_plan(model, start)
    found, bound, timed_out = run_solver(model, settings, start is not None)
    plans = ([read_plan(model)] if found else []) + ([start] if start else [])
    if not plans:
        raise SolveError(f"{settings.solver} found no solution within its limits")
    return Certified(min(plans, key=lambda plan: plan.cost), bound, timed_out)


def run_solver(model: pyo.ConcreteModel, settings: Settings, warm: bool) -> tuple[bool, float, bool]:
    """Returns whether the model now holds a solution, the proven bound, and whether time ran out."""
    solve = _solve_current if settings.solver in SolverFactory else _solve_legacy
    try:
        with _PYOMO:
            found, bound, timed_out = solve(model, settings, warm)
    except (PyomoException, ApplicationError, RuntimeError, OSError, ValueError) as error:
        raise SolveError(f"{settings.solver}: {error}") from error
    return found, -math.inf if bound is None else bound, timed_out


def _solve_current(
    model: pyo.ConcreteModel, settings: Settings, warm: bool
) -> tuple[bool, float | None, bool]:
    """Through `pyomo.contrib.solver`."""
    solver = SolverFactory(settings.solver)
    optional = {"rel_gap": _RELATIVE_GAP, "warmstart_discrete_vars": warm}
    options: dict[str, Any] = {name: value for name, value in optional.items() if name in solver.config}
    if settings.solver == "highs":
        options["threads"] = 1  # see `in_own_thread`
        options["solver_options"] = {"mip_max_nodes": settings.nodes} if settings.nodes else {}
    results = solver.solve(
        model,
        time_limit=settings.time_limit_s,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        **options,
    )
    timed_out = results.termination_condition == TerminationCondition.maxTimeLimit
    found = results.solution_status in (SolutionStatus.feasible, SolutionStatus.optimal)
    if found:
        results.solution_loader.load_vars()
    elif not (timed_out or results.termination_condition == TerminationCondition.iterationLimit):
        raise RuntimeError(f"it ended with {results.termination_condition.name}")
    return found, results.objective_bound, timed_out


def _solve_legacy(
    model: pyo.ConcreteModel, settings: Settings, warm: bool
) -> tuple[bool, float | None, bool]:
    """Through the older interface, which is the only one for CPLEX, CBC and GLPK."""
    solver = pyo.SolverFactory(settings.solver)
    options = {"warmstart": True} if warm and getattr(solver, "warm_start_capable", bool)() else {}
    seconds = math.ceil(settings.time_limit_s)
    try:
        results = solver.solve(model, load_solutions=False, timelimit=seconds, **options)
    except subprocess.TimeoutExpired:  # Pyomo kills a solver that overruns its limit by a second
        return False, None, True
    ending = results.solver.termination_condition
    timed_out = ending in _LEGACY_LIMITS
    if not (timed_out or pyo.check_optimal_termination(results)):
        raise RuntimeError(f"it ended with {ending}")
    found = len(results.solution) > 0
    if found:
        results.solver.status = pyo.SolverStatus.ok  # or Pyomo warns about every incumbent
        model.solutions.load_from(results)
    return found and worst_violation(model) < _FEASIBILITY, results.problem.lower_bound, timed_out


def worst_violation(model: pyo.ConcreteModel) -> float:
    """How far the model's values are from a solution. At a limit, a solver may hand back a relaxation's."""
    worst = 0.0
    for variable in model.component_data_objects(pyo.Var):
        lower, upper = variable.bounds
        # A variable that no constraint uses gets no value from the solver.
        value = variable.value if variable.value is not None else (lower or 0.0)
        variable.set_value(value, skip_validation=True)
        worst = max(worst, abs(value - round(value)) if variable.is_integer() else 0.0)
        worst = max(worst, 0.0 if lower is None else lower - value, 0.0 if upper is None else value - upper)
    for row in model.component_data_objects(pyo.Constraint):
        worst = max(worst, -row.lslack(), -row.uslack())
    return worst


def export_mps(window: PlanningWindow, path: Path) -> None:
    """Write a decision's model, with the names that it has in `model.py`."""
    write_mps(build_model(window), path)


def write_mps(model: pyo.ConcreteModel, path: Path) -> None:
    """Write any model to a new file."""
    with _PYOMO, tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "model.mps")
        model.write(str(draft), io_options={"symbolic_solver_labels": True})
        write_atomically(path, draft.read_bytes())
