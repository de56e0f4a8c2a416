from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from mess_agents import load_results
from mess_agents.cli import app
from mess_agents.report.selection import select


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)])


def test_by_default_the_baseline_meets_the_users_agent_in_a_typical_disaster(folder):
    results = load_results(folder)
    selection = select(results, [], None)
    assert selection.pair == ["greedy", "idle"]
    assert list(selection.episodes) == ["random", "greedy", "idle"]
    differences = np.subtract(results.costs("greedy"), results.costs("idle"))
    assert differences[results.disasters.index(selection.disaster)] == np.sort(differences)[3]


@pytest.mark.filterwarnings("ignore:the replay leaves out idle")
def test_without_saved_actions_only_built_in_agents_play_again(folder):
    results = load_results(folder)
    records = {
        agent: [record.model_copy(update={"action_log": None}) for record in own]
        for agent, own in results.records.items()
    }
    selection = select(replace(results, records=records), [], 1)
    assert selection.pair == ["greedy", "random"]
    assert selection.episodes["random"].total("cost") == results.costs("random")[1]


def test_the_report_goes_into_the_folder_and_is_replaced_only_on_request(folder):
    assert report(folder, "--seed", 2).exit_code == 0
    refused = report(folder, "--disaster", "storm")
    assert refused.exit_code == 1
    assert "--overwrite" in refused.stderr
    assert "Replay of seed 2" in (folder / "report.html").read_text(encoding="utf-8")
    assert report(folder, "--disaster", "storm", "--overwrite").exit_code == 0
    assert "Replay of disaster storm" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--agents", "greedy,milp"], "no agent milp"),
        (["--agents", "greedy,idle,random"], "two agents"),
        (["--agents", "greedy,broken"], "broken did not finish"),
        (["--seed", 99], "no disaster 99"),
        (["--seed", 1, "--disaster", "storm"], "either"),
    ],
)
def test_what_cannot_be_replayed_is_refused(folder, tmp_path, arguments, message):
    done = report(folder, "--out", tmp_path / "report.html", *arguments)
    assert done.exit_code == 1
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_folder_without_results_is_refused(tmp_path):
    assert "benchmark --out" in report(tmp_path).stderr
