"""`MESSRestoreCities-v0` is `MESSRestore-v0` behind fixed spaces, in a different city in each episode."""

import copy
import re
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from mess_env import CaseWarning, MESSRestoreCitiesEnv, MESSRestoreEnv, Padding, generate_city, load_case
from mess_env.case import TEST_CITIES, TRAINING_CITIES, VALIDATION_CITIES
from mess_env.cities.settings import draw_settings
from mess_env.loading.cases import BUILT_IN_CASES
from small_storms import STORMS

SMALL = {"buses": 10, "junctions": 12, "horizon_h": 6, "interval_h": 1}
FEATURES = ("grid_return", "trips", "solar", "persistent_errors")
AHEAD = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192)
CITIES = {
    "shared feeders": {"microgrids": 5, "feeders": 2, "buses": 20, **dict.fromkeys(FEATURES, True)},
    "no features": {**SMALL, **dict.fromkeys(FEATURES, False)},
    "largest": {**SMALL, "microgrids": 12, "trucks": 10, "junctions": 30},
    "smallest": {**SMALL, "microgrids": 1, "trucks": 1, "horizon_h": 1},
    "longest": {**SMALL, "microgrids": 2, "horizon_h": 50, "interval_h": 0.25, "grid_return": True},
    "no trucks": {**SMALL, "trucks": 0},
}


def blocks(env, observation):
    ends = np.cumsum([np.prod(shape) for shape in env.observation_layout.values()])
    assert ends[-1] == len(observation)
    parts = zip(env.observation_layout.items(), np.split(observation, ends[:-1]), strict=True)
    return {name: part.reshape(shape) for (name, shape), part in parts}


def real_sites(case, padding):
    first_point = padding.microgrids + padding.depots
    starts = 0, padding.microgrids, first_point, first_point + padding.connection_points
    kinds = case.microgrids, case.depots, case.connection_points, [f for f in case.feeders if f.substation]
    return [start + i for start, sites in zip(starts, kinds, strict=True) for i in range(len(sites))]


def own_action(action, single, padding):
    """What the docs say that a padded action stands for."""
    case, rows = single.case, padding.trucks
    trucks, sites = len(case.trucks), real_sites(case, padding)
    is_continuous = isinstance(single.action_space, gym.spaces.Box)
    sizes = rows * padding.sites if is_continuous else rows, rows, padding.microgrids, padding.crews
    where, powers, levels, crews, scores = np.split(action, np.cumsum(sizes))
    crews, (branches,) = crews[: len(case.crews)], single.observation_layout["branch_down"]
    if is_continuous:
        repair = [*crews, *scores[:branches]] if case.crews else []
        where = where.reshape(rows, padding.sites)[:trucks, sites].ravel()
    else:
        last = single.snapshot()["truck_destination"]
        where = [sites.index(where[k]) if where[k] in sites else last[k] for k in range(trucks)]
        repair = [choice if choice <= branches else 0 for choice in crews]
    return [*where, *powers[:trucks], *levels[: len(case.microgrids)], *repair]


def assert_shows_the_same(env, observation, single, flat):
    assert observation in env.observation_space
    case, padded, own = single.case, blocks(env, observation), blocks(single, flat)
    sites, state = real_sites(case, env.padding), single.snapshot()
    of_storms = {"connection_points", "substations", "crews", "faults"} & {*own, *padded}
    for name in ("clock", "microgrids", "trucks", "solar", "generator_down", *of_storms):
        rows = len(own.get(name, ()))
        assert not padded[name][rows:].any()
        assert rows == 0 or np.array_equal(padded[name][:rows], own[name])
    assert np.array_equal(padded["routes"][: len(case.trucks), sites], own["routes"])
    assert np.count_nonzero(padded["routes"]) == np.count_nonzero(own["routes"])
    assert np.flatnonzero(padded["site_exists"]).tolist() == sites
    for name, count in {"microgrid": len(case.microgrids), "truck": len(case.trucks)}.items():
        assert np.flatnonzero(padded[f"{name}_exists"]).tolist() == list(range(count))
        assert not padded[f"{name}_constants"][count:].any()
    assert np.flatnonzero(padded.get("crew_exists", ())).tolist() == list(range(len(case.crews)))
    survival = state.get("outage_survival", np.arange(case.intervals) < case.intervals - 1)
    later = [t if (t := state["interval"] + i) < case.intervals else None for i in AHEAD]
    assert padded["outage"] == pytest.approx([0.0 if t is None else float(survival[t]) for t in later])


