import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mess_agents import benchmark
from mess_agents.catalogue import SUITES
from mess_agents.rl import load_agent, policy_path
from mess_agents.rl.policy import Policy
from mess_agents.rl.recipe import load_recipe
from mess_agents.rl.training.learner import Learner
from mess_agents.rl.vec_env import MESSRestoreVecEnv
from mess_env.case import load_case

ROOT = Path(__file__).parents[3]
CASES = ["sioux_falls", "sioux_falls_scarce", "singapore"]  # whose `learned` is a fleet network
PUBLISHED = [
    *((name, "learned") for name in [*CASES, "sioux_falls_uncertain", "singapore_uncertain"]),
    ("unseen", "general"),
    ("sioux_falls", "general"),
]


@pytest.mark.parametrize(("suite", "agent"), PUBLISHED)
def test_a_shipped_policy_has_its_published_cost(suite, agent):
    costs = benchmark(agent, suite=suite).costs(agent)
    published = json.loads((ROOT / "benchmarks" / "learning" / suite / f"{agent}.json").read_text())["costs"]
    assert np.mean(costs) == pytest.approx(np.mean(published), rel=1e-4)
    page = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    assert f"| **`{agent}`** | {np.mean(published):,.0f} |" in page.split(f"## {suite}\n")[1].split("## ")[0]


@pytest.mark.parametrize(("suite", "agent"), PUBLISHED[:-1])
def test_a_shipped_policy_is_small_and_comes_from_finished_runs_of_shipped_recipes(suite, agent):
    case = load_case(SUITES[suite].case if agent == "learned" else "tiny")
    path = policy_path(agent, case)
    policy = Policy.load(path)
    assert path.stat().st_size < 2_000_000
    if agent == "learned":
        assert policy.stage.origin.fingerprint == case.fingerprint
    else:
        assert [stage.origin.case for stage in policy.lineage.stages] == ["cities 0:1000000000"]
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


def test_shipped_policies_run_without_torch():
    script = (
        "import sys, mess_agents\n"
        "mess_agents.play(mess_agents.make_agent('learned'), seed=0)\n"
        "mess_agents.play(mess_agents.make_agent('general'), seed=0)\n"
        "assert not {'torch', 'stable_baselines3'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
