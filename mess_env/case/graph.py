"""Which nodes can be reached. Built-in cases need this, and must load without NetworkX or SciPy."""

from collections import defaultdict
from collections.abc import Iterable, Mapping


def adjacency(edges: Iterable[tuple[str, str]], *, directed: bool = False) -> dict[str, list[str]]:
    """Each node's neighbours along the edges, which are (start, end) pairs."""
    neighbours = defaultdict(list)
    for start, end in edges:
        neighbours[start].append(end)
        if not directed:
            neighbours[end].append(start)
    return neighbours


def reachable(starts: Iterable[str], neighbours: Mapping[str, list[str]]) -> set[str]:
    """The nodes to which a path leads from any of `starts`, these included."""
    reached = set(starts)
    frontier = list(reached)
    while frontier:
        new = set(neighbours.get(frontier.pop(), ())) - reached
        reached |= new
        frontier.extend(new)
    return reached
