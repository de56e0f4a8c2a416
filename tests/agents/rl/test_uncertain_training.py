"""Training on cases with an unknown end, trips and solar power."""

import json
import math
from itertools import accumulate, islice

import numpy as np
import pytest
import torch
from typer.testing import CliRunner

from cases import Blackout
from mess_agents import play
from mess_agents.cli import app
from mess_agents.rl import load_agent
from mess_agents.rl.networks.blocks import HEADROOM
from mess_agents.rl.networks.macro_actions import COVER, IDLE, MacroActions
from mess_agents.rl.policy import Policy
from mess_agents.rl.training.demonstrations import Demonstrations
from mess_agents.rl.training.run import Run
from mess_env import Disaster, MESSRestoreEnv, load_case, save_case

TRIPS = {"damage.generators": {"mean_up_h": 9, "mean_down_h": 3}}
SUN = {"profiles.sun": {"factors": [1], "repeat": True}, "microgrids.east.solar": {"profile": "sun"}}
END = {"grid_return": {"median_h": 4, "log_sd": 0.5}}


def sunny(peak_mw):
    return SUN | {"microgrids.east.solar": {"profile": "sun", "peak_mw": peak_mw}}


def finish(*args, **kwargs):
    run = Run(*args, **kwargs)
    list(run.rounds())
    return run


def values(learner, observations):
    return learner.model.policy.predict_values(torch.from_numpy(observations)).detach().numpy()


@pytest.mark.parametrize("name", ["fleet", "ppo"])
def test_networks_read_each_optional_block_and_not_the_roads(name, brief, unknown_end, tmp_path):
    learner, env = finish(unknown_end, brief(name), tmp_path).learner, MESSRestoreEnv(unknown_end)
    observation, layout = env.reset(seed=0)[0][None], env.observation_layout
    for block, end in zip(layout, accumulate(map(math.prod, layout.values())), strict=True):
        changed, span = observation.copy(), slice(end - math.prod(layout[block]), end)
        changed[:, span] = 1.0 - changed[:, span]
        is_read = values(learner, changed) != values(learner, observation)
        assert is_read.item() == (block not in ("road_down", "branch_down")), block
    assert {"solar", "outage", "generator_down"} <= layout.keys()


@pytest.mark.parametrize(
    ("solar_mw", "tripped", "power_mw"),
    [(0.0, False, 0.3), (0.2, False, 0.1), (0.6, True, 0.2), (0.4, False, 0)],
)
def test_a_truck_covers_what_the_generator_and_the_sun_leave(solar_mw, tripped, power_mw):
    """At its peak, tiny's east has 0.8 MW of critical load and a generator of 0.5 MW."""
    changes = {"trucks.*.initial_soc": 0.9, "microgrids.east.fuel_mwh": 5, **TRIPS, **sunny(solar_mw)}
    env = MESSRestoreEnv("tiny", overrides=changes)
    macro_actions = MacroActions(env.case)
    outages = [{"generator": "east", "from_h": 3}] if tripped else []
    observation, _ = env.reset(options={"disaster": Disaster(outages=outages)})
    for mode in (IDLE, IDLE, IDLE, COVER):
        blocks = macro_actions.layout.split(observation[None])
        observation, *_, info = env.step(macro_actions.actions(blocks, np.array([[1, mode, 0, 0]]))[0])
    assert info["truck_power_mw"] == pytest.approx([power_mw], abs=1e-5)
    assert info["supply_mw"][1] == pytest.approx(0.8, abs=1e-5)


