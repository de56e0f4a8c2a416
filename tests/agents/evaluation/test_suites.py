"""The reference results that ship with the package, and the script that makes them."""

import runpy
from pathlib import Path

import pytest

from mess_agents import benchmark
from mess_agents.catalogue import AGENTS, SUITES, BuiltInAgent, Suite
from mess_agents.evaluation.playing.cities import case_of, suite_case
from mess_agents.evaluation.playing.records import CacheKey
from mess_agents.evaluation.storing import references as shipped_results
from mess_agents.evaluation.storing.references import reference_agents, references
from mess_agents.milp import PRESETS
from mess_agents.registry import resolve
from mess_agents.rl.loading import POLICY_FOLDER

SCRIPT = Path(__file__).resolve().parents[3] / "benchmarks" / "reference.py"
SHIPPED = [(suite, agent) for suite in SUITES for agent in references(suite)]
QUICK = [
    (suite, agent) for suite, agent in SHIPPED if suite == "tiny" or agent in ("random", "greedy", "learned")
] + [("sioux_falls", "milp"), ("sioux_falls_scarce", "hindsight")]


@pytest.mark.parametrize(("suite", "agent"), SHIPPED)
def test_shipped_results_are_of_todays_case_and_agent(suite, agent):
    case = suite_case(SUITES[suite])
    identity = resolve(agent, case_of(case, SUITES[suite].seeds[0])).identity
    assert references(suite)[agent].cache_key == CacheKey.of(case, identity)


@pytest.mark.parametrize(("suite", "agent"), QUICK)
def test_a_sample_of_the_shipped_results_is_recomputed(suite, agent):
    case, seeds = suite_case(SUITES[suite]), references(suite)[agent].seeds
    sample = sorted({seeds[0], seeds[-1]})
    stored, fresh = benchmark(agent, case, sample), benchmark(agent, case, sample, recompute=True)
    assert stored.sources(agent)["shipped"] == fresh.sources(agent)["computed"] == len(sample)
    for old, new in zip(stored.records[agent], fresh.records[agent], strict=True):
        assert new.summary == pytest.approx(old.summary, rel=1e-6)


@pytest.mark.parametrize("suite", SUITES)
def test_every_suite_ships_results(suite):
    assert reference_agents(suite) == SUITES[suite].references


@pytest.mark.parametrize("suite", [name for name in SUITES if "bound" in SUITES[name].references])
def test_no_shipped_cost_is_below_the_shipped_bound(suite):
    costs = {agent: found.summaries["total_cost"] for agent, found in references(suite).items()}
    for bound, *others in zip(costs.pop("bound"), *costs.values(), strict=True):
        assert bound <= min(others)


def test_a_changed_case_is_not_served_from_shipped_results():
    assert benchmark("greedy", "tiny", [0], overrides={"load_error": 0.1}).sources("greedy")["computed"] == 1


def test_shipped_results_in_a_folder_do_not_pass_for_played_ones(tmp_path):
    benchmark("greedy", "tiny", [0], out=tmp_path)
    for source in ("computed", "saved"):
        assert benchmark("greedy", "tiny", [0], out=tmp_path, shipped=False).sources("greedy")[source] == 1


@pytest.fixture
def script(tmp_path, monkeypatch):
    """The script, shipping to a temporary folder a `tiny` suite of two seeds."""
    monkeypatch.setattr(shipped_results, "REFERENCE_FOLDER", tmp_path / "shipped")
    monkeypatch.setitem(SUITES, "tiny", Suite("tiny", "Two seeds", "tiny", range(2), policies=()))
    main = runpy.run_path(str(SCRIPT))["main"]
    return lambda *words: main([*words, "--suites", "tiny", "--work", str(tmp_path / "work")])


def test_a_new_agent_is_scored_without_playing_the_reference_agents(script):
    script("compute", "--agents", "no-mess,milp")
    expected = benchmark("no-mess,milp,greedy", "tiny", range(2), recompute=True).statistics["greedy"]
    in_suite, alone = benchmark("greedy", suite="tiny"), benchmark("greedy", "tiny", range(2))
    assert (in_suite.agents, alone.agents) == (["no-mess", "milp", "greedy"], ["greedy"])
    assert in_suite.sources("milp") == {"computed": 0, "saved": 0, "shipped": 2}
    for results in (in_suite, alone):
        found = results.statistics["greedy"]
        assert (found.score, found.difference) == (expected.score, expected.difference)
        assert found.score is not None and "shipped" in str(results)


