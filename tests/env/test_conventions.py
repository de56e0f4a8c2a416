"""What other libraries expect of a Gymnasium environment."""

import copy
import itertools
import pickle
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

import cases
from mess_env import ENV_ID, CaseError, MESSRestoreEnv, MESSRestoreVectorEnv, load_case, save_case

ACTION_MODES = ("continuous", "discrete", "full")
TRIM_KEYS = {
    "destination": "destination_trims",
    "power_mw": "power_trims",
    "supply_mw": "supply_trims",
    "closed": "closed_trims",
}


def form(info):
    return {key: (type(value), np.shape(value), np.asarray(value).dtype) for key, value in info.items()}


def run(envs, steps, **reset):
    envs.action_space.seed(0)
    record = [envs.reset(**reset)]
    for _ in range(steps):
        record.append(envs.step(envs.action_space.sample()))
        ended = record[-1][2] | record[-1][3]
        if envs.autoreset_mode == AutoresetMode.DISABLED and ended.any():
            record.append(envs.reset(options={"reset_mask": ended})[0])
    return record


def native_and_sync(autoreset_mode=AutoresetMode.NEXT_STEP, **shared):
    modes = {"autoreset_mode": autoreset_mode}
    return (
        gym.make_vec(ENV_ID, 3, **modes, **shared),
        gym.make_vec(ENV_ID, 3, vectorization_mode="sync", vector_kwargs=modes, **shared),
    )


@pytest.mark.parametrize("action_mode", ACTION_MODES)
@pytest.mark.parametrize(
    "case", [cases.uncertain(1), cases.stressed(trucks=[])], ids=["uncertain", "no trucks"]
)
def test_the_fixed_info_keeps_its_form_and_says_what_the_default_says(case, action_mode):
    fixed, default = (
        MESSRestoreEnv(case, action_mode=action_mode, info_mode=m) for m in ("fixed", "default")
    )
    names = {
        "destination": [truck.name for truck in case.trucks],
        "power_mw": [truck.name for truck in case.trucks],
        "supply_mw": [microgrid.name for microgrid in case.microgrids],
        "closed": [f"{f.name}/{branch.label}" for f in case.feeders for branch in f.network.branches],
    }
    fixed.action_space.seed(0)
    expected, trims = form(fixed.reset(seed=9)[1]), 0
    assert ("action_mask" in expected) == (action_mode == "discrete")
    for seed in range(4):
        first, ended = fixed.reset(seed=seed)[1], False
        assert default.reset(seed=seed)[1] == {}
        assert form(first) == expected
        assert not any(np.any(value) for key, value in first.items() if key != "action_mask")
        while not ended:
            action = fixed.action_space.sample()
            (*result, info), (*same, plain) = fixed.step(action), default.step(action)
            assert form(info) == expected
            if action_mode == "discrete":
                assert (info.pop("action_mask") == default.action_masks()).all()
            flags = {
                (field, names[field][i]): flag
                for field, key in TRIM_KEYS.items()
                for i, flag in enumerate(info.pop(key, ()))
                if flag
            }
            assert flags == {(trim.field, trim.name): trim.reason for trim in plain.pop("trimmed")}
            assert data_equivalence((result, info), (same, plain), exact=True)
            ended, trims = result[2], trims + len(flags)
    assert trims > 10


def test_gymnasium_accepts_the_fixed_info():
    env = gym.make(ENV_ID, case=cases.uncertain(0), action_mode="discrete", info_mode="fixed")
    check_env(env.unwrapped, skip_render_check=True)


def test_the_fixed_info_does_not_tell_when_the_grid_returns():
    env = MESSRestoreEnv("sioux_falls_uncertain", action_mode="discrete", info_mode="fixed")
    env.reset(seed=0)
    disaster, actions = env.disaster(), [env.action_space.sample() for _ in range(4)]
    seen = []
    for hour in (5, disaster.grid_return_h):
        first = env.reset(options={"disaster": disaster.model_copy(update={"grid_return_h": hour})})
        seen.append([first, *map(env.step, actions)])
    assert disaster.grid_return_h > 6
    assert data_equivalence(*seen, exact=True)


@pytest.mark.parametrize(
    ("autoreset_mode", "action_mode", "limit"),
    [
        (autoreset_mode, *rest)
        for autoreset_mode in AutoresetMode
        for rest in [("discrete", 4), ("full", None), ("continuous", 1)]
    ],
)
def test_a_batch_truncates_and_reports_as_gymnasiums_own_does(autoreset_mode, action_mode, limit):
    shared = {"case": cases.uncertain(2), "action_mode": action_mode, "max_episode_steps": limit}
    native, sync = native_and_sync(autoreset_mode, info_mode="fixed", **shared)
    found = run(native, 30, seed=5)
    assert data_equivalence(found, run(sync, 30, seed=5), exact=True)
    steps = [step for step in found[1:] if isinstance(step, tuple)]
    assert any(step[3].any() for step in steps) == (limit is not None)
    assert limit == 1 or any((step[2] & ~step[3]).any() for step in steps)
    default = run(native_and_sync(autoreset_mode, **shared)[0], 30, seed=5)
    assert data_equivalence([s[:4] for s in default[1:]], [s[:4] for s in found[1:]], exact=True)


