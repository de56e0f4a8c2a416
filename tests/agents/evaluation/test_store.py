"""Stored results are used when they are still true, and only then."""

import importlib
import json
import shutil
import socket
import sys
from pathlib import Path

import numpy as np
import pytest

from mess_agents import benchmark, load_results, make_agent, play
from mess_env import Disaster

SEEDS = [20, 21]
SAMPLE = Path(__file__).parent / "samples" / "results_v1"

SOURCES = {
    "own_policy.py": """
import functools, pathlib
import numpy as np
import own_helper

AT_IMPORT = float(pathlib.Path("at_import.txt").read_text())

@functools.cache
def weight():
    return float(pathlib.Path("weight.txt").read_text())

def act(observation):
    import own_late
    return np.full(6, 0.1 + own_helper.Level().get() + own_late.LEVEL + AT_IMPORT + weight())

def other(observation):
    return np.full(6, weight())
""",
    "own_helper.py": "class Level:\n    def get(self):\n        return 0.1\n",
    "own_late.py": "LEVEL = 0.1\n",
    "at_import.txt": "0.1",
    "weight.txt": "0.1",
}


@pytest.fixture
def afresh(tmp_path, monkeypatch):
    """A benchmark of the agents in `SOURCES`, which are imported anew, as by a new process."""

    def forget():
        for name in SOURCES:
            sys.modules.pop(Path(name).stem, None)
        importlib.invalidate_caches()

    def run(agents="own_policy:act", **options):
        forget()
        return benchmark(agents, "tiny", SEEDS, **{"out": "out", **options})

    for name, text in SOURCES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield run
    forget()


def computed(results):
    return sum(results.sources(name)["computed"] for name in results.agents)


@pytest.mark.parametrize("changed", SOURCES)
def test_a_change_to_anything_that_an_own_agent_uses_is_noticed(afresh, changed):
    before = afresh().costs("own_policy:act")
    assert computed(afresh()) == 0
    Path(changed).write_text(SOURCES[changed].replace("0.1", "-0.9"))
    assert afresh().costs("own_policy:act") == afresh(out=None).costs("own_policy:act") != before


def test_a_file_that_another_agent_loaded_first_is_noticed(afresh):
    before = afresh("own_policy:act,own_policy:other").costs("own_policy:other")
    Path("weight.txt").write_text("-0.9")
    assert afresh("own_policy:other").costs("own_policy:other") != before


def test_changed_data_in_a_closure_is_noticed(tmp_path):
    weights = np.zeros(6)

    def run():
        return benchmark({"mine": lambda observation: weights}, "tiny", SEEDS, out=tmp_path)

    before = run().costs("mine")
    assert computed(run()) == 0
    weights[-2:] = -1
    assert run().costs("mine") != before


def test_an_agent_made_anew_resumes(tmp_path):
    def run():
        return computed(benchmark(make_agent("greedy", "tiny"), "tiny", SEEDS, out=tmp_path))

    assert (run(), run()) == (2, 0)


def test_an_agent_that_cannot_be_inspected_is_always_played(tmp_path):
    with socket.socket() as handle:
        for _ in range(2):
            with pytest.warns(UserWarning, match="cannot be inspected"):
                results = benchmark(lambda observation: handle and np.zeros(6), "tiny", SEEDS, out=tmp_path)
            assert (computed(results), results.failed) == (2, 0)


def test_a_changed_case_setting_or_disaster_is_played_again(tmp_path):
    def run(agent="random", disaster=Disaster(name="mine"), **options):  # noqa: B008
        return computed(benchmark({"it": agent}, "tiny", SEEDS, disasters=disaster, out=tmp_path, **options))

    assert (run(), run(), run(overrides={"name": "renamed"})) == (3, 0, 0)
    assert run(overrides={"trucks.1.power_mw": 0.4}) == 3
    assert run("random[seed=1]") == 3
    assert run(disaster=Disaster(name="mine", outages=[{"road": "west-east"}])) == 1
    assert (run(), run(recompute=True)) == (0, 3)


def test_a_new_revision_of_the_milp_is_played_again(tmp_path, monkeypatch):
    def run():
        return computed(benchmark("no-mess[scenarios=0]", "tiny", [20], out=tmp_path))

    assert (run(), run()) == (1, 0)
    monkeypatch.setattr("mess_agents.milp.REVISION", -1)
    assert run() == 1


def test_damaged_and_failed_episodes_are_played_again(tmp_path):
    first = benchmark("greedy", "tiny", [20, 21, 22], out=tmp_path)
    cut, failed, _ = sorted(tmp_path.glob("episodes/*/*.json"))
    cut.write_text(cut.read_text()[:100])
    failed.write_text(json.dumps(json.loads(failed.read_text()) | {"summary": {}, "error": "no memory"}))
    assert load_results(tmp_path).failed == 2
    again = benchmark("greedy", "tiny", [20, 21, 22], out=tmp_path)
    assert (computed(again), again.costs("greedy")) == (2, first.costs("greedy"))


def test_an_interrupted_recomputation_leaves_no_old_result(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    benchmark("greedy", "tiny", SEEDS, out=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("mess_agents.rules.GreedyAgent.act", interrupt)
        benchmark("greedy", "tiny", SEEDS, out=tmp_path, recompute=True)
    assert not (tmp_path / "summary.csv").exists()
    assert computed(benchmark("greedy", "tiny", SEEDS, out=tmp_path)) == 2


@pytest.mark.parametrize("name", ["summary.csv", "case.json", "benchmark.json"])
def test_a_users_file_in_the_folder_is_not_overwritten(name, tmp_path):
    (tmp_path / name).write_text("{}")
    with pytest.raises((FileExistsError, ValueError), match="no benchmark wrote"):
        benchmark("greedy", "tiny", SEEDS, out=tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "{}")]


@pytest.mark.parametrize(
    ("agent", "disaster"), [("random", 20), ("greedy", 0), ("milp[scenarios=1]", "storm")]
)
def test_an_episode_comes_back_whole_from_the_folder(agent, disaster, tmp_path):
    where = {"seed": disaster} if isinstance(disaster, int) else {"disaster": disaster}
    benchmark(agent, "tiny", out=tmp_path, **{f"{key}s": [value] for key, value in where.items()})
    replayed, played = (
        load_results(tmp_path).episode(agent, disaster),
        play(make_agent(agent, "tiny"), **where),
    )
    np.testing.assert_equal(replayed.states, played.states)
    np.testing.assert_equal(replayed.infos, played.infos)


def test_a_folder_of_format_1_is_still_read():
    results = load_results(SAMPLE)
    assert (results.agents, results.disasters) == (["idle"], [20, "storm"])
    # Nothing is served: critical and other demand in kWh, at $10 and $2.
    assert results.costs("idle")[1] == pytest.approx(4_400 * 10 + 2_000 * 2)
    assert results.episode("idle", "storm").total("cost") == results.costs("idle")[1]


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    plan = shutil.copytree(SAMPLE, tmp_path / "later") / "benchmark.json"
    plan.write_text(json.dumps(json.loads(plan.read_text()) | {"format_version": 2}))
    with pytest.raises(ValueError, match="format version 2; upgrade"):
        load_results(plan.parent)
