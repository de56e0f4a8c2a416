"""Load errors, damage and repair.

Each random number is a hash of (disaster key, interval, element), so a disaster depends on its key alone:
not on the actions, on other environments, or on the order in which anything is drawn.
"""

import math

import numpy as np

from mess_env.case.timeline import Timeline
from mess_env.jit import BoolArray, FloatArray, inlined, kernel
from mess_env.simulator.system import Uncertainty

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LOADS, _BRANCHES, _ROADS = range(3)


@inlined
def mix(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def substream(key: np.uint64, number: int) -> np.uint64:
    return mix(key + np.uint64(number + 1) * _GOLDEN)


@inlined
def uniform(stream: np.uint64, number: int) -> float:
    """The stream's `number`-th draw from [0, 1)."""
    return np.int64(substream(stream, number) >> np.uint64(11)) * 2.0**-53


@kernel
def following_key(key: np.uint64) -> np.uint64:
    """The key of the next episode. Its top bit is set, so no seed's first disaster is ever met this way."""
    return mix(~key) | np.uint64(1 << 63)


@inlined
def draw_loads(uncertainty: Uncertainty, key: np.uint64, interval: int, load_factor: FloatArray) -> None:
    stream = substream(mix(key), 3 * interval + _LOADS)
    for p in range(len(load_factor)):
        radius = math.sqrt(-2.0 * math.log(1.0 - uniform(stream, 2 * p)))
        normal = radius * math.cos(2.0 * math.pi * uniform(stream, 2 * p + 1))
        load_factor[p] = uncertainty.forecast[interval, p] * max(0.0, 1.0 + uncertainty.load_error * normal)


@kernel
def draw_damage(
    uncertainty: Uncertainty, key: np.uint64, interval: int, branch_down: BoolArray, road_down: BoolArray
) -> None:
    """Turn the damage of the interval before into that of `interval`."""
    _advance(
        uncertainty.branch_chain, substream(mix(key), 3 * interval + _BRANCHES), interval == 0, branch_down
    )
    _advance(uncertainty.road_chain, substream(mix(key), 3 * interval + _ROADS), interval == 0, road_down)


@inlined
def _advance(chain: FloatArray, stream: np.uint64, first: bool, down: BoolArray) -> None:
    after_up, after_down = (chain[2], chain[2]) if first else (chain[0], chain[1])
    for i in range(len(down)):
        if_up, if_down = after_up[i], after_down[i]
        down[i] = uniform(stream, i) < (if_down if down[i] else if_up)


@inlined
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def continue_timeline(uncertainty: Uncertainty, key: np.uint64, start: int, timeline: Timeline) -> None:
    """Fill a timeline that begins at interval `start`. The damage in its first row is given."""
    for t in range(len(timeline.load_factor)):
        draw_loads(uncertainty, key, start + t, timeline.load_factor[t])
        if t > 0:
            copy_into(timeline.branch_down[t], timeline.branch_down[t - 1])
            copy_into(timeline.road_down[t], timeline.road_down[t - 1])
            draw_damage(uncertainty, key, start + t, timeline.branch_down[t], timeline.road_down[t])


def empty_timeline(uncertainty: Uncertainty, intervals: int) -> Timeline:
    return Timeline(
        np.zeros((intervals, uncertainty.forecast.shape[1])),
        np.zeros((intervals, uncertainty.branch_chain.shape[1]), bool),
        np.zeros((intervals, uncertainty.road_chain.shape[1]), bool),
    )


def draw_timeline(uncertainty: Uncertainty, key: int) -> Timeline:
    """The whole disaster that the simulator realises step by step for this key."""
    timeline = empty_timeline(uncertainty, len(uncertainty.forecast))
    draw_damage(uncertainty, np.uint64(key), 0, timeline.branch_down[0], timeline.road_down[0])
    continue_timeline(uncertainty, np.uint64(key), 0, timeline)
    return timeline
