"""The road map and a feeder, each drawn on Matplotlib axes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from mess_env.render import style
from mess_env.render.road_layout import Points
from mess_env.render.scene import FeederView, Flags, Frame, Scene
from mess_env.render.words import label

_HALO = [withStroke(linewidth=2.5, foreground=style.PANEL)]
_MOST_NAMES = 24  # of sites on a map
_CROSS: dict[str, Any] = {"marker": "X", "color": style.DAMAGE, "edgecolors": style.PAPER, "linewidths": 0.6}
_DASHED: Any = (0, (2, 2))
_SLASH: Any = (2, 2, -15)
SYMBOLS: dict[str, dict[str, Any]] = {
    "microgrid": {"marker": "D", "color": style.SOURCE},
    "depot": {"marker": "^", "color": style.INK},
    "truck": {"marker": "o", "color": style.TRUCK, "markersize": 9},
    "route": {"linestyle": "-", "linewidth": 2.5, "color": style.TRUCK, "alpha": 0.6},
    "damage": {"marker": "X", "color": style.DAMAGE, "markersize": 8, "markeredgewidth": 0},
    "open switch": {"marker": _SLASH, "color": style.INK, "markersize": 9, "markeredgewidth": 1.2},
    "critical load": {"marker": "s", "color": style.FAINT},
    "other load": {"marker": "o", "color": style.FAINT},
    "served": {"marker": "s", "color": style.SERVED},
    "unserved": {"marker": "s", "color": style.UNSERVED},
}


def legend_handles(*names: str) -> list[Line2D]:
    """Keys to the named symbols, or to all those of an episode's picture."""
    unjoined: dict[str, Any] = {"linestyle": ""}
    looks = SYMBOLS | {"tie": {"linestyle": "--", "color": style.MUTED}}
    return [Line2D([], [], label=name, **(unjoined | looks[name])) for name in names or SYMBOLS]


def make_panel(axes: Axes) -> None:
    """Turn axes into a plain background, without ticks or a frame."""
    axes.set(xticks=[], yticks=[], facecolor=style.PANEL)
    axes.spines[:].set_visible(False)


def draw_roads(axes: Axes, scene: Scene, road_down: Flags) -> None:
    """Roads, their damage, and the sites."""
    xy, case = scene.junction_xy, scene.case
    roads, fineness = xy[scene.road_ends], float(np.clip(10.0 / np.sqrt(len(xy)), 0.3, 1.0))
    axes.add_collection(LineCollection(list(roads[~road_down]), colors=style.FAINT, linewidths=2 * fineness))
    axes.add_collection(
        LineCollection(list(roads[road_down]), colors=style.DAMAGE, linewidths=fineness, linestyles=_DASHED)
    )
    _mark(axes, xy, s=14 * fineness**2, color=style.FAINT, linewidths=0, zorder=2)
    _mark(axes, roads[road_down].mean(axis=1), s=90 * fineness, zorder=4, **_CROSS)
    sites, first_depot = xy[scene.site_junctions], len(case.microgrids)
    for points, symbol, size in ((sites[:first_depot], "microgrid", 70), (sites[first_depot:], "depot", 110)):
        _mark(axes, points, s=size, edgecolors=style.PAPER, zorder=5, **SYMBOLS[symbol])
    if len(sites) <= _MOST_NAMES:
        names = defaultdict(list)
        for site, junction in zip(case.sites, scene.site_junctions, strict=True):
            names[junction].append(label(site.name, 14))
        for junction, here in names.items():
            _write(axes, label(", ".join(here)), xy[junction], (0, -13), weight="bold", path_effects=_HALO)
    half = xy.max(axis=0) / 2.0
    width, height = axes.bbox.size
    scale = max(2.0 * (half + 0.08) / (width, height))
    axes.set_xlim(half[0] - scale * width / 2.0, half[0] + scale * width / 2.0)
    axes.set_ylim(half[1] - scale * height / 2.0, half[1] + scale * height / 2.0)


def draw_trips(axes: Axes, scene: Scene, frame: Frame) -> None:
    """A cross on the map's microgrids whose generators have tripped."""
    microgrids = scene.junction_xy[scene.site_junctions[: len(frame.generator_down)]]
    _mark(axes, microgrids[frame.generator_down], s=60, zorder=6, **_CROSS)


