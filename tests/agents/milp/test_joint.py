"""The Pyomo model in storms, against the simulator. Run this file with a count to try that many."""

import itertools
import sys
import warnings

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import cases
from exact_storms import optimum, replay, varied_storm
from mess_agents import make_agent, play
from mess_agents.milp import MILPAgent, Settings, lower_bound
from mess_agents.milp.bounds.certify import certify
from mess_agents.milp.model.extensive.joint import export_joint, solve_joint
from mess_agents.milp.model.extensive.model import build_model
from mess_agents.milp.model.extensive.plans import load_plan
from mess_agents.milp.model.extensive.solving import solve_extensive, worst_violation
from mess_agents.milp.model.window import build_window, for_environment
from mess_agents.milp.search.decomposed import Search
from mess_env import Case, CaseWarning, Disaster, MESSRestoreEnv, load_case
from mess_env.case.timeline import take
from mess_env.planning import SystemModel
from mess_env.planning.futures import is_grid_back
from mess_env.planning.repairs import observed_repairs

PLACE = "truck_junction", "truck_road", "truck_km"
TANK = {"charge_power_mw": 0, "capacity_mwh": 100, "discharge_efficiency": 1}


def started(case, disaster):
    env = MESSRestoreEnv(case, action_mode="full", obs_mode="dict")
    return env, env.reset(options={"disaster": disaster})[0]


def short_storm(seed, intervals):
    """`cases.storm`, cut short, and a disaster."""
    whole = cases.storm(seed)
    changes = {"grid_return.median_h": 0.4 * intervals * whole.interval_h} if whole.grid_return else {}
    env = MESSRestoreEnv(cases.storm(seed, horizon_h=intervals * whole.interval_h, **changes))
    env.reset(seed=seed)
    return env.case, env.disaster()


def assert_costs(infos, planned):
    assert sum(info["cost"] for info in infos) == pytest.approx(planned, rel=2e-5, abs=1e-4)
    assert not [trim for info in infos for trim in info["trimmed"] if trim.field in ("closed", "repair")]


def two_spurs():
    """Bus 0 has the substation. Every trip takes an hour, and the grid is back after the first."""
    buses = [{"name": i, "load_mw": mw, "junction": i} for i, mw in enumerate([0, 0.5, 0.3])]
    branches = [{"from_bus": 0, "to_bus": i, "r_ohm": 0.1, "x_ohm": 0.1} for i in (1, 2)]
    network = {"base_kv": 10, "buses": buses, "branches": branches}
    source = {"bus": 0, "junction": 0, "generator_mw": 0, "generator_mvar": 0, "fuel_mwh": 0}
    roads = [{"from_junction": j, "to_junction": (j + 1) % 3, "length_km": 10} for j in range(3)]
    case = Case(
        name="two spurs",
        horizon_h=9,
        grid_return={"median_h": 2, "log_sd": 0.5},
        damage={"faults": {"share": 0.5}},
        profiles=[{"name": "p", "factors": [1], "repeat": True}],
        road_map={"junctions": [{"name": j} for j in range(3)], "roads": roads},
        feeders=[
            {"name": "f", "profile": "p", "critical_buses": [1], "network": network, "substation": {"bus": 0}}
        ],
        microgrids=[{"name": "m", "feeder": "f", **source}],
        connection_points=[{"name": "p", "feeder": "f", "bus": 1}],
        depots=[{"name": "d", "junction": 0}],
        trucks=[{"name": "t", "depot": "d", "speed_km_h": 10, "power_mw": 0.5, **TANK}],
        crews=[{"name": "c", "depot": "d", "speed_km_h": 10}],
    )
    faults = [{"feeder": "f", "branch": f"0-{i}", "estimate_h": hours} for i, hours in ((1, 2), (2, 1))]
    return case, Disaster(faults=faults, grid_return_h=1)