def test_a_truncated_environment_must_be_reset_when_autoreset_is_off():
    envs = MESSRestoreVectorEnv(2, "tiny", autoreset_mode="Disabled", max_episode_steps=1)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    with pytest.raises(ResetNeeded, match="have ended"):
        envs.step(envs.action_space.sample())


@pytest.mark.parametrize(
    "arguments", [{"max_episode_steps": 0}, {"max_episode_steps": 2.5}, {"info_mode": "static"}]
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} is "):
        MESSRestoreVectorEnv(2, "tiny", **arguments)


def test_call_and_get_attr_answer_as_single_environments_do():
    native, sync = native_and_sync(case=cases.uncertain(0), action_mode="discrete")
    with pytest.raises(ResetNeeded):
        native.call("action_masks")
    for envs in (native, sync):
        run(envs, 9, seed=[7, 3, 90])
    for name in ("action_masks", "snapshot", "np_random_seed", "reward_scale", "observation_layout"):
        assert data_equivalence(native.call(name), sync.call(name), exact=True)
    for name in ("disaster", "case", "action_space", "observation_space", "render_mode"):
        assert native.get_attr(name) == sync.get_attr(name)
    with pytest.raises(AttributeError, match=r"no 'fork'.*action_masks"):
        native.call("fork")


def test_np_random_seed_replays_a_run_that_had_no_seed():
    env, again = MESSRestoreEnv(), MESSRestoreEnv()
    env.reset()
    again.reset(seed=env.np_random_seed)
    for _ in range(2):
        assert env.disaster() == again.disaster()
        env.reset()
        again.reset()
    envs = MESSRestoreVectorEnv(3, cases.uncertain(0))
    first = run(envs, 20)
    assert len(set(envs.get_attr("np_random_seed"))) == 3
    for seed in (envs.np_random_seed, envs.get_attr("np_random_seed")):
        assert data_equivalence(run(envs, 20, seed=seed), first, exact=True)


def test_a_generator_that_the_user_sets_fixes_the_first_disaster():
    env = MESSRestoreEnv("tiny")
    env.np_random = np.random.default_rng(4)
    env.reset()
    assert env.disaster().name == f"seed {np.random.default_rng(4).integers(1 << 63)}"


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_spec_goes_to_json_and_back(make, tmp_path):
    given = [
        {"case": cases.uncertain(1)},
        {"case": cases.small(0, **cases.CERTAIN), "overrides": {"trucks.*.power_mw": 0.1}},  # infinite rates
        {"case": load_case("sioux_falls")},  # with a recorded disaster
        {"case": save_case(cases.small(3), tmp_path / "city.yaml")},
        {"case": "tiny", "overrides": {"horizon_h": np.int64(4)}},
        {"case": "tiny", "overrides": {"horizon_h": 4}},
    ]
    extra = {"autoreset_mode": AutoresetMode.SAME_STEP} if make is gym.make_vec else {}
    for arguments, clone in zip(
        given, itertools.cycle([copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
    ):
        env = make(ENV_ID, action_mode="discrete", max_episode_steps=3, **arguments, **extra)
        spec = EnvSpec.from_json(clone(env).spec.to_json())
        again = make(spec)
        assert spec == env.spec == again.spec
        assert again.unwrapped.case == env.unwrapped.case
        assert data_equivalence(again.reset(seed=1), env.reset(seed=1), exact=True)
    assert spec.kwargs["case"] == "tiny"


def test_fields_that_are_no_case_are_refused():
    with pytest.raises(CaseError, match="fields given as the case"):
        MESSRestoreEnv({"horizon_h": 4})


def test_the_docstring_has_a_row_for_each_entry_of_the_flat_observation_and_the_docs_for_each_block():
    expected, layout = [], MESSRestoreEnv("sioux_falls_storm").observation_layout
    for name, shape in layout.items():
        one_row = name == "outage" or name.endswith("_down")
        expected += [(name, "")] if one_row else [(name, str(i)) for i in range(shape[-1])]
    page = (Path(__file__).parents[2] / "docs" / "environment.md").read_text(encoding="utf-8")
    assert re.findall(r"\| `(\w+)`\*? +\| [a-z, ]*(\d*) *\|", MESSRestoreEnv.__doc__) == expected
    table = page[page.index("| Block |") : page.index("### The dict")]
    widths = {name: str(int(index) + 1) if index else "" for name, index in expected}
    assert re.findall(r"^\| `(\w+)` \| [a-z, ]*(\d*) \|", table, re.M) == list(widths.items())
