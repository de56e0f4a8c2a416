"""The yardsticks against the exact optimum. Run this file with a count to try that many cases."""

import sys

import numpy as np
import pytest

import enumeration
from mess_agents import make_agent, play
from mess_agents.milp import hindsight_agent, lower_bound
from mess_env import Case, Disaster, load_case


def yardsticks(seed):
    """The bound, the same after branching, and hindsight's cost, each over the exact optimum."""
    case = enumeration.random_case(seed)
    optimum, disaster = enumeration.exact_optimum(case, seed)
    hindsight = play(hindsight_agent(case, disaster), seed=seed).total("cost")
    costs = np.array([lower_bound(case, disaster), lower_bound(case, disaster, nodes=1000), hindsight])
    return (costs + 1) / (optimum + 1)  # a dollar is added, since sunshine can make the optimum zero


def test_the_exact_optimum_lies_between_the_bound_and_hindsight():
    bound, branched, hindsight = np.array([yardsticks(seed) for seed in range(40)]).T
    assert max(*bound, *branched) <= 1 + 1e-6
    assert min(hindsight) >= 1 - 1e-6
    assert np.median(branched) == pytest.approx(1, abs=0.01)
    assert np.median(hindsight) == pytest.approx(1)


def test_discharge_in_the_last_interval_counts():
    """0.2 MW goes unserved for the hour, at $2,000, and 0.5 MWh wears the battery by $100."""
    source = {"generator_mw": 0, "generator_mvar": 0, "fuel_mwh": 0}
    network = {"base_kv": 10, "buses": [{"name": "1", "load_mw": 0.7}]}
    case = Case(
        name="one bus",
        horizon_h=1,
        profiles=[{"name": "p", "factors": [1]}],
        road_map={"junctions": [{"name": "a"}]},
        feeders=[{"name": "f", "profile": "p", "critical_buses": ["1"], "network": network}],
        microgrids=[{"name": "m", "feeder": "f", "bus": "1", "junction": "a", **source}],
        depots=[{"name": "d", "junction": "a"}],
        trucks=[{"name": "t", "depot": "d", "speed_km_h": 20, "power_mw": 0.5, "capacity_mwh": 2}],
    )
    assert lower_bound(case, Disaster()) == pytest.approx(2100, rel=1e-6)


def test_the_bound_holds_for_a_stranded_truck():
    episode = play(make_agent("milp", "tiny"), seed=257)
    assert episode.states[-1]["truck_site"][0] < 2
    assert lower_bound(load_case("tiny"), episode.disaster) <= episode.total("cost")


if __name__ == "__main__":
    ratios = np.array([yardsticks(seed) for seed in range(1000, 1000 + int(sys.argv[1]))])
    for name, column in zip(("bound", "bound with nodes", "hindsight"), ratios.T, strict=True):
        print(
            f"{name}: {column.min():.6f} to {column.max():.6f} of the optimum, {column.mean():.6f} on average"
        )


@pytest.mark.parametrize("nodes", [0, 1])
def test_a_depot_without_trucks_does_not_change_the_bound(nodes):
    cases = (load_case("tiny", {"trucks": []} | more) for more in ({}, {"depots": []}))
    with_depot, without = (lower_bound(case, case.disasters[1], nodes=nodes) for case in cases)
    assert without == pytest.approx(with_depot) and without > 0
