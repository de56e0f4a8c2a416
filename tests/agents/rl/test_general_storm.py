"""The general policy in storms: cases worked by hand, and what it promises on any."""

import copy
import pickle
import warnings

import numpy as np
import pytest

from cases import CERTAIN, NEVER, storm, wander
from mess_agents import make_agent, play
from mess_agents.rl.general.agent import GeneralAgent
from mess_agents.rl.policy import Policy
from mess_env import Case, CaseWarning, MESSRestoreEnv, Reason, generate_city
from mess_env.case import VALIDATION_CITIES

LOSSLESS = {"min_soc": 0, "max_soc": 1, "charge_efficiency": 1, "discharge_efficiency": 1}
TRUCK = {"depot": "d", "speed_km_h": 10, "battery_cost_per_kwh": 0.1, "transport_cost_per_h": 80, **LOSSLESS}
GENERATOR = TRUCK | {"power_mw": 0.5, "charge_power_mw": 0, "capacity_mwh": 9, "initial_soc": 1}
CREWS = [{"name": "c", "depot": "d", "speed_km_h": 10}]


def look_ahead(case):
    """`general` without its networks."""
    shipped = make_agent("general", case).policy
    return GeneralAgent(case, Policy(shipped.lineage, {k: 0 * v for k, v in shipped.weights.items()}))


def split_feeder(hours, work_h, return_h=None, microgrid=None, **changes):
    """Bus 0, a fault, and then a critical and an other load of 1 MW at buses 1 and 2.

    Bus 0 has the substation if the grid returns. All is an hour's drive from the depot. The microgrid is at
    bus 0 and has no fuel, unless `microgrid` says otherwise.
    """
    line = {"r_ohm": 0.001, "x_ohm": 0.001}
    wires = {
        "base_kv": 10,
        "buses": [{"name": bus, "load_mw": min(bus, 1), "junction": "a"} for bus in range(3)],
        "branches": [{"from_bus": 0, "to_bus": 1, **line}, {"from_bus": 1, "to_bus": 2, **line, **NEVER}],
    }
    faults = {"share": 1, "estimate_median_h": work_h, "estimate_log_sd": 0, "error_log_sd": 0}
    generator = {"generator_mw": 5, "generator_mvar": 5, "generation_cost_per_kwh": 0.5}
    empty = {"name": "m", "feeder": "f", "bus": 0, "junction": "a", "fuel_mwh": 0, "reserve_mwh": 0}
    substation = {"bus": 0} if return_h else None
    fields = CERTAIN | {
        "name": "split",
        "horizon_h": hours,
        "critical_cost_per_kwh": 10,
        "noncritical_cost_per_kwh": 2,
        "damage": CERTAIN["damage"] | {"faults": faults},
        "grid_return": {"median_h": return_h - 0.5, "log_sd": 0.01} if return_h else None,
        "profiles": [{"name": "p", "factors": [1], "repeat": True}],
        "road_map": {
            "junctions": [{"name": "a"}, {"name": "b"}],
            "roads": [{"from_junction": "a", "to_junction": "b", "length_km": 10}],
        },
        "feeders": [
            {"name": "f", "profile": "p", "network": wires, "critical_buses": [1], "substation": substation}
        ],
        "microgrids": [empty | generator | (microgrid or {})],
        "depots": [{"name": "d", "junction": "b"}],
        "trucks": [],
    }
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        return Case.model_validate(fields | changes)


def points(*buses):
    return [{"name": f"p{bus}", "feeder": "f", "bus": bus} for bus in buses]


@pytest.mark.parametrize(("work_h", "return_h"), [(5, 2), (1, 6)], ids=["late repair", "late grid"])
def test_fuel_lasts_just_until_the_substation_takes_over(work_h, return_h):
    """Either way that is after 6 hours, so 6 of the 8 MWh go to critical load and 2 to other load."""
    case = split_feeder(12, work_h, return_h, {"bus": 1, "fuel_mwh": 8}, crews=CREWS)
    agent = look_ahead(case)
    episode, cost = play(agent, seed=1000), 8 * 500 + 4 * 2000
    assert len(episode.infos) == 6 and episode.total("cost") == pytest.approx(cost)
    agent.act(MESSRestoreEnv(case, obs_mode="dict").reset(seed=1000)[0])
    assert agent._actor.choices.cost_to_go[0] == pytest.approx(cost)


