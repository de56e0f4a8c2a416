"""Benchmarks in the disasters of a user's own model."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from mess_agents import benchmark, load_results, make_agent, play
from mess_agents.cli import app
from mess_agents.report import save_report
from mess_env import DisasterModel


class Heat(DisasterModel):
    """Loads are higher than forecast, by up to `most`."""

    def __init__(self, most=0.5):
        self.most = most

    def draw(self, case, timeline, rng):
        timeline.load_factor[:] *= 1 + self.most * rng.uniform(0.5, 1)

    def draw_future(self, case, timeline, now, rng):
        self.draw(case, timeline, rng)


def played(model, seeds):
    return [play(make_agent("greedy", "tiny"), seed=s, disaster_model=model).total("cost") for s in seeds]


@pytest.mark.parametrize("jobs", [1, 2])
def test_costs_are_those_of_the_model_and_none_is_shipped(jobs):
    results = benchmark("greedy", "tiny", range(3), disaster_model=Heat(), jobs=jobs)
    assert results.costs("greedy") == played(Heat(), range(3)) != played(None, range(3))
    assert not results.plan.reference_costs
    assert "model Heat" in str(results)


def test_oracles_are_told_the_disaster_of_the_model():
    results = benchmark("greedy,hindsight,bound", "tiny", [0], disaster_model=Heat(2))
    (greedy,), (hindsight,), (bound,) = map(results.costs, results.agents)
    assert played(None, [0])[0] < bound <= hindsight * (1 + 1e-6) <= greedy * 1.001


def test_stored_results_are_reused_only_on_the_users_word_and_never_across_models(tmp_path):
    def computed(**options):
        results = benchmark("greedy", "tiny", [0, 1], out=tmp_path, shipped=False, **options)
        assert results.costs("greedy") == played(options.get("disaster_model"), [0, 1])
        return results.sources("greedy")["computed"]

    assert computed() == 2
    assert computed(disaster_model=Heat(), reuse_own=True) == 2
    assert computed(disaster_model=Heat(1)) == 2
    assert computed(disaster_model=Heat(1), reuse_own=True) == 0
    assert computed(reuse_own=True) == 0


def test_command_replay_and_report(tmp_path):
    command = [
        "benchmark",
        "--case=tiny",
        "--agents=greedy,random",
        "--seeds=4",
        f"--out={tmp_path}",
        "--json",
    ]
    result = CliRunner().invoke(app, [*command, f"--disaster-model={__file__}:Heat"])
    assert json.loads(result.stdout)["agents"]["greedy"]["costs"] == played(Heat(), [4])
    results = load_results(tmp_path)
    assert [results.episode("greedy", 4).total("cost")] == pytest.approx(played(Heat(), [4]))
    assert save_report(results, tmp_path / "report.html", agents=["greedy", "random"]).exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"disaster_model": "storm"}, "write module:object"),
        ({"disaster_model": "math:pi"}, "is no disaster model"),
        ({"disaster_model": DisasterModel}, "cannot make"),
        ({"disaster_model": Heat(), "suite": "tiny"}, "a suite fixes its disasters"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        benchmark("greedy", **options)


class Unseeded(Heat):
    def draw(self, case, timeline, rng):
        timeline.branch_down[1:] = np.random.random(timeline.branch_down[1:].shape) < 0.25


class Counting(Heat):
    def draw(self, case, timeline, rng):
        self.most += 0.1
        super().draw(case, timeline, rng)


@pytest.mark.parametrize("model", [Unseeded, Counting])
def test_a_model_that_does_not_repeat_itself_is_refused(model):
    with pytest.raises(ValueError, match=f"{model.__name__} drew two different disasters from seed 0"):
        benchmark("greedy", "tiny", range(3), disaster_model=model)


def test_a_model_that_passes_the_first_look_is_found_out_by_its_episodes(monkeypatch):
    monkeypatch.setattr("mess_agents.evaluation.comparison._TRIED_SEEDS", 0)
    assert (
        "drew two different"
        in benchmark("hindsight", "tiny", [0], disaster_model=Counting).records["hindsight"][0].error
    )


@pytest.mark.parametrize("later", ["random", "bound"])
def test_agents_that_met_different_disasters_are_not_compared(later, tmp_path):
    options = {"case": "tiny", "seeds": [0, 1], "out": tmp_path, "baseline": "greedy"}
    benchmark("greedy", disaster_model=Heat(), **options)
    with pytest.warns(UserWarning, match=r"met different disasters \(seeds 0, 1\)"):
        results = benchmark(["greedy", later], disaster_model=Heat(1), reuse_own=True, **options)
    assert results.statistics[later].difference is None and "not compared" in str(load_results(tmp_path))
    assert benchmark(["greedy", later], disaster_model=Heat(1), **options).statistics[later].difference
