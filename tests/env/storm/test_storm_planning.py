"""What `mess_env.planning` says of a storm is what the simulator does."""

from collections import Counter

import numpy as np
import pytest

import cases
import invariants
from mess_env import MESSRestoreEnv
from mess_env.planning import SystemModel
from mess_env.planning.repairs import play_repairs

pytestmark = pytest.mark.filterwarnings("ignore::mess_env.CaseWarning")


def play_by_rule(env):
    """The observations before each step that is left, in which the crews follow the rule."""
    seen, ended, action = [env.snapshot()], False, np.zeros(env.action_space.shape)
    while not ended:
        observation, _, ended, *_ = env.step(action)
        seen.append(observation)
    return seen[:-1]


def check_timeline(model, timeline, seen):
    """It has the episode's damage, and its outlook has the episode's length and supply."""
    case, start, length = model.case, int(seen[0]["interval"]), len(seen)
    for name in ("branch_down", "road_down"):
        assert (getattr(timeline, name)[:length] == [observation[name] for observation in seen]).all()
    outlook = model.outlook(timeline, start, grid_back=invariants.is_grid_back(seen[0]))
    assert outlook.weight.tolist() == [t < length for t in range(case.intervals - start)]
    assert outlook.end_weight.tolist() == [t == length - 1 for t in range(case.intervals - start)]
    kinds = np.array(invariants.site_kinds(case))[: outlook.solar_mw.shape[1]]
    assert not outlook.generator_mw[:, kinds != "microgrid"].any()
    assert not outlook.solar_mw[:, (kinds == "depot") | (kinds == "point")].any()
    live = np.array([invariants.is_grid_back(observation) for observation in seen])
    assert ((outlook.solar_mw[:length, kinds == "substation"] > 0) == live[:, None]).all()
    if case.has_substations and start:  # the chances tell as much as `grid_back`
        told = model.outlook(timeline, start, seen[0].get("outage_survival"))
        assert (told.solar_mw == outlook.solar_mw).all()


def test_a_disasters_timeline_is_the_episode_under_the_repair_rule():
    repaired = ended_by_repair = 0
    for seed in range(60):
        env = MESSRestoreEnv(case := cases.storm(seed), obs_mode="dict")
        model = SystemModel(case)
        for _ in range(2):
            env.reset(seed=None if _ else seed)
            seen = play_by_rule(env)
            check_timeline(model, model.timeline(env.disaster()), seen)
            repaired += np.sum(seen[0].get("fault_open", 0) - seen[-1].get("fault_open", 0))
            ended_by_repair += invariants.is_grid_back(seen[-1]) and len(seen) < case.intervals
    assert repaired > 100
    assert ended_by_repair > 10


@pytest.mark.parametrize("disaster_model", [None, cases.Windfall()], ids=["rates", "model"])
def test_a_future_is_what_a_fork_with_the_same_draws_plays(disaster_model):
    """From wherever random actions have left the crews. No fault hides another failure of its branch."""
    met = Counter()
    for seed in range(50):
        case = cases.storm(seed, **{"damage.branches": cases.NEVER})
        env = MESSRestoreEnv(case, obs_mode="dict", disaster_model=disaster_model)
        env.action_space.seed(seed)
        seen, past, ended = env.reset(seed=seed)[0], [], False
        while not ended and len(past) < seed % 9:
            past.append(env.commit(action := env.action_space.sample()))
            seen, _, ended, *_ = env.step(action)
        if not ended:
            model = SystemModel(case, disaster_model)
            env.redraw_future(seed)
            drawn = model.forecaster.draw(seen, None, env._batch.states.episode["key"], past)
            future = play_repairs(model.system, drawn).timelines
            check_timeline(model, future._make(series[0] for series in future), play_by_rule(env))
            met.update(back=int(invariants.is_grid_back(seen)), on_road=int(np.any(seen.get("crew_km", 0))))
    assert min(met["back"], met["on_road"]) > 3


