"""Telling whether a model was trained on `MESSRestoreCities-v0`, and with which padding."""

from collections.abc import Mapping
from typing import Any

from gymnasium import spaces
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from mess_agents.rl.models.spaces import same_shape
from mess_agents.rl.models.wrappers import NONE, vec_layers
from mess_env.case import Case
from mess_env.env import MESSRestoreEnv
from mess_env.padded.actions import padded_action_space
from mess_env.padded.observations import padded_observation_space
from mess_env.padded.padding import Padding, read_padding, require_room


def find_padding(model: Any, case: Case, settings: Mapping[str, Any]) -> Padding | None:
    """That of the `settings`, or of the model's environment, or the default if the model has its spaces.

    It is None for a model of a single case. Raises `ValueError` if `case` does not fit the padding.
    """
    if (named := settings.get("padding")) is not None:
        padding = None if named == NONE else read_padding(named)
    else:
        padding = _of_environment(getattr(model, "env", None)) or _from_spaces(model, case)
    if padding:
        require_room(padding, case)
    return padding


def _of_environment(envs: Any) -> Padding | None:
    core, found = vec_layers(envs)[-1], None
    if isinstance(core, DummyVecEnv):
        found = getattr(core.envs[0].unwrapped, "padding", None)
    elif isinstance(core, SubprocVecEnv) and not core.closed and core.has_attr("padding"):
        found = core.get_attr("padding", 0)[0]
    return found if isinstance(found, Padding) else None


def _from_spaces(model: Any, case: Case) -> Padding | None:
    """The actions tell, since wrappers seldom reshape them. If the case has the same, the observations do."""
    padding, actions = Padding(), model.action_space
    mode = "discrete" if isinstance(actions, spaces.MultiDiscrete) else "continuous"
    if not same_shape(actions, padded_action_space(padding, mode)):
        return None
    if same_shape(model.observation_space, padded_observation_space(padding)):
        return padding
    return None if same_shape(actions, MESSRestoreEnv(case, action_mode=mode).action_space) else padding
