"""Small and stressed cases that several test files share."""

import warnings

import numpy as np

from mess_agents.milp import MILPAgent
from mess_env import Case, CaseWarning, DisasterModel, MESSRestoreEnv, load_case

NEVER = {"mean_up_h": float("inf")}
CERTAIN = {"load_error": 0, "damage": {"branches": NEVER, "roads": NEVER}}
HEAVY_DAMAGE = {"damage": {kind: {"mean_up_h": 12, "mean_down_h": 4} for kind in ("branches", "roads")}}
WHOLE_STORMS = (31, 34, 40, 53, 57)  # seeds of `storm` that leave no part out, and have several crews


def stressed(seed=0, **overrides):
    """Sioux Falls in half hours, with ratings, capacitive loads, fixed branches and a shared feeder."""
    fields, rng = load_case("sioux_falls_scarce", HEAVY_DAMAGE).model_dump(), np.random.default_rng(seed)
    for feeder in fields["feeders"]:
        for branch in feeder["network"]["branches"]:
            branch["rating_mva"] = rng.uniform(0.15, 1.5) if rng.random() < 0.3 else None
        for b in (1, 18, 24, 34):
            feeder["network"]["branches"][b]["switchable"] = False
        feeder["network"]["buses"][16]["load_mvar"] = -0.3
        feeder["max_voltage_pu"] = 1.002
    for r in (3, 20):
        fields["road_map"]["roads"][r]["one_way"] = True
    second = fields["microgrids"][1] | {"name": "m5", "bus": "30", "junction": "16", "generator_mw": 0.7}
    fields |= {"microgrids": [*fields["microgrids"], second], "interval_h": 0.5, "horizon_h": 10}
    return load_case(Case.model_validate(fields), overrides)


def small(seed, **overrides):
    """Two meshed five-bus feeders in which voltage binds, two trucks, and five roads that often fail."""
    rng = np.random.default_rng(seed)

    def feeder(name):
        loads = rng.uniform(0.15, 0.45, 4)
        buses = [{"name": 0}] + [
            {"name": i, "load_mw": mw, "load_mvar": mw / 2} for i, mw in enumerate(loads, 1)
        ]
        branches = [
            {
                "from_bus": i,
                "to_bus": (i + 1) % 5,
                "r_ohm": rng.uniform(2, 6),
                "x_ohm": 2,
                "normally_open": i == 4,
            }
            for i in range(5)
        ]
        network = {"base_kv": 10, "buses": buses, "branches": branches}
        return {
            "name": name,
            "profile": name,
            "network": network,
            "critical_buses": rng.choice(4, 3, False) + 1,
        }

    def microgrid(name, bus, mw, mwh):
        limits = {"generator_mw": mw, "generator_mvar": 0.7, "fuel_mwh": mwh}
        return {
            "name": name + str(bus),
            "feeder": name,
            "bus": bus,
            "junction": name if bus == 0 else "x",
            **limits,
        }

    microgrids = [
        microgrid("a", 0, rng.uniform(0.8, 1.3), rng.uniform(4, 7)),
        microgrid("b", 0, 0.4, rng.uniform(1, 2)),
    ]
    if seed % 3 == 0:
        microgrids.append(microgrid("b", 2, 0.2, 0.8))
    pairs = ("da", "db", "ax", "xb", "dx")
    truck = {"depot": "d", "power_mw": 0.4, "capacity_mwh": 1}
    fields = {
        "name": f"small {seed}",
        "horizon_h": 8,
        "load_error": 0.05,
        "damage": {
            "branches": {"mean_up_h": 25, "mean_down_h": 3},
            "roads": {"mean_up_h": 10, "mean_down_h": 3},
        },
        "profiles": [{"name": name, "factors": rng.uniform(0.4, 1, 8)} for name in "ab"],
        "road_map": {
            "junctions": [{"name": name} for name in "dabx"],
            "roads": [
                {"from_junction": a, "to_junction": b, "length_km": rng.uniform(6, 22)} for a, b in pairs
            ],
        },
        "feeders": [feeder(name) for name in "ab"],
        "microgrids": microgrids,
        "depots": [{"name": "d", "junction": "d"}],
        "trucks": [
            {"name": v, "speed_km_h": v, "initial_soc": rng.uniform(0.2, 0.9), **truck} for v in (14, 30)
        ],
    }
    for item in fields["feeders"]:
        item["critical_buses"] = item["critical_buses"].tolist()
    return load_case(Case.model_validate(fields), overrides)


