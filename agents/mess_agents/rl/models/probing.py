"""Finding out which observations can come out of some wrappers, whatever they are.

They are fed four episodes: one with every input at its lowest, one at its highest, one drawn in between, and
a real one. A limit that an entry of their output keeps in all four is taken to hold always. That is exact for
wrappers that scale, shift, select or stack entries. An entry that mixes inputs tends to keep no limit.
"""

import copy
from collections.abc import Callable
from contextlib import suppress
from operator import itemgetter
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import NormalizeObservation
from stable_baselines3.common.vec_env import VecNormalize

from mess_agents.rl.models.adapter import Seen, StubEnv
from mess_agents.rl.models.agent import ModelAgent, Recorder
from mess_agents.rl.models.copying import layers
from mess_agents.rl.models.spaces import map_arrays, parts
from mess_agents.rl.networks.blocks import HERE
from mess_agents.rl.seeds import FIRST_TRAINING_SEED

FORECAST = "load_forecast"  # in a `dict` observation; it is a value of the case, unless errors revise it
_FEWEST_STEPS = 60
_SLACK = 1e-5  # for rounding


def misfits(agent: ModelAgent, batch: Any, depth: int = 0, scaled: bool = False) -> set[str]:
    """The keys of `batch` that cannot come out of the agent's wrappers, less the outermost `depth` of them.

    Unless `scaled`, any `VecNormalize` passes observations on as they are.
    """
    if batch is None:
        return set()
    env, shares = agent.make_env(Recorder), (np.zeros, np.ones, np.random.default_rng(0).random)
    real, outputs = _real_episode(env), list[Any]()
    for episode in (*(_made_up_episode(env, real[0], share) for share in shares), real):
        chain = layers(agent.wrappers.around(StubEnv(env, episode)))
        for wrapper in chain:
            if isinstance(wrapper, VecNormalize) and not scaled:
                wrapper.norm_obs = False
        outputs.append(_outputs(chain[depth], is_extreme=len(outputs) < 2))
    extremes, others = outputs[0] + outputs[1], outputs[2] + outputs[3]
    if any(isinstance(wrapper, NormalizeObservation) for wrapper in layers(chain[-1].envs[0])):
        extremes = []  # its statistics may have moved since `batch`, or be another environment's
    saved, made = parts(batch), parts(chain[depth].observation_space)
    shown = {key: ([row[key] for row in extremes], [row[key] for row in others]) for key in made}
    return {key for key in saved if key not in made or not _keeps_limits(saved[key], made[key], *shown[key])}


def _keeps_limits(saved: np.ndarray, space: Any, extremes: list[Any], others: list[Any]) -> bool:
    if saved[0].size != np.prod(space.shape) or saved.dtype == np.float32 != space.dtype:  # a sign of scaling
        return False
    saved = saved.reshape(len(saved), *space.shape)  # a replay buffer gives a `Discrete` entry another axis
    rows = np.concatenate([saved, extremes + others or saved])  # what was saved, and then what was shown
    limits = [_between(rows, getattr(space, "low", -np.inf), getattr(space, "high", np.inf))]
    if extremes:
        low, high, has_zero = np.min(extremes, 0), np.max(extremes, 0), ~np.all(extremes, 0)
        limits.append(_between(rows, low, high))
        if low.dtype.kind == "f":  # a flag has two values, and zero in the empty frames of a stack
            limits.append(_between(rows, low, low) | _between(rows, high, high) | (has_zero & (rows == 0)))
    return all((kept[: len(saved)] | ~kept[len(saved) :].all(0)).all() for kept in limits)


@np.errstate(all="ignore")
def _between(rows: np.ndarray, low: Any, high: Any) -> np.ndarray:
    return (rows >= low - _SLACK * (1.0 + abs(low))) & (rows <= high + _SLACK * (1.0 + abs(high)))


def _outputs(envs: Any, is_extreme: bool) -> list[Any]:
    """The first row of each observation, until the stub's script ends or a wrapper rejects it.

    An extreme episode repeats one action, so that an entry that shows the actions keeps no limit by chance.
    """
    actions, batches = copy.deepcopy(envs.action_space), list[Any]()
    with suppress(Exception), np.errstate(all="ignore"):
        batch = envs.reset()
        while True:
            batches.append(parts(map_arrays(lambda rows: rows[0].copy(), batch)))
            actions.seed(0 if is_extreme else len(batches))
            batch = envs.step(np.array([actions.sample()] * envs.num_envs))[0]
    return batches


def _real_episode(env: Any) -> list[Seen]:
    env.action_space.seed(0)
    env.reset(seed=FIRST_TRAINING_SEED)
    while not env.step(env.action_space.sample())[2]:
        pass
    return [seen for seen, _ in env.finished]


def _made_up_episode(env: Any, real: Seen, share: Callable[[Any], np.ndarray]) -> list[Seen]:
    """Each input lies a `share` of the way from its lowest value to its highest."""
    (observation, mask), steps = real, max(env.case.intervals, _FEWEST_STEPS)
    series = {}
    for key, space in parts(env.observation_space).items():
        low, high = (space.low, space.high) if isinstance(space, spaces.Box) else (0, space.n - 1)
        if key == FORECAST and "forecast_error" not in observation:
            low = high = observation[key]
        values = low + share((steps, *space.shape)) * (high - np.float64(low))
        is_whole = space.dtype.kind == "i" if key else _flags(env.observation_layout)
        series[key] = np.where(is_whole, values.round(), values).astype(space.dtype)
    masks = [None] * steps if mask is None else share((steps, len(mask))).round().astype(mask.dtype)
    return [(map_arrays(itemgetter(t), series.get("", series)), masks[t]) for t in range(steps)]


def _flags(layout: dict[str, tuple[int, ...]]) -> np.ndarray:
    """Which entries of a flat observation are always 0 or 1."""
    blocks = {name: np.full(shape, name.endswith(("_down", "_exists"))) for name, shape in layout.items()}
    blocks["routes"][..., HERE:] = True
    return np.concatenate(list(blocks.values()), axis=None)
