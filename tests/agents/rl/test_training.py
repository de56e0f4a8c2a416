import json
import shutil
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from typer.testing import CliRunner

from mess_agents.cli import app
from mess_agents.evaluation.episode import play
from mess_agents.rl import load_agent
from mess_agents.rl.loading import LearnedAgent
from mess_agents.rl.policy import Policy
from mess_agents.rl.recipe import built_in_recipes, load_recipe
from mess_agents.rl.seeds import TEST_SEEDS, round_seeds
from mess_agents.rl.training.demonstrations import Demonstrations
from mess_agents.rl.training.learner import Learner
from mess_agents.rl.training.run import Run
from mess_agents.rl.vec_env import MESSRestoreVecEnv
from mess_env.batch import Batch
from mess_env.case import load_case, parse_overrides
from mess_env.env import MESSRestoreEnv

ALGORITHMS = ["fleet", "maskable_ppo", "ppo", "sac", "td3", "dagger"]


def finish(*args, **kwargs):
    run = Run(*args, **kwargs)
    list(run.rounds())
    return run


def same_weights(one, other):
    return one.keys() == other.keys() and all(np.array_equal(one[key], other[key]) for key in one)


def train(*arguments):
    return CliRunner().invoke(app, ["train", "--case", "tiny", *map(str, arguments)])


def test_a_short_run_improves_on_its_starting_policy(tmp_path, tiny):
    changes = ["--with", "envs=64", "--with", "rounds=3", "--with", "validation_episodes=20"]
    result = train(
        "--out", tmp_path, "--steps", 15_000, *changes, "--with", "settings.batch_size=192", "--json"
    )
    assert result.exit_code == 0, result.output
    report = json.loads(result.stdout)
    assert report["validation_cost"] < 0.9 * report["curve"][0]["cost"]
    agent = load_agent(tmp_path, tiny)
    costs = [play(agent, seed=seed).total("cost") for seed in range(1000, 1020)]
    assert np.mean(costs) == pytest.approx(report["validation_cost"])  # so no shaping is in it
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("validation/cost")
    assert [event.value for event in logged] == pytest.approx([point["cost"] for point in report["curve"]])


@pytest.mark.parametrize("case", ["sioux_falls", "sioux_falls_uncertain"])
@pytest.mark.parametrize("name", ALGORITHMS)
def test_exported_and_torch_policies_choose_the_same_actions(name, case, brief, tmp_path):
    case = load_case(case)
    run = Run(case, brief(name, rounds=1), tmp_path)
    start = run.learner.weights()
    list(run.rounds())
    assert not same_weights(start, run.learner.weights())
    exported = LearnedAgent(case, Policy(run.best.lineage, run.learner.weights()))
    envs, seen = MESSRestoreVecEnv(2, case, action_mode=exported.action_mode), set()
    envs.seed(0)
    envs.action_space.seed(0)
    observations = envs.reset()
    for _ in range(24):
        masks = envs.action_masks() if exported.action_mode == "discrete" else None
        for i, original in enumerate(run.learner.predict(observations, masks)):
            action = exported.act(observations[i], None if masks is None else masks[i])
            np.testing.assert_allclose(action, original, atol=1e-5)
            assert envs.action_space.contains(action)
            seen.add(tuple(action))
        observations = envs.step(np.array([envs.action_space.sample() for _ in range(2)]))[0]
    assert len(seen) > 5


@pytest.mark.parametrize("name", ["fleet", "ppo", "dagger"])
def test_a_resumed_run_ends_as_an_unbroken_one(name, brief, tiny, tmp_path):
    whole = finish(tiny, brief(name), tmp_path / "whole")

    def interrupt(steps):
        if steps > whole.stage.curve[1].steps:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(Run(tiny, brief(name), tmp_path / "broken").rounds(interrupt))
    resumed = Run(tiny, brief(name), tmp_path / "broken")
    assert len(list(resumed.rounds())) == 1
    assert same_weights(resumed.learner.weights(), whole.learner.weights())
    assert same_weights(Policy.load(tmp_path / "broken" / "policy.npz").weights, whole.best.weights)
    other = finish(tiny, brief(name), tmp_path / "other", seed=1)
    assert not same_weights(other.learner.weights(), whole.learner.weights())


@pytest.mark.parametrize("name", ["sac", "td3"])
def test_off_policy_runs_resume_with_their_weights_and_a_refilled_buffer(name, brief, tiny, tmp_path):
    first = Run(tiny, brief(name), tmp_path)
    list(islice(first.rounds(), 2))
    resumed = Run(tiny, brief(name), tmp_path)
    assert same_weights(resumed.learner.weights(), first.learner.weights())
    if name == "sac":
        assert resumed.learner.model.log_ent_coef == first.learner.model.log_ent_coef != 0.0
    assert [point.steps for point in resumed.rounds()] == [160]
    assert resumed.learner.model.replay_buffer.size() * 8 == 160


