"""The optimisers plan crews, trucks, switches and fuel together."""

import numpy as np
import pytest

import cases
from exact_storms import optimum, varied_storm
from mess_agents import make_agent, play
from mess_agents.milp import hindsight_agent
from mess_agents.milp.informed import informed_agent
from mess_env import Case, Disaster, MESSRestoreEnv
from mess_env.planning import SystemModel
from mess_env.planning.repairs import Order, play_repairs


def star(loads_mw, hours=24, fuel_mwh=1000, ohm=0.01, **changes):
    """Critical loads on spokes around a microgrid at bus 0, with everything at one junction."""
    buses = [{"name": i, "load_mw": mw, "junction": "x"} for i, mw in enumerate([0, *loads_mw])]
    spokes = [{"from_bus": 0, "to_bus": i + 1, "r_ohm": ohm, "x_ohm": 0} for i in range(len(loads_mw))]
    network = {"base_kv": 10, "buses": buses, "branches": spokes}
    supply = {"generator_mw": 10, "generator_mvar": 1, "fuel_mwh": fuel_mwh, "generation_cost_per_kwh": 0}
    fields = {
        "name": "star",
        "horizon_h": hours,
        "load_error": 0,
        "damage": {
            "branches": cases.NEVER,
            "roads": cases.NEVER,
            "faults": {"share": 0.5, "error_log_sd": 0},
        },
        "profiles": [{"name": "flat", "factors": [1], "repeat": True}],
        "road_map": {"junctions": [{"name": "x"}]},
        "feeders": [
            {"name": "f", "network": network, "profile": "flat", "critical_buses": [b["name"] for b in buses]}
        ],
        "microgrids": [{"name": "m", "feeder": "f", "bus": 0, "junction": "x"} | supply],
        "depots": [{"name": "d", "junction": "x"}],
        "crews": [{"name": "c", "depot": "d"}],
    }
    return cases.load_case(Case.model_validate(fields), changes)


def faults(*hours, **fields):
    """On the spokes in turn; a pair is an estimate and the true work."""
    pairs = [each if isinstance(each, tuple) else (each, each) for each in hours]
    listed = [
        {"feeder": "f", "branch": f"0-{i + 1}", "estimate_h": guess, "work_h": work}
        for i, (guess, work) in enumerate(pairs)
    ]
    return Disaster(faults=listed, **fields)


@pytest.mark.parametrize("name", ["milp-forecast", "milp-hedged"])
def test_crews_go_where_the_network_can_carry_the_load(name):
    """A spoke carries 0.5 MW within its voltage limit, so the rule overrates the 2 MW at the first."""
    case, disaster = star([2, 0.5], hours=8, ohm=10), faults(3, 1)
    cost = {
        agent: play(make_agent(agent, case), disaster=disaster).total("cost") for agent in (name, "milp-full")
    }
    unserved_mwh = {name: 8 * 1.5 + 0.5 * (1 + 4), "milp-full": 8 * 1.5 + 0.5 * (3 + 4)}
    assert cost == pytest.approx({agent: 10_000 * mwh for agent, mwh in unserved_mwh.items()})


def test_hedging_allows_for_work_that_overruns_its_estimate():
    """Seven hours are left for sure, against a median of six and a mean of ten."""
    case, disaster = star([1, 1], hours=60, **{"damage.faults.error_log_sd": 1}), faults((1, 8), 6)
    env = MESSRestoreEnv(case, action_mode="full", obs_mode="dict")
    seen = env.step(make_agent("milp-full", case).act(env.reset(options={"disaster": disaster})[0]))[0]
    assert seen["fault_work_h"].tolist() == [8, 0]
    assert make_agent("milp-forecast", case).act(seen)["repair"].tolist() == [1]
    assert make_agent("milp-hedged", case).act(seen)["repair"].tolist() == [0]


@pytest.mark.parametrize(("switches", "unserved_mw"), [(True, 0.2), (False, 0.5)])
def test_a_truck_gets_an_island_where_voltage_holds_the_microgrid_back(switches, unserved_mw):
    truck = {
        "name": "t",
        "depot": "d",
        "power_mw": 0.8,
        "capacity_mwh": 50,
        "speed_km_h": 30,
        "battery_cost_per_kwh": 0,
    }
    point = {"name": "p", "feeder": "f", "bus": 1, "junction": "x"}
    case = star([1], hours=4, ohm=10, trucks=[truck], connection_points=[point])
    episode = play(make_agent("milp-hedged", case, switches=switches), disaster=Disaster())
    assert episode.total("cost") == pytest.approx(4 * unserved_mw * 10_000)


@pytest.mark.parametrize(("work_h", "noncritical_mw"), [(1, 1), (50, 0)])
def test_fuel_is_kept_until_the_substation_reaches_the_microgrid(work_h, noncritical_mw):
    """The grid is back in about four hours, and the fuel lasts the critical load for all thirty."""
    changes = {
        "feeders.f.substation": 1,
        "feeders.f.critical_buses": [2],
        "grid_return": {"median_h": 4, "log_sd": 0.2},
    }
    case = star([0, 1, 1], hours=30, fuel_mwh=30, **changes)
    seen, _ = MESSRestoreEnv(case, obs_mode="dict").reset(
        options={"disaster": faults(work_h, grid_return_h=4)}
    )
    assert make_agent("milp-hedged", case).act(seen)["supply_mw"] == pytest.approx([1 + noncritical_mw])


