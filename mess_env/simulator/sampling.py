"""Drawing timelines: whole, from some interval on, or one interval at a time.

Each random number is a hash of (disaster key, series, interval, element), so a disaster depends on its key
alone: not on the actions, on other environments, or on the order in which anything is drawn.
"""

import math
from typing import NamedTuple

import numpy as np

from mess_env.case.timeline import Moment, Timeline
from mess_env.jit import BoolArray, FloatArray, Records, inlined, kernel
from mess_env.numerics.hashing import mix, normal, substream, uniform
from mess_env.numerics.vectors import copy_into, count_true
from mess_env.simulator.beliefs import note_errors
from mess_env.simulator.uncertainty import FaultTable, ReturnLaw, Uncertainty

_LOADS, _BRANCHES, _ROADS, _GENERATORS, _RETURN, _ESTIMATES = range(6)
_FAULTS, _FAULT_ESTIMATES, _WORK = range(6, 9)  # a new series takes the next number
_MOST_POWER = 15.0  # keeps drawn work within what a disaster file may hold
_BEFORE, _START, _COMMIT = 0, int(Moment.START), int(Moment.COMMIT)


class Belief(NamedTuple):
    """With the present interval's events, all that the past says about the future."""

    interval: int
    moment: int  # the last `Moment` of that interval that has passed, or 0 before the first
    error: FloatArray  # (profiles,) the last one seen
    survival: FloatArray  # (intervals,) the chance that the outage outlasts each; empty if its end is fixed
    estimate_h: float  # the utility's latest, or 0
    estimate_interval: int  # in which that was issued


def prior(uncertainty: Uncertainty) -> Belief:
    """The belief before anything has been seen."""
    no_error = np.zeros(uncertainty.forecast.shape[1])
    return Belief(0, _BEFORE, no_error, uncertainty.grid_return.survival, 0.0, 0)


@inlined
def at(timeline: Timeline, t: int) -> Timeline:
    """A view of one interval, in which every series is a vector."""
    return Timeline(
        timeline.load_factor[t],
        timeline.branch_down[t],
        timeline.road_down[t],
        timeline.generator_down[t],
        timeline.estimate_h[t : t + 1],
        timeline.grid_back[t : t + 1],
    )


@inlined
def one_of(timelines: Timeline, i: int) -> Timeline:
    """A view of one of several timelines."""
    return Timeline(
        timelines.load_factor[i],
        timelines.branch_down[i],
        timelines.road_down[i],
        timelines.generator_down[i],
        timelines.estimate_h[i],
        timelines.grid_back[i],
    )


@inlined
def copy_interval(target: Timeline, source: Timeline) -> None:
    copy_into(target.load_factor, source.load_factor)
    copy_into(target.branch_down, source.branch_down)
    copy_into(target.road_down, source.road_down)
    copy_into(target.generator_down, source.generator_down)
    target.estimate_h[0], target.grid_back[0] = source.estimate_h[0], source.grid_back[0]


@kernel
def following_key(key: np.uint64) -> np.uint64:
    """The key of the next episode. Its top bit is set, so no seed's first disaster is ever met this way."""
    return mix(~key) | np.uint64(1 << 63)


@inlined
def _stream(key: np.uint64, series: int, interval: int) -> np.uint64:
    if series <= _ROADS:
        return substream(mix(key), 3 * interval + series)
    return substream(substream(mix(~mix(key)), series), interval)


@inlined
def draw_last_interval(survival: FloatArray, key: np.uint64) -> int:
    """The interval with which the outage ends, or -1 if there is nothing to draw."""
    chance = uniform(_stream(key, _RETURN, 0), 0)
    for t in range(len(survival)):
        if survival[t] <= chance:
            return t
    return -1


@kernel
def draw_faults(law: FaultTable, key: np.uint64, faults: Records) -> None:
    """Draw which branches have faults, and their estimates. `draw_work` must follow."""
    places, estimates = _stream(key, _FAULTS, 0), _stream(key, _FAULT_ESTIMATES, 0)
    for b in range(len(faults)):
        faults[b].estimate_h, faults[b].revealed = 0.0, False
        if uniform(places, b) < law.chance[b]:
            faults[b].estimate_h = _exp(law.log_median_h + law.estimate_log_sd * normal(estimates, b))


