import itertools

import numpy as np
import pytest

import cases
from mess_agents.milp.scenarios.reduction import reduce_scenarios
from mess_agents.milp.scenarios.sampling import distances, draw_samples, draw_scenarios, forecast_timeline
from mess_env import load_case
from mess_env.case.timeline import Timeline
from mess_env.simulator.system import build_system
from mess_env.simulator.uncertainty import continue_timeline

SYSTEM = build_system(load_case("sioux_falls"))
TODAY = forecast_timeline(SYSTEM, 3, 20, np.arange(148) < 40, np.arange(38) < 10)
KEYS = np.arange(2000, dtype=np.uint64)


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
    timelines = [Timeline._make(map(np.copy, TODAY)) for _ in range(30)]
    for key, timeline in zip(KEYS, timelines, strict=False):
        continue_timeline(SYSTEM.uncertainty, key, 3, timeline)
    loads, branches, roads = (np.array(part, float) for part in zip(*timelines, strict=True))
    loads *= [3.715 + 0.5, 2 * 3.715 + 0.5, 3.715 + 1.0]  # MW that follow each profile
    expected = 0
    for share, part in ((0.5, loads), (0.25, branches), (0.25, roads)):
        apart = np.abs(part[:, None] - part).sum(axis=(2, 3))
        expected += share * apart / np.diagonal(apart, 1).mean()
    assert distances(SYSTEM, draw_samples(SYSTEM.uncertainty, 3, TODAY, KEYS[:30])) == pytest.approx(
        expected, rel=1e-4
    )


def test_samples_are_conditioned_on_todays_damage():
    changed = draw_samples(SYSTEM.uncertainty, 3, TODAY, KEYS).branches[:148] >> 6 & 1  # six hours on
    mixed = 1 - np.exp(-6 * (1 / 250 + 1 / 12))
    assert changed[:40].mean() == pytest.approx(mixed * 250 / 262, rel=0.02)
    assert changed[40:].mean() == pytest.approx(mixed * 12 / 262, rel=0.06)


def test_ten_scenarios_start_from_today():
    scenarios = draw_scenarios(SYSTEM, 3, TODAY, 2000, 10, 0)
    assert len(scenarios.probability) == 10
    assert scenarios.probability.sum() == pytest.approx(1)
    assert (scenarios.branch_down[:, 0] == TODAY.branch_down[0]).all()
    assert (scenarios.road_down[:, 0] == TODAY.road_down[0]).all()
    assert len({down.tobytes() for down in scenarios.branch_down}) == 10


def test_a_certain_future_is_one_scenario():
    system = build_system(load_case("tiny", cases.CERTAIN))
    today = forecast_timeline(system, 0, 6, np.zeros(6, bool), np.zeros(3, bool))
    assert draw_scenarios(system, 0, today, 2000, 10, 0).probability == pytest.approx([1])
