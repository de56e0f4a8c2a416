import numpy as np
import pytest
from scipy import stats

from mess_agents import benchmark, make_agent, play
from mess_agents.evaluation.reporting.statistics import paired_difference, score, worst_tenth


def test_the_worst_tenth_is_rounded_up_to_whole_episodes():
    assert worst_tenth(list(range(1, 51))) == 48
    assert worst_tenth([*range(1, 12), None]) == 10.5
    assert worst_tenth([3, 1]) == 3
    assert worst_tenth([None]) is None


def test_the_score_counts_only_disasters_that_all_three_finished():
    zero, hundred = [100, 200, 900], [60, 140, 0]
    assert score(zero, zero, hundred) == 0
    assert score(hundred, zero, hundred) == 100
    assert score([90, 185, None], zero, hundred) == 25
    assert score([150, 200, None], zero, hundred) == -50


@pytest.mark.parametrize("hundred", [[5, 5], [6, 6], [None, None]])
def test_there_is_no_score_unless_the_reference_saves_something(hundred):
    assert score([4, 4], [5, 5], hundred) is None


def test_the_interval_is_paired_and_agrees_with_scipy():
    generator = np.random.default_rng(5)
    baseline = generator.normal(300_000, 50_000, 50)
    extra = generator.exponential(1_000, 50)
    expected = stats.bootstrap((extra,), np.mean, method="percentile", random_state=1).confidence_interval
    found = paired_difference(list(baseline + extra), list(baseline))
    assert found == pytest.approx((extra.mean(), *expected), abs=15)
    assert found == paired_difference(list(baseline + extra), list(baseline))


def test_one_pair_has_no_interval_and_none_has_no_difference():
    assert paired_difference([5, None], [3, 1]) == (2, None, None)
    assert paired_difference([5, None], [None, 1]) == (None, None, None)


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
