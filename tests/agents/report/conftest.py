import numpy as np
import pytest

from mess_agents import benchmark


def idle(observation):
    """On `tiny`: stay at the depot, and serve critical load."""
    return np.array([-1, -1, 1, 0, 0, 0], np.float32)


def broken(observation):
    raise RuntimeError("<b>no</b> idea")


@pytest.fixture(scope="session")
def own_agents():
    return {"idle": idle, "broken": broken}


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    agents = {"random": "random", "greedy": "greedy", "idle": idle, "broken": broken}
    benchmark(agents, "tiny", range(5), disasters=["storm"], baseline="greedy", out=out, shipped=False)
    return out
