"""The policies' results on the suites, which benchmarks/learning/SUITE/ keeps for `results.py`."""

from collections import defaultdict
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel

from mess_agents import benchmark
from mess_agents.catalogue import AGENTS, Suite
from mess_agents.evaluation.playing.cities import case_of, suite_case
from mess_agents.rl import policy_path
from mess_agents.rl.loading import POLICY_FILE, POLICY_FOLDER
from mess_agents.rl.policy import Lineage, Policy
from mess_env.files import write_atomically

FOLDER = Path(__file__).parent / "learning"


class Measurement(BaseModel):
    """One policy on the seeds of one suite."""

    format_version: Literal[1] = 1
    method: str  # a built-in agent's name, or the recipes of a training run
    lineage: Lineage
    costs: list[float]
    critical_restored: float
    decision_s: float


def shipped_policies() -> list[str]:
    """The built-in agents that are policies."""
    return [name for name, agent in AGENTS.items() if agent.kind == "policy"]


def measure(path: Path, suite: Suite, method: str | None = None) -> None:
    """Play the policy file at `path` on `suite`, and store that under `method`, or else its recipes."""
    lineage = Policy.load(path).lineage
    last = lineage.stages[-1]
    results = benchmark({"policy": path}, suite_case(suite), suite.seeds)
    found = results.statistics["policy"]
    if found.critical_restored is None or found.decision_s is None:
        raise SystemExit(f"{path} on {suite.name}: {' '.join(results.summary().notes)}")
    steps = [stage.recipe.name if stage.origin == last.origin else "transfer" for stage in lineage.stages]
    measurement = Measurement(
        method=method or "+".join(dict.fromkeys(steps)),
        lineage=lineage,
        costs=np.round(np.array(results.costs("policy")), 2).tolist(),
        critical_restored=found.critical_restored,
        decision_s=found.decision_s,
    )
    name = method or f"{measurement.method}-{last.seed}"
    write_atomically(
        FOLDER / suite.name / f"{name}.json", measurement.model_dump_json() + "\n", overwrite=True
    )


def measure_suite(suite: Suite, runs: Path) -> None:
    """Measure the shipped policies that can play `suite`, and those in `runs` that trained on its case."""
    played_on, paths = suite_case(suite), {}
    for name in shipped_policies():
        try:
            paths[policy_path(name, case_of(played_on, suite.seeds[0]))] = name
        except (ValueError, FileNotFoundError) as error:
            print(f"{suite.name}, {name}: {error}")
    for path, name in paths.items():  # a file that several agents fall back to goes by its own name
        measure(path, suite, path.stem if path.stem in shipped_policies() else name)
    shipped = [Policy.load(path).lineage for path in POLICY_FOLDER.glob("*.npz")]
    for path in sorted(runs.glob(f"*/{POLICY_FILE}")):
        lineage = Policy.load(path).lineage
        if lineage.stages[-1].origin.fingerprint == played_on.fingerprint and lineage not in shipped:
            measure(path, suite)


def by_method(suite: Suite) -> dict[str, list[Measurement]]:
    """The runs of each method: the shipped policies, and then the cheapest first."""
    methods = defaultdict(list)
    for path in sorted((FOLDER / suite.name).glob("*.json")):
        measurement = Measurement.model_validate_json(path.read_bytes())
        if len(measurement.costs) == len(suite.seeds):
            methods[measurement.method].append(measurement)
    order = sorted(methods, key=lambda name: (name not in AGENTS, np.mean([m.costs for m in methods[name]])))
    return {name: methods[name] for name in order}
