"""Stored results are used when they are still true, and only then."""

import errno
import importlib
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from mess_agents import benchmark, load_results, make_agent, play
from mess_agents.evaluation.storing.folder import ResultsFolder
from mess_env import Disaster

SEEDS = [20, 21]
SAMPLE = Path(__file__).parent / "samples" / "results_v1"

SOURCES = {
    "own_policy.py": """
import glob, os, pathlib
import numpy as np
import own_helper

def act(observation):
    import own_late
    if os.environ.get("INTERRUPT") and glob.glob("out/episodes/*/*.json"):
        raise KeyboardInterrupt
    newest = float(pathlib.Path(max(glob.glob("weight*.txt"))).read_text())
    return np.full(6, 0.1 + own_helper.LEVEL + own_late.LEVEL + newest + float(os.environ.get("LEVEL", 0)))
""",
    "own_helper.py": "LEVEL = 0.1\n",
    "own_late.py": "LEVEL = 0.1\n",
    "weight1.txt": "0.1",
}
OWN = "own_policy:act"


@pytest.fixture
def afresh(tmp_path, monkeypatch):
    """A benchmark of the agent in `SOURCES`, which are imported anew, as by a new process."""

    def forget():
        for name in SOURCES:
            sys.modules.pop(Path(name).stem, None)
        importlib.invalidate_caches()

    def run(**options):
        forget()
        return benchmark(OWN, "tiny", **{"seeds": SEEDS, "out": "out", **options})

    for name, text in SOURCES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield run
    forget()


@pytest.fixture
def cut_short(afresh, monkeypatch):
    """`afresh`, after a run that was interrupted in its second episode."""
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setenv("INTERRUPT", "1")
        afresh()
    return afresh


def computed(results):
    return sum(results.sources(name)["computed"] for name in results.agents)


def test_an_own_agent_resumes_once_and_then_plays_again(cut_short):
    Path("log.txt").write_text("A file that is no code, and that the agent does not read.")
    resumed, again = cut_short(), cut_short()
    assert (computed(resumed), computed(again)) == (1, 2)
    assert resumed.costs(OWN) == again.costs(OWN)


@pytest.mark.parametrize("changed", [*SOURCES, "weight2.txt", "LEVEL"])
def test_an_own_agent_that_changed_since_it_was_cut_short_starts_over(cut_short, changed, monkeypatch):
    before = load_results("out").costs(OWN)[0]
    if changed == "LEVEL":
        monkeypatch.setenv("LEVEL", "-1")
    else:
        Path(changed).write_text(SOURCES.get(changed, "0.1").replace("0.1", "-0.9"))
    with pytest.warns(UserWarning, match="starts over"):
        after = cut_short().costs(OWN)
    assert after == cut_short(out=None).costs(OWN) and after[0] != before


def test_an_edit_that_the_first_episode_does_not_show_starts_over_too(cut_short):
    Path("own_late.py").write_text("LEVEL = 0.1\nRARELY_USED = 2\n")
    with pytest.warns(UserWarning, match="Python files have changed"):
        assert computed(cut_short()) == 2


def test_a_user_can_vouch_for_an_own_agent_to_add_seeds(afresh):
    afresh()
    assert afresh(seeds=[*SEEDS, 22], reuse_own=True).sources(OWN) == {
        "computed": 1,
        "saved": 2,
        "shipped": 0,
    }


def test_changed_data_in_a_closure_is_noticed(tmp_path):
    weights = np.zeros(6)

    def run():
        return benchmark({"mine": lambda observation: weights}, "tiny", SEEDS, out=tmp_path)

    before = run().costs("mine")
    weights[-2:] = -1
    assert run().costs("mine") != before


@pytest.mark.parametrize("changed", ["source", "mess-restore", "numba"])
def test_episodes_of_other_installed_code_are_played_again(changed, tmp_path):
    benchmark("greedy", "tiny", SEEDS, out=tmp_path)
    path = next(tmp_path.glob("episodes/*/*.json"))
    record = json.loads(path.read_text())
    record["versions"][changed] = "earlier"
    path.write_text(json.dumps(record))
    assert ("several versions" in str(load_results(tmp_path))) == (changed == "source")
    assert computed(benchmark("greedy", "tiny", SEEDS, out=tmp_path)) == 1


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


def test_a_failure_does_not_wipe_out_the_episode_that_it_replaces(tmp_path, monkeypatch):
    benchmark("greedy", "tiny", [20], out=tmp_path)
    (path,) = tmp_path.glob("episodes/*/*.json")
    before = path.read_text()
    monkeypatch.setattr("mess_agents.rules.GreedyAgent.act", lambda *_: 1 / 0)
    assert benchmark("greedy", "tiny", [20], out=tmp_path, recompute=True).failed == 1
    assert load_results(tmp_path).failed == 1 and path.with_suffix(".bak").read_text() == before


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


