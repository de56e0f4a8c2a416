"""A wrapped model costs what it does in a plain evaluation loop, or is refused."""

import copy
import gc
import json
import threading
from contextlib import closing
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers as gw
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker, TimeFeatureWrapper
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)
from typer.testing import CliRunner

import cases
from mess_agents import benchmark, make_agent, play
from mess_agents.cli import app
from mess_agents.rl.models.probing import misfits
from mess_agents.rl.vec_env import MESSRestoreVecEnv
from mess_env import MESSRestoreEnv
from mess_env.case import CaseWarning, load_case

pytestmark = pytest.mark.filterwarnings("error:.*may act poorly")

SEEDS = [1003, 1004, 1005]
MIXING = np.random.default_rng(0).normal(0, 0.2, (54, 54))
THE_WAY = r"vecnormalize=stats\.pkl,wrappers=my\.py:wrap"


def make(**modes):
    return gym.make("MESSRestore-v0", case="tiny", **modes)


def trained(env, algorithm=PPO, policy="MlpPolicy"):
    """Briefly, and then given large weights, so that its actions depend on what it sees."""
    options = {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
    if algorithm in (SAC, DQN):
        options = {"buffer_size": 32}
    policy = "MultiInputPolicy" if isinstance(env.observation_space, gym.spaces.Dict) else policy
    model = algorithm(policy, env, seed=1_000_000, policy_kwargs={"net_arch": [16]}, **options).learn(16)
    for weight in model.policy.parameters():
        weight.data = 0.4 * torch.randn_like(weight)
    return model


def loop_costs(model, envs):
    """In the first of `envs`."""
    costs = []
    for seed in SEEDS:
        envs.seed(seed)
        observations, memory, ended = envs.reset(), None, [False]
        costs.append(0.0)
        while not ended[0]:
            is_masked = isinstance(model, MaskablePPO)
            masks = {"action_masks": np.stack(envs.env_method("action_masks"))} if is_masked else {}
            actions, memory = model.predict(observations, memory, deterministic=True, **masks)
            observations, _, ended, infos = envs.step(actions)
            costs[-1] += infos[0]["cost"]
    return pytest.approx(costs, rel=1e-6)


def costs(agent, **settings):
    agent = make_agent(agent, "tiny", **settings)
    return [play(agent, seed=seed).total("cost") for seed in SEEDS]


def saved(model, folder):
    model.save(folder / "model.zip")
    return folder / "model.zip"


class Smooth(gym.ActionWrapper):
    def reset(self, **arguments):
        self.last = 0.0
        return super().reset(**arguments)

    def action(self, action):
        self.last = 0.5 * self.last - 0.5 * action
        return self.last


class Repeat(gym.Wrapper):
    def step(self, action):
        first = self.env.step(action)
        second = self.env.step(action)
        return *second[:4], {"cost": first[4]["cost"] + second[4]["cost"]}


class Menu(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(5)
        self.items = np.random.default_rng(0).uniform(-1, 1, (5, *env.action_space.shape))

    def action(self, action):
        return self.items[action]


class ShowAction(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-1, 1, (60,))
        env.reset()

    def reset(self, **arguments):
        return np.append(self.env.reset(**arguments)[0], np.zeros(6)), {}

    def step(self, action):
        observation, *rest = self.env.step(action)
        return np.append(observation, action), *rest


class CostAsReward(gym.Wrapper):
    def step(self, action):
        observation, _, *rest, info = self.env.step(action)
        return observation, -info["cost"] / self.unwrapped.reward_scale, *rest, info


class ShowReward(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation * np.float32(np.exp(reward)), reward, *rest


class Drift(gym.ObservationWrapper):
    seen = 0

    def observation(self, observation):
        self.seen += 1
        return observation / np.float32(self.seen)


def never_to_the_depot(env):
    mask = env.unwrapped.action_masks().copy()
    mask[2] = not mask[:2].any()
    return mask


def transform(function):
    return lambda env: gw.TransformObservation(env, function, env.observation_space)


# Each with its algorithm and modes, and whether the saved model betrays it.
KINDS = {
    "rescaled actions": (lambda env: gw.RescaleAction(env, np.float32(0), np.float32(1)), PPO, {}, True),
    "rescaled observations": (lambda env: gw.RescaleObservation(env, -1, 1), SAC, {}, True),
    "stacked": (lambda env: gw.FrameStackObservation(env, 3), PPO, {}, True),
    "vec stacked": (lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 2), PPO, {}, True),
    "recurrent": (lambda env: gw.TimeAwareObservation(gw.TimeLimit(env, 6)), RecurrentPPO, {}, True),
    "flattened": (gw.FlattenObservation, PPO, {"obs_mode": "dict", "action_mode": "discrete"}, True),
    "halved": (transform(lambda observation: observation / 2), PPO, {}, True),
    "centred": (transform(lambda observation: observation - 0.5), SAC, {}, True),
    "timed": (lambda env: TimeFeatureWrapper(env, 6), PPO, {}, True),
    "mixed": (transform(lambda observation: np.tanh(MIXING @ observation)), SAC, {}, True),
    "last action": (ShowAction, PPO, {}, True),
    "menu": (Menu, DQN, {}, True),
    "smoothed": (lambda env: Smooth(CostAsReward(env)), PPO, {}, False),
    "repeated": (Repeat, PPO, {}, False),
    "own masks": (
        lambda env: ActionMasker(env, never_to_the_depot),
        MaskablePPO,
        {"action_mode": "discrete"},
        False,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_wrappers_are_copied_from_a_model_and_named_for_its_file(kind, tmp_path):
    wrap, algorithm, modes, is_betrayed = KINDS[kind]
    policy = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    model = trained(wrap(Monitor(make(**modes), str(tmp_path))), algorithm, policy)
    path, live = saved(model, tmp_path), costs(model)
    expected = loop_costs(model, model.get_env())
    assert live == expected
    assert costs(path, wrappers=wrap) == expected
    assert costs(algorithm.load(path), wrappers=model.get_env()) == expected
    if is_betrayed:
        for bare in (path, algorithm.load(path)):
            with pytest.raises(ValueError, match=THE_WAY):
                costs(bare)


@pytest.mark.parametrize(
    ("order", "algorithm"), [*product(["alone", "stacked first", "dict"], [PPO, SAC]), ("stacked last", PPO)]
)
def test_vecnormalize_is_frozen_or_missed_aloud(order, algorithm, tmp_path):
    is_dict, frames = order == "dict", {"frame_stack": 3} if "stacked" in order else {}
    envs = MESSRestoreVecEnv(2, "tiny", obs_mode="dict" if is_dict else "flat")
    envs = VecFrameStack(envs, 3) if order == "stacked first" else envs
    envs = statistics = VecNormalize(envs, norm_obs_keys=["fuel_mwh", "load_factor"] if is_dict else None)
    envs = VecFrameStack(envs, 3) if order == "stacked last" else envs
    model = trained(envs, algorithm)
    path, pickled, live = saved(model, tmp_path), tmp_path / "vecnormalize.pkl", costs(model)
    assert statistics.training
    statistics.save(pickled)
    statistics.training = False
    expected = loop_costs(model, envs)
    assert live == expected
    assert costs(path, vecnormalize=pickled, **frames) == expected
    assert costs(algorithm.load(path), vecnormalize=statistics, **frames) == expected
    with pytest.raises(ValueError, match=THE_WAY):
        costs(algorithm.load(path))
    with pytest.raises(ValueError, match=r"VecNormalize.*not loaded: vecnormalize\.pkl"):
        costs(path, action_mode="continuous", **frames)


def test_a_model_that_is_loaded_with_the_wrong_environment_is_refused(tmp_path):
    path = saved(trained(VecNormalize(MESSRestoreVecEnv(1, "tiny"))), tmp_path)
    with pytest.raises(ValueError, match="VecNormalize"):
        costs(PPO.load(path, make()))


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_scaled_rewards_need_no_statistics_unless_saving_again_has_hidden_that(algorithm, tmp_path):
    envs = VecNormalize(MESSRestoreVecEnv(1, "tiny"), norm_obs=False)
    model = trained(envs, algorithm)
    path = saved(model, tmp_path)
    expected = loop_costs(model, envs)
    assert costs(path) == expected
    again = algorithm.load(path, envs)
    assert costs(again) == expected
    with pytest.raises(ValueError, match="vecnormalize=none"):
        costs(saved(again, tmp_path))
    assert costs(f"{path}[vecnormalize=none]") == expected


def test_normalize_observation_is_frozen_and_needs_its_statistics(tmp_path):
    env = gw.NormalizeObservation(make())
    model = trained(env)
    path, count, live = saved(model, tmp_path), env.obs_rms.count, costs(model)
    assert env.update_running_mean and env.obs_rms.count == count
    brought = costs(path, wrappers=env)
    env.update_running_mean = False
    assert live == brought == loop_costs(model, model.get_env())
    with pytest.raises(ValueError, match=r"observations are Box\(-inf, inf"):
        costs(path)
    with pytest.raises(ValueError, match="obs_rms"):
        costs(path, wrappers=gw.NormalizeObservation)


def peek(env):
    return transform(lambda observation: observation / env.unwrapped.snapshot()["fuel_mwh"].sum())(env)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (ShowReward, "passes on rewards|nan"),
        (Drift, "remembers earlier episodes"),
        (lambda env: gw.StickyAction(env, 0.5), "random numbers"),
        (lambda env: gw.TimeLimit(env, 3), "ends the episode"),
        (peek, "snapshot"),
    ],
)
def test_wrappers_that_an_agent_cannot_follow_are_refused(wrap, message):
    model = trained(wrap(make()))
    with pytest.raises(ValueError, match=f"(?s)({message}).*{THE_WAY}"):
        costs(model)
    assert costs(model, wrappers="none") == loop_costs(model, DummyVecEnv([make]))


def test_wrappers_in_other_processes_must_be_named():
    def negate(env):
        return gw.TransformAction(env, np.negative, env.action_space)

    with closing(
        SubprocVecEnv([lambda: negate(gym.make("mess_env:MESSRestore-v0", case="tiny"))], "spawn")
    ) as envs:
        model = trained(envs)
        with pytest.raises(ValueError, match="TransformAction is in another process"):
            costs(model)
        assert costs(model, wrappers=negate) == loop_costs(model, envs)


class VecSmooth(VecEnvWrapper):
    """Has a state for each environment."""

    def __init__(self, venv):
        super().__init__(venv)
        self.last = np.zeros((self.num_envs, 6))

    def reset(self):
        self.last[:] = 0
        return self.venv.reset()

    def step_async(self, actions):
        for i in range(self.num_envs):
            self.last[i] = 0.5 * self.last[i] - 0.5 * actions[i]
        self.venv.step_async(self.last.copy())

    def step_wait(self):
        return self.venv.step_wait()


@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
def test_any_wrappers_of_a_vecenv_are_copied(obs_mode, tmp_path):
    def wrap(envs):
        return VecSmooth(VecMonitor(VecFrameStack(envs, 2), str(tmp_path)))

    inner = [lambda: boxed(make(obs_mode=obs_mode))] * 3
    model = trained(wrap(DummyVecEnv(inner)))
    expected = loop_costs(model, wrap(DummyVecEnv(inner[:1])))
    assert costs(model) == expected
    assert (
        costs(saved(model, tmp_path), wrappers=lambda env: wrap(DummyVecEnv([lambda: boxed(env)])))
        == expected
    )
    model.env.first = model.env.envs[0]
    with pytest.raises(ValueError, match="cannot be copied: one refers to an environment of the training"):
        costs(model)


def boxed(env):
    """`VecFrameStack` takes no `Discrete` entry."""
    if not isinstance(env.observation_space, gym.spaces.Dict):
        return env
    return gw.FilterObservation(env, [key for key in env.observation_space if key != "interval"])


def test_a_space_that_a_wrapper_writes_into_the_environment_itself_is_kept():
    model = trained(TimeFeatureWrapper(MESSRestoreEnv("tiny"), 6))
    assert costs(model) == loop_costs(model, model.env)
    with pytest.raises(ValueError, match="does not fit case sioux_falls"):
        make_agent(model, "sioux_falls")


def change(function):
    """A wrapper that keeps the space, and changes every real number of a `flat` or a `dict` observation."""

    def changed(seen):
        if not isinstance(seen, dict):
            return function(seen)
        return {key: function(part) if part.dtype.kind == "f" else part for key, part in seen.items()}

    return transform(changed)


def vectorised(wrap, outer, obs_mode):
    envs = DummyVecEnv([lambda: wrap(make(obs_mode=obs_mode))] * 2)
    if "frame_stack" in outer:
        envs = VecFrameStack(envs, 2)
    if "vecnormalize" in outer:
        envs = VecNormalize(envs, norm_obs_keys=["fuel_mwh"] if obs_mode == "dict" else None)
    return envs


@pytest.mark.parametrize(
    ("obs_mode", "outer", "algorithm", "function"),
    [
        ("flat", ["frame_stack"], PPO, lambda x: 2 * x - 1),
        ("flat", ["frame_stack"], SAC, lambda x: x / 2),
        ("flat", ["vecnormalize"], PPO, lambda x: x / 2),
        ("flat", ["frame_stack", "vecnormalize"], SAC, lambda x: 2 * x - 1),
        ("dict", ["vecnormalize"], PPO, lambda x: 2 * x - 1),
        ("dict", ["vecnormalize"], SAC, lambda x: 1000 * x),
    ],
)
def test_naming_some_wrappers_does_not_hide_another(obs_mode, outer, algorithm, function, tmp_path):
    envs = vectorised(change(function), outer, obs_mode)
    model = trained(envs, algorithm)
    path, envs.training = saved(model, tmp_path), False
    settings = {key: {"frame_stack": 2, "vecnormalize": envs}[key] for key in outer}
    assert costs(path, wrappers=change(function), **settings) == loop_costs(model, envs)
    with pytest.raises(ValueError, match="observations that a wrapper had changed"):
        costs(path, **settings)


def test_an_off_policy_model_of_dict_observations_needs_no_settings(tmp_path):
    model = trained(make(obs_mode="dict"), SAC)
    assert costs(saved(model, tmp_path)) == loop_costs(model, model.env)


def test_a_scaled_dict_observation_is_noticed_by_its_forecast(tmp_path):
    path = saved(trained(change(lambda x: x / 2)(make(obs_mode="dict"))), tmp_path)
    with pytest.warns(CaseWarning, match="a wrapper had changed, or on a case with other values"):
        make_agent(path, "tiny")


@pytest.mark.parametrize("overrides", [{"microgrids.*.fuel_mwh": 9}, {"trucks.*.capacity_mwh": 0.5}])
def test_a_dict_model_of_other_values_plays_with_a_warning(overrides, tmp_path):
    model = trained(make(obs_mode="dict", overrides=overrides))
    with pytest.warns(CaseWarning, match="other values"):
        assert costs(saved(model, tmp_path)) == loop_costs(
            model, DummyVecEnv([lambda: make(obs_mode="dict")])
        )


def test_named_wrappers_that_differ_from_those_of_the_training_play_with_a_warning(tmp_path):
    noise = transform(lambda seen: seen + np.random.default_rng().normal(0, 0.01, seen.shape))
    model = trained(Smooth(noise(make())))
    with pytest.warns(CaseWarning, match="a wrapper had changed"):
        found = costs(saved(model, tmp_path), wrappers=Smooth)
    assert found == loop_costs(model, DummyVecEnv([lambda: Smooth(make())]))
    with pytest.warns(CaseWarning, match="a wrapper had changed"):
        costs(saved(trained(make()), tmp_path), wrappers=change(lambda x: 2 * x - 1))


@pytest.mark.parametrize(("obs_mode", "algorithm"), [*product(["flat", "dict"], [PPO, SAC])])
def test_statistics_are_refused_for_a_model_that_had_none(obs_mode, algorithm, tmp_path):
    statistics = trained(vectorised(gym.Wrapper, ["vecnormalize"], obs_mode)).env
    for envs in (vectorised(gym.Wrapper, [], obs_mode), VecNormalize(statistics.venv, norm_obs=False)):
        with pytest.raises(ValueError, match="no VecNormalize scaled"):
            costs(saved(trained(envs, algorithm), tmp_path), vecnormalize=statistics)


def test_scaled_entries_that_stay_within_their_bounds_are_noticed(tmp_path):
    model = trained(vectorised(gym.Wrapper, ["vecnormalize"], "dict"))
    model._last_obs = model.env.reset()  # more fuel than on average, so that the scaled value is positive
    assert all(row in model.observation_space["fuel_mwh"] for row in model._last_obs["fuel_mwh"])
    with pytest.raises(ValueError, match="trained through VecNormalize"):
        costs(saved(model, tmp_path))


def test_a_setting_does_not_drop_the_statistics_of_a_model_in_memory():
    with pytest.raises(ValueError, match="trained through VecNormalize"):
        costs(trained(vectorised(gym.Wrapper, ["frame_stack", "vecnormalize"], "flat")), frame_stack=2)


@pytest.mark.parametrize("number", range(6))
def test_no_real_observation_is_taken_for_a_changed_one(number):
    case = cases.uncertain(number) if number % 3 else load_case(f"generated:{number}")
    modes = {
        "action_mode": ["continuous", "discrete"][number % 2],
        "obs_mode": "dict" if number > 2 else "flat",
    }
    envs = DummyVecEnv([lambda: boxed(MESSRestoreEnv(case, **modes))] * 3)
    envs = VecFrameStack(envs, 1 + number)
    model = PPO(
        "MultiInputPolicy" if number > 2 else "MlpPolicy", envs, seed=10**6, policy_kwargs={"net_arch": []}
    )
    batches = [envs.reset()]
    batches += [copy.deepcopy(envs.step(np.array([envs.action_space.sample()] * 3))[0]) for _ in range(60)]
    agent = make_agent(model, case)
    assert not misfits(agent, join(batches))


def join(batches):
    if isinstance(batches[0], dict):
        return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}
    return np.concatenate(batches)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"vecnormalise": "a.pkl"}, "did you mean vecnormalize"),
        ({"vecnormalize": "missing.pkl"}, "which is no file"),
        ({"vecnormalize": __file__}, "not a file that VecNormalize.save wrote"),
        ({"frame_stack": 0}, "such as 4"),
        ({"frame_stack": 2}, "does not fit case tiny behind these wrappers"),
        ({"wrappers": "wrap"}, "give a function"),
        ({"wrappers": lambda env: None}, "must return the wrapped environment"),
        ({"wrappers": lambda env: make()}, "make no other"),
        ({"obs_mode": "flatt"}, "did you mean flat"),
    ],
)
def test_mistaken_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        costs(trained(make()), **settings)


