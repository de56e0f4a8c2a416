"""What `benchmark` takes as an agent, and what it does when one fails."""

import sys
from dataclasses import asdict, replace
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from mess_agents import Agent, benchmark, load_results, make_agent, play
from mess_agents.evaluation.distributing.serialised import serialise
from mess_agents.evaluation.playing.disasters import DisasterSpec
from mess_agents.evaluation.playing.task import Task
from mess_agents.registry import resolve
from mess_agents.report import save_report
from mess_agents.rules import GreedyAgent
from mess_env import load_case

SEEDS = [20, 21, 22]


def cost_in_gymnasium(policy, seed, **modes):
    env = gym.make("MESSRestore-v0", case="tiny", **modes)
    observation, total, ended = env.reset(seed=seed)[0], 0.0, False
    while not ended:
        observation, _, ended, _, info = env.step(policy(observation))
        total += info["cost"]
    return total


def last_observation(policy, seed):
    seen = []
    cost_in_gymnasium(lambda observation: seen.append(observation.copy()) or policy(observation), seed)
    return seen[-1]


def wavy(observation):
    return np.sin(observation.sum() * np.arange(1, 7))


def test_a_function_costs_what_it_costs_in_gymnasium():
    assert benchmark(wavy, "tiny", SEEDS).costs("wavy") == [cost_in_gymnasium(wavy, seed) for seed in SEEDS]


def test_a_stable_baselines3_model_costs_what_it_costs_in_gymnasium(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    model = sb3.PPO("MlpPolicy", gym.make("MESSRestore-v0", case="tiny"), n_steps=8, batch_size=8, seed=0)
    model.learn(8).save(tmp_path / "model.zip")
    expected = [cost_in_gymnasium(lambda o: model.predict(o, deterministic=True)[0], s) for s in SEEDS]
    agents = {"live": model, "saved": tmp_path / "model.zip"}

    def sources():
        results = benchmark(agents, "tiny", SEEDS, out=tmp_path / "out")
        return results, [results.sources(name)["computed"] for name in agents]

    results, _ = sources()
    assert results.costs("live") == results.costs("saved") == pytest.approx(expected)
    assert sources()[1] == [3, 0]
    model.learn(8)
    model.save(tmp_path / "model.zip")
    assert sources()[1] == [3, 3]


def test_a_model_and_a_policy_file_travel_whole_to_a_worker(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    def trained(wrap):
        env = wrap(make_vec_env(lambda: gym.make("MESSRestore-v0", case="tiny")))
        return sb3.A2C("MlpPolicy", env, seed=0, tensorboard_log=str(tmp_path / "log")).learn(10)

    case, path = load_case("tiny"), tmp_path / "model.zip"
    trained(lambda env: env).save(path)
    specs = [resolve(agent, case) for agent in (trained(VecNormalize), path)]
    tasks = [Task(case, spec, DisasterSpec(seed=20)) for spec in specs]
    expected = [task.play()[0].cost for task in tasks]
    serialised = serialise(tasks)
    path.unlink()
    assert [task.run().cost for task in serialised] == expected


@pytest.mark.filterwarnings("error:.*cannot be copied")
def test_copying_a_wrapped_model_never_drops_its_wrappers():
    sb3 = pytest.importorskip("stable_baselines3")
    env = gym.wrappers.TransformObservation(gym.make("MESSRestore-v0", case="tiny"), lambda o: 1 - o, None)
    model = sb3.SAC("MlpPolicy", env, buffer_size=10, seed=0)
    expected = cost_in_gymnasium(lambda o: model.predict(1 - o, deterministic=True)[0], 20)
    assert expected != cost_in_gymnasium(lambda o: model.predict(o, deterministic=True)[0], 20)

    agents = {"itself": model, "made late": lambda case: make_agent(model, case)}
    results = benchmark(agents, "tiny", [20])
    assert results.costs("itself") == results.costs("made late") == pytest.approx([expected])
    tasks = [Task(results.case, resolve(it, results.case), DisasterSpec(seed=20)) for it in agents.values()]
    itself, made_late = (task.run() for task in serialise(tasks))
    assert itself.cost == pytest.approx(expected)
    assert "does not travel to a worker" in made_late.error

    by_hand = resolve(lambda o: model.predict(1 - o, deterministic=True)[0], results.case)
    (task,) = serialise([Task(results.case, by_hand, DisasterSpec(seed=20))])
    assert task.run().cost == pytest.approx(expected)


def test_a_worker_with_other_code_refuses_the_work():
    case = load_case("tiny")
    (task,) = serialise([Task(case, resolve("milp", case), DisasterSpec(seed=20))])
    with pytest.raises(RuntimeError, match="has other code"):
        replace(task, source="old").run()


def test_a_class_an_instance_and_a_factory_are_all_agents():
    agents = {
        "name": "greedy",
        "class": GreedyAgent,
        "instance": GreedyAgent(load_case("tiny")),
        "factory": lambda case: GreedyAgent(case),
    }
    results = benchmark(agents, "tiny", SEEDS)
    assert results.failed == 0
    assert all(results.costs(name) == results.costs("name") for name in agents)


def test_a_function_chooses_its_modes_and_is_given_the_mask_and_the_case():
    def last_allowed(observation, action_mask, case):
        assert "fuel_mwh" in observation
        return [np.flatnonzero(action_mask[: len(case.sites)])[-1], 2, 8, 8]

    last_allowed.action_mode, last_allowed.obs_mode = "discrete", "dict"
    expected = cost_in_gymnasium(lambda _: [2, 2, 8, 8], 20, action_mode="discrete")
    assert benchmark(last_allowed, "tiny", [20]).costs("last_allowed") == [expected]


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: sys.exit(3), lambda: np.full(6, np.nan)])
def test_a_failure_is_recorded_against_its_episode_alone(fault, tmp_path):
    fatal = last_observation(wavy, 21)

    def flaky(observation):
        return fault() if np.array_equal(observation, fatal) else wavy(observation)

    results = benchmark([flaky, wavy], "tiny", SEEDS, baseline="wavy", out=tmp_path)
    first, _, third = results.costs("wavy")
    assert results.costs("flaky") == [first, None, third]
    assert "1 of 3" in str(results) and "flaky failed on disaster 21" in str(results)
    assert "Traceback" in load_results(tmp_path).records["flaky"][1].traceback


