"""Where the junctions of a road map are drawn."""

from collections.abc import Iterable, Sequence

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from mess_env.case.coordinates import axis_scales
from mess_env.case.schema import Bus, Junction, RoadMap

Points = NDArray[np.float64]  # (points, 2)

_PIVOTS = 40
_MOST_TO_RELAX = 150  # junctions; Kamada and Kawai's method takes seconds on more


def place_junctions(road_map: RoadMap) -> Points:
    """Positions that keep the map's proportions, from 0 to 1 along its longer side.

    Coordinates are used if most junctions have them. Otherwise the map is drawn from the roads' lengths.
    """
    ends = road_ends(road_map).tolist()
    if (xy := from_coordinates(road_map.junctions, ends, least_share=0.5)) is None:
        km = np.array([road.length_km for road in road_map.roads])
        shortest_km = 0.1 * km.sum() / max(len(km), 1) or 1.0  # so that no road's ends hide each other
        graph = nx.empty_graph(len(road_map.junctions))
        graph.add_weighted_edges_from((*pair, max(km[r], shortest_km)) for r, pair in enumerate(ends))
        xy = _from_lengths(graph)
    xy -= xy.min(axis=0)
    return xy / (xy.max() or 1.0)


def road_ends(road_map: RoadMap) -> NDArray[np.int64]:
    """The numbers of each road's two junctions, as (roads, 2)."""
    index = {junction.name: j for j, junction in enumerate(road_map.junctions)}
    ends = [(index[road.from_junction], index[road.to_junction]) for road in road_map.roads]
    return np.array(ends, int).reshape(-1, 2)


def from_coordinates(
    nodes: Sequence[Bus | Junction], ends: Iterable[Sequence[int]], least_share: float
) -> Points | None:
    """None unless more than `least_share` of the nodes have any. The others lie amid their neighbours."""
    xy = np.array([(node.x, node.y) for node in nodes], float)
    known = ~np.isnan(xy).any(axis=1)
    if known.mean() <= least_share or not np.ptp(xy[known], axis=0).any():
        return None
    graph = nx.compose(nx.empty_graph(len(nodes)), nx.from_edgelist(ends))
    xy[~known] = xy[known].mean(axis=0)
    placed = set(np.flatnonzero(known).tolist())
    for layer in list(nx.bfs_layers(graph, sorted(placed)))[1:]:
        for j in layer:
            xy[j] = xy[[neighbour for neighbour in graph[j] if neighbour in placed]].mean(axis=0)
        placed.update(layer)
    return xy * axis_scales(xy)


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
