"""The general policy: its look-ahead against independent answers, and what it promises on any case."""

import copy
import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from cases import CERTAIN, small, stressed, uncertain, wander
from mess_agents import benchmark, make_agent, play
from mess_agents.rl import load_agent, policy_path
from mess_agents.rl.general import network
from mess_agents.rl.general.actor import GeneralActor
from mess_agents.rl.general.agent import GeneralAgent
from mess_agents.rl.policy import Policy
from mess_env import Case, Disaster, MESSRestoreEnv, Reason, generate_city, load_case
from mess_env.case import VALIDATION_CITIES, CaseWarning
from mess_env.planning import SystemModel

VARIED = {
    "tiny": lambda: load_case("tiny"),
    "stressed": stressed,
    "shared feeder": lambda: small(3),
    "uncertain": lambda: uncertain(6),
    "no trucks": lambda: load_case("tiny", {"trucks": []}),
    "one interval": lambda: load_case("sioux_falls", {"horizon_h": 1, "disasters": []}),
    "five minutes": lambda: small(1, interval_h=1 / 12),
    "no fuel": lambda: small(2, **{"microgrids.*.fuel_mwh": 0}),
    "dear fuel": lambda: small(2, **{"microgrids.*.generation_cost_per_kwh": 50}),
    "sites at one junction": lambda: small(3, **{"microgrids.*.junction": "d"}),
    "long": lambda: generate_city(
        3, horizon_h=72, interval_h=0.25, microgrids=3, feeders=1, grid_return=True
    ),
    "large": lambda: generate_city(4, microgrids=12, feeders=7, trucks=10, horizon_h=12),
}


def untrained(case):
    """The look-ahead alone."""
    shipped = Policy.load(policy_path("general", case))
    return GeneralAgent(case, Policy(shipped.lineage, {k: 0 * v for k, v in shipped.weights.items()}))


def one_microgrid(loads, fuel_mwh, generator_mw, **changes):
    """A critical and an other load of 1 MW at a factor of 1, on lines that limit nothing."""
    buses = [{"name": 0}, {"name": 1, "load_mw": 1}, {"name": 2, "load_mw": 1}]
    branches = [{"from_bus": 0, "to_bus": bus, "r_ohm": 0.001, "x_ohm": 0.001} for bus in (1, 2)]
    wires = {"base_kv": 10, "buses": buses, "branches": branches}
    limits = {"generator_mw": generator_mw, "generator_mvar": 9, "fuel_mwh": fuel_mwh, "reserve_mwh": 0}
    fields = {
        "name": "one",
        "horizon_h": len(loads),
        "critical_cost_per_kwh": 10,
        "noncritical_cost_per_kwh": 2,
        "profiles": [{"name": "p", "factors": list(loads)}],
        "road_map": {
            "junctions": [{"name": "a"}, {"name": "b"}],
            "roads": [{"from_junction": "a", "to_junction": "b", "length_km": 10}],
        },
        "feeders": [{"name": "f", "profile": "p", "network": wires, "critical_buses": [1]}],
        "microgrids": [
            {"name": "m", "feeder": "f", "bus": 0, "junction": "a", "generation_cost_per_kwh": 0.5, **limits}
        ],
        "depots": [{"name": "d", "junction": "b"}],
        "trucks": [],
    }
    return Case.model_validate(fields | CERTAIN | changes)


@pytest.mark.parametrize("seed", range(8))
def test_the_look_ahead_rations_fuel_as_a_linear_program_does(seed):
    rng = np.random.default_rng(seed)
    loads, fuel_mwh, generator_mw = rng.uniform(0.3, 1.2, 12), rng.uniform(3, 16), rng.uniform(0.8, 2)
    case = one_microgrid(loads, fuel_mwh, generator_mw, grid_return={"median_h": 5, "log_sd": 0.6})
    observation, _ = MESSRestoreEnv(case, obs_mode="dict").reset(seed=0)
    weight = np.r_[1.0, observation["outage_survival"][:-1]]
    limits = np.vstack([np.hstack([np.eye(12)] * 2), np.ones(24)])
    best = linprog(
        -np.r_[9500 * weight, 1500 * weight],
        limits,
        np.r_[[generator_mw] * 12, fuel_mwh],
        bounds=[(0, load) for load in [*loads, *loads]],
    )
    actor = GeneralActor(SystemModel(case), network.pack(untrained(case).policy.weights))
    actor.decide(observation)
    assert actor.choices.cost_to_go[0] == pytest.approx(12_000 * weight @ loads + best.fun)
    assert actor.actions.supply_mw[0, 0] == pytest.approx(best.x[0] + best.x[12])


