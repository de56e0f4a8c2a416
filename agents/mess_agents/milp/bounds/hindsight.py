"""The best schedule that the search finds when the whole disaster is known."""

from typing import Any

import numpy as np

from mess_agents.agent import Agent
from mess_agents.milp.model.window import Plan, build_window
from mess_agents.milp.search.decomposed import solve_decomposed
from mess_env.case import Case, Disaster
from mess_env.planning import SystemModel

_RESTARTS = 4
_EFFORT = 8.0


class _Hindsight(Agent):
    action_mode = "full"
    obs_mode = "dict"

    def __init__(self, case: Case, disaster: Disaster) -> None:
        super().__init__(case)
        self._model = SystemModel(case)
        self._timeline = self._model.timeline(disaster)
        self._plan: Plan | None = None

    def act(
        self, observation: dict[str, Any], action_mask: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        if self._plan is None:
            window = build_window(self._model, observation, self._timeline, switch_freely=True)
            plans = (solve_decomposed(window, effort=_EFFORT, seed=seed) for seed in range(_RESTARTS))
            self._plan = min(plans, key=lambda plan: plan.cost)
        return self._plan.action(int(observation["interval"]))

    def diagnostics(self) -> dict[str, Any]:
        return {"planned_cost": self._plan.cost} if self._plan else {}


def hindsight_agent(case: Case, disaster: Disaster) -> Agent:
    """An agent that knows `disaster` in advance, to be played on it. It is a yardstick, not a policy."""
    return _Hindsight(case, disaster)
