"""Benchmarks of storms, and the hours until the load is back."""

import csv
import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from mess_agents import Agent, benchmark, load_results, make_agent, play
from mess_agents.catalogue import AGENTS, SUITES, Suite
from mess_agents.cli import app
from mess_agents.evaluation.playing.cities import suite_case
from mess_agents.evaluation.playing.records import CacheKey, Record
from mess_agents.evaluation.reporting.statistics import Rivals, summarise
from mess_agents.evaluation.reporting.tables import figures
from mess_agents.evaluation.restoration import LEVELS, restoration_hours
from mess_agents.evaluation.storing import references
from mess_env import Case, Disaster, DisasterModel, generate_city, save_case

SCRIPT = Path(__file__).resolve().parents[3] / "benchmarks" / "reference.py"
NEVER = {"mean_up_h": float("inf")}


def line(substations="ab", **changes):
    """Feeder a has 1, 6 and 1 MW in a row, and feeder b has 2 MW. The generators have no fuel."""

    def feeder(name, loads):
        buses = [{"name": i, "load_mw": mw, "junction": "x"} for i, mw in enumerate([0, *loads])]
        branches = [{"from_bus": i, "to_bus": i + 1, "r_ohm": 0.01, "x_ohm": 0.01} for i in range(len(loads))]
        network = {"base_kv": 20, "buses": buses, "branches": branches}
        return {
            "name": name,
            "network": network,
            "profile": "flat",
            "substation": 0 if name in substations else None,
        }

    empty = {"bus": 0, "junction": "x", "generator_mw": 1, "generator_mvar": 1, "fuel_mwh": 0}
    fields = {
        "name": "line",
        "horizon_h": 6,
        "interval_h": 0.5,
        "load_error": 0,
        "damage": {"branches": NEVER, "roads": NEVER, "faults": {"share": 0.5, "estimate_median_h": 1}},
        "grid_return": {"median_h": 2, "log_sd": 0.5},
        "profiles": [{"name": "flat", "factors": [1], "repeat": True}],
        "road_map": {"junctions": [{"name": "x"}]},
        "feeders": [feeder("a", [1, 6, 1]), feeder("b", [2])],
        "microgrids": [empty | {"name": name, "feeder": name} for name in "ab"],
        "depots": [{"name": "d", "junction": "x"}],
        "crews": [{"name": "c", "depot": "d"}],
    }
    return Case.model_validate(fields | changes)


def two_faults(last_work_h, grid_return_h=1):
    """The crew repairs the 6 MW until hour 2, and then the last 1 MW."""
    first = {"feeder": "a", "branch": "1-2", "estimate_h": 2}
    last = {"feeder": "a", "branch": "2-3", "estimate_h": 1, "work_h": last_work_h}
    return Disaster(name=f"work {last_work_h}", faults=[first, last], grid_return_h=grid_return_h)


@pytest.mark.parametrize(
    ("substations", "disaster", "hours"),
    [
        ("ab", two_faults(1.5), [2, 2, 3.5]),  # 30% from hour 1, 90% from hour 2, and then the end
        ("ab", two_faults(9), [2, 2, None]),  # the horizon comes first
        ("ab", two_faults(1.5, 5), [5, 5, 5]),  # the grid comes last
        ("ab", two_faults(1.5, None), [None, None, None]),  # or not before the horizon
        ("a", two_faults(1.5), [2, None, None]),  # the grid never reaches the 20% of feeder b
        ("a", two_faults(1.5, 5), [5, None, None]),
        ("", two_faults(1.5, 5), [5, 5, 5]),  # the grid returns everywhere, and that is the end
        ("", two_faults(1.5, 3), [None, None, None]),  # also if a fault is open
    ],
)
def test_hours_worked_by_hand(substations, disaster, hours):
    summary = play(make_agent("greedy", line(substations)), disaster=disaster).summary()
    assert [summary[key] for key in LEVELS] == hours