def test_a_truck_fetches_what_the_peak_needs_in_a_case_worked_by_hand():
    """It drives for an hour, charges 0.5 MWh, covers the peak's 0.5 MW of critical load, and drives home."""
    battery = {"capacity_mwh": 0.5, "initial_soc": 0, "min_soc": 0, "max_soc": 1, "battery_cost_per_kwh": 0.1}
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "transport_cost_per_h": 80}
    truck = {"name": "t", "depot": "d", "speed_km_h": 10, "power_mw": 1, **battery, **lossless}
    episode = play(untrained(one_microgrid([0.5, 0.5, 1.5, 0.5], 100, 1, trucks=[truck])), seed=0)
    assert [info["truck_power_mw"][0] for info in episode.infos] == pytest.approx([0, -0.5, 0.5, 0])
    assert episode.total("cost") == pytest.approx(2 * 2000 + 4 * 500 + 2 * 80 + 1 * 100)


def truck_at_the_microgrid(**changes):
    """A lossless truck, whose depot is where the microgrid is."""
    battery = {"capacity_mwh": 2, "initial_soc": 0, "min_soc": 0, "max_soc": 1, "battery_cost_per_kwh": 0.1}
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1}
    truck = {"name": "t", "depot": "d", "speed_km_h": 10, "power_mw": 1, **battery, **lossless}
    return {"trucks": [truck | changes], "depots": [{"name": "d", "junction": "a"}]}


def with_sun(case, peak_mw):
    sun = {"factors": np.sin(np.arange(-6, 18) * np.pi / 12).clip(0).tolist(), "repeat": True}
    return load_case(
        case, {"profiles.sun": sun, "microgrids.m.solar": {"peak_mw": peak_mw, "profile": "sun"}}
    )


@pytest.mark.parametrize(("hours", "interval_h"), [(168, 1), (336, 2)])
def test_fuel_is_kept_for_the_nights_of_a_long_outage(hours, interval_h):
    """Critical load needs 13 MWh a day beyond the sun, so 14 serve it all and leave one for other load."""
    case = with_sun(one_microgrid([1] * hours, 14 * hours / 24, 2, interval_h=interval_h), 4)
    episode = play(make_agent("general", case), seed=0)
    assert episode.summary()["critical_restored"] == pytest.approx(100)
    assert episode.total("generation_cost") == pytest.approx(500 * 14 * hours / 24)


TRIPS = {"damage": CERTAIN["damage"] | {"generators": {"mean_up_h": 24, "mean_down_h": 4}}}


@pytest.mark.parametrize("interval_h", [1, 0.25])
@pytest.mark.parametrize("trucks", [1, 2])
def test_trucks_charge_against_a_trip_that_lasts(trucks, interval_h):
    """Each holds two hours of critical load. Half of the trips take longer than 2.8 h, and 37% over 4."""
    fleet = truck_at_the_microgrid()
    fleet["trucks"] = [fleet["trucks"][0] | {"name": k} for k in range(trucks)]
    case = one_microgrid([1] * 24, 100, 4, interval_h=interval_h, **fleet, **TRIPS)
    trip = {"generator": "m", "from_h": 8, "until_h": 8 + 2 * trucks}
    episode = play(make_agent("general", case), disaster=Disaster.model_validate({"outages": [trip]}))
    assert episode.total("critical_served_mwh") == pytest.approx(24, abs=0.3)


def test_a_truck_drives_to_a_large_generator_that_has_tripped():
    """In the mean, 10 MW that are back within the hour once in five would cover the load."""
    case = one_microgrid(
        [1] * 12,
        100,
        10,
        trucks=truck_at_the_microgrid(initial_soc=1, transport_cost_per_h=500)["trucks"],
        **TRIPS,
    )
    trip = Disaster.model_validate({"outages": [{"generator": "m", "until_h": 3}]})
    assert play(untrained(case), disaster=trip).total("critical_served_mwh") == pytest.approx(11)


@pytest.mark.parametrize("capacity_mwh", [24, 200])
def test_a_big_battery_fetches_the_little_fuel_that_is_spare(capacity_mwh):
    """The first microgrid has 6 MWh to spare, and the second's generator cannot serve its other load."""
    fields = one_microgrid(
        [1] * 12, 30, 4, **truck_at_the_microgrid(capacity_mwh=capacity_mwh, power_mw=5)
    ).model_dump()
    fields["feeders"] = [*fields["feeders"], fields["feeders"][0] | {"name": "g"}]
    short = {"name": "short", "feeder": "g", "generator_mw": 1, "fuel_mwh": 12}
    fields["microgrids"] = [*fields["microgrids"], fields["microgrids"][0] | short]
    best = 42 * 500 + 6 * 2000 + 12 * 100
    assert play(untrained(Case.model_validate(fields)), seed=0).total("cost") == pytest.approx(best, rel=0.03)