def test_the_crew_leaves_for_last_the_load_that_a_truck_can_feed():
    """An hour without power costs $5,000 at bus 1 and $600 at bus 2. The crew's work ends after five hours.

    Without the truck, bus 1 waits three hours and bus 2 five. With it, bus 2 waits two hours. Bus 1 waits for
    one and is then fed for four, at $100 each, and the truck's two trips cost $80 each.
    """
    case, disaster = two_spurs()
    alone, both = optimum(load_case(case, {"trucks": []}), disaster), optimum(case, disaster)
    assert alone.plan.cost == pytest.approx(3 * 5000 + 5 * 600)
    assert alone.requests.T.tolist() == [[0, 0, 0, 1, 1]]
    assert both.plan.cost == pytest.approx(2 * 600 + 5000 + 4 * 100 + 2 * 80)
    assert both.requests.T.tolist() == [[1, 1, 0, 0, 0]]
    assert both.bound == pytest.approx(both.plan.cost, rel=1e-4) and not both.timed_out
    assert_costs(replay(started(case, disaster)[0], both), both.plan.cost)
    assert lower_bound(case, disaster, nodes=100) == pytest.approx(both.plan.cost - 2 * 80, rel=1e-4)


def test_a_restricted_truck_and_a_short_future_change_the_joint_optimum():
    """In three hours it is best to repair bus 2 and feed bus 1. The truck's way home falls after them."""
    case, disaster = two_spurs()
    model, start = SystemModel(case), started(case, disaster)[1]
    whole, at_depot = model.forecaster.recorded(disaster), model.trucks["depot"]
    assert solve_joint(model, start, whole, Settings(), bound_for=at_depot).plan.cost == pytest.approx(18_000)
    short = solve_joint(model, start, whole._replace(events=take(whole.events, np.s_[:, :3])), Settings())
    assert short.plan.cost == pytest.approx(2 * 600 + 5000 + 2 * 100 + 80)
    assert short.window.blocks == 3 and not short.window.scenarios.end_weight.any()