def test_an_agent_that_fails_in_a_hard_disaster_gets_no_figure_to_rank_it_by():
    whole = benchmark(wavy, "tiny", range(4))
    hardest = int(np.argmax(whole.costs("wavy")))
    fatal = last_observation(wavy, hardest)

    def fragile(observation):
        return 1 / 0 if np.array_equal(observation, fatal) else wavy(observation)

    found = benchmark([fragile, wavy], "tiny", range(4)).statistics
    assert found["wavy"].score is not None
    known = {key for key, value in asdict(found["fragile"]).items() if value}
    assert known == {"episodes", "failed", "decision_s"} and found["fragile"].failed == 1
    assert (
        benchmark([fragile, wavy], "tiny", range(4), baseline="fragile").statistics["wavy"].difference is None
    )


def test_time_limit_hits_are_counted_in_every_table(tmp_path):
    class Hurried(GreedyAgent):
        def diagnostics(self):
            return {"time_limit_hits": 2}

    results = benchmark([Hurried, "greedy"], "tiny", SEEDS, out=tmp_path)
    assert [found.time_limit_hits for found in results.statistics.values()] == [6, 0]
    assert "Time-limit hits" in str(results) and "stopped the solver of Hurried," in str(results)
    assert "time_limit_hits" in (tmp_path / "episodes.csv").read_text()


