"""The rolling two-stage stochastic MILP of Yao et al. (Algorithm 1)."""

import functools
import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from mess_agents.agent import Agent
from mess_agents.milp.crews.planning import CrewPlanner, Solution
from mess_agents.milp.model.arcs import ANYWHERE
from mess_agents.milp.model.window import Plan, PlanningWindow, build_window, for_environment
from mess_agents.milp.proofs import SolverCalls
from mess_agents.milp.scenarios.hedging import choose_keys, draw_hedged, hedge_return
from mess_agents.milp.scenarios.sampling import draw_scenarios
from mess_agents.milp.scenarios.scenarios import Scenarios
from mess_agents.milp.search.decomposed import Search
from mess_agents.milp.search.islanding import Islanding
from mess_agents.milp.search.projection import Topologies
from mess_agents.milp.settings import Settings
from mess_agents.milp.solvers import SolveError
from mess_env.case import Case
from mess_env.case.timeline import take
from mess_env.jit import FloatArray, IntArray
from mess_env.planning import Outlook, SystemModel
from mess_env.planning.futures import is_grid_back
from mess_env.planning.kernels import RULE
from mess_env.planning.repairs import Outcomes, play_repairs

_REVISION_EFFORT = 0.25  # of the search that follows the realised loads; it starts from a good plan


