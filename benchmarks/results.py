"""Write docs/results.md and the learning curves, from benchmarks/learning/ and the shipped reference results.

python benchmarks/results.py            # from the files alone
python benchmarks/results.py --measure  # first play the shipped policies and those in runs/
"""

import argparse
import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from measurements import Measurement, by_method, measure_suite

from mess_agents.catalogue import AGENTS, BASELINES, SUITES, Suite
from mess_agents.evaluation.playing.cities import CitySuite, case_of, suite_case
from mess_agents.evaluation.playing.records import CacheKey
from mess_agents.evaluation.reporting.intervals import CostMatrix, by_city, city_ratio, ratio
from mess_agents.evaluation.storing.references import Reference, references
from mess_agents.registry import resolve
from mess_env.files import write_atomically

ROOT = Path(__file__).parents[1]

INTRODUCTION = """\
# Results

Every agent plays a suite's test disasters, which no training or selection saw. **Cost** is the mean in
dollars, ± the standard deviation of several training runs. **Over** an agent is the cost divided by that
agent's, with its [95% interval](benchmarking.md#intervals); on `unseen` it is taken
[city by city](benchmarking.md#many-cities).

Policies in bold ship with the package, and [can be remade](training.md#remaking-the-shipped-policies). Below
them are [recipes](training.md#recipes), with the number of runs and the steps of each. These runs are
short and hardly tuned, so they do not show how good an algorithm can become.

The first command also prints the load restored and the parts of the cost. The second plays the shipped
policies and every run in `runs/`, and writes this page.

```sh
mess-restore benchmark --suite sioux_falls
python benchmarks/results.py --measure
```
"""


class Row(NamedTuple):
    """What the page knows of an agent or a method on one suite."""

    label: str
    costs: CostMatrix  # in dollars


def reference_row(name: str, reference: Reference) -> Row:
    """The row of a reference agent."""
    return Row(f"`{name}`", np.array([reference.summaries["total_cost"]]))


def learned_row(name: str, runs: list[Measurement]) -> Row:
    """The row of a method, over its training `runs`. Its steps count every stage of its lineage."""
    steps = np.mean([run.lineage.steps for run in runs])
    budget = f"{len(runs)} x " + (f"{steps / 1e6:.0f} M" if steps >= 1e6 else f"{steps / 1e3:.0f} k")
    budget = budget.replace(" ", "\N{NO-BREAK SPACE}")
    return Row(
        f"**`{name}`**" if name in AGENTS else f"{name.replace('+', ', ')} ({budget})",
        np.array([run.costs for run in runs]),
    )


def current_references(suite: Suite) -> dict[str, Reference]:
    """The shipped results that cover the suite's seeds, and are those of today's case and agents."""
    played_on = suite_case(suite)
    sample = case_of(played_on, suite.seeds[0])
    return {
        name: reference
        for name, reference in references(suite.name).items()
        if reference.seeds == [*suite.seeds]
        and reference.cache_key == CacheKey.of(played_on, resolve(name, sample).identity)
    }


def over(row: Row, rival: Row, cities: list[int] | None) -> str:
    """The cell that compares `row` with `rival`. `cities` has that of each disaster."""
    costs = [by_city(each.costs, cities) if cities else each.costs for each in (row, rival)]
    found = (city_ratio if cities else ratio)(*costs)
    return "" if row is rival or found is None else "{:.3f} ({:.3f}\N{EN DASH}{:.3f})".format(*found)


