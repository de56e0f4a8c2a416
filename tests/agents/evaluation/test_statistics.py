import importlib
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

from mess_agents import benchmark, make_agent, play
from mess_agents.evaluation.reporting.intervals import city_ratio, difference, ratio
from mess_agents.evaluation.reporting.statistics import score, worst_tenth
from mess_agents.report import save_report

FAR = 1_000_000_000


def one_run(*costs):
    return np.array([costs], dtype=float)


def test_the_worst_tenth_is_rounded_up_to_whole_episodes():
    assert worst_tenth(one_run(*range(1, 51))) == 48
    assert worst_tenth(one_run(*range(1, 12))) == 10.5
    assert worst_tenth(one_run(3, 1)) == 3


def test_the_score_is_the_share_of_the_references_saving():
    zero, hundred = one_run(100, 200), one_run(60, 140)
    assert (score(zero, zero, hundred), score(hundred, zero, hundred)) == (0, 100)
    assert (score(one_run(90, 185), zero, hundred), score(one_run(150, 200), zero, hundred)) == (25, -50)
    assert score(hundred, zero, zero) is score(hundred, zero, zero + 1) is None


def test_without_skew_the_interval_is_students_on_the_paired_differences():
    baseline, extra = one_run(900, 100, 500, 300, 200), one_run(1, 3, 4, 5, 7)
    expected = stats.ttest_1samp(extra[0], 0).confidence_interval()
    assert difference(baseline + extra, baseline) == pytest.approx((4, *expected))


@pytest.mark.parametrize("size", [3, 6, 10, 100])
def test_the_interval_reaches_into_the_tail_as_halls_transformation_says(size):
    sample = np.random.default_rng(size).exponential(1_000, size)
    a = stats.skew(sample, bias=False) / (6 * np.sqrt(size))

    def transformed(mean):
        t = (sample.mean() - mean) / stats.sem(sample)
        return t + 2 * a * t**2 + 4 / 3 * a**2 * t**3 + a

    ends = [
        optimize.brentq(lambda m, q=q: transformed(m) - q, -1e7, 1e7)
        for q in stats.t.ppf([0.975, 0.025], size - 1)
    ]
    student = stats.ttest_1samp(sample, 0).confidence_interval()
    expected = min(ends[0], student.low), max(ends[1], student.high)
    assert difference(one_run(*sample), np.zeros((1, size)))[1:] == pytest.approx(expected)
    assert difference(np.zeros((1, size)), one_run(*sample))[1:] == pytest.approx(np.negative(expected[::-1]))


def test_intervals_of_one_disaster_of_ties_and_of_no_cost():
    assert difference(one_run(5), one_run(3)) == (2, None, None)
    for estimate in (ratio, city_ratio):
        assert estimate(one_run(6), one_run(3)) == (pytest.approx(2), None, None)
    assert difference(one_run(3, 4, 5), one_run(1, 2, 3)) == (2, 2, 2)
    assert np.isfinite(difference(one_run(*[0] * 9, 1000), np.zeros((1, 10)))).all()
    assert ratio(one_run(1, 2), one_run(0, 0)) is city_ratio(one_run(1, 2), one_run(0, 1)) is None


@pytest.mark.parametrize("estimate", [difference, ratio])
def test_intervals_hold_a_known_truth_in_skewed_costs(estimate):
    rng = np.random.default_rng(1)
    baseline = rng.gamma(4, 25, (2000, 1, 10))
    own = baseline * (1 + rng.exponential(0.1, baseline.shape))
    truth = 10 if estimate is difference else 1.1
    intervals = map(estimate, own, baseline)
    assert 0.93 < np.mean([low <= truth <= high for _, low, high in intervals]) < 0.98


def test_ten_disasters_of_each_suite_give_the_optimisers_an_interval_that_holds(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[3] / "benchmarks")
    script = importlib.import_module("interval_coverage")
    assert len(script.FULL_SIZE) >= 6
    for suite in script.FULL_SIZE:
        costs, estimate = (
            script.shipped_costs(suite),
            difference if isinstance(suite.case, str) else city_ratio,
        )
        assert script.coverage(estimate, costs["milp-hedged"], costs["milp"], 10, 4000) >= 0.93, suite.name


def test_tables_and_the_report_say_when_disasters_are_few(tmp_path):
    few, enough = (benchmark("greedy", "sioux_falls_uncertain", range(FAR, FAR + n)) for n in (29, 30))
    assert "With only 29 disasters" in str(few) and "With only" not in str(enough)
    assert "With only 29 disasters" in save_report(few, tmp_path / "report.html").read_text("utf-8")


def test_every_cost_is_also_given_over_that_of_the_best_optimiser(tmp_path):
    seeds = range(FAR, FAR + 100)
    results = benchmark("greedy", "sioux_falls_uncertain", seeds)
    own, hedged = (
        results.costs("greedy"),
        benchmark("milp-hedged", "sioux_falls_uncertain", seeds).costs("milp-hedged"),
    )
    found = json.loads(results.export(tmp_path / "table.json").read_text())["agents"]["greedy"]
    assert found["difference"] < 0 < found["hedged_ratio_low"] - 1  # it beats `milp`, and only that
    assert found["hedged_ratio"] == pytest.approx(sum(own) / sum(hedged))
    ends = found["hedged_ratio_low"], found["hedged_ratio_high"]
    assert ends == ratio(one_run(*own), one_run(*hedged))[1:]
    cell = "{hedged_ratio:.3f} ({hedged_ratio_low:.3f} to {hedged_ratio_high:.3f})".format(**found)
    assert cell in results.export(tmp_path / "table.md").read_text("utf-8")
    assert cell in save_report(results, tmp_path / "report.html").read_text("utf-8")
    assert benchmark("greedy", "tiny", [77]).statistics["greedy"].hedged_ratio is None


def test_the_table_agrees_with_episodes_played_one_by_one():
    names, seeds = ["greedy", "no-mess", "milp"], [21, 22]
    found = benchmark(names, "tiny", seeds).statistics
    played = {name: [play(make_agent(name, "tiny"), seed=s).summary() for s in seeds] for name in names}
    cost = {name: np.mean([summary["total_cost"] for summary in played[name]]) for name in names}
    greedy = found["greedy"]
    assert greedy.mean_cost == pytest.approx(cost["greedy"])
    assert greedy.difference == pytest.approx(cost["greedy"] - cost["milp"])
    assert greedy.score == pytest.approx(
        np.polyval(np.polyfit([cost["no-mess"], cost["milp"]], [0, 100], 1), cost["greedy"])
    )
    assert (found["no-mess"].score, found["milp"].score) == (0, 100)
    for key in played["greedy"][0].keys() - {"total_cost"}:
        assert getattr(greedy, key) == pytest.approx(np.mean([summary[key] for summary in played["greedy"]]))
