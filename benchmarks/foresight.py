"""What foresight of each kind of uncertainty is worth. Prints the table of docs/uncertainty.md.

    python benchmarks/foresight.py [--seeds 1000:1020] [--jobs 2]

Episodes are kept under results/foresight, so a stopped run resumes.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

from common import print_table

from mess_agents import benchmark
from mess_agents.evaluation.playing.disasters import parse_seeds
from mess_env import Case, load_case


def worlds() -> Iterator[tuple[str, Case]]:
    """`sioux_falls` with each feature of `sioux_falls_uncertain` alone, and that case itself."""
    full = load_case("sioux_falls_uncertain")
    sun = {"profiles.sun": full.profiles[-1].model_dump(exclude={"name"})}
    solar = {
        f"microgrids.{item.name}.solar": item.solar.model_dump() for item in full.microgrids if item.solar
    }
    long = {
        "grid_return": full.grid_return.model_dump(),
        "horizon_h": full.horizon_h,
        "profiles.*.repeat": True,
    }
    for name, overrides in {
        "None, as in `sioux_falls`": {},
        "Load errors that persist": {"profiles.*.error": full.profiles[0].error.model_dump()},
        "Solar power, with its errors": sun | solar,
        "Generator trips": {"damage.generators": full.damage.generators.model_dump()},
        "The grid's return, with estimates": long,
    }.items():
        yield name, load_case("sioux_falls", overrides | {"disasters": []})
    yield "All, as in `sioux_falls_uncertain`", full


def rows(seeds: Sequence[int], jobs: int) -> Iterator[tuple[str, ...]]:
    for name, case in worlds():
        out = Path("results/foresight", case.fingerprint)
        found = benchmark(
            "hindsight,milp-forecast", case, seeds, baseline="hindsight", out=out, jobs=jobs
        ).statistics
        base, guess = found["hindsight"].mean_cost, found["milp-forecast"]
        interval = f"{guess.difference_low / base:.1%} to {guess.difference_high / base:.1%}"
        yield name, f"{base:,.0f}", f"{guess.difference / base:.1%}", interval


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=parse_seeds, default=range(1000, 1020))
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    print_table(
        ("Features", "Cost of `hindsight`", "`milp-forecast` costs more by", "95% interval"),
        rows(options.seeds, options.jobs),
    )
