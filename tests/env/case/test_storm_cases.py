"""The storm's parts of a case: where buses lie, what is refused, and what `check` says of them."""

import copy
import itertools
import json
import math
import re
import warnings
from statistics import NormalDist

import pytest
import yaml

from mess_env import Case, CaseError, CaseWarning, load_case, save_case
from mess_env.case.cut_off import expected_cut_off_share
from mess_env.case.places import fault_junctions, place_buses
from mess_env.case.summary import list_nodes, summarise, summary_warnings

no_warning = pytest.mark.filterwarnings("error::mess_env.CaseWarning")

# The road a-b-c-d runs east in steps of 10, with the depot at a. The feeder 1-2-3-4-5 has its microgrid at b.
SOURCE = {"generator_mw": 5, "generator_mvar": 5, "fuel_mwh": 9}
NETWORK = {
    "base_kv": 10,
    "buses": [{"name": name, "load_mw": 0.1} for name in "12345"],
    "branches": [
        {"from_bus": a, "to_bus": b, "r_ohm": 1, "x_ohm": 1} for a, b in itertools.pairwise("12345")
    ],
}
CASE = {
    "horizon_h": 8,
    "damage": {"branches": {"mean_up_h": math.inf}, "faults": {"share": 0.25, "estimate_median_h": 2}},
    "grid_return": {"median_h": 4, "log_sd": 0.5},
    "profiles": [{"name": "p", "factors": [1], "repeat": True}],
    "road_map": {
        "junctions": [{"name": name, "x": 10 * n, "y": 0} for n, name in enumerate("abcd")],
        "roads": [{"from_junction": a, "to_junction": b, "length_km": 10} for a, b in ("ab", "bc", "cd")],
    },
    "feeders": [{"name": "f", "profile": "p", "network": NETWORK}],
    "microgrids": [{"name": "m", "feeder": "f", "bus": "1", "junction": "b", **SOURCE}],
    "depots": [{"name": "yard", "junction": "a"}],
    "crews": [{"name": "c", "depot": "yard"}],
}
BUS, ROAD = "feeders.f.network.buses", "road_map.roads.c-d"
AT_D = {f"{BUS}.5.junction": "d"}
POINT = {"connection_points.p": {"feeder": "f", "bus": "5"}}
TRUCK = {"trucks.t": {"depot": "yard", "speed_km_h": 30, "power_mw": 1, "capacity_mwh": 10}}
BACKWARDS = {ROAD: {"from_junction": "d", "to_junction": "c", "one_way": True}}
RULES = {"J": "own_junction", "S": "site_at_bus", "C": "coordinates", "N": "nearest_placed_bus"}


@pytest.fixture
def path(write):
    return write("case.yaml", yaml.safe_dump(CASE))


def at(**x_by_bus):
    return {f"{BUS}.{bus[1:]}": {"x": x, "y": 1} for bus, x in x_by_bus.items()}


@no_warning
@pytest.mark.parametrize(
    ("changes", "junctions", "rules"),
    [
        ({}, "bbbbb", "SNNNN"),
        ({f"{BUS}.4.junction": "d"}, "bbddd", "SNNJN"),
        ({f"{BUS}.1.junction": "c"}, "ccccc", "JNNNN"),
        ({"connection_points.p": {"feeder": "f", "bus": 4, "junction": "c"}}, "bbccc", "SNNSN"),
        ({"connection_points.p": {"feeder": "f", "bus": 1, "junction": "c"}}, "bbbbb", "SNNNN"),
        (at(b1=30, b2=4, b3=16, b4=26), "bacdd", "SCCCN"),
        (at(b2=37.4), "bdddd", "SCNNN"),
        (at(b2=26, b4=26) | {f"{BUS}.4.junction": "a", f"{BUS}.3.x": 0}, "bddaa", "SCNJN"),
        (at(b2=29) | {f"{ROAD}.one_way": True}, "bcccc", "SCNNN"),
        (at(b2=29) | BACKWARDS, "bcccc", "SCNNN"),
    ],
)
def test_each_bus_is_placed_by_the_first_rule_that_applies(path, changes, junctions, rules):
    case = load_case(path, changes)
    assert list(place_buses(case).values()) == list(zip(junctions, map(RULES.get, rules), strict=True))
    assert fault_junctions(case) == list(junctions[1:])
    assert summarise(case)["buses_placed_by"] == {RULES[rule]: rules.count(rule) for rule in rules}
    assert "".join(row["junction"] for row in list_nodes(case)["bus_list"]) == junctions


