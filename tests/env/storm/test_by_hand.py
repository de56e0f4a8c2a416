"""A storm and the repair rule, against sums worked by hand."""

import numpy as np
import pytest

import cases
from mess_env import Case, Disaster, MESSRestoreEnv, Reason, Trim

pytestmark = pytest.mark.filterwarnings("ignore::mess_env.CaseWarning")
RULE = -1
PLANT, YARD, SCHOOL, SUBSTATION = range(4)


def village(buses, branches, crews=1, **fields):
    """One feeder on the road yard -30 km- mill -20 km- school. Bus 1 has a substation, and 2 a generator.

    `buses` gives each its load in MW and its junction. Critical load costs $10,000 a MWh, and other $2,000.
    """
    network = {
        "base_kv": 10,
        "buses": [{"name": name, "load_mw": mw, "junction": at} for name, (mw, at) in buses.items()],
        "branches": [{"from_bus": b[0], "to_bus": b[2], "r_ohm": 1, "x_ohm": 1} for b in branches],
    }
    roads = [("yard", "mill", 30), ("mill", "school", 20)]
    generator = {"generator_mw": 0.25, "generator_mvar": 1, "fuel_mwh": 10, "generation_cost_per_kwh": 0.5}
    feeder = {"name": "f", "profile": "flat", "critical_buses": [2, 4]}
    common = {
        "name": "village",
        "horizon_h": 12,
        "grid_return": {"median_h": 6, "log_sd": 0.5},
        "profiles": [{"name": "flat", "factors": [1], "repeat": True}],
        "road_map": {
            "junctions": [{"name": name} for name in ("yard", "mill", "school")],
            "roads": [{"from_junction": a, "to_junction": b, "length_km": km} for a, b, km in roads],
        },
        "feeders": [feeder | {"network": network, "substation": {"bus": 1, "voltage_pu": 1.05}}],
        "microgrids": [{"name": "plant", "feeder": "f", "bus": 2, "junction": "yard", **generator}],
        "depots": [{"name": "yard", "junction": "yard"}],
        "crews": [{"name": c, "depot": "yard", "speed_km_h": 30} for c in range(crews)],
    }
    return Case.model_validate(common | cases.CERTAIN | fields)


def start(case, faults, action_mode="full", **fields):
    """`faults` gives branches their estimate and their true work."""
    listed = [{"feeder": "f", "branch": b, "estimate_h": e, "work_h": w} for b, (e, w) in faults.items()]
    env = MESSRestoreEnv(case, action_mode=action_mode, obs_mode="dict")
    env.reset(options={"disaster": Disaster(faults=listed, **fields)})
    return env


