"""How good the MILP agent's answers are. Prints the figures of docs/milp.md; nothing here is timed.

python benchmarks/milp_quality.py [windows] [storms] [certificates] [switching]
"""

import hashlib
import json
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from common import print_table

from mess_agents import make_agent, play
from mess_agents.milp import Settings, hindsight_agent, lower_bound
from mess_agents.milp.model.extensive.solving import solve_extensive
from mess_agents.milp.search.decomposed import Search
from mess_env import Case, Disaster, MESSRestoreEnv, load_case
from mess_env.files import write_atomically

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from exact_storms import is_certain, optimum, varied_storm
from windows import varied_window

WINDOW_NODES = 2000
STORM_SEEDS = range(10_000, 10_200)
OPTIMA = Path(__file__).parents[1] / "results" / "storm_optima"  # delete it after changing the joint model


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


def switching() -> None:
    """What the switching rule costs: hindsight's schedule, replayed with the rule's topologies."""
    case, ratios = load_case("sioux_falls"), []
    for seed in range(1000, 1010):
        ruled, full = MESSRestoreEnv(case), MESSRestoreEnv(case, action_mode="full", obs_mode="dict")
        ruled.reset(seed=seed)
        full.reset(seed=seed)
        best, cost = play(hindsight_agent(case, ruled.disaster()), seed=seed), 0.0
        for after, info in zip(best.states[1:], best.infos, strict=True):
            action = {"destination": after["truck_destination"], "power_mw": info["truck_power_mw"]}
            closed = ruled.step(ruled.action_space.sample())[4]["closed"]
            cost += full.step(action | {"supply_mw": info["supply_mw"], "closed": closed})[4]["cost"]
        ratios.append(cost / best.total("cost") - 1)
    print_table(
        ("Disasters", "Mean extra cost", "Worst"),
        [(len(ratios), f"{np.mean(ratios):.2%}", f"{max(ratios):.2%}")],
    )


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (windows, storms, certificates, switching)}
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
