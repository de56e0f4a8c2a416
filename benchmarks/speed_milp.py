"""The time of a MILP decision, and how it grows. Prints tables of docs/speed.md. Needs a quiet machine."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import highspy
from common import enlarged, interleaved_medians, print_table, seconds

from mess_agents.milp import MILPAgent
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=600, help="seconds after which HiGHS is stopped")
    against_highs(parser.parse_args().limit)
    growth()
