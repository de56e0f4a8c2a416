import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from mess_agents.cli import app


def invoke(*arguments):
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False)


def test_the_commands_that_init_suggests_work_as_they_are(tmp_path):
    path = str(tmp_path / "my city.yaml")  # its space gets it quoted, which keeps any backslashes
    suggested = [shlex.split(line)[1:] for line in invoke("init", path).stdout.splitlines()[1:]]
    assert [command[0] for command in suggested] == ["check", "run"]
    checked, played = (invoke(*command, "--json") for command in suggested)
    assert (checked.exit_code, checked.stderr) == (0, "")
    assert json.loads(played.stdout)["total_restored"] > 0


def test_the_starters_optional_lines_work_once_they_are_uncommented(tmp_path):
    invoke("init", str(path := tmp_path / "case.yaml"))
    path.write_text(re.sub(r"# (?=generators:|grid_return:|solar:|- \{name: sun)", "", path.read_text()))
    checked = invoke("check", str(path), "--json")
    assert (checked.exit_code, checked.stderr) == (0, "")
    features = {"solar_mwh", "generator_mean_up_h", "estimates_every_h", "persistent_errors"}
    assert features <= json.loads(checked.stdout).keys()


def test_a_file_is_overwritten_only_when_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "my_case.yaml").write_text("precious")
    assert invoke("init").exit_code != 0
    assert path.read_text() == "precious"
    assert invoke("init", "--overwrite").exit_code == 0
    assert "microgrids:" in path.read_text()


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").write_text("")
    result = invoke("init", str(tmp_path / "file" / "case.yaml"))
    assert result.exit_code != 0
    assert "case.yaml cannot be written" in result.stderr


@pytest.mark.parametrize("own", [None, "tiny", "my city.yaml"])
def test_a_storm_passes_check_and_plays(tmp_path, monkeypatch, own):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).parents[2] / "env" / "case" / "samples" / "feeder.m", tmp_path)
    feeders = "{west: {network: feeder.m}, east: {name: no. 2}}"
    rest = "microgrids.east.feeder: no. 2\ndisasters: []"
    Path("my city.yaml").write_text(f"extends: tiny\ndepots: []\ntrucks: []\nfeeders: {feeders}\n{rest}")
    path = "storms/a.yaml"
    assert invoke("init", path, "--storm", *(["--case", own] if own else [])).exit_code == 0
    text = Path(path).read_text()
    assert text.count('substation": true') == (own == "my city.yaml")
    Path(path).write_text(text.replace('# "feeders.', '"feeders.'))
    found = json.loads(invoke("check", path, "--json").stdout)
    assert found.items() >= {"ok": True, "crews": 2, "substations": found["feeders"]}.items()
    assert found["buses_placed_by"]["own_junction"] == found["generator_trucks"] == 1
    played = invoke("run", "--case", path, "--agent", "greedy", "--seed", "0", "--json")
    assert json.loads(played.stdout)["total_restored"] > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--case", "tiny"], "give --storm too"),
        (["--storm", "--case", "sioux_falls_storm"], "has parts of a storm already"),
        (["--storm", "--case", "absent.yaml"], "absent.yaml"),
        (["--storm", "--case", "./my_case.yaml"], "choose another name"),
    ],
)
def test_a_storm_that_cannot_be_added_changes_no_file(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "my_case.yaml").write_text("extends: tiny")
    result = invoke("init", "--overwrite", *arguments)
    assert (result.exit_code != 0, message in result.stderr, path.read_text()) == (
        True,
        True,
        "extends: tiny",
    )
