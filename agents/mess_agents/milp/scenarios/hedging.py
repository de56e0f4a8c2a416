"""The futures of a hedged window: samples, each weighted by the chance that the outage lasts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mess_agents.milp.scenarios.scenarios import Scenarios
from mess_env.jit import FloatArray
from mess_env.planning import SystemModel
from mess_env.planning.repairs import Futures

_NEGLIGIBLE_CHANCE = 1e-3
_POOL = 200  # of samples, from which the futures are chosen
_CHUNKS = 20  # in which they are drawn, to spare memory
_WORK_SAMPLES = 256  # to find the spread of each fault's work
_WORK_FUTURES = 32  # on which orders of repair are compared
_RETURN_SAMPLES = 200  # from a user's disaster model, to find how long its outages last


def choose_keys(
    model: SystemModel, observation: dict[str, Any], past: Sequence[dict[str, Any]], count: int, seed: int
) -> np.ndarray:
    """The random numbers of an episode's `count` futures.

    A few plain samples can lack generator trips just where these matter. So they are chosen one by one from
    more, each to bring the trips that they have had by every interval nearest to the expected ones.
    """
    keys = np.random.default_rng(seed).integers(1 << 64, size=max(2 * count, _POOL), dtype=np.uint64)
    if model.case.damage.generators is None:
        return keys[:count]
    drawn = (model.forecaster.draw(observation, None, some, past) for some in np.array_split(keys, _CHUNKS))
    down = np.concatenate([futures.events.generator_down for futures in drawn])
    trips = (down[:, 1:] & ~down[:, :-1]).cumsum(axis=1)
    features = np.concatenate([down, trips / np.maximum(trips.std(axis=0), 1.0)], axis=1)
    features = features.reshape(len(keys), -1)
    features = features - features.mean(axis=0)
    products, chosen = features @ features.T, list[int]()
    for turn in range(3 * count):  # then each is chosen twice more, given the others
        others = chosen[turn >= count :]
        error = 2.0 * products[others].sum(axis=0) + products.diagonal()
        error[others] = np.inf
        chosen = [*others, int(error.argmin())]
    return keys[chosen]


def draw_hedged(
    model: SystemModel,
    observation: dict[str, Any],
    past: Sequence[dict[str, Any]],
    intervals: int,
    keys: np.ndarray,
    seed: int,
) -> Scenarios:
    """An equally likely future for each of the `keys`. They agree on the present interval.

    Every decision uses the same random numbers, so that plans change with what is seen and not with the draw.
    """
    forecaster, count = model.forecaster, len(keys)
    futures = forecaster.draw(observation, intervals, keys, past)
    futures.events.load_factor[:, 0] = observation["load_factor"]
    more = np.random.default_rng([seed, 1]).integers(1 << 64, size=_WORK_SAMPLES, dtype=np.uint64)
    work_h = forecaster.draw_work(futures.repairs, np.append(keys, more))
    futures = futures._replace(work_h=_stratified(work_h, count))
    survival = outage_survival(model, observation, past, seed)
    scenarios = hedge_return(model, futures, int(observation["interval"]), survival)
    return scenarios._replace(work_h=_stratified(work_h, _WORK_FUTURES))


def outage_survival(
    model: SystemModel, observation: dict[str, Any], past: Sequence[dict[str, Any]], seed: int
) -> FloatArray | None:
    """That of the observation, if it has any, or else what a user's disaster model gives in its place."""
    survival = observation.get("outage_survival")
    if survival is None or model.disaster_model is None:
        return survival
    ends = model.futures(observation, _RETURN_SAMPLES, np.random.default_rng(seed), past=past).grid_back
    return np.concatenate([np.ones(observation["interval"]), 1.0 - ends.mean(axis=0)[:-1], [0.0]])


def hedge_return(model: SystemModel, futures: Futures, now: int, survival: FloatArray | None) -> Scenarios:
    """Equally likely `futures`, whose own returns of the grid give way to the `survival` curve, if any."""
    count, intervals = futures.events.grid_back.shape
    scenarios = Scenarios.of(futures, np.full(count, 1.0 / count))
    if survival is None:
        return scenarios
    outage = np.append(float(not futures.grid_back), survival[now : now + intervals - 1])
    if futures.grid_back:
        return scenarios._replace(outage=outage)
    survival = _after_estimates(model, survival, now, count)
    futures.events.grid_back[:] = survival[:, now : now + intervals] <= _NEGLIGIBLE_CHANCE
    return scenarios._replace(outage=outage, survival=survival)


def _stratified(samples: FloatArray, count: int) -> FloatArray:
    """The first `count` rows, moved to evenly spaced quantiles of each column but left in their order.

    So few samples then have the right spread, and still depend on each other as they were drawn.
    """
    ranks = samples[:count].argsort(axis=0, kind="stable").argsort(axis=0)
    places = (ranks + 0.5) / count * len(samples)
    return np.take_along_axis(np.sort(samples, axis=0), places.astype(int), axis=0)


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
