"""What the table says of one agent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mess_agents.evaluation.playing.records import Record
from mess_agents.evaluation.reporting.intervals import (
    CostMatrix,
    Interval,
    by_city,
    city_ratio,
    difference,
    ratio,
)
from mess_agents.evaluation.restoration import LEVELS

Costs = Sequence[float | None]  # of each disaster, in dollars; None where the episode failed


@dataclass(frozen=True)
class Statistics:
    """Dollars and percent, as means over all the disasters. None where there is nothing to say.

    An agent that failed in any disaster has no means, since those that it finished may be the easy ones.
    """

    episodes: int  # that finished
    failed: int
    mean_cost: float | None
    worst_tenth_cost: float | None  # mean of the costliest 10% of the episodes, rounded up to whole ones
    score: float | None  # 0 for `no-mess` and 100 for `milp`
    difference: float | None  # from the baseline's cost on the same disasters; negative is better
    difference_low: float | None  # its 95% interval
    difference_high: float | None
    interruption_cost: float | None
    generation_cost: float | None
    transport_cost: float | None
    battery_cost: float | None
    critical_restored: float | None
    noncritical_restored: float | None
    total_restored: float | None
    decision_s: float | None  # per interval; the median episode's
    fallbacks: int  # in all episodes together
    time_limit_hits: int | None = None  # likewise; None if a shipped result kept no count
    met_in_training: int = 0  # disasters whose seed is among the agent's `training_seeds`
    training_runs: int | None = None  # of a method, whose other figures pool the episodes of all its runs
    run_sd: float | None = None  # standard deviation of the runs' mean costs
    # Over many cities, these take the place of the difference and the worst tenth.
    ratio: float | None = None  # geometric mean of a city's cost over the baseline's; below 1 is better
    ratio_low: float | None = None  # its 95% interval
    ratio_high: float | None = None
    worst_ratio: float | None = None  # in any one city
    cities_won: float | None = None  # percent of the cities in which it is cheaper than the baseline
    # Cost over that of `milp-hedged`: the ratio of the means, or over many cities as `ratio` is.
    hedged_ratio: float | None = None
    hedged_ratio_low: float | None = None  # its 95% interval
    hedged_ratio_high: float | None = None
    # With faults or substations: the hours until that percent of the load is back, in the median episode.
    # Episodes that never got there rank last, and if they are half or more there is no median.
    restored_50_h: float | None = None
    restored_90_h: float | None = None
    restored_100_h: float | None = None
    reached_50: float | None = None  # percent of the episodes that got there
    reached_90: float | None = None
    reached_100: float | None = None


class Rivals(NamedTuple):
    """The costs that an agent is compared with. Each is None unless all of its episodes finished."""

    baseline: CostMatrix | None
    hedged: CostMatrix | None
    zero: CostMatrix | None  # those that earn this score
    hundred: CostMatrix | None


def cost_matrix(runs: Sequence[Costs]) -> CostMatrix | None:
    """The costs of each of an agent's training `runs`. None if there is no run, or if an episode failed."""
    return None if not runs or any(None in run for run in runs) else np.array(runs, dtype=float)