@pytest.mark.parametrize("interval_h", [1, 0.25])
@pytest.mark.parametrize(
    ("closed", "hours", "driving_h"),
    [(["ba"], 12, 4), (["ab"], 12, 4), (["ab", "ba"], 12, 6), (["ba"], 1, 2)],
)
def test_a_truck_drives_round_a_long_closure_and_waits_out_a_short_one(closed, hours, driving_h, interval_h):
    """Its depot is an hour from the microgrid, or three by the detour. Its 4 MWh all go to other load."""
    trucks = truck_at_the_microgrid(capacity_mwh=4, initial_soc=1, transport_cost_per_h=80)["trucks"]
    roads = [
        {"name": name, "from_junction": name[0], "to_junction": name[1], "length_km": km, "one_way": km == 10}
        for name, km in {"ab": 10, "ba": 10, "ac": 15, "bc": 15}.items()
    ]
    road_map = {"junctions": [{"name": name} for name in "abc"], "roads": roads}
    damage = CERTAIN["damage"] | {"roads": {"mean_up_h": 300, "mean_down_h": hours}}
    case = one_microgrid(
        [1] * 12, 100, 1, interval_h=interval_h, trucks=trucks, road_map=road_map, damage=damage
    )
    disaster = Disaster.model_validate({"outages": [{"road": name, "until_h": hours} for name in closed]})
    cost = play(untrained(case), disaster=disaster).total("cost")
    assert cost == pytest.approx(12 * 500 + 8 * 2000 + 4 * 100 + driving_h * 80)


def test_no_other_load_is_served_with_fuel_that_costs_more_than_it():
    case = one_microgrid(
        [1] * 6, 100, 4, interval_h=1 / 12, critical_cost_per_kwh=20, noncritical_cost_per_kwh=0.48
    )
    assert play(make_agent("general", case), seed=0).total("noncritical_served_mwh") == pytest.approx(0)


def test_a_huge_truck_does_nothing_where_there_is_nothing_to_gain():
    """The sun covers all load, so any charging is only wear."""
    fleet = truck_at_the_microgrid(capacity_mwh=50, power_mw=5, initial_soc=0.5, battery_cost_per_kwh=0.01)
    sun = {"profiles.sun": {"factors": [1] * 6}, "microgrids.m.solar": {"peak_mw": 6, "profile": "sun"}}
    case = load_case(one_microgrid([0.3] * 6, 1, 1, interval_h=1 / 12, **fleet), sun)
    assert play(make_agent("general", case), seed=0).total("cost") == pytest.approx(0, abs=1e-6)


def test_a_microgrid_without_fuel_hands_its_load_to_the_other_on_its_feeder():
    fields = one_microgrid([1, 1], 100, 5).model_dump()
    fields["microgrids"] = [
        *fields["microgrids"],
        fields["microgrids"][0] | {"name": "dry", "bus": "3", "fuel_mwh": 0},
    ]
    wires = fields["feeders"][0]["network"]
    wires["buses"] = [*wires["buses"], wires["buses"][0] | {"name": "3"}]
    wires["branches"] = [
        *wires["branches"],
        wires["branches"][0] | {"from_bus": "3", "r_ohm": 1e-5, "x_ohm": 1e-5},
    ]
    case = Case.model_validate(fields)
    assert play(make_agent("greedy", case), seed=0).summary()["critical_restored"] == 0
    assert play(untrained(case), seed=0).total("cost") == pytest.approx(4 * 500)


@pytest.mark.parametrize("name", VARIED)
def test_it_plays_any_case_with_actions_that_the_simulator_takes_as_they_are(name):
    case = VARIED[name]()
    agent, space = make_agent("general", case), MESSRestoreEnv(case, action_mode="full").action_space
    episode = play(agent, seed=1000)
    for action in episode.actions:
        assert space.contains({key: np.array(value, space[key].dtype) for key, value in action.items()})
    refused = Reason.LOOP | Reason.JOINS_MICROGRIDS | Reason.DAMAGED | Reason.NO_SWITCH | Reason.BATTERY
    assert not [trim for info in episode.infos for trim in info["trimmed"] if trim.reason & refused]
    assert episode.total("cost") <= play(make_agent("random", case), seed=1000).total("cost") + 1e-6


def test_it_is_cheaper_than_greedy_over_validation_cities():
    cities = [generate_city(number) for number in VALIDATION_CITIES[:12]]
    costs = [
        [play(make_agent(name, city), seed=seed).total("cost") for name in ("general", "greedy")]
        for seed, city in enumerate(cities, 1000)
    ]
    assert np.median([ours / theirs for ours, theirs in costs]) < 0.97


