"""The agent that plays a Stable-Baselines3 model, on its own or behind wrappers."""

import copy
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from mess_agents.agent import Agent
from mess_agents.rl.models.adapter import ENDS_EARLY, EpisodeAdapter, Seen, evaluate, takes_masks
from mess_agents.rl.models.wrappers import Wrappers
from mess_agents.rl.seeds import FIRST_TRAINING_SEED
from mess_env.case import Case, CaseWarning
from mess_env.env import MESSRestoreEnv
from mess_env.padded.env import MESSRestoreCitiesEnv
from mess_env.padded.padding import Padding


class ModelAgent(Agent):
    """Takes the deterministic action of `model`, behind `wrappers` that are made anew for each episode.

    The `modes`, of actions and observations, are those inside the wrappers. With a `padding`, the environment
    there is a padded one, and so are this agent's observations and actions.
    """

    def __init__(
        self, case: Case, model: Any, modes: tuple[str, ...], wrappers: Wrappers, padding: Padding | None
    ) -> None:
        super().__init__(case)
        self.action_mode, self.obs_mode = modes
        self.wrappers, self._model, self._padding = wrappers, model, padding
        self._takes_masks = takes_masks(model)
        self._memory: Any = None  # of a recurrent policy without wrappers
        self._adapter: EpisodeAdapter | None = None

    def reset(self) -> None:
        super().reset()
        self._memory, self._adapter = None, self._new_adapter() if self.wrappers else None

    def act(self, observation: Any, action_mask: np.ndarray | None = None) -> Any:
        if self.wrappers:
            self._adapter = self._adapter or self._new_adapter()
            return self._adapter.act(observation, action_mask)
        masks = {"action_masks": action_mask} if self._takes_masks else {}
        action, self._memory = self._model.predict(observation, self._memory, deterministic=True, **masks)
        return action

    def make_env(self, *mixins: type) -> Any:
        """The environment that stands inside the wrappers."""
        kind = MESSRestoreCitiesEnv if self._padding else MESSRestoreEnv
        form = {"padding": self._padding} if self._padding else {"obs_mode": self.obs_mode}
        with warnings.catch_warnings(action="ignore", category=CaseWarning):  # of playing a test city
            return type(kind.__name__, (*mixins, kind), {})(self.case, action_mode=self.action_mode, **form)

    def require_exact(self, wrappers: Wrappers) -> None:
        """Raise `ValueError` unless this agent repeats the second episode of a plain loop behind `wrappers`.

        The second, so that whatever a wrapper carries over from the first is noticed too.
        """
        recorder = self.make_env(Recorder)
        envs, inputs = wrappers.around(recorder), list[Any]()
        envs.seed(FIRST_TRAINING_SEED)
        evaluate(self._model, envs, [])
        evaluate(self._model, envs, inputs)
        if not recorder.finished:
            raise ValueError(ENDS_EARLY)
        adapter = self._new_adapter()
        steps = [(seen, adapter.act(*seen)) for seen, _ in recorder.finished]
        if not data_equivalence((*adapter.inputs, *steps), (*inputs, *recorder.finished), exact=True):
            raise ValueError(
                "the wrappers do not turn the same observations into the same actions twice: one draws "
                "random numbers, remembers earlier episodes, or passes on rewards or `info`"
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_adapter": None}

    def _new_adapter(self) -> EpisodeAdapter:
        return EpisodeAdapter(self._model, self.wrappers.around, self.make_env())


class Recorder(gym.Env):
    """Keeps what was seen and done in each step of the last episode, if that was played to its end."""

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = super().reset(**arguments)
        self._seen, self._history = copy.deepcopy(observation), list[tuple[Seen, Any]]()
        return observation, info

    def step(self, action: Any) -> Any:
        is_masked = isinstance(self.action_space, gym.spaces.MultiDiscrete)
        mask = self.get_wrapper_attr("action_masks")() if is_masked else None
        self._history.append(((self._seen, mask), copy.deepcopy(action)))
        result = super().step(action)
        self._seen = copy.deepcopy(result[0])
        self.finished = self._history if result[2] or result[3] else []
        return result
