"""The wrappers that a model plays behind: those of its environment, or those that the user names."""

import copy
import pickle
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import gymnasium as gym
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnv, VecFrameStack, VecNormalize

from mess_agents.importing import import_object
from mess_agents.rl.archive import FileContent
from mess_agents.rl.models.copying import PASSIVE, copy_wrappers, layers
from mess_agents.rl.models.spaces import SPACES, describe, parts, same_shape
from mess_env.case.errors import brief

NONE = "none"  # as a setting, says that there was no such wrapper


@dataclass(frozen=True)
class Wrappers:
    """How to wrap a single environment for a model."""

    inner: Callable[[gym.Env], Any] | None = None  # returns an environment, or a `VecEnv` of that one
    outer: tuple[Callable[[VecEnv], VecEnv], ...] = ()  # applied in order to a `VecEnv`
    inner_is_known: bool = False  # whether the user named `inner`, or it was seen

    def __bool__(self) -> bool:
        return self.inner is not None or bool(self.outer)

    def around(self, env: gym.Env) -> VecEnv:
        """`env` behind new wrappers, whose running statistics are frozen."""
        wrapped = self.inner(env) if self.inner else env
        envs = DummyVecEnv([lambda: wrapped]) if isinstance(wrapped, gym.Env) else wrapped
        if not isinstance(envs, VecEnv):
            raise ValueError(f"`wrappers` returned {brief(wrapped)}; it must return the wrapped environment")
        for step in self.outer:
            envs = step(envs)
        *vec_wrappers, core = layers(envs)
        if not (isinstance(core, DummyVecEnv) and [each.unwrapped for each in core.envs] == [env]):
            raise ValueError("`wrappers` must wrap the one environment that it is given, and make no other")
        for wrapper in [*vec_wrappers, *layers(core.envs[0])]:
            _freeze(wrapper)
        return envs

    @classmethod
    def of(cls, env: gym.Env | VecEnv | None) -> Self:
        """Copies of the wrappers of `env`, or of a `VecEnv` and its first environment.

        Nothing can be seen inside a closed `SubprocVecEnv`, or a `VecEnv` of the user's own.
        """
        core = layers(env)[-1]
        is_known = type(core).__module__.startswith(("mess_env.", "mess_agents."))
        if isinstance(env, gym.Env):
            return cls(copy_wrappers(env), (), is_known)
        if isinstance(core, SubprocVecEnv) and (is_known := not core.closed):
            _require_unwrapped(core)
        inner = cls.of(core.envs[0]) if isinstance(core, DummyVecEnv) else cls(None, (), is_known)
        return replace(inner, outer=(outer,)) if (outer := copy_wrappers(env)) else inner

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], env: VecEnv | None) -> Self:
        """The settings' `wrappers`, or else those of `env`, and then `vecnormalize` and `frame_stack`."""
        named, statistics, frames = map(settings.get, ("wrappers", "vecnormalize", "frame_stack"))
        added = _vec_steps(statistics, frames)
        if named is None and (statistics is not None or added):  # they replace the wrappers of the `VecEnv`
            return replace(cls.of(layers(env)[-1]), outer=added)
        if named is None or isinstance(named, gym.Env | VecEnv):
            base = cls.of(env if named is None else named)
        else:
            base = cls(None if named == NONE else _function(named), (), True)
        return replace(base, outer=base.outer + added)


def _function(named: Any) -> Callable[[gym.Env], Any]:
    if isinstance(named, str) and ":" in named:
        named = import_object(*named.rsplit(":", 1))
    if not callable(named):
        raise ValueError(
            f"wrappers is {brief(named)}; give a function that wraps an environment, its name as in "
            f"my.py:wrap, a wrapped environment, or {NONE}"
        )
    return named


def _vec_steps(statistics: Any, frames: Any) -> tuple[Callable[[VecEnv], VecEnv], ...]:
    if frames is not None and not (isinstance(frames, int) and frames >= 1):
        raise ValueError(f"frame_stack is {brief(frames)}; give the n_stack of VecFrameStack, such as 4")
    if statistics in (None, NONE):
        return (partial(VecFrameStack, n_stack=frames),) if frames else ()
    wrapper = statistics if isinstance(statistics, VecNormalize) else _unpickle(statistics)
    fields = {key: value for key, value in vars(wrapper).items() if key not in ("venv", "class_attributes")}
    return (partial(_normalise, type(wrapper), copy.deepcopy(fields), frames),)


def _unpickle(file: Any) -> VecNormalize:
    if not isinstance(file, FileContent):
        raise ValueError(
            f"vecnormalize is {file!r}, which is no file; give the one that VecNormalize.save wrote, "
            f"the VecNormalize itself, or {NONE}"
        )
    refusal = f"{file.path} is not a file that VecNormalize.save wrote"
    try:
        content = pickle.loads(file.content)
    except Exception as error:  # a pickle can fail in any way
        raise ValueError(f"{refusal}, or it is damaged: {error}") from None
    if not isinstance(content, VecNormalize):
        raise ValueError(f"{refusal}; it holds a {type(content).__name__}")
    return content


def _normalise(kind: type[VecNormalize], fields: dict[str, Any], frames: int | None, envs: VecEnv) -> VecEnv:
    """With `frames`, the shape of the statistics tells which of the two wrappers came first."""
    space = fields["observation_space"]
    if frames and not same_shape(space, envs.observation_space):
        envs, frames = VecFrameStack(envs, frames), None
    if not same_shape(space, envs.observation_space):
        found = describe(envs.observation_space)
        raise ValueError(f"the VecNormalize is for observations of {describe(space)}, not {found}")
    wrapper = kind.__new__(kind)  # with the spaces of what is really inside, which the model must fit
    wrapper.__setstate__(fields | {name: getattr(envs, name) for name in SPACES})
    wrapper.set_venv(envs)
    return VecFrameStack(wrapper, frames) if frames else wrapper


def _require_unwrapped(envs: SubprocVecEnv) -> None:
    """The environments of other processes cannot be copied, but can tell the names of their wrappers."""
    names = re.findall(r"<(\w+)", envs.env_method("__str__", indices=0)[0])
    if active := [name for name in names if name not in PASSIVE and not name.startswith("MESSRestore")]:
        raise ValueError(f"its {active[0]} is in another process, and cannot be copied")


def _freeze(wrapper: Any) -> None:
    if isinstance(wrapper, gym.wrappers.NormalizeObservation):
        wrapper.update_running_mean = False
    elif isinstance(wrapper, VecNormalize) and wrapper.norm_obs:
        wrapper.training = False
    else:
        return
    if any(part.count < 1 for part in parts(wrapper.obs_rms).values()):
        name = type(wrapper).__name__
        raise ValueError(f"the {name} has seen no observation; give it the `obs_rms` of the training")