def uncertain(seed, **overrides):
    """`small`, with an unknown end, trips, solar power and errors that persist."""
    features = {
        "grid_return": {"median_h": 5, "log_sd": 0.5, "estimates": {"every_h": 2, "log_sd": 0.4}},
        "damage.generators": {"mean_up_h": 6, "mean_down_h": 2},
        "profiles.a.error": {"sd": 0.15, "correlation_h": 4},
        "profiles.sun": {
            "factors": [0.4, 1, 0.6, 0, 0],
            "repeat": True,
            "error": {"sd": 0.3, "correlation_h": 6},
        },
        "microgrids.b0.solar": {"peak_mw": 0.3 + 0.5 * (seed % 3), "profile": "sun"},
    }
    return load_case(small(seed, **features), overrides)


def storm(seed, **overrides):
    """A random small storm. Every part varies, and each of the storm's own is left out now and then."""
    rng = np.random.default_rng([seed, 22])
    roads, interval_h = _storm_roads(rng), _pick(rng, [1, 1, 0.5, 1 / 3, 2, 1.5])
    places = [junction["name"] for junction in roads["junctions"]]
    has = {part: rng.random() < 0.85 for part in ("crews", "faults", "substations", "points", "return")}
    feeders = [_storm_feeder(rng, name, places, has["substations"]) for name in "abc"[: rng.integers(1, 4)]]
    microgrids, points = [], []
    for feeder in feeders:
        buses, at = len(feeder["network"]["buses"]), {"feeder": feeder["name"]}
        own = rng.choice(buses, rng.integers(0 if microgrids else 1, 4), replace=False).tolist()
        microgrids += [_storm_microgrid(rng, places) | at | {"bus": bus} for bus in own]
        for branch in feeder["network"]["branches"]:
            branch["switchable"] = len(own) > 1 or rng.random() < 0.8
        for bus in rng.integers(buses, size=rng.integers(4) * has["points"]).tolist():
            points.append(at | {"bus": bus, "junction": _pick(rng, [None, _pick(rng, places)])})
    depots = [{"name": f"d{i}", "junction": _pick(rng, places)} for i in range(rng.integers(1, 3))]

    def named(prefix, items):
        return [item | {"name": f"{prefix}{i}"} for i, item in enumerate(items)]

    def vehicle():
        return {"depot": _pick(rng, depots)["name"], "speed_km_h": _pick(rng, [6, 12, 30, 60]) / interval_h}

    def truck():
        store = {"capacity_mwh": rng.uniform(0.5, 5), "initial_soc": rng.uniform(0.2, 0.9)}
        power = {"power_mw": rng.uniform(0.1, 0.8), "charge_power_mw": _pick(rng, [None, None, 0, 0.15])}
        return vehicle() | store | power

    def rates(up, down):
        return {"mean_up_h": up * interval_h, "mean_down_h": down * interval_h}

    estimates = {"every_h": _pick(rng, [1, 2.5]) * interval_h, "correlation_h": _pick(rng, [0, 3, 30])}
    grid_return = {"median_h": 5 * interval_h, "log_sd": 0.6, "estimates": _pick(rng, [None, estimates])}
    faults = {"share": rng.uniform(0.25, 0.7), "estimate_median_h": rng.uniform(0.7, 2) * interval_h}
    error = _pick(rng, [None, {"sd": 0.2, "correlation_h": 4}])
    fields = {
        "name": f"storm {seed}",
        "interval_h": interval_h,
        "horizon_h": int(rng.integers(9, 16)) * interval_h,
        "local_load_burns_fuel": rng.random() < 0.5,
        "damage": {
            "branches": _pick(rng, [NEVER, rates(15, 3)]),
            "roads": _pick(rng, [NEVER, rates(12, 2), rates(4, 3)]),
            "generators": _pick(rng, [None, rates(6, 2)]),
            "faults": faults if has["faults"] else None,
        },
        "grid_return": grid_return if has["return"] else None,
        "profiles": [
            {"name": "load", "factors": rng.uniform(0.4, 1, 5), "repeat": True, "error": error},
            {"name": "other", "factors": rng.uniform(0.2, 1, 3), "repeat": True},
            {"name": "sun", "factors": [0.4, 1, 0.6, 0], "repeat": True},
        ],
        "road_map": roads,
        "feeders": feeders,
        "microgrids": named("m", microgrids),
        "connection_points": named("p", points),
        "depots": depots,
        "trucks": named("t", [truck() for _ in range(_pick(rng, [0, 1, 2, 3, 4, 4]))]),
        "crews": named("c", [vehicle() for _ in range(rng.integers(1, 5) * has["crews"])]),
    }
    with warnings.catch_warnings(action="ignore", category=CaseWarning):  # of the parts that are left out
        case = Case.model_validate(fields)
        return load_case(case, overrides) if overrides else case