def assert_masks_agree(env, single):
    case, sites = single.case, real_sites(single.case, env.padding)
    padded = np.split(env.action_masks(), np.cumsum(env.action_space.nvec)[:-1])
    own = iter(np.split(single.action_masks(), np.cumsum(single.action_space.nvec)[:-1]))
    kinds = "trucks", "trucks", "microgrids", "crews"
    real = [row < len(getattr(case, kind)) for kind in kinds for row in range(getattr(env.padding, kind))]
    for entry, (flags, exists) in enumerate(zip(padded, real, strict=True)):
        if exists:
            expected = next(own)
            assert np.array_equal(
                flags[sites] if entry < env.padding.trucks else flags[: len(expected)], expected
            )
        assert flags.sum() == (expected.sum() if exists else 1)


def assert_plays_the_same(case, action_mode, padding=None):
    env = MESSRestoreCitiesEnv(case, action_mode=action_mode, padding=padding)
    single = MESSRestoreEnv(case, action_mode=action_mode)
    env.action_space.seed(0)
    observation, flat, ended = env.reset(seed=1234)[0], single.reset(seed=1234)[0], False
    while not ended:
        assert_shows_the_same(env, observation, single, flat)
        if action_mode == "discrete":
            assert_masks_agree(env, single)
        action = env.action_space.sample()
        flat, *expected, own_info = single.step(own_action(action, single, env.padding))
        observation, *found, info = env.step(action)
        assert (found, info["cost"], info["city"]) == (expected, own_info["cost"], single.case.name)
        ended = found[1]
    assert_shows_the_same(env, observation, single, flat)


@pytest.mark.parametrize("action_mode", ["continuous", "discrete"])
@pytest.mark.parametrize("name", [*CITIES, *BUILT_IN_CASES])
def test_the_same_actions_cost_the_same_as_in_the_single_environment(name, action_mode):
    assert_plays_the_same(generate_city(3, **CITIES[name]) if name in CITIES else name, action_mode)


@pytest.mark.parametrize("action_mode", ["continuous", "discrete"])
def test_a_padding_may_have_no_room_to_spare(action_mode):
    assert_plays_the_same("tiny", action_mode, Padding(2, 1, 1))
    assert_plays_the_same(load_case("tiny", {"trucks": [], "depots": []}), action_mode, Padding(2, 0, 0))


@pytest.mark.parametrize("action_mode", ["continuous", "discrete"])
@pytest.mark.parametrize("name", STORMS)
def test_a_storm_costs_the_same_as_in_the_single_environment(name, action_mode):
    assert_plays_the_same(STORMS[name], action_mode, Padding(4, 3, 2, 4, 3, 4, 13))


@pytest.mark.parametrize("action_mode", ["continuous", "discrete"])
def test_a_padding_for_storms_may_be_tight_or_play_a_case_without_one(action_mode):
    assert_plays_the_same(STORMS["all parts"], action_mode, Padding(2, 2, 1, 3, 2, 3, 10))
    assert_plays_the_same(STORMS["no crews"], action_mode, Padding(2, 2, 1, 3, 2, 0, 10))
    assert_plays_the_same("sioux_falls", action_mode, Padding(4, 3, 1, 3, 2, 3, 10))


@pytest.mark.parametrize("action_mode", ["continuous", "discrete"])
def test_it_plays_generated_storms(action_mode):
    assert_plays_the_same("storm:3", action_mode)
    env = gym.make("MESSRestoreCities-v0", settings=SMALL | {"storm": True}, action_mode=action_mode)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.reset(seed=0)[1]["city"].startswith("storm:") and env.unwrapped.padding == Padding.for_storms()


def test_the_default_padding_grows_only_for_a_storm():
    usual, stormy = MESSRestoreCitiesEnv("tiny"), MESSRestoreCitiesEnv(["tiny", "sioux_falls_storm"])
    assert repr(usual.padding) == "Padding(microgrids=12, trucks=10, depots=3)"
    assert (usual.observation_space.shape, usual.action_space.shape) == ((914,), (172,))  # as released
    assert stormy.padding == Padding.for_storms()


def test_a_generator_truck_shows_no_round_trip():
    env = MESSRestoreCitiesEnv("sioux_falls_storm")
    assert (blocks(env, env.reset(seed=0)[0])["truck_constants"][:5, 2] > 0).tolist() == [1, 1, 1, 0, 0]


