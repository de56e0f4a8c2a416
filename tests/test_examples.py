"""The scripts for other libraries. `make libraries` runs those whose libraries CI does not install."""

import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted((ROOT / "examples" / "libraries").glob("*.py"))
IN_CI = {"stable_baselines3": "ppo", "pettingzoo": "team"}  # each with the agent that it benchmarks


@pytest.mark.parametrize("library", IN_CI)
def test_a_script_runs_and_benchmarks_its_agent(library, tmp_path, monkeypatch, capsys):
    pytest.importorskip(library)
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / "libraries" / f"with_{library}.py"), run_name="__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    mean_cost = next(row[1] for row in rows if row[:1] == [IN_CI[library]])
    assert float(mean_cost.replace(",", "")) > 0


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_every_script_is_shown_in_the_docs_and_run_somewhere(script):
    path = script.relative_to(ROOT).as_posix()
    assert f'--8<-- "{path}"' in (ROOT / "docs" / "libraries.md").read_text(encoding="utf-8")
    assert script.stem.removeprefix("with_") in IN_CI or path in (ROOT / "Makefile").read_text(
        encoding="utf-8"
    )
