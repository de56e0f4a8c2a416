"""Comparisons with a baseline over several training runs, and over cities whose costs differ in scale."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from mess_agents.evaluation.playing.records import Record
from mess_agents.evaluation.reporting.statistics import Costs, Statistics, summarise

Grid = NDArray[np.float64]  # (training runs, disasters or cities)
Interval = tuple[float, float | None, float | None]  # a mean, and the ends of its 95% interval


def compare(
    runs: Sequence[Sequence[Record]],
    baseline: Sequence[Costs],
    zero: Costs,
    hundred: Costs,
    cities: Sequence[int] | None,
) -> Statistics:
    """The figures of an agent, or of a method with several training `runs`, each with a record per disaster.

    `baseline` has the costs of each of the baseline's runs. `zero` and `hundred` earn those scores. `cities`
    has each disaster's city, if there are several; dollars are then not compared, since large cities would
    decide.
    """
    own = np.array([[record.cost for record in run] for run in runs], dtype=float)
    other, pooled = np.array(baseline, dtype=float), [record for run in runs for record in run]
    if cities is None and len(own) == len(other) == 1:
        return summarise(pooled, baseline[0], zero, hundred)
    found = summarise(pooled, [None] * own.size, [*zero] * len(runs), [*hundred] * len(runs))
    if len(runs) > 1:
        run_sd = None if found.failed else float(own.mean(axis=1).std(ddof=1))
        found = replace(found, training_runs=len(runs), run_sd=run_sd)
    if cities is not None:
        found = replace(found, score=None, worst_tenth_cost=None)
    if np.isnan(own).any() or np.isnan(other).any():
        return found
    if cities is not None:
        return replace(found, **ratios(own, other, cities))  # type: ignore[arg-type]
    mean, low, high = difference(own, other)
    return replace(found, difference=mean, difference_low=low, difference_high=high)


def difference(own: Grid, baseline: Grid) -> Interval:
    """The mean of `own` minus that of `baseline`, with an interval over the columns and the runs of both.

    Each of the three samples gives Student's half-width, and these add in squares (Banerjee, 1961). That errs
    on the wide side, and holds with as few as two runs, where a bootstrap is far too narrow.
    """
    if np.array_equal(own, baseline):
        return 0.0, 0.0, 0.0
    paired = own.mean(axis=0) - baseline.mean(axis=0)
    mean = float(paired.mean())
    if len(paired) < 2:
        return mean, None, None
    half = math.hypot(*map(_half_width, (paired, own.mean(axis=1), baseline.mean(axis=1))))
    return mean, mean - half, mean + half


def ratios(own: Grid, baseline: Grid, cities: Sequence[int]) -> dict[str, float | None]:
    """The fields of `Statistics` that compare costs city by city. `cities` has the city of each column."""
    in_city = np.equal.outer(cities, np.unique(cities))
    own, baseline = own @ in_city, baseline @ in_city
    if min(own.min(), baseline.min()) <= 0:
        return {}
    logs = np.log(own), np.log(baseline)
    mean, low, high = (None if value is None else math.exp(value) for value in difference(*logs))
    each = np.exp(logs[0].mean(axis=0) - logs[1].mean(axis=0))
    return {
        "ratio": mean,
        "ratio_low": low,
        "ratio_high": high,
        "worst_ratio": float(each.max()),
        "cities_won": float(100 * np.mean(each < 1 - 1e-9)),
    }


def _half_width(sample: NDArray[np.float64]) -> float:
    size = len(sample)
    return float(stdtrit(size - 1, 0.975) * sample.std(ddof=1) / math.sqrt(size)) if size > 1 else 0.0