def test_compiling_is_no_part_of_the_decision_time(monkeypatch):
    clock = {"now": 0.0, "compiling": 0.0}

    def compiles_once(observation):
        compiling = 0.0 if clock["compiling"] else 60.0
        clock.update(now=clock["now"] + compiling + 0.25, compiling=clock["compiling"] + compiling)
        return np.zeros(6)

    monkeypatch.setattr(
        "mess_agents.evaluation.episode.time", SimpleNamespace(perf_counter=lambda: clock["now"])
    )
    monkeypatch.setattr("mess_agents.evaluation.episode.compile_seconds", lambda: clock["compiling"])
    assert play(make_agent(compiles_once, "tiny"), seed=0).decision_s == 0.25


def test_disasters_met_in_training_are_named(tmp_path):
    class Trained(GreedyAgent):
        training_seeds = range(21, 10**9)

    with pytest.warns(UserWarning, match="Trained met 2 of 4 disasters in its training"):
        benchmark([Trained, "greedy"], "tiny", SEEDS, disasters="storm", out=tmp_path)
    results = load_results(tmp_path)
    assert [found.met_in_training for found in results.statistics.values()] == [2, 0]
    page = save_report(results, tmp_path / "report.html").read_text(encoding="utf-8")
    assert all("Met in training" in text and "met 2 of 4" in text for text in (page, str(results)))


def test_fallbacks_are_counted_and_diagnostics_kept(tmp_path):
    class Unsure(Agent):
        def act(self, observation, action_mask=None):
            self.fallbacks += 1
            return np.zeros(6)

        def diagnostics(self):
            return {"gaps": np.array([0.5, np.inf])}

    benchmark(Unsure, "tiny", SEEDS, out=tmp_path)
    results = load_results(tmp_path)
    assert results.statistics["Unsure"].fallbacks == 18
    assert results.episode("Unsure", 20).diagnostics == {"gaps": [0.5, np.inf]}


def test_hindsight_and_the_bound_are_played_on_each_seeds_own_disaster():
    from mess_agents.milp import lower_bound

    results = benchmark("greedy,hindsight,bound", "tiny", [20, 21])
    for seed, greedy, hindsight, bound in zip([20, 21], *map(results.costs, results.agents), strict=True):
        assert bound == lower_bound(results.case, results.episode("greedy", seed).disaster, nodes=1)
        assert bound - 1e-3 <= hindsight <= greedy
    assert results.statistics["bound"].total_restored is None
    with pytest.raises(ValueError, match="has no episode"):
        results.episode("bound", 20)


def test_settings_in_brackets_reach_the_agent():
    settings = make_agent("parked[scenarios=1, certify=true]", "tiny", samples=5).settings
    assert (settings.scenarios, settings.certify, settings.samples, settings.window_h) == (1, True, 5, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": "gredy"}, "did you mean greedy"),
        ({"agents": "greedy,greedy"}, "two agents are called greedy"),
        ({"agents": []}, "no agent"),
        ({"agents": [5]}, "int is no agent"),
        ({"agents": "milp[senarios=1]"}, "did you mean scenarios"),
        ({"agents": "milp[scenarios=-1]"}, "scenarios: Input should be greater"),
        ({"agents": "milp[scenarios=1"}, "brackets"),
        ({"agents": "no_such_module:act"}, "cannot import no_such_module"),
        ({"agents": "json:act"}, "has no act"),
        ({"seeds": "5:5"}, "holds no seed"),
        ({"seeds": "a"}, "cannot read the seeds"),
        ({"seeds": "0:99999999999"}, "limit"),
        ({"seeds": [-1]}, "negative"),
        ({"seeds": 5}, "range"),
        ({"seeds": [1, 1]}, "given 2 times"),
        ({"seeds": []}, "nothing to play"),
        ({"baseline": "random"}, "not among the agents"),
        ({"suite": "tiny"}, "fixes the case"),
        ({"recompute": True, "reuse_own": True}, "either to recompute"),
        ({"jobs": 0}, "at least 1"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        benchmark(**{"agents": "greedy", "case": "tiny", "seeds": SEEDS, **arguments}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_agent_made_for_another_case_is_refused():
    with pytest.raises(ValueError, match="made for another case"):
        benchmark(make_agent("greedy", "tiny"), "tiny", SEEDS, overrides={"load_error": 0.1})
