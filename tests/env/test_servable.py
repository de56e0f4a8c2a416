"""The share that an intact feeder can serve, against cases worked by hand and against episodes."""

import json

import numpy as np
import pytest
import yaml
from typer.testing import CliRunner

from mess_agents import make_agent, play
from mess_agents.cli import app
from mess_env import Case, generate_city, load_case
from mess_env.planning.servable import servable_shares

pytestmark = pytest.mark.filterwarnings("ignore::mess_env.CaseWarning")

# At 10 kV, 1 ohm drops 0.01 p.u. for each MW or Mvar. Bus c takes 1 MW and 0.5 Mvar at the peak.
NETWORK = {
    "base_kv": 10,
    "buses": [{"name": "a"}, {"name": "b"}, {"name": "c", "load_mw": 0.5, "load_mvar": 0.25}],
    "branches": [{"from_bus": a, "to_bus": b, "r_ohm": 1, "x_ohm": 1} for a, b in ("ab", "bc")],
}
SOURCE = {"feeder": "f", "junction": "j", "generator_mw": 5, "generator_mvar": 5, "fuel_mwh": 0}
CASE = {
    "profiles": [{"name": "p", "factors": [1, 2], "repeat": True}],
    "road_map": {"junctions": [{"name": "j"}]},
    "feeders": [{"name": "f", "profile": "p", "network": NETWORK}],
    "microgrids": [{"name": "m", "bus": "a", **SOURCE}],
}
LINE = "feeders.f.network.branches.b-c"
LONG = {f"{LINE}.r_ohm": 15, f"{LINE}.x_ohm": 7}  # 16 x 1 + 8 x 0.5 is a drop of 0.2 p.u.
TIE = {"from_bus": "a", "to_bus": "c", "r_ohm": 10, "x_ohm": 0, "normally_open": True}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "case.yaml").write_text(yaml.safe_dump(CASE))
    return tmp_path / "case.yaml"


@pytest.mark.parametrize(
    ("changes", "share", "limit"),
    [
        ({}, 1, None),
        (LONG, 0.25, "min_voltage_pu"),
        (LONG | {"feeders.f.min_voltage_pu": 0.9}, 0.5, "min_voltage_pu"),
        (LONG | {"microgrids.m.generator_mw": 0.3}, 0.25, "min_voltage_pu"),
        (LONG | {"microgrids.m.generator_mw": 0.2}, 0.2, "generator_mw"),
        (LONG | {"feeders.f.network.branches.a-c": TIE}, 0.5, "min_voltage_pu"),
        (LONG | {"feeders.f.network.branches.a-c": TIE | {"switchable": False}}, 0.25, "min_voltage_pu"),
        (LONG | {"microgrids.n": {"bus": "c", **SOURCE}}, 1, None),
        ({"microgrids.m.generator_mvar": 0.2}, 0.4, "generator_mvar"),
        (
            {"microgrids.m.generator_mw": 0, "microgrids.m.solar": {"peak_mw": 0.3, "profile": "p"}},
            0.6,
            "generator_mw",
        ),
        ({"feeders.f.network.buses.c.load_mvar": -3}, 0.5, "max_voltage_pu"),
        ({f"{LINE}.rating_mva": 0.3, "feeders.f.network.buses.c.load_mvar": 0}, 0.3, "rating_mva"),
        ({f"{LINE}.normally_open": True, f"{LINE}.switchable": False}, 0, "no path to a microgrid"),
        ({"feeders.f.network.buses.c.load_mw": 0}, 1, None),
    ],
)
def test_a_feeder_worked_by_hand(path, changes, share, limit):
    (row,), said = servable_shares(load_case(path, changes))
    assert (row["servable_share"], row["limit"]) == (share, limit)
    assert row["branch"] == ("b-c" if limit == "rating_mva" else None)
    assert [limit in text for text in said] == [True] * (limit is not None)


def test_a_feeder_without_a_microgrid_serves_nothing(path):
    rows, _ = servable_shares(load_case(path, {"feeders.g": {"profile": "p", "network": NETWORK}}))
    assert [(row["feeder"], row["servable_share"]) for row in rows] == [("f", 1), ("g", 0)]


def test_generators_that_leave_work_for_trucks_are_no_cause_for_a_warning():
    rows, said = servable_shares(load_case("sioux_falls"))
    assert ({row["limit"] for row in rows}, said) == ({"generator_mw"}, [])


def test_a_small_generator_does_not_hide_a_limit_that_trucks_cannot_lift():
    (row, *_), (said,) = servable_shares(load_case("sioux_falls", {"feeders.1.min_voltage_pu": 0.97}))
    assert row["limit"] == "generator_mw"
    assert "feeder 1 can serve at most" in said and "The limit is min_voltage_pu" in said


