"""The folder in which a benchmark keeps each episode as it ends."""

import json
from pathlib import Path
from typing import Literal

from pydantic import Field, ValidationError

from mess_agents.evaluation.records import Document, Record, Subject
from mess_agents.evaluation.trials import Trial
from mess_env.case import Case, load_case, save_case
from mess_env.files import write_atomically

TABLES = ("summary.csv", "summary.json", "summary.md", "summary.tex", "episodes.csv")
_PLAN, _CASE, _EPISODES = "benchmark.json", "case.json", "episodes"


class Entry(Document):
    name: str  # in the table
    given_as: str  # `Entrant.name`
    subject: Subject


class Plan(Document):
    """What a benchmark compares."""

    format_version: Literal[1] = 1
    suite: str | None = None
    agents: list[Entry]
    trials: list[Trial]
    baseline: str
    # Shipped costs of agents that the score or the difference needs, and that are not in the table.
    yardsticks: dict[str, list[float | None]] = Field(default_factory=dict)


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def begin(self, plan: Plan, case: Case) -> None:
        """Make the folder this benchmark's. Episodes of earlier ones stay, and their tables go."""
        if self.folder.exists() and not self.folder.is_dir():
            raise NotADirectoryError(f"{self.folder} is a file; results need a folder")
        if (self.folder / _PLAN).exists():
            self.plan()
        elif taken := [name for name in (_CASE, _EPISODES, *TABLES) if (self.folder / name).exists()]:
            raise FileExistsError(f"{self.folder} holds {taken[0]}, which no benchmark wrote; choose another")
        for name in TABLES:
            (self.folder / name).unlink(missing_ok=True)
        write_atomically(self.folder / _PLAN, plan.model_dump_json(indent=1), overwrite=True)
        save_case(case, self.folder / _CASE, overwrite=True)

    def plan(self) -> Plan:
        path = self.folder / _PLAN
        if not path.is_file():
            raise FileNotFoundError(
                f"{self.folder} holds no {_PLAN}; give a folder that `mess-restore benchmark --out` wrote"
            )
        try:
            return Plan.model_validate_json(path.read_bytes())
        except ValidationError as error:
            problem = error.errors()[0]
            if problem["loc"] == ("format_version",):
                found = json.dumps(problem["input"])
                raise ValueError(
                    f"{path} has format version {found}; upgrade mess-restore to read it"
                ) from None
            raise ValueError(f"{path} is damaged, or no benchmark wrote it: {problem['msg']}") from None

    def case(self) -> Case:
        return load_case(self.folder / _CASE)

    def load(self, subject: Subject, trial: Trial) -> Record | None:
        """None if there is no such result, or if its file is damaged."""
        try:
            record = Record.model_validate_json(self._path(subject, trial.key).read_bytes())
        except (FileNotFoundError, ValidationError):
            return None
        return record if (record.subject.key, record.trial) == (subject.key, trial.key) else None

    def save(self, record: Record) -> None:
        write_atomically(self._path(record.subject, record.trial), record.model_dump_json(), overwrite=True)

    def discard(self, subject: Subject, trial: Trial) -> None:
        self._path(subject, trial.key).unlink(missing_ok=True)

    def _path(self, subject: Subject, trial_key: str) -> Path:
        return self.folder / _EPISODES / subject.key / f"{trial_key}.json"