def draw_trucks(axes: Axes, scene: Scene, frame: Frame) -> None:
    """Each truck with its route. Trucks in one place stand in a row above it."""
    axes.add_collection(
        LineCollection(scene.routes(frame), colors=style.TRUCK, linewidths=2.5, alpha=0.6, zorder=3),
        autolim=False,
    )
    crowds = defaultdict(list)
    for k, point in enumerate(scene.truck_xy(frame.state)):
        crowds[tuple(point.round(3))].append(k)
    badge = {"boxstyle": "circle,pad=0.22", "facecolor": style.TRUCK, "edgecolor": style.PAPER}
    for point, crowd in crowds.items():
        lift = 14 if frame.state["truck_site"][crowd[0]] >= 0 else 0
        step = min(14.0, 70.0 / len(crowd))
        for place, k in enumerate(crowd):
            offset = (step * (place - (len(crowd) - 1) / 2.0), lift)
            _write(axes, str(k + 1), point, offset, color=style.PAPER, weight="bold", bbox=badge, zorder=7)


def draw_feeder(axes: Axes, feeder: FeederView, frame: Frame, numbered: bool = False) -> None:
    """Switches, damage and loads. A load's symbol is filled from the centre as far as it is served."""
    xy, paths, columns, rows = feeder.diagram
    closed, down = frame.closed[feeder.branches], frame.branch_down[feeder.branches]
    pitch = min(axes.bbox.width / (columns + 1), axes.bbox.height / (rows + 1))  # pixels between buses
    size = float(np.clip(0.58 * pitch * 72.0 / axes.figure.dpi, 1.5, 10.0))

    def lines(chosen: Flags, **look: Any) -> None:
        axes.add_collection(LineCollection([paths[b] for b in np.flatnonzero(chosen)], **look))

    lines(closed, colors=style.INK, linewidths=min(1.3, size / 4.0))
    lines(~closed & ~down, colors=style.MUTED, linewidths=0.8, linestyles=_DASHED, alpha=0.8)
    lines(~closed & down, colors=style.DAMAGE, linewidths=0.8, linestyles=_DASHED)
    switches, mark = np.reshape([path[len(path) // 2] for path in paths], (-1, 2)), max(1.25 * size, 6.0)
    slash: dict[str, Any] = {"marker": _SLASH, "color": style.INK, "linewidths": min(1.2, size / 4.0)}
    _mark(axes, switches[~closed & ~down], s=(1.3 * mark) ** 2, zorder=5, **slash)
    _mark(axes, switches[down], s=mark**2, zorder=6, **_CROSS)

    shares, loaded = frame.bus_shares(feeder), feeder.load_mw > 0.0
    _mark(axes, xy[~loaded], s=(0.4 * size) ** 2, color=style.INK, linewidths=0, zorder=3)
    for marker, kind, area in (("s", feeder.critical, size**2), ("o", ~feeder.critical, (0.9 * size) ** 2)):
        look: dict[str, Any] = {"marker": marker, "linewidths": 0, "zorder": 4}
        buses = kind & loaded
        if shares is None:
            _mark(axes, xy[buses], s=area, color=style.FAINT, **look)
        else:
            _mark(axes, xy[buses & (shares < 0.999)], s=area, color=style.UNSERVED, **look)
            _mark(axes, xy[buses], s=area * shares[buses], color=style.SERVED, **look)
    sources = xy[list(feeder.sources.values())]
    ring: dict[str, Any] = {"marker": "D", "facecolors": style.PANEL, "edgecolors": style.SOURCE}
    _mark(axes, sources, s=max(1.55 * size, 6.0) ** 2, linewidths=1.8, zorder=3.5, **ring)
    _mark(axes, sources[frame.generator_down[list(feeder.sources)]], s=mark**2, zorder=6, **_CROSS)
    if numbered:
        for bus, point in zip(feeder.network.buses, xy, strict=True):
            _write(axes, label(bus.name, 5), point, (0.6 * size, size + 1), size=6.5)
    axes.set(xlim=(-0.06, 1.06), ylim=(-0.16, 1.16))


def _mark(axes: Axes, points: Points, **look: Any) -> None:
    if len(points):
        axes.scatter(points[:, 0], points[:, 1], **look)


def _write(
    axes: Axes, text: str, at: Points | Sequence[float], offset: tuple[float, float], **look: Any
) -> None:
    usual: dict[str, Any] = {"size": 8, "ha": "center", "va": "center_baseline", "zorder": 6}
    axes.annotate(text, (at[0], at[1]), offset, textcoords="offset points", **(usual | look))
