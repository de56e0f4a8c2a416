"""Comparing two agents' costs on the same disasters, with 95% intervals.

docs/benchmarking.md says how often they hold the truth, as `benchmarks/interval_coverage.py` measures it.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

CostMatrix = NDArray[np.float64]  # (training runs, disasters or cities)
Interval = tuple[float, float | None, float | None]  # an estimate, and the ends of its 95% interval

FEW = 30  # with fewer disasters or cities, a table warns that its intervals are less sure than they say


def difference(own: CostMatrix, baseline: CostMatrix) -> Interval:
    """The mean of `own` minus that of `baseline`, with an interval over the columns and the runs of both.

    The paired differences and each side's runs give a margin each, and these add in squares (Banerjee, 1961).
    That errs on the wide side, and holds with as few as two runs.
    """
    if np.array_equal(own, baseline):
        return 0.0, 0.0, 0.0
    paired = own.mean(axis=0) - baseline.mean(axis=0)
    mean = float(paired.mean())
    if len(paired) < 2:
        return mean, None, None
    runs = _student_margin(own.mean(axis=1)), _student_margin(baseline.mean(axis=1))
    below, above = _skewed_margins(paired)
    return mean, mean - math.hypot(below, *runs), mean + math.hypot(above, *runs)


def ratio(own: CostMatrix, baseline: CostMatrix) -> Interval | None:
    """The mean of `own` over that of `baseline`, with the delta method's interval. None if that mean is 0."""
    scale = float(baseline.mean())
    if scale <= 0:
        return None
    estimate = float(own.mean()) / scale
    _, low, high = difference(own, estimate * baseline)
    if low is None or high is None or own.shape[1] < 2:
        return estimate, None, None
    return estimate, max(estimate + low / scale, 0.0), estimate + high / scale


def city_ratio(own: CostMatrix, baseline: CostMatrix) -> Interval | None:
    """The geometric mean of the columns' ratios, with an interval on logarithms. None if a cost is 0."""
    if min(own.min(), baseline.min()) <= 0:
        return None
    mean, *ends = difference(np.log(own), np.log(baseline))
    low, high = (None if end is None else math.exp(end) for end in ends)
    return math.exp(mean), low, high


def by_city(costs: CostMatrix, cities: Sequence[int]) -> CostMatrix:
    """The total of each city. `cities` has the city of each column of `costs`."""
    return costs @ np.equal.outer(cities, np.unique(cities))


def _student_margin(sample: NDArray[np.float64]) -> float:
    size = len(sample)
    return float(stdtrit(size - 1, 0.975) * sample.std(ddof=1) / math.sqrt(size)) if size > 1 else 0.0


def _skewed_margins(sample: NDArray[np.float64]) -> tuple[float, float]:
    """How far the interval of the mean reaches below and above the sample's mean.

    A sample that misses a long tail has both a wrong mean and too small a spread, so Student's interval falls
    short on that side. Willink (2005) corrects its quantiles for the skewness. We take his where they widen
    it, and never narrow the other side, since a few disasters estimate the skewness badly.
    """
    size, sd, student = len(sample), float(sample.std(ddof=1)), _student_margin(sample)
    if size < 3 or sd == 0:
        return student, student
    skewness = size / ((size - 1) * (size - 2)) * np.sum(((sample - sample.mean()) / sd) ** 3)
    a = skewness / (6 * math.sqrt(size))
    quantiles = stdtrit(size - 1, [0.975, 0.025]) - a
    root = np.cbrt(1 + 6 * a * quantiles)
    corrected = 3 * quantiles / (root**2 + root + 1)  # (root - 1) / 2a, in a form that holds at a = 0
    below, above = np.maximum(np.abs(corrected) * sd / math.sqrt(size), student)
    return float(below), float(above)
