import numpy as np
import pytest
from scipy import linalg, stats

from mess_env import load_case
from mess_env.case.timeline import nominal_timeline, repeat
from mess_env.simulator.sampling import draw_futures, prior
from mess_env.simulator.uncertainty import build_uncertainty


def draw_timelines(case, seeds):
    """The forecast, and the disasters of the first seeds."""
    uncertainty, timelines = build_uncertainty(case), repeat(nominal_timeline(case), seeds)
    draw_futures(uncertainty, prior(uncertainty), np.arange(seeds, dtype=np.uint64), timelines)
    return uncertainty.forecast, timelines


def draw(seeds, **overrides):
    forecast, timelines = draw_timelines(load_case("sioux_falls", overrides), seeds)
    return forecast, *timelines[:3]


def assert_share(events, chance):
    """Within four standard errors."""
    assert abs(events.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / events.size)


@pytest.mark.parametrize("interval_h", [0.5, 1, 4])
def test_outages_follow_the_markov_chain(interval_h):
    _, _, branches, roads = draw(1000, interval_h=interval_h)
    for down, up_h in ((branches, 250), (roads, 300)):
        generator = np.array([[-1 / up_h, 1 / up_h], [1 / 12, -1 / 12]])
        for t in (0, -1):
            assert_share(down[:, t], 12 / (12 + up_h))
        for lag in (1, 5):
            closed_form = linalg.expm(generator * lag * interval_h)
            assert_share(down[:, lag][~down[:, 0]], closed_form[0, 1])
            assert_share(down[:, lag][down[:, 0]], closed_form[1, 1])
    assert_share(branches[:, 3, :38] & roads[:, 3], 12 / 262 * 12 / 312)
    assert_share(branches[1:, 3] & branches[:-1, 3], (12 / 262) ** 2)


def test_load_errors_are_independent_and_normal():
    forecast, loads, *_ = draw(500)
    errors = (loads / forecast - 1) / 0.02
    assert stats.kstest(errors.ravel(), "norm").pvalue > 0.001
    for one, other in (
        (errors[..., 0], errors[..., 1]),
        (errors[:, 1:], errors[:, :-1]),
        (errors[1:], errors[:-1]),
    ):
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 4 / np.sqrt(one.size)


def test_an_elements_own_rates_and_start_win():
    own = {
        "road_map.roads.1-2": {"initially_down": True, "mean_down_h": np.inf},
        "road_map.roads.1-3.mean_up_h": np.inf,
    }
    *_, roads = draw(200, **own, **{"damage.start": "intact"})
    assert roads[:, :, 0].all()
    assert not roads[:, :, 1].any()
    assert not roads[:, 0, 1:].any()
    assert roads[:, :, 2].any()


@pytest.mark.parametrize("interval_h", [0.5, 3])
def test_trips_follow_their_markov_chain(interval_h):
    down = draw_timelines(load_case("sioux_falls_uncertain", {"interval_h": interval_h}), 1500)[
        1
    ].generator_down
    closed_form = linalg.expm(np.array([[-1 / 100, 1 / 100], [1 / 12, -1 / 12]]) * 4 * interval_h)
    assert_share(down[:, -1], 12 / 112)
    assert_share(down[:, 4][~down[:, 0]], closed_form[0, 1])
    assert_share(down[:, 4][down[:, 0]], closed_form[1, 1])
    assert_share(down[:, 2, 0] & down[:, 2, 1], (12 / 112) ** 2)


@pytest.mark.parametrize("interval_h", [0.5, 2])
def test_errors_persist_as_stated_even_through_the_night(interval_h):
    forecast, timelines = draw_timelines(load_case("sioux_falls_uncertain", {"interval_h": interval_h}), 2000)
    for profile, sd, hours in ((0, 0.1, (0, 4)), (1, 0.1, (20, 50)), (3, 0.3, (8, 10)), (3, 0.3, (16, 30))):
        at = (np.array(hours) / interval_h).astype(int)
        errors = timelines.load_factor[:, at, profile] / forecast[at, profile] - 1
        assert min(stats.kstest(column / sd, "norm").pvalue for column in errors.T) > 0.001
        assert np.corrcoef(errors.T)[0, 1] == pytest.approx(np.exp((hours[0] - hours[1]) / 10), abs=0.07)
    assert not timelines.load_factor[:, 0, 3].any()


@pytest.mark.parametrize("interval_h", [0.5, 4])
def test_the_grid_returns_at_a_lognormal_hour_and_estimates_stray_from_it(interval_h):
    timelines = draw_timelines(load_case("sioux_falls_uncertain", {"interval_h": interval_h}), 3000)[1]
    hour = (timelines.grid_back.argmax(axis=1) + 1) * interval_h
    for limit in (12, 28, 68):
        assert_share(hour <= limit, stats.lognorm.cdf(limit, 0.6, scale=30))
    assert timelines.grid_back[:, -1].all()
    issued_h = np.flatnonzero(timelines.estimate_h.any(axis=0)) * interval_h
    assert issued_h == pytest.approx(np.ceil(np.arange(0, 72, 6) / interval_h) * interval_h)
    assert stats.kstest(np.log(timelines.estimate_h[:, 0] / hour) / 0.7, "norm").pvalue > 0.001
