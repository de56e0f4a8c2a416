"""Proximal policy optimisation of the general network, on one case or on many cities."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from torch import Tensor

from mess_agents.importing import resolve_disaster_model
from mess_agents.rl.archive import describe_problems
from mess_agents.rl.cities import Cities
from mess_agents.rl.general.features import REGRET
from mess_agents.rl.general.network import HEADS, PRIOR_GAIN, pack, weight_shapes
from mess_agents.rl.general.options import MAX_OPTIONS
from mess_agents.rl.general.versions import LATEST
from mess_agents.rl.recipe import Recipe
from mess_agents.rl.seeds import GENERAL_TRAINING_SEEDS, VALIDATION_SEEDS
from mess_agents.rl.training.general_rollouts import Decisions, RolloutWorker
from mess_agents.rl.training.muon import MuonAdam
from mess_agents.rl.training.trainer import OnProgress, Trainer

_EPISODES_PER_CITY = 4  # in a row, because making a city takes as long as playing it


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    batch_size: int = Field(4096, ge=1)  # decisions
    n_epochs: int = Field(1, ge=1)
    gae_lambda: float = Field(0.9, ge=0, le=1)
    clip_range: float = Field(0.2, gt=0)


class GeneralLearner(Trainer):
    """An update plays `envs / repeats` disasters, each in its own city, and learns from their choices."""

    def __init__(self, cities: Cities, recipe: Recipe, seed: int, look_ahead: int = LATEST) -> None:
        try:
            self._settings = _Settings.model_validate(recipe.settings)
        except ValidationError as error:
            raise ValueError(f"{recipe.name}: settings: {describe_problems(error)}") from None
        self.cities, self.recipe, self.seed, self._steps = cities, recipe, seed, 0
        self._disaster_model, self._look_ahead = resolve_disaster_model(recipe.disaster_model), look_ahead
        generator = torch.Generator().manual_seed(seed)
        self._parameters = {
            name: _initial(name, shape, generator).requires_grad_()
            for name, shape in weight_shapes(recipe.width).items()
        }
        self._optimiser = MuonAdam(
            (weight for weight in self._parameters.values() if weight.ndim == 2),
            (weight for weight in self._parameters.values() if weight.ndim == 1),
            recipe.learning_rate,
        )
        self._packed = pack(self.weights())  # every worker reads these
        self._validation = cities.for_validation(recipe.validation_episodes)

    @property
    def steps(self) -> int:
        return self._steps

    def train(self, round_number: int, report: OnProgress) -> None:
        recipe, generator = self.recipe, np.random.default_rng([self.seed, round_number])
        remaining, update = 1.0 - round_number / recipe.rounds, 0
        for group in self._optimiser.param_groups:
            group["lr"] = recipe.learning_rate * remaining
        indices = generator.integers(len(self.cities.members), size=recipe.envs // recipe.repeats)
        workers: dict[int, RolloutWorker] = {}
        while self._steps < recipe.steps * (round_number + 1) // recipe.rounds:
            workers = {
                index: workers.get(index) or self._new_worker(index) for index in set(indices.tolist())
            }
            parts = []
            for index in indices.tolist():
                seed = int(generator.integers(GENERAL_TRAINING_SEEDS.start, GENERAL_TRAINING_SEEDS.stop))
                decisions, steps = workers[index].explore(seed, generator, self._settings.gae_lambda)
                parts.append(decisions)
                self._steps += steps
                report(self._steps)
            self._learn(_join(parts, indices), recipe.entropy * remaining, generator)
            renewed, update = indices[update % _EPISODES_PER_CITY :: _EPISODES_PER_CITY], update + 1
            renewed[:] = generator.integers(len(self.cities.members), size=len(renewed))

    def validate(self) -> float:
        """Cities differ in scale, so this is the geometric mean of their mean costs."""
        seeds, cases, means = VALIDATION_SEEDS[: self.recipe.validation_episodes], self._validation, []
        for i, case in enumerate(cases):
            worker = RolloutWorker(case, self._packed, 1, self._disaster_model, self._look_ahead)
            means.append(np.mean([worker.cost(seed) for seed in seeds[i :: len(cases)]]))
        return float(np.exp(np.log(np.maximum(means, 1e-9)).mean()))

    def weights(self) -> dict[str, np.ndarray]:
        return {name: weight.detach().numpy().copy() for name, weight in self._parameters.items()}

    def start_from(self, weights: Mapping[str, np.ndarray]) -> None:
        for name, weight in self._parameters.items():
            if name not in weights or weights[name].shape != weight.shape:
                raise ValueError(f"the starting policy is damaged: it has no usable {name}")
            weight.data.copy_(torch.from_numpy(weights[name]))
        self._share_weights()

    def state(self) -> dict[str, Any]:
        parameters = {name: weight.detach() for name, weight in self._parameters.items()}
        return {"steps": self._steps, "parameters": parameters, "optimiser": self._optimiser.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self._steps = state["steps"]
        self.start_from({name: weight.numpy() for name, weight in state["parameters"].items()})
        self._optimiser.load_state_dict(state["optimiser"])

    def logits(self, head: str, features: Tensor) -> Tensor:
        """Of each row of `features`, as `network.score` gives them."""
        w = self._parameters
        hidden = torch.addmm(w[f"{head}_in_bias"], features, w[f"{head}_in"]).relu_()
        hidden = torch.addmm(w[f"{head}_hidden_bias"], hidden, w[f"{head}_hidden"]).relu_()
        return hidden @ w[f"{head}_out"] - PRIOR_GAIN * features[:, REGRET]

    def _new_worker(self, index: int) -> RolloutWorker:
        case = self.cities.for_training(index)
        return RolloutWorker(case, self._packed, self.recipe.repeats, self._disaster_model, self._look_ahead)

    def _share_weights(self) -> None:
        for shared, new in zip(self._packed, pack(self.weights()), strict=True):
            shared[:] = new

    def _learn(self, data: Decisions, entropy_bonus: float, generator: np.random.Generator) -> None:
        if not len(data.counts):  # a case may leave nothing to choose
            return
        firsts = data.counts.cumsum() - data.counts
        batches = -(-len(data.counts) // self._settings.batch_size)
        for _ in range(self._settings.n_epochs):
            for batch in np.array_split(generator.permutation(len(data.counts)), batches):
                of_heads = batch[data.is_truck[batch]], batch[~data.is_truck[batch]]
                self._optimiser.zero_grad()
                for head, rows in zip(HEADS, of_heads, strict=True):
                    (self._loss(head, data, rows, firsts[rows], entropy_bonus) / len(batch)).backward()
                self._optimiser.step()
        self._share_weights()

    def _loss(self, head: str, data: Decisions, rows: np.ndarray, firsts: np.ndarray, bonus: float) -> Tensor:
        """PPO's clipped loss, summed over these decisions."""
        decision, slot = np.nonzero(np.arange(MAX_OPTIONS) < data.counts[rows, None])
        options, where = firsts[decision] + slot, (torch.from_numpy(decision), torch.from_numpy(slot))
        new, old = (
            torch.full((len(rows), MAX_OPTIONS), -1e4).index_put(where, logits).log_softmax(1)
            for logits in (
                self.logits(head, torch.from_numpy(data.features.take(options, axis=0))),
                torch.from_numpy(data.logits[options]),
            )
        )
        ratio = (new - old).gather(1, torch.from_numpy(data.chosen[rows, None]))[:, 0].exp()
        advantage, clip = torch.from_numpy(data.advantage[rows]), self._settings.clip_range
        gain = torch.minimum(ratio * advantage, ratio.clamp(1.0 - clip, 1.0 + clip) * advantage)
        return bonus * (new.exp() * new).sum() - gain.sum()


def _join(parts: list[Decisions], cities: np.ndarray) -> Decisions:
    """Each city's advantages are divided by the root of their spread, or a few would dominate."""
    counts = np.array([len(part.advantage) for part in parts])
    city = np.unique(cities, return_inverse=True)[1]
    squares = np.bincount(city, [np.square(part.advantage, dtype=float).sum() for part in parts])
    spread = np.sqrt(squares / np.maximum(np.bincount(city, counts), 1))
    data = Decisions._make(map(np.concatenate, zip(*parts, strict=True)))
    advantage = data.advantage / np.sqrt(np.repeat(spread[city], counts) + 1e-12)
    advantage /= np.sqrt(np.square(advantage).sum() / max(len(advantage), 1) + 1e-24)
    return data._replace(advantage=advantage.astype(np.float32))


def _initial(name: str, shape: tuple[int, ...], generator: torch.Generator) -> Tensor:
    """The outputs start at zero, so that the first policy follows the look-ahead alone."""
    if len(shape) == 1:
        return torch.zeros(shape)
    return torch.randn(shape, generator=generator) * (2.0 / shape[0]) ** 0.5
