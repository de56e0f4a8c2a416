"""Named suites, and the reference agents' results that ship with the package."""

from pathlib import Path
from typing import Literal, NamedTuple

from mess_agents.evaluation.records import Document, Record, Subject
from mess_agents.registry import NAMES
from mess_env.case import Case
from mess_env.case.errors import choices

REFERENCE_FOLDER = Path(__file__).parent / "reference"  # holds SUITE/AGENT.json


class Suite(NamedTuple):
    case: str
    seeds: range


SUITES = {
    "sioux_falls": Suite("sioux_falls", range(50)),
    "sioux_falls_scarce": Suite("sioux_falls_scarce", range(50)),
    "singapore": Suite("singapore", range(50)),
    "tiny": Suite("tiny", range(10)),
}


class Reference(Document):
    """One agent's results on one suite, a column for each number."""

    format_version: Literal[1] = 1
    subject: Subject
    versions: dict[str, str]
    decision_s: float | None
    timed_on: str  # the machine, and the seeds
    seeds: list[int]
    fallbacks: list[int]
    summaries: dict[str, list[float]]

    def records(self) -> list[Record]:
        return [
            Record(
                subject=self.subject,
                trial=f"seed-{seed}",
                summary={key: column[row] for key, column in self.summaries.items()},
                decision_s=self.decision_s,
                fallbacks=self.fallbacks[row],
                shipped=True,
                versions=self.versions,
            )
            for row, seed in enumerate(self.seeds)
        ]


def find_suite(name: str) -> Suite:
    if name not in SUITES:
        raise ValueError(f"there is no suite {name!r}; {choices(name, SUITES)}")
    return SUITES[name]


def references(suite: str) -> dict[str, Reference]:
    """The suite's shipped results, by agent."""
    paths = {name: REFERENCE_FOLDER / suite / f"{name}.json" for name in NAMES}
    return {
        name: Reference.model_validate_json(path.read_bytes())
        for name, path in paths.items()
        if path.exists()
    }


def reference_agents(suite: str) -> list[str]:
    """The agents whose shipped results cover the suite."""
    seeds = set(find_suite(suite).seeds)
    return [name for name, reference in references(suite).items() if seeds <= set(reference.seeds)]


def shipped_for(case: Case) -> list[tuple[str, Reference]]:
    """All shipped results on this very system, whatever it is called, with their agents' names."""
    fingerprint = case.fingerprint
    found = (item for suite in SUITES for item in references(suite).items())
    return [
        (name, reference) for name, reference in found if reference.subject.case_fingerprint == fingerprint
    ]
