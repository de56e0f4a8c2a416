"""Monte Carlo scenarios (section III-B), conditioned on the damage that the agent sees.

The distance between two scenarios has three terms: the MWh by which their loads differ, the
branch-intervals in which one is down and the other is not, and the same for roads. Each is divided by its
mean between samples, and they are weighted 1/2, 1/4 and 1/4, so that loads and damage count equally.
"""

from typing import Any, NamedTuple

import numpy as np

from mess_agents.milp.scenarios.reduction import reduce_scenarios
from mess_env.case.timeline import Timeline
from mess_env.jit import BoolArray, FloatArray, inlined, kernel
from mess_env.jit.intrinsics import count_bits
from mess_env.simulator.system import System, Uncertainty
from mess_env.simulator.uncertainty import continue_timeline, empty_timeline

_BITS = 16


class Scenarios(NamedTuple):
    probability: FloatArray  # (scenarios,)
    load_factor: FloatArray  # (scenarios, intervals, profiles)
    branch_down: BoolArray  # (scenarios, intervals, branches)
    road_down: BoolArray  # (scenarios, intervals, roads)

    @staticmethod
    def of(timelines: list[Timeline], probability: Any = (1.0,)) -> "Scenarios":
        return Scenarios(np.array(probability, float), *map(np.array, zip(*timelines, strict=True)))


class Samples(NamedTuple):
    """Many scenarios, compactly. The last axis runs over them, so that distances vectorise."""

    loads: np.ndarray  # (intervals * profiles, samples) float32
    branches: np.ndarray  # (words, samples) uint16; a bit is set where the state differs from today's
    roads: np.ndarray  # (words, samples)


def forecast_timeline(
    system: System, start: int, intervals: int, branch_down: BoolArray, road_down: BoolArray
) -> Timeline:
    """Loads as forecast, and damage as it is now."""
    timeline = empty_timeline(system.uncertainty, intervals)
    timeline.load_factor[:] = system.uncertainty.forecast[start : start + intervals]
    timeline.branch_down[:], timeline.road_down[:] = branch_down, road_down
    return timeline


def draw_scenarios(
    system: System, start: int, today: Timeline, samples: int, count: int, seed: int
) -> Scenarios:
    """Draw futures that begin with the damage in `today`'s first interval, and reduce them to `count`."""
    keys = np.random.default_rng([seed, start]).integers(1 << 64, size=samples, dtype=np.uint64)
    distance = distances(system, draw_samples(system.uncertainty, start, today, keys))
    kept, probability = reduce_scenarios(distance, np.full(samples, 1.0 / samples), count)
    timelines = [Timeline._make(map(np.copy, today)) for _ in kept]
    for key, timeline in zip(keys[kept], timelines, strict=True):
        continue_timeline(system.uncertainty, key, start, timeline)
    return Scenarios.of(timelines, probability)


def draw_samples(uncertainty: Uncertainty, start: int, today: Timeline, keys: np.ndarray) -> Samples:
    words = -(-len(today.load_factor) // _BITS)
    rows = Samples(
        np.zeros((len(keys), today.load_factor.size), np.float32),
        np.zeros((len(keys), words * today.branch_down.shape[1]), np.uint16),
        np.zeros((len(keys), words * today.road_down.shape[1]), np.uint16),
    )
    _fill_samples(uncertainty, start, Timeline._make(map(np.copy, today)), keys, rows)
    return Samples._make(np.ascontiguousarray(part.T) for part in rows)


def distances(system: System, samples: Samples) -> np.ndarray:
    """The distance between each two samples."""
    grid = system.grid
    profile_mw = grid.profile_mw.sum(axis=1)
    np.add.at(
        profile_mw, grid.buses["profile"][grid.microgrids["local_bus"]], grid.microgrids["free_load_mw"]
    )
    load_mw = samples.loads * np.resize(profile_mw, len(samples.loads))[:, None]
    size = load_mw.shape[1]

    def weight(share: float, between_neighbours: np.ndarray) -> np.float32:
        total = float(between_neighbours.sum())
        return np.float32(share * (size - 1) / total if total else 0.0)

    distance = np.zeros((size, size), np.float32)
    _add_load_distance((load_mw * weight(0.5, np.abs(np.diff(load_mw)))).astype(np.float32), distance)
    for words in (samples.branches, samples.roads):
        changes = np.bitwise_count(words).sum(axis=0).astype(np.float32)
        scale = weight(0.25, np.bitwise_count(words[:, 1:] ^ words[:, :-1]))
        _add_damage_distance(words, changes, scale, np.zeros(size, np.float32), distance)
    return distance


@kernel
def _fill_samples(
    uncertainty: Uncertainty, start: int, timeline: Timeline, keys: np.ndarray, rows: Samples
) -> None:
    intervals, profiles = timeline.load_factor.shape
    for i in range(len(keys)):
        continue_timeline(uncertainty, keys[i], start, timeline)
        for t in range(intervals):
            for p in range(profiles):
                rows.loads[i, t * profiles + p] = timeline.load_factor[t, p]
        _pack_changes(timeline.branch_down, rows.branches[i])
        _pack_changes(timeline.road_down, rows.roads[i])


@inlined
def _pack_changes(down: BoolArray, words: np.ndarray) -> None:
    intervals, elements = down.shape
    for t in range(1, intervals):
        block, bit = words[t // _BITS * elements :], np.uint16(1 << (t % _BITS))
        now, then = down[0], down[t]
        for e in range(elements):
            block[e] |= bit if now[e] != then[e] else np.uint16(0)


@kernel
def _add_load_distance(loads: np.ndarray, distance: np.ndarray) -> None:
    for i in range(len(distance)):
        row = distance[i]
        for feature in range(len(loads)):
            values, own = loads[feature], loads[feature, i]
            for j in range(len(row)):
                row[j] += abs(values[j] - own)


@kernel
def _add_damage_distance(
    words: np.ndarray, changes: np.ndarray, scale: np.float32, shared: np.ndarray, distance: np.ndarray
) -> None:
    """Two samples differ by all their changes but those that they share; and most words hold no change."""
    for i in range(len(distance)):
        for word in range(len(words)):
            values, own = words[word], words[word, i]
            if own:
                for j in range(len(shared)):
                    shared[j] += np.float32(count_bits(np.uint16(values[j] & own)))
        row, own_changes = distance[i], changes[i]
        for j in range(len(row)):
            row[j] += scale * (own_changes + changes[j] - shared[j] - shared[j])
            shared[j] = 0.0
