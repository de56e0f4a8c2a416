"""What every agent has in common."""

from abc import ABC, abstractmethod
from collections.abc import Container
from typing import Any

import numpy as np

from mess_env.case import Case
from mess_env.disaster_model import DisasterModel


class Agent(ABC):
    """Acts on one case. It sees the case and its observations, never the environment or its seed.

    A subclass writes `act`, and `reset` if it keeps state between intervals.
    """

    action_mode: str = "continuous"  # the environment's encoding of what `act` returns
    obs_mode: str = "flat"  # and of what it is given
    revises: bool = False  # whether `revise` is called
    training_seeds: Container[int] = ()  # the environment seeds that its training met; empty if unknown
    disaster_model: DisasterModel | None = None  # what draws the disasters; `play` sets it before `reset`

    def __init__(self, case: Case) -> None:
        self.case = case  # the one that it plays
        self.fallbacks = 0  # decisions of this episode in which a solver failed

    def reset(self) -> None:
        """Forget the last episode."""
        self.fallbacks = 0

    @abstractmethod
    def act(self, observation: Any, action_mask: np.ndarray | None = None) -> Any:
        """The action for this interval, from an `observation` in `obs_mode`.

        In `discrete` mode, `action_mask` has a flag for each choice of each entry of the action.
        """

    def revise(self, observation: Any, action: Any) -> Any:
        """New set-points, once routes and switches are locked and `observation` holds the realised loads.

        `action` is what `act` returned. The result has the same form; its powers and supplies are executed.
        """
        return action

    def diagnostics(self) -> dict[str, Any]:
        """Anything else worth keeping with this episode's result, as JSON values.

        A count under `time_limit_hits`, of solves that a time limit stopped, is shown in the results table.
        """
        return {}
