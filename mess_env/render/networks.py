"""Panels with a heading, and the road map or a feeder in one. Lengths are in pixels."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mess_env.render import style
from mess_env.render.placing import CORNERS, TEXT, Labeller, fit_view, shortened, text_width
from mess_env.render.road_layout import Points
from mess_env.render.scene import FeederView, Flags, Frame, Scene
from mess_env.render.words import label

_HEADING, _MAP_MARGIN, _SITE = 22, 32, 15
_MOST_NAMES = 24  # of sites on a map; more would hide the roads
_AROUND = ((0, -1), (1, 0), (-1, 0), *CORNERS)
_NEAREST_FIRST = sorted(product(range(-4, 5, 2), repeat=2), key=lambda at: np.hypot(at[0], at[1] - 0.9))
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
    "tie": {"linestyle": "--", "color": style.MUTED},
    "route taken": {"linestyle": "-", "linewidth": 2.5, "color": style.TRUCK},
    "shortest route otherwise": {"linestyle": ":", "linewidth": 2.5, "color": style.ORANGE},
}


def add_legend(figure: Figure, *names: str) -> None:
    """A row of keys to the named `SYMBOLS`, at the foot."""
    keys = [Line2D([], [], label=name, **{"linestyle": "", **SYMBOLS[name]}) for name in names]
    figure.legend(handles=keys, loc="lower center", ncols=10, handletextpad=0.4, columnspacing=1.4)


def add_panel(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Plain axes, placed from the top left. The height includes room for a heading."""
    box = np.array([left, figure.bbox.height - top - height, width, height - min(_HEADING, height / 2.0)])
    axes = figure.add_axes(tuple(box / np.tile(figure.bbox.size, 2)), facecolor=style.PANEL)
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    return axes


def write_heading(axes: Axes, title: str, note: str = "") -> None:
    """The title, shortened to fit above the panel, and a note at its right."""
    room = axes.bbox.width - text_width(note, 8.5) - 8 * bool(note)
    write = partial(axes.annotate, xytext=(0, 4.5), xycoords="axes fraction", textcoords="offset points")
    write(shortened(title, room, 9.5, "bold"), (0, 1), weight="bold", size=9.5)
    write(note, (1, 1), ha="right", color=style.MUTED, size=8.5)


def draw_sites(
    axes: Axes, labeller: Labeller, xy: Points, sites: Mapping[str, int], microgrids: int
) -> dict[int, str]:
    """Mark the node of each site, of which the first are microgrids. Returns the names at each node."""
    nodes, names = list(sites.values()), defaultdict(list)
    sizes = [240 if node in nodes[:microgrids] else 110 for node in nodes[microgrids:]]  # behind a diamond
    _mark(axes, xy[nodes[microgrids:]], s=sizes, edgecolors=style.PAPER, zorder=5, **SYMBOLS["depot"])
    _mark(axes, xy[nodes[:microgrids]], s=70, edgecolors=style.PAPER, zorder=5, **SYMBOLS["microgrid"])
    labeller.reserve(xy[nodes], _SITE)
    for name, node in sites.items():
        names[node].append(label(name, 16))
    return {node: label(", ".join(here)) for node, here in names.items()}


def draw_roads(axes: Axes, scene: Scene, road_down: Flags) -> Labeller:
    """Roads, their damage, and the sites with the names that fit. Returns what writes in the room left."""
    xy, case, labeller = scene.junction_xy, scene.case, Labeller(axes)
    fit_view(axes, xy, _MAP_MARGIN)
    roads, fineness = xy[scene.road_ends], float(np.clip(10.0 / np.sqrt(len(xy)), 0.3, 1.0))
    axes.add_collection(LineCollection(list(roads[~road_down]), colors=style.FAINT, linewidths=2 * fineness))
    axes.add_collection(
        LineCollection(list(roads[road_down]), colors=style.DAMAGE, linewidths=fineness, linestyles=_DASHED)
    )
    _mark(axes, xy, s=14 * fineness**2, color=style.FAINT, linewidths=0, zorder=2)
    _mark(axes, roads[road_down].mean(axis=1), s=90 * fineness, zorder=4, **_CROSS)
    sites = {site.name: junction for site, junction in zip(case.sites, scene.site_junctions, strict=True)}
    for junction, names in draw_sites(axes, labeller, xy, sites, len(case.microgrids)).items():
        if len(sites) <= _MOST_NAMES:
            labeller.write(names, xy[junction], _AROUND, 11, weight="bold", path_effects=style.HALO)
    return labeller


def draw_map(axes: Axes, scene: Scene, frame: Frame) -> None:
    """The roads, tripped generators and trucks. A truck takes the nearest free place, first that above."""
    labeller = draw_roads(axes, scene, frame.road_down)
    microgrids = scene.junction_xy[scene.site_junctions[: len(frame.generator_down)]]
    _mark(axes, microgrids[frame.generator_down], s=60, zorder=6, **_CROSS)
    axes.add_collection(LineCollection(scene.routes(frame), zorder=3, **SYMBOLS["route"]))
    for k, point in enumerate(scene.truck_xy(frame.state), 1):
        size, pad = (8, 0.22) if k < 10 else (6.5, 0.33)
        disc = {"boxstyle": f"circle,pad={pad}", "facecolor": style.TRUCK, "edgecolor": style.PAPER}
        look: dict[str, Any] = TEXT | {"size": size, "color": style.PAPER, "weight": "bold", "bbox": disc}
        if not labeller.write(str(k), point, _NEAREST_FIRST, 0.5, **look):
            axes.annotate(str(k), point, **look)  # covering something is better than standing far away


def draw_feeder(
    axes: Axes, feeder: FeederView, frame: Frame, numbered: bool = False, headroom: float = 0.0
) -> None:
    """Switches, damage and loads. A load's symbol is filled from the centre as far as it is served."""
    xy, paths, columns, rows = feeder.diagram
    closed, down = frame.closed[feeder.branches], frame.branch_down[feeder.branches]
    pitch = min(axes.bbox.width / (columns + 2), (axes.bbox.height - headroom) / (rows + 1.5))  # of buses
    size = float(np.clip(0.58 * pitch / style.POINT, 1.5, 10.0))  # in points, like all sizes of symbols
    ring_size = max(1.55 * size, 6.0)
    margin = max(ring_size + 4.0, 0.08 * min(axes.bbox.size)) + 8.0 * numbered  # a ring's corner just fits
    fit_view(axes, np.eye(2), margin, stretch=True, headroom=headroom)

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
        if frame.cost is None:
            _mark(axes, xy[buses], s=area, color=style.FAINT, **look)
        else:
            _mark(axes, xy[buses & (shares < 0.999)], s=area, color=style.UNSERVED, **look)
            _mark(axes, xy[buses], s=area * shares[buses], color=style.SERVED, **look)
    sources = xy[list(feeder.sources.values())]
    ring: dict[str, Any] = {"marker": "D", "facecolors": style.PANEL, "edgecolors": style.SOURCE}
    _mark(axes, sources, s=ring_size**2, linewidths=1.8, zorder=3.5, **ring)
    _mark(axes, sources[frame.generator_down[list(feeder.sources)]], s=mark**2, zorder=6, **_CROSS)
    if numbered:
        labeller = Labeller(axes)
        for bus, point in zip(feeder.network.buses, xy, strict=True):
            labeller.write(bus.name, point, CORNERS, 0.55 * size, size=6.5, path_effects=style.HALO)


def _mark(axes: Axes, points: Points, **look: Any) -> None:
    if len(points):
        axes.scatter(points[:, 0], points[:, 1], **look)
