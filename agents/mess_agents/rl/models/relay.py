"""Running a plain evaluation loop, wrappers and all, from inside `Agent.act`.

A wrapper calls its environment, whereas an agent is called, and never sees the environment. So the loop runs
in a thread, around a stand-in whose `step` hands the action to `act` and waits for the next observation.
Only one of the two threads runs at a time.
"""

import inspect
import math
import threading
from collections import defaultdict
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

_STATIC = ("case", "action_space", "observation_space", "observation_layout", "reward_scale", "padding")


def takes_masks(model: Any) -> bool:
    """Whether the model's `predict` takes action masks."""
    return "action_masks" in inspect.signature(model.predict).parameters


def evaluate(model: Any, envs: VecEnv, inputs: list[Any]) -> None:
    """Play one episode as Stable-Baselines3 documents it, adding the model's observations to `inputs`."""
    observations, memory, ended = envs.reset(), None, False
    is_masked = takes_masks(model)
    while not ended:
        inputs.append(_copy(observations))
        masks = {"action_masks": np.stack(envs.env_method("action_masks"))} if is_masked else {}
        actions, memory = model.predict(observations, memory, deterministic=True, **masks)
        observations, _, (ended,), _ = envs.step(actions)


def _copy(observations: Any) -> Any:
    if isinstance(observations, dict):
        return {key: values.copy() for key, values in observations.items()}
    return observations.copy()


class _Stopped(BaseException):
    """Ends the thread. It is no `Exception`, which a wrapper might catch."""


class _Failure(NamedTuple):
    error: BaseException


class StandIn(gym.Env):
    """Has the spaces of `template`, and the observations that a `Relay` gives it.

    An agent is told no rewards and no `info`, so they are NaN.
    """

    def __init__(self, template: gym.Env) -> None:
        vars(self).update({name: getattr(template, name) for name in _STATIC if hasattr(template, name)})
        self.observations: SimpleQueue[tuple[Any, Any] | None] = SimpleQueue()  # with masks; None stops
        self.actions: SimpleQueue[Any] = SimpleQueue()
        self._latest: tuple[Any, Any] | None = None
        self._has_stepped = False

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        if self._has_stepped:
            raise ValueError("a wrapper ends the episode before the environment does")
        return (self._latest or self._receive())[0], {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._has_stepped = True
        self.actions.put(action)
        return self._receive()[0], math.nan, False, False, defaultdict(lambda: math.nan)

    def action_masks(self) -> np.ndarray:
        if self._latest is None or self._latest[1] is None:
            raise ValueError("action masks exist only in `discrete` mode; there, pass them to `act`")
        return self._latest[1]

    def _receive(self) -> tuple[Any, Any]:
        self._latest = self.observations.get()
        if self._latest is None:
            raise _Stopped
        return self._latest


class Relay:
    """One episode of `model` behind `wrap`. Its thread ends when the relay is dropped."""

    def __init__(self, model: Any, wrap: Callable[[gym.Env], VecEnv], template: gym.Env) -> None:
        self._stand_in = stand_in = StandIn(template)
        self.inputs: list[Any] = []  # the observations that have reached the model
        self._failure: _Failure | None = None
        arguments = (model, wrap(stand_in), self.inputs, stand_in)
        threading.Thread(target=_run, args=arguments, name="wrapped model", daemon=True).start()

    def act(self, observation: Any, action_mask: np.ndarray | None) -> Any:
        """The action that comes out of the wrappers, once they have been given `observation`."""
        if self._failure is None:
            self._stand_in.observations.put((_copy(observation), action_mask))
            action = self._stand_in.actions.get()
            if not isinstance(action, _Failure):
                return action
            self._failure = action
        raise self._failure.error

    def __del__(self) -> None:
        self._stand_in.observations.put(None)


def _run(model: Any, envs: VecEnv, inputs: list[Any], stand_in: StandIn) -> None:
    try:
        evaluate(model, envs, inputs)
        raise ValueError("a wrapper ends the episode before the environment does")
    except BaseException as error:  # `act` must not wait for ever
        stand_in.actions.put(_Failure(error))