@pytest.mark.parametrize(
    ("shares", "hours"),
    [([1, 0.4, 0.5, 0.95, 0.89, 1], [1, 2.5, 2.5]), ([1, None], [0, 0, 0]), ([1, 1, 0.6], [0, None, None])],
)
def test_a_level_counts_only_once_it_lasts(shares, hours):
    infos = [
        {"critical_demand_mwh": 3 * (share is not None), "critical_served_mwh": 3 * (share or 0)}
        | {"noncritical_demand_mwh": 0, "noncritical_served_mwh": 0}
        for share in shares
    ]
    assert list(restoration_hours(line(), [{"fault_open": [1]}], infos).values()) == hours


def test_other_cases_have_no_such_figures():
    results = benchmark("random", "tiny", [0], recompute=True)
    assert not results.records["random"][0].summary.keys() & LEVELS.keys()
    assert results.statistics["random"].reached_50 is None and "Until" not in str(results)


@pytest.mark.parametrize(
    ("hours", "median", "cell"),
    [
        ([1, 2, 9], 2, "2.0"),
        ([1, 3, 5, None], 4, "4.0 (not reached in 25%)"),
        ([1, 3, None, None], None, "not reached in 50%"),
        ([1, 3, "failed"], None, None),
    ],
)
def test_episodes_that_never_get_there_rank_last(hours, median, cell):
    key = {"cache_key": CacheKey.of(line(), {}), "disaster_key": ""}
    records = [
        Record(**key, error=h)
        if h == "failed"
        else Record(**key, summary={"total_cost": 1, "restored_90_h": h})
        for h in hours
    ]
    found = summarise([records], Rivals(None, None, None, None), None)
    columns = {
        k: v for table in figures({"a": found}, "a") for k, v in zip(table.headings, *table.rows, strict=True)
    }
    assert (found.restored_90_h, columns.get("Until 90%")) == (median, cell)


class LastFirst(Agent):
    """Repairs the farthest fault first, and so keeps the 6 MW waiting."""

    action_mode, obs_mode = "full", "dict"

    def act(self, observation, action_mask=None):
        idle = {"destination": [], "power_mw": [], "supply_mw": [0, 0], "closed": [1] * 4}
        return idle | {"repair": [max(np.flatnonzero(observation["fault_open"]), default=-1)]}


def last_first(observation, action_mask):
    return [0, 0, max(np.flatnonzero(observation["fault_open"]), default=-1) + 1]


last_first.action_mode, last_first.obs_mode = "discrete", "dict"


@pytest.mark.parametrize("jobs", [1, 2])
def test_own_agents_send_crews_and_their_episodes_replay(jobs, tmp_path):
    disasters = [two_faults(1.5), two_faults(9)]
    benchmark([LastFirst, last_first], line(), disasters=disasters, jobs=jobs, out=tmp_path)
    results = load_results(tmp_path)
    for name in results.agents:
        assert [r.summary["restored_50_h"] for r in results.records[name]] == [3.5, None]
        assert results.episode(name, "work 1.5").infos[0]["crew_fault"].tolist() == [2]
    rows = csv.DictReader((tmp_path / "episodes.csv").read_text("utf-8").splitlines())
    assert [row["restored_50_h"] for row in rows] == ["3.5", ""] * 2
    stored = json.loads((tmp_path / "summary.json").read_text("utf-8"))["agents"]["LastFirst"]
    assert (stored["restored_50_h"], stored["reached_50"]) == (None, 50)


def test_a_stored_result_serves_only_the_same_faults_and_crews(tmp_path):
    def computed(disaster, **overrides):
        results = benchmark("greedy", line(), [0], disasters=disaster, overrides=overrides, out=tmp_path)
        return results.sources("greedy")["computed"]

    assert [computed(two_faults(1.5)), computed(two_faults(1.5))] == [2, 0]
    assert computed(two_faults(1).model_copy(update={"name": "work 1.5"})) == 1
    for key in ("damage.faults.error_log_sd", "crews.c.speed_km_h", "feeders.a.substation.voltage_pu"):
        assert computed(two_faults(1.5), **{key: 1.01}) == 2


