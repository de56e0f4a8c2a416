"""The optimisers and `greedy` in storms of many kinds."""

import pytest
from gymnasium.utils.env_checker import data_equivalence

import cases
from mess_agents import make_agent, play
from mess_agents.milp import PRESETS, MILPAgent, hindsight_agent, lower_bound
from mess_env import Disaster, MESSRestoreEnv, Reason, load_case

AGENTS = ["greedy", "milp", "milp-forecast", "milp-hedged", "allocate"]


def quick_agent(name, case):
    if name not in PRESETS:
        return make_agent(name, case)
    scenarios = min(PRESETS[name].get("scenarios", 3), 3)
    return MILPAgent(case, **PRESETS[name] | {"samples": 20, "scenarios": scenarios, "effort": 0.3})


def drawn_disaster(case, seed):
    env = MESSRestoreEnv(case)
    env.reset(seed=seed)
    return env.disaster()


@pytest.mark.parametrize("seed", range(16))
def test_the_plan_of_hindsight_costs_what_the_simulator_charges(seed):
    case = cases.storm(seed)
    episode = play(hindsight_agent(case, drawn_disaster(case, seed)), seed=seed)
    assert episode.total("cost") == pytest.approx(episode.diagnostics["planned_cost"], rel=1e-6)
    assert episode.total("cost") <= 1.001 * play(make_agent("greedy", case), seed=seed).total("cost")


@pytest.mark.parametrize("name", AGENTS)
def test_agents_ask_nothing_of_an_idle_source_or_a_faulted_branch(name):
    for seed in range(20, 28):
        agent = quick_agent(name, cases.storm(seed))
        trims = [trim for info in play(agent, seed=seed).infos for trim in info["trimmed"]]
        assert not [trim for trim in trims if trim.field in ("closed", "repair") or trim.reason & Reason.IDLE]
        assert agent.fallbacks == 0


@pytest.mark.parametrize("name", AGENTS)
def test_hidden_work_and_a_later_return_change_no_action(name):
    case, hours = load_case("sioux_falls_storm", {"horizon_h": 6, "grid_return.median_h": 5}), 3
    real = drawn_disaster(case, 0)
    records = []
    for return_h, hidden_h in ((4, 1), (6, 9)):
        faults = [fault.model_copy(update={"work_h": 5}) for fault in real.faults]
        if records:  # change the work of each fault that no crew has reached by then
            reached = {b for info in records[0][1][:hours] for b in info["crew_fault"]}
            branches = [(f.name, b.label) for f in case.feeders for b in f.network.branches]
            faults = [
                f
                if branches.index((f.feeder, f.branch)) in reached
                else f.model_copy(update={"work_h": hidden_h})
                for f in faults
            ]
        disaster = real.model_copy(
            update={"faults": faults, "grid_return_h": return_h, "estimates": real.estimates[:1]}
        )
        agent, actions = quick_agent(name, case), []
        act = agent.act
        agent.act = lambda *seen, act=act, actions=actions: actions.append(act(*seen)) or actions[-1]
        records.append((actions, play(agent, disaster=disaster).infos))
    assert data_equivalence(records[0][0][: hours + 1], records[1][0][: hours + 1], exact=True)
    assert not data_equivalence(records[0][1], records[1][1])  # the two disasters do part ways


@pytest.mark.parametrize("charge_power_mw", [0, 0.1, 2])
def test_the_exact_optimum_and_the_bound_keep_to_a_limit_of_charging(charge_power_mw):
    changes = {"trucks.*": {"charge_power_mw": charge_power_mw, "initial_soc": 0.1, "min_soc": 0.1}}
    case = load_case(
        "tiny", changes | {"load_error": 0, "damage.branches": cases.NEVER, "damage.roads": cases.NEVER}
    )
    disaster = drawn_disaster(case, 0)
    exact = play(MILPAgent(case, method="extensive", scenarios=0, window_h=None), seed=0)
    charged_mw = max(-info["truck_power_mw"].min() for info in exact.infos)
    assert (charged_mw > 0) == (charge_power_mw > 0)
    assert not [trim for info in exact.infos for trim in info["trimmed"] if trim.reason & Reason.RATING]
    assert play(hindsight_agent(case, disaster), seed=0).total("cost") == pytest.approx(
        exact.total("cost"), rel=1e-3
    )
    assert 0.9 * exact.total("cost") < lower_bound(case, disaster, nodes=200) <= exact.total("cost")


def test_greedy_feeds_a_cut_off_island_from_a_generator_truck():
    case = load_case(
        "sioux_falls_storm", {"horizon_h": 8, "grid_return.median_h": 6, "trucks": dict.fromkeys("123")}
    )
    faults = [{"feeder": 2, "branch": branch, "estimate_h": 50} for branch in ("23-24", "25-29")]
    infos = play(make_agent("greedy", case), disaster=Disaster(faults=faults)).infos
    point, bus = [site.name for site in case.sites].index("p2-24"), 33 + 23
    assert any(info["bus_source"][bus] == point and info["served_mw"][bus] > 0 for info in infos)
