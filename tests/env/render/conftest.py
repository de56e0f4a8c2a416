"""Cases such as users bring, and short episodes on them."""

import numpy as np
import pytest

from mess_env import Case, MESSRestoreEnv, generate_city, load_case

ODD_NAME = "$\\frac{x}$ \x1b[31m\n新加坡"


def _feeder(name, buses, ties, rng):
    parents = [i - 1 if rng.random() < 0.8 else int(rng.integers(i)) for i in range(1, buses)]
    ends = list(zip(parents, range(1, buses), strict=True))
    ends += [tuple(rng.choice(buses, 2, replace=False).tolist()) for _ in range(ties)]
    branches = [
        {"name": b, "from_bus": i, "to_bus": j, "r_ohm": 0.1, "x_ohm": 0.1, "normally_open": b >= buses - 1}
        for b, (i, j) in enumerate(ends)
    ]
    loads = [{"name": i, "load_mw": 0.02} for i in range(buses)]
    network = {"base_kv": 11, "buses": loads, "branches": branches}
    return {"name": name, "profile": "flat", "critical_buses": list(range(0, buses, 4)), "network": network}


def _case(name, side, feeders, buses, sources, trucks):
    """A square town of side x side junctions without coordinates, and `sources` microgrids per feeder."""
    rng, junctions = np.random.default_rng(0), side * side
    ends = [(j, j + 1) for j in range(junctions) if (j + 1) % side]
    ends += [(j, j + side) for j in range(junctions - side)]
    microgrids = [
        {"name": f"{name}{f}.{s}", "feeder": f"{name}{f}", "bus": s * buses // sources}
        | {"junction": int(rng.integers(junctions)), "generator_mw": 0.5, "generator_mvar": 1, "fuel_mwh": 2}
        for f in range(feeders)
        for s in range(sources)
    ]
    truck = {"depot": "yard", "speed_km_h": 7.5, "power_mw": 0.5, "capacity_mwh": 1}
    return Case(
        name=name,
        horizon_h=4,
        interval_h=0.5,
        profiles=[{"name": "flat", "factors": [1], "repeat": True}],
        road_map={
            "junctions": [{"name": j} for j in range(junctions)],
            "roads": [{"from_junction": i, "to_junction": j, "length_km": 1} for i, j in ends],
        },
        feeders=[_feeder(f"{name}{f}", buses, buses // 8, rng) for f in range(feeders)],
        microgrids=microgrids,
        depots=[{"name": "yard", "junction": 0}] if trucks else [],
        trucks=[truck | {"name": f"{name}{k}"} for k in range(trucks)],
    )


def _with_storm(case, crews):
    """Faults on a third of the branches, and a substation and a connection point on every feeder."""
    points = [{"name": f"p{feeder.name}", "feeder": feeder.name, "bus": 3} for feeder in case.feeders]
    parts = {"damage.faults": {"share": 0.3}, "feeders.*.substation": 0, "connection_points": points}
    parts["crews"] = [{"name": f"{case.name}{c}", "depot": "yard", "speed_km_h": 5} for c in range(crews)]
    return load_case(case, parts | {"grid_return": {"median_h": 2, "log_sd": 0.5}})


_CASES = {
    "large": lambda: _case("city", side=32, feeders=2, buses=118, sources=3, trucks=4),
    "crowded": lambda: _case("f", side=6, feeders=20, buses=12, sources=2, trucks=15),
    "bare": lambda: _case("one", side=1, feeders=1, buses=1, sources=1, trucks=0),
    "odd_names": lambda: _case(ODD_NAME, side=3, feeders=2, buses=9, sources=1, trucks=2),
    "long_names": lambda: _case("WESTERN WATERWORKS " * 4, side=2, feeders=3, buses=5, sources=2, trucks=11),
    "generated": lambda: generate_city(5),
    "storm": lambda: load_case("sioux_falls_storm"),
    "crowded_storm": lambda: _with_storm(_case("f", 8, feeders=6, buses=20, sources=2, trucks=3), crews=11),
    "odd_storm": lambda: _with_storm(_CASES["odd_names"](), crews=2),
}


def _wander(case, steps, **reset):
    env = MESSRestoreEnv(case, obs_mode="dict")
    env.action_space.seed(0)
    states, infos = [env.reset(**reset)[0]], []
    for _ in range(steps):
        state, *_, info = env.step(env.action_space.sample())
        states.append(state)
        infos.append(info)
    return env.case, states, infos


@pytest.fixture(scope="session")
def wander():
    """(case, states, infos) after some random steps."""
    return _wander


@pytest.fixture(scope="session", params=_CASES)
def users_episode(request):
    return _wander(_CASES[request.param](), 2, seed=0)


@pytest.fixture(scope="session")
def storm():
    return _wander(load_case("tiny"), 6, options={"disaster": "storm"})
