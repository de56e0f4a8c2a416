"""The batched environment, as Stable-Baselines3 expects it."""

import warnings
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from mess_agents.rl.models.spaces import map_arrays
from mess_agents.rl.seeds import FIRST_TRAINING_SEED, TEST_SEEDS
from mess_env.disaster_model import DisasterModel
from mess_env.loading import CaseLike
from mess_env.vector import MESSRestoreVectorEnv

__all__ = ["MESSRestoreVecEnv"]


class MESSRestoreVecEnv(VecEnv):
    """`num_envs` environments in one compiled call, with the arguments of `gym.make_vec`.

    After `seed(n)` and `reset()`, environment i goes through the episodes of a single one seeded n + i.
    A model's `seed` is that n, so give it one from 1,000,000: lower seeds are for validation and tests.

    Each `info` holds `cost` in dollars, and at the end of an episode `terminal_observation` and Monitor's
    `episode`. An environment whose episode ends starts its next at once, whatever the others do.

    Args:
        num_envs: How many environments.
        case: A built-in name, a path or a `Case`.
        overrides: Changes to the case's values.
        action_mode: `continuous` or `discrete`.
        obs_mode: `flat` or `dict`.
        threads: How many threads share the environments.
        disaster_model: Draws the disasters in place of the case's rates.

    Attributes:
        step_info: The last step's costs in dollars and energies in MWh, each as an array (environments,).
    """

    def __init__(
        self,
        num_envs: int = 1,
        case: CaseLike = "sioux_falls",
        *,
        overrides: dict[str, Any] | None = None,
        action_mode: str = "continuous",
        obs_mode: str = "flat",
        threads: int = 1,
        disaster_model: DisasterModel | None = None,
    ) -> None:
        if action_mode == "full":
            raise ValueError(
                "Stable-Baselines3 takes no Dict actions; use action_mode continuous or discrete"
            )
        self._envs = envs = MESSRestoreVectorEnv(
            num_envs,
            case,
            overrides=overrides,
            action_mode=action_mode,
            obs_mode=obs_mode,
            threads=threads,
            autoreset_mode=AutoresetMode.DISABLED,
            disaster_model=disaster_model,
        )
        self.case, self.reward_scale = envs.case, envs.reward_scale
        self.step_info: dict[str, np.ndarray] = {}
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, np.int64)
        super().__init__(num_envs, envs.single_observation_space, envs.single_action_space)

    @property
    def books(self) -> dict[str, np.ndarray]:
        """Another name for `step_info`."""
        return self.step_info

    def seed(self, seed: int | None = None, repeats: int = 1) -> Sequence[int | None]:
        """Seed the next `reset`. Each run of `repeats` neighbours then meets the same disasters."""
        first = super().seed(seed)[0] or 0
        self._seeds = [first + i // repeats for i in range(self.num_envs)]
        return self._seeds

    def reset(self) -> Any:
        if any(options != self._options[0] for options in self._options):
            raise ValueError("the environments of a batch must all be given the same reset options")
        observations, _ = self._envs.reset(seed=self._seeds, options=self._options[0])
        if any(seed is not None and int(seed) in test for seed in self._seeds for test in TEST_SEEDS):
            warnings.warn(
                f"these environments start with test disasters; to train, seed from {FIRST_TRAINING_SEED:,}",
                stacklevel=2,
            )
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self._envs.step(self._actions)
        self.step_info = {key: values for key, values in info.items() if not key.startswith("_")}
        self._returns += rewards
        self._lengths += 1
        infos = [{"cost": cost, "TimeLimit.truncated": False} for cost in info["cost"].tolist()]
        ended = terminated | truncated
        if ended.any():
            for i in np.flatnonzero(ended).tolist():
                infos[i]["TimeLimit.truncated"] = not terminated[i]
                infos[i]["terminal_observation"] = map_arrays(itemgetter(i), observations)
                infos[i]["episode"] = {"r": float(self._returns[i]), "l": int(self._lengths[i])}
            observations, _ = self._envs.reset(options={"reset_mask": ended})
            self._returns[ended] = self._lengths[ended] = 0
        return observations, rewards.astype(np.float32), ended, infos

    def action_masks(self) -> np.ndarray:
        """In `discrete` mode, each environment's flags, (environments, choices)."""
        return self._envs.action_masks()

    def close(self) -> None:
        self._envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._envs, attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name}: a batch has no separate environment objects")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> Any:
        if method_name != "action_masks":
            raise AttributeError(f"cannot call {method_name}: a batch offers only action_masks")
        return list(self.action_masks()[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
