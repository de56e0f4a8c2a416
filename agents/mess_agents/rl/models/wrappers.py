"""The wrappers that a model plays behind: those of its environment, or those that the user names."""

import copy
import os
import pickle
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import gymnasium as gym
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)

from mess_agents.importing import import_object
from mess_agents.rl.models.copying import PASSIVE, CopiedWrappers, is_passive, layers
from mess_agents.rl.models.spaces import describe, same_shape
from mess_env.case.errors import brief

NONE = "none"  # as a setting, says that there was no such wrapper

VecStep = Callable[[VecEnv], VecEnv]


@dataclass(frozen=True)
class Wrappers:
    """How to wrap a single environment for a model."""

    inner: Callable[[gym.Env], gym.Env | VecEnv] | None = None
    outer: tuple[VecStep, ...] = ()  # applied in order to a `VecEnv` of that one environment

    def __bool__(self) -> bool:
        return self.inner is not None or bool(self.outer)

    def around(self, env: gym.Env) -> VecEnv:
        """`env` behind new wrappers, whose running statistics are frozen."""
        wrapped = self.inner(env) if self.inner else env
        if isinstance(wrapped, gym.Env):
            single = wrapped
            wrapped = DummyVecEnv([lambda: single])
        if not isinstance(wrapped, VecEnv):
            raise ValueError(f"`wrappers` returned {brief(wrapped)}; it must return the wrapped environment")
        for step in self.outer:
            wrapped = step(wrapped)
        *vec_wrappers, core = vec_layers(wrapped)
        if not (isinstance(core, DummyVecEnv) and [each.unwrapped for each in core.envs] == [env]):
            raise ValueError("`wrappers` must wrap the one environment that it is given, and make no other")
        for wrapper in [*vec_wrappers, *layers(core.envs[0])]:
            _freeze(wrapper)
        return wrapped

    @classmethod
    def of(cls, env: gym.Env | VecEnv) -> Self:
        """Copies of the wrappers of `env`, or of the first environment of a `VecEnv`.

        Nothing can be seen inside a closed `SubprocVecEnv`, or a `VecEnv` of the user's own.
        """
        if isinstance(env, gym.Env):
            return cls(_copy_inner(env))
        *vec_wrappers, core = vec_layers(env)
        outer = tuple(_copy_outer(each) for each in reversed(vec_wrappers) if not _has_no_effect(each))
        if isinstance(core, DummyVecEnv):
            return cls(_copy_inner(core.envs[0]), outer)
        if isinstance(core, SubprocVecEnv) and not core.closed:
            _require_unwrapped(core)
        return cls(None, outer)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], own: Callable[[], Self]) -> Self:
        """The settings' `wrappers`, or else the model's `own`, and then `vecnormalize` and `frame_stack`."""
        named = settings.get("wrappers")
        if named is None:
            base = own()
        elif isinstance(named, gym.Env | VecEnv):
            base = cls.of(named)
        else:
            base = cls(None if named == NONE else _function(named))
        added = _vec_steps(settings.get("vecnormalize"), settings.get("frame_stack"))
        if settings.get("vecnormalize") is None and not added:
            return base
        if named is None:  # the settings take the place of the model's own VecEnv wrappers
            return cls(base.inner, added)
        return cls(base.inner, base.outer + added)


def vec_layers(envs: VecEnv) -> list[Any]:
    """The wrappers of `envs` from the outermost inwards, and last the `VecEnv` that they wrap."""
    return [envs, *vec_layers(envs.venv)] if isinstance(envs, VecEnvWrapper) else [envs]


def _function(named: Any) -> Callable[[gym.Env], Any]:
    if isinstance(named, str) and ":" in named:
        module, _, attribute = named.rpartition(":")
        named = import_object(module, attribute)
    if not callable(named):
        raise ValueError(
            f"wrappers is {brief(named)}; give a function that wraps an environment, its name as in "
            f"my.py:wrap, a wrapped environment, or {NONE}"
        )
    return named


def _vec_steps(vecnormalize: Any, frames: Any) -> tuple[VecStep, ...]:
    if frames is not None and not (isinstance(frames, int) and frames >= 1):
        raise ValueError(f"frame_stack is {brief(frames)}; give the n_stack of VecFrameStack, such as 4")
    if vecnormalize in (None, NONE):
        return (partial(VecFrameStack, n_stack=frames),) if frames else ()
    state = _state_of(vecnormalize if isinstance(vecnormalize, VecNormalize) else _read(vecnormalize))
    return (partial(_stack_and_normalise, state, frames) if frames else partial(_normalise, state),)


