"""Checking a model's wrappers against what it remembers of its training.

Stable-Baselines3 saves no wrapper. It does save the last observations that the model was given, and, if it
is off-policy or was trained through `VecNormalize`, some from before that wrapper. The rule is that the
wrappers must be able to make both.
"""

from collections.abc import Mapping
from typing import Any

from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecNormalize, unwrap_vec_normalize

from mess_agents.rl.models.agent import ModelAgent
from mess_agents.rl.models.copying import layers
from mess_agents.rl.models.probing import FORECAST, misfits
from mess_agents.rl.models.spaces import parts

FIELDS = ("observation_space", "_last_obs", "_last_original_obs", "buffer_size", "seed", "n_envs", "env")


class TrainingMetadata:
    """What a model remembers of its training, from the `FIELDS` among its attributes or in its `.zip`."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self.space, self.env = fields["observation_space"], fields.get("env")
        self.given = fields.get("_last_obs")  # None once the model has been loaded with an environment
        self.original = fields.get("_last_original_obs")  # from before `VecNormalize`
        self.off_policy = "buffer_size" in fields  # then there is an `original` even without `VecNormalize`
        seed = fields.get("seed")  # of the first episodes; later ones meet disasters that no seed starts with
        self.seeds = range(0) if seed is None else range(seed, seed + (fields.get("n_envs") or 1))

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
        if normaliser := self.env and unwrap_vec_normalize(self.env):
            return not normaliser.norm_obs
        if self.given is None:  # an off-policy model is then taken to have been trained in its environment
            return self.off_policy and self.env is not None
        boxes = [part for part in parts(self.space).values() if isinstance(part, Box)]
        return self.off_policy or all(box.is_bounded("below") for box in boxes)