def test_dagger_labels_episodes_of_every_length_and_resumes(brief, unknown_end, tmp_path):
    recipe = brief("dagger", steps=40)
    whole = finish(unknown_end, recipe, tmp_path / "whole")
    data, _ = Demonstrations.load(tmp_path / "whole" / "demonstrations.npz")
    env, (seeds, lengths) = MESSRestoreEnv(unknown_end), np.unique(data.seed, return_counts=True)
    for seed, length in zip(seeds.tolist(), lengths, strict=True):
        env.reset(seed=seed)
        assert env.disaster().grid_return_h == length
    assert len(set(lengths)) > 2 and set(seeds) <= whole.best.lineage.training_seeds
    list(islice(Run(unknown_end, recipe, tmp_path / "broken").rounds(), 2))
    resumed = finish(unknown_end, recipe, tmp_path / "broken")
    np.testing.assert_equal(resumed.learner.weights(), whole.learner.weights())


@pytest.mark.parametrize("before", [{}, TRIPS])
def test_a_policy_taken_to_a_case_with_more_features_starts_by_ignoring_them(before, brief, tmp_path):
    parent = finish(load_case("tiny", before), brief("fleet"), tmp_path / "parent")
    case = load_case("tiny", TRIPS | sunny(0.0) | {"grid_return": {"median_h": 6, "log_sd": 0.01}})
    child = Run(
        case, brief("fleet"), tmp_path / "child", parent=Policy(parent.best.lineage, parent.learner.weights())
    )
    calm = {"disaster": "calm"}
    one, other = (
        values(run.learner, MESSRestoreEnv(run.learner.case).reset(options=calm)[0][None])
        for run in (parent, child)
    )
    assert one == pytest.approx(other, abs=1e-5)
    list(child.rounds())
    assert finish(load_case("tiny"), brief("fleet"), tmp_path / "back", parent=child.best).stage.curve


def test_a_policy_is_refused_on_a_case_with_other_features(brief, tiny, tmp_path):
    finish(load_case("tiny", END), brief("fleet"), tmp_path)
    with pytest.raises(ValueError, match=r"parts: grid_return\) and does not fit.*parts: damage.generators"):
        load_agent(tmp_path, load_case("tiny", TRIPS))


@pytest.mark.parametrize(
    ("name", "changes"), [("fleet", {}), ("dagger", {"teacher.scenarios": 2, "teacher.samples": 4})]
)
def test_a_recipes_disaster_model_draws_training_and_validation(name, changes, brief, unknown_end, tmp_path):
    run = finish(unknown_end, brief(name, disaster_model="cases:Blackout", **changes), tmp_path)
    agent = load_agent(tmp_path, unknown_end)
    episodes = [play(agent, seed=seed, disaster_model=Blackout()) for seed in range(1000, 1008)]
    assert np.mean([episode.total("cost") for episode in episodes]) == pytest.approx(run.stage.best.cost)
    if name == "dagger":
        met = Demonstrations.load(tmp_path / "demonstrations.npz")[0].observation
    else:
        met = run.learner.model.rollout_buffer.observations
    assert not run.learner.macro_actions.layout.split(met).microgrids[..., HEADROOM].any()
    with pytest.raises(FileExistsError, match="differs in disaster_model"):
        Run(unknown_end, brief(name, **changes), tmp_path)


def test_train_and_run_take_a_disaster_model(unknown_end, tmp_path):
    def invoke(*arguments):
        return CliRunner().invoke(app, [*map(str, arguments), "--case", str(case), "--json"])

    case, model = save_case(unknown_end, tmp_path / "case.yaml"), ("--disaster-model", "cases:Blackout")
    brief = ("--steps", 1, "--with", "rounds=1", "--with", "validation_episodes=1", "--with", "envs=64")
    trained = json.loads(invoke("train", "--out", tmp_path / "run", *brief, *model).stdout)
    played = json.loads(invoke("run", "--agent", tmp_path / "run", "--seed", 1000, *model).stdout)
    assert played["generation_cost"] == 0
    assert played["total_cost"] == pytest.approx(trained["validation_cost"])
    refused = invoke("train", "--out", tmp_path / "other", "--disaster-model", "cases:NEVER")
    assert refused.exit_code == 1 and "is no disaster model" in refused.stderr
    assert not (tmp_path / "other").exists()
