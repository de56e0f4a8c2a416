"""The time of a decision, and how the MILP's grows. Prints tables of docs/speed.md. Needs a quiet machine."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import highspy
import numpy as np
from common import MEGABYTES, enlarged, fresh_process, interleaved_medians, print_table, seconds

from mess_agents import make_agent, play
from mess_agents.milp import PRESETS, MILPAgent
from mess_agents.milp.model.extensive.solving import export_mps
from mess_env import Case, MESSRestoreEnv, load_case
from mess_env.case import VALIDATION_CITIES

SEED = 1000
DECISIONS = 4  # the first of an episode, whose windows are all of full length


def decision(case: Case, **settings: object) -> Callable[[], float]:
    """A measure of seconds per decision: scenarios, solve, and the revision after the loads are realised."""
    agent, env = MILPAgent(case, **settings), MESSRestoreEnv(case, action_mode="full", obs_mode="dict")

    def run() -> None:
        agent.reset()
        observation, _ = env.reset(seed=SEED)
        for _ in range(DECISIONS):
            action = agent.act(observation)
            observation = env.step(agent.revise(env.commit(action), action))[0]

    run()  # the warm-up
    return lambda: seconds(run) / DECISIONS


def against_highs(limit_s: float) -> None:
    case = load_case("sioux_falls")
    highs = highspy.Highs()
    for option, value in {
        "output_flag": False,
        "threads": 1,
        "solve_relaxation": True,
        "time_limit": limit_s,
    }.items():
        highs.setOptionValue(option, value)
    with tempfile.TemporaryDirectory() as folder:
        observation, _ = MESSRestoreEnv(case, obs_mode="dict").reset(seed=SEED)
        export_mps(MILPAgent(case).window(observation), Path(folder, "window.mps"))
        highs.readModel(str(Path(folder, "window.mps")))
    found = interleaved_medians({name: decision(load_case(name)) for name in ("sioux_falls", "singapore")}, 7)
    relaxation_s = seconds(highs.run)
    over = "" if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else "over "
    rows = [(f"`milp` on `{name}`", f"{each:.3f}") for name, each in found.items()]
    size = f"{highs.getNumCol():,} columns, {highs.getNumRow():,} rows"
    rows.append((f"HiGHS, LP relaxation alone ({size})", f"{over}{relaxation_s:.0f}"))
    print_table(("One decision", "Seconds"), rows)


def growth() -> None:
    case = load_case("sioux_falls")
    sizes = {
        "trucks": {count: decision(enlarged(trucks=count)) for count in (1, 6, 12)},
        "sites": {count + 1: decision(enlarged(feeders=count)) for count in (8, 16)},
        "scenarios": {count: decision(case, scenarios=count) for count in (0, 20, 50)},
        "h": {hours: decision(case, window_h=hours) for hours in (6, 20)},
    }
    base, rows = decision(case), []
    for unit, measures in sizes.items():
        first, *others = interleaved_medians({"base": base} | measures, 3).values()
        rows.append(
            (f"{', '.join(map(str, measures))} {unit}", ", ".join(f"{s / first:.1f}" for s in others))
        )
    print_table(("Changed from 3 trucks, 5 sites, 10 scenarios and 12 h", "Times as long"), rows)


def long_horizon() -> None:
    long = {"horizon_h": 240, "profiles.*.repeat": True, "microgrids.*.fuel_mwh": 320, "disasters": []}
    cases = {"24": load_case("sioux_falls"), "240": load_case("sioux_falls", long)}
    found = interleaved_medians({h: decision(case, **PRESETS["milp-hedged"]) for h, case in cases.items()}, 3)
    print(f"\n`milp-hedged` takes {found['240'] / found['24']:.1f} times as long over 240 hours as over 24.")


def peak_mb(name: str, case: str) -> float:
    """The most memory that a new process holds while it plays an episode."""
    code = f"from mess_agents import make_agent, play; play(make_agent({name!r}, {case!r}), seed={SEED})"
    return float(fresh_process(f"{MEGABYTES}{code}; print(peak_mb())"))


def memory() -> None:
    for name, case in (("milp", "sioux_falls"), ("milp-hedged", "singapore_uncertain")):
        print(f"An episode of `{name}` on `{case}` peaks at {peak_mb(name, case):.0f} MB.")


def storm() -> None:
    """`milp-hedged` in the storm against the same city without one. Each plays three validation disasters."""
    names = "sioux_falls_uncertain", "sioux_falls_storm"
    agents, peak = (
        [make_agent("milp-hedged", name) for name in names],
        [peak_mb("milp-hedged", name) for name in names],
    )
    taken = [[play(agent, seed=seed).decision_s for agent in agents] for seed in range(SEED, SEED + 3)]
    (calm_s, storm_s), (calm_mb, storm_mb) = np.mean(taken, axis=0), peak
    print(f"In the storm, a decision takes {storm_s / calm_s:.1f} times as long ({storm_s:.3f} s).")
    print(f"An episode peaks at {storm_mb / calm_mb:.2f} times the memory ({storm_mb:.0f} MB).")


def decisions() -> None:
    """The two agents take turns on the same disasters."""
    groups = {f"`{name}`": [name] for name in ("sioux_falls", "sioux_falls_uncertain", "singapore")}
    groups["Ten validation cities"] = [f"generated:{number}" for number in VALIDATION_CITIES[:10]]
    rows = []
    for label, cases in groups.items():
        taken = []
        for case in cases:
            for name, repeats in (("milp-hedged", 1), ("general", 9)):
                agent = make_agent(name, case)
                taken.append(np.median([play(agent, seed=SEED).decision_s for _ in range(repeats)]))
        theirs, ours = np.reshape(taken, (-1, 2)).mean(axis=0)
        rows.append((label, f"{1000 * theirs:.0f}", f"{1000 * ours:.3f}", f"{theirs / ours:,.0f}"))
    print_table(("Milliseconds for a decision", "`milp-hedged`", "`general`", "Ratio"), rows)


if __name__ == "__main__":
    parts = {
        "decisions": decisions,
        "highs": lambda: against_highs(options.limit),
        "growth": growth,
        "horizon": long_horizon,
        "memory": memory,
        "storm": storm,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=60, help="seconds after which HiGHS is stopped")
    parser.add_argument("parts", nargs="*", default=list(parts), help="default: %(default)s")
    options = parser.parse_args()
    for part in options.parts:
        parts[part]()
