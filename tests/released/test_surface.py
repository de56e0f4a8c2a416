"""A program that was written against a release keeps working: all that it could name is still there."""

import itertools
import json
import pkgutil
from pathlib import Path

import pytest

from mess_agents.catalogue import AGENTS, SUITES
from mess_env import MESSRestoreEnv, load_case
from released import surface

ROOT = Path(__file__).parents[2]
RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text("utf-8"))


def accepts_every_call(now, before):
    """Positions, names and defaults are kept, and whatever is new is optional."""

    def positional(words):
        return list(itertools.takewhile(lambda word: not word.startswith("*"), words))

    def is_kept(word):
        return word == "*" or word in now or any(new.startswith(f"{word}=") for new in now)

    old, new = ([word.partition("=")[0] for word in positional(words)] for words in (before, now))
    optional = all("=" in word or word.startswith("*") for word in set(now) - set(before))
    return new[: len(old)] == old and all(map(is_kept, before)) and optional


@pytest.mark.parametrize(
    ("now", "accepted"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 d=3 * e=4 c=2 **more", True),
        ("a b=1 c=2", True),
        ("a b=1", False),
        ("a b=2 * c=2", False),
        ("a d=3 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=1 * c=2 d", False),
        ("z b=1 * c=2", False),
    ],
)
def test_the_comparison_of_signatures(now, accepted):
    assert accepts_every_call(now.split(), ["a", "b=1", "*", "c=2"]) == accepted


def test_names_and_arguments_remain(released):
    today = surface.describe(released["modules"])
    assert not released["names"].keys() - today.keys()
    changed = {
        name: (before, today[name])
        for name, before in released["names"].items()
        if not accepts_every_call(today[name], before)
    }
    assert not changed


def test_commands_and_flags_remain(released):
    today = surface.flags()
    for command, flags in released["flags"].items():
        assert set(flags) <= set(today[command]), command


def test_what_else_the_first_releases_manual_names_remains():
    cases = {"sioux_falls", "sioux_falls_scarce", "singapore", "tiny"}
    agents = "random greedy no-mess allocate parked milp milp-full learned hindsight bound"
    assert cases <= SUITES.keys() and {load_case(name).name for name in cases} == cases
    assert set(agents.split()) <= AGENTS.keys()
    assert {"observation_layout", "reward_scale", "case"} <= set(dir(MESSRestoreEnv("tiny")))
    assert callable(pkgutil.resolve_name("mess_agents.cli:main"))
    for recipe in ("dagger", "fine_tune", "fleet", "maskable_ppo", "polish", "ppo", "sac", "td3"):
        assert (ROOT / "configs" / "recipes" / f"{recipe}.yaml").is_file()
    for case in ("chicago", "harder_storm"):
        assert (ROOT / "configs" / "cases" / f"{case}.yaml").is_file()
