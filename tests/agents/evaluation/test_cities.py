"""Suites over many generated cities, and validation suites."""

import csv
import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from mess_agents import benchmark, load_results, make_agent, play
from mess_agents.catalogue import SUITES, Suite
from mess_agents.evaluation.playing.cities import suite_case
from mess_agents.evaluation.reporting.statistics import Rivals, compare
from mess_agents.evaluation.storing import references
from mess_agents.report import save_report
from mess_agents.rl.seeds import TEST_SEEDS, VALIDATION_SEEDS
from mess_env.case import TEST_CITIES, VALIDATION_CITIES

SCRIPT = Path(__file__).resolve().parents[3] / "benchmarks" / "reference.py"
CITIES = [1, 1, 2, 2, 3, 3]


@pytest.fixture(autouse=True)
def towns(tmp_path, monkeypatch):
    monkeypatch.setattr(references, "REFERENCE_FOLDER", tmp_path / "shipped")
    monkeypatch.setitem(
        SUITES, "towns", Suite("towns", "Three cities", range(1, 4), range(20, 26), policies=())
    )


def played(agent):
    episodes = (play(make_agent(agent, f"generated:{n}"), seed=20 + row) for row, n in enumerate(CITIES))
    return [episode.total("cost") for episode in episodes]


def test_test_and_validation_suites_keep_to_their_seeds_and_cities():
    for suite in SUITES.values():
        seeds = [VALIDATION_SEEDS] if suite.is_validation else TEST_SEEDS
        assert any(set(suite.seeds) <= set(allowed) for allowed in seeds)
        if suite.name.startswith("unseen"):
            assert set(suite.case) <= set(VALIDATION_CITIES if suite.is_validation else TEST_CITIES)
        assert suite.is_validation or suite.name in ("tiny", "towns") or f"{suite.name}_validation" in SUITES


def test_the_cities_of_unseen_never_change():
    assert suite_case(SUITES["unseen"]).fingerprint == "0c3c06134cf69250"


def test_ratios_worked_by_hand():
    rivals = Rivals(np.array([[4.0, 4, 500, 400]]), None, None, None)
    found = compare(np.array([[1.0, 3, 1000, 50]]), rivals, [7, 7, 8, 9])
    low, high = np.exp(stats.ttest_1samp(np.log([1 / 2, 2, 1 / 8]), 0).confidence_interval())
    assert found == pytest.approx(
        {"ratio": 0.5, "ratio_low": low, "ratio_high": high, "worst_ratio": 2, "cities_won": 200 / 3}
    )


def test_each_city_counts_alike_in_the_score():
    """`milp` saves 20% and 40% of the cost without trucks, and the agent 10% and 5%."""
    zero, hundred, own = np.array([[[10.0, 1000]], [[8, 600]], [[9, 950]]])
    assert compare(own, Rivals(None, None, zero, hundred), [7, 8])["score"] == pytest.approx(25)


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_seed_is_played_in_its_city_and_greedy_is_the_baseline_when_nothing_ships(jobs):
    results = benchmark("random", suite="towns", jobs=jobs)
    assert (results.agents, results.cities) == (["greedy", "random"], CITIES)
    assert [results.costs("random"), results.costs("greedy")] == [played("random"), played("greedy")]
    own, baseline = (np.reshape(results.costs(name), (3, 2)).sum(axis=1) for name in ("random", "greedy"))
    found = results.statistics["random"]
    assert found.ratio == pytest.approx(stats.gmean(own / baseline))
    assert found.score is found.difference is None
    assert "6 disasters in 3 cities" in str(results) and "Ratio to greedy" in str(results)


def test_storing_resuming_and_replay(tmp_path):
    folder = tmp_path / "results"
    benchmark("greedy", "tiny", [0], out=folder)
    first = benchmark("random", suite="towns", out=folder)
    assert not (folder / "case.json").exists()
    next(folder.rglob("seed-23.json")).unlink()
    again = benchmark("random", suite="towns", out=folder)
    assert sum(again.sources(name)["computed"] for name in again.agents) == 1
    loaded = load_results(folder)
    assert loaded.statistics["random"].ratio == first.statistics["random"].ratio
    assert loaded.episode("greedy", 24).case.name == "generated:3"
    rows = list(csv.DictReader((folder / "episodes.csv").read_text("utf-8").splitlines()))
    assert [row["case"] for row in rows[:6]] == [f"generated:{n}" for n in CITIES]
    assert json.loads((folder / "summary.json").read_text("utf-8"))["cities"] == CITIES
    with pytest.raises(ValueError, match="--case generated:1 --seeds 20"):
        save_report(loaded, tmp_path / "report.html")
    benchmark("greedy", "tiny", [0], out=folder)
    assert load_results(folder).case.name == "tiny"


def test_shipped_results_serve_these_cities_only(tmp_path, monkeypatch):
    main = runpy.run_path(str(SCRIPT))["main"]
    for action in ("compute", "time"):
        main([action, "--suites=towns", "--agents=greedy", f"--work={tmp_path / 'work'}"])
    results = benchmark(suite="towns")
    assert (results.sources("greedy")["shipped"], results.costs("greedy")) == (6, played("greedy"))
    assert results.episode("greedy", 22).case.name == "generated:2"
    monkeypatch.setitem(
        SUITES, "towns", Suite("towns", "Other cities", range(2, 4), range(20, 26), policies=())
    )
    assert benchmark(suite="towns").sources("greedy")["computed"] == 6


def test_a_folder_of_version_2_opens():
    results = load_results(Path(__file__).parent / "samples" / "results_v2")
    assert (results.cities, results.plan.methods) == ([1, 2], {"noise": ["noise#1", "noise#2"]})
    assert not results.failed and results.methods["noise"].ratio > 1
    assert results.episode("noise#2", 21).total("cost") == pytest.approx(results.costs("noise#2")[1])
