"""A policy of `MESSRestoreCities-v0` costs in a benchmark what it does in a plain evaluation loop."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from mess_agents import benchmark, make_agent, play
from mess_agents.evaluation.playing.cities import CitySuite
from mess_env import MESSRestoreEnv, Padding, generate_city
from mess_env.case import TEST_CITIES

pytestmark = pytest.mark.filterwarnings("ignore:.*these cities include test cities")

CITY_BY_SEED = {1003: TEST_CITIES[8], 1004: 15}  # of different sizes, and both short
CITIES = CitySuite(name="two", fingerprint="two", number_by_seed=CITY_BY_SEED)


def make(cities="tiny", **arguments):
    return gym.make("MESSRestoreCities-v0", cities=cities, **arguments)


def trained(env, algorithm=PPO):
    """Briefly, and then given large weights, so that its actions depend on what it sees."""
    options = {"n_steps": 4, "batch_size": 4, "n_epochs": 1, "policy_kwargs": {"net_arch": [8]}}
    model = algorithm("MlpPolicy", env, seed=1_000_000, **options).learn(4)
    for weight in model.policy.parameters():
        weight.data = 0.2 * torch.randn_like(weight)
    return model


def loop_cost(model, env, seed, wrap=lambda envs: envs):
    envs = wrap(DummyVecEnv([lambda: env]))
    envs.seed(seed)
    observations, ended, costs = envs.reset(), [False], []
    while not ended[0]:
        is_masked = isinstance(model, MaskablePPO)
        masks = {"action_masks": np.stack(envs.env_method("action_masks"))} if is_masked else {}
        observations, _, ended, infos = envs.step(model.predict(observations, deterministic=True, **masks)[0])
        costs.append(infos[0]["cost"])
    return sum(costs)


def costs_in_cities(agents):
    results = benchmark(agents, CITIES, CITY_BY_SEED, baseline=next(iter(agents)))
    return {name: list(results.costs(name)) for name in agents}


@pytest.mark.parametrize(("algorithm", "action_mode"), [(MaskablePPO, "discrete"), (PPO, "continuous")])
def test_a_model_its_zip_and_a_function_play_many_cities(algorithm, action_mode, tmp_path):
    model = trained(make(action_mode=action_mode), algorithm)
    model.save(tmp_path / "model.zip")

    def act(observation, action_mask):
        masks = {} if action_mask is None else {"action_masks": action_mask}
        return model.predict(observation, deterministic=True, **masks)[0]

    act.padding, act.action_mode = Padding(), action_mode
    agents = {"model": model, "zip": tmp_path / "model.zip", "function": act}
    expected = [
        loop_cost(model, make([number], action_mode=action_mode), seed)
        for seed, number in CITY_BY_SEED.items()
    ]
    assert costs_in_cities(agents) == dict.fromkeys(agents, expected)


@pytest.mark.parametrize(("algorithm", "action_mode"), [(MaskablePPO, "discrete"), (PPO, "continuous")])
def test_a_model_of_storms_needs_no_padding_named(algorithm, action_mode, tmp_path):
    model = trained(make(range(3), settings={"storm": True, "buses": 12}, action_mode=action_mode), algorithm)
    model.save(tmp_path / "model.zip")
    for case in ("sioux_falls_storm", "tiny"):
        expected = loop_cost(model, make(case, padding=Padding.for_storms(), action_mode=action_mode), 1003)
        for agent in (model, tmp_path / "model.zip"):
            assert play(make_agent(agent, case), seed=1003).total("cost") == expected


def test_a_model_without_room_for_a_storm_is_refused():
    with pytest.raises(ValueError, match=r"16 connection points.*at least Padding\(.*branches=148\)"):
        make_agent(trained(make()), "sioux_falls_storm")


def test_wrappers_stand_outside_the_padding(tmp_path):
    def wrap(env):
        return ActionMasker(env, lambda inner: inner.unwrapped.action_masks())

    def normalise(envs):
        envs = VecNormalize.load(tmp_path / "stats.pkl", VecFrameStack(envs, 2))
        envs.training = False
        return envs

    envs = VecNormalize(VecFrameStack(DummyVecEnv([lambda: wrap(make(action_mode="discrete"))]), 2))
    model = trained(envs, MaskablePPO)
    model.save(tmp_path / "model.zip")
    envs.save(tmp_path / "stats.pkl")
    settings = {"wrappers": wrap, "frame_stack": 2, "vecnormalize": tmp_path / "stats.pkl"}
    agents = {"model": model, "zip": make_agent(tmp_path / "model.zip", "tiny", **settings)}
    expected = [
        loop_cost(model, wrap(make([number], action_mode="discrete")), seed, normalise)
        for seed, number in CITY_BY_SEED.items()
    ]
    assert costs_in_cities(agents) == dict.fromkeys(agents, expected)


def test_missing_statistics_are_noticed(tmp_path):
    trained(VecNormalize(DummyVecEnv([make]))).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="trained through VecNormalize"):
        make_agent(tmp_path / "model.zip", "tiny")


def test_another_padding_is_read_from_the_environment_or_from_a_setting(tmp_path):
    padding, path = Padding(4, 3, 1), tmp_path / "model.zip"
    model = trained(make(padding=padding))
    model.save(path)
    expected = loop_cost(model, make("sioux_falls", padding=padding), 1003)
    for agent in (model, f"{path}[padding={{microgrids: 4, trucks: 3, depots: 1}}]"):
        assert play(make_agent(agent, "sioux_falls"), seed=1003).total("cost") == expected
        with pytest.raises(ValueError, match="singapore has 6 microgrids and 5 trucks"):
            benchmark([agent], "singapore")
    with pytest.raises(ValueError, match="name its `padding`"):
        make_agent(path, "sioux_falls")
    with pytest.raises(ValueError, match=r"does not fit Padding\(microgrids=12"):
        make_agent(path, "sioux_falls", padding=Padding())
    with pytest.raises(ValueError, match="with a padding it is flat"):
        make_agent(model, "sioux_falls", obs_mode="dict")


def test_a_model_of_one_case_with_the_default_paddings_actions_is_not_padded():
    city = generate_city(3, microgrids=12, trucks=10, buses=10, junctions=30, horizon_h=2, interval_h=1)
    depots = [*city.depots, *(city.depots[0].model_copy(update={"name": name}) for name in "xy")][:3]
    env = MESSRestoreEnv(city.model_copy(update={"depots": depots}))
    assert env.action_space == make().action_space
    model = trained(env)
    assert play(make_agent(model, env.case), seed=1003).total("cost") == loop_cost(model, env, 1003)


def test_a_function_is_refused_where_its_padding_has_no_room():
    def act(observation):
        return np.zeros(6)

    act.padding = Padding(2, 1, 1)
    assert play(make_agent(act, "tiny"), seed=1003).total("cost") > 0
    with pytest.raises(ValueError, match="sioux_falls has 4 microgrids and 3 trucks"):
        benchmark([act], "sioux_falls")
