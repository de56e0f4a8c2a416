"""Whether a model's spaces are those of an environment."""

from typing import Any

import numpy as np
from gymnasium import spaces

_UNBOUNDED = 1e9


def same_shape(one: spaces.Space, other: spaces.Space) -> bool:
    """Whether they hold the same arrays, whatever the bounds and types."""
    if isinstance(one, spaces.Dict) and isinstance(other, spaces.Dict):
        return set(one) == set(other) and all(same_shape(one[key], other[key]) for key in one)
    return type(one) is type(other) and one.shape == other.shape


def fits(own: spaces.Space, offered: spaces.Space) -> bool:
    """Whether they are equal. In a Dict, upper bounds that are values of a case, such as fuel, may differ."""
    if isinstance(own, spaces.Dict) and isinstance(offered, spaces.Dict):
        return set(own) == set(offered) and all(_entry_fits(own[key], offered[key]) for key in own)
    return own == offered


def describe(space: spaces.Space) -> str:
    """A few words for a message."""
    if isinstance(space, spaces.Dict):
        return f"Dict of {spaces.flatdim(space)} numbers"
    if isinstance(space, spaces.Box) and space.low.size:
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape}, {space.dtype})"
    return str(space)


def _entry_fits(own: Any, offered: Any) -> bool:
    if not (isinstance(own, spaces.Box) and isinstance(offered, spaces.Box)):
        return bool(own == offered)
    same_limits = np.array_equal(own.high > _UNBOUNDED, offered.high > _UNBOUNDED)
    return own.dtype == offered.dtype and np.array_equal(own.low, offered.low) and same_limits
