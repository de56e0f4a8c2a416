import warnings

import pytest

from cases import uncertain
from mess_agents.rl.recipe import load_recipe
from mess_env.case import load_case

# Enough of each recipe to move its weights, and no more.
BRIEF = {
    "fleet": {"steps": 400, "envs": 16, "width": 8, "settings.batch_size": 48},
    "maskable_ppo": {"steps": 400, "envs": 16, "width": 8, "settings.batch_size": 48},
    "ppo": {"steps": 400, "envs": 16, "width": 8, "repeats": 4, "settings.batch_size": 48},
    "sac": {"steps": 160, "envs": 8, "width": 8, "settings.learning_starts": 16},
    "td3": {"steps": 160, "envs": 8, "width": 8, "settings.learning_starts": 16},
    "dagger": {"steps": 24, "width": 8, "settings.n_epochs": 2},
}


@pytest.fixture(autouse=True)
def allow_test_seeds():
    warnings.filterwarnings("ignore", "these environments start with test disasters")


@pytest.fixture(scope="session")
def tiny():
    return load_case("tiny")


@pytest.fixture(scope="session")
def brief():
    """A shipped recipe, cut down to a moment's work."""
    import torch

    torch.set_num_threads(1)
    common = {"rounds": 2, "validation_episodes": 8}
    return lambda name, **changes: load_recipe(name, common | BRIEF[name] | changes)


@pytest.fixture(scope="session")
def unknown_end():
    """A small case with every optional feature. Its episodes last from 2 to 8 steps."""
    return uncertain(1)
