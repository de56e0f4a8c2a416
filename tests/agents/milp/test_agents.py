import itertools

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import cases
import invariants
from mess_agents import make_agent
from mess_agents.evaluation.episode import play
from mess_agents.milp import PRESETS, MILPAgent, agent, hindsight_agent, lower_bound
from mess_agents.milp.model.extensive import solving
from mess_agents.milp.solvers import SolveError
from mess_env import Disaster, load_case
from mess_env.case.recording import to_disaster, to_timeline

QUICK = {"samples": 50, "scenarios": 3}
POLICIES = ["random", "greedy", *PRESETS]


def quick_agent(name, case):
    return (
        MILPAgent(case, **PRESETS[name] | QUICK | {"scenarios": min(PRESETS[name].get("scenarios", 3), 3)})
        if name in PRESETS
        else make_agent(name, case)
    )


@pytest.mark.parametrize("name", [*POLICIES, "learned"])
def test_the_unrealised_future_changes_no_action(name):
    case, split = load_case("sioux_falls"), 7
    real = to_timeline(case.disasters[0], case)
    other = real._make(map(np.copy, real))
    other.load_factor[split:] *= 0.7
    other.branch_down[split + 1 :, ::5] = other.road_down[split + 1 :, ::3] = True
    records = []
    for timeline in (real, other):
        player, actions = quick_agent(name, case), []
        act = player.act
        player.act = lambda *seen, act=act, actions=actions: actions.append(act(*seen)) or actions[-1]
        records.append((actions, play(player, disaster=to_disaster(timeline, case, "either")).infos))
    (actions, infos), (other_actions, other_infos) = records
    assert data_equivalence(actions[: split + 1], other_actions[: split + 1], exact=True)
    assert data_equivalence(infos[:split], other_infos[:split], exact=True)
    assert not data_equivalence(actions, other_actions)


CASES = [load_case("tiny"), load_case("tiny", cases.HEAVY_DAMAGE), *map(cases.small, range(6))]
CASES += [load_case("tiny", {"depots.yard.junction": "west", "road_map.roads.west-east.one_way": True})]


@pytest.mark.parametrize(("case", "seeds"), [*((case, 2) for case in CASES), (cases.stressed(), 1)])
def test_no_agent_costs_less_than_the_bound(case, seeds):
    for seed in range(seeds):
        episodes = [play(quick_agent(name, case), seed=seed) for name in POLICIES]
        disaster = episodes[0].disaster
        episodes.append(play(hindsight_agent(case, disaster), seed=seed))
        assert episodes[-1].total("cost") == pytest.approx(episodes[-1].diagnostics["planned_cost"], rel=1e-6)
        bound = lower_bound(case, disaster, nodes=200 * (seeds > 1))
        assert 0.5 * episodes[-1].total("cost") < bound <= min(episode.total("cost") for episode in episodes)
        for episode in episodes:
            assert episode.fallbacks == 0
            for states, info in zip(itertools.pairwise(episode.states), episode.infos, strict=True):
                invariants.check_step(case, *states, info)


def test_the_bound_allows_for_a_road_that_opens_during_a_trip():
    """No route leads to b at first. Only a truck that sets out for a, by way of x, is at b in time."""
    lengths = {f"road_map.roads.{road}.length_km": 14 for road in ("d-b", "a-x", "x-b", "d-x")}
    truck = {"name": 1, "depot": "d", "speed_km_h": 14, "power_mw": 0.1, "capacity_mwh": 2}
    dry = {"microgrids.*.fuel_mwh": 0, "feeders.a.critical_buses": [], "horizon_h": 5}
    case = load_case(cases.small(1, **lengths, **dry), {"trucks": [truck]})
    disaster = Disaster(
        outages=[{"road": "d-a"}, {"road": "d-b", "until_h": 3}, {"road": "x-b", "until_h": 1}]
    )
    scripted = make_agent("greedy", case)
    scripted.act = lambda state, _: [*np.eye(3)[min(state["interval"], 1)], 1, 0, 0]
    cost = play(scripted, disaster=disaster).total("cost")
    assert cost < play(hindsight_agent(case, disaster), disaster=disaster).total("cost")
    assert lower_bound(case, disaster, nodes=100) <= cost


@pytest.mark.parametrize("outages", [[], [{"feeder": 2, "branch": "13-14"}, {"feeder": 4, "branch": "9-15"}]])
def test_without_trucks_the_bound_knows_what_voltage_allows(outages):
    """Only topology is then left to choose, so the bound must come close to hindsight, and not pass it."""
    strong = {"microgrids.*.generator_mw": 4, "microgrids.*.generator_mvar": 4, "microgrids.*.fuel_mwh": 99}
    peak = {"trucks": [], "disasters": [], "horizon_h": 1, "profiles.*.factors": [1.0]}
    case, disaster = load_case("sioux_falls", strong | peak), Disaster(outages=outages)
    best = play(hindsight_agent(case, disaster), disaster=disaster).total("cost")
    assert lower_bound(load_case(case, {"feeders.*.min_voltage_pu": 0.5}), disaster) < 0.7 * best
    assert 0.95 * best < lower_bound(case, disaster) <= best


