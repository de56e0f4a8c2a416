import json
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from mess_agents.cli import app
from mess_env import load_case

ROOT = Path(__file__).parents[3]
SAMPLES = ROOT / "tests" / "env" / "case" / "samples"
SHARED = ROOT.parent / "shared" / "data"


def invoke(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["feeder.m"], {"kind": "feeder", "buses": 5, "branches": 5, "ties": 1, "load_mw": 1.5205}),
        (["town_net.tntp", "--set", "length_unit=km"], {"nodes": 5, "roads": 6, "length_km": 19}),
        (["loads.csv"], {"profiles": ["homes", "small_shops"], "span_h": [2, 2]}),
        (["storm.csv", "--case", "tiny"], {"kind": "disaster", "outages": 3}),
        (["tiny"], {"buses": 7, "trucks": 1, "demand_mwh": 6.4, "critical_demand_mwh": 4.4}),
        ([ROOT / "configs" / "cases" / "harder_storm.yaml"], {"intervals": 48, "trucks": 4, "ties": 19}),
    ],
)
def test_json_says_what_was_read(monkeypatch, arguments, expected):
    monkeypatch.chdir(SAMPLES)
    result = invoke("check", *arguments, "--json")
    assert (result.exit_code, result.stderr) == (0, "")
    assert json.loads(result.stdout).items() >= (expected | {"ok": True}).items()


def test_errors_are_all_listed_and_fail_the_command():
    result = invoke("check", "tiny", "--set", "trucks.1.depot=x", "--set", "horizon=3", "--json")
    assert result.exit_code == 1
    assert len(json.loads(result.stdout)["errors"]) == result.stderr.count("error: ") == 2


def test_a_likely_mistake_fails_the_command_and_a_warning_does_not():
    mistake = invoke("check", "tiny", "--set", "feeders.east.network.buses.2.load_mw=400")
    assert (mistake.exit_code, mistake.stderr[:15]) == (1, "likely mistake:")
    warning = invoke("check", SAMPLES / "town.graphml")
    assert (warning.exit_code, warning.stderr[:8]) == (0, "warning:")
    assert "roads" in warning.stdout


@pytest.mark.parametrize("name", ["absent.m", "absent.yaml", "souix_falls", "x" * 300 + ".csv", "."], ids=len)
def test_a_file_that_is_not_there_is_named(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    result = invoke("check", name)
    assert result.exit_code == 1
    assert result.stderr.startswith("error: ") and name in result.stderr


@pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data in ../shared/data is absent")
def test_the_chicago_example_checks_and_runs(tmp_path):
    for name in ("matpower/case69.m", "matpower/case118zh.m", "tntp/ChicagoSketch_net.tntp"):
        shutil.copy(SHARED / name, tmp_path)
    case = shutil.copy(ROOT / "configs" / "cases" / "chicago.yaml", tmp_path)
    summary = json.loads(invoke("check", case, "--json").stdout)
    assert summary.items() >= {"ok": True, "intervals": 96, "buses": 187, "roads": 1475}.items()
    costs = {
        agent: json.loads(invoke("run", "--case", case, "--agent", agent, "--seed", 0, "--json").stdout)[
            "total_cost"
        ]
        for agent in ("greedy", "random")
    }
    assert 0 < costs["greedy"] < costs["random"]


def test_check_warns_if_damage_cuts_off_most_of_the_load():
    result = invoke("check", "sioux_falls", "--set", "damage.branches.mean_up_h=10", "--json")
    assert (result.exit_code, json.loads(result.stdout)["load_cut_off_share"] > 0.5) == (0, True)
    assert result.stderr.startswith("warning: sioux_falls: damage is expected to cut")


def test_check_lists_buses_and_junctions():
    rows = [line.split(None, 4) for line in invoke("check", "tiny", "--list").stdout.splitlines()]
    assert ["east", "4", "0.4", "0.2", "3, 1"] in rows and ["yard", "1", "0", "True", "west, east"] in rows
    found = json.loads(invoke("check", SAMPLES / "feeder.m", "--list", "--json").stdout)
    assert [bus["name"] for bus in found["bus_list"]] == ["1", "2", "5", "10", "11"]


@pytest.mark.parametrize(
    ("file", "names"),
    [
        ("tiny", ["Buses of feeder east", "4", "west (west)"]),
        (SAMPLES / "feeder.m", ["10", "11"]),
        (SAMPLES / "town_net.tntp", ["Junctions", "5"]),
    ],
)
def test_check_draws_the_names_and_overwrites_only_if_asked(tmp_path, file, names):
    path = tmp_path / "names.svg"
    assert invoke("check", file, "--picture", path).exit_code == 0
    assert all(f"<!-- {name} -->" in path.read_text("utf-8") for name in names)
    again = invoke("check", file, "--picture", path)
    assert (again.exit_code, "exists already" in again.stderr) == (1, True)
    assert invoke("check", file, "--picture", path, "--overwrite").exit_code == 0


@pytest.mark.parametrize(("file", "name"), [("tiny", "names.doc"), (SAMPLES / "loads.csv", "names.png")])
def test_a_picture_that_cannot_be_made_is_an_error(tmp_path, file, name):
    result = invoke("check", file, "--picture", tmp_path / name)
    assert (result.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert f"error: {tmp_path / name}" in result.stderr


def test_check_names_the_features_that_a_case_switches_on():
    profile = load_case("tiny").profiles[0].name
    result = invoke(
        *("check", "tiny", "--json", "--set", f"microgrids.*.solar={{peak_mw: 0.25, profile: {profile}}}"),
        *("--set", "damage.generators.mean_up_h=40", "--set", "grid_return={median_h: 3, log_sd: 0.5}"),
    )
    expected = {"solar_peak_mw": 0.5, "generator_mean_up_h": 40, "grid_return_median_h": 3}
    assert json.loads(result.stdout).items() >= expected.items()


def test_check_counts_a_storms_parts_and_a_disasters_faults():
    result = invoke("check", "sioux_falls_storm", "--list", "--json")
    found = json.loads(result.stdout)
    expected = {"crews": 4, "connection_points": 16, "substations": 4, "generator_trucks": 2}
    expected |= {"expected_faults": 29.6, "buses_placed_by": {"own_junction": 132}}
    assert (result.stderr, found.items() >= expected.items()) == ("", True)
    assert found["bus_list"][0].items() >= {"junction": "6", "placed_by": "own_junction"}.items()
    found = json.loads(invoke("check", SAMPLES / "faults.csv", "--json").stdout)
    assert found.items() >= {"faults": 3, "outages": 0, "estimated_work_h": 4.25, "work_h": 5.75}.items()
