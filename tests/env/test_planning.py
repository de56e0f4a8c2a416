"""`SystemModel` against the environment, NetworkX and sums worked out from the case."""

import networkx as nx
import numpy as np
import pytest

from cases import Blackout, small, stressed, uncertain, wander
from mess_env import CaseError, Disaster, MESSRestoreEnv, Reason, load_case
from mess_env.case.timeline import nominal_timeline
from mess_env.planning import SystemModel

CASES = {
    "stressed": lambda: stressed(**{"trucks.*.initial_soc": 0.12}),
    "local_load": lambda: load_case("singapore_uncertain", {"local_load_burns_fuel": True, "horizon_h": 24}),
    "shared_feeder": lambda: small(3),
    "uncertain": lambda: uncertain(2, interval_h=0.5),
}


@pytest.fixture(scope="module", params=CASES)
def model(request):
    return SystemModel(CASES[request.param]())


def steps(model, action_mode, seeds=range(3)):
    """(observation, action, info, next observation, env) under random actions."""
    env = MESSRestoreEnv(model.case, action_mode=action_mode, obs_mode="dict")
    for seed in seeds:
        env.action_space.seed(seed)
        (observation, _), ended = env.reset(seed=seed), False
        while not ended:
            action = env.action_space.sample()
            after, _, ended, _, info = env.step(action)
            yield observation, action, info, after, env
            observation = after


def worth(case, served):
    return 1000 * (
        case.critical_cost_per_kwh * served.critical_mw
        + case.noncritical_cost_per_kwh * served.noncritical_mw
    )


def test_the_tables_hold_the_cases_values(model):
    case, hours = model.case, model.case.interval_h
    sites, junctions = [s.name for s in case.sites], [j.name for j in case.road_map.junctions]
    buses = [(f, bus) for f in case.feeders for bus in f.network.buses]
    row_of = {(f.name, bus.name): i for i, (f, bus) in enumerate(buses)}
    profiles, feeders = [p.name for p in case.profiles], [f.name for f in case.feeders]
    branches = [(f, branch) for f in case.feeders for branch in f.network.branches]
    expected = {
        "trucks": [
            {
                "depot": sites.index(t.depot),
                "reach_km": t.speed_km_h * hours,
                **{
                    f"{key}_mwh": getattr(t, f"{key}_soc") * t.capacity_mwh
                    for key in ("initial", "min", "max")
                },
                **t.model_dump(include={"power_mw", "charge_efficiency", "discharge_efficiency"}),
                "cost_per_mwh": 1000 * t.battery_cost_per_kwh,
                "cost_per_interval": t.transport_cost_per_h * hours,
            }
            for t in case.trucks
        ],
        "microgrids": [
            {
                "feeder": feeders.index(m.feeder),
                "bus": row_of[m.feeder, m.bus],
                "local_bus": len(buses) + i,
                **m.model_dump(include={"generator_mw", "generator_mvar", "fuel_mwh", "reserve_mwh"}),
                "cost_per_mwh": 1000 * m.generation_cost_per_kwh,
                "solar_mw": m.solar.peak_mw if m.solar else 0,
            }
            for i, m in enumerate(case.microgrids)
        ],
        "buses": [
            {
                "load_mw": bus.load_mw,
                "mvar_per_mw": bus.load_mw and bus.load_mvar / bus.load_mw,
                "profile": profiles.index(f.profile),
                "critical": bus.name in f.critical_buses,
            }
            for f, bus in buses
        ]
        + [{"load_mw": m.local_load.peak_mw if case.local_load_burns_fuel else 0} for m in case.microgrids],
        "branches": [
            {
                "from_bus": row_of[f.name, b.from_bus],
                "to_bus": row_of[f.name, b.to_bus],
                "r_pu": b.r_ohm / f.network.base_kv**2,
                "x_pu": b.x_ohm / f.network.base_kv**2,
                "rating_mva": b.rating_mva or np.inf,
                "tie": b.normally_open,
                "switchable": b.switchable,
            }
            for f, b in branches
        ],
        "roads": [
            {"start": junctions.index(r.from_junction), "end": junctions.index(r.to_junction)}
            | r.model_dump(include={"length_km", "one_way"})
            for r in case.road_map.roads
        ],
    }
    for name, rows in expected.items():
        table = getattr(model, name)
        for row, values in zip(table, rows, strict=True):
            assert {key: row[key].item() for key in values} == pytest.approx(values)
        with pytest.raises(ValueError, match="read-only"):
            table[next(iter(rows[0]))] = 0


