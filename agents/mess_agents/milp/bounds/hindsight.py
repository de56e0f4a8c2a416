"""The best schedule that the search finds when the whole disaster is known."""

from typing import Any

import numpy as np

from mess_agents.agent import Agent
from mess_agents.milp.model.window import Plan, PlanningWindow, build_window, for_environment
from mess_agents.milp.search.decomposed import Search
from mess_env.case import Case, Disaster
from mess_env.planning import SystemModel

_RESTARTS = 4
_EFFORT = 8.0


def _search(window: PlanningWindow) -> Plan:
    searches = [Search(window, _EFFORT, seed) for seed in range(_RESTARTS)]
    plans = [search.solve() for search in searches]
    best = int(np.argmin([plan.cost for plan in plans]))
    last = Search(window, 2.0 * _EFFORT, _RESTARTS, searches[best].topologies())
    return min(plans[best], last.solve([plan.destination[0] for plan in plans]), key=lambda plan: plan.cost)


class _Hindsight(Agent):
    action_mode = "full"
    obs_mode = "dict"

    def __init__(self, case: Case, disaster: Disaster) -> None:
        super().__init__(case)
        self._model = SystemModel(case)
        self._outlook = self._model.outlook(self._model.timeline(disaster))
        self._plan: Plan | None = None

    def act(
        self, observation: dict[str, Any], action_mask: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        if self._plan is None:
            window = build_window(self._model, observation, self._outlook, switch_freely=True)
            self._plan = _search(window)
        return for_environment(self._plan.action(int(observation["interval"])), self._model.system)

    def diagnostics(self) -> dict[str, Any]:
        return {"planned_cost": self._plan.cost} if self._plan else {}


def hindsight_agent(case: Case, disaster: Disaster) -> Agent:
    """An agent that knows `disaster` in advance, to be played on it. It is a reference, not a policy.

    It searches the whole episode several times, with a topology for each interval, and then once more from
    the best routes.
    """
    return _Hindsight(case, disaster)
