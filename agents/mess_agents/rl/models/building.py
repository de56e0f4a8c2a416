"""From a model or its `.zip`, and the user's settings, to an agent or a refusal."""

import copy
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import unwrap_vec_normalize

from mess_agents.agent import Agent
from mess_agents.padded import PaddedAgent
from mess_agents.rl.models.modes import MODES, in_fitting_modes
from mess_agents.rl.models.padding import find_padding
from mess_agents.rl.models.traces import Traces
from mess_agents.rl.models.wrappers import NONE, Wrappers
from mess_env.case import Case, CaseWarning
from mess_env.case.errors import choices
from mess_env.padded.padding import Padding

_SETTINGS = ("wrappers", "vecnormalize", "frame_stack", "padding", *MODES)
_FOR_TRAINING = ("env", "_vec_normalize_env", "_logger", "replay_buffer", "rollout_buffer")
_ADVICE = (
    "Name what it was trained behind with the settings `vecnormalize`, `frame_stack` and `wrappers`, as in "
    "'model.zip[vecnormalize=stats.pkl,wrappers=my.py:wrap]' or make_agent(model, case, wrappers=wrap). "
    "For no wrappers at all, say wrappers=none. For a model of MESSRestoreCities-v0, name its `padding`. "
    "docs/own-models.md has examples."
)


def from_model(model: Any, case: Case, settings: Mapping[str, Any]) -> Agent:
    """The agent for a model in memory. It shares the model's weights, and holds nothing of its training."""
    name, env = f"this {type(model).__name__}", getattr(model, "env", None)
    _check_settings(name, settings)
    padding = find_padding(model, case, settings)
    traces, player = Traces.of(vars(model)), copy.copy(model)
    vars(player).update({key: None for key in _FOR_TRAINING if key in vars(player)})
    try:
        if env is None:
            return _build(player, traces, case, settings, Wrappers, padding)
        # Its environment is the better witness, unless the model was trained in another.
        if unwrap_vec_normalize(env) or (traces.off_policy and traces.given is None):
            traces = traces._replace(given=None, original=None)
        return _build(player, traces, case, settings, partial(Wrappers.of, env), padding)
    except ValueError as error:
        raise ValueError(f"{name} cannot be scored: {error}. {_ADVICE}") from error.__cause__


def from_zip(path: Path, case: Case, settings: Mapping[str, Any]) -> Agent:
    """The agent for a saved model. Only its policy is rebuilt, so any algorithm may have saved it."""
    _check_settings(path.name, settings)
    data, parameters, _ = load_from_zip_file(path, device="cpu")
    if not data or "policy_class" not in data or "policy" not in parameters:
        raise ValueError(f"{path} is not a model that Stable-Baselines3 saved")
    try:
        policy = _rebuild_policy(data, parameters["policy"])
    except (TypeError, KeyError, RuntimeError) as error:
        raise ValueError(
            f"the policy in {path} cannot be rebuilt ({error}); load the model in Python, and give that"
        ) from error
    padding = find_padding(policy, case, settings)
    try:
        return _build(policy, Traces.of(data), case, settings, Wrappers, padding)
    except ValueError as error:
        advice = _ADVICE + _pickles_beside(path)
        raise ValueError(f"{path} cannot be scored: {error}. {advice}") from error.__cause__


def _rebuild_policy(data: dict[str, Any], weights: Any) -> Any:
    kind, options = data["policy_class"], dict(data["policy_kwargs"])
    if data.get("use_sde"):
        options["use_sde"] = True
    is_gradient_free = kind.__module__.startswith("sb3_contrib.ars")
    schedule = [] if is_gradient_free else [lambda _: 0.0]  # of the learning rate
    policy = kind(data["observation_space"], data["action_space"], *schedule, **options)
    policy.load_state_dict(weights)
    return policy


def _check_settings(name: str, settings: Mapping[str, Any]) -> None:
    for key, value in settings.items():
        if key not in _SETTINGS:
            raise ValueError(f"{name}: there is no setting {key}; {choices(key, _SETTINGS)}")
        if key in MODES and value not in MODES[key]:
            raise ValueError(f"{name}: {key} is {value!r}; {choices(str(value), MODES[key])}")


def _pickles_beside(path: Path) -> str:
    """They are named and never opened: a pickle can run any code, and may belong to another model."""
    found = sorted(each.name for each in path.parent.glob("*.pkl") if "norm" in each.name.lower())
    return f" Beside the model, and not loaded: {', '.join(found[:3])}." if found else ""


def _build(
    model: Any,
    traces: Traces,
    case: Case,
    settings: Mapping[str, Any],
    own: Callable[[], Wrappers],
    padding: Padding | None,
) -> Agent:
    wrappers, traces = Wrappers.from_settings(settings, own), traces._replace(padded=padding is not None)
    agent, env = in_fitting_modes(model, case, settings, wrappers, padding)
    if settings.get("wrappers") != NONE:
        is_declared = settings.get("vecnormalize") is not None or unwrap_vec_normalize(wrappers.around(env))
        if not is_declared:
            _refuse_missing_statistics(traces, case)
        if not wrappers and traces.transformed(case):
            raise ValueError("it was trained on observations that a wrapper had changed")
        if not wrappers and model.observation_space != env.observation_space:
            message = f"the bounds of the model's observations differ from those of case {case.name}"
            warnings.warn(f"{message}: it had other values, or a wrapper", CaseWarning, stacklevel=4)
    agent.training_seeds = traces.seeds
    return PaddedAgent(agent, padding) if padding else agent


def _refuse_missing_statistics(traces: Traces, case: Case) -> None:
    normalised = traces.normalised(case)
    if normalised:
        raise ValueError("it was trained through VecNormalize, whose statistics it does not hold")
    if normalised is None:
        raise ValueError(
            "it may have been trained through VecNormalize, whose statistics it does not hold; "
            f"if that scaled no observations, say vecnormalize={NONE}"
        )
