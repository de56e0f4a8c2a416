"""Cloning the MILP, with DAgger (Ross, Gordon and Bagnell, 2011)."""

from itertools import count
from pathlib import Path
from typing import Any

import torch
from pydantic import ValidationError
from stable_baselines3.common.utils import update_learning_rate

from mess_agents.milp import PRESETS, MILPAgent
from mess_agents.rl.archive import describe_problems
from mess_agents.rl.policy import Origin
from mess_agents.rl.recipe import Recipe
from mess_agents.rl.training.demonstrations import DatasetHeader, Demonstrations, record
from mess_agents.rl.training.learner import Learner
from mess_agents.rl.training.trainer import OnProgress
from mess_env.case import Case

_ENTROPY_BONUS = 0.1  # so that RL can still explore from the clone


class DaggerLearner(Learner):
    """Each round adds labelled episodes to the dataset, and fits the policy to all of it.

    The teacher plays in the first round, and the policy in later ones. So one round is plain cloning.
    """

    def __init__(self, case: Case, recipe: Recipe, seed: int, dataset: Path) -> None:
        super().__init__(case, recipe, seed)
        try:
            self._teacher = MILPAgent(case, **{**PRESETS["milp-full"], **recipe.teacher})
        except ValidationError as error:
            raise ValueError(f"{recipe.name}: teacher: {describe_problems(error)}") from None
        self._teacher.disaster_model = self.disaster_model
        settings = self._teacher.settings.model_dump(mode="json")
        self._header = DatasetHeader(origin=Origin.of(case), teacher=settings)
        self._dataset = dataset
        self._episodes: list[Demonstrations] = []

    def train(self, round_number: int, report: OnProgress) -> None:
        seeds, student = count(self._reseed(round_number)), self.predict if round_number else None
        while self._steps_due(round_number):
            self._episodes.append(record(self._teacher, next(seeds), student))
            self.model.num_timesteps += len(self._episodes[-1].seed)
            report(self.model.num_timesteps)
        if self._episodes:
            data = Demonstrations.join(self._episodes)
            data.save(self._dataset, self._header)
            self._fit(data, self.recipe.learning_rate * (1.0 - round_number / self.recipe.rounds))

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        if steps := state["steps"]:  # the file may be a round ahead of the checkpoint
            data, _ = Demonstrations.load(self._dataset)
            self._episodes = [Demonstrations(*(column[:steps] for column in data))]

    def _fit(self, data: Demonstrations, learning_rate: float) -> None:
        policy = self.model.policy
        blocks = self.macro_actions.layout.split(data.observation)
        labels = self.macro_actions.nearest(blocks, data.destination, data.power_mw, data.supply_mw)
        observations, choices = torch.from_numpy(data.observation), torch.from_numpy(labels)
        update_learning_rate(policy.optimizer, learning_rate)
        for _ in range(self.model.n_epochs):
            for rows in torch.randperm(len(choices)).split(self.model.batch_size):
                _, likelihood, entropy = policy.evaluate_actions(observations[rows], choices[rows])
                loss = -(likelihood + _ENTROPY_BONUS * entropy).mean()
                policy.optimizer.zero_grad()
                loss.backward()
                policy.optimizer.step()
                self.model.logger.record_mean("train/label_log_likelihood", likelihood.mean().item())