def test_a_folder_of_format_1_takes_a_new_run_and_keeps_its_keys(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "out")
    old = {path: path.read_text() for path in folder.glob("episodes/*/*.json")}
    benchmark("greedy", "tiny", [20], disasters="storm", out=folder)
    assert all(path.read_text() == text for path, text in old.items())
    new = next(path for path in folder.glob("episodes/*/*.json") if path not in old)
    assert {"subject", "trial", "moves"} <= json.loads(new.read_text()).keys()
    before, after = (json.loads((path / "benchmark.json").read_text()) for path in (SAMPLE, folder))
    assert before.keys() == after.keys() and before["trials"][1].keys() == after["trials"][1].keys()


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    plan = shutil.copytree(SAMPLE, tmp_path / "later") / "benchmark.json"
    plan.write_text(json.dumps(json.loads(plan.read_text()) | {"format_version": 3}))
    with pytest.raises(ValueError, match="format version 3; upgrade"):
        load_results(plan.parent)


def test_an_own_agent_finds_its_episodes_after_other_runs_into_the_folder(afresh):
    first = afresh()
    benchmark({"other": lambda _: np.zeros(6), "greedy": "greedy"}, "tiny", SEEDS, out="out")
    again = afresh(reuse_own=True)
    assert (computed(again), again.costs(OWN)) == (0, first.costs(OWN))
    assert load_results("out").costs(OWN) == first.costs(OWN)


def test_only_the_last_run_of_an_own_agent_is_reused(afresh):
    before = afresh().costs(OWN)
    Path("weight2.txt").write_text("-0.9")
    afresh(seeds=SEEDS[:1])
    benchmark("greedy", "tiny", SEEDS, out="out")
    again = afresh(reuse_own=True)
    assert computed(again) == 1 and again.costs(OWN) == afresh(out=None).costs(OWN) != before


@pytest.mark.parametrize("of_an_earlier_release", [False, True])
def test_a_run_that_was_cut_short_resumes_after_another_run(cut_short, of_an_earlier_release):
    if of_an_earlier_release:
        Path("out/own_agents.json").unlink()
    benchmark("greedy", "tiny", SEEDS, out="out")
    assert (computed(cut_short()), computed(cut_short())) == (1, 2)


def test_the_own_agents_file_of_format_1_is_still_read(tmp_path):
    shutil.copy(SAMPLE.parent / "own_agents_v1.json", tmp_path / "own_agents.json")
    (last,) = ResultsFolder(tmp_path).history().runs
    assert (last.entry.name, last.entry.cache_key.agent["kind"], last.finished) == ("idle", "own", True)


@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_file_system_without_locks_keeps_no_job_out(code, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(getattr(errno, code), "no locks here")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    (tmp_path / ".lock").write_text("4242\nanother-node\n")  # as an earlier release's killed job left it

    def meanwhile(observation):
        if observation[0] == 0:
            benchmark("random", "tiny", [20], out=tmp_path)
        return np.zeros(6)

    with pytest.warns(UserWarning, match="cannot be locked"):
        results = benchmark(meanwhile, "tiny", SEEDS, out=tmp_path)
    assert load_results(tmp_path).costs("meanwhile") == results.costs("meanwhile")
    assert list(json.loads((tmp_path / "summary.json").read_text())["agents"]) == ["meanwhile"]
    assert (results.failed, len(list(tmp_path.glob("episodes/*/*.json")))) == (0, 3)


@pytest.mark.parametrize(("table", "code"), [("summary.csv", errno.EACCES), ("episodes.csv", errno.EBUSY)])
def test_a_table_that_is_held_open_stops_nothing(table, code, tmp_path, monkeypatch):
    def replace(source, target, real=Path.replace):
        if target == tmp_path / table:
            raise OSError(code, "in use")
        return real(source, target)

    benchmark("random", "tiny", SEEDS, out=tmp_path)
    with (
        monkeypatch.context() as patch,
        pytest.warns(UserWarning, match=f"{table} is open in another program"),
    ):
        patch.setattr(Path, "replace", replace)
        results = benchmark("greedy", "tiny", SEEDS, out=tmp_path)
    assert load_results(tmp_path).costs("greedy") == results.costs("greedy")
    assert (
        "greedy" in (tmp_path / "unfinished" / table).read_text()
        and "random" in (tmp_path / table).read_text()
    )
    assert computed(benchmark("greedy", "tiny", SEEDS, out=tmp_path)) == 0
    assert "greedy" in (tmp_path / table).read_text() and not (tmp_path / "unfinished").exists()
