"""The policy `general` beside its untrained look-ahead and `milp-hedged`. Prints tables of docs/general.md.

    python benchmarks/general.py costs [--case chicago.yaml --policy runs/chicago-fleet-0]
    python benchmarks/general.py speed    # needs a quiet machine

The episodes of --case are kept under --work, so a stopped run resumes.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import print_table

from mess_agents import Results, benchmark, make_agent, play
from mess_agents.catalogue import SUITES
from mess_agents.rl.loading import GENERAL_POLICY
from mess_agents.rl.policy import Policy
from mess_env.case import VALIDATION_CITIES

BASELINE = "milp-hedged"
CASE_SEEDS = range(10)


def ratio(results: Results, agent: str) -> str:
    """The agent's cost over the baseline's, with its 95% interval."""
    found, base = results.statistics[agent], results.statistics[BASELINE].mean_cost
    if found.ratio is not None:
        values = found.ratio, found.ratio_low, found.ratio_high
    else:
        values = (1 + each / base for each in (found.difference, found.difference_low, found.difference_high))
    return "{:.3f} ({:.3f} to {:.3f})".format(*values)


def costs(case: Path | None, policy: Path | None, work: Path) -> None:
    """On the test suites, and on a case of the user's."""
    shipped, heading = (
        Policy.load(GENERAL_POLICY),
        ("`greedy`", "Untrained `general`", "`general`", "Trained on the case"),
    )
    with tempfile.TemporaryDirectory() as folder:
        untrained = Path(folder, "untrained.npz")
        Policy(shipped.lineage, {name: 0 * array for name, array in shipped.weights.items()}).save(untrained)
        agents = {"greedy": "greedy", "untrained": untrained, "general": "general"}
        print_table(("Case or suite", *heading), _rows(agents, case, policy, work))
    won = benchmark("general", suite="unseen", baseline="greedy").statistics["general"].cities_won
    print(f"On `unseen`, `general` is cheaper than `greedy` in {won:.0f}% of the cities.")


def _rows(
    agents: dict[str, object], case: Path | None, policy: Path | None, work: Path
) -> Iterator[list[str]]:
    for name, suite in SUITES.items():
        if BASELINE in suite.references and name != "tiny":
            own = agents | ({"learned": "learned"} if isinstance(suite.case, str) else {})
            results = benchmark(own, suite=name, baseline=BASELINE)
            yield [f"`{name}`", *(ratio(results, agent) for agent in own), ""][:5]
    if case:
        own = agents | ({"adapted": policy} if policy else {})
        results = benchmark(own | {BASELINE: BASELINE}, case, CASE_SEEDS, baseline=BASELINE, out=work)
        yield [case.stem.title(), *(ratio(results, agent) for agent in own), ""][:5]


def speed() -> None:
    """The two agents take turns on the same disasters."""
    groups = {f"`{name}`": [name] for name in ("sioux_falls", "sioux_falls_uncertain", "singapore")}
    groups["Ten validation cities"] = [f"generated:{number}" for number in VALIDATION_CITIES[:10]]
    rows = []
    for label, cases in groups.items():
        taken = []
        for case in cases:
            for name, repeats in ((BASELINE, 1), ("general", 9)):
                agent = make_agent(name, case)
                taken.append(np.median([play(agent, seed=1000).decision_s for _ in range(repeats)]))
        theirs, ours = np.reshape(taken, (-1, 2)).mean(axis=0)
        rows.append((label, f"{1000 * theirs:.0f}", f"{1000 * ours:.3f}", f"{theirs / ours:,.0f}"))
    print_table(("Milliseconds for a decision", "`milp-hedged`", "`general`", "Ratio"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("costs", "speed"))
    parser.add_argument("--case", type=Path, help="a case to add, such as configs/cases/chicago.yaml")
    parser.add_argument("--policy", type=Path, help="a policy that was trained on it")
    parser.add_argument("--work", type=Path, default=Path("results/general"), help="default: %(default)s")
    options = parser.parse_args()
    costs(options.case, options.policy, options.work) if options.part == "costs" else speed()
