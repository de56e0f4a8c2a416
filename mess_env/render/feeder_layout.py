"""A feeder as a one-line diagram: the longest line runs across, and laterals lie above and below it."""

from typing import NamedTuple

import networkx as nx
import numpy as np

from mess_env.case.schema import Network
from mess_env.render.road_layout import Points

_CURVE = np.linspace(0.0, 1.0, 13)[:, None]
_ABOVE, _BELOW = 1, -1


class Diagram(NamedTuple):
    """Both coordinates lie between 0 and 1."""

    bus_xy: Points
    branch_paths: list[Points]  # each has an odd number of points, and its switch at the middle one
    columns: int
    rows: int


def branch_ends(network: Network) -> list[tuple[int, int]]:
    """The numbers of each branch's two buses."""
    index = {bus.name: i for i, bus in enumerate(network.buses)}
    return [(index[branch.from_bus], index[branch.to_bus]) for branch in network.branches]


def one_line_diagram(network: Network) -> Diagram:
    """Where each bus and branch is drawn. The first bus is at the left."""
    ends, graph = branch_ends(network), nx.empty_graph(len(network.buses))
    for pair, branch in zip(ends, network.branches, strict=True):
        if not (graph.has_edge(*pair) and branch.normally_open):
            graph.add_edge(*pair, weight=1 + branch.normally_open)
    forest = nx.minimum_spanning_tree(graph)
    ties = nx.difference(graph, forest)
    nx.add_star(forest, [min(part) for part in nx.connected_components(forest)])  # placed, but not drawn
    grid = _Placer(nx.bfs_tree(forest, 0), ties).place()

    paths = []
    for start, end in ends:
        in_tree = forest.has_edge(start, end)
        paths.append((_elbow if in_tree else _curve)(*sorted([grid[start], grid[end]], key=tuple)))
        if in_tree:
            forest.remove_edge(start, end)  # so that a parallel branch is curved
    points = np.concatenate([grid, *paths])
    size = np.maximum(np.ptp(points, axis=0), 2.0)
    corner = (points.min(axis=0) + points.max(axis=0) - size) / 2.0
    columns, rows = np.ceil(size).astype(int).tolist()
    return Diagram((grid - corner) / size, [(path - corner) / size for path in paths], columns, rows)


class _Placer:
    """Gives each bus a column, its depth in the tree, and a row in which its lateral crosses no other."""

    def __init__(self, tree: nx.DiGraph, ties: nx.Graph) -> None:
        self._tree, self._ties = tree, ties
        self._grid = np.zeros((len(tree), 2))
        self._reach: dict[int, int] = {}  # buses on the longest line from each
        for bus in reversed(list(nx.topological_sort(tree))):
            self._reach[bus] = 1 + max((self._reach[child] for child in tree[bus]), default=0)
        self._skyline = {side: np.zeros(self._reach[0], int) for side in (_ABOVE, _BELOW)}

    def place(self) -> Points:
        self._lay(self._line(0), column=0, row=0)
        return self._grid

    def _line(self, first: int) -> list[int]:
        line = [first]
        while self._tree[line[-1]]:
            line.append(max(self._tree[line[-1]], key=self._reach.__getitem__))
        return line

    def _lay(self, line: list[int], column: int, row: int) -> None:
        """Laterals are laid from the far end back, so that each can pass over those before it."""
        self._grid[line] = [(column + i, row) for i in range(len(line))]
        for i in reversed(range(len(line) - 1)):
            for child in self._tree[line[i]]:
                if child != line[i + 1]:
                    lateral = self._line(child)
                    span = slice(column + i, column + i + len(lateral) + 1)
                    side = int(np.sign(row)) or self._better_side(lateral, span)
                    self._skyline[side][span] = height = self._skyline[side][span].max() + 1
                    self._lay(lateral, column + i + 1, side * height)

    def _better_side(self, lateral: list[int], span: slice) -> int:
        """The emptier one, unless ties lead to the other."""
        mates = np.sign([self._grid[mate, 1] for bus in lateral for mate in self._ties[bus]])
        return min(self._skyline, key=lambda side: self._skyline[side][span].max() - 1.5 * (side in mates))


def _elbow(parent: Points, child: Points) -> Points:
    corner = np.array([parent[0], child[1]])
    if parent[1] == child[1]:
        return np.array([parent, (parent + child) / 2.0, child])
    return np.array([parent, (3.0 * parent + corner) / 4.0, (parent + corner) / 2.0, corner, child])


def _curve(left: Points, right: Points) -> Points:
    """A parabola that keeps clear of the rows at its ends."""
    if left[1] == right[1]:
        control = (left + right) / 2.0 + (0.0, 1.2 if left[1] > 0 else -1.2)
    else:
        outer = max(left, right, key=lambda point: abs(point[1]))
        inner = right if outer is left else left
        control = np.array([0.9 * inner[0] + 0.1 * outer[0], 0.35 * inner[1] + 0.65 * outer[1]])
        control[0] += 0.6 * (left[0] == right[0])
    return (1.0 - _CURVE) ** 2 * left + 2.0 * _CURVE * (1.0 - _CURVE) * control + _CURVE**2 * right
