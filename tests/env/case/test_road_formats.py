import networkx as nx
import pytest

from mess_env.case import CaseWarning, load_case
from mess_env.loading.inspection import inspect_file

MILE = 1.609344


def roads(road_map):
    return {road.label: (road.length_km, road.one_way) for road in road_map.roads}


@pytest.mark.parametrize(
    ("name", "nodes", "count"),
    [
        ("tntp/Braess_net.tntp", 4, 5),
        ("tntp/SiouxFalls_net.tntp", 24, 38),
        ("tntp/EMA_net.tntp", 74, 129),
        ("tntp/ChicagoSketch_net.tntp", 933, 1475),
        ("tntp/ChicagoSketch_node.tntp", 933, 0),
        ("singapore/edges.csv", 497, 823),
        ("singapore/nodes.csv", 497, 0),
    ],
)
def test_public_networks_have_their_published_counts(shared, read, name, nodes, count):
    road_map = read(shared / name)
    assert (len(road_map.junctions), len(road_map.roads)) == (nodes, count)


def test_the_built_in_map_is_sioux_falls_doubled(shared, read):
    road_map = read(shared / "tntp" / "SiouxFalls_net.tntp", length_unit="km", length_scale=2)
    built_in = load_case("sioux_falls").road_map
    assert road_map.roads == built_in.roads
    assert [j.x for j in road_map.junctions] == pytest.approx([j.x for j in built_in.junctions], abs=1e-4)


def test_tntp_units_zones_and_one_way_parallel_and_empty_links(samples, read):
    road_map = read(samples / "town_net.tntp")
    assert roads(road_map) == {
        "1-2": (MILE, False),
        "2-3": (2.5 * MILE, False),
        "3-4": (0, True),
        "4-2": (5 * MILE, True),
        "4-2#2": (10 * MILE, True),
        "1-4": (0.5 * MILE, True),
    }
    assert [junction.through for junction in road_map.junctions] == [False, True, True, True, True]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" (miles)", "", "km are assumed"),
        ("2\t1\t900\t1", "2\t1\t900\t2", "largest difference is 1.61 km, on 1-2"),
        ("LINKS> 8", "LINKS> 9", "error: "),
        ("2.5", "2,5", "line 10: found '2,5' as the length"),
        ("3\t4\t900", "3\t3\t900", "end where they start: 3-3"),
    ],
)
def test_what_is_odd_in_tntp_is_named(samples, write, said, old, new, message):
    assert message in said(write("a_net.tntp", (samples / "town_net.tntp").read_text().replace(old, new)))


def test_tntp_node_numbers_may_have_gaps(write, read):
    road_map = read(write("a.tntp", "<NUMBER OF NODES> 2\n<NUMBER OF LINKS> 1\n75674 80 1 0.5;"))
    assert [junction.name for junction in road_map.junctions] == ["80", "75674"]


def test_osmnx_graphml(samples, read, said):
    road_map = read(samples / "town.graphml")
    assert roads(road_map) == {
        "9000000001-42": (0.8005, False),
        "9000000001-42#2": (1.2, False),
        "42-7": (1.1, True),
        "7-42": (1.1, True),
    }
    assert (road_map.junctions[0].x, road_map.junctions[0].y) == (8.5, 47.25)
    assert said(samples / "town.graphml").endswith("left out links that end where they start: 7-7")


def test_networkx_graphs(refusal):
    graph = nx.Graph([("yard", "west", {"length_km": 3}), ("west", "east", {"length_km": 4, "length": 50})])
    assert roads(load_case("tiny", {"road_map": graph}).road_map) == {
        "yard-west": (3, False),
        "west-east": (4, False),
    }
    as_length = {"road_map": {"file": graph, "length_attribute": "length"}}
    assert "edge yard-west: found nothing as `length`" in refusal("tiny", as_length)
    graph.edges["yard", "west"]["length"] = 70
    with pytest.warns(CaseWarning, match="metres are assumed"):
        assert load_case("tiny", as_length).road_map.roads[0].length_km == 0.07
    graph.edges["yard", "west"]["oneway"] = True
    assert "needs a directed graph" in refusal("tiny", {"road_map": graph})


def test_an_option_for_another_format_is_refused(samples, said):
    assert "length_unit: does not apply" in said(samples / "feeder.m", length_unit="mi")


def graphml(edges, nodes="123"):
    """A directed graph as OSMnx writes it, from (start, end, metres, oneway). Every edge has the id 0."""
    keys = "".join(
        f'<key id="{k}" for="all" attr.name="{k}" attr.type="string"/>' for k in ("length", "oneway", "osmid")
    )
    lines = [
        f'<node id="{node}"><data key="osmid">{number}</data></node>' for number, node in enumerate(nodes)
    ]
    for start, end, metres, oneway in edges:
        tag = f'<data key="oneway">{oneway}</data>' if oneway else ""
        data = f'<data key="length">{metres}</data><data key="osmid">7</data>{tag}'
        lines.append(f'<edge source="{start}" target="{end}" id="0">{data}</edge>')
    return f'<graphml>{keys}<graph edgedefault="directed">{"".join(lines)}</graph></graphml>'


@pytest.mark.parametrize(
    ("edges", "roads"),
    [
        ([(1, 2, 500, "True"), (1, 2, 700, "True")], [("1-2", 0.5, True), ("1-2#2", 0.7, True)]),
        ([(1, 2, 500, "False"), (2, 1, 500, "False")], [("1-2", 0.5, False)]),
        ([(1, 2, 500, "no"), (2, 1, 500, "yes")], [("1-2", 0.5, False), ("2-1", 0.5, True)]),
        ([(1, 2, 500, None), (2, 3, 500, "-1")], [("1-2", 0.5, False), ("2-3", 0.5, True)]),
    ],
)
def test_no_edge_is_lost_and_none_becomes_one_way_against_its_tag(write, read, edges, roads):
    road_map = read(write("roads.graphml", graphml(edges)))
    assert [(road.label, road.length_km, road.one_way) for road in road_map.roads] == roads


def test_two_nodes_with_one_id_are_refused(write, said):
    assert "two different nodes have the id 2" in said(write("roads.graphml", graphml([], nodes="122")))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a_net.tntp", "<NUMBER OF LINKS> 3\n1 2 9 0 ;\n2 3 9 420 ;\n3 1 9 0 ;"),
        ("roads.csv", "from,to,length_km\n1,2,420"),
        ("roads.graphml", graphml([(1, 2, 420_000, "yes")])),
    ],
    ids=["tntp", "csv", "graphml"],
)
def test_roads_of_hundreds_of_km_are_a_likely_mistake_unless_the_scale_is_given(write, name, content):
    path = write(name, content)
    assert "420 km or longer" in inspect_file(path).likely_mistakes[0]
    for scale in (1, 0.001):
        found = inspect_file(path, {"length_scale": scale})
        assert not found.likely_mistakes and ("km or longer" in "".join(found.warnings)) == (scale == 1)
