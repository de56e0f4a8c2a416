"""A trained policy as plain arrays, with the record of how it was made."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from mess_agents.rl.archive import read_archive, write_archive
from mess_agents.rl.recipe import Recipe
from mess_env import ENV_ID
from mess_env.case import Case


class Origin(BaseModel):
    """The problem that something was made for."""

    model_config = ConfigDict(frozen=True)

    environment: str
    case: str
    fingerprint: str
    sizes: dict[str, int]

    @classmethod
    def of(cls, case: Case) -> Self:
        sizes = {"intervals": case.intervals, "microgrids": len(case.microgrids)}
        sizes |= {"depots": len(case.depots), "trucks": len(case.trucks)}
        return cls(environment=ENV_ID, case=case.name, fingerprint=case.fingerprint, sizes=sizes)

    def require_fit(self, case: Case, what: str) -> None:
        wanted = self.of(case)
        if self.environment != wanted.environment:
            raise ValueError(f"{what} was made for {self.environment}, and this is {wanted.environment}")
        if differing := [name for name, size in wanted.sizes.items() if self.sizes.get(name) != size]:
            own, other = (
                ", ".join(f"{o.sizes.get(name)} {name}" for name in differing) for o in (self, wanted)
            )
            raise ValueError(
                f"{what} was made for case {self.case} ({own}) and does not fit case {case.name} ({other}); "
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
    curve: list[Point] = []  # before the first round, and after each

    @property
    def best(self) -> Point:
        return min(self.curve, key=lambda point: point.cost)


class Lineage(BaseModel):
    stages: list[Stage] = Field(min_length=1)  # each started from the best policy of the one before

    @property
    def steps(self) -> int:
        return sum(stage.curve[-1].steps for stage in self.stages)

    @property
    def cpu_s(self) -> float:
        return sum(stage.curve[-1].cpu_s for stage in self.stages)


@dataclass(frozen=True)
class Policy:
    lineage: Lineage
    weights: dict[str, np.ndarray]

    @property
    def stage(self) -> Stage:
        return self.lineage.stages[-1]

    def save(self, path: Path) -> None:
        write_archive(path, "policy", self.lineage, self.weights)

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls(*read_archive(path, "policy", Lineage))
