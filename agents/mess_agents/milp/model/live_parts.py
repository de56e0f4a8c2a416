"""The parts of a damaged feeder that some topology can feed."""

from typing import NamedTuple

import networkx as nx

from mess_env.jit import BoolArray
from mess_env.planning.kernels import Grid


class LivePart(NamedTuple):
    sources: list[int]
    buses: list[int]
    branches: list[int]


def feeder_graph(grid: Grid, f: int, down: BoolArray) -> nx.MultiGraph:
    """A feeder's buses, and its branches that can be closed, with their numbers as keys."""
    first_bus, end_bus, first, end, *_ = grid.feeders[f].item()
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(first_bus, end_bus))
    rows = grid.branches[first:end][["from_bus", "to_bus", "tie", "switchable"]].tolist()
    for b, (one, other, tie, switchable) in enumerate(rows, first):
        if not down[b] and (switchable or not tie):
            graph.add_edge(one, other, key=b)
    return graph


def live_parts(grid: Grid, f: int, down: BoolArray, grid_back: bool) -> list[LivePart]:
    """The pieces that branches which can be closed hold together, if they have a source.

    A substation is one only with the `grid_back`.
    """
    graph, feeder = feeder_graph(grid, f, down), grid.feeders[f]
    members = grid.members[feeder["first_member"] : feeder["end_member"]].tolist()
    sources, parts = [m for m in members if grid_back or m != feeder["substation"]], []
    for buses in nx.connected_components(graph):
        if own := [m for m in sources if grid.sources["bus"][m] in buses]:
            parts.append(LivePart(own, sorted(buses), sorted(b for *_, b in graph.edges(buses, keys=True))))
    return parts
