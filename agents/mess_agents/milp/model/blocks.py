"""A window's time axis. Its *blocks* are single intervals at first, and may grow longer further ahead.

A block holds the means of its intervals. Where that would let the sun of the day cover the night, it is
divided into its darker and its brighter intervals, which then follow each other as two blocks.
"""

from typing import NamedTuple

import numpy as np

from mess_env.jit import FloatArray, IntArray
from mess_env.planning import Outlook
from mess_env.planning.kernels import SUBSTATION, Grid, feeder_of_buses

_MOST_HIDDEN = 0.002  # the share of the need for fuel that the means may hide
_MOST_PARTS = 3  # for each block, on average


class Blocks(NamedTuple):
    """Block `t` holds `intervals[edges[t] : edges[t + 1]]`."""

    edges: IntArray
    intervals: IntArray
    samples: IntArray  # (blocks,) the interval whose damage each has, and whose substations are live or not
    is_substation: np.ndarray  # (sources,)

    def total(self, series: FloatArray) -> FloatArray:
        """Of a series by scenario and interval, in each block."""
        return np.add.reduceat(series[:, self.intervals], self.edges[:-1], axis=1)

    def mean(self, series: FloatArray) -> FloatArray:
        return self.total(series) / np.diff(self.edges).reshape(-1, *[1] * (series.ndim - 2))

    def outlooks(self, scenarios: Outlook) -> Outlook:
        """Several outlooks by block."""
        parts = {
            name: series[:, self.samples] if series.dtype == bool else self.mean(series)
            for name, series in scenarios._asdict().items()
        }
        parts["end_weight"] = self.total(scenarios.end_weight)
        most_mw = np.maximum.reduceat(scenarios.solar_mw[:, self.intervals], self.edges[:-1], axis=1)
        live_mw = most_mw * (scenarios.solar_mw[:, self.samples] > 0.0)
        parts["solar_mw"] = np.where(self.is_substation, live_mw, parts["solar_mw"])
        return Outlook._make(map(np.ascontiguousarray, parts.values()))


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


def cut_into_blocks(grid: Grid, scenarios: Outlook, probability: FloatArray, edges: IntArray) -> Blocks:
    """Blocks with these `edges`, of which those that hide most need for fuel are divided."""
    parts = np.split(np.arange(edges[-1]), edges[1:-1])
    if grid.has_solar and len(parts) < edges[-1]:
        parts = _divide(*_shortfall(grid, scenarios, probability), parts)
    edges = np.cumsum([0, *map(len, parts)])
    # Failures come and go, so any interval is a fair sample. Repairs add up, so they need the middle one.
    samples = edges[:-1] + np.diff(edges) // 2 * grid.has_substations
    return Blocks(edges, np.concatenate(parts), samples, grid.sources["kind"] == SUBSTATION)


def _shortfall(grid: Grid, scenarios: Outlook, probability: FloatArray) -> tuple[FloatArray, float]:
    """Each feeder's critical load and its whole load, less its sun; and how much of these blocks may hide.

    The first has a row for each interval. Both are expectations, and weighted by the loads' prices.
    """
    load_mw = np.zeros((len(grid.profile_mw), len(grid.feeders), 2))
    classes = np.column_stack([grid.buses["critical"], np.ones(len(grid.buses))])
    np.add.at(
        load_mw, (grid.buses["profile"], feeder_of_buses(grid)), grid.buses["load_mw"][:, None] * classes
    )
    load_mw = np.tensordot(np.tensordot(probability, scenarios.load_factor, 1), load_mw, 1)
    on_feeder = grid.microgrids["feeder"][:, None] == np.arange(len(grid.feeders))
    solar_mw = np.tensordot(probability, scenarios.solar_mw[..., : len(on_feeder)], 1) @ on_feeder
    price = np.array([grid.critical_cost - grid.noncritical_cost, grid.noncritical_cost]).clip(0.0)
    weight = (probability @ scenarios.weight)[:, None, None] * price
    shortfall = (load_mw - solar_mw[..., None]) * weight
    return shortfall.reshape(len(shortfall), -1), _MOST_HIDDEN * float(shortfall.clip(0.0).sum())


def _divide(shortfall: FloatArray, tolerance: float, parts: list[IntArray]) -> list[IntArray]:
    """Divide the part that hides most, by whether the sun covers the load of which it hides most."""

    def hidden(part: IntArray) -> float:
        return float(shortfall[part].clip(0.0).sum() - shortfall[part].sum(axis=0).clip(0.0).sum())

    errors, most = list(map(hidden, parts)), _MOST_PARTS * len(parts)
    while sum(errors) > tolerance + 1e-6 and len(parts) < most:
        worst = int(np.argmax(errors))
        rows = shortfall[parts[worst]]
        column = np.argmax(rows.clip(0.0).sum(axis=0) - rows.sum(axis=0).clip(0.0))
        halves = sorted(
            (parts[worst][rows[:, column] > 0.0], parts[worst][rows[:, column] <= 0.0]), key=np.mean
        )
        parts[worst : worst + 1], errors[worst : worst + 1] = halves, map(hidden, halves)
    return parts
