"""Generated cities."""

import hashlib
import itertools
import warnings

import networkx as nx
import numpy as np
import pytest

from mess_env import CaseError, generate_city, load_case, save_case
from mess_env.case import TEST_CITIES, TRAINING_CITIES, VALIDATION_CITIES
from mess_env.case.cut_off import expected_cut_off_share
from mess_env.loading.inspection import inspect_file

# A number means one city for ever: shipped results, policies and users' papers depend on it.
PINNED = {
    0: "67385fa48e383558",
    1: "ae714968e55dffba",
    7: "52f2e5ec1b644a6b",
    1000000000: "247b5e292eced6cc",
    2000000000: "fc09e1500f39a720",
}
PINNED_TOGETHER = "350428d4352c6aab"


@pytest.fixture(scope="module")
def cities():
    with warnings.catch_warnings(action="error"):
        return [generate_city(number) for number in range(120)]


def test_cities_never_change(cities):
    assert {number: generate_city(number).fingerprint for number in PINNED} == PINNED
    together = "".join(city.fingerprint for city in cities)
    assert hashlib.sha256(together.encode()).hexdigest()[:16] == PINNED_TOGETHER


def test_training_validation_and_test_cities_are_disjoint():
    for one, other in itertools.combinations([TRAINING_CITIES, VALIDATION_CITIES, TEST_CITIES], 2):
        assert one.stop <= other.start


def test_feeders_are_radial_and_every_junction_can_be_reached(cities):
    for city in cities:
        for feeder in city.feeders:
            closed = [(b.from_bus, b.to_bus) for b in feeder.network.branches if not b.normally_open]
            assert nx.is_tree(nx.MultiGraph(closed))
            assert len(closed) == len(feeder.network.buses) - 1
            assert 0 < len(feeder.critical_buses) < sum(bus.load_mw > 0 for bus in feeder.network.buses)
        roads = nx.Graph((r.from_junction, r.to_junction) for r in city.road_map.roads if not r.one_way)
        assert len(roads) == len(city.road_map.junctions)
        assert nx.is_connected(roads)
        assert len({site.junction for site in city.sites}) == len(city.sites)
        assert all(m.generation_cost_per_kwh < city.noncritical_cost_per_kwh for m in city.microgrids)


@pytest.mark.parametrize(
    ("sizes", "least", "most"),
    [
        (lambda city: [len(city.microgrids)], 2, 12),
        (lambda city: [len(city.trucks)], 1, 10),
        (lambda city: [len(feeder.network.buses) for feeder in city.feeders], 10, 150),
        (lambda city: [len(city.road_map.junctions)], 10, 300),
        (lambda city: [city.interval_h], 0.25, 2),
        (lambda city: [city.horizon_h], 12, 72),
    ],
)
def test_sizes_fill_their_ranges_and_are_mostly_small(cities, sizes, least, most):
    found = [size for city in cities for size in sizes(city)]
    assert least <= min(found) <= 1.2 * least
    assert 0.8 * most <= max(found) <= most
    assert np.median(found) < (least + most) / 2


def features(city):
    return {
        "grid_return": city.grid_return is not None,
        "trips": city.damage.generators is not None,
        "solar": any(microgrid.solar for microgrid in city.microgrids),
        "persistent_errors": all(profile.error for profile in city.profiles),
    }


def test_features_come_in_many_combinations(cities):
    assert len({tuple(features(city).values()) for city in cities}) >= 14
    assert 10 < sum(len(city.feeders) < len(city.microgrids) for city in cities) < 60


def test_damage_leaves_most_load_connected():
    assert all(0.01 < expected_cut_off_share(generate_city(n, damage=0.25)) < 0.25 for n in (1, 4, 6))
    assert expected_cut_off_share(generate_city(1, damage=0)) == 0


@pytest.mark.parametrize("seed", range(25))
def test_any_settings_are_kept(seed):
    rng = np.random.default_rng(seed)
    options = {
        "microgrids": rng.choice([3, 5, 15]),
        "feeders": rng.choice([1, 3]),
        "trucks": rng.choice([0, 1, 12]),
        "buses": rng.choice([15, 160]),
        "junctions": rng.choice([4, 9, 100]),
        "interval_h": rng.choice([0.1, 3.0]),
        "horizon_h": rng.choice([3.0, 96.0]),
        **{key: bool(rng.integers(2)) for key in ("grid_return", "trips", "solar", "persistent_errors")},
    }
    settings = {key: value for key, value in options.items() if rng.random() < 0.5}
    with warnings.catch_warnings(action="error"):
        city = generate_city(seed, **settings)
    found = features(city) | {
        **{key: len(getattr(city, key)) for key in ("microgrids", "feeders", "trucks")},
        "buses": max(len(feeder.network.buses) for feeder in city.feeders),
        "junctions": len(city.road_map.junctions),
        "interval_h": city.interval_h,
        "horizon_h": city.horizon_h,
    }
    assert {key: found[key] for key in settings} == settings


def test_a_setting_leaves_the_other_parts_alone():
    scarce, ample = generate_city(3, fuel=1, start_h=0), generate_city(3, fuel=2, start_h=0)
    assert scarce.model_copy(update={"microgrids": ample.microgrids}).fingerprint == ample.fingerprint
    assert ample.microgrids[0].fuel_mwh == pytest.approx(2 * scarce.microgrids[0].fuel_mwh, rel=0.01)
    day, later = scarce.profiles[0].factors, generate_city(3, start_h=6).profiles[0].factors
    assert later == day[6:] + day[:6]


def test_a_city_is_named_like_any_case(tmp_path):
    city = generate_city(7)
    assert (
        load_case("generated:7")
        == load_case(city.name)
        == inspect_file("generated:7", {}, None).content
        == city
    )
    assert load_case("generated:7", {"trucks.*.power_mw": 3}).trucks[0].power_mw == 3
    (tmp_path / "mine.yaml").write_text("format_version: 1\nextends: generated:7\n")
    assert load_case(tmp_path / "mine.yaml").fingerprint == city.fingerprint
    save_case(city, tmp_path / "saved.yaml")
    assert load_case(tmp_path / "saved.yaml") == city


@pytest.mark.parametrize("name", ["generated:", "generated:-1", "generated:1.5", "generated:x"])
def test_bad_names(name):
    with pytest.raises(CaseError, match="write a whole number"):
        load_case(name)


@pytest.mark.parametrize(
    ("number", "settings", "message"),
    [
        (-1, {}, "whole number"),
        (1.5, {}, "whole number"),
        (0, {"truck": 2}, "did you mean trucks"),
        (0, {"buses": 2}, "buses: found 2"),
        (0, {"fuel": float("nan")}, "fuel"),
        (0, {"microgrids": 2, "feeders": 3}, "3 feeders need as many microgrids"),
        (0, {"microgrids": 9, "feeders": 1, "buses": 6}, "need as many buses"),
        (0, {"horizon_h": 5, "interval_h": 2}, "whole number"),
    ],
)
def test_bad_settings(number, settings, message):
    with pytest.raises(CaseError, match=message):
        generate_city(number, **settings)
