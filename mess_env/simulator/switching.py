"""The topology that the simulator picks when the agent does not: a function of the damage alone.

It spans every bus that can be reached, and then exchanges branches to lower the losses. Answers are kept
in a table of fixed size, in which a new damage set replaces an older one with the same hash.
"""

from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, FloatArray, Record, as_index, inlined, kernel
from mess_env.numerics.hashing import mix
from mess_env.simulator.branch_exchange import SwitchingWorkspace, lower_losses
from mess_env.simulator.serving import DispatchWorkspace, SupplyLimit, serve
from mess_env.simulator.system import Grid, System
from mess_env.simulator.topology import Forest, island, make_radial, members, trace_islands

_NONCRITICAL_SHARE = 0.3  # of other loads, when losses are compared; all of the critical ones count
_TABLE_WORDS = 1 << 17  # per feeder


class TopologyTable(NamedTuple):
    damage: np.ndarray  # (feeders, entries, words) one bit per branch
    closed: np.ndarray  # (feeders, entries, words) the same; all zero in an unused entry
    deliverable_mw: FloatArray  # (microgrids, entries)
    key: np.ndarray  # (words,) scratch


def new_table(grid: Grid) -> TopologyTable:
    words = int((grid.feeders["end_branch"] - grid.feeders["first_branch"]).max()) // 64 + 1
    entries = max(1, _TABLE_WORDS // words)
    damage, closed = np.zeros((2, len(grid.feeders), entries, words), np.uint64)
    return TopologyTable(
        damage, closed, np.zeros((len(grid.microgrids), entries)), np.zeros(words, np.uint64)
    )


@kernel
def apply_rule(
    grid: Grid, feeder: Record, down: BoolArray, forest: Forest, switching: SwitchingWorkspace
) -> None:
    for b in range(feeder.first_branch, feeder.end_branch):
        forest.closed[b] = not grid.branches[b].tie
    make_radial(grid, feeder, down, True, forest.closed, switching.refused, switching.groups)
    lower_losses(grid, feeder, down, _NONCRITICAL_SHARE, forest, switching)


@inlined
def reconfigure(
    system: System,
    f: int,
    down: BoolArray,
    forest: Forest,
    table: TopologyTable,
    switching: SwitchingWorkspace,
    flow: DispatchWorkspace,
) -> int:
    """Give feeder `f` the rule's topology, and return its entry in the table."""
    grid, feeder = system.grid, system.grid.feeders[f]
    first, end = feeder.first_branch, feeder.end_branch
    _pack(down[first:end], table.key)
    digest = np.uint64(0)
    for word in table.key:
        digest = mix(digest ^ word)
    entry = as_index(digest % np.uint64(table.damage.shape[1]))

    known = True
    for w in range(len(table.key)):
        known &= table.damage[f, entry, w] == table.key[w]
    if known:
        _unpack(table.closed[f, entry], forest.closed[first:end])
        trace_islands(grid, feeder, forest)
        return entry

    apply_rule(grid, feeder, down, forest, switching)
    peak = system.uncertainty.forecast[feeder.peak_interval]
    for m in members(grid, feeder):
        served = serve(grid, m, island(forest, m), peak, SupplyLimit(np.inf, 0.0, 0.0), flow)
        table.deliverable_mw[m, entry] = served.critical_mw
    _pack(forest.closed[first:end], table.closed[f, entry])
    _pack(down[first:end], table.damage[f, entry])
    return entry


@inlined
def _pack(flags: BoolArray, words: np.ndarray) -> None:
    """One more bit is set after the last flag, so that no key equals an unused entry's."""
    for w in range(len(words)):
        words[w] = 0
    for i in range(len(flags) + 1):
        words[i >> 6] |= np.uint64(i == len(flags) or flags[i]) << np.uint64(i & 63)


@inlined
def _unpack(words: np.ndarray, flags: BoolArray) -> None:
    for i in range(len(flags)):
        flags[i] = (words[i >> 6] >> np.uint64(i & 63)) & np.uint64(1)
