"""How good the MILP agent's answers are. Prints the figures of docs/milp.md; nothing here is timed.

python benchmarks/milp_quality.py [windows] [certificates] [switching]
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from common import print_table

from mess_agents import make_agent, play
from mess_agents.milp import Settings, hindsight_agent
from mess_agents.milp.model.extensive.solving import solve_extensive
from mess_agents.milp.search.decomposed import Search
from mess_env import MESSRestoreEnv, load_case

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from windows import varied_window

WINDOW_NODES = 2000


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
    PARTS = {part.__name__: part for part in (windows, certificates, switching)}
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
