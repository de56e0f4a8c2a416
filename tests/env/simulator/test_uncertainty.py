import numpy as np
import pytest
from scipy import linalg, stats

from mess_env import load_case
from mess_env.simulator.system import build_system
from mess_env.simulator.uncertainty import draw_timeline


def draw(seeds, **overrides):
    uncertainty = build_system(load_case("sioux_falls", overrides)).uncertainty
    timelines = [draw_timeline(uncertainty, seed) for seed in range(seeds)]
    return uncertainty.forecast, *map(np.array, zip(*timelines, strict=True))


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