def test_no_fuel_is_kept_for_an_island_that_the_substation_reaches_before_the_end():
    """Another feeder's fault lasts for 12 hours, but the microgrid is needed for only the first 4."""
    fields = split_feeder(12, 20, 4, {"bus": 1, "fuel_mwh": 8}).model_dump()
    whole = copy.deepcopy(fields["feeders"][0])
    whole["network"]["branches"][0].update(NEVER)
    fields["feeders"] = [whole, fields["feeders"][0] | {"name": "faulted"}]
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        episode = play(look_ahead(Case.model_validate(fields)), seed=1000)
    assert [info["supply_mw"][0] for info in episode.infos] == pytest.approx([2] * 4 + [0] * 8)


def test_two_generator_trucks_supply_an_island_through_one_of_its_points():
    """They drive for an hour each way, and serve the critical load for the 4 hours between."""
    trucks = [GENERATOR | {"name": name} for name in "gh"]
    case = split_feeder(6, 20, trucks=trucks, connection_points=points(1, 2))
    episode = play(look_ahead(case), seed=1000)
    assert episode.total("cost") == pytest.approx(6 * 2000 + 2 * 10_000 + 4 * 100 + 4 * 80)


@pytest.mark.parametrize(("charge_mw", "delivered_mwh"), [(None, 2), (0.25, 1), (0, 0)])
def test_a_battery_carries_a_live_substations_power_across_a_fault(charge_mw, delivered_mwh):
    """It sets out when the grid is back. Its 5 hours there allow two turns of 1 MWh, or one slow one."""
    truck = TRUCK | {"name": "t", "power_mw": 1, "capacity_mwh": 1, "initial_soc": 0}
    trucks = [truck | {"charge_power_mw": charge_mw}]
    episode = play(look_ahead(split_feeder(8, 20, 1, trucks=trucks, connection_points=points(1))), seed=1000)
    saved = delivered_mwh * (10_000 - 2 * 100) - 2 * 80 * (delivered_mwh > 0)
    assert episode.total("cost") == pytest.approx(8 * 12_000 - saved)


@pytest.mark.parametrize("seed", range(30))
def test_it_plays_any_storm_with_actions_that_the_simulator_takes_as_they_are(seed):
    case = storm(seed)
    episode = play(make_agent("general", case), seed=1000)
    refused = Reason.LOOP | Reason.JOINS_MICROGRIDS | Reason.DAMAGED | Reason.NO_SWITCH
    refused |= Reason.BATTERY | Reason.RATING | Reason.IDLE
    assert not [trim for info in episode.infos for trim in info["trimmed"] if trim.reason & refused]


def test_it_is_cheaper_than_greedy_over_validation_storms():
    cities = [generate_city(number, storm=True, horizon_h=24) for number in VALIDATION_CITIES[:6]]
    costs = [
        [play(make_agent(name, city), seed=seed).total("cost") for name in ("general", "greedy")]
        for seed, city in enumerate(cities, 1000)
    ]
    assert np.median([ours / theirs for ours, theirs in costs]) < 0.97


def test_a_decision_depends_on_its_observation_alone():
    case = "sioux_falls_storm"
    agent = make_agent("general", case)
    observations = [wander(agent.case, 1000 + i, 9 * i) for i in range(5)]
    assert {int(observation["grid_back"][0]) for observation in observations} == {0, 1}
    fresh = [make_agent("general", agent.case).act(observation) for observation in observations]
    for i in [0, 1, 2, 3, 4, 3, 0, 4, 1]:
        np.testing.assert_equal(agent.act(observations[i]), fresh[i])
    np.testing.assert_equal(pickle.loads(pickle.dumps(agent)).act(observations[2]), fresh[2])


@pytest.mark.parametrize("key", ["crew_km", "fault_estimate_h", "fault_work_h", "fault_done_h"])
@pytest.mark.parametrize("value", [-1.0, np.nan, np.inf])
def test_an_impossible_observation_is_refused(key, value):
    case = split_feeder(6, 3, crews=CREWS)
    observation = wander(case, 1000, 0)
    with pytest.raises(ValueError, match=f"{key} holds a value"):
        make_agent("general", case).act(observation | {key: np.full_like(observation[key], value)})
