import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mess_agents.evaluation.episode import play
from mess_agents.rl import load_agent, policy_path
from mess_agents.rl.policy import Policy
from mess_agents.rl.recipe import load_recipe
from mess_agents.rl.training.learner import Learner
from mess_agents.rl.vec_env import MESSRestoreVecEnv
from mess_env.case import load_case

ROOT = Path(__file__).parents[3]
CASES = ["sioux_falls", "sioux_falls_scarce", "singapore"]


@pytest.mark.parametrize("name", CASES)
def test_a_shipped_policy_has_its_published_cost(name):
    agent = load_agent("learned", load_case(name))
    costs = [play(agent, seed=seed).total("cost") for seed in range(50)]
    published = json.loads((ROOT / "benchmarks" / "learning" / name / "learned.json").read_text())["costs"]
    assert np.mean(costs) == pytest.approx(np.mean(published), rel=1e-4)
    section = (
        (ROOT / "docs" / "results.md").read_text(encoding="utf-8").split(f"## {name}\n")[1].split("## ")[0]
    )
    assert f"| **`learned`** | {np.mean(published):,.0f} |" in section


@pytest.mark.parametrize("name", CASES)
def test_a_shipped_policy_is_small_and_comes_from_finished_runs_of_shipped_recipes(name):
    case = load_case(name)
    path = policy_path("learned", case)
    policy = Policy.load(path)
    assert path.stat().st_size < 2_000_000 and policy.stage.origin.fingerprint == case.fingerprint
    for stage in policy.lineage.stages:
        assert stage.recipe == load_recipe(stage.recipe.name)
        assert len(stage.curve) == stage.recipe.rounds + 1


@pytest.mark.parametrize("name", CASES)
def test_a_shipped_policy_chooses_as_it_does_in_torch(name):
    case = load_case(name)
    agent, learner = load_agent("learned", case), Learner(case, load_recipe("fleet", {"envs": 64}), seed=0)
    learner.model.policy.load_weights(agent.policy.weights)
    envs = MESSRestoreVecEnv(8, case)
    envs.seed(1000)
    observations = envs.reset()
    for _ in range(case.intervals):
        actions = learner.predict(observations)
        np.testing.assert_array_equal([agent.act(row) for row in observations], actions.astype(np.float32))
        observations = envs.step(actions)[0]


def test_learned_runs_without_torch():
    script = (
        "import sys, mess_agents\n"
        "mess_agents.play(mess_agents.make_agent('learned'), seed=0)\n"
        "assert not {'torch', 'stable_baselines3'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
