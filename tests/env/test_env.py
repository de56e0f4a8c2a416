import copy
import itertools
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

import cases
import invariants
from mess_env import MESSRestoreEnv, Reason, save_disaster

ACTION_MODES = ("continuous", "discrete", "full")
MODES = list(itertools.product(ACTION_MODES, ("flat", "dict")))


def rollout(env, actions):
    return [env.step(action) for action in actions]


def random_actions(env, count, seed=0):
    env.action_space.seed(seed)
    return [env.action_space.sample() for _ in range(count)]


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize(("action_mode", "obs_mode"), MODES)
def test_gymnasium_accepts_every_mode(action_mode, obs_mode):
    env = gym.make("MESSRestore-v0", action_mode=action_mode, obs_mode=obs_mode)
    check_env(env.unwrapped, skip_render_check=True)


@pytest.mark.parametrize("action_mode", ["continuous", "discrete"])
def test_stable_baselines_accepts_the_flat_modes(action_mode):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    checker.check_env(gym.make("MESSRestore-v0", action_mode=action_mode))


def test_ppo_learns_with_no_wrapper():
    sb3 = pytest.importorskip("stable_baselines3")
    pytest.importorskip("torch").set_num_threads(1)
    model = sb3.PPO("MlpPolicy", gym.make("MESSRestore-v0"), seed=0, n_steps=960, batch_size=240, gamma=0.5)

    def cost():
        env, total = gym.make("MESSRestore-v0"), 0.0
        for seed in range(1000, 1005):
            observation, ended = env.reset(seed=seed)[0], False
            while not ended:
                observation, _, ended, _, info = env.step(model.predict(observation, deterministic=True)[0])
                total += info["cost"]
        return total

    before = cost()
    model.learn(10_000)
    assert cost() < 0.97 * before


