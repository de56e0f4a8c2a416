"""Training in storms, where the two-layer and fleet networks leave the crews to the repair rule."""

import json

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from typer.testing import CliRunner

from mess_agents import make_agent, play
from mess_agents.cli import app
from mess_agents.rl import load_agent
from mess_agents.rl.networks.macro_actions import CHARGE_FULLY, COVER, DISCHARGE_FULLY, IDLE, MacroActions
from mess_agents.rl.training.run import Run
from mess_agents.rl.training.shaping import ShapedReward
from mess_agents.rl.vec_env import MESSRestoreVecEnv
from mess_env import Disaster, MESSRestoreEnv, load_case
from mess_env.observations import block_positions
from small_storms import STORMS

pytestmark = pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")

STORM = STORMS["all parts"]


def finish(*args, **kwargs):
    run = Run(*args, **kwargs)
    list(run.rounds())
    return run


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        *((name, "all parts") for name in ("maskable_ppo", "ppo", "sac", "td3", "dagger")),
        *(("fleet", parts) for parts in STORMS),
        ("maskable_ppo", "crews alone"),
        ("dagger", "shared feeder"),
    ],
)
def test_a_saved_policy_costs_what_its_validation_did(name, parts, brief, tmp_path):
    run = finish(STORMS[parts], brief(name), tmp_path)
    agent = load_agent(tmp_path, STORMS[parts])
    costs = [play(agent, seed=seed).total("cost") for seed in range(1000, 1008)]
    assert np.mean(costs) == pytest.approx(run.stage.best.cost)


def test_the_command_carries_a_shipped_policy_over_to_the_storm(tmp_path):
    def invoke(*arguments):
        words = [*map(str, arguments), "--case", "sioux_falls_storm", "--json"]
        return json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)

    brief = ("--steps", 1, "--with", "rounds=1", "--with", "validation_episodes=1", "--with", "envs=8")
    brief += ("--with", "settings.batch_size=288")
    trained = invoke("train", "--out", tmp_path, "--recipe", "fine_tune", "--start-from", "learned", *brief)
    played = invoke("run", "--agent", tmp_path, "--seed", 1000)
    assert played["total_cost"] == pytest.approx(trained["validation_cost"])


def test_a_policy_is_refused_on_a_case_with_other_sources(brief, unknown_end, tmp_path):
    for case, other in ((STORM, unknown_end), (unknown_end, STORM)):
        finish(case, brief("fleet", rounds=1), tmp_path, overwrite=True)
        with pytest.raises(ValueError, match=r"does not fit") as refusal:
            load_agent(tmp_path, other)
        assert "3 connection_points, 2 substations" in str(refusal.value)


@pytest.mark.parametrize("name", ["fleet", "ppo"])
def test_networks_read_the_sources_and_not_the_faults(name, brief, tmp_path):
    policy, env = finish(STORM, brief(name), tmp_path).learner.model.policy, MESSRestoreEnv(STORM)
    observations = torch.from_numpy(env.reset(seed=0)[0]).repeat(2, 1)
    for block, entries in block_positions(env.observation_layout).items():
        changed = observations.clone()
        changed[1, entries.ravel()] = 1.0 - changed[1, entries.ravel()]
        is_read = not torch.isclose(*policy.predict_values(changed), atol=1e-6)
        assert is_read == (block not in ("road_down", "branch_down", "crews", "faults")), block


TINY_STORM = {
    "damage": {"faults": {"share": 0.1}},
    "crews": [{"name": "c", "depot": "yard", "speed_km_h": 20}],
    "connection_points": [{"name": "p", "feeder": "west", "bus": 3, "junction": "yard"}],
    "feeders.east.substation": {"bus": 1},
    "feeders.east.network.buses.1.junction": "yard",
    "grid_return": {"median_h": 3, "log_sd": 0.5},
}
POINT, SUBSTATION = 3, 4
CUT_OFF = Disaster(faults=[{"feeder": "west", "branch": "1-2", "estimate_h": 99}], grid_return_h=2)


@pytest.mark.parametrize(
    ("charge_power_mw", "site", "mode", "before_mw", "after_mw"),
    [
        (0, POINT, COVER, 0.2, 0.2),
        (0, POINT, DISCHARGE_FULLY, 0.4, 0.4),
        (0, POINT, IDLE, 0.0, 0.0),
        (0, SUBSTATION, CHARGE_FULLY, 0.0, 0.0),
        (0.3, SUBSTATION, CHARGE_FULLY, 0.0, -0.3),
        (0.3, SUBSTATION, COVER, 0.0, 0.0),
    ],
)
def test_macro_actions_at_the_new_sources(charge_power_mw, site, mode, before_mw, after_mw):
    """The fault leaves 0.2 MW of critical load and 0.2 MW of other load to the connection point."""
    truck = {"charge_power_mw": charge_power_mw, "capacity_mwh": 10, "initial_soc": 0.5}
    env = MESSRestoreEnv("tiny", overrides=TINY_STORM | {"trucks.1": truck})
    macro_actions, powers = MacroActions(env.case), []
    observation, _ = env.reset(options={"disaster": CUT_OFF})
    for _ in range(4):
        blocks, choices = macro_actions.layout.split(observation[None]), np.array([[site, mode, 0, 0]])
        observation, *_, info = env.step(macro_actions.actions(blocks, choices)[0])
        powers.append(info["truck_power_mw"].item())
    assert powers == pytest.approx([before_mw] * 2 + [after_mw] * 2, abs=1e-5)
    if after_mw:
        found = macro_actions.nearest(blocks, choices[:, :1], np.array([[after_mw]]), np.zeros((1, 2)))
        assert found.tolist() == choices.tolist()