@pytest.mark.parametrize("share_down", [0.0, 0.2, 0.6])
def test_travel_times_are_those_of_the_shortest_open_routes(model, share_down):
    case, graph = model.case, nx.MultiDiGraph()
    down = np.random.default_rng(0).random(len(model.roads)) < share_down
    graph.add_nodes_from(junction.name for junction in case.road_map.junctions)
    for road, is_down in zip(case.road_map.roads, down, strict=True):
        ends = road.from_junction, road.to_junction
        for start, end in [] if is_down else [ends] if road.one_way else [ends, ends[::-1]]:
            graph.add_edge(start, end, weight=road.length_km)
    lengths = dict(nx.all_pairs_dijkstra_path_length(graph))
    km = np.array([[lengths[a.junction].get(b.junction, np.inf) for b in case.sites] for a in case.sites])
    expected = [np.ceil(km / (truck.speed_km_h * case.interval_h) - 1e-9) for truck in case.trucks]
    np.testing.assert_array_equal(model.travel_intervals(down), expected)


def test_the_topology_is_the_one_that_the_environment_switches_to(model):
    for observation, _, info, *_ in steps(model, "continuous"):
        np.testing.assert_array_equal(model.topology(observation["branch_down"]), info["closed"])


def test_dispatch_serves_what_the_environment_serves(model):
    case = model.case
    for _, _, info, *_ in steps(model, "full"):
        served = [
            model.dispatch(m, info["closed"], info["load_factor"], mw)
            for m, mw in enumerate(info["supply_mw"])
        ]
        for kind in ("critical", "noncritical"):
            mwh = sum(getattr(each, f"{kind}_mw") for each in served) * case.interval_h
            assert mwh == pytest.approx(info[f"{kind}_served_mwh"], abs=1e-6)
        served_mw = np.sum([each.served_mw for each in served], axis=0)
        assert served_mw[model.buses["critical"]].sum() == pytest.approx(sum(s.critical_mw for s in served))
        assert served_mw.sum() == pytest.approx(info["served_mw"].sum(), abs=1e-6)
        assert (
            served_mw <= model.buses["load_mw"] * info["load_factor"][model.buses["profile"]] + 1e-9
        ).all()


def test_a_meshed_request_is_repaired_as_in_full_mode():
    model = SystemModel(small(3))
    env, meshed = MESSRestoreEnv(model.case, action_mode="full"), np.ones(len(model.branches), np.int8)
    env.reset(options={"disaster": Disaster()})
    action = env.action_space.sample() | {"closed": meshed, "supply_mw": np.full(3, 0.15)}
    info = env.step(action)[-1]
    served_mw = sum(model.dispatch(m, meshed, info["load_factor"], 0.15).served_mw for m in range(3))
    assert not info["closed"].all()
    assert served_mw == pytest.approx(info["served_mw"])


def test_a_value_curve_is_what_dispatch_is_worth_at_every_supply(model):
    rng = np.random.default_rng(0)
    for _ in range(8):
        closed = model.topology(rng.random(len(model.branches)) < 0.1)
        factors, m = rng.uniform(0.2, 1.3, len(model.case.profiles)), rng.integers(len(model.microgrids))
        curve = model.value_curve(m, closed, factors)
        assert (np.diff(curve.price_per_mwh) <= 1e-6).all() and (curve.width_mw > 0).all()
        for mw in [0.0, *rng.uniform(0, 1.2 * curve.width_mw.sum(), 5), 1e3]:
            exact = worth(model.case, model.dispatch(m, closed, factors, mw))
            assert curve.value(mw) <= exact + 1e-3
            assert curve.value(mw) == pytest.approx(exact, rel=1e-2 if len(curve.width_mw) == 16 else 1e-5)


