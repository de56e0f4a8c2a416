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
        f"its {what} are {describe(own)}, not {describe(offered)}"
        for what, own, offered in pairs
        if not _fits(own, offered)
    ]:
        misfit = Misfit(", and ".join(differences))
        misfit.matches = sum(type(own) is type(offered) for _, own, offered in pairs)
        raise misfit


def parts(whole: Any) -> Mapping[str, Any]:
    """The entries of a `dict` observation or of its space. Any other has itself as its one entry."""
    return dict(whole.items()) if isinstance(whole, dict | spaces.Dict) else {"": whole}


def map_arrays(function: Callable[[Any], Any], whole: Any) -> Any:
    """An observation with `function` applied to each of its arrays."""
    return (
        {key: function(part) for key, part in whole.items()} if isinstance(whole, dict) else function(whole)
    )


def same_shape(one: spaces.Space, other: spaces.Space) -> bool:
    """Whether they hold the same arrays, whatever the bounds and types."""
    shapes = [{key: (type(part), part.shape) for key, part in parts(each).items()} for each in (one, other)]
    return shapes[0] == shapes[1]


def is_bounded_below(space: spaces.Space) -> bool:
    """Whether every entry has a lowest value."""
    return all(part.is_bounded("below") for part in parts(space).values() if isinstance(part, spaces.Box))


def describe(space: spaces.Space) -> str:
    """A few words for a message."""
    if isinstance(space, spaces.Dict):
        return f"Dict of {spaces.flatdim(space)} numbers"
    if isinstance(space, spaces.Box) and space.low.size:
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape}, {space.dtype})"
    return str(space)


def _fits(own: Any, offered: Any, in_dict: bool = False) -> bool:
    """Whether they are equal. In a Dict, upper bounds that are values of a case, such as fuel, may differ."""
    if isinstance(own, spaces.Dict) and isinstance(offered, spaces.Dict):
        return set(own) == set(offered) and all(_fits(own[key], offered[key], True) for key in own)
    if not (in_dict and isinstance(own, spaces.Box) and isinstance(offered, spaces.Box)):
        return bool(own == offered)
    same_limits = np.array_equal(own.high > _UNBOUNDED, offered.high > _UNBOUNDED)
    return own.dtype == offered.dtype and np.array_equal(own.low, offered.low) and same_limits
