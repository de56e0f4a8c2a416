"""The figures of networks: road maps (4, 12), the feeder (5), reconfiguration (10) and rerouting (11)."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mess_agents.evaluation.episode import Episode
from mess_env.render import style
from mess_env.render.networks import draw_feeder, draw_roads, legend_handles, make_panel
from mess_env.render.road_layout import Points
from mess_env.render.scene import Flags, Frame, Scene

_STRUCK_FEEDER = 2  # the third, in which the paper's branches fail
_RECONFIGURATIONS = (5, 6, 10)  # the intervals of Figure 10
_TAKEN: dict[str, Any] = {"color": style.TRUCK, "linewidth": 2.5, "label": "route taken"}
_OTHERWISE: dict[str, Any] = {
    "color": style.ORANGE,
    "linewidth": 2.5,
    "linestyle": ":",
    "label": "shortest route otherwise",
}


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
    figure, (axes,) = _panels((9.0, 5.6) if width > height else (5.2, 6.8), 1, 1)
    draw_roads(axes, scene, down.max(axis=0))
    if all(junction.name.isdigit() for junction in episode.case.road_map.junctions):
        for junction, xy in zip(episode.case.road_map.junctions, scene.junction_xy, strict=True):
            axes.annotate(junction.name, xy, (6, 3), textcoords="offset points", size=7, color=style.MUTED)
    axes.set_title(_outages(episode, [road.label for road in episode.case.road_map.roads], down))
    return _with_legend(figure, legend_handles("microgrid", "depot", "damage"))


def feeder(episode: Episode) -> Figure:
    """The feeder in its normal state, with every branch that fails marked."""
    scene, down = Scene(episode.case), _history(episode, "branch_down")
    view, (figure, (axes,)) = scene.feeders[_STRUCK_FEEDER], _panels((9.0, 3.4), 1, 1)
    draw_feeder(axes, view, scene.frame(episode.states[0] | {"branch_down": down.any(axis=0)}), numbered=True)
    axes.set_title(
        _outages(episode, [branch.label for branch in view.network.branches], down[:, view.branches])
    )
    return _with_legend(
        figure, legend_handles("microgrid", "damage", "open switch", "critical load", "other load")
    )


def reconfiguration(episode: Episode) -> Figure:
    """The damaged feeder's switches and served loads, in the three intervals that the paper shows."""
    scene = Scene(episode.case)
    view, frames = scene.feeders[_STRUCK_FEEDER], scene.replay(episode.states, episode.infos)
    labels = np.array([branch.label for branch in view.network.branches])
    figure, panels = _panels((8.0, 7.4), len(_RECONFIGURATIONS), 1)
    for axes, t in zip(panels, _RECONFIGURATIONS, strict=True):
        down, closed = frames[t].branch_down[view.branches], frames[t].closed[view.branches]
        draw_feeder(axes, view, frames[t], numbered=True)
        axes.set_title(
            f"t = {t}. Down: {', '.join(labels[down])}. Open: {', '.join(labels[~closed & ~down])}"
        )
    keys = legend_handles("microgrid", "damage", "open switch", "critical load", "served", "unserved")
    return _with_legend(figure, keys)


def rerouting(episode: Episode) -> Figure:
    """For each road that fails, the first trip that goes round it, and the first that its repair shortens."""
    scene, down = Scene(episode.case), _history(episode, "road_down")
    frames, trucks = scene.replay(episode.states, episode.infos), episode.case.trucks
    stories: list[tuple[str, int, Detour | None]] = []  # title, interval, detour
    for road in np.flatnonzero(down.any(axis=0)).tolist():
        name, failed = episode.case.road_map.roads[road].label, np.flatnonzero(down[:, road]).tolist()
        stories += [
            (
                f"Road {name} {state}:\ntruck {trucks[found.truck].name} at t = {found.interval}",
                found.interval,
                found,
            )
            for state, intervals in (("down", failed), ("repaired", range(failed[-1] + 1, len(frames))))
            if (found := first_detour(scene, {t: frames[t] for t in intervals}, road))
        ] or [(f"Road {name}:\nno trip depends on it", failed[0], None)]
    figure, panels = _panels((9.0, 4.8), 1, len(stories), title_lines=2)
    for axes, (title, t, detour) in zip(panels, stories, strict=True):
        draw_roads(axes, scene, down[t])
        axes.set_title(title)
        if detour:
            for route, look in ((detour.otherwise, _OTHERWISE), (detour.taken, _TAKEN)):
                axes.add_line(Line2D(route[:, 0], route[:, 1], zorder=3, **look))
    keys = [Line2D([], [], **look) for look in (_TAKEN, _OTHERWISE)]
    return _with_legend(figure, [*keys, *legend_handles("damage", "microgrid", "depot")])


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


def _outages(episode: Episode, labels: list[str], down: Flags) -> str:
    spells = []
    for label, column in zip(labels, down.T, strict=True):
        hours = np.flatnonzero(np.diff(column, prepend=False, append=False)) * episode.case.interval_h
        spells += [f"{label} from {start:g} to {end:g} h" for start, end in hours.reshape(-1, 2)]
    return f"Down: {'; '.join(spells)}"


def _panels(
    size_in: tuple[float, float], rows: int, columns: int, title_lines: int = 1
) -> tuple[Figure, list[Axes]]:
    """Placed at once, since the networks are scaled to their panels as they are drawn."""
    figure, height_in = Figure(size_in), size_in[1]
    margins = {"left": 0.015, "right": 0.985, "top": 1.0 - (0.2 + 0.17 * title_lines) / height_in}
    spacing = {"bottom": 0.42 / height_in, "hspace": 0.2, "wspace": 0.04}
    panels = list(figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | spacing).flat)
    for axes in panels:
        make_panel(axes)
    return figure, panels


def _with_legend(figure: Figure, keys: list[Line2D]) -> Figure:
    figure.legend(handles=keys, loc="lower center", ncols=len(keys))
    return figure
