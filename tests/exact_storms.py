"""Small storms of many kinds, whose joint model HiGHS solves to optimality in a few seconds."""

import warnings

import numpy as np

from cases import NEVER
from mess_agents.milp import Settings
from mess_agents.milp.model.extensive.joint import solve_joint
from mess_env import Case, CaseWarning, Disaster, MESSRestoreEnv
from mess_env.planning import SystemModel

JUNCTIONS = 5


def is_certain(seed):
    """In these storms the forecast, the estimates of work and the median return all come true."""
    return seed % 2 == 0


def varied_storm(seed):
    """A case and a disaster, with 2 to 5 faults, 1 to 3 crews and up to two trucks."""
    rng, certain = np.random.default_rng([seed, 23]), is_certain(seed)
    hours, intervals = float(rng.choice([0.25, 0.5, 1, 1, 2])), int(rng.integers(6, 9))
    has_substations, has_points, has_return = rng.random(3) < (0.7, 0.85, 0.85)
    sizes = [[5], [6], [7], [4, 3], [4, 4]][rng.integers(5)]
    feeders = [_feeder(name, size, rng) for name, size in zip("ab", sizes, strict=False)]
    microgrids, points = [], []
    for feeder, size in zip(feeders, sizes, strict=True):
        buses, at = rng.permutation(size).tolist(), {"feeder": feeder["name"]}
        count = rng.choice([0, 1, 1, 1] if microgrids else [1, 1, 1, 2])
        microgrids += [_microgrid(rng, hours * intervals) | at | {"bus": bus} for bus in buses[:count]]
        points += [at | {"bus": bus} for bus in buses[count:][: rng.integers(1, 5 - len(sizes)) * has_points]]
        for branch in feeder["network"]["branches"]:
            branch["switchable"] = bool(count > 1 or rng.random() < 0.75)
        if has_substations and (feeder is feeders[0] or rng.random() < 0.7):
            feeder["substation"] = {"bus": 0, "voltage_pu": rng.choice([1.0, 1.03])}

    def vehicles(count, fields):
        return [{"depot": "d", "speed_km_h": rng.uniform(20, 45)} | fields() for _ in range(count)]

    def named(prefix, items):
        return [item | {"name": f"{prefix}{i}"} for i, item in enumerate(items)]

    def rates(chance, up, down):
        fails = rng.random() < chance and not certain
        return {"mean_up_h": up * hours, "mean_down_h": down * hours} if fails else NEVER

    pairs = [(j, (j + 1) % JUNCTIONS) for j in range(JUNCTIONS)] + [(0, 2)]
    return_h = hours * (rng.integers(2, intervals - 1) - 0.5)
    crews = int(rng.choice([1, 1, 2, 2, 3]))
    fields = {
        "name": f"varied storm {seed}",
        "horizon_h": hours * intervals,
        "interval_h": hours,
        "load_error": 0 if certain else 0.05,
        "damage": {
            "branches": rates(0.3, 30, 3),
            "roads": rates(0.9, 8, 3),
            "generators": rates(0.3, 10, 2),
            "faults": {"share": 0.4, "error_log_sd": 0 if certain else 0.5},
        },
        "grid_return": {"median_h": return_h, "log_sd": 1e-3 if certain else 0.4} if has_return else None,
        "profiles": [
            *({"name": name, "step_h": hours, "factors": rng.uniform(0.4, 1.1, intervals)} for name in "ab"),
            {"name": "sun", "step_h": hours, "factors": rng.uniform(-0.6, 1, intervals).clip(0)},
        ],
        "road_map": {
            "junctions": [{"name": j} for j in range(JUNCTIONS)],
            "roads": [
                {"from_junction": a, "to_junction": b, "length_km": hours * rng.uniform(8, 35)}
                for a, b in pairs
            ],
        },
        "feeders": feeders,
        "microgrids": named("m", microgrids),
        "connection_points": named("p", points),
        "depots": [{"name": "d", "junction": 0}],
        "trucks": named("t", vehicles(rng.choice([0, 1, 1, 1, 1, 2, 2, 2]), lambda: _truck(rng, hours))),
        "crews": named("c", vehicles(crews, dict)),
    }
    with warnings.catch_warnings(action="ignore", category=CaseWarning):  # of the parts that are left out
        case = Case.model_validate(fields)
    env = MESSRestoreEnv(case)
    env.reset(seed=seed)
    branches = [(feeder["name"], b["name"]) for feeder in feeders for b in feeder["network"]["branches"]]
    faults = []
    for b in rng.permutation(len(branches))[: rng.integers(crews + 1, 6)]:
        estimate_h = hours * rng.uniform(0.3, 1.7 + 0.4 * crews)
        work_h = estimate_h * rng.lognormal(0, 0 if certain else 0.5)
        faults.append(
            {"feeder": branches[b][0], "branch": branches[b][1], "estimate_h": estimate_h, "work_h": work_h}
        )
    return case, Disaster.model_validate(env.disaster().model_dump() | {"faults": faults})


