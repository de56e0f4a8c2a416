"""Road maps from NetworkX graphs, and from GraphML as OSMnx writes it."""

import math
import re
from typing import Any

import networkx as nx

from mess_env.case.errors import CaseError, brief, listing, warn
from mess_env.case.fields import Fields
from mess_env.case.loading.readers.links import distinct, two_way_roads, within_limit
from mess_env.case.loading.readers.source import KM_PER_UNIT, Source, tidy


def read_graphml(source: Source) -> Fields:
    text = source.text().lstrip()
    if "<!ENTITY" in text:
        raise CaseError(f"{source}: the file defines XML entities, which GraphML has no use for; remove them")
    within_limit(text.count("<node "), "junctions", source)
    within_limit(text.count("<edge ") // 2, "roads", source)
    if len(re.findall(r"<graph[\s>]", text)) > 1:
        raise CaseError(f"{source}: the file holds several graphs, or nested ones; keep one")
    try:
        graph = nx.parse_graphml(text, force_multigraph=True)
    except Exception as error:  # NetworkX passes on whatever its parser and converters raise
        raise CaseError(f"{source}: not GraphML that can be read: {str(error)[:200]}") from None
    declared = text.count("<node ")
    if 0 < declared < len(graph):
        bare = [node for node, data in graph.nodes(data=True) if not data]
        raise CaseError(f"{source}: edges name nodes that are not declared, among {listing(bare[::-1])}")
    return read_graph(graph, source)


def read_graph(graph: Any, source: Source) -> Fields:
    if not isinstance(graph, nx.Graph):
        raise CaseError(f"{source}: found {brief(graph)}; give a file or a NetworkX graph")
    within_limit(len(graph), "junctions", source)
    node_default, edge_default = (graph.graph.get(key) or {} for key in ("node_default", "edge_default"))
    if not (isinstance(node_default, dict) and isinstance(edge_default, dict)):
        node_default = edge_default = {}
    edges = [(str(start), str(end), edge_default | data) for start, end, data in graph.edges(data=True)]
    attribute = source.option("length_attribute")
    attribute = attribute or ("length_km" if any("length_km" in data for *_, data in edges) else "length")
    km_per_unit = _km_per_unit(graph, attribute, source) * source.option("length_scale")
    links, problems = [], []
    for start, end, data in edges:
        place, length = f"{source}, edge {start}-{end}", _number(data.get(attribute))
        if length is None or length < 0:
            problems.append(
                f"{place}: found {brief(data.get(attribute))} as `{attribute}`; it must be a length, "
                f"or set `length_attribute` to another (the edge has {listing(data)})"
            )
            continue
        link = Fields(
            {"from_junction": start, "to_junction": end, "length_km": tidy(length * km_per_unit)}, place
        )
        if _is_true(data.get("one_way", data.get("oneway"))):
            _make_one_way(link, data, graph.is_directed(), problems)
        links.append(link)
    if problems:
        raise CaseError(*problems)
    roads = two_way_roads(links, source, same_length=True) if graph.is_directed() else links
    junctions = [_junction(node, node_default | data) for node, data in graph.nodes(data=True)]
    return Fields({"junctions": junctions, "roads": distinct(roads, source)}, str(source))


def _make_one_way(link: Fields, data: dict[str, Any], is_directed: bool, problems: list[str]) -> None:
    """An undirected graph forgets which end came first, so OSMnx notes it in `from` and `to`."""
    link["one_way"] = True
    if is_directed:
        return
    start, end = str(data.get("from")), str(data.get("to"))
    if {start, end} != {link["from_junction"], link["to_junction"]}:
        problems.append(
            f"{link.origin}: a one-way edge needs a directed graph, or `from` and `to` attributes"
        )
    link.update(from_junction=start, to_junction=end)


def _km_per_unit(graph: nx.Graph, attribute: str, source: Source) -> float:
    unit = source.option("length_unit") or attribute.rpartition("_")[2]
    if unit in KM_PER_UNIT:
        return KM_PER_UNIT[unit]
    if not (attribute == "length" and "crs" in graph.graph):  # OSMnx sets `crs`, and measures in metres
        warn(f"{source}: `{attribute}` has no unit, so metres are assumed; set `length_unit` (km, m, mi, ft)")
    return KM_PER_UNIT["m"]


def _junction(node: Any, data: dict[str, Any]) -> dict[str, Any]:
    return {
        "name": str(node),
        "x": _number(data.get("x", data.get("lon"))),
        "y": _number(data.get("y", data.get("lat"))),
        "through": _is_true(data.get("through", True)),
    }


def _number(value: Any) -> float | None:
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (OverflowError, TypeError, ValueError):
        return None


def _is_true(value: Any) -> bool:
    return str(value).strip().lower() in ("true", "yes", "1", "1.0")
