"""Write docs/results.md and the learning curves, from benchmarks/learning/ and the shipped reference results.

python benchmarks/results.py            # from the files alone
python benchmarks/results.py --measure  # first play and time the shipped policies and those in runs/
"""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib.figure import Figure
from pydantic import BaseModel

from mess_agents.catalogue import AGENTS, SUITES
from mess_agents.evaluation.episode import play
from mess_agents.evaluation.reporting.statistics import paired_difference
from mess_agents.evaluation.reporting.tables import duration
from mess_agents.evaluation.storing.references import Reference, references
from mess_agents.rl import load_agent
from mess_agents.rl.loading import POLICY_FILE, POLICY_FOLDER
from mess_agents.rl.policy import Lineage, Policy
from mess_env.case import load_case
from mess_env.files import write_atomically

ROOT = Path(__file__).parents[1]
MEASUREMENTS = ROOT / "benchmarks" / "learning"
CASES = ("sioux_falls", "sioux_falls_scarce", "singapore")
BASELINES = [name for name, agent in AGENTS.items() if agent.kind != "policy"]
LEARNED = "learned"

INTRODUCTION = """\
# Results

Every agent plays the same 50 disasters, seeds 0 to 49, which no training or selection saw. This page is
generated from `benchmarks/learning/` and the shipped reference results.

- **Cost** is the mean, in dollars. For several training seeds it is their mean ± standard deviation.
- **Against `milp`** is the mean paired difference, with its 95% bootstrap interval over disasters. Negative
  is better. Several training seeds are averaged first, so the interval leaves out their spread.
- **Decision** is the time per interval, in the median episode.
- **Training** is CPU time on one thread and environment steps, per training seed. It counts every stage of
  the policy's lineage, with its validations and its teacher's solves.

`milp` plans 12 hours ahead, which is too short where fuel is scarce. Judge a policy against `milp-full` too.

Rows below `learned` are [recipes](training.md#recipes); *transfer* starts from a `sioux_falls` policy. The
budgets are short and settings hardly tuned, so these rows do not show how good an algorithm can become.
The first command plays `learned` beside the shipped results. The second plays and times the shipped policies
and every run in `runs/`, and rewrites this page.

```sh
mess-restore benchmark --suite sioux_falls --agents learned
python benchmarks/results.py --measure
```
"""


class Measurement(BaseModel):
    """One policy on the test seeds."""

    format_version: Literal[1] = 1
    method: str
    lineage: Lineage
    costs: list[float]
    critical_restored: float
    decision_s: float

    @property
    def case(self) -> str:
        """The name of the case that the policy last trained on."""
        return self.lineage.stages[-1].origin.case


def measure(path: Path, method: str | None = None) -> None:
    """Play the policy file at `path` on its case's suite, and store that under `method` or its recipes."""
    lineage = Policy.load(path).lineage
    stage = lineage.stages[-1]
    case = load_case(stage.origin.case)
    agent = load_agent(path, case)
    episodes = [play(agent, seed=seed) for seed in SUITES[case.name].seeds]
    steps = [
        earlier.recipe.name if earlier.origin == stage.origin else "transfer" for earlier in lineage.stages
    ]
    measurement = Measurement(
        method=method or "+".join(dict.fromkeys(steps)),
        lineage=lineage,
        costs=[round(episode.total("cost"), 2) for episode in episodes],
        critical_restored=float(np.mean([episode.summary()["critical_restored"] for episode in episodes])),
        decision_s=float(np.median([episode.decision_s for episode in episodes])),
    )
    name = method or f"{measurement.method}-{stage.seed}"
    write_atomically(
        MEASUREMENTS / case.name / f"{name}.json", measurement.model_dump_json() + "\n", overwrite=True
    )


def measure_all() -> None:
    """Measure the shipped policies, and the other policies in runs/ that belong to a built-in case."""
    for path in POLICY_FOLDER.glob("*.npz"):
        measure(path, LEARNED)
    shipped = [Policy.load(path).lineage for path in POLICY_FOLDER.glob("*.npz")]
    fingerprints = {load_case(name).fingerprint for name in CASES}
    for path in (ROOT / "runs").glob(f"*/{POLICY_FILE}"):
        policy = Policy.load(path)
        if policy.stage.origin.fingerprint in fingerprints and policy.lineage not in shipped:
            measure(path)


def by_method(case: str) -> dict[str, list[Measurement]]:
    """`learned`, and then the cheapest first."""
    methods = defaultdict(list)
    for path in sorted((MEASUREMENTS / case).glob("*.json")):
        measurement = Measurement.model_validate_json(path.read_bytes())
        methods[measurement.method].append(measurement)
    order = sorted(methods, key=lambda name: (name != LEARNED, np.mean([m.costs for m in methods[name]])))
    return {name: methods[name] for name in order}


def markdown(heading: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    """A table whose first `text_columns` are aligned left, and the rest right."""
    rule = ["---"] * text_columns + ["--:"] * (len(heading) - text_columns)
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (heading, rule, *rows))


def against(costs: Sequence[float], milp: Reference | None) -> str:
    """The mean difference of `costs` from those of `milp` in dollars, with its 95% interval."""
    if milp is None or list(costs) == milp.summaries["total_cost"]:
        return ""
    mean, low, high = paired_difference(costs, milp.summaries["total_cost"])
    return f"{mean:+,.0f} ({low:+,.0f} to {high:+,.0f})"