def summarise(runs: Sequence[Sequence[Record]], rivals: Rivals, cities: Sequence[int] | None) -> Statistics:
    """The figures of an agent, or of a method with several training `runs`, each with a record per disaster.

    `cities` has each disaster's city, if there are several; dollars are then not compared, since large cities
    would decide.
    """
    records = [record for run in runs for record in run]
    finished = [record for record in records if record.error is None]

    def mean(key: str) -> float | None:
        values = [value for record in finished if (value := record.summary.get(key)) is not None]
        return float(np.mean(values)) if len(values) == len(records) else None

    hits = [record.time_limit_hits for record in finished]
    seconds = [record.decision_s for record in finished if record.decision_s is not None]
    figures: dict[str, Any] = dict.fromkeys(("worst_tenth_cost", "score", *_with_ends("difference")))
    if (own := cost_matrix([[record.cost for record in run] for run in runs])) is not None:
        figures |= compare(own, rivals, cities)
        figures["run_sd"] = float(own.mean(axis=1).std(ddof=1)) if len(runs) > 1 else None
    return Statistics(
        episodes=len(finished),
        failed=len(records) - len(finished),
        mean_cost=mean("total_cost"),
        interruption_cost=mean("interruption_cost"),
        generation_cost=mean("generation_cost"),
        transport_cost=mean("transport_cost"),
        battery_cost=mean("battery_cost"),
        critical_restored=mean("critical_restored"),
        noncritical_restored=mean("noncritical_restored"),
        total_restored=mean("total_restored"),
        decision_s=float(np.median(seconds)) if seconds else None,
        fallbacks=sum(record.fallbacks for record in finished),
        time_limit_hits=None if None in hits and not any(hits) else sum(filter(None, hits)),
        met_in_training=sum(record.met_in_training for record in records),
        training_runs=len(runs) if len(runs) > 1 else None,
        **figures | _restoration(records),
    )


def _restoration(records: Sequence[Record]) -> dict[str, Any]:
    found = {}
    for key, percent in LEVELS.items():
        if all(key in record.summary for record in records):
            hours = np.array([math.inf if (h := record.summary[key]) is None else h for record in records])
            found[key] = median if math.isfinite(median := float(np.median(hours))) else None
            found[f"reached_{percent}"] = float(100 * np.isfinite(hours).mean())
    return found


def compare(own: CostMatrix, rivals: Rivals, cities: Sequence[int] | None) -> dict[str, float | None]:
    """The fields of `Statistics` that judge the costs `own`. Those whose rival is missing are left out."""
    if cities is not None:
        return _over_cities(by_city(own, cities), rivals, cities)
    found: dict[str, float | None] = {"worst_tenth_cost": worst_tenth(own)}
    if rivals.zero is not None and rivals.hundred is not None:
        found["score"] = score(own, rivals.zero, rivals.hundred)
    if rivals.baseline is not None:
        found |= _with_ends("difference", difference(own, rivals.baseline))
    if rivals.hedged is not None:
        found |= _with_ends("hedged_ratio", ratio(own, rivals.hedged))
    return found


def worst_tenth(costs: CostMatrix) -> float:
    """The mean of the highest tenth of `costs`, rounded up to whole episodes, in dollars."""
    return float(np.sort(costs, axis=None)[-math.ceil(costs.size / 10) :].mean())


def score(costs: CostMatrix, zero: CostMatrix, hundred: CostMatrix) -> float | None:
    """The agent's saving over `zero`, in percent of that of `hundred`. None if that saves nothing."""
    own, without, reference = (float(each.mean()) for each in (costs, zero, hundred))
    if without - reference <= 1e-9 * without:
        return None
    return 100.0 * ((without - own) / (without - reference))


def _over_cities(own: CostMatrix, rivals: Rivals, cities: Sequence[int]) -> dict[str, float | None]:
    found: dict[str, float | None] = {}
    if rivals.zero is not None and rivals.hundred is not None:
        zero, hundred = by_city(rivals.zero, cities), by_city(rivals.hundred, cities)
        if (scale := zero.mean(axis=0)).all():  # so that each city counts alike
            found["score"] = score(own / scale, zero / scale, hundred / scale)
    if rivals.hedged is not None:
        found |= _with_ends("hedged_ratio", city_ratio(own, by_city(rivals.hedged, cities)))
    if rivals.baseline is not None and (
        mean := city_ratio(own, baseline := by_city(rivals.baseline, cities))
    ):
        each = np.exp(np.log(own).mean(axis=0) - np.log(baseline).mean(axis=0))
        found |= _with_ends("ratio", mean)
        found |= {"worst_ratio": float(each.max()), "cities_won": float(100 * np.mean(each < 1 - 1e-9))}
    return found


def _with_ends(name: str, interval: Interval | None = None) -> dict[str, float | None]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), interval or (None,) * 3, strict=True))
