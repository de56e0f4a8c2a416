import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cases
from mess_agents import Agent, make_agent, play
from mess_agents.evaluation.episode_file import load_episode, save_episode
from mess_agents.evaluation.playing.disasters import DisasterSpec
from mess_agents.evaluation.playing.records import ActionLog
from mess_agents.evaluation.playing.replay import replay
from mess_env import MESSRestoreEnv, Reason, load_case
from mess_env.render import Viewer

SAMPLE = Path(__file__).with_name("episode_v1.json")  # files in this format must always open


def assert_identical(one, other):
    for left, right in zip(one, other, strict=True):
        assert left.keys() == right.keys()
        for key, value in left.items():
            assert type(value) is type(right[key]), key
            if isinstance(value, np.ndarray):
                np.testing.assert_array_equal(value, right[key], strict=True)
            else:
                assert value == right[key]


@pytest.mark.parametrize(
    ("case", "overrides"),
    [
        ("sioux_falls", {}),
        ("sioux_falls_uncertain", {"horizon_h": 36}),
        ("sioux_falls_storm", {"horizon_h": 24}),
        ("tiny", {"trucks": [], "damage.roads.mean_up_h": np.inf}),
    ],
)
def test_an_episode_comes_back_exactly(case, overrides, tmp_path):
    episode = play(make_agent("random", load_case(case, overrides)), seed=3)
    episode = replace(episode, diagnostics={"gaps": [0.1]}, fallbacks=2)
    loaded = load_episode(save_episode(episode, tmp_path / "episode.json", "random"))
    assert_identical(episode.states, loaded.states)
    assert_identical(episode.infos, loaded.infos)
    assert replace(loaded, states=[], infos=[]) == replace(episode, states=[], infos=[])


class Sampler(Agent):
    def __init__(self, case, action_mode, revises):
        super().__init__(case)
        self.action_mode, self.revises = action_mode, revises
        self._space = MESSRestoreEnv(case, action_mode=action_mode).action_space
        self._space.seed(0)

    def act(self, observation, action_mask=None):
        return self._space.sample()

    def revise(self, observation, action):
        return self._space.sample()


@pytest.mark.filterwarnings("ignore::mess_env.CaseWarning")  # of the parts that are left out
@pytest.mark.parametrize("seed", range(18))
def test_a_storm_comes_back_exactly_and_replays_from_its_file(seed, tmp_path):
    mode, revises = ("full", "discrete", "continuous")[seed % 3], seed % 2 == 0
    episode = play(Sampler(cases.storm(seed), mode, revises), seed=seed)
    path = save_episode(episode, tmp_path / "storm.json", "sampler")
    loaded = load_episode(path)
    log = ActionLog(action_mode=mode, actions=loaded.actions, revises=revises)
    for again in (loaded, replay(loaded.case, DisasterSpec(recorded=loaded.disaster), log)):
        assert_identical(episode.states, again.states)
        assert_identical(episode.infos, again.infos)
        assert again.summary() == json.loads(path.read_text())["summary"]


@pytest.mark.parametrize("key", ["bus_source", "substation_mw", "crew_fault", "crew_drove"])
def test_a_storm_without_part_of_its_info_is_refused(key, tmp_path):
    episode = play(make_agent("random", load_case("sioux_falls_storm", {"horizon_h": 24})), seed=0)
    del episode.infos[1][key]
    with pytest.raises(ValueError, match=rf"infos\[1\]: {key} is missing"):
        load_episode(save_episode(episode, tmp_path / "storm.json", "random"))


def test_version_1_still_opens_and_can_be_drawn():
    episode = load_episode(SAMPLE)
    assert episode.summary() == pytest.approx(json.loads(SAMPLE.read_text())["summary"])
    assert any(Reason.UNPLUGGED in trim.reason for info in episode.infos for trim in info["trimmed"])
    assert "Roads down: west-east" in Viewer(episode.case, "ansi").render(episode.states[1], episode.infos[0])


def test_an_existing_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "episode.json"
    path.write_text("mine")
    with pytest.raises(FileExistsError):
        save_episode(load_episode(SAMPLE), path, "random")
    assert path.read_text() == "mine"
    save_episode(load_episode(SAMPLE), path, "another", overwrite=True)
    assert json.loads(path.read_text())["agent"] == "another"


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.pop("format"), "is not an episode file"),
        (lambda file: file.update(format_version=2), "format_version 2.*upgrade"),
        (lambda file: file.pop("disaster"), "disaster: Field required"),
        (lambda file: file["case"]["trucks"][0].update(depot="moon"), "moon"),
        (lambda file: file["infos"].pop(), "7 states and 5 infos"),
        (lambda file: file["states"][2].pop("fuel_mwh"), r"states\[2\]: fuel_mwh is missing"),
        (lambda file: file["infos"][1]["closed"].pop(), r"infos\[1\]: closed .* shape \(6,\)"),
        (lambda file: file["infos"][0].update(trimmed=[{}]), r"infos\[0\]: trimmed"),
    ],
)
def test_a_spoilt_file_is_refused_with_the_place(spoil, message, tmp_path):
    content = json.loads(SAMPLE.read_text())
    spoil(content)
    (tmp_path / "spoilt.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match=f"(?s)spoilt.json.*{message}"):
        load_episode(tmp_path / "spoilt.json")


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "half.json").write_bytes(SAMPLE.read_bytes()[:2000])
    with pytest.raises(ValueError, match="cut short"):
        load_episode(tmp_path / "half.json")


def test_an_episode_that_ended_before_the_horizon_is_kept(tmp_path):
    whole = play(make_agent("greedy", "tiny"), seed=1)
    short = replace(whole, states=whole.states[:4], infos=whole.infos[:3], actions=whole.actions[:3])
    assert load_episode(save_episode(short, tmp_path / "short.json", "greedy")).summary() == short.summary()
