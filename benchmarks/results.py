"""Write docs/results.md and the learning curves, from benchmarks/learning/ and the shipped reference results.

python benchmarks/results.py            # from the files alone
python benchmarks/results.py --measure  # first play and time the shipped policies and those in runs/
"""

import argparse
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from measurements import Measurement, by_method, measure_suite, shipped_policies

from mess_agents.catalogue import AGENTS, BASELINES, SUITES, Suite
from mess_agents.evaluation.playing.cities import CitySuite, case_of, suite_case
from mess_agents.evaluation.playing.records import CacheKey
from mess_agents.evaluation.reporting.contrasts import Grid, difference, ratios
from mess_agents.evaluation.reporting.results import SCORE_ZERO
from mess_agents.evaluation.reporting.statistics import paired_difference
from mess_agents.evaluation.reporting.tables import duration
from mess_agents.evaluation.storing.references import Reference, references
from mess_agents.registry import resolve
from mess_env.files import write_atomically

ROOT = Path(__file__).parents[1]

INTRODUCTION = """\
# Results

On each suite, every agent plays the same disasters, which no training or selection saw. This page is
generated from `benchmarks/learning/` and the shipped reference results.

- **Cost** is the mean, in dollars. For several training seeds it is their mean ± standard deviation.
- **Against** the baseline is the mean paired difference in dollars, with its 95% interval over the disasters
  and any training seeds. Negative is better.
- **Ratio** and **Cities won** take its place on a suite of many cities, which are
  [compared city by city](benchmarking.md#many-cities). A ratio below 1 is better.
- **Decision** is the time per interval, in the median episode.
- **Training** is CPU time on one thread and environment steps, per training seed. It counts every stage of
  the policy's lineage, with its validations and its teacher's solves.

Judge a policy against [`milp-hedged`](milp.md#hedging-milp-hedged) as well as against the paper's `milp`.

Policies in bold ship with the package. Rows below them are [recipes](training.md#recipes); *transfer* starts
from a policy of another case. The budgets are short and settings hardly tuned, so these rows do not show how
good an algorithm can become. The first command plays `learned` beside the shipped results. The second plays
and times the shipped policies and every run in `runs/`, and rewrites this page.

```sh
mess-restore benchmark --suite sioux_falls --agents learned
python benchmarks/results.py --measure
```
"""


class Row(NamedTuple):
    """What the page knows of an agent or a method on one suite."""

    label: str
    costs: Grid  # in dollars
    critical_restored: float | None  # percent
    decision_s: float | None
    training: str = ""


def reference_row(name: str, reference: Reference) -> Row:
    """The row of a reference agent."""
    critical = reference.summaries.get("critical_restored")
    costs = np.array([reference.summaries["total_cost"]])
    return Row(f"`{name}`", costs, float(np.mean(critical)) if critical else None, reference.decision_s)


def learned_row(name: str, runs: list[Measurement]) -> Row:
    """The row of a method, over its training `runs`."""
    seeds = f"{len(runs)} seed{'s' * (len(runs) > 1)}"
    return Row(
        f"**`{name}`**" if name in AGENTS else f"{name.replace('+', ', then ')} ({seeds})",
        np.array([run.costs for run in runs]),
        float(np.mean([run.critical_restored for run in runs])),
        float(np.median([run.decision_s for run in runs])),
        training_cost(*np.mean([(run.lineage.cpu_s, run.lineage.steps) for run in runs], axis=0)),
    )


def training_cost(cpu_s: float, steps: float) -> str:
    """Minutes of CPU time and environment steps, as one cell."""
    return f"{cpu_s / 60:.1f} min, " + (f"{steps / 1e6:.1f} M" if steps >= 1e6 else f"{steps:,.0f}")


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


def markdown(heading: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    """A table whose first `text_columns` are aligned left, and the rest right."""
    rule = ["---"] * text_columns + ["--:"] * (len(heading) - text_columns)
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (heading, rule, *rows))


def against(row: Row, baseline: Row, cities: list[int] | None) -> dict[str, str]:
    """The cells that compare `row` with `baseline`, by heading. `cities` has that of each disaster."""
    if cities:
        found = ratios(row.costs, baseline.costs, cities)
        cells = {
            f"Ratio to {baseline.label}": "{ratio:.3f} ({ratio_low:.3f} to {ratio_high:.3f})".format(**found),
            "Cities won": f"{found['cities_won']:.0f}%",
        }
    else:
        is_single = len(row.costs) == 1
        interval = (
            paired_difference(*row.costs, *baseline.costs)
            if is_single
            else difference(row.costs, baseline.costs)
        )
        cells = {f"Against {baseline.label}": "{:+,.0f} ({:+,.0f} to {:+,.0f})".format(*interval)}
    return dict.fromkeys(cells, "") if row is baseline else cells


