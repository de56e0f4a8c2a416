"""Episodes of the general policy, and the decisions in them with their advantages."""

from typing import NamedTuple

import numpy as np

from mess_agents.rl.general.actor import GeneralActor
from mess_agents.rl.general.network import Weights
from mess_agents.rl.general.options import MAX_OPTIONS
from mess_agents.rl.general.versions import LATEST
from mess_env.actions import FULL_KEYS
from mess_env.case import Case
from mess_env.disaster_model import DisasterModel
from mess_env.planning import SystemModel
from mess_env.vector import MESSRestoreVectorEnv

_SLOTS = np.arange(MAX_OPTIONS)
_LIKELY = 0.5  # an interval that is at least this likely to have a next is corrected for the chance


class Decisions(NamedTuple):
    """Choices among more than one option. The options of all decisions stand end to end."""

    features: np.ndarray  # (options, FEATURES)
    logits: np.ndarray  # (options,)
    counts: np.ndarray  # (decisions,) of options
    chosen: np.ndarray  # (decisions,)
    is_truck: np.ndarray  # (decisions,)
    advantage: np.ndarray  # (decisions,) as a share of the episode's expected cost


class RolloutWorker:
    """Plays one case in `repeats` environments that all meet the same disaster."""

    def __init__(
        self,
        case: Case,
        weights: Weights,
        repeats: int,
        disaster_model: DisasterModel | None,
        version: int = LATEST,
    ) -> None:
        self._envs = MESSRestoreVectorEnv(
            repeats, case, action_mode="full", obs_mode="dict", disaster_model=disaster_model
        )
        self._actor = GeneralActor(SystemModel(case), weights, repeats, version)
        self._trucks = len(case.trucks)
        self._action = {key: getattr(self._actor.actions, key) for key in FULL_KEYS}

    def cost(self, seed: int) -> float:
        """Of one episode with the best-scored options, in dollars."""
        observation, cost, ended = self._reset(seed), 0.0, False
        while not ended:
            self._actor.decide(observation, batched=True)
            observation, costs, ended = self._step()
            cost += costs[0]
        return float(cost)

    def explore(self, seed: int, generator: np.random.Generator, gae_lambda: float) -> tuple[Decisions, int]:
        """The decisions of episodes in which options are drawn by their scores, and the steps taken."""
        choices, observation, ended = self._actor.choices, self._reset(seed), False
        costs: list[np.ndarray] = []
        parts, places, expected, chances = [], [], [], []
        while not ended:
            choices.noise[:] = generator.gumbel(size=choices.noise.shape)
            self._actor.decide(observation, batched=True)
            rows, choosers = np.nonzero(is_open := choices.counts > 1)
            offered = (choices.counts * is_open)[..., None] > _SLOTS
            options = choices.features[offered], choices.logits[offered]
            parts.append(
                (*options, choices.counts[is_open], choices.chosen[is_open], choosers < self._trucks)
            )
            places.append(rows + len(costs) * self._envs.num_envs)
            expected.append(choices.cost_to_go.copy())
            chances.append(self._actor.chance_to_go_on)
            observation, paid, ended = self._step()
            costs.append(paid)
        choices.noise[:] = 0.0
        gains = advantages(np.array(costs), np.array(expected), np.array(chances), gae_lambda)
        gains /= max(expected[0][0], 0.01 * self._envs.reward_scale)
        advantage = gains.ravel()[np.concatenate(places)].astype(np.float32)
        return Decisions._make([*map(np.concatenate, zip(*parts, strict=True)), advantage]), gains.size

    def _reset(self, seed: int) -> dict[str, np.ndarray]:
        return self._envs.reset(seed=[seed] * self._envs.num_envs)[0]

    def _step(self) -> tuple[dict[str, np.ndarray], np.ndarray, bool]:
        self._actor.revise(self._envs.commit(self._action), batched=True)
        observation, _, ended, _, info = self._envs.step(self._action)
        return observation, info["cost"], bool(ended[0])


def advantages(costs: np.ndarray, expected: np.ndarray, chances: np.ndarray, gae_lambda: float) -> np.ndarray:
    """Generalised advantage estimates (intervals, repeats) in dollars, less their mean over the repeats.

    The critic is the cost to go that the look-ahead `expected` after each interval's choices, so an
    interval's error is what was left of the last expectation, less the new one. `chances` are those that the
    episode goes on after each interval. Whether it does is noise that no action affects. So where going on
    was likely, the error is that of an episode that went on, with the chance divided out, which keeps its
    mean.
    """
    left, chance = expected - costs, chances[:, None]
    is_likely = (chance >= _LIKELY) & (chance < 1.0)
    errors = np.vstack([np.zeros_like(left[:1]), left / np.where(is_likely, chance, 1.0)])
    errors[:-1] -= expected
    errors[-1] *= ~is_likely[-1]
    for t in range(len(errors) - 2, -1, -1):
        errors[t] += gae_lambda * errors[t + 1]
    return errors[:-1] - errors[:-1].mean(axis=1, keepdims=True)
