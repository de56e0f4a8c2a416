"""Playing an episode again from its saved actions, without the agent."""

from typing import Any

import numpy as np

from mess_agents.agent import Agent
from mess_agents.evaluation.episode import Episode, play
from mess_agents.evaluation.playing.disasters import DisasterSpec
from mess_agents.evaluation.playing.records import ActionLog
from mess_env.case import Case


def replay(case: Case, disaster: DisasterSpec, log: ActionLog) -> Episode:
    """The episode that the actions in `log` bring about in this disaster of `case`."""
    return play(_Replayer(case, log), seed=disaster.seed, disaster=disaster.recorded)


class _Replayer(Agent):
    def __init__(self, case: Case, log: ActionLog) -> None:
        super().__init__(case)
        self.action_mode, self._actions = log.action_mode, iter(log.actions)
        self.revises = len(log.actions) > case.intervals if log.revises is None else log.revises

    def act(self, observation: Any, action_mask: np.ndarray | None = None) -> Any:
        return next(self._actions, None)

    def revise(self, observation: Any, action: Any) -> Any:
        return self.act(observation)
