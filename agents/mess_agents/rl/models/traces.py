"""What a model reveals of the wrappers that it was trained behind, once its environment is gone.

Stable-Baselines3 saves no wrapper. It does save the last observations that the model was given, and, if it
is off-policy or was trained through `VecNormalize`, some from before that wrapper.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from mess_agents.rl.networks.blocks import HEADING, Layout
from mess_env.case import Case


class Traces(NamedTuple):
    """What a model remembers of its training."""

    space: spaces.Space  # of its observations
    given: Any  # the last batch of observations; None once the model has been loaded with an environment
    original: Any  # a batch from before `VecNormalize`, or None
    off_policy: bool  # then there is an `original` even without `VecNormalize`
    seeds: range  # of its environments' first episodes; later ones meet disasters that no seed starts with
    padded: bool = False  # then its observations have no case's layout, even if they have its size

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> Self:
        """From a model's attributes, or from the same in its `.zip`."""
        seed = fields.get("seed")
        return cls(
            fields["observation_space"],
            fields.get("_last_obs"),
            fields.get("_last_original_obs"),
            "buffer_size" in fields,
            range(0) if seed is None else range(seed, seed + (fields.get("n_envs") or 1)),
        )

    def normalised(self, case: Case) -> bool | None:
        """Whether `VecNormalize` scaled the observations, and not just rewards. None if that is unknown."""
        if self.original is None:
            return False
        if self.given is None:
            return None
        if not self.transformed(case):
            return False if self.off_policy or _is_bounded_below(self.space) else None
        if self.off_policy:  # which cannot train with a further wrapper outside VecNormalize
            return _look_raw(self.original, self.space, None if self.padded else case)
        return True

    def transformed(self, case: Case) -> bool:
        """Whether the model was given observations that the environment cannot have made."""
        if self.given is None:
            return False
        return not _look_raw(self.given, self.space, None if self.padded else case)


def _look_raw(batch: Any, space: spaces.Space, case: Case | None) -> bool:
    """Raw observations lie within their space, and the flags of a case's `flat` one are 0 or 1."""
    if isinstance(space, spaces.Dict):
        return all(_within(batch[key], part) for key, part in space.items())
    layout = None if case is None else Layout(case)
    if layout is None or space != spaces.Box(0.0, 1.0, layout.shape):
        return _within(batch, space)
    flags = [layout.split(batch).routes[..., HEADING], batch[..., layout.before_damage :]]
    return _within(batch, space) and all(np.isin(part, (0.0, 1.0)).all() for part in flags)


def _within(batch: np.ndarray, space: spaces.Space) -> bool:
    if not isinstance(space, spaces.Box):
        return True
    slack = 1e-6  # for rounding
    return bool(((batch >= space.low - slack) & (batch <= space.high + slack)).all())


def _is_bounded_below(space: spaces.Space) -> bool:
    if isinstance(space, spaces.Dict):
        return all(map(_is_bounded_below, space.values()))
    return not isinstance(space, spaces.Box) or space.is_bounded("below")
