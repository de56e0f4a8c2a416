"""The topology that the simulator picks when the agent does not, from the damage and the grid's return.

It spans every bus that can be reached, and then exchanges branches to lower the losses. Answers are kept
in a table of fixed size, in which a new damage set replaces an older one with the same hash.
"""

from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, FloatArray, IntArray, Record, as_index, inlined, kernel
from mess_env.jit.intrinsics import prefetch
from mess_env.numerics.hashing import mix
from mess_env.numerics.vectors import copy_into
from mess_env.simulator.branch_exchange import SwitchingWorkspace, lower_losses
from mess_env.simulator.serving import DispatchWorkspace, SupplyLimit, serve
from mess_env.simulator.system import MICROGRID, Grid
from mess_env.simulator.topology import Forest, island, make_radial, members, trace_islands

_NONCRITICAL_SHARE = 0.3  # of other loads, when losses are compared; all of the critical ones count
_TABLE_WORDS = 1 << 17  # per feeder


class TopologyTable(NamedTuple):
    """An entry holds the damage and the closed branches, as one bit per branch, and then `deliverable_mw`."""

    entries: np.ndarray  # (feeders, entries, 2 * words + most members) all zero if unused
    deliverable_mw: FloatArray  # the same memory, so that an entry is one load from it
    keys: np.ndarray  # (feeders, words) the damage that `look_up` was last given
    slots: IntArray  # (feeders,) the entry in which that belongs


def new_table(grid: Grid) -> TopologyTable:
    feeders = grid.feeders
    words = int((feeders["end_branch"] - feeders["first_branch"]).max() + 1) // 64 + 1
    width = 2 * words + int((feeders["end_member"] - feeders["first_member"]).max())
    entries = np.zeros((len(feeders), max(1, _TABLE_WORDS // words), width), np.uint64)
    keys, slots = np.zeros((len(feeders), words), np.uint64), np.zeros(len(feeders), np.int64)
    return TopologyTable(entries, entries.view(np.float64), keys, slots)


@kernel
def apply_rule(
    grid: Grid, feeder: Record, down: BoolArray, forest: Forest, switching: SwitchingWorkspace
) -> None:
    for b in range(feeder.first_branch, feeder.end_branch):
        forest.closed[b] = not grid.branches[b].tie
    make_radial(grid, feeder, down, True, forest, switching.refused, switching.groups)
    lower_losses(grid, feeder, down, _NONCRITICAL_SHARE, forest, switching)


@inlined
def look_up(grid: Grid, f: int, down: BoolArray, grid_back: bool, table: TopologyTable) -> None:
    """Start to fetch the entry for a feeder's damage. That is slow, so do other work before `reconfigure`."""
    feeder, digest = grid.feeders[f], np.uint64(0)
    _pack(down[feeder.first_branch : feeder.end_branch], table.keys[f])
    _set_bit(table.keys[f], feeder.end_branch - feeder.first_branch + 1, grid_back)
    for w in range(table.keys.shape[1]):
        digest = mix(digest ^ table.keys[f, w])
    table.slots[f] = as_index(digest % np.uint64(table.entries.shape[1]))
    prefetch(table.entries[f, table.slots[f]])


@inlined
def reconfigure(
    grid: Grid,
    f: int,
    down: BoolArray,
    peak: FloatArray,
    forest: Forest,
    table: TopologyTable,
    switching: SwitchingWorkspace,
    flow: DispatchWorkspace,
) -> FloatArray:
    """After `look_up`, give feeder `f` the rule's topology, and return each microgrid's `deliverable_mw`.

    That is what it can serve of its critical load at the load factors `peak`.
    """
    feeder, key = grid.feeders[f], table.keys[f]
    entry, words = table.entries[f, table.slots[f]], len(key)
    deliverable_mw = table.deliverable_mw[f, table.slots[f]][2 * words :]
    closed, closed_bits = forest.closed[feeder.first_branch : feeder.end_branch], entry[words : 2 * words]

    known = True
    for w in range(words):
        known &= entry[w] == key[w]
    if known:
        _unpack(closed_bits, closed)
        trace_islands(grid, feeder, forest)
        return deliverable_mw

    apply_rule(grid, feeder, down, forest, switching)
    sources = members(grid, feeder)
    for i in range(len(sources)):
        m = sources[i]
        if grid.sources[m].kind == MICROGRID:
            served = serve(grid, m, island(forest, m), peak, SupplyLimit(np.inf, 0.0, 0.0), flow)
            deliverable_mw[i] = served.critical_mw
    _pack(closed, closed_bits)
    copy_into(entry[:words], key)
    return deliverable_mw


@inlined
def _pack(flags: BoolArray, words: np.ndarray) -> None:
    """One more bit is set after the last flag, so that no key equals an unused entry's."""
    for w in range(len(words)):
        word, part = np.uint64(0), flags[64 * w : 64 * w + 64]
        for i in range(len(part)):
            word |= np.uint64(part[i]) << np.uint64(i)
        words[w] = word
    _set_bit(words, len(flags), True)


@inlined
def _set_bit(words: np.ndarray, place: int, flag: bool) -> None:
    words[place >> 6] |= np.uint64(flag) << np.uint64(place & 63)


@inlined
def _unpack(words: np.ndarray, flags: BoolArray) -> None:
    for w in range(len(words)):
        word, part = words[w], flags[64 * w : 64 * w + 64]
        for i in range(len(part)):
            part[i] = (word >> np.uint64(i)) & np.uint64(1)
