"""The rolling two-stage stochastic MILP of Yao et al. (Algorithm 1)."""

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mess_agents.agent import Agent
from mess_agents.milp.bounds.certify import certify
from mess_agents.milp.model.arcs import ANYWHERE
from mess_agents.milp.model.window import Certified, Plan, PlanningWindow, build_window, for_environment
from mess_agents.milp.scenarios.hedging import draw_hedged
from mess_agents.milp.scenarios.sampling import draw_scenarios
from mess_agents.milp.search.decomposed import Search
from mess_agents.milp.search.projection import Topologies
from mess_agents.milp.settings import Settings
from mess_agents.milp.solvers import SolveError
from mess_env.case import Case
from mess_env.jit import FloatArray, IntArray
from mess_env.planning import Outlook, SystemModel
from mess_env.planning.futures import is_grid_back

_REVISION_EFFORT = 0.25  # of the search that follows the realised loads; it starts from a good plan
_Solver = Callable[[PlanningWindow, Plan, Settings], Certified]


class _Decision(NamedTuple):
    """What `act` leaves for `revise`."""

    observation: dict[str, Any]
    window: PlanningWindow
    search: Search | None  # unless a solver found another plan


class MILPAgent(Agent):
    """Plans a window ahead over reduced scenarios, and commits to the first interval's routes and switches.

    Once the loads are realised, it re-optimises the window with the forecast as its one scenario, and takes
    the first interval's powers from that. With `hedge`, it keeps all the scenarios for that too.

    The keyword arguments are the fields of `Settings`.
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
        self._past: list[dict[str, Any]] = []  # for a disaster model; later ones replace earlier ones
        depots = self._model.trucks["depot"]
        self._bound_for = np.where(self.settings.mobility == "none", depots, ANYWHERE).astype(np.int64)
        self._routes: list[tuple[IntArray, IntArray]] = []  # of recent plans, after their blocks' starts
        self._topologies: Topologies = {}  # of the last plan
        self._decision: _Decision | None = None
        self._certificates: list[dict[str, float]] = []
        self._time_limits = 0

    def act(
        self, observation: dict[str, Any], action_mask: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """The routes and switches to commit to, with set-points for the forecast loads."""
        self._decision, settings = None, self.settings
        self._past.append(observation)
        try:
            window = self.window(observation)
            search = Search(window, settings.effort, settings.seed, self._topologies)
            plan = self._apply_solvers(window, found := search.solve(*self._starts(window)))
        except (SolveError, ArithmeticError) as error:
            self._note_failure(observation["interval"], error, "taking a safe action")
            return self._safe_action(observation)
        self._decision, self._routes = _Decision(observation, window, search if plan is found else None), []
        self._topologies = search.topologies()
        return self._follow(window, plan)

    def revise(self, observation: dict[str, Any], action: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Set-points for the realised loads."""
        self._past.append(observation)
        if self._decision is None:
            return action
        (before, window, search), settings = self._decision, self.settings
        realised = self._best_guess(observation)
        window = (window if settings.hedge else self._window(before, realised)).committed(action, realised)
        try:
            if settings.hedge and search is not None:
                plan = search.revise(window)
            else:
                search = Search(window, _REVISION_EFFORT * settings.effort, settings.seed, self._topologies)
                plan = search.solve(*self._starts(window))
        except ArithmeticError as error:
            self._note_failure(window.start, error, "keeping the first set-points")
            return action
        if settings.method == "extensive":
            plan = self._try_solver(_solve_extensive, window, plan).plan
        return self._follow(window, plan)

    def window(self, observation: dict[str, Any]) -> PlanningWindow:
        """The problem that the agent solves at this observation."""
        settings, seen = self.settings, (self._model, observation, self._past, self._intervals)
        if settings.mobility == "once":  # a truck that has set out for a source is allocated to it
            heading, road_map = observation["truck_destination"], self._model.system.map
            allocated = (self._bound_for == ANYWHERE) & ~np.isin(
                heading, range(road_map.first_depot, road_map.end_depot)
            )
            self._bound_for = np.where(allocated, heading, self._bound_for)
        if settings.scenarios == 0:
            return self._window(observation, self._best_guess(observation))
        if settings.hedge:
            return self._window(observation, *draw_hedged(*seen, settings.scenarios, settings.seed))
        probability, timelines = draw_scenarios(*seen, settings.samples, settings.scenarios, settings.seed)
        outlook = self._model.outlook(timelines, observation["interval"], grid_back=is_grid_back(observation))
        return self._window(observation, outlook, probability)

    def diagnostics(self) -> dict[str, Any]:
        found = {"certificates": self._certificates, "time_limit_hits": self._time_limits}
        return {key: value for key, value in found.items() if value}

    def _apply_solvers(self, window: PlanningWindow, plan: Plan) -> Plan:
        """Let the solvers that the settings ask for export, certify and improve the search's plan."""
        settings, bound = self.settings, 0.0
        if settings.export_mps is not None:
            from mess_agents.milp.model.extensive.solving import export_mps

            export_mps(window, Path(settings.export_mps, f"decision-{window.start:03d}.mps"))
        if settings.certify:
            plan, bound, _ = self._try_solver(certify, window, plan)
        if settings.method == "extensive":
            plan, proven, _ = self._try_solver(_solve_extensive, window, plan)
            bound = max(bound, proven)
        if settings.certify:
            gap = (plan.cost - bound) / plan.cost if plan.cost > 0.0 else 0.0
            self._certificates.append(
                {"interval": window.start, "cost": plan.cost, "bound": bound, "gap": gap}
            )
        return plan

    def _try_solver(self, solver: _Solver, window: PlanningWindow, plan: Plan) -> Certified:
        """The plan stands if the solver fails."""
        try:
            answer = solver(window, plan, self.settings)
        except (SolveError, ArithmeticError) as error:
            self._note_failure(window.start, error, "keeping the search's plan")
            return Certified(plan, 0.0, False)
        self._time_limits += answer.timed_out
        return answer

    def _safe_action(self, observation: dict[str, Any]) -> dict[str, np.ndarray]:
        """Trucks keep their course and their charge, and microgrids supply as much as their critical load."""
        is_free = self._bound_for == ANYWHERE
        closed = self._model.topology(observation["branch_down"], grid_back=is_grid_back(observation))
        action = {
            "destination": np.where(is_free, observation["truck_destination"], self._bound_for),
            "power_mw": np.zeros(len(self.case.trucks)),
            "supply_mw": observation["critical_demand_mw"].copy(),
            "closed": closed.astype(np.int8),
        }
        return for_environment(action, self._model.system)

    def _best_guess(self, observation: dict[str, Any]) -> Outlook:
        survival = observation.get("outage_survival") if self.settings.hedge else None
        timeline, now = self._model.forecast(observation, self._intervals), observation["interval"]
        return self._model.outlook(timeline, now, survival, grid_back=is_grid_back(observation))

    def _follow(self, window: PlanningWindow, plan: Plan) -> dict[str, np.ndarray]:
        """The plan's first action. The rest of it is kept, for the next search to start from."""
        self._routes.append((window.start + window.edges[:-1], plan.destination))
        return for_environment(plan.action(), window.system)

    @property
    def _intervals(self) -> int:
        """The most that a window covers."""
        window_h = self.settings.window_h or math.inf
        return math.ceil(min(self.case.intervals, window_h / self.case.interval_h - 1e-9))

    def _window(
        self, observation: dict[str, Any], scenarios: Outlook, probability: FloatArray | None = None
    ) -> PlanningWindow:
        settings = self.settings
        return build_window(
            self._model,
            observation,
            scenarios,
            probability,
            most_blocks=settings.blocks,
            hedged=settings.hedge,
            bound_for=self._bound_for,
            settle=settings.mobility == "once",
        )

    def _starts(self, window: PlanningWindow) -> tuple[list[IntArray], IntArray | None]:
        """The last plans' routes, shifted to this window. Hedging keeps the scenarios, and their routes."""
        intervals = window.start + window.edges[:-1]
        shifted = [
            routes[..., np.searchsorted(firsts, intervals, "right") - 1] for firsts, routes in self._routes
        ]
        if self.settings.hedge and shifted:
            return [], shifted[-1][np.arange(len(window.probability)) % len(shifted[-1])]
        return [routes[0] for routes in shifted], None

    def _note_failure(self, interval: int, error: Exception, remedy: str) -> None:
        self.fallbacks += 1
        warnings.warn(
            f"interval {interval}: the solve failed ({error}); {remedy}", RuntimeWarning, stacklevel=3
        )


def _solve_extensive(window: PlanningWindow, plan: Plan, settings: Settings) -> Certified:
    from mess_agents.milp.model.extensive.solving import solve_extensive  # late: Pyomo is slow to import

    return solve_extensive(window, plan, settings)