def test_importing_is_light_and_registers_the_id():
    code = (
        "import sys, gymnasium, mess_env; gymnasium.spec('MESSRestore-v0');"
        "assert not {'numba', 'pydantic'} & set(sys.modules);"
        "gymnasium.make('mess_env:MESSRestore-v0').reset();"
        "assert not {'torch', 'pyomo', 'matplotlib', 'networkx', 'mess_agents'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_one_seed_gives_one_disaster_under_any_actions_and_mode():
    seen = []
    for action_seed, action_mode in enumerate(ACTION_MODES):
        env = MESSRestoreEnv(action_mode=action_mode, obs_mode="dict")
        env.reset(seed=7)
        steps = rollout(env, random_actions(env, 24, action_seed))
        seen.append(
            np.array([[*o["road_down"], *o["branch_down"], *info["load_factor"]] for o, *_, info in steps])
        )
    assert (seen[0] == seen[1]).all()
    assert (seen[0] == seen[2]).all()
    first = env.disaster()
    env.reset()
    assert env.disaster().outages != first.outages


def test_a_saved_disaster_replays_exactly(tmp_path):
    env = MESSRestoreEnv(cases.stressed())
    actions = random_actions(env, 20)
    env.reset(seed=3)
    save_disaster(env.disaster(), tmp_path / "storm.yaml")
    drawn = rollout(env, actions)
    env.reset(seed=99, options={"disaster": tmp_path / "storm.yaml"})
    assert data_equivalence(rollout(env, actions), drawn, exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    ("action_mode", "disaster"), [("continuous", None), ("discrete", "paper"), ("full", None)]
)
def test_a_copy_in_mid_episode_continues_identically(clone, action_mode, disaster):
    env = gym.make("MESSRestore-v0", action_mode=action_mode)
    actions = random_actions(env, 24)
    env.reset(seed=1, options={"disaster": disaster})
    rollout(env, actions[:9])
    futures = [(rollout(one, actions[9:]), one.reset(), rollout(one, actions)) for one in (clone(env), env)]
    assert data_equivalence(*futures, exact=True)


@pytest.mark.parametrize("action_mode", ACTION_MODES)
def test_physics_holds_under_random_actions_and_heavy_damage(action_mode):
    reasons = Reason(0)
    for seed in range(36):
        case = cases.stressed(seed, local_load_burns_fuel=bool(seed % 2), **{"microgrids.m1.fuel_mwh": 5})
        for info in invariants.play_checked(case, seed, action_mode):
            for trim in info["trimmed"]:
                reasons |= trim.reason
    expected = ~Reason.RATING  # random actions stay within their space
    expected &= ~(Reason.IDLE | Reason.NO_FAULT | Reason.OCCUPIED)  # and only a storm has these
    if action_mode != "full":
        expected &= ~(Reason.DAMAGED | Reason.NO_SWITCH | Reason.LOOP | Reason.JOINS_MICROGRIDS)
    assert reasons == expected


def test_what_is_not_reported_as_trimmed_is_executed():
    case = cases.stressed()
    env = MESSRestoreEnv(case, action_mode="full", obs_mode="dict")
    names = {
        "destination": [truck.name for truck in case.trucks],
        "power_mw": [truck.name for truck in case.trucks],
        "supply_mw": [microgrid.name for microgrid in case.microgrids],
        "closed": [
            f"{feeder.name}/{branch.label}" for feeder in case.feeders for branch in feeder.network.branches
        ],
    }
    for seed in range(10):
        env.reset(seed=seed)
        for t, action in enumerate(random_actions(env, 20, seed)):
            action["supply_mw"] *= 0.3
            action["closed"] |= t % 2
            action["destination"][:] = (seed + t // 8) % 5
            observation, *_, info = env.step(action)
            done = info | {
                "destination": observation["truck_destination"],
                "power_mw": info["truck_power_mw"],
            }
            trims = {(trim.field, trim.name): trim for trim in info["trimmed"]}
            for field, labels in names.items():
                for name, asked, executed in zip(labels, action[field], done[field], strict=True):
                    if trim := trims.get((field, name)):
                        assert (trim.requested, trim.executed) == (asked, executed)
                    else:
                        assert abs(executed - float(asked)) < 3e-6


@pytest.mark.parametrize(
    ("action_mode", "spoil", "message"),
    [
        ("continuous", lambda a: a * np.nan, "nan at"),
        ("continuous", lambda a: a[:-1], r"shape \(21,\); expected \(22,\)"),
        ("continuous", lambda a: "north", "array of numbers"),
        ("continuous", lambda a: None, "shape"),
        ("discrete", lambda a: a + 9, "whole number from 0 to 4"),
        ("discrete", lambda a: a + 0.5, "whole number"),
        ("full", lambda a: a | {"power_mw": [0, np.inf, 0]}, r"power_mw.*inf at \[1\]"),
        ("full", lambda a: a | {"destination": [0, 0, -1]}, "destination"),
        ("full", lambda a: {"destination": a["destination"]}, "keys"),
        ("full", lambda a: np.zeros(3), "dict"),
    ],
)
def test_a_bad_action_raises_and_changes_nothing(action_mode, spoil, message):
    env = MESSRestoreEnv(action_mode=action_mode)
    actions = random_actions(env, 24)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    for method in (env.step, env.commit):
        with pytest.raises(ValueError, match=message):
            method(spoil(actions[0]))
    assert data_equivalence(rollout(env, actions), rollout(twin, actions), exact=True)


def test_steps_outside_an_episode_raise():
    env = MESSRestoreEnv("tiny")
    action = env.action_space.sample()
    with pytest.raises(ResetNeeded, match="before step"):
        env.step(action)
    env.reset(seed=0)
    assert [step[2] for step in rollout(env, [action] * 6)] == [False] * 5 + [True]
    last = env.snapshot()
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step(action)
    with pytest.raises(ValueError, match="disastre"):
        env.reset(options={"disastre": "calm"})
    assert data_equivalence(env.snapshot(), last, exact=True)


@pytest.mark.parametrize("argument", ["action_mode", "obs_mode", "render_mode"])
def test_an_unknown_mode_is_named(argument):
    with pytest.raises(ValueError, match=f"{argument} is 'nope'; choose one of"):
        MESSRestoreEnv("tiny", **{argument: "nope"})


def test_commit_shows_realised_loads_and_locks_routes_and_switches():
    env = MESSRestoreEnv(action_mode="full", obs_mode="dict")
    first, second = random_actions(env, 2)
    forecast = env.reset(seed=4)[0]["load_factor"]
    twin = copy.deepcopy(env)
    realised = env.commit(first)["load_factor"]
    with pytest.raises(RuntimeError, match="committed already"):
        env.commit(first)
    revised = env.step(second)
    assert (realised != forecast).all()
    assert (realised == revised[4]["load_factor"]).all()
    mixed = second | {"destination": first["destination"], "closed": first["closed"]}
    assert data_equivalence(revised, twin.step(mixed), exact=True)


def test_the_modes_decode_to_one_decision():
    discrete, continuous = MESSRestoreEnv(action_mode="discrete"), MESSRestoreEnv()
    discrete.reset(seed=2)
    continuous.reset(seed=2)
    for action in random_actions(discrete, 24):
        same = np.concatenate([np.eye(5)[action[:3]].ravel(), action[3:6] / 2 - 1, action[6:] / 4 - 1])
        assert data_equivalence(discrete.step(action), continuous.step(same), exact=True)


def test_masks_rule_out_exactly_the_destinations_that_are_overruled():
    env, masked = MESSRestoreEnv(cases.small(1), action_mode="discrete"), 0
    for seed in range(6):
        env.reset(seed=seed)
        for action in random_actions(env, 8, seed):
            mask = env.action_masks()
            assert all(part.any() for part in np.split(mask, np.cumsum(env.action_space.nvec)[:-1]))
            for site, power in itertools.product(range(3), (0, 4)):
                info = copy.deepcopy(env).step([site, 0, power, 2, 8, 8])[4]
                overruled = any(trim[:2] == ("destination", "14") for trim in info["trimmed"])
                assert mask[site] != overruled or mask[:3].sum() == 1
                assert mask[6 + power] or info["truck_power_mw"][0] == 0
                masked += not mask[site]
            env.step(action)
    assert masked > 50


def test_the_flat_observation_is_bounded_and_follows_its_layout():
    env = MESSRestoreEnv(cases.stressed())
    env.reset(seed=0)
    ends = np.cumsum([np.prod(shape) for shape in env.observation_layout.values()])
    for t, action in enumerate(random_actions(env, 20), 1):
        observation, state = env.step(action)[0], env.snapshot()
        blocks = dict(zip(env.observation_layout, np.split(observation, ends[:-1]), strict=True))
        assert observation in env.observation_space
        assert blocks["clock"][0] == pytest.approx(t / 20)
        assert blocks["trucks"][::4] == pytest.approx((state["truck_energy_mwh"] - 0.2) / 1.6, abs=1e-6)
        assert (blocks["routes"][1::3] == (state["travel_intervals"] == 0).ravel()).all()
        assert (blocks["road_down"] == state["road_down"]).all()
        assert (blocks["branch_down"] == state["branch_down"]).all()