def test_degrees_of_longitude_count_less_in_the_north(path):
    spots = {"a": (9, 59), "b": (11, 61), "c": (10.3, 60), "d": (10, 60.2)}  # c is 17 km away, and d 22 km
    changes = {f"road_map.junctions.{name}": {"x": x, "y": y} for name, (x, y) in spots.items()}
    assert fault_junctions(load_case(path, changes | {f"{BUS}.2": {"x": 10, "y": 60}}))[0] == "c"


@pytest.mark.parametrize(
    ("changes", "message", "junctions"),
    [
        (at(b2=37.6), "coordinates of bus 2 are passed over", "bbbb"),
        (at(b2=20, b3=900), "coordinates of bus 2, 3 are passed over", "bbbb"),
        (at(b2=20) | {"road_map.junctions.*.x": None}, "coordinates of bus 2 are passed over", "bbbb"),
        (
            {"feeders.g": {"like": "f", "substation": 1}},
            "feeders.g: nothing places bus 1, 2, 3, 4, 5 .* junction a",
            "bbbbaaaa",
        ),
        (AT_D | {f"{ROAD}.one_way": True}, "no route leads back to a crew's depot from bus 4, 5", "bbdd"),
        ({"crews": []}, "no `crews`, so no fault is ever repaired", "bbbb"),
    ],
)
def test_doubtful_places_get_a_warning(path, changes, message, junctions):
    with pytest.warns(CaseWarning, match=message):
        assert fault_junctions(load_case(path, changes)) == list(junctions)


@no_warning
def test_a_case_without_a_storm_places_nothing(path):
    calm = {"crews": [], "damage.faults": None}
    case = load_case(path, calm | at(b2=900))
    assert case.fingerprint == load_case(path, calm).fingerprint
    assert not summarise(case).keys() & {"buses_placed_by", "crews", "expected_faults"}
    assert load_case(path, at(b2=20)).fingerprint != load_case(path, at(b2=30)).fingerprint


def test_sites_take_the_junction_of_their_bus(path):
    case = load_case(path, AT_D | POINT | {"feeders.f.substation": 4})
    assert {s.name: s.junction for s in case.sites} == {"m": "b", "yard": "a", "p": "d", "substation f": "d"}
    near = load_case(path, POINT | {"connection_points.p.junction": {"x": 19, "y": 0}})
    assert near.sites[2].junction == "c"