def _feeder(name, size, rng):
    pairs = [(int(rng.integers(max(i - 2, 0), i)), i) for i in range(1, size)]
    ties = [rng.choice(size, 2, replace=False).tolist()] if rng.random() < 0.4 else []
    branches = [
        {"name": f"l{b}", "from_bus": one, "to_bus": other, "normally_open": b >= len(pairs)}
        | {"r_ohm": rng.uniform(0.7, 5), "x_ohm": rng.uniform(0.7, 4)}
        | {"rating_mva": rng.uniform(0.2, 0.7) if rng.random() < 0.15 else None}
        for b, (one, other) in enumerate(pairs + ties)
    ]
    buses = [
        {
            "name": i,
            "load_mw": mw,
            "load_mvar": mw * rng.uniform(0.2, 0.8),
            "junction": int(rng.integers(JUNCTIONS)),
        }
        for i, mw in enumerate(rng.uniform(0.05, 0.4, size))
    ]
    return {
        "name": name,
        "profile": name,
        "min_voltage_pu": rng.choice([0.9, 0.95, 0.97]),
        "critical_buses": np.flatnonzero(rng.random(size) < 0.5).tolist(),
        "network": {"base_kv": 10, "buses": buses, "branches": branches},
    }


def _microgrid(rng, horizon_h):
    return {
        "junction": int(rng.integers(JUNCTIONS)),
        "generator_mw": (mw := rng.uniform(0.3, 1.1)),
        "generator_mvar": rng.uniform(0.25, 0.9),
        "fuel_mwh": mw * horizon_h * rng.uniform(0.2, 0.9),
        "local_load": {"peak_mw": rng.uniform(0.05, 0.2), "profile": "b"} if rng.random() < 0.25 else None,
        "solar": {"peak_mw": rng.uniform(0.2, 1), "profile": "sun"} if rng.random() < 0.3 else None,
    }


def _truck(rng, hours):
    mw, is_generator = rng.uniform(0.15, 0.6), rng.random() < 0.4
    store = {"capacity_mwh": mw * hours * rng.uniform(2, 6), "initial_soc": rng.uniform(0.3, 0.9)}
    tank = {"charge_power_mw": 0, "initial_soc": 0.9, "discharge_efficiency": 1}
    return {"power_mw": mw} | store | (tank if is_generator else {})


def optimum(case, disaster, **settings):
    """The joint model's solution for a whole disaster."""
    start, model = (
        MESSRestoreEnv(case, obs_mode="dict").reset(options={"disaster": disaster})[0],
        SystemModel(case),
    )
    return solve_joint(model, start, model.forecaster.recorded(disaster), Settings(**settings))


def replay(env, solution):
    """The `info` of each step of a solution, in an environment with `full` actions."""
    infos = []
    for t, requests in enumerate(solution.requests):
        action = solution.plan.action(t) | ({"repair": requests} if len(requests) else {})
        action["supply_mw"] = action["supply_mw"][: len(env.case.microgrids)]
        *_, terminated, truncated, info = env.step(action)
        assert (terminated or truncated) == (t + 1 == len(solution.requests))
        infos.append(info)
    return infos