def by_name(case, episode):
    """Where each truck was sent, and every truck's and microgrid's power, in each interval."""
    sites = [site.name for site in case.sites]
    destinations, powers = {}, {}
    for t, (state, info) in enumerate(zip(episode.states[1:], episode.infos, strict=True)):
        for k, truck in enumerate(case.trucks):
            destinations[t, truck.name] = sites[state["truck_destination"][k]]
            powers[t, "truck", truck.name] = info["truck_power_mw"][k]
        powers |= {(t, grid.name): info["supply_mw"][m] for m, grid in enumerate(case.microgrids)}
    return destinations, powers


@pytest.mark.parametrize(
    ("number", "settings"),
    [
        (11, {"microgrids": 5, "feeders": 5, "trucks": 4}),
        (12, {"microgrids": 6, "feeders": 3, "trucks": 3, "grid_return": True, "trips": True}),
        (13, {"microgrids": 4, "feeders": 2, "trucks": 6, "solar": True, "interval_h": 0.5}),
    ],
)
def test_reordering_trucks_sites_and_feeders_changes_nothing(number, settings):
    case, rng = generate_city(number, horizon_h=24, **settings), np.random.default_rng(number)
    episode, fields = play(make_agent("general", case), seed=1000), case.model_dump()
    for part in ("trucks", "microgrids", "depots", "feeders"):
        fields[part] = [fields[part][i] for i in rng.permutation(len(fields[part]))]
    other = Case.model_validate(fields)
    assert other.trucks != case.trucks and other.microgrids != case.microgrids
    (sent, powers), (also_sent, same_powers) = (
        by_name(case, episode),
        by_name(other, play(make_agent("general", other), disaster=episode.disaster)),
    )
    assert sent == also_sent and powers == pytest.approx(same_powers, abs=1e-6)


def test_a_decision_depends_on_its_observation_alone():
    case = stressed()
    agent, observations = make_agent("general", case), [wander(case, seed, 3 * seed) for seed in range(5)]
    fresh = [make_agent("general", case).act(observation) for observation in observations]
    for i in itertools.chain(range(5), [3, 0, 4, 1]):
        np.testing.assert_equal(agent.act(observations[i]), fresh[i])
    for twin in (copy.deepcopy(agent), pickle.loads(pickle.dumps(agent))):
        np.testing.assert_equal(twin.act(observations[2]), fresh[2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"interval": 6}, "no running episode"),
        ({"truck_energy_mwh": [np.nan]}, "no running episode"),
        ({"truck_destination": [7]}, "no running episode"),
        ({"fuel_mwh": [1.0, 2.0, 3.0]}, "fuel_mwh is missing, or does not fit"),
    ],
)
def test_an_impossible_observation_is_refused(tiny, change, message):
    with pytest.raises(ValueError, match=message):
        make_agent("general", tiny).act(wander(tiny, 0, 1) | change)


def test_a_flat_observation_is_refused(tiny):
    with pytest.raises(ValueError, match="obs_mode='dict'"):
        make_agent("general", tiny).act(MESSRestoreEnv(tiny).reset(seed=0)[0])


def test_learned_falls_back_to_general_and_says_so(tiny):
    with pytest.warns(CaseWarning, match="`general` plays in its place"):
        results = benchmark("general,learned", tiny, range(2))
    assert list(results.costs("learned")) == list(results.costs("general"))


def test_a_later_look_ahead_is_refused(tiny):
    policy = Policy.load(policy_path("general", tiny))
    policy.lineage.look_ahead = 99
    with pytest.raises(ValueError, match=r"look-ahead 99.*upgrade"):
        GeneralAgent(tiny, policy)


def test_damaged_weights_are_refused(tiny, tmp_path):
    policy = Policy.load(policy_path("general", tiny))
    Policy(policy.lineage, policy.weights | {"truck_in": np.zeros((3, 3))}).save(tmp_path / "bad.npz")
    with pytest.raises(ValueError, match=r"bad.npz is damaged: truck_in"):
        load_agent(tmp_path / "bad.npz", tiny)


@pytest.mark.parametrize(
    ("folder", "city", "cost"),
    [("v1", 1000000004, 520_998.56), ("v1", 1000000005, 354_786.77), ("v2", 1000000005, 333_462.16)],
)
def test_a_stored_general_policy_keeps_its_cost(folder, city, cost):
    """Its weights are tied to its look-ahead's inputs and options. To change those, add a version."""
    agent = load_agent(Path(__file__).parent / folder / "general.npz", load_case(f"generated:{city}"))
    assert play(agent, seed=1000).total("cost") == pytest.approx(cost, rel=1e-6)