@pytest.mark.parametrize("seed", range(6))
def test_an_episode_restores_that_share_at_the_peak(seed):
    city = generate_city(seed).model_dump()
    for microgrid in city["microgrids"]:
        microgrid.update(fuel_mwh=1e6, generator_mw=microgrid["generator_mw"] * (1 + seed % 3))
    for profile in city["profiles"]:
        profile["error"] = None
    intact = {"branches": {"mean_up_h": np.inf}}
    changes = {"damage": intact, "load_error": 0, "trucks": [], "grid_return": None}
    case = Case.model_validate(city | changes)
    infos, first = play(make_agent("greedy", case), seed=0).infos, 0
    for feeder, row in zip(case.feeders, servable_shares(case)[0], strict=True):
        buses = slice(first, first := first + len(feeder.network.buses))
        factors = next(profile.factors for profile in case.profiles if profile.name == feeder.profile)
        factors = np.resize(np.repeat(factors, round(1 / case.interval_h)), case.intervals)
        peak = factors.argmax()
        demand_mw = factors[peak] * sum(bus.load_mw for bus in feeder.network.buses)
        assert infos[peak]["served_mw"][buses].sum() / demand_mw == pytest.approx(
            row["servable_share"], abs=1e-4
        )


def test_check_shows_the_share_of_a_case_and_of_a_network_alone(path):
    changes = [word for key, value in LONG.items() for word in ("--set", f"{key}={value}")]
    result = CliRunner().invoke(app, ["check", str(path), *changes])
    assert result.exit_code == 0
    assert "f 0.25 min_voltage_pu" in " ".join(result.output.split())
    assert "can serve at most 25% of its peak load. The limit is min_voltage_pu" in result.output
    path.write_text(yaml.safe_dump(NETWORK | {"base_kv": 5}))
    (row,) = json.loads(CliRunner().invoke(app, ["check", str(path), "--json"]).stdout)["servable"]
    assert row == {
        "feeder": "from bus a",
        "servable_share": 0.8333,
        "limit": "min_voltage_pu",
        "branch": None,
    }


STATION = {"feeders.f.substation": "a", "grid_return": {"median_h": 3, "log_sd": 1}}
LOCAL_LOAD = {"local_load_burns_fuel": True, "microgrids.m.local_load": {"peak_mw": 0.1, "profile": "p"}}


@pytest.mark.parametrize(
    ("changes", "share", "limit"),
    [
        ({"microgrids.m.generator_mw": 0.1, "microgrids.m.generator_mvar": 0}, 1, None),
        (LOCAL_LOAD, 1, None),
        (LONG, 0.25, "min_voltage_pu"),
        (LONG | {"feeders.f.substation.voltage_pu": 1.05}, 0.5, "min_voltage_pu"),
        (LONG | {"feeders.f.substation": "c"}, 1, None),
        (LONG | {"microgrids.m.bus": "c"}, 0.25, "min_voltage_pu"),  # the microgrid is idle
        (
            LOCAL_LOAD | {f"{LINE}.rating_mva": 0.3, "feeders.f.network.buses.c.load_mvar": 0},
            0.3,
            "rating_mva",
        ),
        ({f"{LINE}.normally_open": True, f"{LINE}.switchable": False}, 0, "no path to the substation"),
    ],
)
def test_a_substation_worked_by_hand(path, changes, share, limit):
    case = load_case(path, STATION | changes)
    (before, after), said = servable_shares(case)
    assert (after["source"], after["servable_share"], after["limit"]) == ("substation", share, limit)
    assert after["branch"] == ("b-c" if limit == "rating_mva" else None)
    assert [limit in text for text in said if "from its substation" in text] == [True] * (limit is not None)
    (alone,), _ = servable_shares(load_case(case, {"feeders.f.substation": None}))
    assert before == {"source": "microgrids"} | alone


@pytest.mark.parametrize(
    ("changes", "warns"),
    [
        ({"feeders.g.substation": "a"}, False),
        ({"trucks.t": {"depot": "d", "speed_km_h": 9, "power_mw": 1, "capacity_mwh": 1}}, False),
        ({}, True),
    ],
)
def test_a_feeder_needs_no_microgrid_if_another_source_can_supply_it(path, changes, warns):
    other = {"feeders.g": {"like": "f"}, "connection_points.p": {"feeder": "g", "bus": "c"}}
    rows, said = servable_shares(load_case(path, other | {"depots.d": {"junction": "j"}} | changes))
    assert ([row["servable_share"] for row in rows[:2]], bool(said)) == ([1, 0], warns)
