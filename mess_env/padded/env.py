"""The Gymnasium environment that plays a different city in each episode."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from mess_env.case import Case, CaseWarning
from mess_env.case.errors import brief
from mess_env.cities import TRAINING_CITIES
from mess_env.disaster_model import DisasterModel
from mess_env.env import MESSRestoreEnv
from mess_env.info import BREAKDOWN
from mess_env.padded.actions import PaddedActions, padded_action_space
from mess_env.padded.observations import PaddedObservations, padded_layout, padded_observation_space
from mess_env.padded.padding import Padding
from mess_env.padded.pool import CitiesLike, CityPool

_MOST_CACHED = 8  # cities; each takes about 10 MB, and a larger pool would seldom draw a cached one
_DRAWN_SEEDS = (1 << 32, 1 << 63)  # of disasters; above all that are held out for validation and tests


class _City(NamedTuple):
    env: MESSRestoreEnv
    observations: PaddedObservations
    actions: PaddedActions


class MESSRestoreCitiesEnv(gym.Env):
    """`MESSRestoreEnv` in a different city in each episode, behind spaces that stay the same.

    The spaces are those of a case as large as `padding`. Its sites are `padding.microgrids` microgrids, then
    `padding.depots` depots, and likewise connection points and substations. A city's own sites, trucks, crews
    and branches take the first rows of each kind.

    ## Actions
    As in `MESSRestoreEnv`, but `repair` is always there if the padding has crews. The entries and scores of
    what does not exist have no effect. In `discrete` mode, a truck that is sent to such a site keeps its last
    destination, and a crew that is sent to such a branch is left to the rule. The mask rules both out.

    ## Observations
    A Box in [0, 1], made of the blocks in `observation_layout`. Rows that do not exist are 0. P, F and
    share(a, b) are as in `MESSRestoreEnv`, and *the price* is that of unserved noncritical load. The
    blocks marked * are there only if the padding has room for that part.

    | Block                 | Index | Meaning                                                             |
    |-----------------------|-------|---------------------------------------------------------------------|
    | `clock`               |       | As in `MESSRestoreEnv`                                              |
    | `microgrids`          |       | As in `MESSRestoreEnv`                                              |
    | `trucks`              |       | As in `MESSRestoreEnv`                                              |
    | `routes`              |       | As in `MESSRestoreEnv`, to the padded sites                         |
    | `solar`               |       | As in `MESSRestoreEnv`; 0 without solar power                       |
    | `outage`              | j     | Chance that the outage outlasts the interval i after this one, for  |
    |                       |       | i = 0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128 and 192    |
    | `generator_down`      |       | As in `MESSRestoreEnv`; 0 without trips                             |
    | `microgrid_exists`    | m     | 1 if the row is a microgrid of this city                            |
    | `truck_exists`        | k     | 1 if the row is a truck of this city                                |
    | `site_exists`         | s     | 1 if the padded site is a site of this city                         |
    | `case_constants`      | 0     | share(interval, 1 h)                                                |
    | `case_constants`      | 1     | share(horizon, 24 h)                                                |
    | `case_constants`      | 2     | share(the price, that of critical load)                             |
    | `case_constants`      | 3     | share(F, P for 24 h)                                                |
    | `case_constants`      | 4     | share(cost of P of critical load for an interval, `reward_scale`)   |
    | `case_constants`      | 5     | 1 if the grid returns at an unknown hour                            |
    | `case_constants`      | 6     | 1 if generators can trip                                            |
    | `microgrid_constants` | 0     | share(cost of generation, the price)                                |
    | `microgrid_constants` | 1     | 1 if it shares its feeder                                           |
    | `truck_constants`     | 0     | share(rating, P)                                                    |
    | `truck_constants`     | 1     | share(usable capacity, P for one hour)                              |
    | `truck_constants`     | 2     | Round-trip efficiency; 0 for a generator truck                      |
    | `truck_constants`     | 3     | share(cost of battery wear, the price)                              |
    | `truck_constants`     | 4     | share(cost of an hour's drive, an hour at its rating at the price)  |
    | `connection_points`*  |       | As in `MESSRestoreEnv`                                              |
    | `substations`*        |       | As in `MESSRestoreEnv`                                              |
    | `crews`*              |       | As in `MESSRestoreEnv`                                              |
    | `faults`*             |       | As in `MESSRestoreEnv`                                              |
    | `crew_exists`*        | c     | 1 if the row is a crew of this city                                 |

    ## Reward and `info`
    The reward is the city's own: minus the interval's cost, over the cost of an average interval in which
    nothing is served. `info` holds `city`, the case's name, and `disaster_seed`. After a step it also holds
    the costs and the energies, but none of the arrays, whose shapes differ among cities.

    Args:
        cities: What to draw from, with equal chances: a range of generated cities' numbers, a list of
            numbers and cases, or one case. A case is a name, a path or a `Case`, and must fit `padding`.
            A number whose city does not fit is passed over. Test cities bring a `CaseWarning`.
        settings: Keywords of `generate_city`, for the cities that are given as numbers. With
            `{"storm": True}` they are the cities `storm:N`.
        padding: A `Padding`, or a mapping of its fields. The default is `Padding()`, or
            `Padding.for_storms()` if any of the cities has a storm's parts.
        episodes_per_city: How many episodes in a row are played in a city, which saves generating others.
        action_mode: `continuous` or `discrete`.
        render_mode: `rgb_array`, `human`, `ansi` or None.
        disaster_model: Draws the disasters in place of each city's rates.

    Attributes:
        padding: The `Padding` of the spaces.
        observation_layout: The name and shape of each block of the observation, in order.
    """

    metadata = dict(MESSRestoreEnv.metadata)  # noqa: RUF012

    def __init__(
        self,
        cities: CitiesLike = TRAINING_CITIES,
        *,
        settings: Mapping[str, Any] | None = None,
        padding: Padding | Mapping[str, int] | None = None,
        episodes_per_city: int = 1,
        action_mode: str = "continuous",
        render_mode: str | None = None,
        disaster_model: DisasterModel | None = None,
    ) -> None:
        if not isinstance(episodes_per_city, int | np.integer) or episodes_per_city < 1:
            raise ValueError(f"episodes_per_city is {brief(episodes_per_city)}; give a whole number from 1")
        self._pool = CityPool(cities, settings, padding)
        self.padding, self.render_mode = self._pool.padding, render_mode
        self.action_space = padded_action_space(self.padding, action_mode)
        self.observation_space = padded_observation_space(self.padding)
        self.observation_layout = padded_layout(self.padding)
        self._action_mode, self._disaster_model = action_mode, disaster_model
        index, case = self._pool.first()
        self._city = self._build(case)
        self._cache = {index: self._city}  # by index in the pool
        self._episodes_per_city, self._episodes_left = episodes_per_city, 0
        self._flat: np.ndarray | None = None  # the city's own latest observation
        self._episode_info: dict[str, Any] = {}
        if self._pool.has_test_city():
            message = (
                "these cities include test cities, which are for final figures; train on TRAINING_CITIES"
            )
            warnings.warn(message, CaseWarning, stacklevel=2)

    @property
    def case(self) -> Case:
        """The city of this episode. Before the first `reset`, it is the first city that fits."""
        return self._city.env.case

    @property
    def reward_scale(self) -> float:
        """The dollars that a reward of -1 stands for in this episode's city."""
        return self._city.env.reward_scale

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Draw a city, start an episode in it, and return the first observation and `info`.

        Args:
            seed: Fixes the city and the disaster, and those of later resets without a seed. The disaster is
                the one that this seed has in `MESSRestoreEnv`.
            options: As in `MESSRestoreEnv`.
        """
        super().reset(seed=seed)
        moves_on = seed is not None or self._episodes_left == 0
        city = self._draw_city() if moves_on else self._city
        disaster_seed = int(self.np_random.integers(*_DRAWN_SEEDS)) if seed is None else seed
        flat, _ = city.env.reset(seed=disaster_seed, options=options)
        if city is not self._city:
            self._city.env.close()
        self._city, self._flat = city, flat
        self._episodes_left = (self._episodes_per_city if moves_on else self._episodes_left) - 1
        self._episode_info = {"city": self.case.name, "disaster_seed": disaster_seed}
        return city.observations.pad(flat), dict(self._episode_info)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play one interval, as `MESSRestoreEnv.step` does.

        Args:
            action: An element of `action_space`.
        """
        if self._flat is None:
            raise ResetNeeded("call reset() before step()")
        env, observations, actions = self._city
        own_action = actions.unpad(action, observations.destinations(self._flat))
        flat, reward, terminated, truncated, info = env.step(own_action)
        self._flat, info = flat, {key: info[key] for key in BREAKDOWN} | self._episode_info
        return observations.pad(flat), reward, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """In `discrete` mode, one flag for each choice of each entry of the action, end to end.

        An entry of a truck, a microgrid or a crew that does not exist has one choice left.
        """
        return self._city.actions.pad_mask(self._city.env.action_masks())

    def render(self) -> Any:
        """This episode's city, as `MESSRestoreEnv.render` shows it."""
        return self._city.env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._city.env.close()

    def _draw_city(self) -> _City:
        while (index := int(self.np_random.integers(len(self._pool)))) not in self._cache:
            if (case := self._pool.case(index)) is not None:
                if len(self._pool) > _MOST_CACHED:
                    self._cache.clear()
                self._cache[index] = self._build(case)
                break
        return self._cache[index]

    def _build(self, case: Case) -> _City:
        mode = self._action_mode
        env = MESSRestoreEnv(
            case, action_mode=mode, render_mode=self.render_mode, disaster_model=self._disaster_model
        )
        return _City(env, PaddedObservations(env, self.padding), PaddedActions(case, self.padding, mode))
