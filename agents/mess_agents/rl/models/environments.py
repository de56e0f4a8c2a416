"""The environment that stands inside a model's wrappers: that of one case, padded or not."""

import copy
import warnings
from typing import Any

import gymnasium as gym

from mess_env.case import Case, CaseWarning
from mess_env.env import MESSRestoreEnv
from mess_env.padded.env import MESSRestoreCitiesEnv
from mess_env.padded.padding import Padding

CaseEnv = MESSRestoreEnv | MESSRestoreCitiesEnv


class Recorder(gym.Env):
    """Keeps the observation, mask and action of each step of the last episode that was played to its end."""

    finished: list[tuple[Any, Any, Any]]

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = super().reset(**arguments)
        self._seen, self._rows = copy.deepcopy(observation), list[Any]()
        return observation, info

    def step(self, action: Any) -> Any:
        is_masked = isinstance(self.action_space, gym.spaces.MultiDiscrete)
        mask = self.get_wrapper_attr("action_masks")() if is_masked else None
        self._rows.append((self._seen, mask, copy.deepcopy(action)))
        result = super().step(action)
        self._seen = copy.deepcopy(result[0])
        self.finished = self._rows if result[2] or result[3] else []
        return result


class _PlainRecorder(Recorder, MESSRestoreEnv):
    pass


class _PaddedRecorder(Recorder, MESSRestoreCitiesEnv):
    pass


def make_env(case: Case, action_mode: str, obs_mode: str, padding: Padding | None) -> CaseEnv:
    """The environment of `case` alone."""
    return _make(MESSRestoreCitiesEnv if padding else MESSRestoreEnv, case, action_mode, obs_mode, padding)


def make_recorder(case: Case, action_mode: str, obs_mode: str, padding: Padding | None) -> Recorder:
    """The same, as a `Recorder`."""
    return _make(_PaddedRecorder if padding else _PlainRecorder, case, action_mode, obs_mode, padding)


def _make(kind: type, case: Case, action_mode: str, obs_mode: str, padding: Padding | None) -> Any:
    if padding is None:
        return kind(case, action_mode=action_mode, obs_mode=obs_mode)
    with warnings.catch_warnings(action="ignore", category=CaseWarning):  # a benchmark may play test cities
        return kind(case, action_mode=action_mode, padding=padding)
