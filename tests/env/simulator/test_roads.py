import numpy as np
import pytest

import cases
import invariants
from mess_env import Case, Disaster, MESSRestoreEnv, Reason, load_case
from mess_env.simulator.roads import Position, move
from mess_env.simulator.routes import new_heap, road_state_with, update_path_trees
from mess_env.simulator.system import build_system

WEST, EAST, YARD = range(3)


def slow_truck(*outages, **overrides):
    """On `tiny` at 10 km/h: the yard is 15 km from west and from east, and they are 20 km apart."""
    env = MESSRestoreEnv("tiny", overrides={"trucks.1.speed_km_h": 10} | overrides, obs_mode="dict")
    env.reset(options={"disaster": Disaster(outages=outages)})

    def go(site):
        state, *_, info = env.step([*np.eye(3)[site], 0, 0, 0])
        road = env.case.road_map.roads[state["truck_road"][0]].label if state["truck_road"][0] >= 0 else None
        place = env.case.road_map.junctions[state["truck_junction"][0]].name, road, state["truck_km"][0]
        return (
            place,
            info["transport_cost"],
            [trim.reason for trim in info["trimmed"] if trim.field == "destination"],
        )

    return go


def test_a_truck_is_redirected_in_mid_road():
    go = slow_truck()
    assert go(WEST) == (("yard", "yard-west", 10), 80, [])
    assert go(EAST) == (("west", "west-east", 5), 80, [])  # 25 km either way, so it does not turn
    assert go(YARD) == (("west", "yard-west", 5), 80, [])


def test_a_truck_turns_back_from_a_road_that_fails_under_it():
    go = slow_truck({"road": "yard-west", "from_h": 1}, horizon_h=12, **{"profiles.*.repeat": True})
    go(WEST)
    assert [go(WEST)[0] for _ in range(3)] == [
        ("yard", None, 0),
        ("yard", "yard-east", 10),
        ("east", "west-east", 5),
    ]


def test_a_truck_with_no_route_waits_for_free_and_leaves_on_repair():
    go = slow_truck({"road": "yard-west", "until_h": 1}, {"road": "west-east"})
    assert go(WEST) == (("yard", None, 0), 0, [Reason.NO_ROUTE])
    assert go(WEST) == (("yard", "yard-west", 10), 80, [])


def test_a_truck_is_recalled_just_in_time():
    go = slow_truck()
    steps = [go(WEST) for _ in range(6)]
    assert [reasons for *_, reasons in steps] == [[]] * 4 + [[Reason.RECALLED]] * 2
    assert [cost for _, cost, _ in steps] == [80, 80, 0, 0, 80, 80]
    assert steps[-1][0] == ("yard", None, 0)


@pytest.mark.parametrize(
    ("closed", "last_cost"), [(["yard-west"], 80 + 2 * 80), (["yard-west", "west-east"], 2 * 80)]
)
def test_a_truck_that_damage_keeps_out_pays_for_the_rest(closed, last_cost):
    go = slow_truck(*({"road": road, "from_h": 4} for road in closed))
    assert [go(WEST) for _ in range(6)][-1][1] == last_cost


def test_a_truck_reroutes_after_a_failure_and_takes_the_short_route_after_repair():
    """Section IV-A: road 15-19, on the way from microgrid 4 to 3, is down from hour 10 to hour 18."""
    env = MESSRestoreEnv(action_mode="discrete", obs_mode="dict", overrides={"trucks.2.speed_km_h": 26})
    env.reset(options={"disaster": "paper"})
    hours = [env.step([4, 3, 4, 2, 2, 2, 4, 4, 4, 4])[0]["travel_intervals"][1, 2] for _ in range(20)]
    # 24-21-22-15-19-17 is 26 km, and the way round by junction 20 is 30 km.
    assert hours[4:] == [1] * 5 + [2] * 8 + [1] * 3


@pytest.mark.filterwarnings("ignore::mess_env.CaseWarning")
@pytest.mark.parametrize("seed", range(5))
def test_mended_routes_equal_networkx_and_forget_their_history(seed):
    rng, fields = np.random.default_rng(seed), cases.stressed().model_dump()
    for road in fields["road_map"]["roads"]:
        road |= {"one_way": rng.random() < 0.15, "length_km": float(rng.integers(seed % 2, 5))}
    for junction in fields["road_map"]["junctions"]:
        junction["through"] = rng.random() < 0.9
    case = Case.model_validate(fields)
    road_map = build_system(case).map
    road_state = road_state_with(road_map)
    for _ in range(15):
        was_down = road_state.road_down.copy()
        road_state.road_down[:] = np.where(rng.random(38) < 0.3, rng.random(38) < 0.25, was_down)
        update_path_trees(road_map, road_state, was_down, new_heap(road_map))
        fresh = road_state_with(road_map, road_state.road_down)
        for j in range(24):
            km, _ = invariants.distances_from(case, (j, -1, 0.0), road_state.road_down)
            assert road_state.path_trees["km"][:, j].tolist() == [
                km.get(site, np.inf) for site in road_map.sites
            ]
            if seed % 2:  # no road has zero length
                mended, afresh = (
                    move(road_map, one, Position(j, -1, 0.0), 0, 2.5, 99) for one in (road_state, fresh)
                )
                assert mended == afresh


def test_sites_at_one_junction_need_no_driving():
    env = MESSRestoreEnv(load_case("tiny", {"depots.yard.junction": "west"}))
    env.reset(options={"disaster": "calm"})
    info = env.step([1, 0, 0, -1, 0, 0])[4]
    assert (info["transport_cost"], info["truck_power_mw"][0]) == (0, -0.5)


UNPASSABLE = {"horizon_h": 30, "profiles.*.repeat": True, "road_map.junctions.west.through": False}


def test_a_redirected_truck_does_not_drive_on_through_a_junction_that_cannot_be_passed():
    go = slow_truck(**UNPASSABLE, **{"road_map.roads.west-east.length_km": 5})
    assert [go(site)[0] for site in (WEST, EAST)] == [("yard", "yard-west", 10), ("yard", None, 0)]


def test_nor_does_it_turn_back_through_one():
    go = slow_truck(**UNPASSABLE, **{"road_map.roads.west-east.length_km": 12})
    places = [go(site)[0] for site in (WEST, WEST, YARD, EAST)]
    assert places[2:] == [("west", "yard-west", 10), ("yard", "yard-east", 5)]


def test_a_one_way_road_to_such_a_junction_is_a_way_home_with_a_stop():
    one_way = {"road_map.roads.yard-west.one_way": True}
    go = slow_truck(**UNPASSABLE, **one_way)
    assert [go(WEST) for _ in range(2)] == [(("yard", "yard-west", 10), 80, []), (("west", None, 0), 80, [])]
    go = slow_truck(**UNPASSABLE | {"horizon_h": 6}, **one_way)
    steps = [go(site) for site in (WEST, *[YARD] * 5)]
    assert steps[1] == (("west", None, 0), 80, [Reason.RECALLED])
    assert steps[-1][:2] == (("yard", None, 0), 80)
