"""Several training runs as one method."""

import json

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from mess_agents import benchmark, load_results
from mess_agents.cli import app
from mess_agents.cli.benchmark import _by_name
from mess_agents.evaluation.reporting.intervals import difference
from mess_agents.report import save_report

RUNS = [f"random[seed={seed}]" for seed in (1, 2, 3)]


def coverage(runs, baseline_runs, run_sd, disaster_sd, pooled=False):
    """How often the interval holds the true difference of 1, with skewed costs on 50 disasters."""
    rng, hits = np.random.default_rng(0), []
    for _ in range(1500):
        shared, gap = rng.lognormal(5, 1, 50), disaster_sd * (rng.gamma(4, 0.5, 50) - 2)
        own = shared + 1 + gap + rng.normal(0, run_sd, (runs, 1)) + rng.normal(0, 1, (runs, 50))
        baseline = shared + rng.normal(0, run_sd * (baseline_runs > 1), (baseline_runs, 1))
        _, low, high = difference(own.mean(axis=0, keepdims=True) if pooled else own, baseline)
        hits.append(low <= 1 <= high)
    return np.mean(hits)


@pytest.mark.parametrize(("runs", "baseline_runs"), [(2, 1), (3, 1), (10, 1), (3, 5)])
@pytest.mark.parametrize(("run_sd", "disaster_sd"), [(0, 5), (1, 5), (5, 1)])
def test_the_interval_covers_runs_and_disasters(runs, baseline_runs, run_sd, disaster_sd):
    assert coverage(runs, baseline_runs, run_sd, disaster_sd) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 1500)


def test_it_is_no_wider_than_needed_where_runs_decide_and_averaging_them_first_fails():
    assert coverage(5, 1, 5, 1) < 0.97
    assert coverage(5, 1, 5, 1, pooled=True) < 0.3


def test_with_like_disasters_it_is_students_interval_over_runs():
    means = np.array([3.0, 5.0, 10.0])
    expected = stats.ttest_1samp(means, 0).confidence_interval()
    assert difference(np.outer(means, np.ones(4)), np.zeros((1, 4))) == pytest.approx((6, *expected))


def test_a_method_pools_its_runs_and_is_stored(tmp_path):
    benchmark({"greedy": "greedy", "noise": RUNS}, "tiny", range(4), baseline="greedy", out=tmp_path)
    results, alone = load_results(tmp_path), benchmark([*RUNS, "greedy"], "tiny", range(4))
    costs, method = np.array([alone.costs(run) for run in RUNS]), results.methods["noise"]
    assert list(results.rows) == ["greedy", "noise", "noise#1", "noise#2", "noise#3"]
    assert (method.training_runs, method.episodes) == (3, 12)
    assert (method.mean_cost, method.run_sd) == pytest.approx((costs.mean(), costs.mean(axis=1).std(ddof=1)))
    assert method.difference == pytest.approx(costs.mean() - np.mean(alone.costs("greedy")))
    assert method.difference_low < method.difference < method.difference_high
    assert "noise pools 3 training runs" in save_report(results, tmp_path / "report.html").read_text("utf-8")


def test_a_method_as_the_baseline_on_the_command_line():
    words = ["benchmark", "--case=tiny", "--seeds=0:3", f"--agents=greedy,noise=[{','.join(RUNS)}]", "--json"]
    one, other = (
        json.loads(CliRunner().invoke(app, [*words, f"--baseline={name}"]).stdout)
        for name in ("noise", "greedy")
    )
    assert one["methods"]["noise"]["difference"] == 0
    assert one["agents"]["greedy"]["difference_low"] == pytest.approx(
        -other["methods"]["noise"]["difference_high"]
    )


def test_a_failed_run_leaves_the_method_without_figures():
    results = benchmark(
        {"mixed": ["greedy", lambda observation: 1 / 0]}, "tiny", range(2), baseline="mixed#1"
    )
    assert results.methods["mixed"].mean_cost is results.methods["mixed"].difference is None


def test_patterns_name_runs(tmp_path):
    for name in ("ppo-1", "ppo-0", "sac-0"):
        (tmp_path / name).mkdir()
    assert _by_name([f"ppo={tmp_path}/ppo-*"]) == {"ppo": [f"{tmp_path}/ppo-0", f"{tmp_path}/ppo-1"]}
    with pytest.raises(ValueError, match="no policy file or training run matches"):
        _by_name([f"td3={tmp_path}/td3-*"])


@pytest.mark.parametrize(
    ("agents", "message"),
    [
        ({"m": []}, "no training run"),
        ({"m": ["greedy", "greedy"]}, "same run twice"),
        ({"m": RUNS, "m#2": "greedy"}, "two agents are called m#2"),
        ([RUNS], "need a name"),
    ],
)
def test_refusals(agents, message):
    with pytest.raises(ValueError, match=message):
        benchmark(agents, "tiny", [0])
