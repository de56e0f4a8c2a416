"""Simultaneous backward reduction (Heitsch and Römisch, 2003)."""

from typing import NamedTuple

import numpy as np

from mess_env.jit import FloatArray, IntArray, inlined, kernel

_BLOCK = 64


class _Neighbours(NamedTuple):
    """Of each scenario, among those still kept; a kept scenario is its own nearest."""

    nearest: np.ndarray  # (scenarios,) int32
    second: np.ndarray
    increase: FloatArray  # probability times the distance that the second adds
    loss: FloatArray  # what deleting a scenario adds: the increases of all that it is nearest to
    penalty: np.ndarray  # 0 for a kept scenario, and infinite for a deleted one


def reduce_scenarios(
    distance: np.ndarray, probability: FloatArray, count: int
) -> tuple[IntArray, FloatArray]:
    """The `count` scenarios to keep, likeliest first, and their probabilities. Copies count as one.

    Each round deletes the scenario that adds least to the probability-weighted distance from all deleted
    scenarios to their nearest kept one. At the end, each deleted scenario's probability goes to that one.
    """
    size = len(probability)
    nearest, second = np.zeros((2, size), np.int32)
    neighbours = _Neighbours(nearest, second, np.zeros(size), np.zeros(size), np.zeros(size, distance.dtype))
    _delete_down_to(distance, probability, count, neighbours)
    gathered = np.bincount(neighbours.nearest, probability, size).astype(float)
    kept = np.argsort(-gathered, kind="stable")[: np.count_nonzero(gathered)]
    return kept, gathered[kept]


@kernel
def _delete_down_to(
    distance: np.ndarray, probability: FloatArray, count: int, neighbours: _Neighbours
) -> None:
    """Every scan goes block by block, and first asks in a way that vectorises whether a block matters."""
    for i in range(len(distance)):
        _find_neighbours(i, distance[i], probability[i], neighbours)
    for _ in range(len(distance) - count):
        deleted = np.int32(_last_least(neighbours.loss))  # the last, since the first is nearest to all copies
        neighbours.loss[deleted] = neighbours.penalty[deleted] = np.inf
        for first in range(0, len(distance), _BLOCK):
            nearest = neighbours.nearest[first : first + _BLOCK]
            second = neighbours.second[first : first + _BLOCK]
            if _holds(nearest, second, deleted):
                for i in range(first, first + len(nearest)):
                    if nearest[i - first] == deleted or second[i - first] == deleted:
                        neighbours.loss[neighbours.nearest[i]] -= neighbours.increase[i]
                        _find_neighbours(i, distance[i], probability[i], neighbours)


@inlined
def _last_least(values: FloatArray) -> int:
    place, least = 0, 1e300
    for first in range(0, len(values), _BLOCK):
        block, matters = values[first : first + _BLOCK], False
        for i in range(len(block)):
            matters |= block[i] <= least
        for i in range(len(block) if matters else 0):
            if block[i] <= least:
                place, least = first + i, block[i]
    return place


@inlined
def _holds(one: np.ndarray, other: np.ndarray, value: np.int32) -> bool:
    found = False
    for i in range(len(one)):
        found |= (one[i] == value) | (other[i] == value)
    return found


@kernel
def _find_neighbours(i: int, distances: np.ndarray, probability: float, found: _Neighbours) -> None:
    nearest = second = 0
    least = next_least = distances.dtype.type(np.inf)
    for first in range(0, len(distances), _BLOCK):
        block, penalty = distances[first : first + _BLOCK], found.penalty[first : first + _BLOCK]
        matters = False
        for j in range(len(block)):
            matters |= block[j] + penalty[j] < next_least
        for j in range(len(block) if matters else 0):
            if block[j] + penalty[j] < next_least:
                if block[j] < least:
                    nearest, least, second, next_least = first + j, block[j], nearest, least
                else:
                    second, next_least = first + j, block[j]
    found.nearest[i], found.second[i] = nearest, second
    found.increase[i] = probability * (np.float64(next_least) - least) if next_least < np.inf else 0.0
    found.loss[nearest] += found.increase[i]