def test_batteries_follow_the_environment(model):
    at_a_limit = 0
    for observation, _, info, after, _ in steps(model, "discrete", range(8)):
        reasons = {trim.name: trim.reason for trim in info["trimmed"] if trim.field == "power_mw"}
        for k, (mwh, mw) in enumerate(
            zip(observation["truck_energy_mwh"], info["truck_power_mw"], strict=True)
        ):
            least_mw, most_mw = model.power_range_mw(k, mwh)
            assert least_mw - 1e-9 <= mw <= most_mw + 1e-9
            assert model.energy_after_mwh(k, mwh, mw) == pytest.approx(after["truck_energy_mwh"][k])
            if reasons.get(model.case.trucks[k].name) == Reason.BATTERY:
                at_a_limit += 1
                assert min(mw - least_mw, most_mw - mw) == pytest.approx(0, abs=2e-6)
    assert at_a_limit


def test_batteries_by_hand():
    truck = {"depot": "yard", "speed_km_h": 20, "power_mw": 1, "capacity_mwh": 2, "name": "a"}
    truck |= {"charge_efficiency": 0.8, "discharge_efficiency": 0.5}
    model = SystemModel(load_case("tiny", {"trucks": [truck], "interval_h": 0.5}))
    assert model.power_range_mw(0, 0.5) == pytest.approx((-1.0, 0.3))
    assert model.power_range_mw(0, 1.6) == pytest.approx((-0.5, 1.0))
    assert [model.energy_after_mwh(0, 1.0, mw) for mw in (-1, 0.4)] == pytest.approx([1.4, 0.6])


def test_a_recorded_disasters_timeline_and_outlook_are_what_the_environment_played(model):
    for seed in range(3):
        played = list(steps(model, "continuous", [seed]))
        timeline = model.timeline(played[0][-1].disaster())
        outlook, intervals = model.outlook(timeline), np.arange(model.case.intervals)
        np.testing.assert_array_equal(outlook.weight, intervals < len(played))
        np.testing.assert_array_equal(outlook.end_weight, intervals == len(played) - 1)
        for t, (observation, _, info, *_) in enumerate(played):
            for key in observation.keys() & {"road_down", "branch_down", "generator_down"}:
                np.testing.assert_array_equal(getattr(timeline, key)[t], observation[key])
            np.testing.assert_array_equal(outlook.load_factor[t], info["load_factor"])
            assert outlook.solar_mw[t] == pytest.approx(info.get("solar_mw", 0) + info.get("curtailed_mw", 0))
            assert (info["generation_mw"] <= outlook.generator_mw[t] + 1e-9).all()


def test_a_generators_limit_falls_by_its_local_load_and_to_nothing_in_a_trip():
    model = SystemModel("sioux_falls_uncertain")
    timeline = model.futures(wander(model.case, 0, 2), 20, np.random.default_rng(0))
    profiles, limits = [p.name for p in model.case.profiles], model.outlook(timeline, 2).generator_mw
    assert timeline.generator_down.any()
    for m, microgrid in enumerate(model.case.microgrids):
        local = microgrid.local_load
        left_mw = (
            microgrid.generator_mw - local.peak_mw * timeline.load_factor[..., profiles.index(local.profile)]
        )
        assert limits[..., m] == pytest.approx(left_mw * ~timeline.generator_down[..., m])


def test_the_forecast_is_todays_damage_and_the_median_return(model):
    for observation, *_ in steps(model, "continuous", [1]):
        now, guess = observation["interval"], model.forecast(observation)
        np.testing.assert_array_equal(guess.load_factor, observation["load_forecast"][now:])
        for key in observation.keys() & {"road_down", "branch_down", "generator_down"}:
            assert (getattr(guess, key) == observation[key]).all()
        if "outage_survival" in observation:
            last, survival = now + guess.grid_back.argmax(), np.append(1, observation["outage_survival"])
            assert survival[last] > 0.5 >= survival[last + 1]
        assert len(model.forecast(observation, 3).grid_back) == min(3, model.case.intervals - now)