def test_the_default_padding_has_room_for_the_drawn_sizes():
    for number in (*TRAINING_CITIES[:200], *VALIDATION_CITIES[:50], *TEST_CITIES[:50]):
        outline = draw_settings(number, {})
        assert outline.microgrids <= Padding().microgrids and outline.trucks <= Padding().trucks
        storm, room = draw_settings(number, {"storm": True}), Padding.for_storms()
        assert storm.crews <= room.crews and storm.connection_points <= room.connection_points
        most_branches = storm.feeders * storm.buses * 1.16  # with the most ties
        assert storm.feeders <= room.substations and most_branches <= room.branches


def test_the_constants_of_a_case_by_hand():
    """A generator of 10 MW is P, and its 120 MWh are F."""
    truck = {
        "power_mw": 2.5,
        "capacity_mwh": 20,
        "min_soc": 0.25,
        "max_soc": 0.75,
        "transport_cost_per_h": 500,
    }
    truck |= {
        "initial_soc": 0.5,
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.8,
        "battery_cost_per_kwh": 0.5,
    }
    microgrid = {"generator_mw": 10, "fuel_mwh": 130, "reserve_mwh": 10, "generation_cost_per_kwh": 1}
    changes = {"interval_h": 0.5, "horizon_h": 6, "critical_cost_per_kwh": 8, "noncritical_cost_per_kwh": 2}
    changes |= {f"trucks.*.{key}": value for key, value in truck.items()}
    changes |= {f"microgrids.*.{key}": value for key, value in microgrid.items()}
    env = MESSRestoreCitiesEnv(load_case("tiny", changes))
    seen = blocks(env, env.reset(seed=0)[0])
    rewards = 40_000 / (40_000 + env.reward_scale)
    assert seen["case_constants"] == pytest.approx([1 / 3, 1 / 5, 1 / 5, 1 / 3, rewards, 0, 0])
    assert seen["microgrid_constants"][0] == pytest.approx([1 / 3, 0])
    assert seen["truck_constants"][0] == pytest.approx([1 / 5, 1 / 2, 0.72, 1 / 5, 1 / 11])

    env = MESSRestoreCitiesEnv(generate_city(3, **CITIES["shared feeders"]))
    seen = blocks(env, env.reset(seed=0)[0])
    assert seen["case_constants"][5:].all() and seen["microgrid_constants"][:5, 1].all()


def test_the_docstring_has_a_row_for_each_block_and_constant():
    layout = MESSRestoreCitiesEnv("sioux_falls_storm").observation_layout
    rows = [name for name, shape in layout.items() for _ in range(shape[-1] if "constants" in name else 1)]
    assert re.findall(r"^ *\| `(\w+)`", MESSRestoreCitiesEnv.__doc__, re.M) == rows


@pytest.mark.parametrize("action_mode", ["continuous", "discrete"])
def test_gymnasium_accepts_it(action_mode):
    env = gym.make("MESSRestoreCities-v0", settings=SMALL, action_mode=action_mode)
    check_env(env.unwrapped, skip_render_check=True)


def test_a_vector_environment_stacks_cities_of_different_sizes():
    envs = gym.make_vec("MESSRestoreCities-v0", 2, cities=["tiny", "sioux_falls"])
    envs.reset(seed=1)
    pairs = {tuple(envs.step(envs.action_space.sample())[4]["city"]) for _ in range(30)}
    assert any(one != other for one, other in pairs)


def episodes(env, seed, count):
    infos = [env.reset(seed=None if i else seed)[1] for i in range(count)]
    return [(info["city"], info["disaster_seed"]) for info in infos]


def test_a_seed_fixes_the_cities_and_the_disasters_whatever_came_before():
    env = MESSRestoreCitiesEnv(settings=SMALL, episodes_per_city=2)
    first = episodes(env, 5, 5)
    cities, seeds = zip(*first, strict=True)
    assert cities[0] == cities[1] != cities[2] == cities[3] != cities[4]
    assert seeds[0] == 5 and len(set(seeds)) == 5 and min(seeds[1:]) >= 2**32
    assert episodes(env, 6, 1)[0][0] != cities[0]
    assert episodes(env, 5, 5) == first

    number = int(re.match(r"generated:(\d+)", cities[4])[1])
    single = MESSRestoreEnv(generate_city(number, **SMALL))
    single.reset(seed=seeds[4])
    action = np.ones(env.action_space.shape)
    expected = single.step(own_action(action, single, env.padding))[1]
    assert number in TRAINING_CITIES and copy.deepcopy(env).step(action)[1] == env.step(action)[1] == expected


