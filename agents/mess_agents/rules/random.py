"""The floor of every table."""

import zlib

import numpy as np

from mess_agents.agent import Agent
from mess_env.actions import Actions
from mess_env.case import Case
from mess_env.planning import SystemModel


class RandomAgent(Agent):
    """Uniform actions. They are seeded by what it has seen, so that episodes differ and yet repeat."""

    def __init__(self, case: Case, *, seed: int = 0) -> None:
        super().__init__(case)
        self._seed = self._digest = seed
        self._size = Actions(SystemModel(case).system, self.action_mode).size

    def reset(self) -> None:
        super().reset()
        self._digest = self._seed

    def act(self, observation: np.ndarray, action_mask: np.ndarray | None = None) -> np.ndarray:
        self._digest = zlib.crc32(observation.tobytes(), self._digest)
        return np.random.default_rng(self._digest).uniform(-1.0, 1.0, self._size).astype(np.float32)
