"""The two observation modes. The docstring of `MESSRestoreEnv` and docs/environment.md describe them."""

import math
from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from mess_env.observations.flat import find_scales, flat_layout, flat_size
from mess_env.observations.physical import dict_space
from mess_env.simulator.system import System

__all__ = ["OBS_MODES", "block_positions", "find_scales", "flat_layout", "observation_space"]

OBS_MODES = ("flat", "dict")


def observation_space(system: System, mode: str) -> spaces.Space:
    """The space of one environment's observations in this `obs_mode`."""
    if mode not in OBS_MODES:
        raise ValueError(f"obs_mode is {mode!r}; choose one of {', '.join(OBS_MODES)}")
    return spaces.Box(0.0, 1.0, (flat_size(system),), np.float32) if mode == "flat" else dict_space(system)


def block_positions(layout: Mapping[str, tuple[int, ...]]) -> dict[str, np.ndarray]:
    """For each block of `layout`, where its entries stand in the flat observation."""
    blocks, start = {}, 0
    for name, shape in layout.items():
        blocks[name] = start + np.arange(math.prod(shape)).reshape(shape)
        start += math.prod(shape)
    return blocks
