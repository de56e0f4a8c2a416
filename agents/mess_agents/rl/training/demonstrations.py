"""What the MILP would do in a learner's states, as a dataset."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel

from mess_agents.agent import Agent
from mess_agents.rl.archive import read_archive, write_archive
from mess_agents.rl.policy import Origin
from mess_env.env import MESSRestoreEnv


class DatasetHeader(BaseModel):
    """The header of a dataset: its case and its teacher."""

    origin: Origin
    teacher: dict[str, Any]  # the MILP agent's settings


class Demonstrations(NamedTuple):
    """One row for each decision."""

    seed: np.ndarray  # (rows,) of the disaster
    observation: np.ndarray  # (rows, features) flat
    destination: np.ndarray  # (rows, trucks) these three are the teacher's `full` action
    power_mw: np.ndarray  # (rows, trucks)
    supply_mw: np.ndarray  # (rows, microgrids)

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        """The rows of all `parts`, in order."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def save(self, path: Path, header: DatasetHeader) -> None:
        """Write the dataset file `path`, replacing any that is there."""
        write_archive(path, "demonstrations", header, self._asdict())

    @classmethod
    def load(cls, path: Path) -> tuple[Self, DatasetHeader]:
        """Read the dataset file `path`. Raises `ValueError` if it is damaged."""
        header, arrays = read_archive(path, "demonstrations", DatasetHeader)
        if set(arrays) != set(cls._fields) or len({array.shape[:1] for array in arrays.values()}) != 1:
            raise ValueError(f"{path} is damaged: it must hold equally many rows of {', '.join(cls._fields)}")
        return cls(**arrays), header


def record(teacher: Agent, seed: int, student: Callable[[np.ndarray], np.ndarray] | None) -> Demonstrations:
    """One episode that the teacher labels. `student` plays it with `continuous` actions, if given.

    The teacher's `disaster_model`, if it has one, draws the disaster.
    """
    model = teacher.disaster_model
    env = MESSRestoreEnv(teacher.case, action_mode="continuous" if student else "full", disaster_model=model)
    observation, _ = env.reset(seed=seed)
    teacher.reset()
    rows, terminated, truncated = [], False, False
    while not (terminated or truncated):
        label = teacher.act(env.snapshot())
        rows.append((seed, observation, *(label[key] for key in Demonstrations._fields[2:])))
        action = student(observation[None])[0] if student else label
        if model is not None:  # its futures depend on all that was seen, the realised loads included
            env.commit(action)
            teacher.revise(env.snapshot(), label)
        observation, _, terminated, truncated, _ = env.step(action)
    return Demonstrations(*map(np.array, zip(*rows, strict=True)))