NO_WAY = (
    "no crew can ever reach a fault on branch 3-4, 4-5, as no route leads from a crew's depot to junction d"
)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (AT_D | {ROAD: None}, NO_WAY),
        (AT_D | BACKWARDS, NO_WAY),
        (AT_D | {"road_map.junctions.c.through": False}, NO_WAY),
        (AT_D | {ROAD: {"initially_down": True, "mean_down_h": math.inf}}, NO_WAY),
        (AT_D | {f"{ROAD}.mean_down_h": math.inf}, NO_WAY),  # in the long run, from which it starts
        ({"depots": []}, "crews.c.depot: there is no depot yard; known: none"),
        ({"crews": [{"name": "c"}]}, "crews.c.depot: missing"),
        ({"crews.c.depot": "m"}, "crews.c.depot: there is no depot m; known: yard"),
        ({"crews.c.speed_km_h": 0}, "crews.c.speed_km_h: found 0; it must be more than 0"),
        ({"crews": CASE["crews"] * 2}, "c appears twice among the crews"),
        ({f"{BUS}.2.junction": "z"}, "buses.2.junction: there is no junction z on the road map"),
        (POINT | {"connection_points.p.bus": 9}, "connection_points.p.bus: there is no bus 9 in feeder f"),
        (POINT | {"connection_points.p.feeder": "g"}, "connection_points.p.feeder: there is no feeder g"),
        (POINT | {"connection_points.p.junction": "z"}, "p.junction: there is no junction z"),
        ({"connection_points.yard": {"feeder": "f", "bus": 2}}, "yard appears twice among the microgrids"),
        ({"feeders.f.substation": 9}, "feeders.f.substation.bus: there is no bus 9 in feeder f"),
        ({"feeders.f.substation": {"bus": 1, "voltage_pu": 11}}, "11 is outside the feeder's limits"),
        ({"feeders.f.substation.voltage_pu": 1}, "feeders.f.substation.bus: missing"),
        ({"feeders.f.substation": True}, "feeders.f.substation: `true` needs a MATPOWER, .* has none"),
        ({"feeders.f.substation": 1, "depots.substation f": {"junction": "a"}}, "as another site is"),
        ({"damage.faults.share": 20}, r"at most 1 \(20% is 0.2\)"),
        ({"disasters.d.faults": [{"feeder": "f", "branch": "1-9", "estimate_h": 1}]}, "no branch 1-9"),
    ],
)
def test_a_mistake_is_named_once(path, refusal, changes, message):
    (problem,) = refusal(path, changes).splitlines()
    assert re.search(message, problem)


@no_warning
@pytest.mark.parametrize(
    "changes",
    [
        {f"{ROAD}.initially_down": True},
        {ROAD: {"mean_down_h": math.inf, "initially_down": False}},
        {ROAD: {"mean_down_h": math.inf, "mean_up_h": math.inf}},
        {f"{ROAD}.mean_down_h": math.inf, "damage.start": "intact"},
        {"road_map.junctions.d.through": False, "road_map.junctions.a.through": False},
        {ROAD: None, "depots.far": {"junction": "d"}, "crews.e": {"depot": "far"}},
    ],
)
def test_a_fault_that_some_crew_may_reach_is_accepted(path, changes):
    assert fault_junctions(load_case(path, AT_D | changes))[-1] == "d"


def test_several_mistakes_are_named_at_once(path, refusal):
    changes = {
        "crews.c": {"depot": "x", "speed_km_h": "fast"},
        "connection_points.p": {"feeder": "f", "bus": 9},
        "feeders.f.substation": {"bus": 8, "voltage_pu": 2},
        "damage.faults.shar": 1,
        f"{BUS}.2.junction": "z",
    }
    assert len(refusal(path, changes).splitlines()) == 7


def places_in(node, above=()):
    for key, inner in enumerate(node) if isinstance(node, list) else node.items():
        yield (*above, key)
        if isinstance(inner, list | dict) and key != 1:  # a list's first item stands for the second
            yield from places_in(inner, (*above, key))


@pytest.mark.parametrize("bad", [None, "zz", -1, 1e308, True, [], {"zz": 1}], ids=str)
def test_no_bad_value_anywhere_raises_anything_but_a_case_error(path, write, bad):
    fault = {"feeder": "f", "branch": "1-2", "estimate_h": 1, "work_h": 2}
    station = {"feeders.f.substation": {"bus": 1, "voltage_pu": 1.01}, "disasters.d.faults": [fault]}
    case = load_case(path, at(b3=20) | POINT | TRUCK | station)
    whole = json.loads(case.model_dump_json(exclude_defaults=True))
    assert load_case(write("whole.json", json.dumps(whole))) == case
    refused = 0
    for *above, key in (places := list(places_in(whole))):
        node = fields = copy.deepcopy(whole)
        for step in above:
            node = node[step]
        node[key] = bad
        with warnings.catch_warnings(action="ignore", category=CaseWarning):
            try:
                load_case(write("bad.json", json.dumps(fields)))
            except CaseError:
                refused += 1
    assert refused > len(places) / 2