def _pick(rng, options):
    return options[rng.integers(len(options))]


def _storm_roads(rng):
    """A ring that is partly one-way, a chord, and short cuts through junctions that cannot be passed."""
    ring, spurs = int(rng.integers(3, 6)), int(rng.integers(3))
    ways = [(j, (j + 1) % ring, rng.random() < 0.3) for j in range(ring)]
    ways.append((*rng.choice(ring, 2, replace=False).tolist(), rng.random() < 0.5))
    ways += [(j, ring + i, False) for i in range(spurs) for j in rng.choice(ring, 2, replace=False).tolist()]
    lengths = [_pick(rng, [0, 6, 6, 12, *rng.uniform(1, 20, 8)]) for _ in ways]
    return {
        "junctions": [{"name": j, "through": j < ring} for j in range(ring + spurs)],
        "roads": [
            {"name": r, "from_junction": a, "to_junction": b, "one_way": one_way, "length_km": lengths[r]}
            for r, (a, b, one_way) in enumerate(ways)
        ],
    }


def _storm_feeder(rng, name, places, has_substations):
    size = int(rng.integers(3, 8))
    buses = [
        {"name": i, "load_mw": mw, "load_mvar": mw * rng.uniform(-0.4, 0.8), "junction": _pick(rng, places)}
        for i, mw in enumerate(rng.uniform(0.05, 0.4, size) * (rng.random(size) < 0.85))
    ]
    pairs = [rng.permutation([rng.integers(i), i]).tolist() for i in range(1, size)]
    pairs += [rng.choice(size, 2, replace=False).tolist() for _ in range(_pick(rng, [0, 0, 1, 2]))]
    branches = [
        {"name": b, "from_bus": i, "to_bus": j, "normally_open": b >= size - 1}
        | {"r_ohm": rng.uniform(1, 9), "x_ohm": 3, "rating_mva": _pick(rng, [None, None, None, 0.3])}
        for b, (i, j) in enumerate(pairs)
    ]
    substation = {"bus": int(rng.integers(size)), "voltage_pu": _pick(rng, [1.0, 1.05, 0.98])}
    return {
        "name": name,
        "profile": _pick(rng, ["load", "other"]),
        "network": {"base_kv": 10, "buses": buses, "branches": branches},
        "critical_buses": np.flatnonzero(rng.random(size) < 0.4).tolist(),
        "substation": substation if has_substations and rng.random() < 0.8 else None,
    }


def _storm_microgrid(rng, places):
    return {
        "junction": _pick(rng, places),
        "generator_mw": rng.uniform(0.1, 0.9),
        "generator_mvar": rng.uniform(0.1, 0.6),
        "fuel_mwh": rng.uniform(0.5, 5),
        "local_load": _pick(rng, [None, {"peak_mw": rng.uniform(0.05, 0.3), "profile": "other"}]),
        "solar": _pick(rng, [None, None, {"peak_mw": rng.uniform(0.1, 0.8), "profile": "sun"}]),
    }


def wander(case, seed, steps):
    """A `dict` observation some random steps into an episode."""
    env = MESSRestoreEnv(case, obs_mode="dict")
    env.action_space.seed(seed)
    observation, _ = env.reset(seed=seed)
    for _ in range(steps):
        observation = env.step(env.action_space.sample())[0]
    return observation


def small_window(seed):
    """Three scenarios of four hours, which HiGHS can solve to optimality in about a second."""
    case = small(seed)
    return MILPAgent(case, scenarios=3, window_h=4).window(wander(case, seed, 1 + seed % 4))


class Blackout(DisasterModel):
    """Every generator is down throughout."""

    def draw(self, case, timeline, rng):
        timeline.generator_down[:] = True

    def draw_future(self, case, timeline, now, rng):
        timeline.generator_down[:] = True


class Windfall(DisasterModel):
    """Every second branch has a fault of 1 to 2 hours, and all need one multiple of their estimate."""

    def draw(self, case, timeline, rng):
        pass

    def draw_future(self, case, timeline, now, rng):
        pass

    def draw_faults(self, case, faults, timeline, rng):
        faults.estimate_h[:] = 0
        faults.estimate_h[::2] = rng.uniform(1, 2, len(faults.estimate_h[::2]))
        self.draw_work(case, faults, np.zeros(len(faults.work_h), bool), rng)

    def draw_work(self, case, faults, revealed, rng):
        seen = faults.work_h[revealed] / faults.estimate_h[revealed]
        faults.work_h[:] = faults.estimate_h * (seen[0] if len(seen) else rng.uniform(0.5, 3))
