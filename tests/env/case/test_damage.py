"""Failure rates per km, and what they do to a fingerprint."""

import math

import pytest

from mess_env.case import CaseWarning, load_case
from mess_env.case.damage import mean_times_h
from mess_env.case.schema import Branch, Rates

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
