"""`milp-hedged`, told everything but the hour of the grid's return."""

from typing import Any

import numpy as np

from mess_agents.agent import Agent
from mess_agents.milp.agent import MILPAgent
from mess_agents.milp.scenarios.hedging import hedge_return, outage_survival
from mess_agents.milp.scenarios.scenarios import Scenarios
from mess_agents.milp.settings import PRESETS
from mess_env.case import Case, Disaster
from mess_env.case.timeline import repeat, take


class _Informed(MILPAgent):
    revises = False  # it knows the loads already

    def __init__(self, case: Case, disaster: Disaster) -> None:
        super().__init__(case, **PRESETS["milp-hedged"])
        told = self._model.forecaster.recorded(disaster)
        self._events, self._work_h = take(told.events, 0), told.work_h

    def _scenarios(self, observation: dict[str, Any]) -> Scenarios:
        now, count = int(observation["interval"]), self.settings.scenarios
        guess = self._model.forecaster.best_guess(observation, None)
        told = take(self._events, slice(now, None))
        events = told._replace(grid_back=guess.events.grid_back[0], estimate_h=guess.events.estimate_h[0])
        futures = guess._replace(events=repeat(events, count), work_h=np.repeat(self._work_h, count, axis=0))
        survival = outage_survival(self._model, observation, self._past, self.settings.seed)
        return hedge_return(self._model, futures, now, survival)._replace(work_h=self._work_h)


def informed_agent(case: Case, disaster: Disaster) -> Agent:
    """An agent that knows the loads, damage and work of `disaster`, but not when the grid returns.

    It sees the utility's estimates only as they are issued. It is a reference, not a policy.
    """
    return _Informed(case, disaster)
