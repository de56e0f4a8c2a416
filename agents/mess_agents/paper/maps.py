"""The figures of networks: road maps (4, 12), the feeder (5), reconfiguration (10) and rerouting (11)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mess_agents.evaluation.episode import Episode
from mess_env.case.schema import Branch, Road
from mess_env.render import style
from mess_env.render.networks import SYMBOLS, add_legend, add_panel, draw_feeder, draw_roads
from mess_env.render.placing import CORNERS
from mess_env.render.road_layout import Points
from mess_env.render.scene import Flags, Frame, Scene

_STRUCK_FEEDER = 2  # the third, in which the paper's branches fail
_RECONFIGURATIONS = (5, 6, 10)  # the intervals of Figure 10
_FEEDER_KEYS = ("microgrid", "damage", "open switch", "critical load")
_ROUTES = ("shortest route otherwise", "route taken")


class Detour(NamedTuple):
    """A trip whose route depended on the state of one road."""

    interval: int
    truck: int
    taken: Points
    otherwise: Points


def road_map(episode: Episode) -> Figure:
    """The roads and sites, with every road that fails in `episode` marked."""
    scene, down = Scene(episode.case), _history(episode, "road_down")
    width, height = scene.junction_xy.max(axis=0)
    size = (900, 560) if width > height else (520, 680)
    figure, (axes,) = _panels(size, 1, 1, "microgrid", "depot", "damage")
    labeller = draw_roads(axes, scene, down.max(axis=0))
    if all(junction.name.isdigit() for junction in episode.case.road_map.junctions):
        for junction, xy in zip(episode.case.road_map.junctions, scene.junction_xy, strict=True):
            labeller.write(junction.name, xy, CORNERS, 8, size=7, color=style.MUTED)
    axes.set_title(_outages(episode, episode.case.road_map.roads, down))
    return figure


def feeder(episode: Episode) -> Figure:
    """The feeder in its normal state, with every branch that fails marked."""
    scene, down = Scene(episode.case), _history(episode, "branch_down")
    view = scene.feeders[_STRUCK_FEEDER]
    figure, (axes,) = _panels((900, 340), 1, 1, *_FEEDER_KEYS, "other load")
    draw_feeder(axes, view, scene.frame(episode.states[0] | {"branch_down": down.any(axis=0)}), numbered=True)
    axes.set_title(_outages(episode, view.network.branches, down[:, view.branches]))
    return figure


def reconfiguration(episode: Episode) -> Figure:
    """The damaged feeder's switches and served loads, in the three intervals that the paper shows."""
    scene = Scene(episode.case)
    view, frames = scene.feeders[_STRUCK_FEEDER], scene.replay(episode.states, episode.infos)
    labels = np.array([branch.label for branch in view.network.branches])
    figure, panels = _panels((800, 740), len(_RECONFIGURATIONS), 1, *_FEEDER_KEYS, "served", "unserved")
    for axes, t in zip(panels, _RECONFIGURATIONS, strict=True):
        down, closed = frames[t].branch_down[view.branches], frames[t].closed[view.branches]
        draw_feeder(axes, view, frames[t], numbered=True)
        axes.set_title(
            f"t = {t}. Down: {', '.join(labels[down])}. Open: {', '.join(labels[~closed & ~down])}"
        )
    return figure


def rerouting(episode: Episode) -> Figure:
    """For each road that fails, the first trip that goes round it, and the first that its repair shortens."""
    scene, down = Scene(episode.case), _history(episode, "road_down")
    frames, trucks = scene.replay(episode.states, episode.infos), episode.case.trucks
    stories: list[tuple[str, int, Detour | None]] = []  # title, interval, detour
    for road in np.flatnonzero(down.any(axis=0)).tolist():
        name, failed = episode.case.road_map.roads[road].label, np.flatnonzero(down[:, road]).tolist()
        stories += [
            (
                f"{name} {state}: truck {trucks[found.truck].name} at t = {found.interval}",
                found.interval,
                found,
            )
            for state, intervals in (("down", failed), ("repaired", range(failed[-1] + 1, len(frames))))
            if (found := first_detour(scene, {t: frames[t] for t in intervals}, road))
        ] or [(f"{name}: no trip depends on it", failed[0], None)]
    figure, panels = _panels(
        (300 * len(stories), 480), 1, len(stories), *_ROUTES, "damage", "microgrid", "depot"
    )
    for axes, (title, t, detour) in zip(panels, stories, strict=True):
        draw_roads(axes, scene, down[t])
        axes.set_title(title)
        if detour:
            for route, key in zip((detour.otherwise, detour.taken), _ROUTES, strict=True):
                axes.plot(*route.T, zorder=3, **SYMBOLS[key])
    return figure


def first_detour(scene: Scene, frames: dict[int, Frame], road: int) -> Detour | None:
    """The first trip of `frames`, by interval, that would differ if the road's state were the opposite."""
    for t, frame in frames.items():
        opposite = frame.road_down.copy()
        opposite[road] ^= True
        routes = zip(scene.routes(frame), scene.routes(replace(frame, road_down=opposite)), strict=True)
        for k, (taken, otherwise) in enumerate(routes):
            if not np.array_equal(taken, otherwise):
                return Detour(t, k, taken, otherwise)
    return None


def _history(episode: Episode, key: str) -> Flags:
    return np.array([state[key] for state in episode.states[:-1]], bool)


def _outages(episode: Episode, elements: Sequence[Road | Branch], down: Flags) -> str:
    spells = []
    for element, column in zip(elements, down.T, strict=True):
        hours = np.flatnonzero(np.diff(column, prepend=False, append=False)) * episode.case.interval_h
        spells += [f"{element.label} from hour {start:g} to {end:g}" for start, end in hours.reshape(-1, 2)]
    return f"Down: {'; '.join(spells)}"


def _panels(size_px: tuple[int, int], rows: int, columns: int, *keys: str) -> tuple[Figure, list[Axes]]:
    """A figure with a grid of panels, above the legend of `keys`."""
    figure = Figure((size_px[0] / style.DPI, size_px[1] / style.DPI))
    add_legend(figure, *keys)
    across, down = (size_px[0] - 12) / columns, (size_px[1] - 42) / rows
    return figure, [
        add_panel(figure, 12 + column * across, 12 + row * down, across - 12, down - 12)
        for row, column in np.ndindex(rows, columns)
    ]
