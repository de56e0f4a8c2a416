"""The shape of a feeder: a trunk with laterals, and the ties between them. Buses are numbered from 0."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from mess_env.cities.draws import Draws


class Tree(NamedTuple):
    """A radial feeder. Branch `b` joins bus `b` to its parent, so there is no branch 0."""

    parent: list[int]  # of each bus; bus 0, at the substation, is its own
    trunk: int  # the buses before this one form the trunk

    def paths_from(self, sources: Sequence[int]) -> dict[int, int]:
        """Each bus's neighbour on the way to the nearest source, nearer buses first. A source is its own."""
        neighbours: list[list[int]] = [[] for _ in self.parent]
        for bus, parent in enumerate(self.parent[1:], 1):
            neighbours[bus].append(parent)
            neighbours[parent].append(bus)
        upstream, queue = {source: source for source in sources}, list(sources)
        for bus in queue:
            further = [other for other in neighbours[bus] if other not in upstream]
            upstream |= dict.fromkeys(further, bus)
            queue += further
        return upstream

    def hops_from(self, sources: Sequence[int]) -> list[int]:
        """The number of branches between each bus and the nearest source."""
        hops = [0] * len(self.parent)
        for bus, upstream in self.paths_from(sources).items():
            hops[bus] = 0 if bus == upstream else hops[upstream] + 1
        return hops


def draw_tree(draws: Draws, buses: int) -> Tree:
    """A trunk, and laterals that leave it or, now and then, each other."""
    trunk = min(max(round(math.sqrt(buses) * draws.uniform(1.6, 2.6)), 3), buses - 2)
    parent, taps = [0, *range(trunk - 1)], list[int]()
    while len(parent) < buses:
        taps = taps or draws.shuffled(range(1, trunk - 1))
        is_nested = len(parent) > trunk + 8 and draws.chance(0.25)
        first = len(parent)
        length = min(draws.integer(2, max(trunk // 2, 2)), buses - first)
        parent += [
            draws.integer(trunk, first - 2) if is_nested else taps.pop(),
            *range(first, first + length - 1),
        ]
    return Tree(parent, trunk)


def draw_ties(draws: Draws, tree: Tree, count: int) -> list[tuple[int, int]]:
    """Up to `count` ties. Each joins the end of a line to a bus that is about as far from the substation."""
    depth, buses = tree.hops_from([0]), range(len(tree.parent))
    ties: list[tuple[int, int]] = []
    for end in draws.shuffled(sorted(set(buses) - set(tree.parent)))[:count]:
        hops, taken = tree.hops_from([end]), {bus for tie in ties for bus in tie}
        near = [b for b in buses if 4 <= hops[b] <= 14 and abs(depth[b] - depth[end]) <= 2 and b not in taken]
        if near and end not in taken:
            ties.append((end, max(draws.choice(near), draws.choice(near), key=hops.__getitem__)))
    return ties


def draw_sources(draws: Draws, tree: Tree, count: int) -> list[int]:
    """The buses of `count` microgrids: the first on the trunk, and each further one far from the others."""
    sources = [0 if draws.chance(0.2) else draws.integer(1, tree.trunk - 1)]
    while len(sources) < count:
        hops = tree.hops_from(sources)
        sources.append(draws.choice([bus for bus, away in enumerate(hops) if away >= 0.7 * max(hops)]))
    return sources
