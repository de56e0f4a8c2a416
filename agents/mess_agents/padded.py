"""Playing an ordinary case with an agent that was made for `MESSRestoreCities-v0`."""

import copy
from typing import Any, Self

import numpy as np

from mess_agents.agent import Agent
from mess_env.case import Case
from mess_env.env import MESSRestoreEnv
from mess_env.padded.actions import PaddedActions
from mess_env.padded.observations import PaddedObservations
from mess_env.padded.padding import Padding


class PaddedAgent(Agent):
    """Shows `inner` padded observations and masks, and takes the padding off its actions.

    `inner` must have derived nothing from its case that a copy would keep. Raises `ValueError` if that case
    does not fit `padding`.
    """

    def __init__(self, inner: Agent, padding: Padding) -> None:
        super().__init__(inner.case)
        if inner.obs_mode != "flat":
            raise ValueError(f"obs_mode is {inner.obs_mode!r}; padded observations are flat")
        self.action_mode, self.training_seeds = inner.action_mode, inner.training_seeds
        self.padding, self._inner = padding, inner
        self._actions = PaddedActions(self.case, padding, self.action_mode)
        self._observations = PaddedObservations(MESSRestoreEnv(self.case), padding)

    def for_case(self, case: Case) -> Self:
        """The same policy as an agent of another case."""
        inner = copy.copy(self._inner)
        inner.case = case
        return type(self)(inner, self.padding)

    def reset(self) -> None:
        """Forget the last episode."""
        super().reset()
        self._inner.reset()

    def act(self, observation: Any, action_mask: np.ndarray | None = None) -> np.ndarray:
        """The case's own action, from its own flat `observation` and mask."""
        mask = None if action_mask is None else self._actions.pad_mask(action_mask)
        action = self._inner.act(self._observations.pad(observation), mask)
        return self._actions.unpad(action, self._observations.destinations(observation))
