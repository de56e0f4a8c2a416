"""Crews, faults and sources, in pictures and text."""

import networkx as nx
import numpy as np
import pytest
from PIL import Image, ImageSequence

import cases
from mess_env import Disaster, MESSRestoreEnv, load_case
from mess_env.render import Viewer, save_gif, style
from mess_env.render.history import draw_history
from mess_env.render.overview import save_overview
from mess_env.render.repairs import Spell, crew_spells
from mess_env.render.scene import Scene

STORM = {
    "crews": [{"name": "north", "depot": "yard", "speed_km_h": 10}],  # two hours from the fault
    "feeders.*.substation": 1,
    "connection_points": [{"name": "school", "feeder": "west", "bus": 3}],
    "trucks.1.charge_power_mw": 0,
    "trucks.1.initial_soc": 0.9,
    "grid_return": {"median_h": 4, "log_sd": 0.5},
}
TO_SCHOOL = {"destination": [3], "power_mw": [0.2], "supply_mw": [1, 1], "closed": [1, 1, 1, 1, 1, 0]}


def episode(work_h=1.5, return_h=3):
    """On `tiny`, west's first branch has a fault, and the truck supplies what lies behind it."""
    env = MESSRestoreEnv(load_case("tiny", STORM), action_mode="full", obs_mode="dict")
    fault = {"feeder": "west", "branch": "1-2", "estimate_h": 1, "work_h": work_h}
    states = [env.reset(options={"disaster": Disaster(faults=[fault], grid_return_h=return_h)})[0]]
    infos, ended = [], False
    while not ended:
        state, _, ended, _, info = env.step(TO_SCHOOL)
        states.append(state)
        infos.append(info)
    return env.case, states, infos


def shown(mode, count, **disaster):
    case, states, infos = episode(**disaster)
    return list(map(Viewer(case, mode).render, states[:count], [None, *infos]))


def pixels_of(colour, picture):
    return (np.asarray(picture)[..., :3] == list(bytes.fromhex(colour[1:]))).all(axis=-1).sum()


def test_the_text_follows_the_crew_the_sources_and_the_grid():
    texts = shown("ansi", 5)
    crew = [next(line for line in text.splitlines() if line.startswith("Crew north")) for text in texts]
    assert [line.split("%  ")[1] for line in crew] == [
        "idle",
        "drove towards west/1-2, about 1.0 h",
        "drove towards west/1-2, 0.0 of 1.5 h",
        "worked on west/1-2, 1.0 of 1.5 h",
        "repaired west/1-2 in 1.5 h",
    ]
    assert "Feeder west  fed by trucks at school  faults: 1-2" in texts[2]
    assert ["fed by east" in text for text in texts] == [False, True, True, True, False]
    assert "fed by substation east" in texts[4]
    assert ["the grid is back" in text for text in texts] == [False, False, False, True, True]
    assert "1 of 1 faults open" in texts[3] and "0 of 1 faults open" in texts[4]


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
@pytest.mark.parametrize(("other", "first_known"), [({"work_h": 3}, 2), ({"return_h": 5}, 3)])
def test_no_frame_gives_away_hidden_work_or_the_hour_of_return(mode, other, first_known):
    same = map(np.array_equal, shown(mode, first_known + 1), shown(mode, first_known + 1, **other))
    assert list(same) == [True] * first_known + [False]


def test_a_gif_has_charts_that_do_not_tell_when_it_ends(tmp_path):
    case, states, infos = episode()
    with Image.open(save_gif(case, states, infos, tmp_path / "storm.gif")) as gif:
        charts = [np.array(frame.convert("RGB"))[640:] for frame in ImageSequence.Iterator(gif)]
    assert len(charts) == len(states) and charts[0].shape == (160, 1120, 3)
    work = [pixels_of(style.CREW, chart) for chart in charts]
    assert work[:3] == [0, 0, 0] and work[4] == pytest.approx(2 * work[3], rel=0.05) and work[3] > 0
    assert np.array_equal(draw_history(case, infos[:1]), draw_history(case, episode(3, 6)[2][:1]))
    assert crew_spells(0, infos) == [Spell(0, 2, 0, True), Spell(2, 4, 0, False)]


def test_the_overview_marks_the_new_sites(tmp_path):
    for name, parts in (("plain", {}), ("storm", STORM)):
        with Image.open(save_overview(load_case("tiny", parts), tmp_path / f"{name}.png")) as picture:
            above_legend = np.array(picture)[:-40]
        for colour in (style.POINT_SOURCE, style.SUBSTATION):
            assert bool(pixels_of(colour, above_legend)) == bool(parts)


@pytest.mark.parametrize("seed", range(25))
def test_frames_of_random_storms_agree_with_the_simulator(seed):
    """Islands are those that closed branches make, and vehicles end on the routes that are drawn."""
    env = MESSRestoreEnv(cases.storm(seed), obs_mode="dict", render_mode="ansi")
    env.action_space.seed(seed)
    scene, before, ended = Scene(env.case), env.reset(seed=seed)[0], False
    while not ended:
        state, _, ended, _, info = env.step(env.action_space.sample())
        frame, before = scene.frame(state, info, before), state
        assert env.render().count("\nCrew ") == len(env.case.crews)
        for feeder in scene.feeders if "bus_source" in info else ():
            branches, closed = feeder.network.branches, frame.closed[feeder.branches]
            graph = nx.empty_graph([bus.name for bus in feeder.network.buses])
            graph.add_edges_from((b.from_bus, b.to_bus) for b, on in zip(branches, closed, strict=True) if on)
            fed = set()
            for site, energised in frame.islands(feeder).items():
                fed |= (island := nx.node_connected_component(graph, env.case.sites[site].bus))
                assert energised.tolist() == (closed & [b.to_bus in island for b in branches]).tolist()
            served = zip(graph, frame.served_mw[feeder.buses], strict=True)
            assert {bus for bus, mw in served if mw > 0} <= fed
        for kind in ("truck", "crew") if env.case.crews else ("truck",):
            places, routes = scene.vehicle_xy(state, kind), scene.routes(frame, kind)
            for k in np.flatnonzero(info[f"{kind}_drove"]):
                to_ends = np.linalg.norm(routes[k] - places[k], axis=1)
                lengths = np.linalg.norm(np.diff(routes[k], axis=0), axis=1)
                assert (to_ends[:-1] + to_ends[1:] - lengths).min() < 1e-9