def test_with_nothing_uncertain_the_forecast_and_the_futures_come_true():
    certain = {"damage.branches": cases.NEVER, "damage.roads": cases.NEVER, "damage.faults.error_log_sd": 0}
    for seed in cases.WHOLE_STORMS:
        case = cases.storm(seed, **certain, **{"grid_return.log_sd": 1e-6, "grid_return.median_h": 3.9})
        env, model = MESSRestoreEnv(case, obs_mode="dict"), SystemModel(case)
        env.reset(seed=seed)
        seen = play_by_rule(env)
        for t in range(len(seen)):
            check_timeline(model, model.forecast(seen[t]), seen[t:])
            futures = model.futures(seen[t], 2, np.random.default_rng(t), 4)
            assert (futures.branch_down == model.forecast(seen[t], 4).branch_down).all()


@pytest.mark.parametrize("action_mode", ["discrete", "full"])
def test_topology_dispatch_and_value_curves_are_the_simulators(action_mode):
    met = Counter()

    def compare(env, before, action, after, info):
        case, back, kinds = env.case, invariants.is_grid_back(before), invariants.site_kinds(env.case)
        if action_mode != "full":
            assert (model.topology(before["branch_down"], grid_back=back) == info["closed"]).all()
        prices = [invariants.price(case, f, bus.name) for f in case.feeders for bus in f.network.buses]
        prices = 1000 * np.r_[prices, [case.critical_cost_per_kwh] * len(case.microgrids)]
        for s, kind in enumerate(kinds if "bus_source" in info else ()):
            served_mw = info["served_mw"] * (info["bus_source"] == s)
            arguments = s, info["closed"], info["load_factor"]
            if kind == "depot" or (kind == "point" and not served_mw.any()):
                continue
            if (
                kind == "microgrid" and served_mw.any() and action_mode != "full"
            ):  # a level also caps other load
                continue
            idle = not (info["bus_source"] == s).any()
            supply_mw = np.inf if kind == "substation" or idle else served_mw.sum()
            found = model.dispatch(*arguments, supply_mw, grid_back=back)
            curve = model.value_curve(*arguments, grid_back=back)
            assert not found.served_mw[info["bus_source"] != s].any()
            assert found.served_mw @ prices == pytest.approx(served_mw @ prices, abs=1e-3)
            assert curve.value(supply_mw) == pytest.approx(served_mw @ prices, rel=1e-5, abs=1e-3)
            met[kind, idle] += 1

    for seed in range(16):
        model = SystemModel(cases.storm(seed, **{"road_map.roads.*.length_km": 0}))
        invariants.play_checked(model.case, seed, action_mode, also=compare)
    assert (
        min(
            met[key]
            for key in [("microgrid", True), ("substation", True), ("substation", False), ("point", False)]
        )
        > 2
    )


def test_what_a_planner_cannot_know_or_ask_is_refused():
    case = cases.storm(cases.WHOLE_STORMS[0], **{"grid_return.median_h": 0.1})
    model, seen = SystemModel(case), cases.wander(case, 0, 1)
    with pytest.raises(ValueError, match="give the observation's `grid_back`"):
        model.outlook(model.forecast(seen), 1)
    with pytest.raises(ValueError, match="is the depot d0"):
        model.dispatch(len(case.microgrids), seen["branch_down"] == 0, seen["load_factor"], 1)
    for key in ("crew_fault", "crew_junction", "crew_road"):
        with pytest.raises(ValueError, match=f"{key} holds a value that no running episode"):
            model.forecast(seen | {key: seen[key] + 999})


@pytest.mark.parametrize(
    "changes",
    [
        {"crew_km": 1e9},
        {"crew_fault": 148},
        {"crew_junction": -1},
        {"crew_road": 38},
        {"crew_road": 0, "crew_junction": 9},  # the road from junction 1 to 2
        {"fault_estimate_h": np.nan},
        {"fault_done_h": -1},
    ],
)
def test_an_impossible_crew_or_fault_is_refused(changes):
    seen = MESSRestoreEnv("sioux_falls_storm", obs_mode="dict").reset(seed=0)[0]
    for key, value in changes.items():
        seen[key][0] = value
    with pytest.raises(ValueError, match="that no running episode can have"):
        SystemModel("sioux_falls_storm").forecast(seen)