def test_sub_cases_restrict_the_trucks():
    case = load_case("sioux_falls")
    assert play(quick_agent("no-mess", case), seed=0).total("transport_cost") == 0
    for name in ("allocate", "parked"):
        sites = np.array([state["truck_site"] for state in play(quick_agent(name, case), seed=0).states])
        assert [len(set(visited) - {-1, 4}) for visited in sites.T.tolist()] == [1, 1, 1]
        assert sites[-1].tolist() == [4, 4, 4]


def test_the_agent_takes_a_detour_while_a_road_is_down_and_the_short_way_after():
    case = load_case(
        "tiny", cases.CERTAIN | {"horizon_h": 18, "profiles.*.repeat": True, "microgrids.*.fuel_mwh": 20}
    )
    episode = play(
        MILPAgent(case), disaster=Disaster(outages=[{"road": "west-east", "from_h": 1, "until_h": 6}])
    )
    stops = [
        (t, state["truck_site"][0]) for t, state in enumerate(episode.states) if state["truck_site"][0] >= 0
    ]
    trips = [(t, end - t) for (t, here), (end, there) in itertools.pairwise(stops) if {here, there} == {0, 1}]
    assert {hours for t, hours in trips if t < 6} == {2}
    assert {hours for t, hours in trips if t >= 6} == {1}


def test_a_failed_solve_gives_a_safe_action_a_warning_and_a_count(monkeypatch):
    search = agent.Search

    def fail_in_odd_intervals(window, *options):
        if window.start % 2:
            raise SolveError("out of memory")
        return search(window, *options)

    monkeypatch.setattr(agent, "Search", fail_in_odd_intervals)
    with pytest.warns(RuntimeWarning, match="out of memory"):
        episode = play(MILPAgent(load_case("tiny")), disaster="calm")
    assert episode.fallbacks == 3
    assert episode.infos[1]["critical_served_mwh"] == pytest.approx(episode.infos[1]["critical_demand_mwh"])


def test_certificates_and_models_come_with_each_decision(tmp_path):
    player = MILPAgent(load_case("tiny"), certify=True, method="extensive", export_mps=str(tmp_path), **QUICK)
    certificates = play(player, seed=0).diagnostics["certificates"]
    assert [entry["interval"] for entry in certificates] == list(range(6))
    assert all(abs(entry["gap"]) < 1e-4 for entry in certificates)
    assert len(list(tmp_path.glob("*.mps"))) == 6


def test_a_time_limit_is_reported_and_the_search_answer_stands():
    case = cases.small(1, horizon_h=4)
    episode = play(MILPAgent(case, method="extensive", time_limit_s=1e-9, **QUICK), seed=0)
    assert episode.diagnostics["time_limit_hits"] >= 1
    assert episode.total("cost") == pytest.approx(
        play(MILPAgent(case, **QUICK), seed=0).total("cost"), rel=0.02
    )


def test_the_solver_also_makes_the_revision(monkeypatch):
    solved, solve = [], solving.solve_extensive
    monkeypatch.setattr(
        solving, "solve_extensive", lambda *given: solved.append((given[0], solve(*given))) or solved[-1][1]
    )
    episode = play(MILPAgent(load_case("tiny"), method="extensive", **QUICK), seed=0)
    assert len(solved) == 12
    for (window, answer), info in zip(solved[1::2], episode.infos, strict=True):
        assert window.scenarios.load_factor[0, 0] == pytest.approx(info["load_factor"])
        assert (answer.plan.closed[0, 0] == info["closed"]).all()
        assert answer.plan.supply_mw[0, 0] == pytest.approx(info["supply_mw"], abs=1e-6)


def test_another_solver_can_be_named():
    case = load_case("tiny", cases.CERTAIN)
    costs = [
        play(MILPAgent(case, method="extensive", solver=name), seed=0) for name in ("highs", "appsi_highs")
    ]
    assert [episode.fallbacks for episode in costs] == [0, 0]
    assert costs[0].total("cost") == pytest.approx(costs[1].total("cost"))
    with pytest.raises(ValueError, match="no solver named 'oracle'"):
        MILPAgent(case, method="extensive", solver="oracle")


def test_an_agent_repeats_itself_after_reset():
    player = quick_agent("allocate", load_case("sioux_falls_scarce"))
    first, _, again = (play(player, seed=seed).total("cost") for seed in (1, 2, 1))
    assert first == again
