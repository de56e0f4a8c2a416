"""The shipped kernels give the same trajectories compiled, with bounds checking on, and as plain Python.

Numba reads its settings once, so the last two run this file in a process of their own.
"""

import io
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import cases
from mess_agents import make_agent
from mess_agents.milp.search import decomposed
from mess_env import MESSRestoreEnv
from mess_env.jit import kernel, lanes

QUICK = "[samples=8,scenarios=2,effort=0.1]"
STEPS = {"greedy": 8, "general": 8, f"milp{QUICK}": 2, f"milp-hedged{QUICK}": 2}


def numbers(value):
    if isinstance(value, dict):
        return np.concatenate([numbers(part) for part in value.values()])
    return np.ravel(value).astype(float)


def at_random(case, action_mode, steps):
    env = MESSRestoreEnv(case, action_mode=action_mode)
    env.action_space.seed(0)
    yield env.reset(seed=0)[0]
    for _ in range(steps):
        observation, reward, ended, _, _ = env.step(env.action_space.sample())
        yield from (observation, reward, env.action_masks() if action_mode == "discrete" else 0)
        if ended:
            yield env.reset()[0]


def played(name, case, steps):
    """`steps` is as many as plain Python has time for."""
    steps = steps if os.environ.get("NUMBA_DISABLE_JIT") else 8
    agent = make_agent(name, case)
    env = MESSRestoreEnv(agent.case, action_mode=agent.action_mode, obs_mode=agent.obs_mode)
    observation, ended = env.reset(seed=1)[0], False
    agent.reset()
    while steps and not ended:
        action = agent.act(observation)
        action = agent.revise(env.commit(action), action) if agent.revises else action
        (observation, reward, ended, _, _), steps = env.step(action), steps - 1
        yield from (action, reward)


@mock.patch.object(decomposed, "_SMALL_WORK", 1000)  # the extra iterations are too slow as Python
def trajectories():
    """`uncertain(0)` has a shared feeder, and every feature but those of `storm(13)`."""
    runs = {f"{name} uncertain": played(name, cases.uncertain(0), steps) for name, steps in STEPS.items()}
    runs |= {f"{name} storm": played(name, cases.storm(13), steps) for name, steps in STEPS.items()}
    runs["learned"] = played("learned", "sioux_falls", 3)
    for mode in ("continuous", "discrete", "full"):
        runs[f"{mode} stressed"] = at_random(cases.stressed(horizon_h=2), mode, 6)
        runs[f"{mode} uncertain"] = at_random(cases.uncertain(0), mode, 24)
        runs |= {f"{mode} storm {seed}": at_random(cases.storm(seed), mode, 16) for seed in (4, 13)}
    return {name: numbers(dict(enumerate(run))) for name, run in runs.items()}


def in_new_process(**settings):
    path = os.pathsep.join([str(Path(cases.__file__).parent), os.environ.get("PYTHONPATH", "")])
    command = [sys.executable, "-P", "-W", "error::RuntimeWarning", __file__]
    return np.load(
        io.BytesIO(subprocess.check_output(command, env=os.environ | settings | {"PYTHONPATH": path}))
    )


@pytest.fixture(scope="module")
def compiled():
    return trajectories()


def test_kernels_give_what_their_python_gives(compiled):
    found = in_new_process(NUMBA_DISABLE_JIT="1")
    for name, expected in compiled.items():
        np.testing.assert_allclose(
            found[name], expected[: len(found[name])], rtol=1e-9, atol=1e-9, err_msg=name
        )


def test_kernels_stay_within_their_arrays(compiled):
    found = in_new_process(NUMBA_BOUNDSCHECK="1", NUMBA_OPT="1")
    assert found["caught"].all()
    for name, expected in compiled.items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-9, atol=1e-9, err_msg=name)


def catches(function):
    """Whether a step past the end of an array, in a function that a kernel calls, is noticed."""
    part = kernel(function)
    try:
        kernel(lambda values: part(values))(np.zeros(2 * lanes.LANES, np.float32)[: lanes.LANES])
    except (IndexError, ValueError):
        return True
    return False


if __name__ == "__main__":
    overruns = (
        lambda values: values[len(values)],
        lambda values: lanes.store(values, 0, lanes.load(values, 1)),
    )
    np.savez(stream := io.BytesIO(), caught=[*map(catches, overruns)], **trajectories())
    sys.stdout.buffer.write(stream.getvalue())
