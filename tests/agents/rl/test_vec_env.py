import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from cases import Blackout
from mess_agents.rl.training.shaping import PairedBuffer, ShapedReward
from mess_agents.rl.vec_env import MESSRestoreVecEnv
from mess_env.env import MESSRestoreEnv
from small_storms import STORMS


def random_actions(envs):
    return np.array([envs.action_space.sample() for _ in range(envs.num_envs)])


def assert_same(one, other):
    if isinstance(one, dict):
        assert set(one) == set(other)
        for key in one:
            np.testing.assert_array_equal(one[key], other[key])
    else:
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize(
    "modes",
    [
        {"action_mode": "continuous"},
        {"action_mode": "discrete"},
        {"action_mode": "discrete", "obs_mode": "dict"},
    ],
)
def test_it_matches_single_environments_over_several_episodes(modes):
    batch = MESSRestoreVecEnv(3, "sioux_falls", threads=2, **modes)
    singles = DummyVecEnv([lambda: MESSRestoreEnv("sioux_falls", **modes)] * 3)
    for envs in (batch, singles):
        envs.seed(11)
        envs.action_space.seed(0)
    assert_same(batch.reset(), singles.reset())
    returns, endings = np.zeros(3), 0
    for _ in range(60):
        if modes["action_mode"] == "discrete":
            assert is_masking_supported(batch)
            np.testing.assert_array_equal(get_action_masks(batch), get_action_masks(singles))
        actions = random_actions(batch)
        (*ours, infos), (*theirs, single_infos) = batch.step(actions), singles.step(actions)
        for one, other in zip(ours, theirs, strict=True):
            assert_same(one, other)
        returns += ours[1]
        for i, (info, single) in enumerate(zip(infos, single_infos, strict=True)):
            assert (info["cost"], info["TimeLimit.truncated"]) == (single["cost"], False)
            assert ("terminal_observation" in info) == ("terminal_observation" in single) == ours[2][i]
            if ours[2][i]:
                assert_same(info["terminal_observation"], single["terminal_observation"])
                assert info["episode"] == {"r": pytest.approx(returns[i], rel=1e-6), "l": 24}
                returns[i], endings = 0.0, endings + 1
    assert endings == 6
    batch.close()


@pytest.mark.parametrize("model", [None, Blackout()])
@pytest.mark.parametrize("is_storm", [False, True])
def test_each_environment_restarts_when_its_own_episode_ends(unknown_end, is_storm, model):
    case = STORMS["all parts"] if is_storm else unknown_end
    batch = MESSRestoreVecEnv(3, case, disaster_model=model)
    singles = DummyVecEnv([lambda: Monitor(MESSRestoreEnv(case, disaster_model=model))] * 3)
    for envs in (batch, singles):
        envs.seed(1000)
        envs.reset()
    batch.action_space.seed(0)
    lengths = []
    for _ in range(24):
        actions = random_actions(batch)
        (*ours, infos), (*theirs, single_infos) = batch.step(actions), singles.step(actions)
        for one, other in zip(ours, theirs, strict=True):
            assert_same(one, other)
        for info, single in zip(infos, single_infos, strict=True):
            assert ("episode" in info) == ("episode" in single)
            if "episode" in info:
                assert_same(info["terminal_observation"], single["terminal_observation"])
                assert info["episode"] == pytest.approx(
                    {key: single["episode"][key] for key in "rl"}, abs=1e-5
                )
                lengths.append(info["episode"]["l"])
    assert len(lengths) >= 9 and len(set(lengths)) >= 3


def test_reset_options_replay_a_recorded_disaster():
    envs = MESSRestoreVecEnv(2, "sioux_falls")
    envs.set_options({"disaster": "paper"})
    assert data_equivalence(envs.reset()[1], MESSRestoreEnv().reset(options={"disaster": "paper"})[0])
    envs.set_options([{"disaster": "paper"}, {}])
    with pytest.raises(ValueError, match="same reset options"):
        envs.reset()


def test_full_actions_are_refused():
    with pytest.raises(ValueError, match="continuous or discrete"):
        MESSRestoreVecEnv(2, "tiny", action_mode="full")


@pytest.mark.parametrize("case", ["sioux_falls", "sioux_falls_scarce"])
def test_within_a_disaster_shaped_returns_differ_as_costs_do(case):
    envs = MESSRestoreVecEnv(6, case)
    shaped = ShapedReward(envs)
    envs.seed(5, repeats=3)
    envs.action_space.seed(0)
    shaped.reset()
    for _ in range(2):  # the groups also share the disasters that follow
        steps = [shaped.step(random_actions(envs)) for _ in range(24)]
        dollars = shaped.unit * np.sum([step[1] for step in steps], axis=0, dtype=float)
        costs = np.sum([[info["cost"] for info in step[3]] for step in steps], axis=0)
        offsets = (dollars + costs).reshape(2, 3)
        assert np.ptp(offsets, axis=1).max() < 1.0
        assert np.ptp(costs.reshape(2, 3), axis=1).min() > 100.0
        assert abs(offsets[0, 0] - offsets[1, 0]) > 10.0


@pytest.mark.parametrize("model", [None, Blackout()])
def test_groups_stay_paired_and_shaping_exact_when_episodes_end_early(unknown_end, model):
    envs = MESSRestoreVecEnv(12, unknown_end, disaster_model=model)
    shaped = ShapedReward(envs)
    envs.seed(2000, repeats=3)
    envs.action_space.seed(0)
    shaped.reset()
    offsets, costs, spreads, staggered = np.zeros((4, 3)), np.zeros((4, 3)), [], False
    for _ in range(30):
        _, rewards, ended, _ = shaped.step(random_actions(envs))
        ended, cost = ended.reshape(4, 3), envs.step_info["cost"].reshape(4, 3)
        assert (ended == ended[:, :1]).all()
        assert not np.ptp(envs.step_info["critical_demand_mwh"].reshape(4, 3), axis=1).any()
        offsets += shaped.unit * rewards.reshape(4, 3) + cost
        costs += cost
        for group in np.flatnonzero(ended[:, 0]):
            assert np.ptp(offsets[group]) < 0.1
            spreads.append(np.ptp(costs[group]))
            offsets[group] = costs[group] = 0.0
        staggered |= ended.any() and not ended.all()
    assert staggered and np.median(spreads) > 100.0


def test_paired_advantages_leave_out_what_a_group_shares():
    envs = MESSRestoreVecEnv(4, "tiny")
    buffer = PairedBuffer(1, envs.observation_space, envs.action_space, "cpu", n_envs=4, repeats=2)
    buffer.rewards[0] = [101.0, 99.0, -7.0, -1.0]
    buffer.compute_returns_and_advantage(torch.zeros(4), np.ones(4, bool))
    assert buffer.advantages.tolist() == [[1.0, -1.0, -3.0, 3.0]]
    assert buffer.returns.tolist() == [[101.0, 99.0, -7.0, -1.0]]
