"""Compute the reference results that ship with the package.

    python benchmarks/reference.py compute --suites sioux_falls --agents no-mess,milp --jobs 2
    python benchmarks/reference.py collect    # ship what a stopped `compute` has finished
    python benchmarks/reference.py time       # decision times alone, on a quiet machine
    python benchmarks/reference.py confirm    # keep results that a new revision of their agent leaves alone

`compute` keeps each episode under --work, and resumes from there. The catalogue says which agents ship
results on which suite. Results are added to the shipped ones of the same case and agent revision, and replace
any others. The shipped decision time stays unless both the agent and its costs have changed.

`confirm` is for agents and suites that a change cannot reach. It plays three seeds, and files the shipped
results under today's agent only if those give the shipped costs.
"""

import argparse
import math
import platform
import re
from pathlib import Path

from mess_agents import Results, benchmark, load_results
from mess_agents.catalogue import AGENTS, SUITES
from mess_agents.evaluation.playing.cities import suite_case
from mess_agents.evaluation.playing.disasters import parse_seeds
from mess_agents.evaluation.storing import references as shipped
from mess_agents.evaluation.storing.references import Reference, references
from mess_env.files import write_atomically


def main(arguments: list[str] | None = None) -> None:
    """Run the action that `arguments` name, by default those of the command line."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("action", choices=("compute", "collect", "time", "confirm"))
    parser.add_argument("--suites", default=",".join(SUITES), help="default: all")
    parser.add_argument("--agents", help="default: those that the catalogue lists for each suite")
    parser.add_argument("--seeds", type=parse_seeds, help="default: the suite's, or three of them to replay")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--scheduler", help="address of a Dask scheduler")
    parser.add_argument("--work", type=Path, default=Path("results/reference"), help="default: %(default)s")
    parser.add_argument("--recompute", action="store_true", help="play the episodes under --work again")
    options = parser.parse_args(arguments)
    suite_names, agents = options.suites.split(","), options.agents.split(",") if options.agents else []
    if unknown := (set(suite_names) - set(SUITES)) | (set(agents) - set(AGENTS)):
        parser.error(f"no such suite or agent: {', '.join(sorted(unknown))}")

    for suite in suite_names:
        case, seeds = suite_case(SUITES[suite]), SUITES[suite].seeds
        for agent in agents or SUITES[suite].references:
            if agent not in SUITES[suite].references:
                print(f"{suite}, {agent}: left out by the catalogue")
                continue
            folder = options.work / suite / agent
            if options.action == "compute":
                results = benchmark(
                    agent,
                    case,
                    options.seeds or seeds,
                    out=folder,
                    jobs=options.jobs,
                    scheduler=options.scheduler,
                    recompute=options.recompute,
                    shipped=False,
                    progress=True,
                )
                ship(suite, agent, results)
            elif options.action == "collect" and folder.exists():
                ship(suite, agent, load_results(folder, unfinished=True))
            elif options.action != "collect":
                sample = options.seeds or list(seeds[:: max(len(seeds) // 3, 1)][:3])
                replay(suite, agent, sample, confirm=options.action == "confirm")


def ship(suite: str, agent: str, results: Results) -> None:
    """Add the agent's finished episodes in `results` to its shipped results on the suite."""
    played = dict(zip(map(int, results.disasters), results.records[agent], strict=True))
    finished = {seed: record for seed, record in played.items() if record.error is None}
    for error in {record.error for record in played.values()} - {None}:
        print(f"{suite}, {agent}: some episodes are left out: {error}")
    if not finished:
        return
    sample, old = next(iter(finished.values())), references(suite).get(agent)
    if old and old.cache_key == sample.cache_key:
        finished = dict(zip(old.seeds, old.records(), strict=True)) | finished
    costs = [finished[seed].cost for seed in sorted(finished)]
    if old and (old.cache_key == sample.cache_key or old.summaries["total_cost"] == costs):
        decision_s, timed_on = old.decision_s, old.timed_on
    else:
        decision_s, timed_on = results.statistics[agent].decision_s, f"{machine()}, during the whole run"
    seeds = sorted(finished)
    reference = Reference(
        cache_key=sample.cache_key,
        versions=sample.versions,
        decision_s=decision_s,
        timed_on=timed_on,
        seeds=seeds,
        fallbacks=[finished[seed].fallbacks for seed in seeds],
        time_limit_hits=[finished[seed].time_limit_hits for seed in seeds],
        summaries={key: [finished[seed].summary[key] for seed in seeds] for key in sample.summary},
    )
    write(suite, agent, reference)


def replay(suite: str, agent: str, seeds: list[int], confirm: bool) -> None:
    """If `seeds` still give the shipped costs, renew the decision time, or `confirm` the agent's revision."""
    old = references(suite).get(agent)
    if old is None or (old.decision_s is None and not confirm):
        return
    results = benchmark(agent, suite_case(SUITES[suite]), seeds, recompute=True, progress=True)
    costs = dict(zip(old.seeds, old.summaries["total_cost"], strict=True))
    for seed, record in zip(seeds, results.records[agent], strict=True):
        if record.cost is None:
            raise SystemExit(f"{suite}, {agent}, seed {seed}: {record.error}")
        key, same_cost = record.cache_key, math.isclose(record.cost, costs.get(seed, math.nan))
        same_key = key.case_fingerprint == old.cache_key.case_fingerprint if confirm else key == old.cache_key
        if not (same_key and same_cost):
            raise SystemExit(f"{suite}, {agent}, seed {seed}: the shipped result is out of date; compute it")
    timing = {"decision_s": results.statistics[agent].decision_s, "timed_on": f"{machine()}, seeds {seeds}"}
    write(suite, agent, old.model_copy(update={"cache_key": key} if confirm else timing))


def write(suite: str, agent: str, reference: Reference) -> None:
    """Replace the agent's shipped file for the suite, and print its main figures."""
    spread_out = reference.to_json(indent=1)
    text = re.sub(r"\[[-+.,e\d\s]+\]", lambda numbers: "".join(numbers[0].split()), spread_out)
    write_atomically(shipped.REFERENCE_FOLDER / suite / f"{agent}.json", text + "\n", overwrite=True)
    costs = reference.summaries["total_cost"]
    print(
        f"{suite}, {agent}: {len(costs)} seeds, mean cost {sum(costs) / len(costs):,.0f}, "
        f"{sum(reference.fallbacks)} fallbacks, {reference.decision_s or 0:.3g} s per decision",
        flush=True,
    )


def machine() -> str:
    """The processor's name."""
    description = Path("/proc/cpuinfo")
    named = description.exists() and re.search(r"model name\s*: (.+)", description.read_text())
    return named[1] if named else platform.processor() or platform.machine()


if __name__ == "__main__":
    main()
