"""Small and stressed cases that several test files share."""

import numpy as np

from mess_agents.milp import MILPAgent
from mess_env import Case, DisasterModel, MESSRestoreEnv, load_case

NEVER = {"mean_up_h": float("inf")}
CERTAIN = {"load_error": 0, "damage": {"branches": NEVER, "roads": NEVER}}
HEAVY_DAMAGE = {"damage": {kind: {"mean_up_h": 12, "mean_down_h": 4} for kind in ("branches", "roads")}}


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
