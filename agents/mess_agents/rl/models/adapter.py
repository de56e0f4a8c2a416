"""Running a plain evaluation loop, wrappers and all, from inside `Agent.act`.

A wrapper calls its environment, whereas an agent is called, and never sees the environment. So the loop runs
in a thread, around a stub environment whose `step` hands the action to `act` and waits for the next
observation. Only one of the two threads runs at a time.
"""

import copy
import inspect
import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from queue import SimpleQueue
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from mess_agents.rl.models.spaces import SPACES, map_arrays

ENDS_EARLY = "a wrapper ends the episode before the environment does"
_STATIC = ("case", "observation_layout", "reward_scale", "padding")

Seen = tuple[Any, np.ndarray | None]  # an observation, and its action mask


def takes_masks(model: Any) -> bool:
    """Whether the model's `predict` takes action masks."""
    return "action_masks" in inspect.signature(model.predict).parameters


def evaluate(model: Any, envs: VecEnv, inputs: list[Any]) -> None:
    """Play one episode in the first of `envs`, adding the model's observations to `inputs`."""
    observations, memory, ended, is_masked = envs.reset(), None, False, takes_masks(model)
    while not ended:
        inputs.append(map_arrays(lambda rows: rows[:1].copy(), observations))
        masks = {"action_masks": np.stack(envs.env_method("action_masks")[:1])} if is_masked else {}
        actions, memory = model.predict(inputs[-1], memory, deterministic=True, **masks)
        observations, _, (ended, *_), _ = envs.step(actions.repeat(envs.num_envs, axis=0))


class StubEnv(gym.Env):
    """Plays `script` in the spaces of `template`. Rewards and `info`, which no agent is told, are NaN."""

    def __init__(self, template: gym.Env, script: Iterable[Seen | None] = ()) -> None:
        vars(self).update({name: getattr(template, name) for name in _STATIC if hasattr(template, name)})
        vars(self).update({name: copy.deepcopy(getattr(template, name)) for name in SPACES})
        self.script = iter(script)  # None in it stops the thread
        self.actions: SimpleQueue[Any] = SimpleQueue()
        self._latest: Seen | None = None
        self._has_stepped = False

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        if self._has_stepped:
            raise ValueError(ENDS_EARLY)
        return copy.deepcopy((self._latest or self._receive())[0]), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._has_stepped = True
        self.actions.put(action)
        return copy.deepcopy(self._receive()[0]), math.nan, False, False, defaultdict(lambda: math.nan)

    def action_masks(self) -> np.ndarray:
        if self._latest is None or self._latest[1] is None:
            raise ValueError("action masks exist only in `discrete` mode; there, pass them to `act`")
        return self._latest[1].copy()

    def _receive(self) -> Seen:
        self._latest = next(self.script)
        if self._latest is None:
            raise SystemExit  # of the thread; a wrapper might catch an `Exception`
        return self._latest


class EpisodeAdapter:
    """One episode of `model` behind `wrap`. Its thread ends when the adapter is dropped."""

    def __init__(self, model: Any, wrap: Callable[[gym.Env], VecEnv], template: gym.Env) -> None:
        self._observations: SimpleQueue[Seen | None] = SimpleQueue()
        self.inputs: list[Any] = []  # the observations that have reached the model
        self._stub = stub = StubEnv(template)
        arguments = model, wrap(stub), self.inputs, stub
        stub.script = iter(self._observations.get, object())  # after `wrap`, which must not wait for it
        threading.Thread(target=_run, args=arguments, name="wrapped model", daemon=True).start()

    def act(self, observation: Any, action_mask: np.ndarray | None) -> Any:
        """The action that comes out of the wrappers, once they have been given `observation`."""
        self._observations.put((observation, action_mask))
        if isinstance(action := self._stub.actions.get(), BaseException):
            self._stub.actions.put(action)  # the thread has ended, so a further call must fail too
            raise action
        return action

    def __del__(self) -> None:
        self._observations.put(None)


def _run(model: Any, envs: VecEnv, inputs: list[Any], stub: StubEnv) -> None:
    try:
        evaluate(model, envs, inputs)
        raise ValueError(ENDS_EARLY)
    except BaseException as error:  # `act` must not wait for ever
        stub.actions.put(error)
