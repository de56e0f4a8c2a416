"""A trained policy as plain arrays, with the record of how it was made."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from mess_agents.rl.archive import FileContent, read_archive, write_archive
from mess_agents.rl.recipe import Recipe
from mess_agents.rl.seeds import round_seeds
from mess_env import ENV_ID
from mess_env.case import Case
from mess_env.padded.padding import SITE_KINDS, count_parts

POLICY_VERSION = 2  # of policy files and checkpoints. Version 1 names no look-ahead, and so has the first


class Origin(BaseModel):
    """The problem that something was made for."""

    model_config = ConfigDict(frozen=True)

    environment: str
    case: str
    fingerprint: str
    sizes: dict[str, int]
    features: tuple[str, ...] = ()  # the case's optional parts that add a block to the flat observation

    @classmethod
    def of(cls, case: Case) -> Self:
        """The origin of what is made for `case`."""
        sizes = {"intervals": case.intervals, "microgrids": len(case.microgrids)}
        sizes |= {"depots": len(case.depots), "trucks": len(case.trucks)}
        sizes |= {key: count for key, count in count_parts(case).items() if count and key in SITE_KINDS}
        features = {
            "solar": any(microgrid.solar for microgrid in case.microgrids),
            "grid_return": case.grid_return,
            "damage.generators": case.damage.generators,
        }
        return cls(
            environment=ENV_ID,
            case=case.name,
            fingerprint=case.fingerprint,
            sizes=sizes,
            features=tuple(name for name, part in features.items() if part),
        )

    def require_fit(self, case: Case, what: str) -> None:
        """Raise a `ValueError` that names `what`, unless `case` has the same sizes and features."""
        wanted = self.of(case)
        if self.environment != wanted.environment:
            raise ValueError(f"{what} was made for {self.environment}, and this is {wanted.environment}")
        names = wanted.sizes | self.sizes
        if differing := [name for name in names if self.sizes.get(name) != wanted.sizes.get(name)]:
            made, other = (
                ", ".join(f"{o.sizes.get(name, 0)} {name}" for name in differing) for o in (self, wanted)
            )
        elif self.features != wanted.features:
            made, other = (f"optional parts: {', '.join(o.features) or 'none'}" for o in (self, wanted))
        else:
            return
        raise ValueError(
            f"{what} was made for case {self.case} ({made}) and does not fit case {case.name} ({other}); "
            "make one for this case with `mess-restore train`"
        )


class Point(NamedTuple):
    """One validation."""

    steps: int
    cpu_s: float
    cost: float  # mean, in dollars


class Stage(BaseModel):
    """One run of `mess-restore train`."""

    origin: Origin
    recipe: Recipe
    seed: int
    look_ahead: int = 1  # the version that a general network was trained with
    curve: list[Point] = []  # before the first round, and after each

    @property
    def best(self) -> Point:
        """The validation with the lowest cost."""
        return min(self.curve, key=lambda point: point.cost)


class Lineage(BaseModel):
    """The runs that made a policy, oldest first."""

    stages: list[Stage] = Field(min_length=1)  # each started from the best policy of the one before
    look_ahead: int = 1  # the version that a general network plays with

    @property
    def steps(self) -> int:
        """The environment steps of all stages."""
        return sum(stage.curve[-1].steps for stage in self.stages)

    @property
    def training_seeds(self) -> frozenset[int]:
        """The seeds that were set aside for the finished rounds of all stages."""
        return frozenset(
            seed
            for stage in self.stages
            for round_number in range(len(stage.curve) - 1)
            for seed in round_seeds(stage.seed, round_number, stage.recipe.seeds_per_round)
        )


@dataclass(frozen=True)
class Policy:
    """A network's weights, under the names that they have in the file, and their lineage."""

    lineage: Lineage
    weights: dict[str, np.ndarray]

    @property
    def stage(self) -> Stage:
        """The run that wrote this policy."""
        return self.lineage.stages[-1]

    def save(self, path: Path) -> None:
        """Write the policy file `path`, replacing any that is there."""
        write_archive(path, "policy", self.lineage, self.weights, POLICY_VERSION)

    @classmethod
    def load(cls, path: Path | FileContent) -> Self:
        """Read the policy file `path`. Raises `ValueError` if it is damaged."""
        return cls(*read_archive(path, "policy", Lineage, POLICY_VERSION))
