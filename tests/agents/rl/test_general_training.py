import json
from itertools import islice

import numpy as np
import pytest
import torch
from typer.testing import CliRunner

from cases import Blackout, storm, stressed, uncertain
from mess_agents import make_agent, play
from mess_agents.cli import app
from mess_agents.rl import load_agent, policy_path
from mess_agents.rl.cities import Cities
from mess_agents.rl.general.network import HEADS, pack
from mess_agents.rl.plan import plan_run
from mess_agents.rl.policy import Policy
from mess_agents.rl.recipe import load_recipe
from mess_agents.rl.training.general_learner import GeneralLearner
from mess_agents.rl.training.general_rollouts import RolloutWorker, advantages
from mess_agents.rl.training.run import Run
from mess_env import load_case, save_case

BRIEF = {"steps": 600, "rounds": 2, "envs": 8, "repeats": 4, "validation_episodes": 3}
QUICK = ["--steps", "100", "--with", "rounds=1", "--with", "envs=8", "--with", "validation_episodes=2"]


def shipped():
    return Policy.load(policy_path("general", load_case("tiny")))


def train(*arguments):
    return CliRunner().invoke(app, ["train", *map(str, arguments)])


@pytest.mark.parametrize("case", [stressed(), uncertain(3), storm(4), storm(7)], ids=lambda case: case.name)
def test_a_batch_plays_as_the_agent_does(case):
    worker = RolloutWorker(case, pack(shipped().weights), 3, None)
    for seed in (1000, 1001):
        assert worker.cost(seed) == pytest.approx(play(make_agent("general", case), seed=seed).total("cost"))


@pytest.mark.parametrize("width", [5, 32])
def test_torch_scores_options_as_the_kernel_does(width):
    case, rng = uncertain(3), np.random.default_rng(width)
    learner = GeneralLearner(Cities((case,)), load_recipe("general", BRIEF | {"width": width}), 0)
    weights = {name: rng.normal(0, 0.3, w.shape).astype(np.float32) for name, w in learner.weights().items()}
    learner.start_from(weights)
    data, _ = RolloutWorker(case, pack(weights), 8, None).explore(2**33, rng, 0.9)
    of_trucks = np.repeat(data.is_truck, data.counts)
    for head, rows in zip(HEADS, (of_trucks, ~of_trucks), strict=True):
        logits = learner.logits(head, torch.from_numpy(data.features[rows])).detach().numpy()
        assert rows.any() and logits == pytest.approx(data.logits[rows], abs=1e-4)


def test_advantages_have_the_mean_of_the_true_savings_whatever_the_critic_says():
    rng, chances = np.random.default_rng(0), np.array([0.9, 0.3, 1.0, 0.6, 0.0])
    costs, expected = rng.uniform(0, 10, (2, 5, 3))
    reached = np.r_[1.0, chances.cumprod()[:-1]]
    first = [advantages(costs[:n], expected[:n], chances[:n], 1.0)[0] for n in range(1, 6)]
    true_cost = reached @ costs
    assert (reached * (1 - chances)) @ np.array(first) == pytest.approx(true_cost.mean() - true_cost)


def test_training_lowers_the_cost_of_a_poor_start(tmp_path, tiny):
    """The start prefers whatever the look-ahead holds to be worst."""
    start = shipped()
    weights = {name: 0 * array for name, array in start.weights.items()}
    for head in HEADS:
        weights[f"{head}_in"][0], weights[f"{head}_hidden"][:], weights[f"{head}_out"][:] = (
            1,
            np.eye(32),
            0.08,
        )
    recipe = load_recipe("general", BRIEF | {"steps": 6000, "envs": 32, "learning_rate": 0.01})
    curve = list(Run(tiny, recipe, tmp_path, parent=Policy(start.lineage, weights)).rounds())
    assert curve[-1].cost < 0.8 * curve[0].cost
    costs = [play(load_agent(tmp_path, tiny), seed=seed).total("cost") for seed in range(1000, 1003)]
    assert np.mean(costs) == pytest.approx(min(point.cost for point in curve))


def test_a_run_over_cities_resumes_to_the_weights_of_an_unbroken_one(tmp_path):
    cities, recipe = Cities(range(20, 30)), load_recipe("general", BRIEF)
    whole = Run(cities, recipe, tmp_path / "whole")
    list(whole.rounds())
    list(islice(Run(cities, recipe, tmp_path / "broken").rounds(), 2))
    resumed = Run(cities, recipe, tmp_path / "broken")
    assert len(list(resumed.rounds())) == 1 and whole.learner.weights()["truck_out"].any()
    np.testing.assert_equal(resumed.learner.weights(), whole.learner.weights())
    with pytest.raises(FileExistsError, match="differs in case"):
        Run(Cities(range(20, 31)), recipe, tmp_path / "broken")