class OneFault(DisasterModel):
    """Only the 6 MW are cut off, for 2 to 3 hours."""

    def draw(self, case, timeline, rng):
        timeline.grid_back[:] = True

    def draw_future(self, case, timeline, now, rng):
        timeline.grid_back[:] = True

    def draw_faults(self, case, faults, timeline, rng):
        faults.estimate_h[:], faults.work_h[:] = [0, 1, 0, 0], [0, rng.uniform(2.01, 3), 0, 0]


def test_a_disaster_models_faults_are_played_and_kept(tmp_path):
    benchmark("greedy", line(), range(4), disaster_model=OneFault, out=tmp_path)
    results = load_results(tmp_path)
    for seed, record in enumerate(results.records["greedy"]):
        (fault,) = results.episode("greedy", seed).disaster.faults
        assert record.summary["restored_100_h"] == np.ceil(2 * fault.work_h) / 2 > 2


@pytest.mark.parametrize("suffix", ["yaml", "csv"])
def test_run_plays_a_saved_storm_again(suffix, tmp_path):
    def run(*words):
        result = CliRunner().invoke(app, ["run", "--case", str(tmp_path / "case.yaml"), *map(str, words)])
        assert result.exit_code == 0, result.output
        return result.stdout

    save_case(line(), tmp_path / "case.yaml")
    path = tmp_path / f"storm.{suffix}"
    drawn = json.loads(run("--seed", 1, "--save-disaster", path, "--json"))
    again, expected = (
        json.loads(run("--disaster", path, "--json")),
        play(make_agent("greedy", line()), seed=1),
    )
    assert expected.disaster.faults
    for key, value in expected.summary().items():
        assert drawn[key] == again[key] == value
    (tmp_path / "long.json").write_text(two_faults(9).model_dump_json(exclude_none=True))
    lines = [" ".join(text.split()) for text in run("--disaster", tmp_path / "long.json").splitlines()]
    assert {"90% of load back 2 h", "100% of load back not reached"} <= set(lines)


def test_the_cities_of_unseen_storm_never_change():
    assert suite_case(SUITES["unseen_storm"]).fingerprint == "b8bb8d819faeb6e4"
    assert suite_case(SUITES["unseen_storm_validation"]).city(1000) == "storm:1000000000"


def test_a_suite_of_storms_ships_its_hours_and_has_greedy_as_its_baseline(tmp_path, monkeypatch):
    monkeypatch.setattr(references, "REFERENCE_FOLDER", tmp_path / "shipped")
    left_out = tuple(name for name, agent in AGENTS.items() if agent.kind != "rule")
    suite = Suite("gales", "Two storms", range(20, 22), range(2), left_out, policies=(), storms=True)
    monkeypatch.setitem(SUITES, "gales", suite)
    runpy.run_path(str(SCRIPT))["main"](["compute", "--suites=gales", f"--work={tmp_path / 'work'}"])
    benchmark(suite="gales", out=tmp_path / "out")
    results = load_results(tmp_path / "out")
    assert (results.agents, results.plan.baseline) == (["random", "greedy"], "greedy")
    assert results.sources("greedy")["shipped"] == 2 and results.statistics["random"].ratio > 1
    played = [
        play(make_agent("greedy", generate_city(20 + s, storm=True)), seed=s).summary() for s in range(2)
    ]
    assert [record.summary for record in results.records["greedy"]] == played
    assert any(None in summary.values() for summary in played)
    assert results.episode("greedy", 1).case.name == "storm:21"
    assert "storm:21" in (tmp_path / "out" / "episodes.csv").read_text("utf-8")
    with pytest.raises(ValueError, match="--case storm:20 --seeds 0"):
        _ = results.case
