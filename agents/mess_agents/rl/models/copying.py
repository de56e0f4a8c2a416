"""Taking the Gymnasium wrappers off one environment, to put copies of them around others."""

import io
import pickle
from typing import Any

import cloudpickle
import gymnasium as gym

# These change neither observations nor actions, and some hold open files.
PASSIVE = frozenset(
    {
        *("Monitor", "RecordEpisodeStatistics", "OrderEnforcing", "PassiveEnvChecker"),
        *("RecordVideo", "RenderCollection", "HumanRendering"),
        *("ClipReward", "NormalizeReward", "TransformReward"),
        *("VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    }
)
_LIBRARIES = ("gymnasium.", "stable_baselines3.")


def is_passive(wrapper: object) -> bool:
    """Whether it is a library's wrapper that a model's actions cannot depend on."""
    return type(wrapper).__name__ in PASSIVE and type(wrapper).__module__.startswith(_LIBRARIES)


def layers(env: Any) -> list[gym.Wrapper]:
    """The Gymnasium wrappers of `env`, from the outermost inwards."""
    return [env, *layers(env.env)] if isinstance(env, gym.Wrapper) else []


class CopiedWrappers:
    """A function that wraps an environment as `wrapped` is wrapped now, running statistics included.

    It pickles the wrappers where `deepcopy` might be expected, since only that also redirects a function
    that refers to the environment.
    """

    def __init__(self, wrapped: gym.Env) -> None:
        stream = io.BytesIO()
        pickler = _Pickler(stream, wrapped.unwrapped)
        pickler.dump(wrapped)
        self._pickled, self._classes = stream.getvalue(), pickler.classes

    def __call__(self, env: gym.Env) -> gym.Env:
        return _Unpickler(io.BytesIO(self._pickled), [env, *self._classes]).load()


class _Pickler(cloudpickle.Pickler):
    """Leaves out the inner environment, and classes, which cloudpickle would redefine on loading."""

    def __init__(self, stream: io.BytesIO, inner: gym.Env) -> None:
        super().__init__(stream)
        self._inner = inner
        self.classes: list[type] = []

    def persistent_id(self, thing: Any) -> int | None:
        if thing is self._inner:
            return 0
        if not isinstance(thing, type):
            return None
        if thing not in self.classes:
            self.classes.append(thing)
        return 1 + self.classes.index(thing)

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, gym.Wrapper) and is_passive(thing):
            return gym.Wrapper, (thing.env,)
        return super().reducer_override(thing)


class _Unpickler(pickle.Unpickler):
    def __init__(self, stream: io.BytesIO, left_out: list[Any]) -> None:
        super().__init__(stream)
        self._left_out = left_out

    def persistent_load(self, index: int) -> Any:
        return self._left_out[index]
