"""Generated cities with storms."""

import hashlib
import math
import warnings

import networkx as nx
import numpy as np
import pytest

from invariants import play_checked
from mess_agents import make_agent, play
from mess_env import CaseError, CaseWarning, generate_city, load_case, save_case
from mess_env.case import TEST_CITIES
from mess_env.cities.city import city_number
from mess_env.planning.servable import servable_shares

PINNED_TOGETHER = "a0470edf07cf01c6"  # a number means one storm for ever


@pytest.fixture(scope="module")
def storms():
    with warnings.catch_warnings(action="error"):
        return [generate_city(number, storm=True) for number in range(120)]


@pytest.fixture(scope="module")
def small(storms):
    return [city for city in storms if sum(len(f.network.buses) for f in city.feeders) < 70][:12]


def test_storms_never_change(storms):
    together = "".join(city.fingerprint for city in storms)
    assert hashlib.sha256(together.encode()).hexdigest()[:16] == PINNED_TOGETHER


def test_a_storm_is_built_on_the_city_of_its_own_number():
    """So the ranges of training, validation and test numbers keep the two kinds apart alike."""
    for number in (0, 1, TEST_CITIES[0]):
        storm, city = load_case(f"storm:{number}"), load_case(f"generated:{number}")
        assert storm.road_map == city.road_map
        assert [(m.bus, m.junction) for m in storm.microgrids] == [
            (m.bus, m.junction) for m in city.microgrids
        ]
        assert storm.has_faults and not city.has_places
        assert (
            city_number(storm.name) == city_number(generate_city(number, storm=True, crews=2).name) == number
        )


def amount(flags):
    flags = list(flags)
    return "all" if all(flags) else "some" if any(flags) else "none"


