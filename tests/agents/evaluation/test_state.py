"""Whatever state an agent keeps, an episode's cost does not depend on the episodes before it."""

import random
import threading

import numpy as np
import pytest

from mess_agents import Agent, benchmark

SEEDS = [20, 21, 22]
CALLS = []
LEVEL = 0.0


class Counting(Agent):
    steps = 0

    def act(self, observation, action_mask=None):
        Counting.steps += 1
        return np.full(6, np.sin(Counting.steps) + LEVEL)


def with_a_global(observation):
    CALLS.append(1)
    return np.full(6, np.cos(len(CALLS)))


def stateful_agents():
    generator = np.random.default_rng(0)
    np.random.seed(1)
    random.seed(2)
    return {
        "closure": lambda observation: generator.uniform(-1, 1, 6),
        "class": Counting,
        "global": with_a_global,
        "numpy": lambda observation: np.random.uniform(-1, 1, 6),
        "random": lambda observation: [random.uniform(-1, 1) for _ in range(6)],
    }


def test_neither_jobs_nor_order_changes_a_cost():
    serial = benchmark(stateful_agents(), "tiny", SEEDS)
    parallel = benchmark(stateful_agents(), "tiny", SEEDS, jobs=2)
    backwards = benchmark(stateful_agents(), "tiny", SEEDS[::-1])
    assert serial.failed == 0
    for name in serial.agents:
        assert serial.costs(name) == parallel.costs(name) == backwards.costs(name)[::-1]


def test_a_global_generator_gives_other_numbers_in_each_episode_and_for_each_seed():
    def first_actions(seed):
        np.random.seed(seed)
        results = benchmark({"it": lambda observation: np.random.uniform(-1, 1, 6)}, "tiny", SEEDS)
        return [results.episode("it", disaster).actions[0][0] for disaster in SEEDS]

    assert len({*first_actions(1), *first_actions(2)}) == 6


def test_the_users_own_class_is_left_as_it_was(monkeypatch):
    act = Counting.act
    before = benchmark(Counting, "tiny", [20]).costs("Counting")
    assert Counting.act is act and Counting.steps == 0
    monkeypatch.setitem(globals(), "LEVEL", -2.0)
    assert benchmark(Counting, "tiny", [20]).costs("Counting") != before


def test_an_agent_that_cannot_be_copied_plays_with_a_warning():
    lock = threading.Lock()
    agents = {"it": lambda observation: lock and np.zeros(6)}
    with pytest.warns(UserWarning, match="cannot be copied"):
        assert benchmark(agents, "tiny", SEEDS).failed == 0
    with pytest.raises(ValueError, match="cannot be copied"):
        benchmark(agents, "tiny", SEEDS, jobs=2)
