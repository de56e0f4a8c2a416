"""A user's own Stable-Baselines3 model as an agent."""

import inspect
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from mess_agents.agent import Agent
from mess_env.actions import Actions
from mess_env.case import Case
from mess_env.observations import OBS_MODES, observation_space
from mess_env.simulator.system import build_system


class ModelAgent(Agent):
    """Takes a model's deterministic action, in the modes that its spaces belong to."""

    def __init__(self, case: Case, model: Any, normaliser: Any = None) -> None:
        super().__init__(case)
        system = build_system(case)
        actions = {mode: Actions(system, mode).space for mode in ("continuous", "discrete")}
        observations = {mode: observation_space(system, mode) for mode in OBS_MODES}
        self.action_mode = _mode_of(model.action_space, actions, "actions", case)
        self.obs_mode = _mode_of(model.observation_space, observations, "observations", case)
        self._model, self._normaliser = model, normaliser
        self._takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        self._memory: Any = None  # of a recurrent policy

    def reset(self) -> None:
        super().reset()
        self._memory = None

    def act(self, observation: Any, action_mask: np.ndarray | None = None) -> np.ndarray:
        if self._normaliser is not None:
            observation = self._normaliser.normalize_obs(observation)
        masks = {"action_masks": action_mask} if self._takes_masks else {}
        action, self._memory = self._model.predict(observation, self._memory, deterministic=True, **masks)
        return action


def model_agent(model: Any, case: Case) -> Agent:
    """The agent for a Stable-Baselines3 model. If its environment has a `VecNormalize`, that is applied."""
    normaliser = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    return ModelAgent(case, model, normaliser)


def load_model_agent(path: Path, case: Case) -> Agent:
    """Only the policy is rebuilt, so it does not matter which algorithm saved the file."""
    refusal = f"{path} is not a model that Stable-Baselines3 saved"
    if not zipfile.is_zipfile(path):
        raise ValueError(refusal)
    from stable_baselines3.common.save_util import load_from_zip_file

    data, parameters, _ = load_from_zip_file(path, device="cpu")
    if not data or "policy_class" not in data or "policy" not in parameters:
        raise ValueError(refusal)
    through_normaliser = data.get("_last_original_obs") is not None  # which may have scaled only rewards
    if through_normaliser and _is_centred(data["_last_obs"], data["observation_space"]):
        raise ValueError(
            f"{path} was trained through VecNormalize, whose statistics the file does not hold; "
            "load the model with its environment in Python, and give the model itself as the agent"
        )
    options = ({"use_sde": True} if data.get("use_sde") else {}) | data["policy_kwargs"]
    policy = data["policy_class"](data["observation_space"], data["action_space"], lambda _: 0.0, **options)
    policy.load_state_dict(parameters["policy"])
    return ModelAgent(case, policy)


def _is_centred(observations: Any, space: spaces.Space) -> bool:
    """Raw observations never lie below their space, and those less their mean do."""
    if isinstance(space, spaces.Dict):
        return any(_is_centred(observations[key], part) for key, part in space.items())
    return isinstance(space, spaces.Box) and bool((observations < space.low).any())


def _mode_of(space: spaces.Space, offered: dict[str, spaces.Space], what: str, case: Case) -> str:
    for mode, candidate in offered.items():
        if _form(space) == _form(candidate):
            return mode
    forms = ", or ".join(f"{_form(candidate)} in {mode} mode" for mode, candidate in offered.items())
    raise ValueError(f"the model does not fit case {case.name}: its {what} are {_form(space)}, not {forms}")


def _form(space: spaces.Space) -> str:
    if isinstance(space, spaces.Dict):
        return f"Dict of {spaces.flatdim(space)} numbers"
    return str(space) if isinstance(space, spaces.MultiDiscrete) else f"{type(space).__name__}{space.shape}"
