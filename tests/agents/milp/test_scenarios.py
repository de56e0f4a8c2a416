import itertools

import numpy as np
import pytest

import cases
from mess_agents.milp.scenarios.reduction import reduce_scenarios
from mess_agents.milp.scenarios.sampling import distances, draw_scenarios, pack
from mess_env import load_case
from mess_env.planning import SystemModel

MODEL = SystemModel("sioux_falls")
SEEN = cases.wander(MODEL.case, 0, 3) | {"branch_down": np.arange(148) < 40, "road_down": np.arange(38) < 10}
TODAY = MODEL.forecast(SEEN, 20)


def draw(count):
    return MODEL.futures(SEEN, count, np.random.default_rng(0), 20)


def reduce_by_definition(distance, probability, count):
    kept = list(range(len(probability)))
    while len(kept) > count:
        kept.remove(
            min(kept, key=lambda gone: probability @ distance[:, [j for j in kept if j != gone]].min(axis=1))
        )
    return dict(zip(kept, np.bincount(distance[:, kept].argmin(axis=1), probability), strict=True))


@pytest.mark.parametrize(("seed", "count"), list(itertools.product(range(8), (1, 4, 10, 99))))
def test_reduction_agrees_with_its_definition(seed, count):
    rng = np.random.default_rng(seed)
    points, probability = rng.normal(size=(10 + 10 * seed, 3)), rng.dirichlet(np.ones(10 + 10 * seed))
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    found = dict(zip(*reduce_scenarios(distance, probability, count), strict=True))
    assert found == pytest.approx(reduce_by_definition(distance, probability, count))


def test_distance_is_the_stated_one():
    timelines = draw(30)
    loads, branches, roads = (np.array(part, float) for part in timelines[:3])
    loads *= [3.715 + 0.5, 2 * 3.715 + 0.5, 3.715 + 1.0]  # MW that follow each profile
    expected = 0
    for share, part in ((0.5, loads), (0.25, branches), (0.25, roads)):
        apart = np.abs(part[:, None] - part).sum(axis=(2, 3))
        expected += share * apart / np.diagonal(apart, 1).mean()
    assert distances(MODEL, pack(timelines, TODAY)) == pytest.approx(expected, rel=1e-4)


def test_samples_are_conditioned_on_todays_damage():
    changed = pack(draw(2000), TODAY).flags["branch_down"][:148] >> 6 & 1  # six hours on
    mixed = 1 - np.exp(-6 * (1 / 250 + 1 / 12))
    assert changed[:40].mean() == pytest.approx(mixed * 250 / 262, rel=0.02)
    assert changed[40:].mean() == pytest.approx(mixed * 12 / 262, rel=0.06)


def test_ten_scenarios_start_from_today():
    probability, (scenarios, *_) = draw_scenarios(MODEL, SEEN, (), 20, 2000, 10, 0)
    assert len(probability) == 10
    assert probability.sum() == pytest.approx(1)
    assert (scenarios.branch_down[:, 0] == TODAY.branch_down[0]).all()
    assert (scenarios.road_down[:, 0] == TODAY.road_down[0]).all()
    assert len({down.tobytes() for down in scenarios.branch_down}) == 10


def test_a_certain_future_is_one_scenario():
    model = SystemModel(load_case("tiny", cases.CERTAIN))
    assert draw_scenarios(model, cases.wander(model.case, 0, 0), (), 6, 2000, 10, 0)[0] == pytest.approx([1])


def test_scenarios_cover_the_likely_ends_of_the_outage():
    model = SystemModel("sioux_falls_uncertain")
    seen = cases.wander(model.case, 0, 0)
    probability, (scenarios, *_) = draw_scenarios(model, seen, (), 72, 1000, 10, 0)
    assert np.abs(probability @ ~scenarios.grid_back - seen["outage_survival"]).max() < 0.25
    assert len({ends.tobytes() for ends in scenarios.grid_back}) >= 5
