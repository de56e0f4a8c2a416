"""What the settings ask of a solver once the search has a plan: to export, to certify and to improve it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mess_agents.milp.bounds.certify import certify
from mess_agents.milp.crews.planning import Solution
from mess_agents.milp.model.window import Certified, Plan, PlanningWindow
from mess_agents.milp.settings import Settings
from mess_agents.milp.solvers import SolveError
from mess_env.planning import SystemModel
from mess_env.planning.repairs import Futures


class SolverCalls:
    """Those of one episode. If a solver fails, the plan stands and `on_failure` is told when and why.

    Pyomo is slow to import, so it is imported only once it is needed.
    """

    def __init__(
        self, model: SystemModel, settings: Settings, on_failure: Callable[[int, Exception], None]
    ) -> None:
        self._model, self._settings, self._on_failure = model, settings, on_failure
        self._certificates: list[dict[str, float]] = []
        self._time_limits = 0

    def diagnostics(self) -> dict[str, Any]:
        found = {"certificates": self._certificates, "time_limit_hits": self._time_limits}
        return {key: value for key, value in found.items() if value}

    def apply(self, observation: dict[str, Any], futures: Futures, found: Solution) -> Solution:
        """The joint model serves where the crews are planned for one future. Elsewhere the repairs stand."""
        settings, window, plan, bound = self._settings, found.window, found.plan, 0.0
        is_joint = (
            settings.crews == "planned" and len(self._model.system.crews) > 0 and _is_one_future(window)
        )
        first = futures.first()
        trucks = {"bound_for": window.fleet["bound_for"], "settle": settings.mobility == "once"}
        if settings.export_mps is not None:
            from mess_agents.milp.model.extensive.joint import export_joint
            from mess_agents.milp.model.extensive.solving import export_mps

            path = Path(settings.export_mps, f"decision-{window.start:03d}.mps")
            if is_joint:
                export_joint(self._model, observation, first, path, **trucks)
            else:
                export_mps(window, path)
        if settings.method == "extensive" and is_joint:
            found, bound = self._solve_joint(observation, first, found, trucks)
        else:
            if settings.certify:
                plan, bound, _ = self._try(certify, window, plan)
            plan, proven, _ = self.improve(window, plan)
            found = found if plan is found.plan else found._replace(plan=plan, search=None)
            bound = max(bound, proven)
        if settings.certify:
            cost = found.plan.cost
            gap = (cost - bound) / cost if cost > 0.0 else 0.0
            self._certificates.append({"interval": window.start, "cost": cost, "bound": bound, "gap": gap})
        return found

    def improve(self, window: PlanningWindow, plan: Plan) -> Certified:
        """Solve the window's extensive form, if that is the method."""
        if self._settings.method != "extensive":
            return Certified(plan, 0.0, False)
        from mess_agents.milp.model.extensive.solving import solve_extensive

        return self._try(solve_extensive, window, plan)

    def _solve_joint(
        self, observation: dict[str, Any], futures: Futures, found: Solution, trucks: dict[str, Any]
    ) -> tuple[Solution, float]:
        from mess_agents.milp.model.extensive.joint import solve_joint

        try:
            window, plan, requests, bound, timed_out = solve_joint(
                self._model, observation, futures, self._settings, **trucks
            )
        except (SolveError, ArithmeticError) as error:
            self._on_failure(found.window.start, error)
            return found, 0.0
        self._time_limits += timed_out
        return Solution(window, None, plan, requests) if plan.cost < found.plan.cost * (
            1.0 - 1e-6
        ) else found, bound

    def _try(
        self,
        solver: Callable[[PlanningWindow, Plan, Settings], Certified],
        window: PlanningWindow,
        plan: Plan,
    ) -> Certified:
        try:
            answer = solver(window, plan, self._settings)
        except (SolveError, ArithmeticError) as error:
            self._on_failure(window.start, error)
            return Certified(plan, 0.0, False)
        self._time_limits += answer.timed_out
        return answer


def _is_one_future(window: PlanningWindow) -> bool:
    """With a block for each interval, and with no weights for an unknown end."""
    is_weighted = window.bus_weight is not None and (window.bus_weight % 1.0).any()
    return (
        len(window.probability) == 1
        and window.edges[-1] == window.blocks
        and not (is_weighted or np.any(window.scenarios.weight % 1.0))
    )
