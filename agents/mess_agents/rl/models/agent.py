"""The agents that play a Stable-Baselines3 model: on its own, or behind wrappers."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from mess_agents.agent import Agent
from mess_agents.rl.models.environments import make_env, make_recorder
from mess_agents.rl.models.relay import Relay, evaluate, takes_masks
from mess_agents.rl.models.wrappers import Wrappers
from mess_agents.rl.seeds import FIRST_TRAINING_SEED
from mess_env.case import Case
from mess_env.padded.padding import Padding


class ModelAgent(Agent):
    """Takes the deterministic action of `model`, which needs only a `predict`."""

    def __init__(self, case: Case, model: Any, action_mode: str, obs_mode: str) -> None:
        super().__init__(case)
        self.action_mode, self.obs_mode = action_mode, obs_mode
        self._model, self._takes_masks = model, takes_masks(model)
        self._memory: Any = None  # of a recurrent policy

    def reset(self) -> None:
        super().reset()
        self._memory = None

    def act(self, observation: Any, action_mask: np.ndarray | None = None) -> np.ndarray:
        masks = {"action_masks": action_mask} if self._takes_masks else {}
        action, self._memory = self._model.predict(observation, self._memory, deterministic=True, **masks)
        return action


class WrappedModelAgent(Agent):
    """The same behind `wrappers`, which are made anew for each episode. The modes are those inside them.

    With a `padding`, the environment inside them is a padded one, and so are the observations and actions.
    """

    def __init__(
        self,
        case: Case,
        model: Any,
        action_mode: str,
        obs_mode: str,
        wrappers: Wrappers,
        padding: Padding | None,
    ) -> None:
        super().__init__(case)
        self.action_mode, self.obs_mode = action_mode, obs_mode
        self._model, self._wrappers, self._padding = model, wrappers, padding
        self._template: gym.Env | None = None
        self._relay: Relay | None = None

    def reset(self) -> None:
        super().reset()
        self._relay = self._new_relay()

    def act(self, observation: Any, action_mask: np.ndarray | None = None) -> Any:
        self._relay = self._relay or self._new_relay()
        return self._relay.act(observation, action_mask)

    def require_exact(self) -> None:
        """Raise `ValueError` unless this agent repeats the second episode of a plain evaluation loop.

        The second, so that whatever a wrapper carries over from the first is noticed too.
        """
        recorder = make_recorder(self.case, self.action_mode, self.obs_mode, self._padding)
        envs, inputs = self._wrappers.around(recorder), list[Any]()
        envs.seed(FIRST_TRAINING_SEED)
        evaluate(self._model, envs, [])
        evaluate(self._model, envs, inputs)
        if not recorder.finished:
            raise ValueError("a wrapper ends the episode before the environment does")
        relay = self._new_relay()
        actions = [relay.act(observation, mask) for observation, mask, _ in recorder.finished]
        expected = [action for _, _, action in recorder.finished]
        if not data_equivalence(
            (tuple(relay.inputs), tuple(actions)), (tuple(inputs), tuple(expected)), True
        ):
            raise ValueError(
                "the wrappers do not turn the same observations into the same actions twice: one draws "
                "random numbers, remembers earlier episodes, or passes on rewards or `info`"
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_template": None, "_relay": None}

    def _new_relay(self) -> Relay:
        if self._template is None:
            self._template = make_env(self.case, self.action_mode, self.obs_mode, self._padding)
        return Relay(self._model, self._wrappers.around, self._template)