@pytest.mark.parametrize("action_mode", ["continuous", "discrete", "full"])
def test_a_storm_worked_by_hand(action_mode):
    """Buses 2 and 4 have 0.1 and 0.3 MW of critical load, and 3 and 5 have 0.2 and 0.05 MW of other load.

    5 -x- 1 --- 2 -x- 3 -x- 4        x is a fault; the grid is back at hour 5
          |     |           |
        grid  plant      school, where a generator truck offers 0.4 MW at $230 a MWh
    """
    buses = {1: (0, "yard"), 2: (0.1, "yard"), 3: (0.2, "mill"), 4: (0.3, "school"), 5: (0.05, "yard")}
    tank = {"capacity_mwh": 2, "initial_soc": 1, "min_soc": 0, "max_soc": 1, "discharge_efficiency": 1}
    diesel = {"power_mw": 0.4, "charge_power_mw": 0, "battery_cost_per_kwh": 0.23, "speed_km_h": 50}
    case = village(
        buses,
        ["1-2", "2-3", "3-4", "1-5"],
        connection_points=[{"name": "school", "feeder": "f", "bus": 4}],
        trucks=[{"name": "diesel", "depot": "yard", "transport_cost_per_h": 80, **diesel, **tank}],
    )
    env = start(case, {"2-3": (1, 1.5), "3-4": (2, 1), "1-5": (3, 0.5)}, action_mode, grid_return_h=5)

    def step(b):
        full = {"destination": [SCHOOL], "power_mw": [0.4], "supply_mw": [0.25], "closed": [1] * 4}
        actions = {
            "continuous": [*np.eye(4)[SCHOOL], 1, 1, b != RULE, *(np.arange(4) == b)],
            "discrete": [SCHOOL, 4, 8, 1 + b],
            "full": full | {"repair": [b]},
        }
        return env.step(actions[action_mode])

    plant, bus_3, bus_4, bus_5 = 0.1 * 500, 0.2 * 2000, 0.3 * 10_000, 0.05 * 2000
    hours = [  # the request, the crew's branch, whether it drove, the work done after the hour, and the cost
        # The crew drives 30 km to the mill, and the truck 50 km to the school.
        (1, 1, True, [0, 0, 0], plant + bus_3 + bus_4 + bus_5 + 80),  # 3,630
        (RULE, 1, False, [1, 0, 0], plant + bus_3 + 0.3 * 230 + bus_5),  # 619: the truck serves bus 4
        (2, 2, True, [1, 0, 0], plant + bus_3 + 0.3 * 230 + bus_5),  # the crew leaves, and its hour is kept
        (RULE, 2, False, [1, 1, 0], plant + bus_3 + 0.3 * 230 + bus_5),  # 3-4 is repaired, but not whole yet
        (RULE, 1, True, [1, 1, 0], plant + bus_3 / 2 + 0.4 * 230 + bus_5),  # 442: now half of bus 3 is served
        (RULE, 1, False, [1.5, 1, 0], bus_3 / 2 + 0.4 * 230 + bus_5),  # 392: the grid serves bus 2
        (RULE, 3, True, [1.5, 1, 0], bus_5),  # 100: it serves 3 and 4 too, and the truck is idle
        (RULE, 3, False, [1.5, 1, 0.5], bus_5 + 80),  # 180: the end, so the truck pays for its way home
    ]
    steps = [step(request) for request, *_ in hours]
    for (seen, _, _, _, info), (_, b, drove, done_h, cost) in zip(steps, hours, strict=True):
        assert (info["crew_fault"][0], info["crew_drove"][0]) == (b, drove)
        assert seen["fault_done_h"][1:].tolist() == done_h
        assert info["cost"] == pytest.approx(cost)
    seen, _, ended, _, infos = zip(*steps, strict=True)
    assert sum(info["cost"] for info in infos) == pytest.approx(6601)
    assert ended == (False,) * 7 + (True,)
    assert [seen[t]["fault_work_h"][1:].tolist() for t in (1, 2, 5, 6)] == [
        [1.5, 0, 0],
        [1.5, 1, 0],
        [1.5, 1, 0],
        [1.5, 1, 0.5],
    ]
    assert [infos[t]["bus_source"][:5].tolist() for t in (3, 4, 5, 6)] == [
        [PLANT, PLANT, -1, SCHOOL, -1],
        [PLANT, PLANT, SCHOOL, SCHOOL, -1],
        [SUBSTATION, SUBSTATION, SCHOOL, SCHOOL, -1],
        [SUBSTATION, SUBSTATION, SUBSTATION, SUBSTATION, -1],
    ]
    assert [info["substation_mw"][0] for info in infos] == pytest.approx([0] * 5 + [0.1, 0.6, 0.6])
    assert infos[6]["voltage_pu"][:4] == pytest.approx(1.05 - np.cumsum([0, 0.6, 0.5, 0.3]) / 10**2)
    assert infos[6]["trimmed"][0] == Trim("power_mw", "diesel", 0.4, 0, Reason.BATTERY | Reason.IDLE)
    assert seen[-1]["truck_energy_mwh"] == pytest.approx([2 - 3 * 0.3 - 2 * 0.4])