def table(rows: dict[str, Row], cities: list[int] | None) -> str:
    """A suite's table."""
    names = BASELINES[:2] if rows.keys() & BASELINES[:2] else BASELINES[2:]
    rivals = [rows[name] for name in names if name in rows]
    lines = [["Agent", "Cost", *(f"Over {rival.label}" for rival in rivals)]]
    lines.append(["---", *["--:"] * (len(rivals) + 1)])
    for row in rows.values():
        spread = f" ± {row.costs.mean(axis=1).std(ddof=1):,.0f}" if len(row.costs) > 1 else ""
        ratios = (over(row, rival, cities) for rival in rivals)
        lines.append([row.label, f"{row.costs.mean():,.0f}{spread}", *ratios])
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def section(suite: Suite) -> str:
    """The page's section on `suite`. Runs that start from another case's policy are in the curves only."""
    played_on = suite_case(suite)
    cities = list(played_on.number_by_seed.values()) if isinstance(played_on, CitySuite) else None
    rows = {name: reference_row(name, reference) for name, reference in current_references(suite).items()}
    methods = {name: runs for name, runs in by_method(suite).items() if not name.startswith("transfer")}
    rows |= {name: learned_row(name, runs) for name, runs in methods.items()}
    text = f"{suite.description}: seeds {suite.seeds[0]:,} to {suite.seeds[-1]:,}."
    if missing := [f"`{name}`" for name in (*suite.references, *suite.policies) if name not in rows]:
        text += f" There are no up-to-date results for {', '.join(missing)}."
    return "\n".join([f"## {suite.name}\n", f"{text}\n", *[table(rows, cities)] * bool(rows)])


def curve(run: Measurement, case: str | range) -> tuple[list[float], list[float]]:
    """Minutes of CPU time on `case`, and validation costs in thousands of dollars, after each round there."""
    minutes, costs, before = [], [], 0.0
    for stage in run.lineage.stages:
        if stage.origin.case == case:
            minutes += [(before + point.cpu_s) / 60 for point in stage.curve]
            costs += [point.cost / 1000 for point in stage.curve]
            before += stage.curve[-1].cpu_s
    return minutes[1:], costs[1:]


def learning_curves(suites: Iterable[Suite]) -> Figure:
    """Validation cost against CPU time, with a panel for each suite on whose case some policy has trained."""
    panels: dict[str, list[tuple[str, tuple[list[float], list[float]]]]] = {}
    for suite in suites:
        for name, runs in by_method(suite).items():
            for minutes, costs in (curve(run, suite.case) for run in runs):
                if minutes:
                    panels.setdefault(suite.name, []).append((name, (minutes, costs)))
    lines = max(math.ceil(len(panels) / 3), 1)
    figure = Figure(figsize=(13, 4.4 * lines), layout="constrained")
    for place, (title, curves) in enumerate(panels.items(), 1):
        axes, legend = figure.add_subplot(lines, 3, place), {}
        names = list(dict.fromkeys(name for name, _ in curves))
        for name, points in curves:
            (line,) = axes.plot(*points, linewidth=1.2, color=f"C{names.index(name)}")
            legend[name.replace("+", ", then ")] = line
        axes.set(title=title, xlabel="CPU time on this case (minutes)")
        axes.set_ylabel("Validation cost (thousand dollars)")
        axes.set_xlim(left=0.0)
        axes.grid(alpha=0.3)
        axes.legend(legend.values(), legend.keys(), frameon=False, fontsize="small")
    return figure


def main(arguments: list[str] | None = None) -> None:
    """Write the page and the picture. `arguments` are by default those of the command line."""
    suites = {name: suite for name, suite in SUITES.items() if not suite.is_validation and name != "tiny"}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--measure",
        nargs="*",
        choices=suites,
        metavar="SUITE",
        help="play the policies first, on these suites or on all",
    )
    parser.add_argument("--docs", type=Path, default=ROOT / "docs", help="the folder to write to")
    options = parser.parse_args(arguments)
    if options.measure is not None:
        for name in options.measure or suites:
            measure_suite(suites[name], ROOT / "runs")
    page = "\n".join([INTRODUCTION, *map(section, suites.values())])
    write_atomically(options.docs / "results.md", page, overwrite=True)
    (options.docs / "images").mkdir(exist_ok=True)
    learning_curves(suites.values()).savefig(options.docs / "images" / "learning-curves.png", dpi=100)


if __name__ == "__main__":
    main()