def reference_row(name: str, reference: Reference, milp: Reference | None) -> list[str]:
    """The table's cells for a reference agent."""
    costs, critical = reference.summaries["total_cost"], reference.summaries.get("critical_restored")
    restored = f"{np.mean(critical):.1f}%" if critical else ""
    decision = duration(reference.decision_s) if reference.decision_s else ""
    return [f"`{name}`", f"{np.mean(costs):,.0f}", against(costs, milp), restored, decision, ""]


def learned_row(name: str, runs: list[Measurement], milp: Reference | None) -> list[str]:
    """The table's cells for a method, over its training `runs`."""
    costs = np.array([run.costs for run in runs])
    spread = f" ± {costs.mean(axis=1).std(ddof=1):,.0f}" if len(runs) > 1 else ""
    return [
        "**`learned`**"
        if name == LEARNED
        else f"{name.replace('+', ', then ')} ({len(runs)} seed{'s' * (len(runs) > 1)})",
        f"{costs.mean():,.0f}{spread}",
        against(costs.mean(axis=0).tolist(), milp),
        f"{np.mean([run.critical_restored for run in runs]):.1f}%",
        duration(float(np.median([run.decision_s for run in runs]))),
        training_cost(
            np.mean([run.lineage.cpu_s for run in runs]), np.mean([run.lineage.steps for run in runs])
        ),
    ]


def training_cost(cpu_s: float | np.floating, steps: float | np.floating) -> str:
    """Minutes of CPU time and environment steps, as one cell."""
    return (
        f"{cpu_s / 60:.1f} min, {steps / 1e6:.1f} M"
        if steps >= 1e6
        else f"{cpu_s / 60:.1f} min, {steps:,.0f}"
    )


def section(case: str) -> str:
    """The page's section on the case of this name."""
    methods, known = by_method(case), references(case)
    known = {
        name: known[name]
        for name in BASELINES
        if name in known and known[name].seeds == [*SUITES[case].seeds]
    }
    milp, learned = known.get("milp"), methods[LEARNED][0]
    rows = [reference_row(name, reference, milp) for name, reference in known.items()]
    rows += [learned_row(name, runs, milp) for name, runs in methods.items()]
    heading = ["Agent", "Cost", "Against `milp`", "Critical load restored", "Decision", "Training"]
    ratios = [
        f"`{name}` {np.mean(learned.costs) / np.mean(known[name].summaries['total_cost']):.3f}"
        for name in ("milp", "milp-full", "parked")
        if name in known
    ]
    notes = [f"The cost of `learned` over that of others: {', '.join(ratios)}."] if ratios else []
    if milp and milp.decision_s:
        speed = round(milp.decision_s / learned.decision_s, -2)
        notes.append(f"It decides {speed:,.0f} times as fast as `milp`.")
        notes.append(f"`milp` was timed on: {milp.timed_on}.")
    if missing := [f"`{name}`" for name in BASELINES if name not in known]:
        notes.append(f"No reference results ship for {', '.join(missing)}.")
    stages = [
        [s.origin.case, s.recipe.name, str(s.seed), training_cost(s.curve[-1].cpu_s, s.curve[-1].steps)]
        for s in learned.lineage.stages
    ]
    return "\n".join(
        [
            f"## {case}\n",
            markdown(heading, rows),
            "\n".join(notes) + "\n",
            "The stages of `learned`, each started from the one before:\n",
            markdown(["Case", "Recipe", "Seed", "Training"], stages, text_columns=2),
        ]
    )


def learning_curves() -> Figure:
    """Validation cost against CPU time: every run of each method's last stage, and `learned`'s own stages."""
    figure = Figure(figsize=(13, 4.4), layout="constrained")
    for axes, case in zip(figure.subplots(1, 3, width_ratios=[1.8, 1, 1]), CASES, strict=True):
        for colour, (name, runs) in enumerate(by_method(case).items()):
            if name != LEARNED and case != CASES[0]:
                continue
            for run in runs:
                minutes, costs, before = [], [], 0.0
                for stage in run.lineage.stages:
                    if stage.origin.case == case:
                        minutes += [(before + point.cpu_s) / 60 for point in stage.curve]
                        costs += [point.cost / 1000 for point in stage.curve]
                        before += stage.curve[-1].cpu_s
                label = name.replace("+", ", then ") if run is runs[0] else None
                axes.plot(minutes[1:], costs[1:], color=f"C{colour}", linewidth=1.2, label=label)
        axes.set(title=case, xlabel="CPU time on this case (minutes)")
        axes.set_ylabel("Validation cost (thousand dollars)")
        axes.set_xlim(left=0.0)
        axes.grid(alpha=0.3)
        axes.legend(frameon=False)
    return figure


def main() -> None:
    """Write the page and the picture."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--measure", action="store_true", help="play and time the policies first")
    if parser.parse_args().measure:
        measure_all()
    write_atomically(
        ROOT / "docs" / "results.md", "\n".join([INTRODUCTION, *map(section, CASES)]), overwrite=True
    )
    learning_curves().savefig(ROOT / "docs" / "images" / "learning-curves.png", dpi=100)


if __name__ == "__main__":
    main()
