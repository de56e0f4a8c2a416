"""The rolling two-stage stochastic MILP of Yao et al. (Algorithm 1)."""

import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mess_agents.agent import Agent
from mess_agents.milp.bounds.certify import certify
from mess_agents.milp.fallback import safe_action
from mess_agents.milp.model.arcs import ANYWHERE
from mess_agents.milp.model.window import Certified, Plan, Window, build_window
from mess_agents.milp.scenarios.sampling import draw_scenarios
from mess_agents.milp.search.decomposed import solve_decomposed
from mess_agents.milp.settings import Settings
from mess_agents.milp.solvers import SolveError
from mess_env.case import Case
from mess_env.jit import FloatArray, IntArray
from mess_env.planning import SystemModel, Timeline

_REVISION_EFFORT = 0.25  # of the search that follows the realised loads; it starts from a good plan


class MILPAgent(Agent):
    """Plans a window ahead over reduced scenarios, and commits to the first interval's routes and switches.

    Once the loads are realised, it re-optimises the window with the forecast as its one scenario, and takes
    the first interval's powers from that. The keyword arguments are the fields of `Settings`.
    """

    action_mode = "full"
    obs_mode = "dict"
    revises = True

    def __init__(self, case: Case, **settings: Any) -> None:
        super().__init__(case)
        self.settings = Settings(**settings)
        self._model = SystemModel(case)
        if self.settings.method == "extensive":
            from mess_agents.milp.model.extensive.solving import require_solver

            require_solver(self.settings.solver)
        self.reset()

    def reset(self) -> None:
        super().reset()
        if self._model.disaster_model is not self.disaster_model:
            self._model = SystemModel(self.case, self.disaster_model)
        self._past: list[dict[str, Any]] = []  # the last observation of each interval
        depots = self._model.trucks["depot"]
        self._bound_for = (
            depots.copy() if self.settings.mobility == "none" else np.full(len(depots), ANYWHERE)
        )
        self._routes: list[tuple[int, IntArray]] = []  # of recent plans, with their first intervals
        self._before: dict[str, Any] | None = None
        self._certificates: list[dict[str, float]] = []
        self._time_limits = 0

    def act(
        self, observation: dict[str, Any], action_mask: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        self._before = None
        try:
            window = self.window(observation)
            plan = self._solve(window)
        except (SolveError, ArithmeticError) as error:
            self._note_failure(observation["interval"], error, "taking a safe action")
            return safe_action(self._model, observation, self._bound_for)
        self._before, self._routes = observation, [(window.start, plan.destination[0])]
        return plan.action()

    def revise(self, observation: dict[str, Any], action: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        self._past.append(observation)
        if self._before is None:
            return action
        window = self._window(self._before, self._model.forecast(observation, self._intervals))
        try:
            plan = solve_decomposed(
                window,
                starts=self._starts(window),
                effort=_REVISION_EFFORT * self.settings.effort,
                seed=self.settings.seed,
                locked=(action["destination"], action["closed"].astype(bool)),
            )
        except ArithmeticError as error:
            self._note_failure(window.start, error, "keeping the first set-points")
            return action
        self._routes.append((window.start, plan.destination[0]))
        return plan.action()

    def window(self, observation: dict[str, Any]) -> Window:
        """The problem that the agent solves at this observation."""
        settings = self.settings
        if settings.mobility == "once":  # a truck that has set out for a microgrid is allocated to it
            heading = observation["truck_destination"]
            allocated = (self._bound_for == ANYWHERE) & (heading < len(self.case.microgrids))
            self._bound_for = np.where(allocated, heading, self._bound_for)
        if settings.scenarios == 0:
            return self._window(observation, self._model.forecast(observation, self._intervals))
        probability, timelines = draw_scenarios(
            self._model,
            observation,
            self._past,
            self._intervals,
            settings.samples,
            settings.scenarios,
            settings.seed,
        )
        return self._window(observation, timelines, probability)

    def diagnostics(self) -> dict[str, Any]:
        found = {"certificates": self._certificates, "time_limit_hits": self._time_limits}
        return {key: value for key, value in found.items() if value}

    def _solve(self, window: Window) -> Plan:
        """The search's plan, which stands if a solver then fails to improve or to certify it."""
        settings = self.settings
        plan = solve_decomposed(
            window, starts=self._starts(window), effort=settings.effort, seed=settings.seed
        )
        bound = 0.0
        if settings.export_mps is not None:
            from mess_agents.milp.model.extensive.solving import export_mps

            export_mps(window, Path(settings.export_mps, f"decision-{window.start:03d}.mps"))
        for solver in self._solvers():
            try:
                plan, proven, timed_out = solver(window, plan, settings)
                bound, self._time_limits = max(bound, proven), self._time_limits + timed_out
            except (SolveError, ArithmeticError) as error:
                self._note_failure(window.start, error, "keeping the search's plan")
        if settings.certify:
            gap = (plan.cost - bound) / plan.cost if plan.cost > 0.0 else 0.0
            self._certificates.append(
                {"interval": window.start, "cost": plan.cost, "bound": bound, "gap": gap}
            )
        return plan

    def _solvers(self) -> Iterator[Callable[[Window, Plan, Settings], Certified]]:
        if self.settings.certify:
            yield certify
        if self.settings.method == "extensive":
            from mess_agents.milp.model.extensive.solving import (
                solve_extensive,  # late: Pyomo is slow to import
            )

            yield solve_extensive

    @property
    def _intervals(self) -> int:
        """The most that a window covers."""
        return math.ceil(
            min(self.case.intervals, (self.settings.window_h or math.inf) / self.case.interval_h - 1e-9)
        )

    def _window(
        self, observation: dict[str, Any], timelines: Timeline, probability: FloatArray | None = None
    ) -> Window:
        settle = self.settings.mobility == "once"
        return build_window(
            self._model, observation, timelines, probability, bound_for=self._bound_for, settle=settle
        )

    def _starts(self, window: Window) -> list[IntArray]:
        """The last plans' routes, shifted to this window."""
        intervals = window.start + np.arange(window.intervals)
        return [routes.take(intervals - start, axis=1, mode="clip") for start, routes in self._routes]

    def _note_failure(self, interval: int, error: Exception, remedy: str) -> None:
        self.fallbacks += 1
        warnings.warn(
            f"interval {interval}: the solve failed ({error}); {remedy}", RuntimeWarning, stacklevel=3
        )
