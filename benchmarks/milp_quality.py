"""How good the MILP agent's answers are. Prints the figures of docs/milp.md; nothing here is timed.

python benchmarks/milp_quality.py [windows] [storms] [certificates] [footing] [headroom]
"""

import hashlib
import json
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import print_table

from mess_agents import benchmark, make_agent, play
from mess_agents.catalogue import SUITES
from mess_agents.evaluation.playing.cities import CitySuite, suite_case
from mess_agents.evaluation.reporting.intervals import by_city, city_ratio, ratio
from mess_agents.evaluation.storing.references import references
from mess_agents.milp import Settings, hindsight_agent, lower_bound
from mess_agents.milp.model.extensive.solving import solve_extensive
from mess_agents.milp.search.decomposed import Search
from mess_env import Case, Disaster
from mess_env.files import write_atomically

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from exact_storms import is_certain, optimum, varied_storm
from windows import varied_window

WINDOW_NODES = 2000
STORM_SEEDS = range(10_000, 10_200)
RESULTS = Path(__file__).parents[1] / "results"
OPTIMA = RESULTS / "storm_optima"  # delete it after changing the joint model


def windows() -> None:
    """`decomposed` against HiGHS, on windows that had no part in designing the search."""
    gaps, unproven = defaultdict(list), 0
    for seed in range(10_000, 10_300):
        window = varied_window(seed)
        found = Search(window).solve()
        best, bound, _ = solve_extensive(window, found, Settings(nodes=WINDOW_NODES))
        most = np.bincount(window.system.grid.microgrids["feeder"]).max()
        kinds = {
            "All": True,
            "Intervals of 5 or 15 minutes": window.hours[0] < 0.5,
            "Two or three microgrids on a feeder": most > 1,
            "Hedged": window.hedged,
            "With solar power": window.scenarios.solar_mw.any(),
        }
        for kind, holds in kinds.items():
            gaps[kind] += [found.cost / best.cost - 1] * int(holds)
        unproven += bound < best.cost * (1 - 1e-4)
    rows = ((name, len(found), f"{np.mean(found):.3%}", f"{max(found):.2%}") for name, found in gaps.items())
    print_table(("Small windows", "Count", "Mean gap", "Worst gap"), rows)
    print(f"HiGHS reached {WINDOW_NODES} nodes without a proof in {unproven} of them.")


def proven_optimum(case: Case, disaster: Disaster) -> float | None:
    """That of the joint model, unless HiGHS runs out of time. It is kept for the next run."""
    digest = hashlib.sha256((case.model_dump_json() + disaster.model_dump_json()).encode()).hexdigest()
    if not (path := OPTIMA / f"{digest[:16]}.json").exists():
        solution = optimum(case, disaster)
        if solution.timed_out:
            return None
        write_atomically(path, json.dumps(solution.plan.cost).encode())
    return json.loads(path.read_text())


def storms() -> None:
    """Agents and the bound against the joint model, on storms that had no part in designing the search."""
    gaps, unproven = defaultdict(list), 0
    for seed in STORM_SEEDS:
        case, disaster = varied_storm(seed)
        if (best := proven_optimum(case, disaster)) is None:
            unproven += 1
            continue
        agents = {"`hindsight`": hindsight_agent(case, disaster), "`greedy`": make_agent("greedy", case)}
        if is_certain(seed):
            agents["`milp-forecast`, with nothing uncertain"] = make_agent("milp-forecast", case)
        costs = {name: play(agent, disaster=disaster).total("cost") for name, agent in agents.items()}
        for name, cost in (costs | {"`lower_bound`": lower_bound(case, disaster)}).items():
            gaps[name].append(cost / best - 1)
    rows = (
        (name, len(found), *(f"{measure(found):.3%}" for measure in (np.mean, min, max)))
        for name, found in gaps.items()
    )
    print_table(("Cost over the optimum", "Storms", "Mean", "Least", "Most"), rows)
    print(f"{unproven} more storms are left out, as HiGHS reached its time limit without a proof.")


def certificates() -> None:
    """The proven gaps of the decisions of `milp` in the `paper` disaster."""
    episode = play(make_agent("milp", certify=True, nodes=1), disaster="paper")
    gaps = np.array([entry["gap"] for entry in episode.diagnostics["certificates"]])
    print(f"Mean {gaps.mean():.2%}, largest {gaps.max():.2%}, cost {episode.total('cost'):,.0f}.")
    print(f"{episode.fallbacks} fallbacks, {episode.diagnostics.get('time_limit_hits', 0)} time-limit hits.")


def footing() -> None:
    """What `milp-hedged` pays without each means that a `continuous` or `discrete` policy lacks."""
    variants = {"`switches=false`": "switches=false", "`revise=false`": "revise=false"}
    variants["Both"] = ",".join(variants.values())

    def cells(suite: str, count: int) -> Iterator[str]:
        agents = [f"milp-hedged[{settings}]" for settings in variants.values()]
        found = benchmark(agents, suite, SUITES[suite].seeds[:count], out=RESULTS / "footing" / suite, jobs=2)
        for each in map(found.statistics.__getitem__, agents):
            yield f"{each.hedged_ratio:.3f} ({each.hedged_ratio_low:.3f} to {each.hedged_ratio_high:.3f})"

    counts = {"sioux_falls": 20, "sioux_falls_uncertain": 20, "sioux_falls_storm": 20}
    print_table(("Case", *variants), ((f"`{name}`", *cells(name, count)) for name, count in counts.items()))


def headroom() -> None:
    """The shipped results of the references over those of `hindsight`. Cities count alike."""
    names, rows = ("milp-hedged", "informed", "bound"), []
    for suite in SUITES.values():
        costs = {name: np.array([r.summaries["total_cost"]]) for name, r in references(suite.name).items()}
        if "hindsight" in costs and ("informed" in costs or suite.name.endswith(("uncertain", "storm"))):
            compare = ratio
            if isinstance(played_on := suite_case(suite), CitySuite):
                cities, compare = list(played_on.number_by_seed.values()), city_ratio
                costs = {name: by_city(each, cities) for name, each in costs.items()}
            found = (name in costs and compare(costs[name], costs["hindsight"]) for name in names)
            rows.append(
                (f"`{suite.name}`", *("{:.3f} ({:.3f} to {:.3f})".format(*f) if f else "" for f in found))
            )
    print_table(("Cost over `hindsight`", *(f"`{name}`" for name in names)), rows)


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (windows, storms, certificates, footing, headroom)}
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
