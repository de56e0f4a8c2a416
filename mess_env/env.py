"""The Gymnasium environment."""

import copy
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding

from mess_env.actions import FULL
from mess_env.batch import COMMIT, DISPATCH, Batch
from mess_env.case import Case, Disaster
from mess_env.case.timeline import Moment
from mess_env.disaster_model import DisasterModel
from mess_env.info import Reporter, is_fixed
from mess_env.observations import flat_layout
from mess_env.specs import CaseArgument, JsonSpec, read_case


class MESSRestoreEnv(JsonSpec, gym.Env):
    """Keep a storm-hit city supplied from microgrids and battery trucks, at least cost.

    *Sites* are the case's microgrids, depots, connection points and substations, in that order.
    docs/environment.md has every rule and field, and docs/storm.md those of faults, crews and the last two.

    ## One step
    1. The agent sees the time, trucks, fuel, load forecast and this interval's damage.
    2. Destinations and switches are locked, and trucks drive. A truck that drives exchanges no power.
    3. The interval's loads are realised.
    4. Each source serves the most valuable loads that its set-points and its network allow. Crews drive
       or work.
    5. Costs are booked, and the next interval's damage and repair are realised.

    `step` does all five. To revise set-points after 3, call `commit` first.

    ## Actions
    Each truck gets a destination and a power (discharge is positive). Each microgrid gets a supply level:
    -1 is nothing, 0 its critical load, +1 all its load. What is not feasible is trimmed, and reported.

    - `continuous`: a Box in [-1, 1]. For each truck a score per site, of which the highest is its
      destination; then each truck's power, as a share of its rating; then each supply level.
    - `discrete`: a MultiDiscrete of destinations, then powers (5 steps), then levels (9 steps).
      `action_masks()` rules out choices that can have no effect.
    - `full`: a Dict of `destination`, `power_mw`, `supply_mw` and `closed` (every branch).
      In the other two modes the simulator sets the switches.

    In a case with crews, an action may end with `repair`, which gives each crew a fault or leaves it to the
    repair rule: in `full` mode a branch or -1, in `discrete` mode 1 + a branch or 0, and in `continuous` mode
    a number for each crew and a score for each branch. Crews with a number above 0 take the best scores.

    ## Observations
    `dict` is the state in physical units. `flat` is a Box in [0, 1], made of the blocks below, whose shapes
    are in `observation_layout`. The index counts along a block's last axis. P is the largest peak load,
    generator or solar plant of any microgrid, F the largest usable fuel at the start, and share(a, b) is
    a / (a + b). The blocks marked * are there only if the case has that feature.

    | Block                 | Index | Meaning                                                            |
    |-----------------------|-------|--------------------------------------------------------------------|
    | `clock`               | 0     | Share of the horizon that has passed                               |
    | `clock`               | 1     | 1 / (1 + intervals left)                                           |
    | `microgrids`          | 0     | Usable fuel / F                                                    |
    | `microgrids`          | 1     | Generator's limit in this interval / P                             |
    | `microgrids`          | 2     | Critical demand / P                                                |
    | `microgrids`          | 3     | Other demand / P                                                   |
    | `microgrids`          | 4     | Critical load that the network can carry at the peak / P           |
    | `microgrids`          | 5     | share(fuel, critical energy to come)                               |
    | `microgrids`          | 6     | share(fuel, critical energy to come within the generator's limit)  |
    | `microgrids`          | 7     | share(fuel, all energy to come within the generator's limit)       |
    | `microgrids`          | 8     | share(critical energy to come beyond that limit, P for one hour)   |
    | `microgrids`          | 9     | 0.5 + (critical demand - generator's limit) / P, 1 interval ahead  |
    | `microgrids`          | 10    | 0.5 + (critical demand - generator's limit) / P, 2 intervals ahead |
    | `microgrids`          | 11    | 0.5 + (critical demand - generator's limit) / P, 3 intervals ahead |
    | `microgrids`          | 12    | 0.5 + (critical demand - generator's limit) / P, 4 intervals ahead |
    | `microgrids`          | 13    | 0.5 + (critical demand - generator's limit) / P, 6 intervals ahead |
    | `microgrids`          | 14    | 0.5 + (critical demand - generator's limit) / P, 8 intervals ahead |
    | `trucks`              | 0     | Charge, from its lowest to its highest allowed                     |
    | `trucks`              | 1     | 1 if it is between sites                                           |
    | `trucks`              | 2     | Speed / that of the fastest truck                                  |
    | `trucks`              | 3     | share(intervals to spare before it must go home, 4)                |
    | `routes`              | 0     | share(intervals from the truck to the site, 2); 1 with no route    |
    | `routes`              | 1     | 1 if the truck is at the site's junction                           |
    | `routes`              | 2     | 1 if the site is the truck's destination                           |
    | `solar`*              | 0     | Solar power in this interval / P                                   |
    | `solar`*              | 1     | share(solar energy to come, F)                                     |
    | `solar`*              | 2     | Solar power / P, 1 interval ahead                                  |
    | `solar`*              | 3     | Solar power / P, 2 intervals ahead                                 |
    | `solar`*              | 4     | Solar power / P, 3 intervals ahead                                 |
    | `solar`*              | 5     | Solar power / P, 4 intervals ahead                                 |
    | `solar`*              | 6     | Solar power / P, 6 intervals ahead                                 |
    | `solar`*              | 7     | Solar power / P, 8 intervals ahead                                 |
    | `outage`*             | i     | Chance that the outage outlasts the interval i after this one      |
    | `generator_down`*     | m     | 1 if microgrid m's generator has tripped                           |
    | `road_down`           | r     | 1 if road r is closed                                              |
    | `branch_down`         | b     | 1 if branch b is damaged                                           |
    | `connection_points`*  | 0     | Critical demand of the island that it can supply / P               |
    | `connection_points`*  | 1     | Other demand of that island / P                                    |
    | `connection_points`*  | 2     | 1 if no microgrid or substation supplies its island                |
    | `substations`*        | 0     | Critical demand of its island / P                                  |
    | `substations`*        | 1     | Other demand of its island / P                                     |
    | `substations`*        | 2     | 1 if it is live                                                    |
    | `crews`*              | 0     | 1 if it has a fault                                                |
    | `crews`*              | 1     | share(intervals of driving to that fault, 2)                       |
    | `crews`*              | 2     | share(hours of work that the fault is known to need still, 4)      |
    | `crews`*              | 3     | Its junction's number / the last junction's                        |
    | `faults`*             | 0     | share(hours of work that it is known to need still, 4), or 0       |
    | `faults`*             | 1     | 1 if it is open, and its true work has been revealed               |
    | `faults`*             | 2     | (1 + the number of the crew that has it) / crews, or 0             |

    ## Reward
    Minus `info["cost"]`, the interval's cost in dollars, over `reward_scale`: the cost of an average
    interval in which nothing is served.

    ## Start and end
    Trucks start at their depots. `reset(seed=n)` draws the disaster that belongs to n, whatever the mode
    and the actions; `reset(options={"disaster": d})` replays a recorded one. The episode terminates at
    the case's horizon, and is never truncated. Trucks are recalled in time to end it at a depot. In a case
    with a `grid_return` it can terminate sooner, with no notice, and trucks then pay for their way home.
    With substations, that waits until all faults are repaired too.

    Args:
        case: A built-in name, a path or a `Case`, or the fields of one as `spec` holds them.
        overrides: Changes to the case's values, such as `{"trucks.*.speed_km_h": 40}`.
        action_mode: `continuous`, `discrete` or `full`.
        obs_mode: `flat` or `dict`.
        info_mode: With `fixed`, `info` has the same keys and shapes at `reset` and at every step, and in
            `discrete` mode it holds `action_mask`. With `default` it is empty at `reset`, and lists the
            changed requests under `trimmed`.
        render_mode: `rgb_array`, `human`, `ansi` or None.
        disaster_model: Draws the disasters in place of the case's rates.

    Attributes:
        case: The `Case`, with the overrides applied.
        observation_layout: The name and shape of each block of the flat observation, in order.
        reward_scale: The dollars that a reward of -1 stands for.
    """

    metadata = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 2}  # noqa: RUF012

    def __init__(
        self,
        case: CaseArgument = "sioux_falls",
        *,
        overrides: dict[str, Any] | None = None,
        action_mode: str = "continuous",
        obs_mode: str = "flat",
        info_mode: str = "default",
        render_mode: str | None = None,
        disaster_model: DisasterModel | None = None,
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise ValueError(
                f"render_mode is {render_mode!r}; choose one of {', '.join(self.metadata['render_modes'])}"
            )
        self._fixed_info = is_fixed(info_mode)
        self.case: Case = read_case(case, overrides)
        self.render_mode = render_mode
        self._batch = batch = Batch(self.case, 1, action_mode, obs_mode, disaster_model=disaster_model)
        self.action_space, self.observation_space = batch.actions.space, batch.observation_space
        self.observation_layout = flat_layout(batch.system)
        self.reward_scale = batch.reward_scale
        self._reporter = Reporter(self.case, switches=batch.actions.mode == FULL)
        self._flat = obs_mode == "flat"
        self._steps: int | None = None  # of this episode
        self._committed = False
        self._viewer: Any = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode, and return its first observation and `info`.

        Args:
            seed: Fixes this episode's disaster, and those of later resets without a seed. If the first
                reset has none, it takes `np_random_seed`.
            options: May hold `disaster`, a recorded one to replay: its name, a path or a `Disaster`.
        """
        recording = self._batch.read_options(options)
        super().reset(seed=seed)
        self._batch.reset({0: seed}, recording, self)
        self._steps, self._committed = 0, False
        if self.render_mode == "human":
            self.render()
        return self._observation(), self._info() if self._fixed_info else {}

    def commit(self, action: Any) -> Any:
        """Lock destinations, repairs and switches, and return the observation with the realised loads.

        The next `step` finishes the interval, and reads only the set-points of its action.

        Args:
            action: An element of `action_space`. Its set-points are not read.
        """
        if self._committed:
            raise RuntimeError("this interval is committed already; call step() to finish it")
        self._run(action, COMMIT)
        self._committed = True
        return self._observation()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one interval, or finish the one that `commit` began.

        Args:
            action: An element of `action_space`.

        Returns:
            The next observation, the reward, whether the episode has terminated, False for truncation, and
            `info`, in which `cost` is the interval's cost in dollars.

        Raises:
            ValueError: The action has the wrong shape, a NaN or a choice that does not exist.
            ResetNeeded: No episode is running.
        """
        steps = self._run(action, DISPATCH if self._committed else COMMIT | DISPATCH)
        self._steps, self._committed = steps + 1, False
        info = self._info()
        if self.render_mode == "human":
            self.render()
        return self._observation(), -info["cost"] / self.reward_scale, self._ended(), False, info

    def action_masks(self) -> np.ndarray:
        """In `discrete` mode, one flag for each choice of each entry of the action, end to end."""
        self._require_reset("action_masks")
        return self._batch.masks()[0]

    def disaster(self) -> Disaster:
        """This episode's whole disaster, future included, to save or replay. Not for agents."""
        self._require_reset("disaster")
        return self._batch.disaster(0)

    def snapshot(self) -> dict[str, Any]:
        """The present state as a `dict` observation, whatever `obs_mode` is."""
        self._require_reset("snapshot")
        return {key: values[0] for key, values in self._batch.snapshots().items()}

    def redraw_future(self, seed: int | None = None) -> None:
        """Replace all that the agent has not seen yet with a new draw, given all that it has.

        Args:
            seed: Fixes the new future, and the episodes of later resets without a seed. None takes a fresh
                one.
        """
        self._require_running("redraw_future")
        self.np_random, _ = seeding.np_random(seed)
        key = int(self.np_random.integers(1 << 63, 1 << 64, dtype=np.uint64))
        self._batch.redraw_future(Moment.COMMIT if self._committed else Moment.START, key)

    def fork(self, seed: int | None = None) -> Self:
        """A copy with the same past and a future drawn from `seed`, for tree search and rollouts.

        A copy made in any other way knows the true future.

        Args:
            seed: As in `redraw_future`.
        """
        self._require_running("fork")
        batch = self._batch
        twin = copy.deepcopy(
            self, {id(shared): shared for shared in (self.case, batch.system, batch.disaster_model)}
        )
        twin.redraw_future(seed)
        return twin

    def render(self) -> Any:
        """The present state as an RGB array (height, width, 3), as text or in a window, by `render_mode`."""
        if self.render_mode is None:
            return None
        if self._viewer is None:
            from mess_env.render import Viewer

            self._viewer = Viewer(self.case, self.render_mode)
        finished = self._steps and not self._committed
        return self._viewer.render(
            self.snapshot(), self._reporter.info(self._batch.states) if finished else None
        )

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_viewer": None}

    def _run(self, action: Any, command: int) -> int:
        steps, batch = self._require_running("step"), self._batch
        batch.buffers.actions[0] = batch.actions.pack(action, ())
        batch.run(command)
        return steps

    def _ended(self) -> bool:
        return self._batch.states.episode["ended"].item()

    def _require_running(self, method: str) -> int:
        steps = self._require_reset(method)
        if self._ended():
            raise ResetNeeded(f"the episode has ended; call reset() before the next {method}()")
        return steps

    def _require_reset(self, method: str) -> int:
        if self._steps is None:
            raise ResetNeeded(f"call reset() before {method}()")
        return self._steps

    def _info(self) -> dict[str, Any]:
        batch = self._batch
        if not self._fixed_info:
            return self._reporter.info(batch.states)
        infos = self._reporter.fixed_infos(batch.states, batch.buffers.masks)
        return {key: rows[0] if rows.ndim > 1 else rows.item() for key, rows in infos.items()}

    def _observation(self) -> Any:
        return self._batch.buffers.observations.flat[0].copy() if self._flat else self.snapshot()
