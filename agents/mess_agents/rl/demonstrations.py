"""What the optimiser would do in a learner's states, as a dataset."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel

from mess_agents.agent import Agent
from mess_agents.rl.archive import read_archive, write_archive
from mess_agents.rl.fleet import FIRST_LEVEL, LEVELS
from mess_agents.rl.policy import Origin
from mess_env.actions import POWER_CHOICES
from mess_env.case import Case
from mess_env.env import MESSRestoreEnv

_ROUND_UP_FROM = 0.2  # of a power step: asking for too much is trimmed, and asking for too little is not


class Source(BaseModel):
    origin: Origin
    teacher: dict[str, Any]  # the MILP agent's settings


class Demonstrations(NamedTuple):
    """One row for each decision."""

    seed: np.ndarray  # (rows,) of the disaster
    observation: np.ndarray  # (rows, features) flat
    mask: np.ndarray  # (rows, choices)
    action: np.ndarray  # (rows, entries) the teacher's, as the nearest `discrete` action
    power_mw: np.ndarray  # (rows, trucks) as the teacher set it
    supply_mw: np.ndarray  # (rows, microgrids)

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def save(self, path: Path, source: Source) -> None:
        write_archive(path, "demonstrations", source, self._asdict())

    @classmethod
    def load(cls, path: Path) -> tuple[Self, Source]:
        source, arrays = read_archive(path, "demonstrations", Source)
        if set(arrays) != set(cls._fields) or len({array.shape[:1] for array in arrays.values()}) != 1:
            raise ValueError(f"{path} is damaged: it must hold equally many rows of {', '.join(cls._fields)}")
        return cls(**arrays), source


def record(
    teacher: Agent, seed: int, driver: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
) -> Demonstrations:
    """One episode, labelled by a teacher of `full` actions. Without a `driver`, the labels are played."""
    env = MESSRestoreEnv(teacher.case, action_mode="discrete")
    observation, _ = env.reset(seed=seed)
    teacher.reset()
    rows = []
    for _ in range(teacher.case.intervals):
        state, mask = env.snapshot(), env.action_masks()
        advice = teacher.act(state)
        label = nearest_discrete(advice, state, teacher.case)
        rows.append((seed, observation, mask, label, advice["power_mw"], advice["supply_mw"]))
        observation = env.step(driver(observation, mask) if driver else label)[0]
    return Demonstrations(*map(np.array, zip(*rows, strict=True)))


def nearest_discrete(action: dict[str, np.ndarray], state: dict[str, Any], case: Case) -> np.ndarray:
    idle = POWER_CHOICES // 2
    steps = idle * action["power_mw"] / np.maximum([truck.power_mw for truck in case.trucks], 1e-9)
    power = idle + np.sign(steps) * np.minimum(np.ceil(np.abs(steps) - _ROUND_UP_FROM), idle)
    other_mw = action["supply_mw"] - state["critical_demand_mw"]
    share = np.clip(other_mw / np.maximum(state["noncritical_demand_mw"], 1e-9), 0.0, 1.0)
    level = FIRST_LEVEL + np.rint(share * (LEVELS - 1))
    return np.concatenate([action["destination"], power, level]).astype(np.int64)
