import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import iterate

import cases
from mess_env import MESSRestoreEnv, MESSRestoreVectorEnv
from mess_env.simulator import switching
from mess_env.simulator.state import BREAKDOWN
from small_storms import STORMS


def trajectory(envs, seed, steps, options=None):
    envs.action_space.seed(0)
    record = [envs.reset(seed=seed, options=options)[0]]
    for _ in range(steps):
        observations, rewards, ended, truncated, info = envs.step(envs.action_space.sample())
        record.append((observations, rewards, ended, truncated, list(info.get("final_obs", ()))))
        breakdown = info.get("final_info", info)
        record.append([breakdown.get(key, np.zeros(envs.num_envs)) for key in BREAKDOWN])
        if envs.metadata["autoreset_mode"] == AutoresetMode.DISABLED and ended.any():
            record.append(envs.reset(options={"reset_mask": ended})[0])
    return record


@pytest.mark.parametrize(
    ("action_mode", "obs_mode", "threads", "autoreset"),
    [
        ("continuous", "flat", 1, AutoresetMode.NEXT_STEP),
        ("continuous", "flat", 3, AutoresetMode.SAME_STEP),
        ("discrete", "dict", 2, AutoresetMode.SAME_STEP),
        ("discrete", "flat", 9, AutoresetMode.DISABLED),
        ("full", "dict", 2, AutoresetMode.NEXT_STEP),
    ],
)
@pytest.mark.parametrize("name", ["stressed", *STORMS])
def test_a_batch_equals_single_environments(name, action_mode, obs_mode, threads, autoreset):
    case = STORMS.get(name) or cases.stressed()
    shared = {"num_envs": 5, "case": case, "action_mode": action_mode, "obs_mode": obs_mode}
    native = gym.make_vec("MESSRestore-v0", threads=threads, autoreset_mode=autoreset, **shared)
    singles = gym.make_vec(
        "MESSRestore-v0", vectorization_mode="sync", vector_kwargs={"autoreset_mode": autoreset}, **shared
    )
    assert isinstance(native, MESSRestoreVectorEnv)
    expected = trajectory(singles, 11, 50)
    for _cold_then_warm in range(2):
        assert data_equivalence(trajectory(native, 11, 50), expected, exact=True)
    if action_mode == "discrete":
        assert (native.action_masks() == np.array(singles.call("action_masks"))).all()
    native.close()


@pytest.mark.parametrize("info_mode", ["default", "fixed"])
@pytest.mark.parametrize(("case", "limit"), [("tiny", None), ("tiny", 4), ("sioux_falls_uncertain", None)])
def test_a_last_steps_cost_stands_where_gymnasium_puts_it(case, limit, info_mode):
    shared = {"case": case, "info_mode": info_mode, "max_episode_steps": limit}
    mode = {"autoreset_mode": AutoresetMode.SAME_STEP}
    native = gym.make_vec("MESSRestore-v0", 3, **mode, **shared)
    singles = gym.make_vec("MESSRestore-v0", 3, "sync", vector_kwargs=mode, **shared)
    for envs in (native, singles):
        envs.reset(seed=1000)
    native.action_space.seed(0)
    keys, endings = [prefix + key for key in BREAKDOWN for prefix in ("", "_")], set()
    for _ in range(60):
        actions = native.action_space.sample()
        (_, rewards, *_, found), expected = native.step(actions), singles.step(actions)[-1]
        places = [(found, expected), (found.get("final_info", {}), expected.get("final_info", {}))]
        for ours, theirs in places:
            assert data_equivalence([ours.get(key) for key in keys], [theirs.get(key) for key in keys], True)
        assert sum(ours.get("cost", 0) for ours, _ in places) == pytest.approx(-rewards * native.reward_scale)
        endings.add(np.sum(found.get("_final_info", 0)))
    assert endings == {0, 3} if case == "tiny" else 1 in endings


