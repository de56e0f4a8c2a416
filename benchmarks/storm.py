"""What each part of the storm is worth, and how fast it steps. Prints tables of docs/storm.md and speed.md.

    python benchmarks/storm.py [worth] [rates] [growth]

Run the last two on a quiet machine.
"""

import sys
import warnings

import gymnasium as gym
import numpy as np
from common import interleaved_medians, print_table
from speed_env import BATCH, array_bytes, batched, single

import mess_env
from mess_agents import make_agent, play
from mess_agents.catalogue import SUITES
from mess_env import Case, CaseWarning, load_case

STORM = "sioux_falls_storm"
CHANGES = {
    "No trucks": {"trucks": []},
    "No generator trucks": {"trucks": {"g1": None, "g2": None}},
    "No connection points": {"connection_points": []},
    "Two crews, not four": {"crews": {"c3": None, "c4": None}},
    "No crews": {"crews": []},
    "No estimates of the return": {"grid_return.estimates": None},
}


def costs(overrides: dict | None = None) -> np.ndarray:
    """`greedy`'s cost in each disaster of the suite, none of which the changes move."""
    with warnings.catch_warnings(category=CaseWarning, action="ignore"):
        player = make_agent("greedy", load_case(STORM, overrides))
    return np.array([play(player, seed=seed).total("cost") for seed in SUITES[STORM].seeds])


def worth() -> None:
    base, rows = costs(), []
    for name, overrides in CHANGES.items():
        each = costs(overrides)
        ratio = each.mean() / base.mean()
        error = np.std(each - ratio * base, ddof=1) / np.sqrt(len(base)) / base.mean()
        rows.append((name, f"{ratio:.3f}", f"{error:.3f}"))
    print_table(("Change", "Cost over that in the whole case", "Standard error"), rows)


def rates() -> None:
    cases = ("sioux_falls_uncertain", STORM)
    one = interleaved_medians({case: single(gym.make(mess_env.ENV_ID, case=case)) for case in cases}, 15)
    many = interleaved_medians({case: batched(case=case) for case in cases}, 15)
    rows = (
        (name, f"{1 / found[STORM]:,.0f}", f"{found[cases[0]] / found[STORM]:.2f}")
        for name, found in (("`gym.make`", one), (f"{BATCH} environments", many))
    )
    print_table((f"`{STORM}`", "Steps per second", f"Times `{cases[0]}`"), rows)


def repeated(times: int) -> Case:
    """The storm with its feeders, their sites and the crews repeated. The roads and trucks stay."""
    fields = load_case(STORM).model_dump()
    for key in ("feeders", "microgrids", "connection_points", "crews"):
        fields[key] = [
            item | {field: f"{item[field]}.{copy}" for field in ("name", "feeder") if field in item}
            for copy in range(times)
            for item in fields[key]
        ]
    return Case.model_validate(fields)


def growth() -> None:
    cases = {"base": repeated(1), "large": repeated(10)}
    one = interleaved_medians(
        {name: single(gym.make(mess_env.ENV_ID, case=case), 480) for name, case in cases.items()}, 9
    )
    many = interleaved_medians({name: batched(case=case, warm_up=100) for name, case in cases.items()}, 5)
    batches = {name: mess_env.MESSRestoreVectorEnv(BATCH, case)._batch for name, case in cases.items()}
    size = {name: array_bytes((batch.states, batch.buffers)) for name, batch in batches.items()}
    ratios = (f"{found['large'] / found['base']:.1f}" for found in (one, many, size))
    print_table(
        (f"Times `{STORM}`", "Step, `gym.make`", "Step, batched", "Memory per environment"),
        [("Ten times the feeders, faults and crews", *ratios)],
    )


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (worth, rates, growth)}
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
