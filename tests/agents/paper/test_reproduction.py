"""The paper's six episodes at full size. docs/reproduction.md explains the one miss."""

import json
import re
import shutil

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from mess_agents.cli import app
from mess_agents.evaluation.playing.task import Task
from mess_agents.paper import reproduction as module
from mess_agents.paper.published import SUB_CASES

RESTORATIONS = ("critical_restored", "noncritical_restored", "total_restored")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("reproduction")


@pytest.fixture(scope="module")
def reproduction(folder):
    return module.reproduce(folder)


def totals(reproduction, case):
    return [reproduction.episodes[case][agent].total("cost") for agent in SUB_CASES]


def test_table_iv_is_within_3_percent_and_3_points_in_the_papers_order(reproduction):
    costs = totals(reproduction, "sioux_falls")
    assert costs == pytest.approx([347_287, 332_616, 295_043], rel=0.03)
    assert costs[0] > costs[1] > costs[2]
    for entries in reproduction.comparisons["sioux_falls"].values():
        for key in RESTORATIONS:
            assert entries[key].ours == pytest.approx(entries[key].paper, abs=3.0)


def test_table_v_is_in_the_papers_order_and_within_5_percent_except_for_a_cheaper_allocation(reproduction):
    no_trucks, allocation, dynamic = totals(reproduction, "singapore")
    assert no_trucks > allocation > dynamic
    assert [no_trucks, dynamic] == pytest.approx([450_882, 374_712], rel=0.05)
    assert 0.90 < allocation / 435_231 < 0.95


def test_no_result_rests_on_a_fallback(reproduction):
    assert not any(e.fallbacks for episodes in reproduction.episodes.values() for e in episodes.values())


def test_the_page_shows_the_tables_and_figures_4_to_14(reproduction, folder):
    page = (folder / "reproduction.md").read_text(encoding="utf-8")
    ours = totals(reproduction, "sioux_falls")[2]
    assert re.search(
        rf"Total cost.* 295,043 \| {ours:,.0f} \| +{re.escape(f'{ours / 295_043 - 1:+z.1%}')}", page
    )
    pictures = re.findall(r"!\[.*\]\((.+)\)", page)
    assert pictures == [f"figure-{number:02}.png" for number in range(4, 15)]
    for name in pictures:
        with Image.open(folder / name) as picture:
            assert (np.array(picture.convert("L")) < 230).mean() > 0.01


def test_a_second_run_plays_only_the_missing_episode(reproduction, folder, tmp_path, monkeypatch):
    copy = shutil.copytree(folder, tmp_path / "copy")
    records = (copy / "runs" / "sioux_falls" / "episodes").glob("*/*.json")
    max(records, key=lambda path: json.loads(path.read_text())["summary"]["total_cost"]).unlink()
    played, play = [], Task.play
    monkeypatch.setattr(Task, "play", lambda task: played.append(task.agent.name) or play(task))
    monkeypatch.setattr(module, "FIGURES", ())
    done = CliRunner().invoke(app, ["reproduce", "--out", str(copy), "--json"])
    assert played == ["no-mess"]
    assert json.loads(done.stdout) == reproduction.to_dict()


def test_a_users_files_and_an_unknown_case_are_refused(tmp_path):
    (tmp_path / "figure-07.png").write_text("mine")
    assert "holds figure-07.png" in CliRunner().invoke(app, ["reproduce", "--out", str(tmp_path)]).stderr
    assert "no case tiny" in CliRunner().invoke(app, ["reproduce", "--case", "tiny"]).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