@kernel
def draw_work(law: FaultTable, key: np.uint64, faults: Records) -> None:
    """Draw the true work of the faults that no crew has seen."""
    stream = _stream(key, _WORK, 0)
    for b in range(len(faults)):
        fault = faults[b]
        if not fault.revealed:
            error = law.error_log_sd * normal(stream, b) if fault.estimate_h > 0.0 else 0.0
            fault.work_h = fault.estimate_h * _exp(error)


@inlined
def _exp(power: float) -> float:
    """Neither 0 nor infinite, and nor is the product of two."""
    return math.exp(min(max(power, -_MOST_POWER), _MOST_POWER))


@inlined
def _draw_estimate(law: ReturnLaw, stream: np.uint64, last: int, belief: Belief) -> float:
    """The true hour, times an error of which a part remains from the latest estimate."""
    latest_h, gap = belief.estimate_h, belief.interval - belief.estimate_interval
    kept = law.estimate_memory**gap if latest_h > 0.0 else 0.0
    log_error = law.estimate_log_sd * math.sqrt(1.0 - kept * kept) * normal(stream, 0)
    if kept > 0.0:
        log_error += kept * (math.log(latest_h) - law.log_end_h[last])
    return math.exp(min(max(law.log_end_h[last] + log_error, -700.0), 700.0))


@kernel
def draw_interval(uncertainty: Uncertainty, key: np.uint64, last: int, belief: Belief, now: Timeline) -> None:
    """Draw what is still unknown of the belief's interval. Until its start, `now` holds the one before."""
    t, moment, error = belief.interval, belief.moment, belief.error
    if moment < _START:
        if uncertainty.branches_fail or count_true(now.branch_down):
            _advance_chain(uncertainty.branch_chain, _stream(key, _BRANCHES, t), t == 0, now.branch_down)
        _advance_chain(uncertainty.road_chain, _stream(key, _ROADS, t), t == 0, now.road_down)
        _advance_chain(uncertainty.generator_chain, _stream(key, _GENERATORS, t), t == 0, now.generator_down)
        law, now.estimate_h[0] = uncertainty.grid_return, 0.0
        if t <= last and law.estimate_due[t]:
            now.estimate_h[0] = _draw_estimate(law, _stream(key, _ESTIMATES, t), last, belief)
    if moment < _COMMIT:
        stream = _stream(key, _LOADS, t)
        for p in range(len(error)):
            drawn = uncertainty.error_memory[t, p] * error[p] + uncertainty.error_sd[t, p] * normal(stream, p)
            now.load_factor[p] = uncertainty.forecast[t, p] * max(0.0, 1.0 + drawn)
    now.grid_back[0] = 0 <= last <= t


@inlined
def _advance_chain(chain: FloatArray, stream: np.uint64, first: bool, down: BoolArray) -> None:
    after_up, after_down = (chain[2], chain[2]) if first else (chain[0], chain[1])
    for i in range(len(after_up)):
        if_up, if_down = after_up[i], after_down[i]
        down[i] = uniform(stream, i) < (if_down if down[i] else if_up)


def draw_futures(uncertainty: Uncertainty, belief: Belief, keys: np.ndarray, timelines: Timeline) -> None:
    """Fill a timeline for each key. Each begins at the belief's interval, and holds what is known of it."""
    _draw_futures(uncertainty, belief, keys, timelines, np.zeros_like(belief.error))


@kernel
def _draw_futures(
    uncertainty: Uncertainty, belief: Belief, keys: np.ndarray, timelines: Timeline, error: FloatArray
) -> None:
    for i in range(len(keys)):
        timeline, last = one_of(timelines, i), draw_last_interval(belief.survival, keys[i])
        copy_into(error, belief.error)
        estimate_h, issued = belief.estimate_h, belief.estimate_interval
        for row in range(len(timeline.grid_back)):
            t, now = belief.interval + row, at(timeline, row)
            if row > 0:
                copy_interval(now, at(timeline, row - 1))
            known = Belief(t, _BEFORE if row else belief.moment, error, belief.survival, estimate_h, issued)
            draw_interval(uncertainty, keys[i], last, known, now)
            if now.estimate_h[0] > 0.0:
                estimate_h, issued = now.estimate_h[0], t
            note_errors(uncertainty, t, now.load_factor, error)
