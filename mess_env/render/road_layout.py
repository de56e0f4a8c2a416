"""Where the junctions of a road map are drawn."""

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from mess_env.case.coordinates import axis_scales
from mess_env.case.schema import RoadMap

Points = NDArray[np.float64]  # (points, 2)

_PIVOTS = 40
_MOST_TO_RELAX = 150  # junctions; Kamada and Kawai's method takes seconds on more


def place_junctions(road_map: RoadMap) -> Points:
    """Positions that keep the map's proportions, from 0 to 1 along its longer side.

    Coordinates are used if most junctions have them. Otherwise the map is drawn from the roads' lengths.
    """
    xy = np.array([(junction.x, junction.y) for junction in road_map.junctions], float)
    known = ~np.isnan(xy).any(axis=1)
    if known.mean() > 0.5 and np.ptp(xy[known], axis=0).max() > 0.0:
        xy = fill_in(xy, known, _graph(road_map))
        xy *= axis_scales(xy)
    else:
        xy = _from_lengths(_graph(road_map))
    xy -= xy.min(axis=0)
    return xy / (xy.max() or 1.0)


def _graph(road_map: RoadMap) -> nx.Graph:
    """The roads, two-way, and none so short that its ends would hide each other."""
    index = {junction.name: j for j, junction in enumerate(road_map.junctions)}
    shortest_km = 0.1 * float(np.mean([road.length_km for road in road_map.roads] or 0.0)) or 1.0
    graph = nx.empty_graph(len(index))
    graph.add_weighted_edges_from(
        (index[road.from_junction], index[road.to_junction], max(road.length_km, shortest_km))
        for road in road_map.roads
    )
    return graph


def fill_in(xy: Points, known: NDArray[np.bool_], graph: nx.Graph) -> Points:
    """Put each node that is not `known` amid those of its neighbours in `graph` that are placed before it."""
    xy[~known] = xy[known].mean(axis=0)
    placed = set(np.flatnonzero(known).tolist())
    for layer in list(nx.bfs_layers(graph, sorted(placed)))[1:]:
        for j in layer:
            xy[j] = xy[[neighbour for neighbour in graph[j] if neighbour in placed]].mean(axis=0)
        placed.update(layer)
    return xy


def _from_lengths(graph: nx.Graph) -> Points:
    """Multidimensional scaling of the distances to a few pivots, relaxed if the map is small."""
    count = len(graph)
    if count < 3:
        return np.column_stack([np.arange(count, dtype=float), np.zeros(count)])
    longest_km = max((km for *_, km in graph.edges(data="weight")), default=1.0)
    islands = [min(island) for island in nx.connected_components(graph)]
    nx.add_path(graph, islands, weight=2.0 * longest_km)
    pivots = np.unique(np.linspace(0, count - 1, _PIVOTS).astype(int))
    squares = dijkstra(nx.to_scipy_sparse_array(graph), indices=pivots).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    axes, spread, _ = np.linalg.svd(squares, full_matrices=False)
    xy = axes[:, :2] * np.sqrt(spread[:2])
    if count > _MOST_TO_RELAX:
        return xy
    xy += np.random.default_rng(0).normal(0.0, 0.01 * np.ptp(xy), xy.shape)  # parts twins, such as dead ends
    return np.array(list(nx.kamada_kawai_layout(graph, pos=dict(enumerate(xy))).values()))
