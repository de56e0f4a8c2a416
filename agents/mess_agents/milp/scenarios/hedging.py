"""The futures of a hedged window: plain samples, each weighted by the chance that the outage lasts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mess_env.jit import FloatArray
from mess_env.planning import Outlook, SystemModel
from mess_env.planning.futures import is_grid_back

_NEGLIGIBLE_CHANCE = 1e-3
_RETURN_SAMPLES = 200  # from a user's disaster model, to find how long its outages last


def draw_hedged(
    model: SystemModel,
    observation: dict[str, Any],
    past: Sequence[dict[str, Any]],
    intervals: int,
    count: int,
    seed: int,
) -> tuple[Outlook, FloatArray]:
    """`count` futures that agree on the present interval, and their equal probabilities.

    Every decision uses the same random numbers, so that plans change with what is seen and not with the draw.
    """
    now, guess = int(observation["interval"]), model.forecast(observation, intervals)
    timelines = model.futures(observation, count, np.random.default_rng(seed), intervals, past=past)
    timelines.load_factor[:, 0] = guess.load_factor[0]
    # With substations, the return changes the networks and not just the weights, so each future has its own.
    survival = None if model.case.has_substations else observation.get("outage_survival")
    if survival is not None and model.disaster_model is not None:
        ends = model.futures(observation, _RETURN_SAMPLES, np.random.default_rng(seed), past=past).grid_back
        survival = np.concatenate([np.ones(now), 1.0 - ends.mean(axis=0)[:-1], [0.0]])
    survival = None if survival is None else _after_estimates(model, survival, now, count)
    outlook = model.outlook(timelines, now, survival, grid_back=is_grid_back(observation))
    if all((series == series[0]).all() for series in outlook):
        return Outlook._make(series[:1] for series in outlook), np.ones(1)
    return outlook, np.full(count, 1.0 / count)


def _after_estimates(model: SystemModel, survival: FloatArray, now: int, count: int) -> FloatArray:
    """The survival curve as it will be known after the next estimate, for `count` ranges of its value.

    The ranges are equally likely, and run from the earliest estimates to the latest. The curves' mean is
    today's. Fuel that is kept can then be spent or saved to suit the estimate, which gives waiting a value.
    """
    law = model.system.uncertainty.grid_return
    coming = np.flatnonzero(law.estimate_due[now + 1 :])
    in_time = survival[now + coming[0]] if len(coming) else 0.0  # the chance that the estimate comes in time
    if count == 1 or in_time < _NEGLIGIBLE_CHANCE:
        return np.tile(survival, (count, 1))
    from scipy.special import ndtr  # late: slow to import

    chance, log_end_h = -np.diff(survival, prepend=1.0), law.log_end_h
    # An estimate is worth less if it may come too late, and if part of its error is the last one's.
    kept = law.estimate_memory ** law.estimate_gap[now + 1 + coming[0]]
    log_sd = law.estimate_log_sd / np.sqrt(in_time * (1.0 - kept) / (1.0 + kept))
    grid = np.linspace(log_end_h[now] - 4.0 * log_sd, log_end_h[-1] + 4.0 * log_sd, 200)
    below = ndtr((grid[:, None] - log_end_h) / log_sd)  # (estimate, end)
    place = np.interp(np.arange(1, count) / count, below @ chance, np.arange(len(grid)))
    row, part = np.minimum(place.astype(int), len(grid) - 2), (place % 1.0)[:, None]
    limits = (1.0 - part) * below[row] + part * below[row + 1]
    joint = np.diff(limits, axis=0, prepend=0.0, append=1.0) * chance  # (range, end)
    outlasts = np.cumsum(joint[:, ::-1], axis=1)[:, ::-1]
    return np.append(outlasts[:, 1:], np.zeros((count, 1)), axis=1) / outlasts[:, :1]
