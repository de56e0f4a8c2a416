"""Small windows of many kinds, which HiGHS can solve to optimality in about a second."""

import warnings

import numpy as np

import cases
from mess_agents.milp import MILPAgent
from mess_env import Case, CaseWarning


def _feeder(name, rng):
    count = int(rng.integers(3, 7))
    loads = rng.uniform(0.05, 0.45, count) * (rng.random(count) < 0.9)
    pairs = [(int(rng.integers(i)), i) for i in range(1, count)]
    ties = [rng.choice(count, 2, replace=False).tolist() for _ in range(rng.integers(3))]
    branches = [
        {
            "name": f"l{b}",
            "from_bus": one,
            "to_bus": other,
            "r_ohm": rng.uniform(0.7, 6),
            "x_ohm": rng.uniform(0.7, 6),
            "rating_mva": rng.uniform(0.2, 0.8) if rng.random() < 0.15 else None,
            "normally_open": b >= len(pairs),
        }
        for b, (one, other) in enumerate(pairs + ties)
    ]
    buses = [
        {"name": i, "load_mw": mw, "load_mvar": mw * rng.uniform(0.2, 0.9)} for i, mw in enumerate(loads)
    ]
    return {
        "name": name,
        "profile": name,
        "min_voltage_pu": rng.choice([0.9, 0.95, 0.98]),
        "critical_buses": np.flatnonzero(rng.random(count) < 0.55).tolist(),
        "network": {"base_kv": 10, "buses": buses, "branches": branches},
    }


def varied_case(seed):
    """Intervals of 5 minutes to 2 hours, up to three microgrids on a feeder, and unlike trucks."""
    rng = np.random.default_rng([seed, 14])
    hours = float(rng.choice([1 / 12, 0.25, 0.5, 1, 2]))
    intervals, feeders = (
        int(rng.integers(6, 13 if hours < 0.5 else 8)),
        [_feeder(name, rng) for name in "ab"],
    )
    counts = [(1, 1), (1, 1), (2, 1), (2, 1), (3, 1)][seed % 5]
    microgrids = [
        {
            "name": f"{feeder['name']}{bus}",
            "feeder": feeder["name"],
            "bus": bus,
            "junction": int(rng.integers(4)),
            "generator_mw": (mw := rng.uniform(0.2, 1.2) / count**0.5),
            "generator_mvar": rng.uniform(0.2, 0.9),
            "fuel_mwh": mw * hours * intervals * rng.uniform(0.15, 0.9),
            "generation_cost_per_kwh": rng.choice([0.3, 0.5]),
            "solar": {"peak_mw": rng.uniform(0.2, 1), "profile": "sun"} if rng.random() < 0.25 else None,
        }
        for feeder, count in zip(feeders, counts, strict=True)
        for bus in rng.choice(len(feeder["network"]["buses"]), count, replace=False).tolist()
    ]
    trucks = [
        {
            "name": k,
            "depot": "d",
            "speed_km_h": rng.uniform(15, 50),
            "power_mw": rng.uniform(0.15, 0.6),
            "capacity_mwh": rng.uniform(0.5, 3.5),
            "initial_soc": rng.uniform(0.1, 0.9),
            "charge_efficiency": rng.choice([0.85, 0.95, 1]),
            "discharge_efficiency": rng.choice([0.8, 0.95, 1]),
        }
        for k in range(rng.integers(1, 3))
    ]
    roads = [
        {"from_junction": j, "to_junction": (j + 1) % 4, "length_km": hours * rng.uniform(5, 35)}
        for j in range(4)
    ]
    fields = {
        "name": f"varied {seed}",
        "horizon_h": hours * intervals,
        "interval_h": hours,
        "load_error": 0.05,
        "damage": {
            "branches": {"mean_up_h": 50 * hours, "mean_down_h": 4 * hours},
            "roads": {"mean_up_h": 15 * hours, "mean_down_h": 3 * hours},
            "generators": {"mean_up_h": 15 * hours, "mean_down_h": 3 * hours} if rng.random() < 0.3 else None,
        },
        "profiles": [
            {"name": name, "step_h": hours, "factors": rng.uniform(0.2, 1.1, intervals)}
            for name in ("a", "b", "sun")
        ],
        "road_map": {"junctions": [{"name": j} for j in range(4)], "roads": roads},
        "feeders": feeders,
        "microgrids": microgrids,
        "depots": [{"name": "d", "junction": 0}],
        "trucks": trucks,
    }
    if rng.random() < 0.4:
        fields["grid_return"] = {
            "median_h": 0.7 * hours * intervals,
            "log_sd": 0.5,
            "estimates": {"every_h": 2 * hours},
        }
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        return Case.model_validate(fields)


def varied_window(seed):
    """At the start or after a random step: the paper's window or a hedged one, with one or two scenarios."""
    case, rng = varied_case(seed), np.random.default_rng([seed, 15])
    scenarios, hedge = int(rng.choice([0, 0, 0, 2])), bool(case.grid_return or rng.random() < 0.3)
    window_h, blocks = None if scenarios == 0 else 4 * case.interval_h, None
    if hedge and rng.random() < 0.4:
        window_h, blocks = None, 4 if scenarios else 5
    agent = MILPAgent(case, scenarios=scenarios, samples=100, hedge=hedge, window_h=window_h, blocks=blocks)
    return agent.window(cases.wander(case, seed, seed % 2))
