"""Dispatch against HiGHS, and set-points against sums worked by hand."""

import math
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy import optimize, sparse

import cases
from mess_env import MESSRestoreEnv, Reason, load_case
from mess_env.numerics import simplex

WEST, EAST, YARD = range(3)


def optimum(case, m, closed, factor, supply_mw):
    """Equations (21)-(36) with flows and voltages as variables. Returns the value and what binds."""
    microgrid, feeder = case.microgrids[m], case.feeders[m]
    graph = nx.Graph()
    graph.add_node(microgrid.bus)
    graph.add_edges_from(
        (b.from_bus, b.to_bus, {"b": b}) for b, on in zip(feeder.network.branches, closed, strict=True) if on
    )
    edges, by_name = list(nx.bfs_edges(graph, microgrid.bus)), {bus.name: bus for bus in feeder.network.buses}
    buses = [by_name[name] for name in (microgrid.bus, *(child for _, child in edges))]
    index, n = {bus.name: i for i, bus in enumerate(buses)}, len(buses)
    served, p, q, v = np.arange(4 * n).reshape(4, n)  # p and q flow into each bus
    lower, upper, rating = np.full(4 * n, -np.inf), np.full(4 * n, np.inf), np.full(n, np.inf)
    lower[served], upper[served] = 0, [bus.load_mw * factor[feeder.profile] for bus in buses]
    lower[v], upper[v] = feeder.min_voltage_pu, feeder.max_voltage_pu
    lower[v[0]] = upper[v[0]] = 1
    local_mw = microgrid.local_load.peak_mw * factor[microgrid.local_load.profile]
    local_mvar = local_mw * math.tan(math.acos(microgrid.local_load.power_factor))
    upper[p[0]] = min(supply_mw, microgrid.generator_mw - local_mw)
    lower[q[0]], upper[q[0]] = -microgrid.generator_mvar - local_mvar, microgrid.generator_mvar - local_mvar
    equal, faces = np.zeros((4 * n, 4 * n)), np.zeros((4, n, 4 * n))
    for i, bus in enumerate(buses):
        equal[p[i], [p[i], served[i]]] = 1, -1
        equal[q[i], [q[i], served[i]]] = 1, -bus.load_mvar / (bus.load_mw or 1)
        faces[:, i, p[i]], faces[:, i, q[i]] = (1, 0, 0.5**0.5, 0.5**0.5), (0, 1, 0.5**0.5, -(0.5**0.5))
    for parent, child in edges:
        i, j, branch, base = index[parent], index[child], graph[parent][child]["b"], feeder.network.base_kv**2
        equal[p[i], p[j]] = equal[q[i], q[j]] = -1
        equal[v[j], [v[j], v[i], p[j], q[j]]] = base, -base, branch.r_ohm, branch.x_ohm
        rating[j] = branch.rating_mva or np.inf
    value = np.zeros(4 * n)
    value[served] = [10_000 if bus.name in feeder.critical_buses else 2_000 for bus in buses]
    faces, rating = faces.reshape(4 * n, -1), np.tile(rating, 4)
    rows = [(sparse.csr_array(equal), 0, 0), (sparse.csr_array(faces), -rating, rating)]
    result = optimize.milp(-value, bounds=optimize.Bounds(lower, upper), constraints=rows)
    tight = np.isclose(result.x, lower, atol=1e-9, rtol=0) | np.isclose(result.x, upper, atol=1e-9, rtol=0)
    binding = {"voltage": tight[v[1:]].any(), "reactive": tight[q[0]]}
    return -result.fun, binding | {"branch": (abs(faces @ result.x) > rating - 1e-9).any()}


def test_dispatch_is_the_optimum_on_2000_random_states():
    rng, binding, states = np.random.default_rng(0), Counter(), 0
    for seed in range(25):
        rates = {"mean_up_h": 60, "mean_down_h": 3}
        plain = cases.stressed(
            seed, local_load_burns_fuel=False, interval_h=1, horizon_h=20, damage={"branches": rates}
        )
        limits = {"fuel_mwh": 99.0, "generator_mvar": rng.uniform(0.4, 1.4)}
        microgrids = [item.model_copy(update=limits) for item in plain.microgrids[:4]]
        feeders = plain.feeders if seed % 2 else load_case("sioux_falls").feeders
        case = plain.model_copy(update={"microgrids": tuple(microgrids), "feeders": feeders})
        env = MESSRestoreEnv(case, action_mode="full")
        env.reset(seed=seed)
        for _ in range(20):
            action = {"destination": [4] * 3, "power_mw": [0] * 3, "supply_mw": rng.uniform(0.2, 2.5, 4)}
            info = env.step(action | {"closed": rng.random(148) < 0.95})[4]
            factor = dict(zip((profile.name for profile in case.profiles), info["load_factor"], strict=True))
            for m, feeder in enumerate(case.feeders):
                value, tight = optimum(
                    case, m, info["closed"].reshape(4, 37)[m], factor, action["supply_mw"][m]
                )
                prices = [
                    10_000 if bus.name in feeder.critical_buses else 2_000 for bus in feeder.network.buses
                ]
                assert info["served_mw"][33 * m : 33 * m + 33] @ prices == pytest.approx(value, rel=1e-6)
                binding.update(name for name, binds in tight.items() if binds)
                states += 1
    assert states == 2000
    assert min(binding[name] for name in ("voltage", "reactive", "branch")) > 50, binding


