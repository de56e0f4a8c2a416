"""Whatever state an agent keeps, an episode's cost does not depend on the episodes before it."""

import functools
import importlib
import random
import sys
import threading

import numpy as np
import pytest

from mess_agents import Agent, benchmark
from mess_env import MESSRestoreEnv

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


class Recurrent:
    training_seeds = range(21)

    def __init__(self):
        self.memory = 7.0  # left by its last use

    def reset(self):
        self.memory = 0.0

    def __call__(self, observation, gain=1.0):
        self.memory += gain
        return np.full(6, np.sin(self.memory))


def plain_loop(policy, reset):
    env, costs = MESSRestoreEnv("tiny"), []
    for seed in SEEDS:
        (observation, _), cost, ended = env.reset(seed=seed), 0.0, False
        reset()
        while not ended:
            observation, _, ended, _, info = env.step(policy(observation))
            cost += info["cost"]
        costs.append(cost)
    return costs


def decorated(function):
    return functools.wraps(function)(lambda observation: function(observation))


@pytest.mark.parametrize(
    "given",
    [
        lambda policy: policy,
        lambda policy: policy.__call__,
        lambda policy: functools.partial(policy.__call__, gain=1.0),
        lambda policy: decorated(policy.__call__),
        lambda policy: lambda case: policy,
    ],
)
def test_a_callable_is_reset_and_asked_for_its_training_seeds(given):
    with pytest.warns(UserWarning, match="met 1 of 3 disasters"):
        results = benchmark({"it": given(Recurrent())}, "tiny", SEEDS)
    policy = Recurrent()
    assert results.costs("it") == pytest.approx(plain_loop(policy, policy.reset))


def test_a_function_that_makes_the_agent_can_name_the_training_seeds():
    def make(case):
        return lambda observation: np.zeros(6)

    make.training_seeds = [21, 22]
    with pytest.warns(UserWarning, match="met 2 of 3 disasters"):
        benchmark(make, "tiny", SEEDS)


def test_a_reset_that_needs_arguments_is_named():
    policy = Recurrent()
    policy.reset, policy.training_seeds = lambda batch_size: None, ()
    with pytest.warns(UserWarning, match="needs arguments"):
        assert benchmark({"it": policy}, "tiny", [20]).failed == 0


PACKAGE = {
    "config.py": """
import abc, dataclasses, enum, typing

steps = 0

class Mode(str, enum.Enum):
    LOW = "low"

    def level(self):
        return steps / 7

class Pair(typing.NamedTuple):
    size: int = 6

T = typing.TypeVar("T")

@dataclasses.dataclass(frozen=True, slots=True)
class Base(abc.ABC, typing.Generic[T]):
    mode: Mode = Mode.LOW

    def level(self):
        return self.mode.level()

class Rule(Base[int]):
    def level(self):
        return super().level() - 0.5

def count():
    global steps
    steps += 1
""",
    "agent.py": """
import mine.config

def act(observation):
    mine.config.count()
    return [mine.config.Rule().level() * (-1) ** mine.config.steps] * mine.config.Pair().size
""",
}


@pytest.mark.parametrize(("has_init", "jobs"), [(False, 2), (False, 1), (True, 1)])
def test_a_package_plays_as_it_does_in_a_plain_loop(has_init, jobs, tmp_path, monkeypatch):
    (tmp_path / "mine").mkdir()
    for name, text in (PACKAGE | dict.fromkeys(["__init__.py"] * has_init, "")).items():
        (tmp_path / "mine" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    act = importlib.import_module("mine.agent").act
    config = sys.modules["mine.config"]
    try:
        results = benchmark(act, "tiny", SEEDS, jobs=jobs)
    finally:
        for name in ("mine", "mine.agent", "mine.config"):
            del sys.modules[name]
    assert config.steps == 0
    assert results.costs("act") == pytest.approx(plain_loop(act, lambda: setattr(config, "steps", 0)))


LOCK = threading.Lock()


def with_a_lock(observation):
    with LOCK:
        return np.zeros(6)


def test_a_module_that_cannot_be_copied_is_imported_with_a_warning():
    with pytest.warns(UserWarning, match="It is imported instead"):
        assert benchmark(with_a_lock, "tiny", [20]).failed == 0
