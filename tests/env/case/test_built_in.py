import csv
import itertools
import subprocess
import sys

import networkx as nx
import pytest

from invariants import play_checked
from mess_env.case import load_case
from mess_env.case.recording import to_timeline

# Between m1 to m6, d1 and d2, on OpenStreetMap's main roads.
SINGAPORE_NODES = [180, 101, 29, 303, 297, 452, 141, 385]
SINGAPORE_KM = [
    [],
    [17],
    [23, 13],
    [21, 15, 26],
    [12, 17, 30, 10],
    [25, 27, 39, 15, 15],
    [9, 8, 17, 16, 15, 25],
    [22, 20, 32, 6, 10, 8, 19],
]


def road_graph(case):
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from((r.from_junction, r.to_junction, r.length_km) for r in case.road_map.roads)
    return graph


def site_distances(case):
    graph = road_graph(case)
    for (i, a), (j, b) in itertools.combinations(enumerate(case.sites), 2):
        yield nx.dijkstra_path_length(graph, a.junction, b.junction), SINGAPORE_KM[j][i]


@pytest.mark.parametrize(
    ("name", "fingerprint"),
    [
        ("sioux_falls", "bd291b1ac02e2802"),
        ("sioux_falls_scarce", "8b6c51fc50565035"),
        ("singapore", "3aa9886c0b7acc6f"),
        ("tiny", "e045dbba1477ad3e"),
        ("sioux_falls_uncertain", "5d4bfe25e59690f6"),
        ("singapore_uncertain", "1b0a822ab2645855"),
        ("generated:7", "52f2e5ec1b644a6b"),
    ],
)
def test_fingerprints_never_change(name, fingerprint):
    assert load_case(name).fingerprint == fingerprint


def test_built_in_cases_load_without_warnings_readers_or_heavy_libraries():
    code = (
        "import sys; from mess_env.loading.cases import *; [load_case(name) for name in BUILT_IN_CASES];"
        "heavy = {'networkx', 'scipy', 'pandapower', 'numba', 'mess_env.readers.formats'};"
        "print(heavy & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", code], capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("set()\n", "")


def test_singapore_has_real_distances_and_no_single_point_of_failure():
    case = load_case("singapore")
    assert len(case.road_map.junctions) >= 50
    assert all(103.6 < j.x < 104.1 and 1.2 < j.y < 1.5 for j in case.road_map.junctions)
    assert not nx.has_bridges(nx.Graph(road_graph(case)))
    for km, real_km in site_distances(case):
        assert km == pytest.approx(real_km, rel=0.15, abs=2)


def test_singapore_has_the_demand_that_table_v_implies():
    case = load_case("singapore")
    hours = to_timeline(case.disasters[0], case).load_factor.sum(axis=0)
    hours = dict(zip((profile.name for profile in case.profiles), hours, strict=True))
    demands = [
        (bus.load_mw * hours[feeder.profile], bus.name in feeder.critical_buses)
        for feeder in case.feeders
        for bus in feeder.network.buses
    ]
    assert sum(mwh for mwh, _ in demands) == pytest.approx(290, rel=0.005)
    assert sum(mwh for mwh, critical in demands if critical) == pytest.approx(86.5, rel=0.005)
    assert [truck.depot for truck in case.trucks] == ["d1", "d1", "d1", "d2", "d2"]


@pytest.mark.filterwarnings("ignore::mess_env.case.CaseWarning")
def test_singapore_runs_on_the_full_road_graph(shared):
    sites = [f"microgrids.m{n}" for n in range(1, 7)] + ["depots.d1", "depots.d2"]
    moves = {f"{site}.junction": node for site, node in zip(sites, SINGAPORE_NODES, strict=True)}
    case = load_case("singapore", {"road_map": shared / "singapore", "horizon_h": 6, **moves})
    assert (len(case.road_map.junctions), len(case.road_map.roads)) == (497, 823)
    for km, real_km in site_distances(case):
        assert km == pytest.approx(real_km, abs=0.51)
    assert any(info["truck_drove"].any() for info in play_checked(case, seed=0))


def test_profiles_are_the_authors(shared):
    case = load_case("sioux_falls")
    rows = list(csv.DictReader((shared / "paper" / "load_profiles.csv").read_text("utf-8").splitlines()))
    for suffix, profiles in (("", case.profiles), ("_realized", case.disasters[0].loads)):
        for profile in profiles:
            assert list(profile.factors) == [float(row[profile.name + suffix]) for row in rows]
