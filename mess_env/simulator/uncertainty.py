"""The distribution of a case's timelines, as the tables that `sampling` and `beliefs` read."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mess_env.case.damage import mean_times_h
from mess_env.case.schema import Case, GridReturn
from mess_env.case.timeline import TIME_TOLERANCE_H, forecast
from mess_env.jit import BoolArray, FloatArray

_LEAST_CHANCE = 1e-300  # no hour of return is ruled out, so a recorded disaster can have any


class ReturnLaw(NamedTuple):
    """The grid's return. In a case without one, every array is empty."""

    log_chance: FloatArray  # (intervals,) that the outage ends with each interval
    survival: FloatArray  # (intervals,) the chance that it outlasts each
    log_end_h: FloatArray  # (intervals,) of the hour at which each ends
    estimate_due: BoolArray  # (intervals,)
    estimate_log_sd: float  # 0 if the utility gives no estimates


class Uncertainty(NamedTuple):
    """A profile's error is seen only where its forecast is above zero, and steps over the rest."""

    forecast: FloatArray  # (intervals, profiles)
    error_memory: FloatArray  # (intervals, profiles) the share of the last seen error that remains
    error_sd: FloatArray  # (intervals, profiles) of the part that is new
    errors_persist: bool
    branch_chain: FloatArray  # (3, branches) chance of being down: after up, after down, at the start
    road_chain: FloatArray  # (3, roads)
    generator_chain: FloatArray  # (3, microgrids), or (3, 0) in a case without trips
    grid_return: ReturnLaw


def build_uncertainty(case: Case) -> Uncertainty:
    factors, damage = forecast(case), case.damage
    branches = [branch for feeder in case.feeders for branch in feeder.network.branches]
    trips = [(rates.mean_up_h, rates.mean_down_h, None) for rates in [damage.generators] if rates]
    return Uncertainty(
        factors,
        *_errors(case, factors),
        any(profile.error and profile.error.correlation_h for profile in case.profiles),
        _chain(((*mean_times_h(b, damage.branches), b.initially_down) for b in branches), case),
        _chain(((*mean_times_h(r, damage.roads), r.initially_down) for r in case.road_map.roads), case),
        _chain(trips * len(case.microgrids), case),
        _return_law(case.grid_return, case),
    )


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
        return ReturnLaw(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, bool), 0.0)
    start_h = np.arange(case.intervals) * case.interval_h
    log_end_h = np.log(start_h + case.interval_h)
    scores = np.r_[-np.inf, (log_end_h[:-1] - math.log(law.median_h)) / law.log_sd, np.inf]
    above, below = (
        np.array([math.erfc(z / math.sqrt(2.0)) / 2.0 for z in side]) for side in (scores, -scores)
    )
    chance = np.where(scores[1:] < 0.0, np.diff(below), -np.diff(above))  # each tail from its precise side
    due, log_sd = np.zeros(case.intervals, bool), 0.0
    if law.estimates:
        issued = (start_h + TIME_TOLERANCE_H) // law.estimates.every_h
        due, log_sd = np.diff(issued, prepend=-1) > 0, law.estimates.log_sd
    return ReturnLaw(np.log(np.maximum(chance, _LEAST_CHANCE)), above[1:].copy(), log_end_h, due, log_sd)