def test_the_best_policy_is_kept_and_not_the_last(brief, tiny, tmp_path, monkeypatch):
    costs = iter([3.0, 1.0, 2.0])
    monkeypatch.setattr(Learner, "validate", lambda self: next(costs))
    run = Run(tiny, brief("fleet"), tmp_path)
    weights = [run.learner.weights() for _ in run.rounds()]
    saved = Policy.load(tmp_path / "policy.npz")
    assert same_weights(saved.weights, weights[1]) and not same_weights(saved.weights, weights[2])
    assert len(saved.stage.curve) == 3


def test_a_run_starts_from_a_policy_of_another_size_and_records_both_stages(brief, tiny, tmp_path):
    parent = finish(tiny, brief("fleet"), tmp_path / "small").best
    run = Run(load_case("sioux_falls"), brief("fleet"), tmp_path / "large", parent=parent)
    assert np.array_equal(run.learner.weights()["power_out"], parent.weights["power_out"])
    assert np.array_equal(run.learner.weights()["timetable"][:7, :2], parent.weights["timetable"])
    list(run.rounds())
    lineage = Policy.load(tmp_path / "large" / "policy.npz").lineage
    assert [stage.origin.case for stage in lineage.stages] == ["tiny", "sioux_falls"]
    assert lineage.steps == parent.lineage.steps + run.stage.curve[-1].steps
    with pytest.raises(ValueError, match="fleet of width 8, and the recipe mlp"):
        Run(tiny, brief("ppo"), tmp_path / "plain", parent=parent)


def test_a_case_without_a_shipped_policy_can_start_from_learned(tmp_path):
    result = train("--start-from", "learned", "--out", tmp_path, "--steps", 1, "--with", "rounds=1")
    assert result.exit_code == 0, result.output
    stages = Policy.load(tmp_path / "policy.npz").lineage.stages
    assert [stage.origin.case for stage in stages[-2:]] == ["sioux_falls", "tiny"]


def test_a_case_without_trucks_can_be_learned(brief, tmp_path):
    case = load_case("tiny", {"trucks": []})
    run = finish(case, brief("fleet", validation_episodes=1), tmp_path)
    assert play(load_agent(tmp_path, case), seed=1000).total("cost") == pytest.approx(run.stage.best.cost)


