"""Sites placed by coordinates."""

import numpy as np
import pytest

from mess_env.case import CaseWarning, load_case


def moved(**positions):
    return {f"road_map.junctions.{name}": {"x": x, "y": y} for name, (x, y) in positions.items()}


@pytest.mark.parametrize("seed", range(10))
def test_a_site_takes_the_nearest_junction(seed):
    rng = np.random.default_rng(seed)
    positions = dict(zip(("yard", "west", "east"), rng.uniform(-5e4, 5e4, (3, 2)).tolist(), strict=True))
    x, y = rng.dirichlet([1, 1, 1]) @ list(positions.values())
    nearest = min(positions, key=lambda name: abs(complex(*positions[name]) - complex(x, y)))
    placed = load_case("tiny", moved(**positions) | {"depots.*.junction": {"x": x, "y": y}})
    assert placed == load_case("tiny", moved(**positions) | {"depots.*.junction": nearest})


@pytest.mark.parametrize("point", [{"lon": 10, "lat": 60}, {"x": "10.0", "y": "6e1"}])
def test_a_degree_of_longitude_is_shorter_far_from_the_equator(point):
    changes = moved(west=(10, 60.01), east=(10.015, 60), yard=(9.9, 59.9))  # 1.11 km and 0.83 km away
    assert load_case("tiny", changes | {"depots.*.junction": point}).depots[0].junction == "east"


def test_a_point_far_off_the_map_is_a_likely_mistake():
    with pytest.warns(CaseWarning, match="far off the map"):
        load_case("tiny", {"depots.*.junction": {"x": 1, "y": 103}})


@pytest.mark.parametrize(
    ("changes", "point", "message"),
    [
        ({}, {"x": 1}, "or two numbers"),
        ({}, {"x": 1, "y": "north"}, "or two numbers"),
        (moved(yard=(5e5, 4e6)), {"lon": 1, "lat": 1}, "not in degrees"),
        ({"road_map.junctions.*.x": None}, {"x": 1, "y": 1}, "has no coordinates"),
    ],
)
def test_a_point_that_cannot_be_placed_is_one_error(refusal, changes, point, message):
    (problem,) = refusal("tiny", changes | {"microgrids.west.junction": point}).split("\n")
    assert "microgrids.west.junction" in problem and message in problem