def table(rows: Sequence[Row], baseline: Row | None, cities: list[int] | None) -> str:
    """A suite's table."""
    lines = []
    for row in rows:
        spread = f" ± {row.costs.mean(axis=1).std(ddof=1):,.0f}" if len(row.costs) > 1 else ""
        restored = "" if row.critical_restored is None else f"{row.critical_restored:.1f}%"
        lines.append(
            {"Agent": row.label, "Cost": f"{row.costs.mean():,.0f}{spread}"}
            | (against(row, baseline, cities) if baseline else {})
            | {
                "Critical load restored": restored,
                "Decision": duration(row.decision_s),
                "Training": row.training,
            }
        )
    return markdown(list(lines[0]), [list(line.values()) for line in lines])


def policy_notes(
    name: str, rows: dict[str, Row], baseline: str | None, cities: list[int] | None
) -> list[str]:
    """How the shipped policy `name` compares with the planners, in cost and in speed."""
    own, costs = rows[name], []
    for other, row in rows.items():
        if other in AGENTS and AGENTS[other].kind == "milp" and other != SCORE_ZERO:
            ratio = (
                ratios(own.costs, row.costs, cities)["ratio"]
                if cities
                else own.costs.mean() / row.costs.mean()
            )
            costs.append(f"`{other}` {ratio:.3f}")
    notes = [f"The cost of `{name}` over that of the planners: {', '.join(costs)}."] if costs else []
    if baseline and own.decision_s and (baseline_s := rows[baseline].decision_s):
        speed = float(f"{baseline_s / own.decision_s:.2g}")
        notes.append(f"`{name}` decides {speed:,g} times as fast as `{baseline}`.")
    return notes


def absence_notes(suite: Suite, present: Iterable[str]) -> list[str]:
    """Which of the built-in agents have no row, and why."""
    missing = [name for name in AGENTS if name not in {*present, *suite.left_out}]
    reasons = {
        "No results ship here for these slower agents, which `benchmark` plays when asked": suite.left_out,
        "No up-to-date results ship for": [name for name in missing if name not in shipped_policies()],
        "Policies with no result of their own here": [name for name in missing if name in shipped_policies()],
    }
    return [f"{why}: {', '.join(f'`{name}`' for name in names)}." for why, names in reasons.items() if names]


def section(suite: Suite) -> str:
    """The page's section on `suite`."""
    played_on, known, methods = suite_case(suite), current_references(suite), by_method(suite)
    cities = list(played_on.number_by_seed.values()) if isinstance(played_on, CitySuite) else None
    rows = {name: reference_row(name, reference) for name, reference in known.items()}
    rows |= {name: learned_row(name, runs) for name, runs in methods.items()}
    baseline = next((name for name in BASELINES if name in known), None)
    notes = [
        note for name in methods if name in AGENTS for note in policy_notes(name, rows, baseline, cities)
    ]
    if baseline:
        notes.append(f"`{baseline}` was timed on: {known[baseline].timed_on}.")
    blocks = [
        f"## {suite.name}\n",
        f"{suite.description}: seeds {suite.seeds[0]:,} to {suite.seeds[-1]:,}.\n",
    ]
    if rows:
        blocks.append(table(list(rows.values()), rows[baseline] if baseline else None, cities))
    if notes := notes + absence_notes(suite, rows):
        blocks.append("\n".join(notes) + "\n")
    for name in shipped_policies():
        if name in methods and (name == "learned" or cities):  # a policy for any case is described once
            blocks.append(stages(name, methods[name][0]))
    return "\n".join(blocks)


def stages(name: str, policy: Measurement) -> str:
    """How the shipped policy `name` was trained."""
    rows = [
        [s.origin.case, s.recipe.name, str(s.seed), training_cost(s.curve[-1].cpu_s, s.curve[-1].steps)]
        for s in policy.lineage.stages
    ]
    heading = ["Case", "Recipe", "Seed", "Training"]
    return f"The stages of `{name}`, each started from the one before:\n\n{markdown(heading, rows, 2)}"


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
    suites = {name: suite for name, suite in SUITES.items() if not suite.is_validation}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--measure",
        nargs="*",
        choices=suites,
        metavar="SUITE",
        help="play and time the policies first, on these suites or on all",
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
