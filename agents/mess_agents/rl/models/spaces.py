"""Whether a model's spaces are those of an environment."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

SPACES = {"action_space": "actions", "observation_space": "observations"}
_UNBOUNDED = 1e9


class Misfit(ValueError):
    """Other spaces were found than were needed. `matches` counts those that are of the right kind."""

    matches = 0


def require_fit(needed: Mapping[str, Any], env: Any) -> None:
    """Raise `Misfit` unless `env` has the `needed` spaces, which are given by their attributes' names."""
    pairs = [(what, needed[name], getattr(env, name)) for name, what in SPACES.items()]
    if differences := [
        f"its {what} are {describe(wanted)}, not {describe(offered)}"
        for what, wanted, offered in pairs
        if not _fits(wanted, offered)
    ]:
        misfit = Misfit(", and ".join(differences))
        misfit.matches = sum(type(wanted) is type(offered) for _, wanted, offered in pairs)
        raise misfit


def parts(whole: Any) -> Mapping[str, Any]:
    """The entries of a `dict` observation or of its space. Any other has itself as its one entry."""
    return dict(whole.items()) if isinstance(whole, dict | spaces.Dict) else {"": whole}


def map_arrays(function: Callable[[Any], Any], whole: Any) -> Any:
    """An observation with `function` applied to each of its arrays."""
    return {key: function(whole[key]) for key in whole} if isinstance(whole, dict) else function(whole)


def same_shape(one: spaces.Space, other: spaces.Space) -> bool:
    """Whether they hold the same arrays, whatever the bounds and types."""
    shapes = [{key: (type(part), part.shape) for key, part in parts(each).items()} for each in (one, other)]
    return shapes[0] == shapes[1]


def describe(space: spaces.Space) -> str:
    """A few words for a message."""
    if isinstance(space, spaces.Dict):
        return f"Dict of {spaces.flatdim(space)} numbers"
    if isinstance(space, spaces.Box) and space.low.size:
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape}, {space.dtype})"
    return str(space)


def _fits(one: Any, other: Any, in_dict: bool = False) -> bool:
    """Whether they are equal. In a Dict, upper bounds that are values of a case, such as fuel, may differ."""
    if isinstance(one, spaces.Dict) and isinstance(other, spaces.Dict):
        return set(one) == set(other) and all(_fits(one[key], other[key], True) for key in one)
    if not (in_dict and isinstance(one, spaces.Box) and isinstance(other, spaces.Box)):
        return bool(one == other)
    same_limits = np.array_equal(one.high > _UNBOUNDED, other.high > _UNBOUNDED)
    return one.dtype == other.dtype and np.array_equal(one.low, other.low) and same_limits
