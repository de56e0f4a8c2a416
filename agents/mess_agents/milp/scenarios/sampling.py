"""Monte Carlo scenarios (section III-B), conditioned on what the agent has seen.

The distance between two scenarios has a term for the MWh by which their profiles differ, and one for each
series of flags, such as the branch-intervals in which only one of them is down. Each is divided by its mean
between samples. Loads weigh 1/2, branches and roads 1/4 each, so that loads and damage count equally.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mess_agents.milp.scenarios.reduction import reduce_scenarios
from mess_env.jit import BoolArray, FloatArray, kernel
from mess_env.jit.intrinsics import count_bits
from mess_env.planning import SystemModel, Timeline
from mess_env.planning.repairs import Futures, play_repairs

_BITS = 16
_MOST_WORDS = 4000  # whose bits can be counted in 16 more
_CHUNK = 250  # samples that are held whole at one time
_LOAD_SHARE, _FLAG_SHARE = 0.5, 0.25
_OWN_SHARES = {"grid_back": 1.0}  # how long the outage lasts matters as much as loads and damage together


class Samples(NamedTuple):
    """Many scenarios, compactly. The last axis runs over them, so that distances vectorise."""

    loads: np.ndarray  # (intervals * profiles, samples) float32
    flags: dict[str, np.ndarray]  # (words, samples) uint16; a bit marks a change from the guess


def draw_scenarios(
    model: SystemModel,
    observation: dict[str, Any],
    past: Sequence[dict[str, Any]],
    intervals: int,
    samples: int,
    count: int,
    seed: int,
) -> tuple[FloatArray, Futures]:
    """Draw `samples` futures and reduce them to `count`. Returns their probabilities, and them."""
    keys = np.random.default_rng([seed, observation["interval"]]).integers(
        1 << 64, size=samples, dtype=np.uint64
    )
    guess = model.forecast(observation, intervals)

    drawn = (
        model.forecaster.draw(observation, intervals, keys[first : first + _CHUNK], past)
        for first in range(0, samples, _CHUNK)
    )
    chunks = (pack(play_repairs(model.system, futures).timelines, guess) for futures in drawn)
    kept, probability = reduce_scenarios(
        distances(model, _join(list(chunks))), np.full(samples, 1.0 / samples), count
    )
    return probability, model.forecaster.draw(observation, intervals, keys[kept], past)


def pack(timelines: Timeline, guess: Timeline) -> Samples:
    """Several timelines, by how they differ from one best guess."""
    count, intervals, flags = *timelines.grid_back.shape, {}
    guesses = guess._asdict()
    for name, series in timelines._asdict().items():
        if series.dtype == bool:
            shape = intervals, guesses[name][0].size
            words = np.zeros((count, -(-intervals // _BITS) * shape[1]), np.uint16)
            _pack_changes(series.reshape(count, *shape), guesses[name].reshape(shape), words)
            flags[name] = words.T.copy()
    return Samples(timelines.load_factor.reshape(count, -1).T.astype(np.float32, order="C"), flags)


def _join(chunks: list[Samples]) -> Samples:
    flags = {name: np.hstack([chunk.flags[name] for chunk in chunks]) for name in chunks[0].flags}
    return Samples(np.hstack([chunk.loads for chunk in chunks]), flags)


def distances(model: SystemModel, samples: Samples) -> np.ndarray:
    """The distance between each two samples."""
    microgrids, profile_mw = model.microgrids, model.system.grid.profile_mw.sum(axis=1)
    np.add.at(profile_mw, model.buses["profile"][microgrids["local_bus"]], microgrids["free_load_mw"])
    np.add.at(profile_mw, microgrids["solar_profile"], microgrids["solar_mw"])
    load_mw = samples.loads * np.resize(profile_mw, len(samples.loads))[:, None]
    size = load_mw.shape[1]

    def weight(share: float, between_neighbours: np.ndarray) -> np.float32:
        total = float(between_neighbours.sum())
        return np.float32(share * (size - 1) / total if total else 0.0)

    loads = (load_mw * weight(_LOAD_SHARE, np.abs(np.diff(load_mw)))).astype(np.float32)
    distance = np.empty((size, size), np.float32)
    _load_distance(np.pad(loads, ((0, -len(loads) % 4), (0, 0))), distance)
    for name, words in samples.flags.items():
        if scale := weight(
            _OWN_SHARES.get(name, _FLAG_SHARE), np.bitwise_count(words[:, 1:] ^ words[:, :-1])
        ):
            for part in np.split(words, range(_MOST_WORDS, len(words), _MOST_WORDS)):
                changes = np.bitwise_count(part).sum(axis=0).astype(np.float32)
                _add_flag_distance(part, changes, scale, np.zeros(size, np.uint16), distance)
    _mirror(distance)
    return distance


@kernel
def _pack_changes(flags: BoolArray, guessed: BoolArray, words: np.ndarray) -> None:
    count, intervals, elements = flags.shape
    for i in range(count):
        for t in range(intervals):
            block, bit = words[i, t // _BITS * elements :], np.uint16(1 << (t % _BITS))
            drawn, expected = flags[i, t], guessed[t]
            for e in range(elements):
                block[e] |= bit if drawn[e] != expected[e] else np.uint16(0)


@kernel
def _load_distance(loads: np.ndarray, distance: np.ndarray) -> None:
    """Fills the lower triangle. Taking four features at a time spares most of the writing."""
    for i in range(len(distance)):
        row = distance[i, : i + 1]
        for j in range(len(row)):
            row[j] = 0.0
        for first in range(0, len(loads), 4):
            a, b, c, d = loads[first], loads[first + 1], loads[first + 2], loads[first + 3]
            own_a, own_b, own_c, own_d = a[i], b[i], c[i], d[i]
            for j in range(len(row)):
                row[j] += abs(a[j] - own_a) + abs(b[j] - own_b) + (abs(c[j] - own_c) + abs(d[j] - own_d))


@kernel
def _add_flag_distance(
    words: np.ndarray, changes: np.ndarray, scale: np.float32, shared: np.ndarray, distance: np.ndarray
) -> None:
    """Two samples differ by all their changes but those that they share; and most words hold no change."""
    for i in range(len(distance)):
        row, own_changes = distance[i, : i + 1], changes[i]
        for word in range(len(words)):
            values, own = words[word], words[word, i]
            if own:
                for j in range(len(row)):
                    shared[j] += count_bits(np.uint16(values[j] & own))
        for j in range(len(row)):
            row[j] += scale * (own_changes + changes[j] - np.float32(2.0) * np.float32(shared[j]))
            shared[j] = 0


@kernel
def _mirror(distance: np.ndarray) -> None:
    """Copy the lower triangle to the upper one, in strips that stay in the processor's cache."""
    for first in range(0, len(distance), _BITS):
        for j in range(min(first + _BITS, len(distance))):
            for i in range(np.uint32(max(first, j)), np.uint32(min(first + _BITS, len(distance)))):
                distance[j, i] = distance[i, j]