def direct(env, *repair):
    """One interval without trucks. Returns its `info`."""
    branches = len(env.case.feeders[0].network.branches)
    action = {"destination": [], "power_mw": [], "supply_mw": [0], "closed": [1] * branches}
    return env.step(action | ({"repair": repair} if repair else {}))[4]


def fork_of_lines(crews=1, near="yard", far="yard", **fields):
    """From the generator, 2-5 leads to $200 an hour, and the chain 2-3, 3-4 to $1,000. Bus 6 has no load."""
    buses = {1: (0, "yard"), 2: (0.1, "yard"), 3: (0, near), 4: (0.1, far), 5: (0.1, "yard"), 6: (0, "yard")}
    return village(buses, BRANCHES, crews, **fields)


BRANCHES = ["1-2", "2-3", "3-4", "2-5", "2-6"]
HOUR = (1, 1)


def taken(env, *repair):
    return [BRANCHES[b] if b >= 0 else None for b in direct(env, *repair)["crew_fault"]]


@pytest.mark.parametrize(
    ("places", "estimate_h", "first"),
    [
        ({}, 1, "2-3"),  # 1,000 / (1 + 1) beats 200 / 1, though 2-3 alone reconnects nothing
        ({}, 3, "2-3"),  # 1,000 / (1 + 3)
        ({}, 4.1, "2-5"),  # 1,000 / (1 + 5), as work takes whole intervals
        ({"near": "mill", "far": "mill"}, 2, "2-3"),  # 1,000 / (1 of driving + 1 + 2)
        ({"near": "school", "far": "school"}, 3, "2-5"),  # 1,000 / (2 of driving + 1 + 3)
        ({"near": "mill", "far": "school"}, 3, "2-5"),  # 1,000 / (1 of driving + 1 + 1 of driving on + 3)
    ],
)
def test_the_rule_weighs_a_chain_against_a_single_fault(places, estimate_h, first):
    for work_h in (0.1, 50):  # which it cannot know
        env = start(fork_of_lines(**places), {"2-3": HOUR, "3-4": (estimate_h, work_h), "2-5": HOUR})
        assert taken(env) == [first]


def test_the_rule_counts_claimed_faults_as_repaired_and_leaves_useless_ones_for_last():
    faults = {"1-2": (3, 3), "2-3": (2, 2), "3-4": (2, 2), "2-5": HOUR, "2-6": (2, 2)}
    # 1,000 / 4 beats 200 / 1. Then 3-4 gives 1,000 / 2. The last two give nothing, and 2-6 is quicker.
    assert taken(start(fork_of_lines(6), faults)) == ["2-3", "3-4", "2-5", "2-6", "1-2", None]
    # A request comes before the rule, also that of a later crew.
    assert taken(start(fork_of_lines(2), faults), RULE, 1) == ["3-4", "2-3"]


def test_the_rule_turns_to_the_substation_once_the_grid_is_back():
    faults = {"1-2": HOUR, "2-3": (1, 2), "3-4": HOUR, "2-5": HOUR}
    for hour, order in ((9, "2-3 2-3 3-4 2-5 1-2"), (3, "2-3 2-3 3-4 1-2 2-5"), (1, "2-3 2-3 1-2 3-4 2-5")):
        env = start(fork_of_lines(), faults, grid_return_h=hour)  # a crew finishes what it has begun
        assert [taken(env)[0] for _ in range(5)] == order.split()


@pytest.mark.parametrize(("work_h", "chosen"), [(5, "3-4"), (7, "2-5")])
def test_the_rule_uses_work_that_is_revealed_and_done(work_h, chosen):
    """After an hour's work, 3-4 gives 1,000 / 4 or 1,000 / 6, against the 200 / 1 of 2-5."""
    env = start(fork_of_lines(), {"3-4": (1, work_h), "2-5": HOUR, "2-6": HOUR})
    assert [taken(env), taken(env, 4), taken(env)] == [["3-4"], ["2-6"], [chosen]]


