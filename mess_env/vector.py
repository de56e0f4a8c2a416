"""The environment behind `gym.make_vec`."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mess_env.actions import FULL
from mess_env.batch import COMMIT, DISPATCH, NEXT_KEY, RESET, Batch
from mess_env.case import Case
from mess_env.disaster_model import DisasterModel
from mess_env.info import Reporter, is_fixed
from mess_env.observations import flat_layout
from mess_env.simulator.state import BREAKDOWN
from mess_env.specs import CaseArgument, JsonSpec, read_case

_SHARED_ATTRIBUTES = ("case", "observation_layout", "reward_scale", "render_mode", "spec")
_COST_KEYS = tuple((key, f"_{key}") for key in BREAKDOWN)


class MESSRestoreVectorEnv(JsonSpec, VectorEnv):
    """Many `MESSRestoreEnv`s, stepped in one compiled call on `threads` threads.

    After `reset(seed=n)`, environment i goes through exactly the episodes of a single one seeded n + i.

    Args:
        num_envs: How many environments.
        case: As in `MESSRestoreEnv`.
        overrides: As in `MESSRestoreEnv`.
        action_mode: As in `MESSRestoreEnv`.
        obs_mode: As in `MESSRestoreEnv`.
        info_mode: With `default`, `info` holds the costs and the load served, and is empty at `reset`. With
            `fixed` it holds all of a single environment's fixed `info`, with a row for each environment.
        threads: How many threads share the environments.
        autoreset_mode: When an environment whose episode has ended starts its next, as in Gymnasium.
        max_episode_steps: Truncates an episode after this many intervals. None or -1 sets no limit.
        render_mode: Only None, as a batch does not render.
        disaster_model: As in `MESSRestoreEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        case: CaseArgument = "sioux_falls",
        *,
        overrides: dict[str, Any] | None = None,
        action_mode: str = "continuous",
        obs_mode: str = "flat",
        info_mode: str = "default",
        threads: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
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
        self._fixed_info, self._step_limit = is_fixed(info_mode), _step_limit(max_episode_steps)
        self.case: Case = read_case(case, overrides)
        self.metadata = {"autoreset_mode": AutoresetMode(autoreset_mode)}
        self._batch = batch = Batch(
            self.case, num_envs, action_mode, obs_mode, threads, disaster_model, by_bus=self._fixed_info
        )
        self._reporter = Reporter(self.case, switches=batch.actions.mode == FULL)
        self.single_action_space, self.single_observation_space = batch.actions.space, batch.observation_space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.observation_layout = flat_layout(batch.system)
        self.reward_scale = batch.reward_scale
        self._started = False
        self._committed = np.zeros(num_envs, bool)

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """That of `metadata`. Gymnasium's own vector environments have this too, and TorchRL reads it."""
        return self.metadata["autoreset_mode"]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start new episodes, and return every environment's observation and `info`.

        Args:
            seed: A seed for each environment, or one number n, which gives environment i the seed n + i. If
                the first reset has none, n is `np_random_seed`.
            options: May hold `disaster`, a recorded one for all to replay, or `reset_mask`, a boolean for
                each environment, to reset only some.
        """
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
        self._batch.reset({i: seeds[i] for i in np.flatnonzero(mask).tolist()}, recording, self)
        self._started, self._committed[mask] = True, False
        return self._batch.observations(), self._fixed_infos() if self._fixed_info else {}

    def commit(self, actions: Any) -> Any:
        """Lock destinations and switches, and return the observations with realised loads.

        As in a single environment, the next `step` finishes the interval and reads only the set-points. An
        environment whose episode has ended is left as it is.

        Args:
            actions: An element of `action_space`. Its set-points are not read.
        """
        self._require_reset("commit")
        if self._committed.any():
            raise RuntimeError("this interval is committed already; call step() to finish it")
        batch = self._batch
        batch.buffers.actions[:] = batch.actions.pack(actions, (self.num_envs,))
        self._committed = ~(self._ended() | self._truncated())
        batch.run(COMMIT * self._committed)
        return batch.observations()

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Play one interval in every environment.

        Args:
            actions: An element of `action_space`, which has a row for each environment.

        Returns:
            The observations, rewards, terminations, truncations and `info`, with a row for each environment.
        """
        self._require_reset("step")
        batch, mode, restarting = self._batch, self.autoreset_mode, self._ended() | self._truncated()
        if mode == AutoresetMode.DISABLED and restarting.any():
            raise ResetNeeded(
                f"environments {np.flatnonzero(restarting).tolist()} have ended; reset them first"
            )
        batch.buffers.actions[:] = batch.actions.pack(actions, (self.num_envs,))
        commands = np.where(
            restarting, NEXT_KEY | RESET, np.where(self._committed, DISPATCH, COMMIT | DISPATCH)
        )
        observations, self._committed[:] = batch.run_and_observe(commands), False

        info = self._fixed_infos() if self._fixed_info else self._costs(restarting)
        rewards, terminated, truncated = info["cost"] / -self.reward_scale, self._ended(), self._truncated()
        if mode == AutoresetMode.SAME_STEP and (ended := terminated | truncated).any():
            final = self._final_entries(observations, info, ended)
            observations = batch.run_and_observe(np.where(ended, NEXT_KEY | RESET, 0))
            # As in Gymnasium, a restarted environment has the `info` of `reset`, which is empty by default.
            info = self._fixed_infos() if self._fixed_info else {} if ended.all() else self._costs(ended)
            info |= final
        return observations, rewards, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """In `discrete` mode, each environment's flags, (environments, choices)."""
        self._require_reset("action_masks")
        return self._batch.masks()

    def call(self, name: str) -> tuple[Any, ...]:
        """What each single environment would give for a method or an attribute, as in `SyncVectorEnv`.

        Args:
            name: The method `action_masks`, `snapshot` or `disaster`, or an attribute such as `case`,
                `reward_scale` or `np_random_seed`. The `AttributeError` for any other name lists them all.
        """
        batch, each = self._batch, range(self.num_envs)
        shared = {
            "action_space": self.single_action_space,
            "observation_space": self.single_observation_space,
            **{key: getattr(self, key) for key in _SHARED_ATTRIBUTES},
        }
        if name in shared:
            return (shared[name],) * self.num_envs
        separate: dict[str, Callable[[], Iterable[Any]]] = {
            "action_masks": batch.masks,
            "snapshot": lambda: map(partial(_row, batch.snapshots()), each),
            "disaster": lambda: map(batch.disaster, each),
            "np_random_seed": lambda: batch.seeds,
        }
        if name not in separate:
            raise AttributeError(
                f"a batch has no {name!r} for each environment; it has {', '.join([*separate, *shared])}. "
                "For others, pass vectorization_mode='sync' to make_vec"
            )
        self._require_reset(name)
        return tuple(separate[name]())

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The same as `call(name)`, as in Gymnasium's own vector environments."""
        return self.call(name)

    def close_extras(self, **kwargs: Any) -> None:
        """Stop the threads. `close` calls this, and `kwargs` are not used."""
        self._batch.close()

    def _require_reset(self, method: str) -> None:
        if not self._started:
            raise ResetNeeded(f"call reset() before {method}()")

    def _ended(self) -> np.ndarray:
        return self._batch.states.episode["ended"].copy()

    def _truncated(self) -> np.ndarray:
        if self._step_limit is None:
            return np.zeros(self.num_envs, bool)
        return self._batch.states.episode["interval"] >= self._step_limit

    def _costs(self, restarting: np.ndarray) -> dict[str, Any]:
        table = self._batch.breakdown_table()
        np.copyto(table, 0.0, where=restarting)
        stepped = (~restarting)[None].repeat(len(table), axis=0)
        info = {}
        for row, (key, mask_key) in enumerate(_COST_KEYS):
            info[key], info[mask_key] = table[row], stepped[row]
        return info

    def _fixed_infos(self) -> dict[str, Any]:
        """Beside each key, Gymnasium's `_key` says which environments have it: here, all."""
        infos = self._reporter.fixed_infos(self._batch.states, self._batch.buffers.masks)
        return infos | {f"_{key}": np.ones(self.num_envs, bool) for key in infos}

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

    def _final_entries(self, observations: Any, info: dict[str, Any], ended: np.ndarray) -> dict[str, Any]:
        final = np.full(self.num_envs, None, object)
        for i in np.flatnonzero(ended).tolist():
            final[i] = _row(observations, i)
        entries = {"final_obs": final, "final_info": {key: (rows.T * ended).T for key, rows in info.items()}}
        return entries | {f"_{key}": ended.copy() for key in entries}


def _step_limit(max_episode_steps: int | None) -> int | None:
    if max_episode_steps is None or max_episode_steps == -1:
        return None
    if not isinstance(max_episode_steps, int | np.integer) or max_episode_steps < 1:
        raise ValueError(f"max_episode_steps is {max_episode_steps!r}; give a whole number from 1, or None")
    return int(max_episode_steps)


def _row(observations: Any, i: int) -> Any:
    if isinstance(observations, dict):
        return {key: values[i] for key, values in observations.items()}
    return observations[i]
