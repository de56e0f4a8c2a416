"""Simultaneous backward reduction (Heitsch and Römisch, 2003)."""

from typing import NamedTuple

import numpy as np

from mess_env.jit import FloatArray, IntArray, inlined, kernel

_BLOCK = 64


class _Neighbours(NamedTuple):
    """Of each scenario, among those still kept; a kept scenario is its own nearest."""

    nearest: np.ndarray  # (scenarios,) int32
    second: np.ndarray
    detour: FloatArray  # probability times the distance that the second adds
    loss: FloatArray  # what deleting a scenario adds: the detours of all that it is nearest to


def reduce_scenarios(
    distance: np.ndarray, probability: FloatArray, count: int
) -> tuple[IntArray, FloatArray]:
    """The `count` scenarios to keep, likeliest first, and their probabilities. Copies count as one.

    Each round deletes the scenario that adds least to the probability-weighted distance from all deleted
    scenarios to their nearest kept one. At the end, each deleted scenario's probability goes to that one.
    """
    size = len(probability)
    neighbours = _Neighbours(*np.zeros((2, size), np.int32), *np.zeros((2, size)))
    _delete_down_to(distance, probability, count, np.arange(size, dtype=np.uint32), neighbours)
    gathered = np.bincount(neighbours.nearest, probability, size).astype(float)
    kept = np.argsort(-gathered, kind="stable")[: np.count_nonzero(gathered)]
    return kept, gathered[kept]


@kernel
def _delete_down_to(
    distance: np.ndarray, probability: FloatArray, count: int, kept: np.ndarray, neighbours: _Neighbours
) -> None:
    for i in range(len(distance)):
        _find_neighbours(i, distance[i], probability[i], kept, neighbours)
    for left in range(len(kept) - 1, count - 1, -1):
        place, least = 0, np.inf
        for i in range(left + 1):
            if neighbours.loss[kept[i]] <= least:  # of equals the last, since copies all lean on the first
                place, least = i, neighbours.loss[kept[i]]
        deleted, kept[place] = np.int32(kept[place]), kept[left]
        for first in range(0, len(distance), _BLOCK):
            nearest, second = (
                neighbours.nearest[first : first + _BLOCK],
                neighbours.second[first : first + _BLOCK],
            )
            if _holds(nearest, second, deleted):  # seldom, and this test vectorises
                for i in range(first, first + len(nearest)):
                    if nearest[i - first] == deleted or second[i - first] == deleted:
                        neighbours.loss[neighbours.nearest[i]] -= neighbours.detour[i]
                        _find_neighbours(i, distance[i], probability[i], kept[:left], neighbours)


@inlined
def _holds(one: np.ndarray, other: np.ndarray, value: np.int32) -> bool:
    found = False
    for i in range(len(one)):
        found |= (one[i] == value) | (other[i] == value)
    return found


@kernel
def _find_neighbours(
    i: int, distances: np.ndarray, probability: float, kept: np.ndarray, found: _Neighbours
) -> None:
    nearest = second = kept[0]
    least = next_least = distances.dtype.type(np.inf)
    for place in range(len(kept)):
        j = kept[place]
        if distances[j] < next_least:
            if distances[j] < least:
                nearest, least, second, next_least = j, distances[j], nearest, least
            else:
                second, next_least = j, distances[j]
    found.nearest[i], found.second[i] = nearest, second
    found.detour[i] = probability * (np.float64(next_least) - least) if len(kept) > 1 else 0.0
    found.loss[nearest] += found.detour[i]
