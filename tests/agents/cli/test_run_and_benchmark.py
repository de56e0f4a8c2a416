import json
import shlex
import subprocess
import sys

import pytest
from PIL import Image
from typer.testing import CliRunner

from mess_agents import make_agent, play
from mess_agents.cli import app
from mess_agents.evaluation.episode_file import load_episode
from mess_env import load_case


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


def command(line, expect=0):
    name, *words = shlex.split(line)
    result = CliRunner().invoke(app, [name, "--case", "tiny", *words], catch_exceptions=False)
    assert result.exit_code == expect, result.output
    return result


def as_json(line, expect=0):
    return json.loads(command(f"{line} --json", expect).stdout)


def test_run_and_benchmark_agree_with_python():
    case = load_case("tiny", {"trucks.1.power_mw": 0.3})
    expected = play(make_agent("greedy", case), seed=3).summary()
    assert expected.items() <= as_json("run --agent greedy --seed 3 --set trucks.1.power_mw=0.3").items()
    agents = as_json("benchmark --agents random,greedy --seeds 2:4 --set trucks.1.power_mw=0.3")["agents"]
    assert agents["greedy"]["costs"][1] == expected["total_cost"]
    assert agents["greedy"]["mean_cost"] == sum(agents["greedy"]["costs"]) / 2


def test_run_saves_the_animation_the_episode_and_a_disaster_that_replays(tmp_path):
    cost = as_json("run --seed 5 --gif a.gif --save-episode e.json --save-disaster d.yaml")["total_cost"]
    assert Image.open("a.gif").n_frames >= 6
    assert load_episode("e.json").total("cost") == cost == as_json("run --disaster d.yaml")["total_cost"]
    assert "--overwrite" in command("run --seed 6 --save-disaster d.yaml", expect=1).stderr
    assert as_json("run --disaster d.yaml")["total_cost"] == cost
    command("run --seed 6 --save-disaster d.yaml --overwrite")
    assert as_json("run --disaster d.yaml")["total_cost"] != cost


def test_run_shows_certificates_and_the_bound():
    line = "run --agent 'milp[scenarios=1,certify=true]' --disaster storm"
    found = as_json(line)
    assert len(found["diagnostics"]["certificates"]) == 6
    assert "certificates:" in command(line).stdout
    assert 0 < as_json("run --agent bound --disaster storm")["total_cost"] <= found["total_cost"] + 1e-3


def test_agents_can_be_named_and_given_settings():
    agents = as_json("benchmark --agents 'quick=milp[scenarios=1,samples=9],greedy' --seeds 20")["agents"]
    assert list(agents) == ["quick", "greedy"]
    assert agents["quick"]["identity"]["settings"]["samples"] == 9


def test_the_output_says_when_stored_results_were_used():
    line = "benchmark --agents greedy --seeds 9:11 --out out"
    assert "earlier run" not in command(line).stdout
    shown = command(line).stdout
    assert "shipped with the package" in shown and "earlier run: greedy (1)" in shown
    assert "Stored" not in command(f"{line} --recompute").stdout


def test_a_failing_agent_is_shown_with_its_line_and_sets_the_exit_code(tmp_path):
    (tmp_path / "brittle.py").write_text(
        "def act(observation):\n    print('noise')\n    raise KeyError('x')\n"
    )
    try:
        agents = as_json("benchmark --agents brittle.py:act,greedy --seeds 20", expect=1)["agents"]
        refusal = command("run --agent brittle:act", expect=1)
    finally:
        del sys.modules["brittle"]
    assert agents["brittle.py:act"]["costs"] == [None] and agents["greedy"]["failed"] == 0
    assert "brittle.py, line 3" in agents["brittle.py:act"]["errors"][0]["error"]
    assert "KeyError" in refusal.stderr and not refusal.stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run --seed 1 --disaster storm", "either --seed or --disaster"),
        ("run --disaster flood", "calm, storm"),
        ("run --agent mlip", "did you mean milp"),
        ("run --set horizon=3", "horizon_h"),
        ("run --gif a.png", ".gif"),
        ("run --save-episode a.json --save-disaster a.json", "two outputs"),
        ("run --agent bound --gif a.gif", "no episode"),
        ("benchmark --agents greedy --export a.xlsx", ".csv"),
        ("benchmark --agents a=greedy,a=random", "two agents"),
        ("benchmark --suite tiny", "fixes the case"),
    ],
)
def test_a_mistake_gets_a_message_and_no_output(line, message, tmp_path):
    result = command(line, expect=1)
    assert result.stderr.startswith("error: ") and message in result.stderr
    assert not result.stdout and not list(tmp_path.iterdir())


def test_a_warning_about_the_case_is_one_line():
    lines = command(
        "run --set 'road_map.roads=[{from_junction: yard, to_junction: west, length_km: 9}]'"
    ).stderr.splitlines()
    assert lines and all(line.startswith("warning: ") for line in lines) and len(set(lines)) == len(lines)


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    refusal = command("benchmark --agents greedy --seeds 20 --scheduler tcp://127.0.0.1:8786", expect=1)
    *pip, package = shlex.split(refusal.stderr.splitlines()[-1].replace("\\", r"\\"))
    assert pip == [sys.executable, "-m", "pip", "install"] and package.startswith("dask[distributed]")


def test_help_lists_every_command_and_imports_nothing_heavy():
    code = "import sys, mess_agents.cli as c; c.app(['--help'], standalone_mode=False); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {"run", "benchmark", "report", "train", "reproduce", "init", "check"} <= set(words.split())
    assert not {"numba", "torch", "pyomo", "matplotlib", "scipy"} & set(words.split())
