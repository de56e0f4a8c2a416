"""The policy `general` beside its untrained look-ahead and `milp-hedged`. Prints a table of docs/general.md.

    python benchmarks/general.py costs [--case chicago.yaml --policy runs/chicago-fleet-0]

The episodes of --case are kept under --work, so a stopped run resumes.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import print_table

from mess_agents import Results, benchmark
from mess_agents.catalogue import SUITES
from mess_agents.rl.loading import GENERAL_POLICY
from mess_agents.rl.policy import Policy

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
            own = agents | ({"learned": "learned"} if "learned" in suite.policies else {})
            results = benchmark(own, suite=name, baseline=BASELINE)
            yield [f"`{name}`", *(ratio(results, agent) for agent in own), ""][:5]
    if case:
        own = agents | ({"adapted": policy} if policy else {})
        results = benchmark(own | {BASELINE: BASELINE}, case, CASE_SEEDS, baseline=BASELINE, out=work)
        yield [case.stem.title(), *(ratio(results, agent) for agent in own), ""][:5]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("costs",))
    parser.add_argument("--case", type=Path, help="a case to add, such as configs/cases/chicago.yaml")
    parser.add_argument("--policy", type=Path, help="a policy that was trained on it")
    parser.add_argument("--work", type=Path, default=Path("results/general"), help="default: %(default)s")
    options = parser.parse_args()
    costs(options.case, options.policy, options.work)
