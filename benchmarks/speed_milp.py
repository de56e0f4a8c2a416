"""The time of a MILP decision, and how it grows. Prints tables of docs/speed.md. Needs a quiet machine."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import highspy
from common import MEGABYTES, enlarged, fresh_process, interleaved_medians, print_table, seconds

from mess_agents import make_agent, play
from mess_agents.milp import PRESETS, MILPAgent
from mess_agents.milp.model.extensive.solving import export_mps
from mess_env import Case, MESSRestoreEnv, load_case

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
    relaxation_s, base = seconds(highs.run), found["sioux_falls"]
    over = "" if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else "over "
    rows = [(f"`milp` on `{name}`", f"{each:.3f}", f"{each / base:.1f}") for name, each in found.items()]
    size = f"{highs.getNumCol():,} columns, {highs.getNumRow():,} rows"
    rows.append(
        (
            f"HiGHS, LP relaxation alone ({size})",
            f"{over}{relaxation_s:.0f}",
            f"{over}{relaxation_s / base:,.0f}",
        )
    )
    print_table(("One decision", "Seconds", "Times `milp` on `sioux_falls`"), rows)


def growth() -> None:
    case = load_case("sioux_falls")
    measures = {"3 trucks, 5 sites, 10 scenarios, 12 h": decision(case)}
    measures |= {f"{count} trucks": decision(enlarged(trucks=count)) for count in (1, 6, 12)}
    measures |= {f"{count + 1} sites": decision(enlarged(feeders=count)) for count in (8, 16)}
    measures |= {f"{count} scenarios": decision(case, scenarios=count) for count in (0, 20, 50)}
    measures |= {f"{hours} h": decision(case, window_h=hours) for hours in (6, 20)}
    found = interleaved_medians(measures, 3)
    base = next(iter(found.values()))
    print_table(
        ("Size", "Seconds", "Times the first"), ((n, f"{s:.3f}", f"{s / base:.1f}") for n, s in found.items())
    )


def hedged() -> None:
    """`milp-hedged` beside `milp`, on a horizon ten times as long, and its memory."""

    def episodes(name: str, case: str, seeds: range) -> Callable[[], float]:
        agent = make_agent(name, case)
        return lambda: seconds(lambda: [play(agent, seed=seed) for seed in seeds]) / len(seeds)

    long = load_case(
        "sioux_falls",
        {"horizon_h": 240, "profiles.*.repeat": True, "microgrids.*.fuel_mwh": 320, "disasters": []},
    )
    measures = {
        "An episode of `milp` on `sioux_falls`": episodes("milp", "sioux_falls", range(SEED, SEED + 2)),
        "An episode of `milp-hedged` on `sioux_falls_uncertain`": episodes(
            "milp-hedged", "sioux_falls_uncertain", range(SEED, SEED + 5)
        ),
        "A decision of `milp-hedged` on `sioux_falls`": decision(
            load_case("sioux_falls"), **PRESETS["milp-hedged"]
        ),
        "The same over 240 hours": decision(long, **PRESETS["milp-hedged"]),
    }
    print_table(
        ("Work", "Seconds"),
        ((name, f"{each:.2f}") for name, each in interleaved_medians(measures, 1).items()),
    )
    episode = """
from mess_agents import make_agent, play
play(make_agent("milp-hedged", "singapore_uncertain"), seed=1000)
print(f"{peak_mb():.0f}", end="")
"""
    print(
        f"A `milp-hedged` episode on `singapore_uncertain` peaks at {fresh_process(MEGABYTES + episode)} MB."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=600, help="seconds after which HiGHS is stopped")
    parser.add_argument(
        "parts", nargs="*", default=["highs", "growth", "hedged"], help="default: %(default)s"
    )
    options = parser.parse_args()
    for part in options.parts:
        {"highs": lambda: against_highs(options.limit), "growth": growth, "hedged": hedged}[part]()
