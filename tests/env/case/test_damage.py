"""Failure rates per km, and the share of load that damage cuts off."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import expm

from mess_env.case import CaseWarning, load_case
from mess_env.case.cut_off import expected_cut_off_share
from mess_env.case.damage import mean_times_h
from mess_env.case.schema import Branch, Rates
from mess_env.case.timeline import interval_means

LENGTHS = {"feeders.*.network.branches.*.length_km": 2}
PER_KM = {"damage.branches.failures_per_km_h": 0.01}


@pytest.mark.parametrize(
    ("own", "per_km_h", "expected"),
    [
        ({"length_km": 2}, None, (100, 5)),
        ({"length_km": 2}, 0.01, (50, 5)),
        ({}, 0.01, (100, 5)),
        ({"length_km": 0}, 0.01, (math.inf, 5)),
        ({"length_km": 2}, 0, (math.inf, 5)),
        ({"length_km": 2, "mean_up_h": 7, "mean_down_h": 3}, 0.01, (7, 3)),
    ],
)
def test_own_times_come_before_the_rate_per_km_and_that_before_the_cases(own, per_km_h, expected):
    branch = Branch(from_bus="1", to_bus="2", r_ohm=1, x_ohm=1, **own)
    assert mean_times_h(branch, Rates(mean_up_h=100, mean_down_h=5, failures_per_km_h=per_km_h)) == expected


def test_lengths_count_in_a_fingerprint_only_with_a_rate_per_km():
    placed = LENGTHS | {"feeders.*.network.buses.*": {"x": 1, "y": 2}}
    assert load_case("tiny", placed).fingerprint == load_case("tiny").fingerprint
    longer = dict.fromkeys(LENGTHS, 3)
    assert load_case("tiny", LENGTHS | PER_KM).fingerprint != load_case("tiny", longer | PER_KM).fingerprint


def test_a_rate_per_km_without_lengths_is_a_likely_mistake():
    with pytest.warns(CaseWarning, match="no branch has a length_km"):
        load_case("tiny", PER_KM)


def enumerated_share(case):
    """The share cut off, from every state of the branches, with their chances from a matrix exponential."""
    cut_off = demand = 0.0
    for feeder, t in itertools.product(case.feeders, range(case.intervals)):
        branches, chances = feeder.network.branches, []
        for branch in branches:
            up_h, down_h = mean_times_h(branch, case.damage.branches)
            usual = down_h / (up_h + down_h) if case.damage.start == "stationary" else 0
            first = usual if branch.initially_down is None else float(branch.initially_down)
            rates = np.array([[-1 / up_h, 1 / up_h], [1 / down_h, -1 / down_h]])
            chances.append([1 - first, first] @ expm(rates * t * case.interval_h))
        factor = next(p for p in case.profiles if p.name == feeder.profile)
        loads = {bus.name: bus.load_mw * interval_means(factor, case)[t] for bus in feeder.network.buses}
        source = next(m.bus for m in case.microgrids if m.feeder == feeder.name)
        demand += sum(loads.values())
        for state in itertools.product((0, 1), repeat=len(branches)):
            graph = nx.empty_graph(loads)
            graph.add_edges_from(
                (b.from_bus, b.to_bus) for b, down in zip(branches, state, strict=True) if not down
            )
            lost = sum(loads[bus] for bus in loads.keys() - nx.node_connected_component(graph, source))
            cut_off += lost * math.prod(chance[down] for chance, down in zip(chances, state, strict=True))
    return cut_off / demand


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"damage.branches": {"mean_up_h": 5, "mean_down_h": 9}},
        {"damage": {"start": "intact", "branches": {"mean_up_h": 3, "mean_down_h": math.inf}}},
        {"feeders.west.network.branches.1-2.initially_down": True},
        LENGTHS | PER_KM,
    ],
)
def test_the_share_cut_off_agrees_with_enumeration(changes):
    case = load_case("tiny", changes)
    assert expected_cut_off_share(case) == pytest.approx(enumerated_share(case), abs=0.005)
