"""How often the 95% intervals hold the truth: the table in docs/benchmarking.md.

Each full-size suite stands for all disasters, and its figure for the truth. Samples are drawn from it with
replacement, and on `unseen` they are samples of cities.
"""

from collections.abc import Callable, Iterator

import numpy as np
from common import print_table
from measurements import by_method

from mess_agents.catalogue import AGENTS, BEST_OPTIMISER, SUITES, Suite
from mess_agents.evaluation.reporting.intervals import CostMatrix, Interval, city_ratio, difference, ratio
from mess_agents.evaluation.storing.references import references

Estimator = Callable[[CostMatrix, CostMatrix], Interval | None]

FULL_SIZE = [suite for suite in SUITES.values() if "milp" in suite.references and len(suite.seeds) >= 50]


def shipped_costs(suite: Suite) -> dict[str, CostMatrix]:
    """The cost of each shipped agent in each disaster, or in each city of a suite of many."""
    costs = {name: found.summaries["total_cost"] for name, found in references(suite.name).items()}
    costs |= {name: runs[0].costs for name, runs in by_method(suite).items() if name in AGENTS}
    columns = len(suite.seeds if isinstance(suite.case, str) else suite.case)
    return {name: np.reshape(values, (1, columns, -1)).sum(axis=2) for name, values in costs.items()}


def coverage(estimate: Estimator, own: CostMatrix, rival: CostMatrix, size: int, samples: int) -> float:
    """The share of `samples` samples of `size` columns whose interval holds the figure of all columns."""
    truth = estimate(own, rival)[0]
    draws = np.random.default_rng(0).integers(own.shape[1], size=(samples, size))
    intervals = (estimate(own[:, columns], rival[:, columns]) for columns in draws)
    return float(np.mean([low <= truth <= high for _, low, high in intervals]))


def rows(samples: int = 4000) -> Iterator[list[object]]:
    """For each size of sample and each rival: the mean and the worst coverage, over agents and suites."""
    for rival, on_one_case in (("milp", difference), (BEST_OPTIMISER, ratio)):
        for size in (6, 10, 30):
            found = {}
            for suite in FULL_SIZE:
                costs = shipped_costs(suite)
                estimate = on_one_case if isinstance(suite.case, str) else city_ratio
                for name in costs.keys() - {rival}:
                    found[name, suite.name] = coverage(estimate, costs[name], costs[rival], size, samples)
            worst = min(found, key=found.__getitem__)
            optimisers = [share for (name, _), share in found.items() if name in ("milp", BEST_OPTIMISER)]
            shares = np.mean(list(found.values())), min(optimisers), found[worst]
            yield [rival, size, *(f"{share:.1%}" for share in shares), " on ".join(worst)]


if __name__ == "__main__":
    heading = "Against", "Disasters", "Mean", "`milp` and `milp-hedged`, worst suite", "Worst pair", "Which"
    print_table(heading, rows())