@pytest.mark.parametrize("committed", [False, True])
def test_futures_are_distributed_as_those_of_forks(committed):
    model = SystemModel(uncertain(1))
    env = MESSRestoreEnv(model.case, obs_mode="dict")
    env.action_space.seed(0)
    env.reset(seed=0)
    observation = env.step(env.action_space.sample())[0]
    observation = env.commit(env.action_space.sample()) if committed else observation
    futures = model.futures(observation, 4000, np.random.default_rng(0), committed=committed)
    assert (futures.load_factor[:, 0] == observation["load_factor"]).all() == committed
    forks = []
    for seed in range(300):
        env.redraw_future(seed)
        forks.append(model.timeline(env.disaster()))
    for name in ("load_factor", "road_down", "branch_down", "generator_down", "grid_back"):
        ours, theirs = getattr(futures, name), np.array([getattr(fork, name)[1:] for fork in forks])
        error = ours.std(axis=0) * np.sqrt(1 / len(ours) + 1 / len(theirs))
        assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 4.5 * error + 1e-9).all(), name
    weighted = model.outlook(model.forecast(observation), 1, observation["outage_survival"])
    for name in ("weight", "end_weight"):
        drawn = getattr(model.outlook(futures, 1), name).mean(axis=0)
        assert getattr(weighted, name) == pytest.approx(drawn, abs=0.035)
    assert weighted.end_weight.sum() == pytest.approx(1.0)


def test_futures_follow_the_generator_and_the_disaster_model():
    case = uncertain(1)
    model, observation = SystemModel(case), wander(case, 0, 0)
    one, same, other = (model.futures(observation, 5, np.random.default_rng(seed), 3) for seed in (0, 0, 1))
    np.testing.assert_equal(one, same)
    assert one.load_factor.shape == (5, 3, 3) and (one.load_factor != other.load_factor).any()
    own = SystemModel(case, Blackout()).futures(observation, 5, np.random.default_rng(0))
    assert own.generator_down[:, 1:].all()


def test_each_timeline_can_have_its_own_survival():
    model = SystemModel("tiny")
    futures = model.futures(wander(model.case, 0, 3), 2, np.random.default_rng(0))
    outlook = model.outlook(futures, 3, [[1, 1, 1, 0.5, 0.25, 0], [1, 1, 1, 0.75, 0, 0]])
    np.testing.assert_array_equal(outlook.weight, [[1, 0.5, 0.25], [1, 0.75, 0]])
    np.testing.assert_array_equal(outlook.end_weight, [[0.5, 0.25, 0.25], [0.25, 0.75, 0]])


CLOSED, RNG = [1, 1, 1, 1, 1, 0], np.random.default_rng(0)
RETURN = {"grid_return": {"median_h": 3, "log_sd": 0.5}}