def test_a_run_keeps_the_look_ahead_that_it_began_with_and_a_new_one_has_the_latest(tmp_path, monkeypatch):
    case, recipe = uncertain(3), load_recipe("general", BRIEF)
    with monkeypatch.context() as patch:
        patch.setattr("mess_agents.rl.training.run.LATEST", 1)
        next(Run(case, recipe, tmp_path / "old").rounds())
    old = Run(case, recipe, tmp_path / "old")
    for run, version in ((old, 1), (Run(case, recipe, tmp_path / "new", parent=old.best), 2)):
        best = min(point.cost for point in [*run.rounds(), *run.stage.curve])
        agent = load_agent(run.folder, case)
        assert agent.policy.lineage.look_ahead == agent.policy.stage.look_ahead == version
        assert np.mean([play(agent, seed=s).total("cost") for s in range(1000, 1003)]) == pytest.approx(best)


def test_training_meets_only_its_own_cities_and_no_held_out_seed(monkeypatch):
    met, explore = [], RolloutWorker.explore
    monkeypatch.setattr(
        RolloutWorker, "explore", lambda p, seed, *a: met.append((p._envs.case, seed)) or explore(p, seed, *a)
    )
    GeneralLearner(Cities(range(5, 8)), load_recipe("general", BRIEF | {"rounds": 1}), 0).train(
        0, lambda _: None
    )
    assert {case.fingerprint for case, _ in met} <= {
        load_case(f"generated:{n}").fingerprint for n in (5, 6, 7)
    }
    assert all(seed in make_agent("general").training_seeds and seed > 2**31 for _, seed in met)


def test_a_disaster_model_draws_the_disasters(tmp_path):
    case, recipe = uncertain(1), load_recipe("general", BRIEF | {"disaster_model": "cases:Blackout"})
    first = next(Run(case, recipe, tmp_path).rounds())
    agent = load_agent(tmp_path, case)
    costs = [play(agent, seed=seed, disaster_model=Blackout()).total("cost") for seed in range(1000, 1003)]
    assert first.cost == pytest.approx(np.mean(costs))


def test_a_users_case_starts_from_general(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_case(uncertain(2), "mine.yaml")
    result = train("--case", "mine.yaml", *QUICK, "--json")
    assert result.exit_code == 0, result.output
    stages = Policy.load(tmp_path / json.loads(result.stdout)["policy"]).lineage.stages
    assert stages[:-1] == shipped().lineage.stages and stages[-1].recipe.name == "adapt"
    assert (tmp_path / "runs" / "mine-fleet-0" / "policy.npz").is_file()


@pytest.mark.parametrize(
    ("changes", "start_from", "is_built_in", "earlier", "recipe", "parent"),
    [
        ({"rounds": 2}, None, False, None, "adapt", "general"),
        ({}, None, True, None, "fleet", None),
        ({}, "general", True, None, "adapt", "general"),
        ({}, "learned", False, None, "fleet", "fleet"),
        ({"width": 16}, None, False, None, "fleet", None),
        ({"settings.vf_coef": 1}, None, False, None, "fleet", None),
        ({}, None, False, policy_path("learned", load_case("singapore")), "fleet", None),
    ],
)
def test_commands_that_meant_the_fleet_network_still_get_it(
    tiny, changes, start_from, is_built_in, earlier, recipe, parent
):
    plan, start = plan_run(
        Cities((tiny,)), None, changes, start_from, is_built_in=is_built_in, earlier=earlier
    )
    assert (plan.name, start and start.stage.recipe.network) == (recipe, parent)


@pytest.mark.parametrize("recipe", ["general", "adapt"])
def test_a_storm_can_be_trained_on(tmp_path, recipe):
    case = storm(4)
    run = Run(case, load_recipe(recipe, BRIEF), tmp_path, parent=shipped())
    curve = list(run.rounds())
    assert not np.array_equal(run.learner.weights()["truck_out"], shipped().weights["truck_out"])
    costs = [play(load_agent(tmp_path, case), seed=seed).total("cost") for seed in range(1000, 1003)]
    assert np.mean(costs) == pytest.approx(min(point.cost for point in curve))


def test_several_cases_of_different_sizes_can_be_trained_on(tmp_path):
    result = train("--cities", "tiny,generated:5", "--out", tmp_path, *QUICK)
    assert result.exit_code == 0, result.output
    assert Policy.load(tmp_path / "policy.npz").stage.origin.case.startswith("tiny, ")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--cities", "2000000000:2000000050"], "no range of training cities"),
        (["--cities", "5:5"], "no range of training cities"),
        (["--cities", "tiny,generated:2000000001"], "is a test city"),
        (["--cities", "0:9", "--case", "tiny"], "not both"),
        (["--cities", "0:9", "--recipe", "ppo"], "choose the recipe general or adapt"),
        (["--recipe", "adapt", "--with", "settings.gamma=0.9"], "settings: gamma"),
        (["--recipe", "adapt", "--with", "width=8"], "of its own kind and width"),
        (["--recipe", "general", "--with", "repeats=1"], "repeats of 2 or more"),
    ],
)
def test_a_run_that_cannot_be_is_refused(tmp_path, arguments, message):
    result = train(*arguments, "--out", tmp_path)
    assert result.exit_code == 1 and message in f"{result.output} {result.exception}"