@pytest.mark.filterwarnings("ignore::mess_env.CaseWarning")
@pytest.mark.parametrize(
    ("changes", "gone"),
    [
        ({"crews": []}, {"crews"}),
        ({"feeders.*.substation": None}, {"substations"}),
        ({"connection_points": []}, {"connection_points"}),
        ({"damage.faults": None}, {"expected_faults"}),
        ({"trucks.g1": None, "trucks.g2": None}, {"generator_trucks"}),
    ],
)
def test_each_part_can_be_left_out_and_the_rest_saved(tmp_path, changes, gone):
    case = load_case("sioux_falls_storm", changes)
    parts = {"crews", "substations", "connection_points", "expected_faults", "generator_trucks"}
    assert parts - summarise(case).keys() == gone
    for name in ("case.yaml", "case.json"):
        assert load_case(save_case(case, tmp_path / name)) == case
    assert Case.model_validate(case.model_dump()).fingerprint == case.fingerprint


def test_the_short_form_of_a_substation_can_be_changed_further(write):
    feeders = [CASE["feeders"][0] | {"substation": 2}]
    path = write("case.yaml", yaml.safe_dump(CASE | {"feeders": feeders}))
    station = load_case(path, {"feeders.f.substation.voltage_pu": 1.02}).feeders[0].substation
    assert (station.bus, station.voltage_pu) == ("2", 1.02)


def test_the_summary_counts_the_faults_and_work_to_expect(path):
    changes = TRUCK | {"trucks.t.charge_power_mw": 0, "crews.e": {"like": "c"}, "damage.faults.share": 0.5}
    changes |= {"feeders.f.network.branches.1-2.mean_up_h": math.inf}
    summary = summarise(load_case(path, changes))
    work_h = 3 * 0.5 * 2 * math.exp(0.6**2 / 2) * math.exp(0.7**2 / 2)
    expected = {"crews": 2, "generator_trucks": 1, "generator_truck_fuel_mwh": 3.8, "expected_faults": 1.5}
    expected |= {"expected_work_h": round(work_h, 1), "expected_work_per_crew_h": round(work_h / 2, 1)}
    assert (summary.items() >= expected.items(), summary_warnings(summary)) == (True, [])
    (said,) = summary_warnings(summarise(load_case(path, {"damage.faults.share": 1})))
    assert "each crew can expect 12.2 h of work, which is more than the horizon of 8 h" in said


# Bus n + 1 has a path to bus 1 with the chance 0.75^n, and one to bus 5 with the chance 0.75^(4 - n).
FROM_ONE_END = sum(1 - 0.75**n for n in range(5)) / 5
FROM_BOTH_ENDS = sum((1 - 0.75**n) * (1 - 0.75 ** (4 - n)) for n in range(5)) / 5
GRID_BACK = sum(NormalDist(math.log(4), 0.5).cdf(math.log(hour)) for hour in range(1, 8)) / 8


@pytest.mark.filterwarnings("ignore::mess_env.CaseWarning")
@pytest.mark.parametrize(
    ("changes", "at_start", "throughout"),
    [
        ({}, FROM_ONE_END, 0),
        ({"crews": []}, FROM_ONE_END, FROM_ONE_END),
        ({"crews": []} | POINT, FROM_ONE_END, FROM_ONE_END),
        ({"crews": []} | POINT | TRUCK, FROM_BOTH_ENDS, FROM_BOTH_ENDS),
        (
            {"crews": [], "feeders.f.substation": 5},
            FROM_ONE_END,
            GRID_BACK * FROM_BOTH_ENDS + (1 - GRID_BACK) * FROM_ONE_END,
        ),
        ({"crews": [], "feeders.f.substation": 5, "grid_return": None}, FROM_ONE_END, FROM_ONE_END),
    ],
)
def test_the_share_that_faults_cut_off(path, changes, at_start, throughout):
    case = load_case(path, changes)
    shares = expected_cut_off_share(case, at_start=True), expected_cut_off_share(case)
    assert shares == pytest.approx((at_start, throughout), abs=0.008)
