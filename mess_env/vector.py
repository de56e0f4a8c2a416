"""The environment behind `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mess_env.batch import COMMIT, DISPATCH, NEXT_KEY, RESET, Batch
from mess_env.case import Case, load_case
from mess_env.case.loading import CaseLike
from mess_env.disaster_model import DisasterModel
from mess_env.observations import flat_layout


class MESSRestoreVectorEnv(VectorEnv):
    """Many `MESSRestoreEnv`s, stepped in one compiled call on `threads` threads.

    After `reset(seed=n)`, environment i goes through exactly the episodes of a single one seeded n + i.
    `info` holds the costs and the load served; for trims and flows, replay the seed in a single environment.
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
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        disaster_model: DisasterModel | None = None,
    ) -> None:
        if num_envs < 1 or threads < 1:
            raise ValueError(f"num_envs and threads must be at least 1; got {num_envs} and {threads}")
        if render_mode is not None:
            raise ValueError(
                "the batched environment does not render; pass vectorization_mode='sync' to make_vec"
            )
        self.num_envs = num_envs
        self.case: Case = load_case(case, overrides)
        self.metadata = {"autoreset_mode": AutoresetMode(autoreset_mode)}
        self._batch = batch = Batch(self.case, num_envs, action_mode, obs_mode, threads, disaster_model)
        self.single_action_space, self.single_observation_space = batch.actions.space, batch.observation_space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.observation_layout = flat_layout(batch.system)
        self.reward_scale = batch.reward_scale
        self._started = False

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """`options` may hold `disaster`, or `reset_mask` to reset only some environments."""
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise ValueError(f"reset_mask must hold {self.num_envs} booleans; got {mask.dtype} {mask.shape}")
        recording = self._batch.read_options(options)
        if not mask.all() and (recording is not None or not self._started):
            raise ValueError(
                "the first reset, and one to a recorded disaster, must take in every environment"
            )
        seeds = self._seeds(seed)
        super().reset(seed=seeds[0])
        self._batch.reset({i: seeds[i] for i in np.flatnonzero(mask).tolist()}, recording, self.np_random)
        self._started = True
        return self._batch.observations(), {}

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        batch, mode, restarting = self._batch, self.metadata["autoreset_mode"], self._ended()
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        if mode == AutoresetMode.DISABLED and restarting.any():
            raise ResetNeeded(
                f"environments {np.flatnonzero(restarting).tolist()} have ended; reset them first"
            )
        batch.buffers.actions[:] = batch.actions.pack(actions, (self.num_envs,))
        batch.run(np.where(restarting, NEXT_KEY | RESET, COMMIT | DISPATCH))

        info: dict[str, Any] = {}
        for key, values in batch.breakdown().items():
            values[restarting] = 0.0
            info[key], info[f"_{key}"] = values, ~restarting
        rewards, ended = -info["cost"] / self.reward_scale, self._ended()
        if mode == AutoresetMode.SAME_STEP and ended.any():
            info |= self._final_entries(info, ended)
            batch.run(np.where(ended, NEXT_KEY | RESET, 0))
        return batch.observations(), rewards, ended, np.zeros(self.num_envs, bool), info

    def action_masks(self) -> np.ndarray:
        """In `discrete` mode, each environment's flags, (environments, choices)."""
        if not self._started:
            raise ResetNeeded("call reset() before action_masks()")
        return self._batch.masks()

    def close_extras(self, **kwargs: Any) -> None:
        self._batch.close()

    def _ended(self) -> np.ndarray:
        return self._batch.states.episode["ended"].copy()

    def _seeds(self, seed: int | Sequence[int | None] | None) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        seeds: list[Any] = list(
            range(seed, seed + self.num_envs) if isinstance(seed, int | np.integer) else seed
        )
        if len(seeds) != self.num_envs:
            raise ValueError(f"got {len(seeds)} seeds for {self.num_envs} environments")
        if not all(item is None or (isinstance(item, int | np.integer) and item >= 0) for item in seeds):
            raise ValueError(f"seeds must be whole numbers from 0; got {seed}")
        return [None if item is None else int(item) for item in seeds]

    def _final_entries(self, info: dict[str, Any], ended: np.ndarray) -> dict[str, Any]:
        observations, final = self._batch.observations(), np.full(self.num_envs, None, object)
        for i in np.flatnonzero(ended):
            is_dict = isinstance(observations, dict)
            final[i] = (
                {key: values[i] for key, values in observations.items()} if is_dict else observations[i]
            )
        final_info = {
            key: ended.copy() if key.startswith("_") else values * ended for key, values in info.items()
        }
        return {
            "final_obs": final,
            "_final_obs": ended.copy(),
            "final_info": final_info,
            "_final_info": ended.copy(),
        }
