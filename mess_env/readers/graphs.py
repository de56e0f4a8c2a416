"""Road maps from NetworkX graphs, and from GraphML as OSMnx writes it."""

import re
from itertools import count
from typing import Any

import networkx as nx

from mess_env.case.errors import CaseError, brief, listing, warn
from mess_env.case.fields import Fields, ends_of
from mess_env.readers.assumptions import note
from mess_env.readers.links import distinct, two_way_roads, within_limit
from mess_env.readers.source import KM_PER_UNIT, Source, finite, tidy


class _GraphMLReader(nx.GraphMLReader):
    """NetworkX lets an edge or a node replace an earlier one with the same id. This reader does not."""

    def __init__(self) -> None:
        super().__init__(force_multigraph=True)
        self._edge_numbers = count()

    def add_edge(self, graph: nx.Graph, element: Any, keys: Any) -> None:
        element.set("id", str(next(self._edge_numbers)))
        super().add_edge(graph, element, keys)

    def add_node(self, graph: nx.Graph, element: Any, keys: Any, defaults: Any) -> None:
        node = element.get("id")
        if node in graph and graph.nodes[node] != self.decode_data_elements(keys, element):
            raise ValueError(f"two different nodes have the id {node}; give each its own")
        super().add_node(graph, element, keys, defaults)


def read_graphml(source: Source) -> Fields:
    """The fields of the `RoadMap` in a GraphML file."""
    text = source.text().lstrip()
    if "<!ENTITY" in text:
        raise CaseError(f"{source}: the file defines XML entities, which GraphML has no use for; remove them")
    within_limit(text.count("<node "), "junctions", source)
    edges_to_a_road = 2 if re.search(r"""edgedefault\s*=\s*["']directed""", text) else 1
    within_limit(len(re.findall(r"<edge\s", text)) // edges_to_a_road, "roads", source)
    if len(re.findall(r"<graph[\s>]", text)) > 1:
        raise CaseError(f"{source}: the file holds several graphs, or nested ones; keep one")
    try:
        with_namespace = text.replace("<graphml>", f'<graphml xmlns="{nx.GraphMLReader.NS_GRAPHML}">')
        graph = next(_GraphMLReader()(string=with_namespace))
    except Exception as error:  # NetworkX passes on whatever its parser and converters raise
        raise CaseError(f"{source}: not GraphML that can be read: {str(error)[:200] or 'no graph'}") from None
    if 0 < text.count("<node ") < len(graph):
        bare = [node for node, data in graph.nodes(data=True) if not data]
        raise CaseError(f"{source}: edges name nodes that are not declared, among {listing(bare[::-1])}")
    return read_graph(graph, source)


def read_graph(graph: Any, source: Source) -> Fields:
    """The fields of the `RoadMap` that a NetworkX graph describes."""
    if not isinstance(graph, nx.Graph):
        raise CaseError(f"{source}: found {brief(graph)}; give a file or a NetworkX graph")
    within_limit(len(graph), "junctions", source)
    within_limit(graph.number_of_edges() // 2, "roads", source)
    node_default, edge_default = (graph.graph.get(key) or {} for key in ("node_default", "edge_default"))
    if not (isinstance(node_default, dict) and isinstance(edge_default, dict)):
        node_default = edge_default = {}
    edges = [(str(start), str(end), edge_default | data) for start, end, data in graph.edges(data=True)]
    attribute = source.option("length_attribute")
    attribute = attribute or ("length_km" if any("length_km" in data for *_, data in edges) else "length")
    note(source, length_attribute=attribute, length_unit=(unit := _length_unit(graph, attribute, source)))
    km_per_unit = KM_PER_UNIT[unit] * source.option("length_scale")
    links, problems = [], []
    for start, end, data in edges:
        place, length = f"{source}, edge {start}-{end}", finite(data.get(attribute))
        if length is None or length < 0:
            problems.append(
                f"{place}: found {brief(data.get(attribute))} as `{attribute}`; it must be a length, "
                f"or set `length_attribute` to another (the edge has {listing(data)})"
            )
            continue
        if _is_true(_direction_tag(data)) and not graph.is_directed():
            # An undirected graph forgets which end came first, so OSMnx notes it in `from` and `to`.
            if {start, end} != {str(data.get("from")), str(data.get("to"))}:
                problems.append(f"{place}: a one-way edge needs a directed graph, or `from` and `to`")
            start, end = str(data.get("from")), str(data.get("to"))
        fields = {"from_junction": start, "to_junction": end, "length_km": tidy(length * km_per_unit)}
        links.append(Fields(fields | ({"one_way": True} if _is_true(_direction_tag(data)) else {}), place))
    if problems:
        raise CaseError(*problems)
    roads = _directed_roads(links, [data for *_, data in edges], source) if graph.is_directed() else links
    junctions = [_junction(node, node_default | data) for node, data in graph.nodes(data=True)]
    return Fields({"junctions": junctions, "roads": distinct(roads, source)}, str(source))


def _direction_tag(data: dict[str, Any]) -> str:
    return str(data.get("one_way", data.get("oneway", ""))).strip().lower()


def _directed_roads(links: list[Fields], attributes: list[dict[str, Any]], source: Source) -> list[Fields]:
    """Opposite edges are one road. An edge without an opposite is one-way, unless it says that it is not.

    Under `all_oneway`, OSMnx writes each street once, with OpenStreetMap's own tag or with none.
    """
    unmarked = {ends_of(link) for link in links if not link.get("one_way")}
    two_way = [
        link
        for link, data in zip(links, attributes, strict=True)
        if _says_two_way(data) and (link["to_junction"], link["from_junction"]) not in unmarked
    ]
    roads = two_way_roads(links, source, same_length=True)
    for road in two_way:
        del road["one_way"]
    if two_way:
        warn(
            f"{source}: {len(two_way):,} edges have no opposite, but are not marked as one-way streets; "
            "they are read as two-way roads, as OSMnx's `all_oneway` means them"
        )
    return roads


def _says_two_way(data: dict[str, Any]) -> bool:
    if tag := _direction_tag(data):
        return tag in ("false", "no", "0", "0.0")
    return "osmid" in data and data.get("junction") != "roundabout" and data.get("highway") != "motorway"


def _length_unit(graph: nx.Graph, attribute: str, source: Source) -> str:
    unit: str = source.option("length_unit") or attribute.rpartition("_")[2]
    if unit in KM_PER_UNIT:
        return unit
    if not (attribute == "length" and "crs" in graph.graph):  # OSMnx sets `crs`, and measures in metres
        warn(f"{source}: `{attribute}` has no unit, so metres are assumed; set `length_unit` (km, m, mi, ft)")
    return "m"


def _junction(node: Any, data: dict[str, Any]) -> dict[str, Any]:
    x, y = finite(data.get("x", data.get("lon"))), finite(data.get("y", data.get("lat")))
    return {"name": str(node), "x": x, "y": y, "through": _is_true(data.get("through", True))}


def _is_true(value: Any) -> bool:
    return str(value).strip().lower() in ("true", "yes", "1", "1.0")