class _Decision(NamedTuple):
    """What `act` leaves for `revise`."""

    observation: dict[str, Any]
    solution: Solution
    keeps_window: bool  # or else a new one is built on the forecast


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
        self._islanding = Islanding(self._model.system)
        self._crews = CrewPlanner(self._model.system, self.settings)
        self._keys: np.ndarray | None = None  # of the futures that it hedges against
        self._decision: _Decision | None = None
        failed = functools.partial(self._note_failure, remedy="keeping the search's plan")
        self._solvers = SolverCalls(self._model, self.settings, failed)

    def act(
        self, observation: dict[str, Any], action_mask: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """The routes and switches to commit to, with set-points for the forecast loads."""
        self._decision = None
        self._past.append(observation)
        try:
            scenarios = self._scenarios(observation)
            solve = functools.partial(self._solve, observation, scenarios)
            found = self._crews.plan(scenarios, solve)
            chosen = self._solvers.apply(observation, scenarios.futures, found)
        except (SolveError, ArithmeticError) as error:
            self._note_failure(observation["interval"], error, "taking a safe action")
            return self._safe_action(observation)
        # Only its own window knows when the joint model has the faults repaired.
        self._decision = _Decision(
            observation, chosen, self.settings.hedge or chosen.window is not found.window
        )
        self._routes, self._topologies = [], found.search.topologies() if found.search else {}
        return self._follow(chosen.window, chosen.plan, chosen.requests[0])

    def revise(self, observation: dict[str, Any], action: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Set-points for the realised loads."""
        self._past.append(observation)
        if self._decision is None:
            return action
        (before, (window, search, *_), keeps_window), settings = self._decision, self.settings
        if not settings.revise:
            return action | {"supply_mw": action["supply_mw"] * self._load_ratio(before, observation)}
        realised = self._best_guess(observation)
        window = (window if keeps_window else self._window(before, realised)).committed(action, realised)
        try:
            if settings.hedge and search is not None:
                plan = search.revise(window)
            else:
                plan = self._search(window, _REVISION_EFFORT).solve(*self._starts(window))
        except ArithmeticError as error:
            self._note_failure(window.start, error, "keeping the first set-points")
            return action
        return self._follow(window, self._solvers.improve(window, plan).plan, action.get("repair", RULE))

    def window(self, observation: dict[str, Any]) -> PlanningWindow:
        """The problem that the agent solves at this observation, with any crews left to the repair rule."""
        scenarios = self._scenarios(observation)
        return self._window_of(observation, scenarios, play_repairs(self._model.system, scenarios.futures))

    def diagnostics(self) -> dict[str, Any]:
        return self._solvers.diagnostics()

    def _scenarios(self, observation: dict[str, Any]) -> Scenarios:
        settings, seen = self.settings, (self._model, observation, self._past, self._intervals)
        if settings.scenarios == 0:
            guess = self._model.forecaster.best_guess(observation, self._intervals)
            survival = observation.get("outage_survival") if settings.hedge else None
            return hedge_return(self._model, guess, int(observation["interval"]), survival)
        if settings.hedge:
            if self._keys is None:
                self._keys = choose_keys(*seen[:3], settings.scenarios, settings.seed)
            return draw_hedged(*seen, self._keys, settings.seed)
        probability, futures = draw_scenarios(*seen, settings.samples, settings.scenarios, settings.seed)
        return Scenarios.of(futures, probability)

    def _window_of(
        self, observation: dict[str, Any], scenarios: Scenarios, outcomes: Outcomes
    ) -> PlanningWindow:
        outlook, outage = scenarios.outlooks(self._model, int(observation["interval"]), outcomes.timelines)
        if self.settings.hedge and all((series == series[0]).all() for series in (*outlook, outage)):
            return self._window(
                observation, Outlook._make(part[:1] for part in outlook), np.ones(1), outage[:1]
            )
        return self._window(observation, outlook, scenarios.probability, outage)

    def _solve(self, observation: dict[str, Any], scenarios: Scenarios, outcomes: Outcomes) -> Solution:
        window = self._window_of(observation, scenarios, outcomes)
        search = self._search(window, 1.0)
        return Solution(window, search, search.solve(*self._starts(window)), outcomes.requests[0])

    def _search(self, window: PlanningWindow, effort: float) -> Search:
        settings = self.settings
        return Search(window, effort * settings.effort, settings.seed, self._topologies, self._islanding)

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

    def _load_ratio(self, before: dict[str, Any], after: dict[str, Any]) -> FloatArray:
        """Each microgrid's realised load over its forecast. A policy's supply levels follow the load too."""
        profile = self._model.system.grid.feeders["profile"][self._model.microgrids["feeder"]]
        forecast, realised = before["load_factor"][profile], after["load_factor"][profile]
        return np.divide(realised, forecast, out=np.ones(len(profile)), where=forecast > 0.0)

    def _best_guess(self, observation: dict[str, Any]) -> Outlook:
        survival = observation.get("outage_survival") if self.settings.hedge else None
        futures = self._model.forecaster.best_guess(observation, self._intervals)
        timeline = take(play_repairs(self._model.system, futures, self._crews.order).timelines, 0)
        return self._model.outlook(timeline, observation["interval"], survival, grid_back=futures.grid_back)

    def _follow(self, window: PlanningWindow, plan: Plan, repair: IntArray | int) -> dict[str, np.ndarray]:
        """The plan's first action. The rest of it is kept, for the next search to start from."""
        self._routes.append((window.start + window.edges[:-1], plan.destination))
        return for_environment(plan.action(), window.system, repair)

    @property
    def _intervals(self) -> int:
        """The most that a window covers."""
        window_h = self.settings.window_h or math.inf
        return math.ceil(min(self.case.intervals, window_h / self.case.interval_h - 1e-9))

    def _window(
        self,
        observation: dict[str, Any],
        scenarios: Outlook,
        probability: FloatArray | None = None,
        outage: FloatArray | None = None,
    ) -> PlanningWindow:
        settings = self.settings
        if settings.mobility == "once":  # a truck that has set out for a source is allocated to it
            heading, road_map = observation["truck_destination"], self._model.system.map
            to_source = ~np.isin(heading, range(road_map.first_depot, road_map.end_depot))
            self._bound_for = np.where((self._bound_for == ANYWHERE) & to_source, heading, self._bound_for)
        return build_window(
            self._model,
            observation,
            scenarios,
            probability,
            most_blocks=settings.blocks,
            hedged=settings.hedge,
            bound_for=self._bound_for,
            settle=settings.mobility == "once",
            outage=outage,
            by_rule=not settings.switches,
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