@pytest.mark.parametrize("parts", ["all parts", "shared feeder", "no crews", "sources alone"])
def test_groups_stay_paired_and_shaping_exact_beyond_the_grids_return(parts):
    case, rng = STORMS[parts], np.random.default_rng(0)
    envs, size = MESSRestoreVecEnv(12, case), len(case.trucks) * (len(case.sites) + 1) + len(case.microgrids)
    shaped, substations = ShapedReward(envs), block_positions(envs.get_attr("observation_layout")[0])
    envs.seed(2000, repeats=3)
    shaped.reset()
    offsets, costs, spreads, outlasts = np.zeros((4, 3)), np.zeros((4, 3)), [], False
    for _ in range(40):
        observations, rewards, ended, _ = shaped.step(rng.uniform(-1, 1, (12, size)))
        ended, cost = ended.reshape(4, 3), envs.step_info["cost"].reshape(4, 3)
        assert (ended == ended[:, :1]).all()
        offsets += shaped.unit * rewards.reshape(4, 3) + cost
        costs += cost
        for group in np.flatnonzero(ended[:, 0]):
            assert np.ptp(offsets[group]) < 0.1
            spreads.append(np.ptp(costs[group]))
            offsets[group] = costs[group] = 0.0
        outlasts |= observations[:, substations["substations"][:, 2]].any()
    assert outlasts == case.has_faults and np.median(spreads) > 100.0


def test_free_energy_earns_no_shaped_reward():
    """Once the grid is back, it serves all of east, and west's microgrid is told to serve nothing."""
    truck = {"capacity_mwh": 10, "initial_soc": 0.5, "battery_cost_per_kwh": 0}
    envs = MESSRestoreVecEnv(1, load_case("tiny", TINY_STORM | {"trucks.1": truck}))
    shaped = ShapedReward(envs)
    envs.set_options({"disaster": CUT_OFF})
    shaped.reset()
    charge = np.array([[0, 0, 0, 0, 1, -1, -1, -1]])
    steps = [shaped.step(charge) for _ in range(4)]
    charges = [
        step[0][0, block_positions(envs.get_attr("observation_layout")[0])["trucks"][0, 0]] for step in steps
    ]
    assert charges[1] < charges[2] < charges[3]
    assert [steps[2][1].item(), steps[3][1].item()] == pytest.approx([0, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("algorithm", "action_mode", "obs_mode", "is_normalised"),
    [
        (MaskablePPO, "discrete", "flat", False),
        (PPO, "continuous", "flat", True),
        (PPO, "discrete", "dict", False),
    ],
)
def test_a_users_model_directs_the_crews(algorithm, action_mode, obs_mode, is_normalised, tmp_path):
    modes, settings = {"action_mode": action_mode, "obs_mode": obs_mode}, {}
    envs = MESSRestoreVecEnv(2, STORM, **modes)
    envs = VecNormalize(envs) if is_normalised else envs
    kind = "MlpPolicy" if obs_mode == "flat" else "MultiInputPolicy"
    options = {"n_steps": 8, "batch_size": 16, "n_epochs": 1, "policy_kwargs": {"net_arch": [8]}}
    model = algorithm(kind, envs, seed=1_000_000, **options).learn(16)
    for weight in model.policy.parameters():
        weight.data = 0.2 * torch.randn_like(weight)
    model.save(tmp_path / "model.zip")
    single = DummyVecEnv([lambda: MESSRestoreEnv(STORM, **modes)])
    if is_normalised:
        envs.save(tmp_path / "stats.pkl")
        settings = {"vecnormalize": tmp_path / "stats.pkl"}
        single = VecNormalize.load(tmp_path / "stats.pkl", single)
        single.training = False
    single.seed(1003)
    observations, ended, cost = single.reset(), False, 0.0
    while not ended:
        masks = (
            {"action_masks": np.stack(single.env_method("action_masks"))} if algorithm is MaskablePPO else {}
        )
        actions = model.predict(observations, deterministic=True, **masks)[0]
        observations, _, (ended,), (info,) = single.step(actions)
        cost += info["cost"]
    assert actions.shape[1:] == MESSRestoreEnv(STORM, **modes).action_space.shape
    for agent in (make_agent(model, STORM), make_agent(tmp_path / "model.zip", STORM, **settings)):
        assert play(agent, seed=1003).total("cost") == pytest.approx(cost, rel=1e-12)