def _read(path: Any) -> VecNormalize:
    if not (isinstance(path, str | os.PathLike) and Path(path).is_file()):
        raise ValueError(
            f"vecnormalize is {path!r}, which is no file; give the one that VecNormalize.save wrote, "
            f"the VecNormalize itself, or {NONE}"
        )
    refusal = f"{path} is not a file that VecNormalize.save wrote"
    try:
        content = pickle.loads(Path(path).read_bytes())
    except Exception as error:  # a pickle can fail in any way
        raise ValueError(f"{refusal}, or it is damaged: {error}") from None
    if not isinstance(content, VecNormalize):
        raise ValueError(f"{refusal}; it holds a {type(content).__name__}")
    return content


def _state_of(wrapper: VecNormalize) -> tuple[type[VecNormalize], dict[str, Any]]:
    """Its class and attributes. One without an environment cannot itself be copied or sent to a worker."""
    fields = {key: value for key, value in vars(wrapper).items() if key not in ("venv", "class_attributes")}
    return type(wrapper), copy.deepcopy(fields)


def _normalise(state: tuple[type[VecNormalize], dict[str, Any]], envs: VecEnv) -> VecEnv:
    kind, fields = state
    if not same_shape(fields["observation_space"], envs.observation_space):
        raise ValueError(
            f"the VecNormalize is for observations of {describe(fields['observation_space'])}, "
            f"not {describe(envs.observation_space)}"
        )
    wrapper = kind.__new__(kind)
    wrapper.__setstate__(fields | {"observation_space": envs.observation_space})
    wrapper.action_space = envs.action_space  # so that the model is checked against what is really inside
    wrapper.set_venv(envs)
    return wrapper


def _stack_and_normalise(state: Any, frames: int, envs: VecEnv) -> VecEnv:
    """The shape of the statistics tells which of the two came first."""
    if same_shape(state[1]["observation_space"], envs.observation_space):
        return VecFrameStack(_normalise(state, envs), frames)
    return _normalise(state, VecFrameStack(envs, frames))


def _has_no_effect(wrapper: VecEnvWrapper) -> bool:
    return is_passive(wrapper) or (type(wrapper) is VecNormalize and not wrapper.norm_obs)


def _copy_inner(env: gym.Env) -> CopiedWrappers | None:
    if all(map(is_passive, layers(env))):
        return None
    try:
        return CopiedWrappers(env)
    except Exception as error:  # any attribute may refuse in its own way
        raise ValueError(f"the wrappers of {env} cannot be copied: {error}") from None


def _copy_outer(wrapper: VecEnvWrapper) -> VecStep:
    if isinstance(wrapper, VecNormalize):
        return partial(_normalise, _state_of(wrapper))
    if type(wrapper) is not VecFrameStack:
        raise ValueError(f"its {type(wrapper).__name__} cannot be copied to a single environment")
    stacked: Any = wrapper.stacked_obs
    if parts := getattr(stacked, "sub_stacked_observations", None):
        order: Any = {key: "first" if part.channels_first else "last" for key, part in parts.items()}
    else:
        order = "first" if stacked.channels_first else "last"
    return partial(VecFrameStack, n_stack=stacked.n_stack, channels_order=order)


def _require_unwrapped(envs: SubprocVecEnv) -> None:
    """The environments of other processes cannot be copied, but can tell the names of their wrappers."""
    names = re.findall(r"<(\w+)", envs.env_method("__str__", indices=0)[0])
    if active := [name for name in names if name not in PASSIVE and not name.startswith("MESSRestore")]:
        raise ValueError(f"its {active[0]} is in another process, and cannot be copied")


def _freeze(wrapper: Any) -> None:
    if isinstance(wrapper, VecNormalize):
        wrapper.training = False
        statistics: Any = wrapper.obs_rms if wrapper.norm_obs else {}
    elif isinstance(wrapper, gym.wrappers.NormalizeObservation):
        wrapper.update_running_mean = False
        statistics = wrapper.obs_rms
    else:
        return
    if any(
        part.count < 1 for part in (statistics.values() if isinstance(statistics, dict) else [statistics])
    ):
        raise ValueError(
            f"the {type(wrapper).__name__} has seen no observation; give it the `obs_rms` of the training"
        )
