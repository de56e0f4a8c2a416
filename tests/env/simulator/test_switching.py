import itertools

import networkx as nx
import numpy as np
import pytest

import cases
from mess_env import Disaster, MESSRestoreEnv, Reason, load_case
from mess_env.simulator import switching

CASE = load_case("sioux_falls")
BRANCHES = CASE.feeders[2].network.branches
THIRD = slice(74, 111)
IDLE = np.array([4, 4, 4, 2, 2, 2, 8, 8, 8, 8])


def flags(*labels):
    pairs = [set(label.split("-")) for label in labels]
    return np.array([{branch.from_bus, branch.to_bus} in pairs for branch in BRANCHES])


def graph_of(closed):
    graph = nx.Graph([(branch.from_bus, branch.to_bus) for branch in itertools.compress(BRANCHES, closed)])
    graph.add_nodes_from(str(bus) for bus in range(1, 34))
    return graph


def request(closed):
    return {"destination": [4] * 3, "power_mw": [0] * 3, "supply_mw": [0.1] * 4, "closed": closed}


def test_the_papers_four_topologies_are_accepted_as_they_are():
    published = {
        5: ("6-7", "8-9", "27-28", "30-31"),
        6: ("4-5", "6-7", "13-14"),
        10: ("9-15", "12-22", "27-28"),
        20: ("6-26", "8-21", "9-10", "12-22"),
    }
    env = MESSRestoreEnv(action_mode="full", obs_mode="dict")
    state, _ = env.reset(options={"disaster": "paper"})
    for t in range(21):
        closed = np.zeros(148, bool)
        closed[THIRD] = ~flags(*published.get(t, ())) & (state["branch_down"][THIRD] == 0)
        state, *_, info = env.step(request(closed))
        if t in published:
            assert (info["closed"] == closed).all()
            assert nx.is_tree(graph_of(closed[THIRD]))


def test_the_rule_reconfigures_around_each_failure_of_the_paper():
    env = MESSRestoreEnv(action_mode="discrete", obs_mode="dict")
    state, _ = env.reset(options={"disaster": "paper"})
    topologies = {}
    for _ in range(24):
        down = state["branch_down"][THIRD].astype(bool)
        state, *_, info = env.step(IDLE)
        closed = info["closed"][THIRD]
        assert nx.is_tree(graph_of(closed))
        assert not (closed & down).any()
        assert topologies.setdefault(down.tobytes(), closed.tobytes()) == closed.tobytes()
    assert len(set(topologies.values())) >= 4


def test_the_rule_feeds_every_bus_that_can_be_reached():
    env = MESSRestoreEnv(action_mode="discrete", obs_mode="dict", overrides=cases.HEAVY_DAMAGE)
    state, _ = env.reset(seed=0)
    for _ in range(24):
        reachable = nx.node_connected_component(graph_of(state["branch_down"][THIRD] == 0), "14")
        state, *_, info = env.step(IDLE)
        assert {str(bus) for bus in np.flatnonzero(info["voltage_pu"][66:99]) + 1} == reachable


@pytest.mark.parametrize(
    "down", [("9-10", "19-20", "24-25"), ("13-14", "3-4", "27-28"), ("6-7", "10-11", "32-33")]
)
def test_the_rule_is_near_the_best_of_all_trees_at_the_peak(down):
    outages = [{"feeder": 2, "branch": label} for label in down]
    peak = Disaster(outages=outages, loads=[{"name": "commercial", "factors": [0.96], "repeat": True}])
    second, prices = (
        slice(37, 74),
        [5 if str(b) in CASE.feeders[1].critical_buses else 1 for b in range(1, 34)],
    )

    def value(env, action):
        env.reset(options={"disaster": peak})
        return env.step(action)[4]["served_mw"][33:66] @ prices

    full, best = MESSRestoreEnv(action_mode="full"), 0.0
    for opened in itertools.combinations(np.flatnonzero(~flags(*down)), 2):
        closed = np.zeros(148, bool)
        closed[second] = ~flags(*down)
        closed[second][list(opened)] = False
        if nx.is_tree(graph_of(closed[second])):
            best = max(best, value(full, request(closed) | {"supply_mw": [9] * 4}))
    assert 0.98 * best <= value(MESSRestoreEnv(action_mode="discrete"), IDLE) <= best + 1e-6


def test_a_request_is_repaired_and_each_repair_named():
    env = MESSRestoreEnv(
        cases.small(0, **{"feeders.a.network.branches.0-1.switchable": False}), action_mode="full"
    )
    env.reset(options={"disaster": Disaster(outages=[{"feeder": "b", "branch": "3-4"}])})
    action = {"destination": [3, 3], "power_mw": [0, 0], "supply_mw": [0, 0, 0], "closed": [0] + [1] * 9}
    assert {trim.name: trim.reason for trim in env.step(action)[4]["trimmed"]} == {
        "a/0-1": Reason.NO_SWITCH,
        "a/4-0": Reason.LOOP,
        "b/1-2": Reason.JOINS_MICROGRIDS,
        "b/3-4": Reason.DAMAGED,
    }


@pytest.mark.parametrize("branches", [1, 63, 64, 65, 130])
def test_the_table_keeps_each_branch_of_a_feeder_of_any_size(branches):
    down, found = np.random.default_rng(0).random((2, branches)) < 0.5
    words = np.ones(3, np.uint64)
    switching._pack(down, words)
    switching._unpack(words, found)
    assert (found == down).all()
    switching._pack(np.zeros_like(down), words)
    assert words.any()