@pytest.mark.parametrize("seed", [10, 21, 52])
def test_the_search_is_near_the_joint_optimum(seed):
    case, disaster = varied_storm(seed)
    found = play(hindsight_agent(case, disaster), disaster=disaster).total("cost")
    assert 1 - 1e-4 <= found / optimum(case, disaster).plan.cost <= 1.005


@pytest.mark.parametrize("name", ["milp-forecast", "milp-hedged"])
def test_with_nothing_uncertain_the_first_plan_costs_what_the_simulator_charges(name):
    for seed in (0, 2, 6):
        case, disaster = varied_storm(seed)
        env = MESSRestoreEnv(case, action_mode="full", obs_mode="dict")
        agent = make_agent(name, case)
        agent.act(env.reset(options={"disaster": disaster})[0])
        window, _, plan, requests = agent._decision.solution
        cost = 0.0
        for t in range(window.blocks):
            action = plan.action(t) | {"repair": requests[t]}
            cost += env.step(action | {"supply_mw": action["supply_mw"][: len(case.microgrids)]})[4]["cost"]
        assert cost == pytest.approx(plan.cost, rel=1e-6)


def test_the_extensive_method_solves_the_joint_model(tmp_path):
    case, disaster = star([2, 0.5], hours=5, ohm=10), faults(3, 1)
    agent = make_agent("milp-forecast", case, method="extensive", certify=True, export_mps=str(tmp_path))
    episode = play(agent, disaster=disaster)
    assert episode.diagnostics["certificates"][0]["bound"] == pytest.approx(episode.total("cost"), rel=1e-4)
    assert "crew" in (tmp_path / "decision-000.mps").read_text()


@pytest.mark.parametrize("seed", range(12))
def test_an_order_of_repairs_plays_out_as_in_the_simulator(seed):
    case, rng = cases.storm(seed), np.random.default_rng(seed)
    env, model = MESSRestoreEnv(case, action_mode="full", obs_mode="dict"), SystemModel(case)
    seen, _ = env.reset(seed=seed)
    futures = model.forecaster.recorded(env.disaster())
    listed = np.append(rng.permutation(np.flatnonzero(futures.repairs.unrepaired)), [-1] * 8)
    outcomes, ended = play_repairs(model.system, futures, Order(listed, 1 + seed % 2)), False
    for down, requests in zip(outcomes.timelines.branch_down[0], outcomes.requests[0], strict=True):
        if not ended:
            assert seen["branch_down"].tolist() == down.tolist()
            seen, _, *ends, _ = env.step(
                env.action_space.sample() | ({"repair": requests} if case.crews else {})
            )
            ended = any(ends)


def test_informed_knows_the_work_and_not_the_return():
    changes = {
        "damage.faults.error_log_sd": 1,
        "grid_return": {"median_h": 8, "log_sd": 0.5},
        "feeders.f.critical_buses": [1, 2],
    }
    case, records = star([1, 1, 1], fuel_mwh=25, **changes), []
    for return_h in (6, 20):
        disaster = faults((1, 4), (4, 1), grid_return_h=return_h)
        records.append(play(informed_agent(case, disaster), disaster=disaster).infos)
    assert records[0][0]["crew_fault"].tolist() == [1]
    assert [info["cost"] for info in records[0]] == [info["cost"] for info in records[1][:6]]
    told = play(hindsight_agent(case, disaster), disaster=disaster).total("cost")
    assert told < 0.99 * sum(info["cost"] for info in records[1])


@pytest.mark.parametrize("seed", [1, 3, 7])
def test_without_switches_the_topology_is_the_rules(seed):
    case = cases.storm(seed)
    episode, model = play(make_agent("milp-forecast", case, switches=False), seed=seed), SystemModel(case)
    for seen, info in zip(episode.states, episode.infos, strict=False):
        ruled = model.topology(seen["branch_down"], grid_back=any(seen.get("grid_back", [0])))
        live = np.take(info["served_mw"], model.branches["to_bus"]) > 0
        assert (info["closed"] == ruled)[live].all()
        assert (info["closed"] <= ruled).all()
    with pytest.raises(ValueError, match="switches=false needs the search alone"):
        make_agent("milp[switches=false,method=extensive]", case)


def test_without_revision_supplies_follow_the_load_and_trucks_keep_their_power():
    env, agent = (
        MESSRestoreEnv("tiny", action_mode="full", obs_mode="dict"),
        make_agent("milp[revise=false]", "tiny"),
    )
    before = env.reset(seed=3)[0]
    action = agent.act(before)
    after = env.commit(action)
    revised = agent.revise(after, action)
    assert revised["power_mw"].tolist() == action["power_mw"].tolist()
    demand = [seen["noncritical_demand_mw"] for seen in (before, after)]
    assert demand[0].tolist() != demand[1].tolist()
    assert revised["supply_mw"] / demand[1] == pytest.approx(action["supply_mw"] / demand[0])