@pytest.mark.parametrize("model", [None, cases.Blackout()], ids=["rates", "model"])
@pytest.mark.parametrize("action_mode", ["discrete", "full"])
def test_a_batch_reports_a_storm_as_single_environments_do(action_mode, model):
    shared = {"case": STORMS["all parts"], "action_mode": action_mode, "disaster_model": model}
    envs = MESSRestoreVectorEnv(3, info_mode="fixed", threads=2, **shared)
    singles = [MESSRestoreEnv(info_mode="fixed", **shared) for _ in range(3)]
    singles[0].reset(seed=9)
    options = {"disaster": singles[0].disaster()}  # for the first episode only
    envs.reset(seed=20, options=options)
    envs.action_space.seed(0)
    for i, single in enumerate(singles):
        single.reset(seed=20 + i, options=options)
    ended = [False] * 3
    for _ in range(30):
        actions, restarts = envs.action_space.sample(), ended
        _, _, ended, _, infos = envs.step(actions)
        for i, action in enumerate(iterate(envs.action_space, actions)):
            info = singles[i].reset()[1] if restarts[i] else singles[i].step(action)[-1]
            np.testing.assert_equal({key: infos[key][i] for key in info}, info)
        assert envs.call("disaster") == tuple(single.disaster() for single in singles)
    assert {"crew_fault", "repair_trims", "bus_source", "substation_mw"} <= info.keys()


def test_threads_leave_no_environment_of_a_large_batch_out():
    runs = [trajectory(MESSRestoreVectorEnv(50, "tiny", threads=threads), 0, 12) for threads in (1, 3)]
    singles = gym.make_vec("MESSRestore-v0", num_envs=50, vectorization_mode="sync", case="tiny")
    assert data_equivalence(*runs, exact=True)
    assert data_equivalence(runs[0], trajectory(singles, 0, 12), exact=True)


def test_a_topology_table_that_overflows_changes_nothing(monkeypatch):
    expected = trajectory(MESSRestoreVectorEnv(16), 0, 60)
    monkeypatch.setattr(switching, "_TABLE_WORDS", 3)
    assert data_equivalence(trajectory(MESSRestoreVectorEnv(16), 0, 60), expected, exact=True)


def test_a_recorded_disaster_lasts_one_episode():
    singles = gym.make_vec("MESSRestore-v0", num_envs=2, vectorization_mode="sync")
    runs = [trajectory(envs, 5, 30, {"disaster": "paper"}) for envs in (MESSRestoreVectorEnv(2), singles)]
    assert data_equivalence(*runs, exact=True)


def test_a_masked_reset_leaves_the_others_alone():
    envs = MESSRestoreVectorEnv(3, "tiny", obs_mode="dict", threads=2)
    trajectory(envs, 0, 2)
    twin, actions = copy.deepcopy(envs), envs.action_space.sample()
    assert envs.reset(options={"reset_mask": np.array([False, True, False])})[0]["interval"].tolist() == [
        2,
        0,
        2,
    ]
    assert (envs.step(actions)[1][::2] == twin.step(actions)[1][::2]).all()


def test_misuse_is_refused():
    envs = MESSRestoreVectorEnv(2, "tiny", autoreset_mode="Disabled")
    actions = envs.action_space.sample()
    with pytest.raises(ResetNeeded):
        envs.step(actions)
    with pytest.raises(ValueError, match="3 seeds for 2"):
        envs.reset(seed=[1, 2, 3])
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="shape"):
        envs.step(actions[0])
    for _ in range(6):
        envs.step(actions)
    with pytest.raises(ResetNeeded, match="have ended"):
        envs.step(actions)


@pytest.mark.parametrize("case", ["sioux_falls_uncertain", "sioux_falls_storm"])
def test_a_batch_commits_as_single_environments_do(case):
    envs = gym.make_vec("MESSRestore-v0", 3, case=case, obs_mode="dict")
    singles = [MESSRestoreEnv(case, obs_mode="dict") for _ in range(3)]
    envs.action_space.seed(0)
    envs.reset(seed=1000)
    for i, single in enumerate(singles):
        single.reset(seed=1000 + i)
    ended, restarts = [False] * 3, 0
    for _ in range(80):
        first, second = envs.action_space.sample(), envs.action_space.sample()
        realised = envs.commit(first)
        if not all(ended):
            with pytest.raises(RuntimeError, match="committed already"):
                envs.commit(first)
        rewards = envs.step(second)[1]
        for i, single in enumerate(singles):
            if ended[i]:
                single.reset()
                ended[i], restarts = False, restarts + 1
                continue
            np.testing.assert_equal(single.commit(first[i]), {key: rows[i] for key, rows in realised.items()})
            _, reward, ended[i], _, _ = single.step(second[i])
            assert reward == rewards[i]
    assert restarts >= 3
