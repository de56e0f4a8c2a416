"""Random storms and actions: against independent checks, and in every kind of environment."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import cases
import invariants
import storm_rules
from mess_env import MESSRestoreEnv, MESSRestoreVectorEnv, Reason, load_case
from mess_env.planning import SystemModel

pytestmark = pytest.mark.filterwarnings("ignore::mess_env.CaseWarning")
ACTION_MODES = ("continuous", "discrete", "full")
MODES = [("continuous", "flat"), ("discrete", "flat"), ("discrete", "dict"), ("full", "dict")]


@pytest.mark.parametrize("action_mode", ACTION_MODES)
def test_random_actions_do_what_the_manual_says_and_breach_nothing(action_mode):
    referee, early_ends = storm_rules.Referee(action_mode), 0
    for seed in range(ACTION_MODES.index(action_mode), 135, 3):
        case = cases.storm(seed)
        infos = invariants.play_checked(case, seed, action_mode, also=referee)
        early_ends += case.has_substations and len(infos) < case.intervals
    expected = {"power_mw IDLE", "repair NO_ROUTE", "the rule's choice", "charges at a substation"}
    expected |= {"a substation joins microgrids", "the network limits a substation"}
    if action_mode != "continuous":  # whose scores name no fault that is repaired or occupied
        expected |= {"repair NO_FAULT", "repair OCCUPIED", "takes another's fault"}
    if action_mode == "full":
        expected.add("supply_mw IDLE")
    assert expected <= set(+referee.met)
    assert early_ends > 3


def test_trucks_that_crowd_connection_points():
    """Random actions seldom do that. Here no road is long, and switches keep the microgrids away."""
    referee = storm_rules.Referee("full")
    crowded = {"road_map.roads.*.length_km": 0, "feeders.*.min_voltage_pu": 0.98, "trucks.*.capacity_mwh": 20}
    for seed in range(200, 240):
        case, rng = cases.storm(seed, **crowded), np.random.default_rng(seed)
        if len(case.connection_points) < 2 or len(case.trucks) < 2:
            continue
        points = [s for s, kind in enumerate(invariants.site_kinds(case)) if kind == "point"]
        plants = {(microgrid.feeder, microgrid.bus) for microgrid in case.microgrids}
        closed = [
            not plants & {(feeder.name, branch.from_bus), (feeder.name, branch.to_bus)}
            for feeder in case.feeders
            for branch in feeder.network.branches
        ]

        def policy(_, case=case, rng=rng, points=points, closed=closed):
            trucks, supply_mw = len(case.trucks), np.ones(len(case.microgrids))
            action = {"destination": rng.choice(points, trucks), "power_mw": rng.uniform(-0.3, 0.7, trucks)}
            return action | {"supply_mw": supply_mw, "closed": closed}

        invariants.play_checked(case, seed, "full", policy, referee)
    for situation in ("points compete", "a later point supplies", "the network limits a point"):
        assert referee.met[situation] > 3, referee.met


def test_the_built_in_storm_breaches_nothing():
    case = load_case("sioux_falls_storm", {"horizon_h": 12, "grid_return.median_h": 5, "disasters": []})
    infos = invariants.play_checked(case, 0, "discrete", also=storm_rules.Referee("discrete"))
    assert infos[-1]["substation_mw"].any()


@pytest.mark.parametrize("action_mode", ACTION_MODES)
def test_crews_in_a_case_without_branches_have_nothing_to_do(action_mode):
    case = cases.storm(cases.WHOLE_STORMS[0], **{"feeders.*.network.branches": []})
    infos = invariants.play_checked(case, 0, action_mode, also=storm_rules.Referee(action_mode))
    assert all((info["crew_fault"] == -1).all() for info in infos)
    seen = MESSRestoreEnv(case, obs_mode="dict").reset(seed=0)[0]
    assert SystemModel(case).forecast(seen).branch_down.shape == (case.intervals, 0)


@pytest.mark.parametrize(("action_mode", "obs_mode"), MODES)
def test_gymnasiums_checks_pass(action_mode, obs_mode):
    seed = cases.WHOLE_STORMS[0]
    for case in ("sioux_falls_storm", cases.storm(seed, crews=[]), cases.storm(seed, trucks=[])):
        check_env(MESSRestoreEnv(case, action_mode=action_mode, obs_mode=obs_mode), skip_render_check=True)


def test_flat_observations_lie_in_their_space():
    for seed in range(30):
        envs = MESSRestoreVectorEnv(8, cases.storm(seed), action_mode=ACTION_MODES[seed % 3])
        envs.action_space.seed(seed)
        assert envs.reset(seed=seed)[0] in envs.observation_space
        for _ in range(16):
            assert envs.step(envs.action_space.sample())[0] in envs.observation_space


@pytest.mark.parametrize("model", [None, cases.Windfall()], ids=["rates", "model"])
@pytest.mark.parametrize(
    ("action_mode", "obs_mode", "threads", "autoreset", "info_mode"),
    [
        ("continuous", "flat", 1, "NextStep", "default"),
        ("continuous", "dict", 3, "SameStep", "fixed"),
        ("discrete", "flat", 2, "NextStep", "fixed"),
        ("discrete", "dict", 2, "Disabled", "fixed"),
        ("full", "flat", 2, "SameStep", "default"),
        ("full", "dict", 4, "NextStep", "fixed"),
    ],
)
def test_a_batch_equals_single_environments(action_mode, obs_mode, threads, autoreset, info_mode, model):
    """The first episode is a recorded one, so all that it leaves behind must be cleared."""
    case = cases.storm(cases.WHOLE_STORMS[threads - (model is None)])
    shared = {"case": case, "action_mode": action_mode, "obs_mode": obs_mode, "info_mode": info_mode}
    shared |= {"num_envs": 4, "disaster_model": model}
    mode = {"autoreset_mode": autoreset}
    native = gym.make_vec("MESSRestore-v0", threads=threads, **mode, **shared)
    singles = gym.make_vec("MESSRestore-v0", vectorization_mode="sync", vector_kwargs=mode, **shared)
    native.reset(seed=99)
    options = {"disaster": native.call("disaster")[0]}

    def trajectory(envs):
        envs.action_space.seed(0)
        record = [envs.reset(seed=5, options=options)]
        for _ in range(36):
            *outcome, info = envs.step(envs.action_space.sample())
            record.append((*outcome, list(info.pop("final_obs", ()))))
            for part in (info.pop("final_info", {}), info):
                record.append(part if info_mode == "fixed" else part.get("cost", np.zeros(4)))
            if autoreset == "Disabled" and outcome[2].any():
                record.append(envs.reset(options={"reset_mask": outcome[2]})[0])
        return record

    assert data_equivalence(trajectory(native), trajectory(singles), exact=True)
    assert native.call("disaster") == singles.call("disaster")
    native.close()


def set_points_of(first, second, case):
    """`second`, with the powers and supply of `first`."""
    if isinstance(second, dict):
        return second | {key: first[key] for key in ("power_mw", "supply_mw")}
    start = len(case.trucks) * (len(case.sites) if second.dtype.kind == "f" else 1)
    part, mixed = slice(start, start + len(case.trucks) + len(case.microgrids)), second.copy()
    mixed[part] = first[part]
    return mixed


@pytest.mark.parametrize("action_mode", ACTION_MODES)
def test_commit_locks_the_repairs(action_mode):
    for seed in cases.WHOLE_STORMS:
        case = cases.storm(seed)
        whole, split = (MESSRestoreEnv(case, action_mode=action_mode, obs_mode="dict") for _ in range(2))
        whole.action_space.seed(seed)
        whole.reset(seed=seed), split.reset(seed=seed)
        policy, ended = invariants.random_policy(whole, np.random.default_rng(seed)), False
        while not ended:
            action = policy(None)
            committed, expected = split.commit(action), whole.step(action)
            found = split.step(set_points_of(action, whole.action_space.sample(), case))
            assert data_equivalence(found, expected, exact=True)
            storm_rules.check_sites(case, committed, found[4]["closed"])
            ended = found[2]


@pytest.mark.parametrize("action_mode", ACTION_MODES)
def test_a_fixed_info_tells_the_same_and_an_action_may_lack_its_repairs(action_mode):
    case, reasons = cases.storm(cases.WHOLE_STORMS[1]), Reason(0)
    plain, fixed = (MESSRestoreEnv(case, action_mode=action_mode, info_mode=m) for m in ("default", "fixed"))
    old_space = MESSRestoreEnv(
        cases.storm(cases.WHOLE_STORMS[1], crews=[]), action_mode=action_mode
    ).action_space
    plain.action_space.seed(0)
    for seed in range(4):
        plain.reset(seed=seed)
        forms = {key: (np.shape(x), np.asarray(x).dtype) for key, x in fixed.reset(seed=seed)[1].items()}
        for t in range(case.intervals):
            action = short = plain.action_space.sample()
            if t % 2 and action_mode == "full":
                action["repair"][:], short = -1, {key: action[key] for key in old_space}
            elif t % 2:
                action[old_space.shape[0] :], short = 0, action[: old_space.shape[0]]
            (*outcome, info), (*same, table) = plain.step(action), fixed.step(short)
            assert data_equivalence(outcome, same, exact=True)
            assert {key: (np.shape(x), np.asarray(x).dtype) for key, x in table.items()} == forms
            listed = {trim.name: trim.reason for trim in info.pop("trimmed") if trim.field == "repair"}
            assert table["repair_trims"].tolist() == [listed.get(crew.name, 0) for crew in case.crews]
            assert data_equivalence(info, {key: table[key] for key in info}, exact=True)
            reasons |= np.bitwise_or.reduce(table["repair_trims"]).item()
            if outcome[2]:
                break
    assert reasons or action_mode == "continuous"  # whose scores name only faults that are free


@pytest.mark.parametrize(
    ("action_mode", "wrong", "message"),
    [
        ("full", -2, r"action\['repair'\] holds -2 .* from -1 to 147"),
        ("full", 148, "from -1 to 147"),
        ("full", 0.5, "whole number"),
        ("discrete", 149, "from 0 to 148"),
        ("continuous", np.nan, "NaN"),
    ],
)
def test_a_repair_that_names_no_branch_is_refused(action_mode, wrong, message):
    env = MESSRestoreEnv("sioux_falls_storm", action_mode=action_mode)
    env.reset(seed=0)
    action = env.action_space.sample()
    action = action | {"repair": [-1, -1, -1, wrong]} if action_mode == "full" else [*action[:-1], wrong]
    with pytest.raises(ValueError, match=message):
        env.step(action)
