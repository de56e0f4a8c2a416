"""From a model or its `.zip`, and the user's settings, to an agent or a refusal."""

import copy
import io
import json
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file

from mess_agents.agent import Agent
from mess_agents.importing import search_folder
from mess_agents.padded import PaddedAgent
from mess_agents.rl.archive import FileContent
from mess_agents.rl.models.metadata import FIELDS, TrainingMetadata
from mess_agents.rl.models.modes import MODES, find_padding, in_fitting_modes
from mess_agents.rl.models.wrappers import NONE, Wrappers
from mess_env.case import Case, CaseWarning
from mess_env.case.errors import choices
from mess_env.padded.padding import require_room

_SETTINGS = ("wrappers", "vecnormalize", "frame_stack", "padding", *MODES)
_FOR_TRAINING = ("env", "_vec_normalize_env", "_logger", "replay_buffer", "rollout_buffer")
_FOR_PLAYING = ("policy_class", "policy_kwargs", "use_sde", "observation_space", "action_space")
_ADVICE = (
    "Name what it was trained behind with the settings `vecnormalize`, `frame_stack` and `wrappers`, as in "
    "'model.zip[vecnormalize=stats.pkl,wrappers=my.py:wrap]' or make_agent(model, case, wrappers=wrap). "
    "For no wrappers at all, say wrappers=none. For a model of MESSRestoreCities-v0, name its `padding`. "
    "docs/own-models.md has examples."
)


def from_model(model: Any, case: Case, settings: Mapping[str, Any]) -> Agent:
    """The agent for a model in memory. It shares the model's weights, and holds nothing of its training."""
    player = copy.copy(model)
    vars(player).update({key: None for key in _FOR_TRAINING if key in vars(player)})
    return _build(f"this {type(model).__name__}", player, vars(model), case, settings, _ADVICE)


def from_zip(file: FileContent, case: Case, settings: Mapping[str, Any]) -> Agent:
    """The agent for a saved model. Only its policy is rebuilt, so any algorithm may have saved it."""
    stream, path = io.BytesIO(file.content), file.path
    search_folder(Path.cwd())  # for the modules of the user's own network
    try:
        with zipfile.ZipFile(stream) as archive:
            unused = json.loads(archive.read("data")).keys() - {*_FOR_PLAYING, *FIELDS}
    except (zipfile.BadZipFile, KeyError, ValueError):
        raise ValueError(f"{path} is not a model that Stable-Baselines3 saved") from None
    try:
        loaded, weights, _ = load_from_zip_file(stream, custom_objects=dict.fromkeys(unused), device="cpu")
        data = loaded or {}
        policy = _SavedPolicy({key: data[key] for key in _FOR_PLAYING if key in data}, weights["policy"])
    except Exception as error:  # the user's own classes can fail in any way
        raise ValueError(
            f"the policy in {path} cannot be rebuilt ({type(error).__name__}: {error}). Its own modules must "
            "be in the current folder or on PYTHONPATH; or load the model in Python, and give that"
        ) from error
    # These are named and never opened: a pickle can run any code, and may belong to another model.
    pickles = sorted(each.name for each in path.parent.glob("*.pkl") if "norm" in each.name.lower())
    advice = _ADVICE + (f" Beside the model, and not loaded: {', '.join(pickles[:3])}." if pickles else "")
    return _build(str(path), policy, data, case, settings, advice)


class _SavedPolicy:
    """It is copied as its class and its weights, since not every network can be pickled."""

    def __init__(self, data: dict[str, Any], weights: Any) -> None:
        self._arguments = data, weights
        self.observation_space, self.action_space = data["observation_space"], data["action_space"]
        kind, options = data["policy_class"], {"use_sde": True} if data.get("use_sde") else {}
        is_gradient_free = kind.__module__.startswith("sb3_contrib.ars")
        schedule = [] if is_gradient_free else [lambda _: 0.0]  # of the learning rate
        policy = kind(self.observation_space, self.action_space, *schedule, **data["policy_kwargs"] | options)
        policy.load_state_dict(weights)
        self.predict = policy.predict

    def __reduce__(self) -> tuple[Any, ...]:
        return _SavedPolicy, self._arguments


def _build(
    name: str, model: Any, fields: Mapping[str, Any], case: Case, settings: Mapping[str, Any], advice: str
) -> Agent:
    if unknown := [key for key in settings if key not in _SETTINGS]:
        raise ValueError(f"{name}: there is no setting {unknown[0]}; {choices(unknown[0], _SETTINGS)}")
    metadata = TrainingMetadata(fields)
    if padding := find_padding(model, metadata.env, case, settings.get("padding")):
        require_room(padding, case)
    try:
        wrappers = Wrappers.from_settings(settings, metadata.env)
        agent = in_fitting_modes(model, case, settings, wrappers, padding)
        is_checked, names_scaling = settings.get("wrappers") != NONE, settings.get("vecnormalize") is not None
        if is_checked and (warning := metadata.check(agent, names_scaling, wrappers.inner_is_known)):
            warnings.warn(f"{name} may act poorly: {warning}. {advice}", CaseWarning, stacklevel=4)
    except ValueError as error:
        raise ValueError(f"{name} cannot be scored: {error}. {advice}") from error.__cause__
    agent.training_seeds = metadata.seeds
    return PaddedAgent(agent, padding) if padding else agent
