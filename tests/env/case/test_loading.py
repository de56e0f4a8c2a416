import math

import pytest

from mess_env.case import (
    CaseError,
    CaseWarning,
    Disaster,
    load_case,
    load_disaster,
    parse_overrides,
    save_case,
    save_disaster,
)
from mess_env.case.schema import Outage, Profile, Truck


def test_dotted_nested_and_command_line_overrides_agree():
    dotted = load_case(
        "sioux_falls",
        {"trucks.2.speed_km_h": 55, "damage.roads.mean_down_h": math.inf, "damage.start": "intact"},
    )
    nested = {
        "trucks": {2: {"speed_km_h": 55}},
        "damage": {"roads": {"mean_down_h": math.inf}, "start": "intact"},
    }
    typed = parse_overrides(["trucks.2.speed_km_h = 55", "damage={roads.mean_down_h: .inf, start: intact}"])
    assert dotted == load_case("sioux_falls", nested) == load_case("sioux_falls", typed)
    assert [truck.speed_km_h for truck in dotted.trucks] == [20, 55, 40]
    assert (dotted.damage.roads.mean_up_h, dotted.damage.roads.mean_down_h) == (300, math.inf)


def test_a_change_touches_neither_aliases_nor_the_cached_case():
    case = load_case("sioux_falls", {"feeders.2.network.branches.10-9.initially_down": True})
    down = [(f.name, b.label) for f in case.feeders for b in f.network.branches if b.initially_down]
    assert down == [("2", "9-10")]
    assert not any(b.initially_down for f in load_case("sioux_falls").feeders for b in f.network.branches)


def test_items_are_added_copied_removed_and_changed_together():
    own = Truck(name="x", depot="d1", speed_km_h=1, power_mw=1, capacity_mwh=1)
    changes = {"trucks.1": None, "trucks.big": {"like": 3}, "trucks.x": own, "trucks.*.power_mw": 2}
    trucks = load_case("sioux_falls", changes).trucks
    assert [(t.name, t.speed_km_h, t.power_mw) for t in trucks] == [
        ("2", 30, 2),
        ("3", 40, 2),
        ("big", 40, 2),
        ("x", 1, 2),
    ]
    assert load_case("tiny", {"trucks": []}).trucks == ()


def test_the_later_assignment_wins():
    changes = parse_overrides(["trucks.1.power_mw=1", "trucks.*.power_mw=2", "trucks.1.power_mw=3"])
    assert [truck.power_mw for truck in load_case("sioux_falls", changes).trucks] == [3, 2, 2]


def test_names_may_hold_dots(samples):
    case = load_case(samples / "case_v1.yaml", {"feeders.no.network.buses.1.10.load_mw": 0.25})
    assert [bus.load_mw for bus in case.feeders[0].network.buses] == [0, 0.25]


@pytest.mark.parametrize("assignment", ["horizon_h", "=3", "horizon_h=", "trucks=[1"])
def test_a_malformed_assignment_is_refused(assignment):
    with pytest.raises(CaseError, match="override"):
        parse_overrides([assignment])


def test_files_are_found_relative_to_the_file_that_names_them(write, samples):
    write(
        "base/fleet.csv", "Name;Depot;Speed (km/h);Power (kW);Capacity (kWh);min SoC\na;yard;25;250;900;20%\n"
    )
    write("base/base.yaml", "extends: tiny\ntrucks: fleet.csv\n")
    case = load_case(write("city.json", '{"extends": "base/base.yaml", "trucks.a.speed_km_h": 31}'))
    assert case.name == "city"
    assert case.trucks == (
        Truck(name="a", depot="yard", speed_km_h=31, power_mw=0.25, capacity_mwh=0.9, min_soc=0.2),
    )


def test_inherited_disasters_that_no_longer_fit_are_dropped_but_own_ones_refused(refusal):
    with pytest.warns(CaseWarning, match="disaster storm does not fit.*no road west-east"):
        case = load_case("tiny", {"road_map.roads.west-east": None})
    assert [disaster.name for disaster in case.disasters] == ["calm"]
    assert "no road a-b" in refusal("tiny", {"disasters.mine": {"outages": [{"road": "a-b"}]}})


def test_version_1_files_keep_their_meaning(samples):
    case = load_case(samples / "case_v1.yaml")
    assert (case.name, case.intervals, case.damage.roads.mean_up_h) == ("Zürich", 4, math.inf)
    assert (case.feeders[0].name, case.microgrids[0].junction) == ("no", "007")
    assert [(bus.name, bus.load_mw) for bus in case.feeders[0].network.buses] == [("1.1", 0), ("1.10", 0.5)]
    assert load_disaster(samples / "disaster_v1.json", load_case("tiny")) == Disaster(
        name="gale",
        outages=[
            Outage(road="east-west", from_h=1, until_h=2.5),
            Outage(feeder="east", branch="1-4", from_h=4),
        ],
        loads=[Profile(name="flat", factors=[0.5, 1.25], step_h=3)],
    )


def test_a_newer_format_asks_for_an_upgrade(write, refusal):
    path = write("new.yaml", "novelty: 1\nformat_version: 2\n")
    assert refusal(path).startswith(f"{path}, line 2: format_version is 2")
    with pytest.raises(CaseError, match="upgrade"):
        load_disaster(path, load_case("tiny"))


@pytest.mark.parametrize("suffix", ["yaml", "json", "csv"])
def test_a_disaster_survives_saving_to_the_last_bit(tmp_path, suffix):
    factors = [0.1 + 0.2, 1e-17, 1.234, 2 / 3]
    disaster = Disaster(
        name="gale",
        outages=[
            Outage(road="west-east", from_h=1 / 3),
            Outage(feeder="east", branch="1-4", until_h=0.1 * 3),
        ],
        loads=[Profile(name="flat", factors=factors, step_h=1 / 3, repeat=True)],
    )
    assert load_disaster(save_disaster(disaster, tmp_path / f"gale.{suffix}"), load_case("tiny")) == disaster


def test_a_disaster_may_take_its_parts_from_tables(write, samples):
    write("real.csv", "Hour,FLAT\n0,0.5\n3,2\n")
    path = write("gale.yaml", f"outages: {samples / 'storm.csv'}\nloads: real.csv\n")
    disaster = load_disaster(path, load_case("tiny"))
    assert disaster.loads == (Profile(name="flat", factors=[0.5, 2], step_h=3),)
    assert disaster.outages[1] == Outage(feeder="east", branch="1-4", from_h=4)


def test_a_disaster_must_exist_and_fit(samples):
    with pytest.raises(CaseError, match="calm, storm"):
        load_disaster("strom", load_case("tiny"))
    with pytest.raises(CaseError, match=r"storm\.csv: .*no road west-east"):
        load_disaster(samples / "storm.csv", load_case("sioux_falls"))


def test_saving_overwrites_only_when_asked(write):
    path = write("mine.yaml", "precious")
    with pytest.raises(FileExistsError):
        save_case(load_case("tiny"), path)
    assert path.read_text() == "precious"
    assert load_case(save_case(load_case("singapore"), path, overwrite=True)) == load_case("singapore")