def first_of(overrides):
    return MESSRestoreEnv("tiny", overrides=overrides, obs_mode="dict").reset(seed=0)[0]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: SystemModel("nowhere"), CaseError, "nowhere"),
        (lambda m: SystemModel("tiny", Blackout), TypeError, "an instance"),
        (lambda m: m.travel_intervals([0]), ValueError, r"road_down has shape \(1,\)"),
        (lambda m: m.topology([CLOSED]), ValueError, r"branch_down has shape \(1, 6\); expected \(6,\)"),
        (lambda m: m.dispatch(0, CLOSED[1:], m.factors, 1), ValueError, "closed has shape"),
        (lambda m: m.dispatch(0, CLOSED, [*m.factors, 1], 1), ValueError, "one for each profile"),
        (lambda m: m.dispatch(0, CLOSED, m.factors * np.nan, 1), ValueError, "load_factor"),
        (lambda m: m.value_curve(0, CLOSED, -m.factors), ValueError, "load_factor"),
        (lambda m: m.dispatch(2, CLOSED, m.factors, 1), IndexError, None),
        (lambda m: m.value_curve(2, CLOSED, m.factors), IndexError, None),
        (lambda m: m.power_range_mw(1, 0.5), IndexError, None),
        (lambda m: m.energy_after_mwh(1, 0.5, 0.1), IndexError, None),
        (lambda m: m.timeline("hurricane"), CaseError, "hurricane"),
        (lambda m: m.forecast(wander(m.case, 0, 6)), ValueError, "has ended"),
        (lambda m: m.futures(wander(m.case, 0, 6), 1, RNG), ValueError, "has ended"),
        (lambda m: m.futures(wander(m.case, 0, 0), -1, RNG), ValueError, "count is -1"),
        (lambda m: m.futures(wander(m.case, 0, 0), 1, 7), TypeError, "default_rng"),
        (lambda m: m.futures(wander(m.case, 0, 0), 1, np.random.RandomState(0)), TypeError, "RandomState"),
        (lambda m: m.futures(wander(m.case, 0, 0), 1, RNG, 0), ValueError, "intervals is 0"),
        (lambda m: m.forecast(wander(m.case, 0, 2), -1), ValueError, "intervals is -1"),
        (lambda m: m.forecast(wander(m.case, 0, 2), 1.5), ValueError, "intervals is 1.5"),
        (lambda m: m.forecast(MESSRestoreEnv(m.case).reset(seed=0)[0]), TypeError, 'obs_mode="dict"'),
        (lambda m: m.forecast(wander(small(1), 0, 0)), ValueError, "the model's case"),
        (lambda m: m.forecast(first_of({"horizon_h": 5, "disasters": []})), ValueError, r"shape \(5, "),
        (lambda m: m.forecast(first_of({"trucks": []})), ValueError, "truck_energy_mwh"),
        (lambda m: m.forecast(first_of(RETURN)), ValueError, "have no outage_survival"),
        (
            lambda m: SystemModel(load_case("tiny", RETURN)).forecast(first_of({})),
            ValueError,
            "has no outage",
        ),
        (lambda m: m.forecast(first_of({}) | {"interval": -1}), ValueError, "interval is -1"),
        (lambda m: m.dispatch(0, CLOSED, m.factors, np.nan), ValueError, "supply_mw is nan"),
        (lambda m: m.dispatch(0, CLOSED, m.factors, -1), ValueError, "supply_mw is -1"),
        (lambda m: m.value_curve(0, CLOSED, m.factors).value(-0.1), ValueError, "supply_mw is -0.1"),
        (lambda m: m.power_range_mw(0, np.nan), ValueError, "energy_mwh of truck 0 is nan"),
        (lambda m: m.power_range_mw(0, m.trucks["max_mwh"][0] + 0.01), ValueError, "energy_mwh"),
        (lambda m: m.energy_after_mwh(0, -1, 0), ValueError, "energy_mwh"),
        (lambda m: m.energy_after_mwh(0, m.trucks["min_mwh"][0], 0.01), ValueError, "power_mw of truck 0"),
        (lambda m: m.energy_after_mwh(0, m.trucks["min_mwh"][0], -100), ValueError, "power_mw"),
        (lambda m: m.outlook(m.timeline("storm"), -1), ValueError, "start is -1"),
        (lambda m: m.outlook(m.timeline("storm"), 1), ValueError, "passes the horizon of 6"),
        (lambda m: m.outlook(m.timeline("storm"), 0, np.ones(5)), ValueError, r"expected \(6,\),"),
        (lambda m: m.outlook(m.timeline("storm"), 0, np.ones((2, 6))), ValueError, "survival has shape"),
        (lambda m: m.outlook(m.timeline("storm"), 0, np.full(6, np.nan)), ValueError, "from 0 to 1"),
        (lambda m: m.outlook(m.futures(first_of({}), 3, RNG), 0, np.ones((2, 6))), ValueError, r"or \(3, 6"),
        (lambda m: m.outlook(nominal_timeline(small(1))), ValueError, "the model's case needs"),
        (lambda m: m.outlook(m.outlook(m.timeline("storm"))), TypeError, "give a Timeline"),
        (lambda m: SystemModel("tiny", Blackout()).futures(wander(m.case, 0, 2), 1, RNG), ValueError, "past"),
    ],
)
def test_bad_arguments_are_refused(call, error, message):
    model = SystemModel("tiny")
    model.factors = np.ones(len(model.case.profiles))
    with pytest.raises(error, match=message):
        call(model)