def test_requests_that_cannot_be_met_are_trimmed_and_left_to_the_rule():
    faults = {"2-3": (5, 5), "3-4": (5, 5), "2-5": (5, 5), "2-6": (5, 5)}
    env = start(fork_of_lines(3, far="school"), faults, outages=[{"road": "mill-school", "from_h": 1}])

    def trims(*repair):
        return [trim[1:] for trim in direct(env, *repair)["trimmed"] if trim.field == "repair"]

    assert trims(2, 2, 0) == [("1", 2, 1, Reason.OCCUPIED), ("2", 0, 3, Reason.NO_FAULT)]
    assert trims(2, 3, RULE) == [("0", 2, 4, Reason.NO_ROUTE), ("1", 3, 1, Reason.OCCUPIED)]
    assert trims(RULE, 3, 1) == []  # two crews may swap
    assert env.snapshot()["crew_fault"].tolist() == [4, 3, 1]


@pytest.mark.parametrize(
    ("interval_h", "work_h", "intervals"), [(0.1, 0.8, 8), (1 / 3, 2, 6), (0.5, 1.01, 3), (2, 1e-12, 1)]
)
def test_work_takes_whole_intervals_whatever_their_length(interval_h, work_h, intervals):
    env = start(fork_of_lines(interval_h=interval_h), {"2-5": (1, work_h)})
    assert [taken(env) for _ in range(intervals + 1)] == [["2-5"]] * intervals + [[None]]


def test_a_substation_takes_over_the_local_load_of_a_microgrid():
    plant = (
        fork_of_lines().microgrids[0].model_copy(update={"local_load": {"peak_mw": 0.4, "profile": "flat"}})
    )
    env = start(
        fork_of_lines(microgrids=[plant], local_load_burns_fuel=True), {"2-6": (9, 9)}, grid_return_h=1
    )
    assert env.snapshot()["site_critical_demand_mw"] == pytest.approx([0.1 + 0.1 + 0.4, 0, 0])
    direct(env)
    assert env.snapshot()["site_critical_demand_mw"] == pytest.approx([0, 0, 0.1 + 0.1 + 0.4])
    info = direct(env)
    assert (info["cost"], *info["substation_mw"]) == pytest.approx((0, 0.7), abs=1e-9)


def test_the_flat_observation_of_a_storm():
    """P is the feeder's 0.3 MW. The second crew has worked an hour, and the first is 20 km from its fault."""
    case = fork_of_lines(3, "school", connection_points=[{"name": "p", "feeder": "f", "bus": 4}])
    env = MESSRestoreEnv(case, action_mode="full")
    faults = [{"feeder": "f", "branch": b, "estimate_h": 12, "work_h": 5} for b in ("2-3", "2-5")]
    env.reset(options={"disaster": Disaster(faults=faults, grid_return_h=1)})
    action = {"destination": [], "power_mw": [], "supply_mw": [0], "closed": [1] * 5, "repair": [1, 3, RULE]}
    flat = env.step(action)[0]
    expected = {
        "branch_down": [0, 1, 0, 1, 0],
        "connection_points": [[1 / 3, 0, 1]],
        "substations": [[1 / 3, 0, 1]],
        "crews": [[1, 1 / 3, 12 / 16, 1 / 2], [1, 0, 4 / 8, 0], [0, 0, 0, 0]],
        "faults": [[0, 0, 0], [12 / 16, 0, 1 / 3], [0, 0, 0], [4 / 8, 1, 2 / 3], [0, 0, 0]],
    }
    assert list(env.observation_layout.items())[-5:] == [(k, np.shape(v)) for k, v in expected.items()]
    numbers = np.concatenate([np.ravel(block) for block in expected.values()])
    assert flat[-len(numbers) :] == pytest.approx(numbers)