def test_finished_and_abandoned_episodes_leave_no_threads():
    agent = make_agent(trained(Smooth(make())), "tiny")
    play(agent, seed=0)
    agent.reset()
    agent.act(make().reset(seed=0)[0])
    threads = [thread for thread in threading.enumerate() if thread.name == "wrapped model"]
    assert threads
    del agent
    gc.collect()
    for thread in threads:
        thread.join(60)
        assert not thread.is_alive()


def test_workers_and_the_command_line_keep_the_wrappers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "negation.py").write_text(
        "import gymnasium as gym\n"
        "def wrap(env):\n"
        "    return gym.wrappers.TransformAction(env, lambda action: -action, env.action_space)\n"
    )

    def wrap(env):
        return gw.TransformAction(env, lambda action: -action, env.action_space)

    envs = VecNormalize(DummyVecEnv([lambda: wrap(make())]))
    model = trained(envs)
    model.save("model.zip")
    envs.save("stats.pkl")
    name = "model.zip[vecnormalize=stats.pkl,wrappers=negation.py:wrap]"
    agents = {"live": model, "file": name, "made": make_agent(name, "tiny")}
    results = benchmark(agents, "tiny", SEEDS, jobs=2)
    printed = CliRunner().invoke(app, ["run", "--case", "tiny", "--agent", name, "--seed", "1003", "--json"])
    envs.training = False
    expected = loop_costs(model, envs)
    for label in agents:
        assert results.statistics[label].mean_cost == pytest.approx(np.mean(expected.expected))
    assert json.loads(printed.stdout)["total_cost"] == pytest.approx(expected.expected[0])


def test_a_model_knows_the_seeds_of_its_first_episodes(tmp_path):
    model = PPO("MlpPolicy", MESSRestoreVecEnv(4, "tiny"), seed=48)
    with pytest.warns(UserWarning, match="test disasters"):
        model.env.reset()
    for agent in (model, saved(model, tmp_path)):
        assert list(make_agent(agent, "tiny").training_seeds) == [48, 49, 50, 51]
    assert not make_agent(PPO("MlpPolicy", make()), "tiny").training_seeds