@pytest.mark.parametrize(
    ("part", "expected"),
    [
        (lambda city: len(city.crews), set(range(1, 9))),
        (lambda city: len(city.connection_points) // 4 * 4, {0, 4, 8, 12, 16}),
        (lambda city: len({crew.depot for crew in city.crews}), {1, 2, 3}),
        (lambda city: amount(feeder.substation for feeder in city.feeders), {"all", "some", "none"}),
        (lambda city: amount(truck.charge_power_mw == 0 for truck in city.trucks), {"all", "some", "none"}),
        (lambda city: any(truck.charge_power_mw for truck in city.trucks), {False, True}),
        (lambda city: math.isinf(city.damage.branches.mean_up_h), {False, True}),
        (lambda city: city.damage.faults.error_log_sd > 0, {False, True}),
        (
            lambda city: (law := city.grid_return) and law.estimates and law.estimates.correlation_h > 0,
            {None, False, True},
        ),
    ],
)
def test_every_part_varies(storms, part, expected):
    assert set(map(part, storms)) == expected


def test_lines_follow_the_roads_from_the_microgrids(storms):
    for city in storms:
        roads = nx.Graph((road.from_junction, road.to_junction) for road in city.road_map.roads)
        at = {(f.name, bus.name): bus.junction for f in city.feeders for bus in f.network.buses}
        assert all(at[m.feeder, m.bus] == m.junction for m in city.microgrids)
        for feeder in city.feeders:
            lines = (b for b in feeder.network.branches if not b.normally_open)
            ends = [(at[feeder.name, b.from_bus], at[feeder.name, b.to_bus]) for b in lines]
            jumps = sum(one != other and not roads.has_edge(one, other) for one, other in ends)
            assert jumps < sum(m.feeder == feeder.name for m in city.microgrids)  # where two zones meet


def test_a_substation_can_carry_most_of_its_intact_feeders_peak(storms):
    """By linearised DistFlow, with every load scaled alike."""
    for feeder in (feeder for city in storms for feeder in city.feeders if feeder.substation):
        network, root = feeder.network, feeder.substation.bus
        lines = nx.Graph((b.from_bus, b.to_bus, {"line": b}) for b in network.branches if not b.normally_open)
        tree, drop_pu = nx.bfs_tree(lines, root), {root: 0.0}
        load = {bus.name: complex(bus.load_mw, bus.load_mvar) for bus in network.buses}
        for parent, bus in nx.bfs_edges(tree, root):
            line = lines[parent][bus]["line"]
            flow = load[bus] + sum(load[other] for other in nx.descendants(tree, bus))
            drop_pu[bus] = (
                drop_pu[parent] + (line.r_ohm * flow.real + line.x_ohm * flow.imag) / network.base_kv**2
            )
            assert 0.6 * abs(flow) <= (line.rating_mva or math.inf)
        assert 0.9 * max(drop_pu.values()) <= feeder.substation.voltage_pu - feeder.min_voltage_pu


def test_check_finds_no_feeder_too_weak(storms):
    assert not [text for city in storms[:30] for text in servable_shares(city)[1]]


def test_repairs_matter_and_can_be_finished(small):
    savings, finished = [], []
    for city in small:
        with pytest.warns(CaseWarning, match="no `crews`"):
            unrepaired = load_case(city, {"crews": []})
        own, other = (play(make_agent("greedy", case), seed=1_000_000) for case in (city, unrepaired))
        savings.append(1 - own.total("cost") / other.total("cost"))
        finished.append(not own.states[-1]["fault_open"].any())
    assert np.median(savings) > 0.2 and np.mean(finished) > 0.5


def test_random_actions_break_no_rule(small):
    for seed, city in enumerate(small[:3]):
        assert play_checked(city, seed, ("full", "discrete", "continuous")[seed])


@pytest.mark.parametrize("seed", range(25))
def test_any_settings_are_kept(seed):
    rng = np.random.default_rng(seed)
    options = {
        "microgrids": rng.choice([3, 15]),
        "feeders": rng.choice([1, 3]),
        "trucks": rng.choice([0, 12]),
        "crews": rng.choice([1, 20]),
        "connection_points": rng.choice([0, 3]),
        "interval_h": rng.choice([0.1, 3.0]),
        "horizon_h": rng.choice([3.0, 96.0]),
        "grid_return": bool(rng.integers(2)),
        "faults_only": bool(rng.integers(2)),
    }
    settings = {key: value for key, value in options.items() if rng.random() < 0.5}
    with warnings.catch_warnings(action="error"):
        city = generate_city(seed, storm=True, damage=0.1, junctions=rng.choice([4, 30]), **settings)
    found = {key: getattr(city, key) for key in options if key != "faults_only"}
    found = {key: len(value) if isinstance(value, tuple) else value for key, value in found.items()}
    found |= {
        "grid_return": bool(city.grid_return),
        "faults_only": math.isinf(city.damage.branches.mean_up_h),
    }
    assert {key: found[key] for key in settings} == settings


def test_repairs_sets_the_share_of_faults_alone():
    light, heavy = (generate_city(0, storm=True, repairs=repairs) for repairs in (0.2, 0.4))
    assert heavy.damage.faults.share == pytest.approx(2 * light.damage.faults.share, rel=0.1)
    assert light.model_copy(update={"damage": heavy.damage}).fingerprint == heavy.fingerprint


def test_connection_points_are_drawn_only_where_there_is_room():
    crowded = {"storm": True, "microgrids": 15, "feeders": 1, "buses": 15}
    assert not generate_city(0, **crowded).connection_points
    with pytest.raises(CaseError, match="2 connection points need as many buses"):
        generate_city(0, connection_points=2, **crowded)


def test_a_storm_is_named_like_any_case(storms, tmp_path):
    city = storms[7]
    assert load_case("storm:7") == load_case(city.name) == city
    assert generate_city(7, storm=False) == generate_city(7)
    (tmp_path / "mine.yaml").write_text("format_version: 1\nextends: storm:7\n")
    assert load_case(tmp_path / "mine.yaml").fingerprint == city.fingerprint
    save_case(city, tmp_path / "saved.yaml")
    assert load_case(tmp_path / "saved.yaml") == city


@pytest.mark.parametrize("name", ["storm:", "storm:-1", "storm:1.5", "storm:generated:1"])
def test_bad_names(name):
    with pytest.raises(CaseError, match="write a whole number, as in storm:7"):
        load_case(name)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"crews": 2}, "give storm=True"),
        ({"storm": False, "repairs": 0.5}, "give storm=True"),
        ({"storm": True, "crews": 0}, "crews: found 0"),
        ({"storm": 7}, "storm: found 7"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(CaseError, match=message):
        generate_city(0, **settings)