def test_one_entry_declares_an_agent_or_a_suite(script, monkeypatch):
    agent = BuiltInAgent("other", "Other noise", "rule", "mess_agents.rules:RandomAgent", {"seed": 5})
    monkeypatch.setitem(AGENTS, agent.name, agent)
    monkeypatch.setitem(
        SUITES, "tiny", Suite("tiny", "Far from 0", "tiny", range(7_000_000, 7_000_002), policies=())
    )
    script("compute", "--agents", "other")
    results = benchmark("random[seed=5]", suite="tiny")
    assert (results.agents, results.disasters) == (
        ["other", "greedy", "random[seed=5]"],
        [7_000_000, 7_000_001],
    )
    assert results.sources("other")["shipped"] == 2 and results.statistics["other"].time_limit_hits == 0
    assert results.costs("other") == benchmark("random[seed=5]", suite="tiny", recompute=True).costs("other")


def test_the_script_adds_seeds_and_retimes_only_true_results(script):
    script("compute", "--agents", "greedy", "--seeds", "1")
    assert reference_agents("tiny") == []
    script("compute", "--agents", "greedy", "--seeds", "0")
    before = references("tiny")["greedy"]
    script("time", "--agents", "greedy", "--seeds", "0")
    after = references("tiny")["greedy"]
    assert (after.seeds, after.summaries) == ([0, 1], before.summaries)
    assert after.timed_on.endswith("seeds [0]")

    wrong = after.model_copy(update={"summaries": {"total_cost": [1.0, 1.0]}})
    (shipped_results.REFERENCE_FOLDER / "tiny" / "greedy.json").write_text(wrong.to_json())
    with pytest.raises(SystemExit, match="out of date"):
        script("time", "--agents", "greedy", "--seeds", "0")


def test_the_script_confirms_only_results_that_a_new_revision_leaves_alone(script, monkeypatch):
    script("compute", "--agents", "no-mess")
    before = references("tiny")["no-mess"]
    monkeypatch.setattr("mess_agents.milp.REVISION", 99)
    script("confirm", "--agents", "no-mess", "--seeds", "0")
    after = references("tiny")["no-mess"]
    assert (after.cache_key.agent["revision"], after.summaries) == (99, before.summaries)

    monkeypatch.setitem(PRESETS, "no-mess", {"mobility": "once"})
    with pytest.raises(SystemExit, match="out of date"):
        script("confirm", "--agents", "no-mess")


def test_the_script_collects_what_a_stopped_run_finished(script, tmp_path):
    results = benchmark("greedy", "tiny", range(2), out=tmp_path / "work" / "tiny" / "greedy")
    next(tmp_path.rglob("seed-0.json")).unlink()
    script("collect")
    shipped = references("tiny")["greedy"]
    assert (shipped.seeds, shipped.summaries["total_cost"]) == ([1], results.costs("greedy")[1:])


def test_a_suite_shows_the_shipped_policies_once_and_leaves_their_names_to_the_user(monkeypatch):
    monkeypatch.setitem(SUITES, "falls", Suite("falls", "One seed", "sioux_falls", range(1)))
    plain, asked = benchmark("greedy", suite="falls"), benchmark({"theirs": "learned"}, suite="falls")
    assert (plain.agents, asked.agents) == (["general", "learned", "greedy"], ["greedy", "general", "theirs"])
    mine = benchmark({"learned": "random"}, suite="falls")
    assert (
        mine.costs("shipped learned")
        == asked.costs("theirs")
        == plain.costs("learned")
        != mine.costs("learned")
    )


@pytest.mark.parametrize(
    "suite", [suite for suite in SUITES.values() if isinstance(suite.case, str)], ids=lambda s: s.name
)
def test_a_suite_names_the_policies_that_ship_for_its_case(suite):
    assert ("learned" in suite.policies) == (POLICY_FOLDER / f"{suite.case}.npz").exists()
