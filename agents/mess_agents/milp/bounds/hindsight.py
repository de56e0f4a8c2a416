"""The best schedule that the search finds when the whole disaster is known."""

from typing import Any

import numpy as np

from mess_agents.agent import Agent
from mess_agents.milp.crews.planning import CrewPlanner, Solution
from mess_agents.milp.model.window import Plan, build_window, for_environment
from mess_agents.milp.scenarios.scenarios import Scenarios
from mess_agents.milp.search.decomposed import Search
from mess_agents.milp.search.islanding import Islanding
from mess_agents.milp.settings import Settings
from mess_env.case import Case, Disaster
from mess_env.case.timeline import take
from mess_env.jit import IntArray
from mess_env.loading import load_disaster
from mess_env.planning import SystemModel
from mess_env.planning.repairs import Outcomes

_RESTARTS = 4
_EFFORT = 8.0
_ORDERS = 12  # of repair


class _Hindsight(Agent):
    action_mode = "full"
    obs_mode = "dict"

    def __init__(self, case: Case, disaster: Disaster) -> None:
        super().__init__(case)
        self._model = model = SystemModel(case)
        self._futures = model.forecaster.recorded(load_disaster(disaster, model.case))
        self._islanding = Islanding(model.system)
        self._solution: Solution | None = None

    def act(
        self, observation: dict[str, Any], action_mask: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        if self._solution is None:
            self._solution = self._plan(observation)
        _, _, plan, requests = self._solution
        t = int(observation["interval"])
        return for_environment(plan.action(t), self._model.system, requests[t])

    def _plan(self, start: dict[str, Any]) -> Solution:
        system, found = self._model.system, list[Plan]()

        def solve(outcomes: Outcomes) -> Solution:
            outlook = self._model.outlook(take(outcomes.timelines, 0))
            window = build_window(self._model, start, outlook, switch_freely=True)
            search = Search(window, 1.0, 0, None, self._islanding)
            best = sorted(found, key=lambda plan: plan.cost)[:1]
            found.append(search.solve([_fitted(plan.destination[0], window.blocks) for plan in best]))
            return Solution(window, search, found[-1], outcomes.requests[0])

        crews = CrewPlanner(system, Settings.model_validate({"crews": "planned", "effort": _EFFORT}))
        first = crews.plan(Scenarios.of(self._futures), solve, _ORDERS)
        seeds = range(max(_RESTARTS - len(found) // 2, 1))  # trying orders has searched the routes too
        searches = [Search(first.window, _EFFORT, seed, None, self._islanding) for seed in seeds]
        plans = [search.solve() for search in searches]
        best = int(np.argmin([plan.cost for plan in plans]))
        last = Search(first.window, 2.0 * _EFFORT, _RESTARTS, searches[best].topologies(), self._islanding)
        earlier = [first.plan] * (len(found) > 1)
        polished = last.solve([plan.destination[0] for plan in plans + earlier])
        return first._replace(plan=min(plans[best], polished, *earlier, key=lambda plan: plan.cost))

    def diagnostics(self) -> dict[str, Any]:
        return {"planned_cost": self._solution.plan.cost} if self._solution else {}


def _fitted(routes: IntArray, blocks: int) -> IntArray:
    """For an episode that other repairs make shorter or longer."""
    return np.ascontiguousarray(routes[:, np.minimum(np.arange(blocks), routes.shape[1] - 1)])


def hindsight_agent(case: Case, disaster: Disaster) -> Agent:
    """An agent that knows `disaster` in advance, to be played on it. It is a reference, not a policy.

    It chooses the order of any repairs. Then it searches the whole episode several times, with a topology for
    each interval, and once more from the best routes.
    """
    return _Hindsight(case, disaster)
