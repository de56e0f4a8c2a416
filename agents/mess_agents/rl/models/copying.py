"""Taking the wrappers off one environment or `VecEnv`, to put copies of them around others."""

import copy
import inspect
import io
import pickle
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import gymnasium as gym
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize

from mess_agents.rl.models.spaces import SPACES, map_arrays, require_fit

# These change neither observations nor actions, and some hold open files.
PASSIVE = {
    *("Monitor", "RecordEpisodeStatistics", "OrderEnforcing", "PassiveEnvChecker", "RenderCollection"),
    *("RecordVideo", "HumanRendering", "ClipReward", "NormalizeReward", "TransformReward"),
    *("VecMonitor", "VecCheckNan", "VecVideoRecorder"),
}


def layers(env: Any) -> list[Any]:
    """The wrappers of an environment or a `VecEnv` from the outermost inwards, and last what they wrap."""
    if isinstance(env, VecEnvWrapper):
        return [env, *layers(env.venv)]
    return [env, *layers(env.env)] if isinstance(env, gym.Wrapper) else [env]


def copy_wrappers(wrapped: Any) -> "CopiedWrappers | None":
    """The wrappers of an environment or a `VecEnv`. None if no action can depend on them."""
    *wrappers, inner = layers(wrapped)
    if not (active := [type(each).__name__ for each in wrappers if not _is_passive(each)]):
        return None
    try:
        return CopiedWrappers(wrapped, inner)
    except Exception as error:  # any attribute may refuse in its own way
        raise ValueError(f"its wrappers ({', '.join(active)}) cannot be copied: {error}") from None


class CopiedWrappers:
    """A function that wraps something as `inner` is wrapped now, running statistics included.

    It pickles the wrappers where `deepcopy` might be expected, since only that also redirects a function
    that refers to the environment.
    """

    def __init__(self, wrapped: Any, inner: Any) -> None:
        stream = io.BytesIO()
        pickler = _Pickler(stream, inner)
        pickler.dump(wrapped)
        self._pickled, self._code = stream.getvalue(), pickler.left_out[1:]
        self._spaces = {name: copy.deepcopy(getattr(inner, name)) for name in SPACES}
        self._layout, self._rows = getattr(inner, "observation_layout", None), getattr(inner, "num_envs", 1)

    def __call__(self, inner: Any) -> Any:
        if isinstance(inner, VecEnv):
            require_fit(self._spaces, inner)
            inner = _Repeated(inner, self._rows) if self._rows > 1 else inner
        elif inner.observation_layout == self._layout:
            for name, space in self._spaces.items():  # a wrapper may have written its own into the old one
                if type(space) is type(getattr(inner, name)):
                    setattr(inner, name, space)
        left_out = [inner, *self._code]

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, index: int) -> Any:
                return left_out[index]

        return Unpickler(io.BytesIO(self._pickled)).load()


class _Repeated(VecEnvWrapper):
    """Shows one environment as `rows` equal ones, for wrappers that keep a state for each of so many."""

    def __init__(self, venv: VecEnv, rows: int) -> None:
        super().__init__(venv)
        self.num_envs = rows

    def reset(self) -> Any:
        return self._repeat(self.venv.reset())

    def step_async(self, actions: Any) -> None:
        self.venv.step_async(actions[:1])

    def step_wait(self) -> Any:
        *arrays, (info,) = self.venv.step_wait()
        clone = copy.deepcopy if "terminal_observation" in info else copy.copy  # wrappers write into that
        return *map(self._repeat, arrays), [clone(info) for _ in range(self.num_envs)]

    def _repeat(self, batch: Any) -> Any:
        return map_arrays(lambda row: row.repeat(self.num_envs, axis=0), batch)


class _Pickler(cloudpickle.Pickler):
    """Leaves out what is wrapped, and keeps code as objects, so that it can travel to a worker as such."""

    def __init__(self, stream: io.BytesIO, inner: Any) -> None:
        super().__init__(stream)
        self.left_out = [inner]

    def persistent_id(self, thing: Any) -> int | None:
        if thing is self.left_out[0]:
            return 0
        if isinstance(self.left_out[0], VecEnv) and isinstance(thing, gym.Env):
            raise ValueError("one refers to an environment of the training")
        is_importable = isinstance(thing, FunctionType) and super().reducer_override(thing) is NotImplemented
        if not (is_importable or isinstance(thing, type | ModuleType)):
            return None
        self.left_out.append(thing)
        return len(self.left_out) - 1

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, gym.Wrapper) and _is_passive(thing):
            return gym.Wrapper, (thing.env,), {k: v for k, v in vars(thing).items() if k.endswith("_space")}
        if isinstance(thing, VecEnvWrapper):  # its own methods for pickling may drop what it wraps
            if _is_passive(thing) and not isinstance(thing, VecNormalize):
                return next, (iter([thing.venv]),)
            state = {key: value for key, value in vars(thing).items() if key != "class_attributes"}
            return object.__new__, (type(thing),), state, None, None, _restore
        return super().reducer_override(thing)


def _restore(wrapper: VecEnvWrapper, state: dict[str, Any]) -> None:
    vars(wrapper).update(state, class_attributes=dict(inspect.getmembers(type(wrapper))))


def _is_passive(wrapper: Any) -> bool:
    kind = type(wrapper)
    is_listed = kind.__name__ in PASSIVE and kind.__module__.startswith(("gymnasium.", "stable_baselines3."))
    return is_listed or (kind is VecNormalize and not wrapper.norm_obs)
