import json
import runpy
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import cases
from mess_agents import Team, benchmark, make_agent, play
from mess_agents.cli import app
from small_storms import STORMS

multiagent = pytest.importorskip("mess_env.multiagent")

TEAM_FILE = """
import numpy as np
from mess_agents import Team

def choose(seen):
    allowed = np.flatnonzero(seen["action_mask"])
    return allowed[int(1000 * seen["observation"].sum()) % len(allowed)]

team = Team({"truck": choose, "microgrid": choose, "crew": choose, "microgrid_1": lambda seen: 8})
"""


@pytest.fixture
def team_file(tmp_path):
    path = tmp_path / f"team_in_{tmp_path.name}.py"
    path.write_text(TEAM_FILE, encoding="utf-8")
    return path


def cost_in_pettingzoo(act, case, seed, **arguments):
    env, cost = multiagent.parallel_env(case, **arguments), 0.0
    observations, _ = env.reset(seed=seed)
    while env.agents:
        observations, *_, infos = env.step(act(observations))
        cost += infos["microgrid_0"]["cost"]
    return cost


@pytest.mark.parametrize(
    "case", ["sioux_falls_uncertain", cases.small(1), cases.uncertain(2, trucks=[]), *STORMS.values()]
)
def test_a_team_costs_the_same_as_an_agent_and_in_pettingzoo(case, team_file):
    names = runpy.run_path(str(team_file))

    def by_hand(observations):
        return {agent: names["choose"](seen) for agent, seen in observations.items()} | {"microgrid_1": 8}

    def continuous(observations):
        sizes = multiagent.parallel_env(case, action_mode="continuous").action_spaces
        return {a: np.sin(9 * seen.sum() + np.arange(sizes[a].shape[0])) for a, seen in observations.items()}

    for team, act in ((names["team"], by_hand), (Team(continuous, action_mode="continuous"), continuous)):
        expected = cost_in_pettingzoo(act, case, 5, action_mode=team.action_mode)
        assert play(make_agent(team, case), seed=5).total("cost") == pytest.approx(expected, rel=1e-14)


def test_crews_without_a_policy_follow_the_repair_rule(team_file):
    choose = runpy.run_path(str(team_file))["choose"]

    def cost(**crews):
        team = Team({"truck": lambda seen: 2, "microgrid": lambda seen: 8, **crews})
        return play(make_agent(team, "sioux_falls_storm"), seed=5).total("cost")

    assert cost() == cost(crew=lambda seen: 0) != cost(crew_2=choose)


def test_a_team_is_benchmarked_against_the_milp(team_file, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    team = runpy.run_path(str(team_file))["team"]
    expected = [cost_in_pettingzoo(team.act, "tiny", seed) for seed in (60, 61)]
    results = benchmark([team, "milp"], case="tiny", seeds=[60, 61])
    assert results.costs("team") == pytest.approx(expected, rel=1e-14)
    words = [
        "benchmark",
        "--case",
        "tiny",
        "--seeds",
        "60:62",
        "--json",
        "--agents",
        f"{team_file}:team,milp",
    ]
    printed = json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)["agents"]
    assert [entry["costs"] for entry in printed.values()] == [results.costs("team"), results.costs("milp")]


def test_a_policy_is_reset_before_each_episode():
    class Counter:
        def reset(self):
            self.calls = 0

        def __call__(self, seen):
            self.calls += 1
            return 2

    counter = Counter()
    agent = make_agent(lambda case: Team({"truck": counter, "microgrid": lambda seen: 8}), "tiny")
    for seed in range(2):
        play(agent, seed=seed)
        assert counter.calls == 6


@pytest.mark.parametrize(
    ("policies", "settings", "message"),
    [
        ({"truck": len}, {}, "no policy for microgrid_0"),
        ({"truck": len, "microgrid": len, "truck_1": len}, {}, "tiny has no agent 'truck_1'"),
        ({"truck": 3}, {}, "must be a function"),
        (len, {"depth": 2}, "takes no settings"),
    ],
)
def test_a_team_that_does_not_fit_is_refused_before_it_plays(policies, settings, message):
    with pytest.raises(ValueError, match=message):
        make_agent(Team(policies), "tiny", **settings)