def test_it_draws_from_numbers_and_cases_and_builds_a_few_only_once():
    env = MESSRestoreCitiesEnv(["tiny", load_case("sioux_falls"), np.int64(4)], settings=SMALL)
    env.reset(seed=0)
    drawn = [(env.reset(), env.case)[1] for _ in range(30)]
    assert {case.name.partition(" ")[0] for case in drawn} == {"tiny", "sioux_falls", "generated:4"}
    assert len(set(map(id, drawn))) == 3


def test_numbers_whose_cities_do_not_fit_are_passed_over():
    env = MESSRestoreCitiesEnv(range(30), settings=SMALL, padding={"microgrids": 3, "trucks": 2, "depots": 1})
    for seed in range(10):
        env.reset(seed=seed)
        assert len(env.case.microgrids) <= 3 and len(env.case.trucks) <= 2 and len(env.case.depots) == 1


def test_it_replays_a_recorded_disaster_and_renders():
    env = MESSRestoreCitiesEnv("tiny", render_mode="ansi")
    single = MESSRestoreEnv("tiny", render_mode="ansi")
    env.reset(options={"disaster": "storm"})
    single.reset(options={"disaster": "storm"})
    assert env.render() == single.render()


def test_only_test_cities_bring_a_warning():
    number = TEST_CITIES[7]
    for cities in (range(3_000_000_000), [1, number], [1, f"generated:{number}"]):
        with pytest.warns(CaseWarning, match="test cities"):
            MESSRestoreCitiesEnv(cities, settings=SMALL)
    with warnings.catch_warnings(action="error"):
        for cities in (TRAINING_CITIES, VALIDATION_CITIES, [1, "tiny"]):
            MESSRestoreCitiesEnv(cities, settings=SMALL)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cities": 100}, r"range\(100\)"),
        ({"cities": []}, "empty"),
        ({"cities": range(-1, 5)}, "found -1 as a city's number"),
        ({"cities": [1, 2.5]}, "found 2.5 as the case"),
        ({"cities": "siouxfalls"}, "sioux_falls"),
        ({"cities": "tiny", "settings": {"trucks": 2}}, "given as numbers"),
        ({"settings": {"truck": 2}}, "did you mean trucks"),
        ({"settings": [2]}, "give a mapping"),
        ({"cities": range(3), "settings": {"microgrids": 13}}, "13 microgrids"),
        ({"cities": ["tiny", "singapore"], "padding": Padding(6, 4)}, "singapore has 5 trucks.*trucks=5"),
        (
            {"cities": "sioux_falls_storm", "padding": Padding()},
            "has 16 connection points and 4 crews and 4 substations and 148 branches.*crews=4, branches=148",
        ),
        ({"cities": STORMS["no crews"], "padding": Padding(2, 2, 1, 3, 2, 0, 9)}, "has 10 branches, and"),
        ({"cities": range(2), "settings": {"storm": True}, "padding": Padding()}, r"storm:0 has .*\d crews"),
        ({"padding": {"crews": -1}}, "0 or more"),
        ({"padding": {"truck": 2}}, "did you mean trucks"),
        ({"padding": {"microgrids": 0}}, "1 or more"),
        ({"padding": {"trucks": 2.5}}, "whole number"),
        ({"padding": 12}, "give a Padding"),
        ({"episodes_per_city": 0}, "episodes_per_city is 0"),
        ({"action_mode": "full"}, "continuous or discrete"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, message):
    with pytest.raises(ValueError, match=message):
        MESSRestoreCitiesEnv(**arguments)


@pytest.mark.parametrize(
    ("action_mode", "wrong"), [("continuous", np.nan), ("discrete", 9), ("discrete", 0.5)]
)
def test_a_bad_action_is_refused_and_changes_nothing(action_mode, wrong):
    env = MESSRestoreCitiesEnv("tiny", action_mode=action_mode)
    action = np.zeros(env.action_space.shape)
    with pytest.raises(ResetNeeded):
        env.step(action)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=rf"at \[{len(action) - 1}\]"):
        env.step([*action[:-1], wrong])
    for unreadable in (action[:4], "stay"):
        with pytest.raises(ValueError, match="shape"):
            env.step(unreadable)
    assert env.step(action)[1:] == twin.step(action)[1:]
