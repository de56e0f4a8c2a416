"""The distribution of a case's timelines, as the tables that `sampling` and `beliefs` read."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mess_env.case.damage import fault_chance, mean_times_h
from mess_env.case.schema import Branch, Case, GridReturn
from mess_env.case.timeline import TIME_TOLERANCE_H, forecast
from mess_env.jit import BoolArray, FloatArray, IntArray

_MOST_MEMORY = 1.0 - 1e-12
_LEAST_CHANCE = 1e-300  # no hour of return is ruled out, so a recorded disaster can have any


class ReturnLaw(NamedTuple):
    """The grid's return. In a case without one, every array is empty."""

    log_chance: FloatArray  # (intervals,) that the outage ends with each interval
    survival: FloatArray  # (intervals,) the chance that it outlasts each
    log_end_h: FloatArray  # (intervals,) of the hour at which each ends
    estimate_due: BoolArray  # (intervals,)
    estimate_log_sd: float  # 0 if the utility gives no estimates
    estimate_memory: float  # the correlation of the estimates' errors, one interval apart
    estimate_gap: IntArray  # (intervals,) since the estimate before, where one is due


class FaultTable(NamedTuple):
    """`damage.faults`. A case with crews alone has no chance of a fault, and takes estimates to be true."""

    chance: FloatArray  # (branches,) or empty in a case without faults
    log_median_h: float
    estimate_log_sd: float
    error_log_sd: float


class Uncertainty(NamedTuple):
    """A profile's error is seen only where its forecast is above zero, and steps over the rest."""

    forecast: FloatArray  # (intervals, profiles)
    error_memory: FloatArray  # (intervals, profiles) the share of the last seen error that remains
    error_sd: FloatArray  # (intervals, profiles) of the part that is new
    errors_persist: bool
    branch_chain: FloatArray  # (3, branches) chance of being down: after up, after down, at the start
    branches_fail: bool  # else that chain need not be drawn while none is down
    road_chain: FloatArray  # (3, roads)
    generator_chain: FloatArray  # (3, microgrids), or (3, 0) in a case without trips
    grid_return: ReturnLaw
    faults: FaultTable


def build_uncertainty(case: Case) -> Uncertainty:
    factors, damage = forecast(case), case.damage
    branches = [branch for feeder in case.feeders for branch in feeder.network.branches]
    trips = [(rates.mean_up_h, rates.mean_down_h, None) for rates in [damage.generators] if rates]
    branch_chain = _chain(((*mean_times_h(b, damage.branches), b.initially_down) for b in branches), case)
    return Uncertainty(
        factors,
        *_errors(case, factors),
        any(profile.error and profile.error.correlation_h for profile in case.profiles),
        branch_chain,
        bool(branch_chain[::2].any()),
        _chain(((*mean_times_h(r, damage.roads), r.initially_down) for r in case.road_map.roads), case),
        _chain(trips * len(case.microgrids), case),
        _return_law(case.grid_return, case),
        _fault_table(case, branches),
    )


def _fault_table(case: Case, branches: list[Branch]) -> FaultTable:
    if not (law := case.damage.faults):
        return FaultTable(np.zeros(len(branches) * case.has_faults), 0.0, 0.0, 0.0)
    chance = np.array([fault_chance(branch, case.damage) for branch in branches])
    return FaultTable(chance, math.log(law.estimate_median_h), law.estimate_log_sd, law.error_log_sd)


def _errors(case: Case, factors: FloatArray) -> tuple[FloatArray, FloatArray]:
    memory, sd = np.ones_like(factors), np.zeros_like(factors)
    for p, profile in enumerate(case.profiles):
        seen, error = np.flatnonzero(factors[:, p]), profile.error
        gap_h = np.diff(seen, prepend=-np.inf) * case.interval_h
        memory[seen, p] = np.exp(-gap_h / error.correlation_h) if error and error.correlation_h else 0.0
        sd[seen, p] = (error.sd if error else case.load_error) * np.sqrt(1.0 - memory[seen, p] ** 2)
    return memory, sd


def _chain(elements: Iterable[tuple[float, float, bool | None]], case: Case) -> FloatArray:
    """The exact step of each element's two-state Markov chain, from its mean times and its first state."""
    columns = []
    for up_h, down_h, initially_down in elements:
        failure, repair = 1.0 / up_h, 1.0 / down_h
        share_down = failure / (failure + repair) if failure else 0.0
        memory = math.exp(-(failure + repair) * case.interval_h)
        start = share_down if case.damage.start == "stationary" else 0.0
        after_up = share_down * (1.0 - memory)
        columns.append((after_up, after_up + memory, start if initially_down is None else initially_down))
    return np.array(columns, float).reshape(-1, 3).T.copy()


def _return_law(law: GridReturn | None, case: Case) -> ReturnLaw:
    if law is None:
        return ReturnLaw(
            np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, bool), 0.0, 0.0, np.zeros(0, np.int64)
        )
    start_h = np.arange(case.intervals) * case.interval_h
    log_end_h = np.log(start_h + case.interval_h)
    scores = np.r_[-np.inf, (log_end_h[:-1] - math.log(law.median_h)) / law.log_sd, np.inf]
    above, below = (
        np.array([math.erfc(z / math.sqrt(2.0)) / 2.0 for z in side]) for side in (scores, -scores)
    )
    chance = np.where(scores[1:] < 0.0, np.diff(below), -np.diff(above))  # each tail from its precise side
    due, log_sd, memory, gap = np.zeros(case.intervals, bool), 0.0, 0.0, np.zeros(case.intervals, np.int64)
    if law.estimates:
        issued = (start_h + TIME_TOLERANCE_H) // law.estimates.every_h
        due, log_sd = np.diff(issued, prepend=-1) > 0, law.estimates.log_sd
        gap[due] = np.diff(np.flatnonzero(due), prepend=0)
        if law.estimates.correlation_h:
            memory = min(math.exp(-case.interval_h / law.estimates.correlation_h), _MOST_MEMORY)
    log_chance = np.log(np.maximum(chance, _LEAST_CHANCE))
    return ReturnLaw(log_chance, above[1:].copy(), log_end_h, due, log_sd, memory, gap)
