"""What a run needs of a way to learn."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger

OnProgress = Callable[[int], object]  # is told the steps taken so far


class Trainer(ABC):
    """Each round seeds all chance anew, so `state` is all that a checkpoint needs."""

    @property
    @abstractmethod
    def steps(self) -> int:
        """The environment steps taken so far."""

    @abstractmethod
    def train(self, round_number: int, report: OnProgress) -> None:
        """Rounds count from 0. The learning rate and the entropy bonus fall in a line from round to round."""

    @abstractmethod
    def validate(self) -> float:
        """The mean cost of the deterministic policy on the validation seeds, in dollars."""

    @abstractmethod
    def weights(self) -> dict[str, np.ndarray]:
        """The policy's present weights, as a policy file holds them."""

    @abstractmethod
    def start_from(self, weights: Mapping[str, np.ndarray]) -> None:
        """Take over the weights of a policy file."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """The steps taken, the weights and the optimisers' state, as tensors and plain values."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None:
        """Go on from what `state` returned."""

    def log_to(self, logger: Logger) -> None:  # noqa: B027
        """Record losses and returns there, if there are any to record."""
