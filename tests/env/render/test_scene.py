import numpy as np
import pytest
from scipy.spatial.distance import pdist

from mess_env import load_case
from mess_env.case.schema import RoadMap
from mess_env.render.road_layout import place_junctions
from mess_env.render.scene import Scene


def distance_to_path(point, path):
    if len(path) == 1:
        return np.linalg.norm(point - path[0])
    start, along = path[:-1], np.diff(path, axis=0)
    share = ((point - start) * along).sum(axis=1) / np.maximum((along**2).sum(axis=1), 1e-18)
    return np.linalg.norm(start + share.clip(0, 1)[:, None] * along - point, axis=1).min()


def test_no_bus_or_junction_hides_another(users_episode):
    scene = Scene(users_episode[0])
    for xy in [scene.junction_xy, *(feeder.diagram.bus_xy for feeder in scene.feeders)]:
        assert ((xy >= 0) & (xy <= 1)).all()
        assert pdist(xy).min(initial=1.0) > 0.003


def test_each_branch_is_drawn_between_its_own_buses(users_episode):
    for feeder in Scene(users_episode[0]).feeders:
        xy = dict(zip([bus.name for bus in feeder.network.buses], feeder.diagram.bus_xy, strict=True))
        for branch, path in zip(feeder.network.branches, feeder.diagram.branch_paths, strict=True):
            ends = sorted(map(tuple, (xy[branch.from_bus], xy[branch.to_bus])))
            assert np.allclose(path[[0, -1]], ends)


def test_a_map_without_coordinates_keeps_its_shape():
    real = load_case("singapore").road_map
    blind = RoadMap(junctions=[{"name": junction.name} for junction in real.junctions], roads=real.roads)
    assert np.corrcoef(pdist(place_junctions(real)), pdist(place_junctions(blind)))[0, 1] > 0.95


def test_a_junction_without_coordinates_lies_between_its_neighbours():
    junctions = [{"name": "a", "x": 0, "y": 0}, {"name": "b"}, {"name": "c", "x": 400, "y": 200}]
    roads = [{"from_junction": "b", "to_junction": end, "length_km": 1} for end in "ac"]
    assert np.allclose(place_junctions(RoadMap(junctions=junctions, roads=roads))[1], (0.5, 0.25))


def test_unconnected_junctions_are_placed_apart():
    assert pdist(place_junctions(RoadMap(junctions=[{"name": j} for j in range(5)]))).min() > 0.05


@pytest.mark.parametrize("seed", range(3))
def test_trucks_end_each_interval_on_the_route_that_is_drawn(wander, seed):
    case = load_case("singapore", {"damage.roads.mean_up_h": 40, "trucks.*.speed_km_h": 9})
    _, states, infos = wander(case, case.intervals, seed=seed)
    scene, in_mid_road = Scene(case), 0
    for frame in scene.replay(states, infos):
        in_mid_road += (frame.state["truck_road"] >= 0).sum()
        for point, route in zip(scene.vehicle_xy(frame.state), scene.routes(frame), strict=True):
            assert distance_to_path(point, route) < 1e-9
    assert in_mid_road > 20


def test_unserved_load_in_a_frame_is_what_the_simulator_bills(wander):
    case, states, infos = wander("sioux_falls", 24, seed=1)
    scene = Scene(case)
    critical = np.concatenate([feeder.critical for feeder in scene.feeders])
    for frame, info in zip(scene.replay(states, infos), infos, strict=True):
        cost = (frame.demand_mw - frame.served_mw) @ np.where(critical, 10_000, 2_000)
        assert cost == pytest.approx(info["interruption_cost"])
        assert not (frame.closed & frame.branch_down).any()
