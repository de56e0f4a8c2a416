"""The files of an agent are read once in a run, and its episodes are stored under what played them."""

import shutil
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from mess_agents import benchmark
from mess_agents.cli.benchmark import _by_name
from mess_agents.evaluation.distributing.serialised import serialise
from mess_agents.evaluation.playing.disasters import DisasterSpec
from mess_agents.evaluation.playing.task import Task
from mess_agents.registry import resolve

SEED = 1003
NETWORK = """
import torch
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
def schedule(progress): return 1e-3
class Extractor(BaseFeaturesExtractor):
    def __init__(self, space):
        super().__init__(space, 54)
        self.layer = torch.nn.utils.parametrizations.weight_norm(torch.nn.Linear(54, 54))  # has no pickle
    def forward(self, x): return self.layer({})
"""
SHIFT = """
import gymnasium as gym, numpy as np
def wrap(env):
    shift = np.load("shift.npy")
    return gym.wrappers.TransformAction(env, lambda action: shifted(action, shift), None)
def shifted(action, shift): return np.roll(action, shift)
"""


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry not in ("", ".")])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    for name in ("my_network", "my_shift"):
        sys.modules.pop(name, None)


def make(wrap=gym.Wrapper):
    return DummyVecEnv([lambda: wrap(gym.make("MESSRestore-v0", case="tiny"))])


def trained(envs, seed=1_000_000, learning_rate=1e-3, **network):
    options = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "policy_kwargs": {"net_arch": [8], **network}}
    model = PPO("MlpPolicy", envs, learning_rate, seed=seed, **options).learn(16)
    for weight in model.policy.parameters():
        weight.data = 0.4 * torch.randn_like(weight)
    return model


def loop_cost(model, envs):
    envs.training = False
    envs.seed(SEED)
    observations, cost = envs.reset(), 0.0
    for _ in range(6):
        observations, _, _, infos = envs.step(model.predict(observations, deterministic=True)[0])
        cost += infos[0]["cost"]
    return pytest.approx(cost, rel=1e-6)


def save_run(folder, seed, wrap=gym.Wrapper):
    model = trained(VecNormalize(make(wrap)), seed)
    Path(folder).mkdir(parents=True, exist_ok=True)
    model.save(f"{folder}/model.zip")
    model.env.save(f"{folder}/stats.pkl")
    return loop_cost(model, model.env)


def imported(name, text):
    """The module of a new file in the current folder, which is left off the import path."""
    Path(f"{name}.py").write_text(text)
    sys.modules.pop(name, None)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path.cwd())
        return __import__(name)


def played(agent, **options):
    results = benchmark({"it": agent}, "tiny", [SEED], out="out", **options)
    return results.costs("it")[0], results.sources("it")["computed"]


def test_no_file_is_needed_once_the_run_has_begun(tiny):
    np.save("shift.npy", 2)
    Path("run").mkdir()
    shutil.copy(Path(__file__).parent / "v1" / "policy.npz", "run")
    expected = save_run("run", 1_000_000, imported("my_shift", SHIFT).wrap)
    names = ["run/model.zip[vecnormalize=run/stats.pkl,wrappers=my_shift:wrap]", "run"]
    tasks = [Task(tiny, resolve(name, tiny), DisasterSpec(seed=SEED)) for name in names]
    before, for_workers = [task.play()[0].cost for task in tasks], serialise(tasks)
    assert before[0] == expected
    shutil.rmtree("run")
    Path("shift.npy").unlink()
    Path("my_shift.py").unlink()
    del sys.modules["my_shift"]
    assert [task.play()[0].cost for task in tasks] == [task.run().cost for task in for_workers] == before


@pytest.mark.parametrize("replaced", ["model.zip", "stats.pkl"])
def test_a_replaced_file_is_played_again_even_if_the_code_is_said_to_be_the_same(replaced):
    expected, name = save_run("a", 1_000_000), "a/model.zip[vecnormalize=a/stats.pkl]"
    save_run("b", 2_000_000)
    assert played(name) == (expected, 1)
    assert played(name, reuse_own=True) == (expected, 0)
    shutil.copy(f"b/{replaced}", "a")
    expected = loop_cost(PPO.load("a/model.zip"), VecNormalize.load("a/stats.pkl", make()))
    assert played(name, reuse_own=True) == (expected, 1)


def test_a_network_of_the_users_own_is_found_sent_and_never_stale(tiny):
    network = imported("my_network", NETWORK.format("x"))
    trained(make(), features_extractor_class=network.Extractor).save("model.zip")
    found = []
    for formula in ("x", "1 - 9 * x"):
        imported("my_network", NETWORK.format(formula))
        expected = loop_cost(PPO.load("model.zip"), make())
        del sys.modules["my_network"]
        found.append(played("model.zip"))
        assert found[-1] == (expected, 1)
    assert found[0] != found[1]
    (for_worker,) = serialise([Task(tiny, resolve("model.zip", tiny), DisasterSpec(seed=SEED))])
    Path("my_network.py").unlink()
    del sys.modules["my_network"]
    assert for_worker.run().cost == expected
    with pytest.raises(ValueError, match=r"No module named 'my_network'.*current folder"):
        played("model.zip")


def test_code_that_served_only_the_training_is_not_needed():
    model = trained(make(), learning_rate=imported("my_network", NETWORK.format("x")).schedule)
    model.save("model.zip")
    Path("my_network.py").unlink()
    del sys.modules["my_network"]
    expected = loop_cost(model, make())
    assert [played("model.zip") for _ in range(2)] == [(expected, 1), (expected, 0)]


def test_each_run_of_a_pattern_gets_its_own_statistics():
    expected = [save_run(f"runs/{n}", n * 10**6) for n in (1, 2)]
    with warnings.catch_warnings(action="error", category=UserWarning):
        results = benchmark(_by_name(["ppo=runs/*/model.zip[vecnormalize=runs/*/stats.pkl]"]), "tiny", [SEED])
    assert [results.costs(f"ppo#{n}")[0] for n in (1, 2)] == expected
    with pytest.warns(UserWarning, match="runs/2/model.zip.* shares its VecNormalize statistics with runs/1"):
        benchmark(_by_name(["ppo=runs/*/model.zip[vecnormalize=runs/1/stats.pkl]"]), "tiny", [SEED])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("./a*/m_*.zip[vecnormalize=a*/s_*.pkl]", "./a.1/m_20.zip[vecnormalize=a.1/s_20.pkl]"),
        (
            "a*/?_*.zip[vecnormalize=s*.pkl, wrappers=w*.py:f]",
            "a.1/m_20.zip[vecnormalize=s.1.pkl, wrappers=w.1.py:f]",
        ),
        ("*/m_20.zip[frame_stack=2]", "a.1/m_20.zip[frame_stack=2]"),
    ],
)
def test_the_stars_of_a_setting_follow_those_of_the_pattern(text, expected):
    Path("a.1").mkdir()
    Path("a.1/m_20.zip").touch()
    assert [run.replace("\\", "/") for run in _by_name([f"it={text}"])["it"]] == [expected]