def test_an_exported_joint_model_has_the_same_optimum(tmp_path):
    case, disaster = two_spurs()
    model, highs = SystemModel(case), highspy.Highs()
    export_joint(
        model, started(case, disaster)[1], model.forecaster.recorded(disaster), tmp_path / "joint.mps"
    )
    highs.readModel(str(tmp_path / "joint.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(6760, rel=1e-4)


def listable_storm(seed, longest_km=10):
    """Four buses and ample fuel, so no set-point matters later. Vehicles drive 10 km in an interval."""
    rng = np.random.default_rng([seed, 24])
    buses = [
        {"name": i, "load_mw": mw, "load_mvar": mw / 2, "junction": int(rng.integers(3))}
        for i, mw in enumerate(rng.uniform(0.1, 0.5, 4))
    ]
    branches = [
        {"name": i, "from_bus": int(rng.integers(i)), "to_bus": i, "r_ohm": rng.uniform(2, 14), "x_ohm": 2}
        | {"switchable": rng.random() < 0.6}
        for i in range(1, 4)
    ]
    feeder = {"network": {"base_kv": 10, "buses": buses, "branches": branches}, "critical_buses": [1, 3]}
    roads = [
        {
            "name": j,
            "from_junction": j,
            "to_junction": (j + 1) % 3,
            "length_km": rng.uniform(0.3, 0.5) * longest_km,
        }
        for j in range(3)
    ]
    source = {"junction": 1, "generator_mw": rng.uniform(0.2, 0.8), "generator_mvar": 0.3, "fuel_mwh": 100}
    vehicle, crews = {"depot": "d", "speed_km_h": 10}, 1 + seed % 2
    fields = {
        "name": f"listable {seed}",
        "horizon_h": 6 - crews,
        "grid_return": {"median_h": 2, "log_sd": 0.5},
        "damage": {"faults": {"share": 0.5}},
        "profiles": [{"name": "p", "factors": rng.uniform(0.5, 1, 5)}],
        "road_map": {"junctions": [{"name": j} for j in range(3)], "roads": roads},
        "feeders": [feeder | {"name": "f", "profile": "p", "substation": {"bus": 0, "voltage_pu": 1.02}}],
        "microgrids": [source | {"name": "m", "feeder": "f", "bus": int(rng.integers(3))}],
        "connection_points": [{"name": "p", "feeder": "f", "bus": 3}],
        "depots": [{"name": "d", "junction": 0}],
        "trucks": [vehicle | TANK | {"name": "t", "power_mw": 0.3}],
        "crews": [vehicle | {"name": c} for c in range(crews)],
    }
    faults = [
        {"feeder": "f", "branch": b, "estimate_h": rng.uniform(0.2, 1.6)}
        for b in rng.permutation([1, 2, 3])[: 2 + (rng.random() < 0.3)].tolist()
    ]
    closures = [{"road": j, "from_h": 1, "until_h": 2} for j in range(3) if rng.random() < 0.4]
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        return Case.model_validate(fields), Disaster(
            faults=faults, outages=closures, grid_return_h=rng.integers(1, 4)
        )


def enumerated_optimum(case, disaster):
    """The least cost over every sequence of destinations, repairs, switches, and the truck on or off."""
    (env, start), known, requests, uses = started(case, disaster), {}, {}, {}

    def step(past, site, repair, closed=(0, 0, 0), power_mw=0):
        env.reset(options={"disaster": disaster})
        action = {"destination": [site], "power_mw": [power_mw], "supply_mw": [100], "closed": closed}
        for taken in (past := [*past, action | {"repair": repair}]):
            seen, _, terminated, truncated, info = env.step(taken)
        return past, seen, terminated or truncated, info["transport_cost"], info["cost"]

    def key(seen, *prefixes):
        names = [name for name in seen if name.startswith(("interval", *prefixes)) and "energy" not in name]
        return b"".join(np.asarray(seen[name]).tobytes() for name in names)

    def distinct_requests(past, seen):
        if (state := key(seen, "crew", "fault_done")) not in requests:
            every = itertools.product([-1, *np.flatnonzero(seen["fault_open"])], repeat=len(case.crews))
            requests[state] = {key(step(past, 0, one)[1], "crew", "fault_done"): one for one in every}
        return requests[state].values()

    def least_but_transport(past, seen, site):
        """It depends on the truck only through where that is plugged in, if anywhere."""
        _, then, *_ = step(past, site, by_rule := [-1] * len(case.crews))
        stays = key(seen | {"interval": 0}, *PLACE) == key(then | {"interval": 0}, *PLACE)
        if (state := (key(seen, "fault_open"), stays and key(then, "truck_site"))) not in uses:
            settings = itertools.product(itertools.product((0, 1), repeat=3), (0, 0.3))
            uses[state] = min(np.diff(step(past, site, by_rule, *chosen)[3:])[0] for chosen in settings)
        return uses[state]

    def cost_to_go(past, seen):
        if (state := key(seen, *PLACE, "truck_site", "crew", "fault_done")) not in known:
            known[state] = np.inf
            for site in range(len(case.sites)):
                now = least_but_transport(past, seen, site)
                for repair in distinct_requests(past, seen):
                    *after, ended, transport, _ = step(past, site, repair)
                    known[state] = min(known[state], now + transport + (0 if ended else cost_to_go(*after)))
        return known[state]

    return cost_to_go([], start)


def test_the_joint_optimum_is_that_of_enumeration_through_the_simulator():
    storm = listable_storm(1)
    assert optimum(*storm).plan.cost == pytest.approx(enumerated_optimum(*storm), rel=2e-5)


def check_from_mid_episode(seed):
    """Returns the observation from which the joint model was solved, unless the episode had ended by then."""
    case, disaster = short_storm(seed, 5)
    (env, seen), model, steps = started(case, disaster), SystemModel(case), 1 + seed % 2
    env.action_space.seed(seed)
    for _ in range(steps):
        seen, _, terminated, *_ = env.step(env.action_space.sample())
        if terminated:
            return None
    whole = model.forecaster.recorded(disaster)
    futures = whole._replace(events=take(whole.events, np.s_[:, steps:]), grid_back=is_grid_back(seen))
    if case.has_faults:
        futures = futures._replace(repairs=observed_repairs(model.system, seen))
    solution = solve_joint(model, seen, futures, Settings())
    assert_costs(replay(env, solution), solution.plan.cost)
    return seen


def test_a_joint_solution_from_mid_episode_costs_in_the_simulator_what_was_planned():
    starts = [seen for seen in map(check_from_mid_episode, range(14)) if seen and "crew_road" in seen]
    assert any((seen["crew_road"] >= 0).any() for seen in starts)
    assert any((seen["truck_road"] >= 0).any() for seen in starts if "truck_road" in seen)
    assert any((seen["fault_done_h"] * seen["fault_open"]).any() for seen in starts if "fault_open" in seen)
    assert any(map(is_grid_back, starts))


def check_sources(seed):
    case, disaster = short_storm(seed, 4)
    (env, start), model = started(case, disaster), SystemModel(case)
    window = build_window(model, start, model.outlook(model.timeline(disaster)))
    found, stated = Search(window).solve(), build_model(window)
    load_plan(stated, found)
    assert worst_violation(stated) < 1e-6
    assert pyo.value(stated.cost) == pytest.approx(found.cost, rel=1e-6, abs=1e-4)
    best = solve_extensive(window, None, Settings()).plan
    assert certify(window, found, Settings()).bound - 1e-4 <= best.cost <= found.cost * (1 + 2e-5) + 1e-4
    actions = (for_environment(best.action(t), model.system) for t in range(window.blocks))
    assert_costs([env.step(action)[4] for action in actions], best.cost)


@pytest.mark.parametrize("seed", range(8))
def test_the_search_the_pyomo_model_and_the_simulator_agree_on_sources(seed):
    check_sources(seed)


def test_the_settings_for_solvers_work_in_a_storm(tmp_path):
    case, disaster = short_storm(31, 3)
    settings = {"scenarios": 2, "samples": 10, "certify": True, "export_mps": str(tmp_path)}
    agent = MILPAgent(case, method="extensive", **settings)
    episode = play(agent, disaster=disaster)
    assert agent.fallbacks == 0
    assert len(list(tmp_path.iterdir())) == len(episode.diagnostics["certificates"]) == len(episode.infos)
    assert all(-1e-6 <= entry["gap"] < 1e-4 for entry in episode.diagnostics["certificates"])


def check_bound(seed):
    """Returns the bound over the optimum, in a storm of each kind."""
    ratios = []
    for case, disaster in (varied_storm(seed), short_storm(seed, 4)):
        best = optimum(case, disaster).plan.cost
        bound, branched = (lower_bound(case, disaster, nodes=nodes) for nodes in (0, 100))
        assert bound <= branched <= best + 1e-4
        ratios.append(branched / best if best else 1.0)
    return ratios


def test_the_bound_is_below_the_joint_optimum_and_near_it():
    assert np.median([check_bound(seed) for seed in (1, 3, 5, 11, 21, 29)]) > 0.8


def check_bound_against_greedy(seed):
    episode = play(make_agent("greedy", case := cases.storm(seed)), seed=seed)
    assert lower_bound(case, episode.disaster) <= episode.total("cost") + 1e-4


def test_the_bound_is_below_what_greedy_pays_in_whole_storms():
    for seed in range(20):
        check_bound_against_greedy(seed)


if __name__ == "__main__":
    for seed in range(1000, 1000 + int(sys.argv[1])):
        check_from_mid_episode(seed), check_sources(seed), check_bound_against_greedy(seed)
        near, far = listable_storm(seed), listable_storm(seed, 35)
        excess = [optimum(*storm).plan.cost / enumerated_optimum(*storm) - 1 for storm in (near, far)]
        print(
            seed,
            "bound over optimum",
            np.round(check_bound(seed), 3),
            "over enumeration",
            np.round(excess, 5),
        )
