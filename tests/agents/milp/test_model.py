"""The two methods, the simulator and enumeration, held against each other."""

import itertools

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from gymnasium.error import ResetNeeded
from scipy import optimize

import cases
import windows
from mess_agents.evaluation.episode import play
from mess_agents.milp import MILPAgent, Settings
from mess_agents.milp.bounds.certify import certify
from mess_agents.milp.model.extensive.model import build_model
from mess_agents.milp.model.extensive.plans import load_plan
from mess_agents.milp.model.extensive.solving import export_mps, solve_extensive, worst_violation
from mess_agents.milp.model.window import build_window
from mess_agents.milp.search.decomposed import Search
from mess_env import MESSRestoreEnv, load_case
from mess_env.planning import SystemModel


def known_window(case, seed):
    env = MESSRestoreEnv(case, action_mode="full", obs_mode="dict")
    start, model = env.reset(seed=seed)[0], SystemModel(case)
    return env, build_window(model, start, model.outlook(model.timeline(env.disaster())))


def assert_replays(env, plan):
    infos = [env.step(plan.action(t))[4] for t in range(plan.supply_mw.shape[1])]
    with pytest.raises(ResetNeeded):
        env.step(plan.action(0))
    assert sum(info["cost"] for info in infos) == pytest.approx(plan.cost, rel=1e-6)
    assert not [trim for info in infos for trim in info["trimmed"] if trim.field == "closed"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "name",
    [
        "sioux_falls",
        "sioux_falls_scarce",
        "singapore",
        "stressed",
        "small",
        "uncertain",
        "sioux_falls_uncertain",
    ],
)
def test_a_plan_costs_in_the_simulator_what_was_planned(name, seed):
    env, window = known_window(getattr(cases, name)(seed) if hasattr(cases, name) else load_case(name), seed)
    assert_replays(env, Search(window).solve())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [cases.small, cases.uncertain])
def test_so_does_a_plan_from_the_pyomo_model(make, seed):
    env, window = known_window(make(seed, horizon_h=5), seed)
    assert_replays(env, solve_extensive(window, None, Settings()).plan)


def optimum_of_calm_tiny():
    """Every itinerary and every tree, each with a linear program written from the case's figures.

    Each trip takes one interval. East's trees are a path or two, so a load lowers the voltage at the end of
    its own path by its impedance from the microgrid; each branch has r + x/2 = 4, and the tie 8.
    """
    east_load = np.outer([0.5, 0.5, 0.5, 1, 1, 0.5], [0.4, 0.2, 0.4])
    trees = [[[4, 8, 12]], [[4, 8, 0], [0, 0, 8]], [[4, 0, 0], [0, 12, 8]], [[16, 12, 8]]]
    worth, best = np.array([10_000, 2_000, 10_000, 2_000, 10_000]), np.inf
    demand = np.column_stack([np.full((6, 2), 0.2), east_load])
    for stops, tree in itertools.product(itertools.product("wey", repeat=5), trees):
        path = ["y", *stops, "y"]
        drives = sum(a != b for a, b in itertools.pairwise(path))
        at = np.array([[a == b == site for site in "we"] for a, b in itertools.pairwise(path)])
        if drives > 2 + at.sum():  # some stop has no hold, so a shorter itinerary does the same
            continue
        each = np.eye(6)  # columns, per interval: five loads, charge, discharge
        west, east = (
            np.kron(each, [[*loads, 0, 0]]) + np.kron(np.diag(at[:, m]), [[0] * 5 + [1, -1]])
            for m, loads in enumerate(([1, 1, 0, 0, 0], [0, 0, 1, 1, 1]))
        )
        rows = [
            (west, 0, 1),
            (east, 0, 0.5),
            (west.sum(axis=0), 0, 3),
            (east.sum(axis=0), 0, 2),
            (np.kron(np.tri(6), [[0] * 5 + [0.95, -1 / 0.95]]), -0.1, 0.7),
            (np.kron(each, [[0, 0, *impedances, 0, 0] for impedances in tree]), 0, 5),
        ]
        cost = np.tile([*-worth, 200, 200], 6) + 500 * (west + east).sum(axis=0)
        upper = np.column_stack([demand, *[0.5 * at.any(axis=1)] * 2]).ravel()
        result = optimize.milp(cost, bounds=optimize.Bounds(0, upper), constraints=rows)
        best = min(best, result.fun + (demand @ worth).sum() + 80 * drives)
    return best


