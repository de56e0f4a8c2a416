"""A window's time axis. Its *blocks* are single intervals at first, and may grow longer further ahead."""

import numpy as np

from mess_env.jit import IntArray
from mess_env.planning import Outlook


def block_edges(start: int, intervals: int, most: int | None) -> IntArray:
    """Where each block begins, and the last one ends, in intervals from `start`.

    If there may not be a block for each interval, their length doubles as the distance from `start` does.
    They begin at multiples of their length, so the next window has mostly the same ones.
    """
    if most is None or intervals <= most:
        return np.arange(intervals + 1)
    for per_length in range(most // 2, 0, -1):
        edges = [0]
        while edges[-1] < intervals:
            length = 1 << max(edges[-1] // per_length, 1).bit_length() - 1
            edges.append(min(edges[-1] + length - (start + edges[-1]) % length, intervals))
        if len(edges) <= most + 1:
            break
    return np.array([*edges[:-1][:most], intervals])


def in_blocks(scenarios: Outlook, edges: IntArray) -> Outlook:
    """Several outlooks by block: the means of its intervals, and the damage with which it begins."""
    first, lengths, parts = edges[:-1], np.diff(edges), {}
    for name, series in scenarios._asdict().items():
        if series.dtype == bool or lengths.max() == 1:
            parts[name] = series[:, first]
        else:
            total = np.add.reduceat(series[:, : edges[-1]], first, axis=1)
            parts[name] = (
                total if name == "end_weight" else total / lengths.reshape(-1, *[1] * (series.ndim - 2))
            )
    return Outlook._make(map(np.ascontiguousarray, parts.values()))
