"""Checking a model's wrappers against what it remembers of its training.

Stable-Baselines3 saves no wrapper. It does save the last observations that the model was given, and, if it
is off-policy or was trained through `VecNormalize`, some from before that wrapper. The rule is that the
wrappers must be able to make both.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from stable_baselines3.common.vec_env import VecNormalize, unwrap_vec_normalize

from mess_agents.rl.models.agent import ModelAgent
from mess_agents.rl.models.copying import layers
from mess_agents.rl.models.probing import FORECAST, misfits
from mess_agents.rl.models.spaces import is_bounded_below

FIELDS = ("observation_space", "_last_obs", "_last_original_obs", "buffer_size", "seed", "n_envs", "env")


class TrainingMetadata(NamedTuple):
    """What a model remembers of its training."""

    space: Any  # of its observations
    given: Any  # the last batch of observations; None once the model has been loaded with an environment
    original: Any  # a batch from before `VecNormalize`, or None
    off_policy: bool  # then there is an `original` even without `VecNormalize`
    seeds: range  # of its environments' first episodes; later ones meet disasters that no seed starts with
    env: Any  # its `VecEnv`, if it has one

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> Self:
        """From a model's attributes, or from the same in its `.zip`."""
        space, given, original, buffer_size, seed, count, env = map(fields.get, FIELDS)
        seeds = range(0) if seed is None else range(seed, seed + (count or 1))
        return cls(space, given, original, buffer_size is not None, seeds, env)

    def check(self, agent: ModelAgent, names_scaling: bool, knows_wrappers: bool) -> str | None:
        """Raise `ValueError` if the model had other wrappers than `agent` has. Returns any warning.

        `names_scaling` says that the user set `vecnormalize`. If the wrappers were named or seen, one that is
        missing brings only the warning: it may have served the training alone, as noise does.
        """
        chain, after = layers(agent.wrappers.around(agent.make_env())), misfits(agent, self.given)
        before = min((misfits(agent, self.original, depth) for depth in range(len(chain))), key=len)
        if any(isinstance(wrapper, VecNormalize) and wrapper.norm_obs for wrapper in chain):
            had_none = self.given is not None and self.original is None
            if had_none or (not after and misfits(agent, self.given, scaled=True)):
                raise ValueError("no VecNormalize scaled the observations of its training")
            after = set()  # the statistics may have moved since the model was saved
        elif self.original is not None and not names_scaling:
            if after and not before:
                raise ValueError("it was trained through VecNormalize, whose statistics it does not hold")
            if not self._was_unscaled():
                raise ValueError(
                    "it may have been trained through VecNormalize, whose statistics it does not hold; "
                    "if that scaled no observations, say vecnormalize=none"
                )
        problem = "it was trained on observations that a wrapper had changed"
        other_bounds, keys = self.space != chain[0].observation_space, before | after
        if keys - {FORECAST} and not (other_bounds or knows_wrappers):
            raise ValueError(problem)
        return f"{problem}, or on a case with other values" if keys or other_bounds else None

    def _was_unscaled(self) -> bool:
        """Whether that is certain, given that its last observations look so."""
        if normaliser := unwrap_vec_normalize(self.env):
            return not normaliser.norm_obs
        if self.given is None:  # an off-policy model is then taken to have been trained in its environment
            return self.off_policy and self.env is not None
        return self.off_policy or is_bounded_below(self.space)