def test_on_tiny_both_methods_and_the_rolling_agent_reach_the_optimum_by_enumeration():
    case, optimum = load_case("tiny", cases.CERTAIN), optimum_of_calm_tiny()
    _, window = known_window(case, 0)
    assert Search(window).solve().cost == pytest.approx(optimum, rel=1e-7)
    assert solve_extensive(window, None, Settings()).plan.cost == pytest.approx(optimum, rel=1e-7)
    assert play(MILPAgent(case), seed=0).total("cost") == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize(
    ("case", "steps", "scenarios"),
    [
        (load_case("sioux_falls"), 2, 10),
        (cases.stressed(), 7, 2),
        (load_case("sioux_falls_uncertain", {"grid_return.median_h": 9}), 2, 3),
    ],
)
def test_the_decomposed_answer_is_a_solution_of_the_pyomo_model(case, steps, scenarios):
    window = MILPAgent(case, scenarios=scenarios).window(cases.wander(case, 5, steps))
    assert (window.fleet["road"] >= 0).any()
    assert len(window.arcs) == scenarios
    plan, model = Search(window).solve(), build_model(window)
    load_plan(model, plan)
    assert worst_violation(model) < 1e-6
    assert pyo.value(model.cost) == pytest.approx(plan.cost, rel=1e-6)
    if scenarios == 2:
        plan.supply_mw[1, 3] += 0.1
        plan.power_mw[1] += 0.3
        load_plan(model, plan)
        assert worst_violation(model) > 0.01


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        (load_case("sioux_falls_uncertain"), {"scenarios": 2, "blocks": 12}),
        (cases.stressed(), {"scenarios": 2, "blocks": 8}),
        *((cases.uncertain(seed, interval_h=0.25), {"scenarios": 3, "blocks": 10}) for seed in range(3)),
        (cases.storm(3, horizon_h=24), {"scenarios": 2, "blocks": 4}),
    ],
)
def test_a_hedged_plan_is_a_solution_of_its_pyomo_model_before_and_after_the_commit(case, settings):
    agent, seen = MILPAgent(case, hedge=True, window_h=None, **settings), cases.wander(case, 2, 2)
    window = agent.window(seen)
    assert window.hours.max() > 2 * case.interval_h
    search, model = Search(window, 1.0, 0), SystemModel(case)
    plan = search.solve()
    realised = model.outlook(model.forecast(seen | {"load_factor": 1.1 * seen["load_factor"]}), 2)
    committed = window.committed(plan.action(), realised)
    for problem, answer in ((window, plan), (committed, search.revise(committed))):
        stated = build_model(problem)
        load_plan(stated, answer)
        assert worst_violation(stated) < 1e-6
        assert pyo.value(stated.cost) == pytest.approx(answer.cost, rel=1e-6)
    answer.supply_mw[1, 0] *= 0.5
    load_plan(stated, answer)
    assert max(abs(row.lslack()) for row in stated.same_first_supply.values()) > 0.01


def test_decomposed_is_near_the_proven_optimum_of_varied_windows():
    gaps, in_mid_road, road_damage = [], 0, 0
    for window in [*map(cases.small_window, range(15)), *map(windows.varied_window, range(12))]:
        found = Search(window).solve()
        best, bound, timed_out = solve_extensive(window, found, Settings())
        assert not timed_out
        assert bound == pytest.approx(best.cost, rel=1e-4)
        assert best.cost <= found.cost <= best.cost * 1.01
        assert certify(window, found, Settings()).bound <= best.cost * (1 + 1e-7)
        gaps.append(found.cost / best.cost - 1)
        in_mid_road += (window.fleet["road"] >= 0).any()
        road_damage += window.scenarios.road_down.any()
    assert np.mean(gaps) < 0.0005
    assert min(in_mid_road, road_damage) >= 5


def test_voltage_binds_in_those_windows():
    binding = 0
    for seed in range(30):
        case = cases.small(seed)
        free = load_case(case, {"feeders.*.min_voltage_pu": 0.5})
        state = cases.wander(case, seed, 1 + seed % 4)
        costs = [Search(MILPAgent(one, scenarios=0).window(state)).solve().cost for one in (case, free)]
        binding += costs[1] < costs[0] - 1
    assert binding >= 10


def test_nodes_tighten_a_certificate():
    window = cases.small_window(1)
    plan = Search(window).solve()
    root, branched = (certify(window, plan, Settings(nodes=nodes)) for nodes in (0, 100))
    assert root.bound < branched.bound <= branched.plan.cost * (1 + 1e-7)
    assert branched.plan.cost <= plan.cost


def test_an_exported_model_has_the_same_optimum(tmp_path):
    window, path = cases.small_window(2), tmp_path / "window.mps"
    export_mps(window, path)
    highs = highspy.Highs()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(
        solve_extensive(window, None, Settings()).plan.cost, rel=1e-4
    )
    with pytest.raises(FileExistsError):
        export_mps(window, path)