@pytest.mark.parametrize("seed", range(40))
def test_the_simplex_method_agrees_with_highs_as_rows_are_added(seed):
    rng = np.random.default_rng(seed)
    gain, upper = rng.choice([-1.0, 0.0, 2.0, 10.0], 12), rng.choice([0.0, 1.0, 2.5], 12)  # full of ties
    rows, limit = rng.integers(-2, 3, (8, 12)).astype(float), rng.choice([0.0, 1.0, 3.0], (2, 8))
    program, solution = simplex.new_program(8, 12), np.zeros(12)
    for j in range(12):
        simplex.add_variable(program, gain[j], upper[j])
    for i in range(8):
        simplex.add_row(program, rows[i], -limit[0, i], limit[1, i])
        simplex.solve(program)
    simplex.read_solution(program, solution)
    best = optimize.milp(-gain, bounds=optimize.Bounds(0, upper), constraints=(rows, -limit[0], limit[1]))
    assert gain @ solution == pytest.approx(-best.fun, abs=1e-6)
    assert (-limit[0] - 1e-8 <= rows @ solution).all()
    assert (rows @ solution <= limit[1] + 1e-8).all()


def tiny(**overrides):
    env = MESSRestoreEnv("tiny", overrides=overrides, obs_mode="dict")
    env.reset(options={"disaster": "calm"})
    return env


def step(env, site, power=0.0, levels=(0.0, 0.0)):
    return env.step([*np.eye(3)[site], power, *levels])[4]


def test_a_day_on_tiny_worked_by_hand():
    env = tiny()
    # West demands 0.2 critical + 0.2 other. East demands half of 0.8 + 0.2, and all of it in hours 3 and 4.
    assert step(env, WEST)["cost"] == pytest.approx(0.3 * 2000 + 0.6 * 500 + 80)
    assert step(env, WEST, -1.0)["cost"] == pytest.approx(0.3 * 2000 + 1.1 * 500 + 0.5 * 200)
    assert env.snapshot()["truck_energy_mwh"] == pytest.approx([0.2 + 0.475])
    assert step(env, EAST, levels=(1, -0.5))["cost"] == pytest.approx(
        0.2 * 10_000 + 0.1 * 2000 + 0.6 * 500 + 80
    )
    assert step(env, EAST, 0.6)["cost"] == pytest.approx(0.4 * 2000 + 0.7 * 500 + 0.3 * 200)
    info = step(env, EAST, 0.6)  # the battery has 0.575 x 0.95 - 0.3 MWh left to give
    assert info["truck_power_mw"] == pytest.approx([0.24625])
    assert info["supply_mw"] == pytest.approx([0.2, 0.5 + 0.24625])
    assert info["trimmed"][0].reason == Reason.BATTERY
    assert env.snapshot()["fuel_mwh"] == pytest.approx([3 - 1.7, 0])
    info = step(env, EAST)
    assert [trim.reason for trim in info["trimmed"]] == [Reason.RECALLED, Reason.FUEL]
    assert info["cost"] == pytest.approx(0.4 * 10_000 + 0.3 * 2000 + 0.2 * 500 + 80)


def test_critical_load_comes_before_charging_and_charging_before_other_load():
    env = tiny(**{"microgrids.west.generator_mw": 0.5})
    step(env, WEST)
    info = step(env, WEST, -0.4, (1, 0))
    assert (info["truck_power_mw"][0], info["supply_mw"][WEST]) == pytest.approx((-0.2, 0.3))
    info = step(env, WEST, -1.0, (1, 0))
    assert (info["truck_power_mw"][0], info["supply_mw"][WEST]) == pytest.approx((-0.3, 0.2))


def test_discharge_that_nothing_takes_is_cut():
    env = tiny(**{"trucks.1.initial_soc": 0.9})
    step(env, WEST)
    info = step(env, WEST, 3.0)
    assert (info["truck_power_mw"][0], info["generation_mw"][WEST]) == pytest.approx((0.2, 0.0))
    assert info["trimmed"][0].reason == Reason.RATING | Reason.DEMAND


def test_level_zero_serves_no_other_load_when_voltage_holds_critical_load_back():
    far = {"feeders.west.critical_buses": [3], "feeders.west.network.branches.2-3.r_ohm": 48.0}
    info = step(tiny(**far), YARD)
    assert info["served_mw"][:3] == pytest.approx([0, 0, 0.1])  # (49 + 2 x 0.5) x 0.1 / 10^2 = 0.05
    assert info["trimmed"][0].reason == Reason.NETWORK