def test_another_run_in_the_folder_is_replaced_only_when_asked(brief, tiny, tmp_path):
    finish(tiny, brief("fleet"), tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = (tmp_path / "policy.npz").read_bytes()
    with pytest.raises(FileExistsError, match="differs in seed, steps"):
        Run(tiny, brief("fleet", steps=500), tmp_path, seed=1)
    (tmp_path / "checkpoint.pt").write_bytes(b"rubbish")
    with pytest.raises(ValueError, match="damaged"):
        Run(tiny, brief("fleet"), tmp_path)
    (tmp_path / "checkpoint.pt").unlink()
    with pytest.raises(FileExistsError, match="--overwrite"):
        Run(tiny, brief("fleet"), tmp_path)
    assert (tmp_path / "policy.npz").read_bytes() == before
    finish(tiny, brief("fleet"), tmp_path, seed=1, overwrite=True)
    assert Policy.load(tmp_path / "policy.npz").stage.seed == 1
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_checkpoint_with_foreign_objects_is_refused(brief, tiny, tmp_path):
    finish(tiny, brief("fleet"), tmp_path)
    content = torch.load(tmp_path / "checkpoint.pt")
    torch.save(content | {"extra": Path("anything")}, tmp_path / "checkpoint.pt")
    with pytest.raises(ValueError, match="not a checkpoint"):
        Run(tiny, brief("fleet"), tmp_path)


def test_cloning_improves_on_the_starting_policy_and_keeps_its_dataset(brief, tiny, tmp_path):
    run = finish(tiny, brief("dagger", steps=60, width=32, **{"settings.n_epochs": 20}), tmp_path)
    assert run.stage.best.cost < 0.9 * run.stage.curve[0].cost
    data, source = Demonstrations.load(tmp_path / "demonstrations.npz")
    assert len(data.seed) == 60 and data.seed.min() >= 1_000_000
    assert source.origin.fingerprint == tiny.fingerprint and source.teacher["window_h"] is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--recipe", "flete"], "did you mean fleet?"),
        (["--with", "stepz=3"], "did you mean steps?"),
        (["--with", "steps=0"], "steps: Input should be greater than or equal to 1"),
        (["--with", "envs=12"], "multiple of repeats"),
        (["--with", "algorithm=sac"], "fleet network needs"),
        (["--with", "format_version=1", "--with", "width.x=2"], "only settings and teacher"),
        (["--with", "settings.n_epoch=3"], "did you mean n_epochs?"),
        (["--with", "settings.batch_size=1"], "PPO refuses the settings"),
        (["--recipe", "dagger", "--with", "teacher.effort=-1"], "teacher: effort"),
        (["--start-from", "nowhere"], "does not exist"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(arguments, message, tmp_path):
    result = train("--out", tmp_path / "run", *arguments)
    assert result.exit_code == 1 and message in result.stderr
    assert not (tmp_path / "run").exists()


def test_every_recipe_is_named_in_the_help_and_loads_by_name_and_by_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    help_text, names = CliRunner().invoke(app, ["train", "--help"]).stdout, list(built_in_recipes())
    assert len(names) == 11
    for name in names:
        assert load_recipe(name).name == name and name in help_text
        assert load_recipe(f"configs/recipes/{name}.yaml") == load_recipe(name)
    with pytest.raises(ValueError, match="neither a recipe nor a file"):
        load_recipe("elsewhere/ppo.yaml")
    Path("configs/recipes").mkdir(parents=True)
    Path("configs/recipes/ppo.yaml").write_text("algorithm: ppo\nsteps: 7")
    assert load_recipe("configs/recipes/ppo.yaml").steps == 7 != load_recipe("ppo").steps


def test_a_version_1_run_still_resumes(tiny, tmp_path):
    """The sample holds a recipe, a policy, a checkpoint and a dataset, from the middle of a run."""
    folder = shutil.copytree(Path(__file__).parent / "v1", tmp_path / "run")
    policy = Policy.load(folder / "policy.npz")
    cost = play(load_agent(folder, tiny), seed=1000).total("cost")
    assert cost == pytest.approx(policy.stage.best.cost)
    run = Run(tiny, load_recipe(folder / "recipe.yaml"), folder)
    assert [point.steps for point in run.rounds()] == [24]
    assert len(Demonstrations.load(folder / "demonstrations.npz")[0].seed) == 24


def test_every_spelling_of_a_number_is_a_number_in_a_recipe(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "algorithm: ppo\nsteps: 1e3\nsettings: {gamma: 0.90, target_kl: 1e-2, n_epochs: +2, vf_coef: '0.50'}"
    )
    recipe = load_recipe(tmp_path / "mine.yaml", parse_overrides(["settings.clip_range=.10"]))
    expected = {"gamma": 0.9, "target_kl": 0.01, "n_epochs": 2, "vf_coef": "0.50", "clip_range": 0.1}
    assert recipe.steps == 1000 and recipe.settings == expected
    assert list(map(type, recipe.settings.values())) == list(map(type, expected.values()))


@pytest.mark.parametrize("name", ["fleet", "sac", "dagger"])
def test_a_policy_knows_the_seeds_that_it_trained_on(name, brief, tiny, tmp_path, monkeypatch):
    met, reset = set(), Batch.reset
    run = Run(tiny, brief(name), tmp_path)
    monkeypatch.setattr(
        Batch, "reset", lambda self, seeds, *rest: (met.update(seeds.values()), reset(self, seeds, *rest))
    )
    list(run.rounds())
    trained_on = met - {None, *range(1000, 1008)}
    assert trained_on and min(trained_on) >= 1_000_000
    assert trained_on <= load_agent(tmp_path, tiny).training_seeds


def test_no_round_trains_on_test_seeds():
    """So wide a block would cover them in every third round, if nothing prevented it."""
    for round_number in range(30):
        block = round_seeds(0, round_number, 700_000_000)
        assert block.start >= 1_000_000 and not any(seed in block for test in TEST_SEEDS for seed in test)


def test_validation_counts_each_environments_first_episode_only(brief, unknown_end):
    learner = Learner(unknown_end, brief("ppo", validation_episodes=5), seed=0)
    episodes = []
    for seed in range(1000, 1005):
        env, costs, ended = MESSRestoreEnv(unknown_end), [], False
        observation, _ = env.reset(seed=seed)
        while not ended:
            observation, _, ended, _, info = env.step(learner.predict(observation))
            costs.append(info["cost"])
        episodes.append(costs)
    assert len(set(map(len, episodes))) > 1
    assert learner.validate() == pytest.approx(np.mean(list(map(sum, episodes))))


def test_a_recipe_from_a_later_release_is_refused(tmp_path):
    (tmp_path / "later.yaml").write_text("format_version: 2\nalgorithm: ppo\nsteps: 10\n")
    with pytest.raises(ValueError, match="upgrade"):
        load_recipe(tmp_path / "later.yaml")
