"""A training run: rounds of learning, each followed by a validation and a checkpoint."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from stable_baselines3.common.logger import configure

from mess_agents.rl.cities import Cities
from mess_agents.rl.general.versions import LATEST
from mess_agents.rl.loading import POLICY_FILE
from mess_agents.rl.policy import Lineage, Point, Policy, Stage
from mess_agents.rl.recipe import Recipe
from mess_agents.rl.training.checkpoint import Checkpoint
from mess_agents.rl.training.general_learner import GeneralLearner
from mess_agents.rl.training.imitation import DaggerLearner
from mess_agents.rl.training.learner import Learner
from mess_agents.rl.training.trainer import OnProgress, Trainer
from mess_env.case import Case

CHECKPOINT_FILE, DATASET_FILE, LOG_FOLDER = "checkpoint.pt", "demonstrations.npz", "tensorboard"


class Run:
    """A run in its folder. If the folder holds an earlier part of the same run, it goes on from there.

    Args:
        case: What to train on. Only the general network takes many cities.
        recipe: How.
        folder: For the policy, the checkpoint and the logs.
        seed: Of the first weights. The training disasters are derived from it, and are never held-out ones.
        parent: A policy to start from, with the recipe's network.
        overwrite: Discard the run that the folder holds.
    """

    def __init__(
        self,
        case: Case | Cities,
        recipe: Recipe,
        folder: Path,
        *,
        seed: int = 0,
        parent: Policy | None = None,
        overwrite: bool = False,
    ) -> None:
        self.folder, self.recipe = folder, recipe
        cities = case if isinstance(case, Cities) else Cities((case,))
        self.stage = Stage(origin=cities.origin, recipe=recipe, seed=seed)
        self._lineage = Lineage(stages=[*(parent.lineage.stages if parent else ()), self.stage])
        if parent:
            _require_same_network(parent.stage.recipe, recipe)
        checkpoint = None if overwrite else self._earlier_checkpoint()
        if recipe.network == "general":  # a run ends with the look-ahead that it began with
            version = checkpoint.best.stage.look_ahead if checkpoint else LATEST
            self.stage.look_ahead = self._lineage.look_ahead = version
        self.learner = _learner(cities, self.stage, folder)
        if checkpoint:
            self.stage.curve += checkpoint.best.stage.curve
            self.learner.restore(checkpoint.state)
        elif parent:
            self.learner.start_from(parent.weights)
        self._best = checkpoint.best.weights if checkpoint else self.learner.weights()
        if overwrite:
            for path in self._own_files():
                path.unlink()

    @property
    def best(self) -> Policy:
        """The policy with the lowest validation cost so far."""
        return Policy(self._lineage, self._best)

    def rounds(self, report: OnProgress = lambda steps: None) -> Iterator[Point]:
        """Validate the starting policy, then train round by round. A point is saved before it is yielded."""
        curve, learner = self.stage.curve, self.learner
        if curve:  # the last process may have ended between its two writes
            self.best.save(self.folder / POLICY_FILE)
        learner.log_to(logger := configure(str(self.folder / LOG_FOLDER), ["tensorboard"]))
        try:
            while len(curve) <= self.recipe.rounds:
                start = time.process_time() - (curve[-1].cpu_s if curve else 0.0)
                if curve:
                    self.learner.train(len(curve) - 1, report)
                cost = self._validate()
                logger.record("validation/cost", cost)
                logger.dump(learner.steps)
                curve.append(Point(learner.steps, round(time.process_time() - start, 2), cost))
                if self.stage.best is curve[-1]:
                    self._best = self.learner.weights()
                Checkpoint(self.best, self.learner.state()).save(self.folder / CHECKPOINT_FILE)
                self.best.save(self.folder / POLICY_FILE)
                yield curve[-1]
        finally:
            logger.close()

    def _validate(self) -> float:
        if not all(np.isfinite(weight).all() for weight in self.learner.weights().values()):
            raise ValueError(
                f"training diverged; lower the learning_rate. {self.folder} keeps the best policy"
            )
        return self.learner.validate()

    def _own_files(self) -> list[Path]:
        named = (self.folder / name for name in (CHECKPOINT_FILE, POLICY_FILE, DATASET_FILE))
        return [*filter(Path.exists, named), *self.folder.glob(f"{LOG_FOLDER}/events.out.tfevents.*")]

    def _earlier_checkpoint(self) -> Checkpoint | None:
        advice = "choose another folder, or add --overwrite"
        if not (self.folder / CHECKPOINT_FILE).exists():
            for name in (POLICY_FILE, DATASET_FILE):
                if (self.folder / name).exists():
                    raise FileExistsError(f"{self.folder} holds {name} but no {CHECKPOINT_FILE}; {advice}")
            return None
        checkpoint = Checkpoint.load(self.folder / CHECKPOINT_FILE)
        *ancestors, earlier = checkpoint.best.lineage.stages
        same = {
            "case": earlier.origin.fingerprint == self.stage.origin.fingerprint,
            "seed": earlier.seed == self.stage.seed,
            "starting policy": ancestors == self._lineage.stages[:-1],
            **{key: value == getattr(self.recipe, key) for key, value in earlier.recipe if key != "name"},
        }
        if differing := [name for name, is_same in same.items() if not is_same]:
            raise FileExistsError(
                f"{self.folder} holds a run that differs in {', '.join(differing)}; {advice}"
            )
        return checkpoint


def _learner(cities: Cities, stage: Stage, folder: Path) -> Trainer:
    recipe, seed = stage.recipe, stage.seed
    if recipe.network == "general":
        return GeneralLearner(cities, recipe, seed, stage.look_ahead)
    if (case := cities.only_case) is None:
        raise ValueError(
            f"recipe {recipe.name} has the {recipe.network} network, which fits one case; "
            "to train on many cities, choose the recipe general or adapt"
        )
    if recipe.algorithm == "dagger":
        return DaggerLearner(case, recipe, seed, folder / DATASET_FILE)
    return Learner(case, recipe, seed)


def _require_same_network(parent: Recipe, recipe: Recipe) -> None:
    if not (parent.network == recipe.network != "mlp" and parent.width == recipe.width):
        raise ValueError(
            "a run can only start from a fleet or general network of its own kind and width; the policy is "
            f"{parent.network} of width {parent.width}, "
            f"and the recipe {recipe.network} of width {recipe.width}"
        )
