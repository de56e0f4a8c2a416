"""Panels with a heading, and the road map or a feeder in one. Lengths are in pixels."""

from collections import defaultdict
from collections.abc import Container, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mess_env.render import style
from mess_env.render.placing import CORNERS, TEXT, Labeller, fit_view, shortened, text_width
from mess_env.render.road_layout import Points
from mess_env.render.scene import DEPOT, MICROGRID, POINT, SUBSTATION, FeederView, Flags, Frame, Scene
from mess_env.render.words import label

_HEADING, _MAP_MARGIN, _SITE = 22, 32, 15
_AROUND = ((0, -1), (1, 0), (-1, 0), *CORNERS)
_NEAREST_FIRST = sorted(product(range(-4, 5, 2), repeat=2), key=lambda at: np.hypot(at[0], at[1] - 0.9))
_CROSS: dict[str, Any] = {"marker": "X", "color": style.DAMAGE, "edgecolors": style.PAPER, "linewidths": 0.6}
_DASHED: Any = (0, (2, 2))
_SLASH: Any = (2, 2, -15)
_SOURCE_COLOURS = {MICROGRID: style.SOURCE, POINT: style.POINT_SOURCE, SUBSTATION: style.SUBSTATION}
# From the back to the front: the area of a site's symbol, and its area when another lies on it.
_SITE_AREAS = {SUBSTATION: (120, 330), DEPOT: (110, 240), POINT: (32, 130), MICROGRID: (70, 70)}
_RINGS = {MICROGRID: (1.0, 1.8), POINT: (1.15, 1.0), SUBSTATION: (1.35, 1.4)}  # relative size, line width
_SITE_ROOM = 330  # the area that a disc of faults gains, to show around the symbol of a site
_BAND_ALPHA, _FAULT_ALPHA = 0.4, 0.25
_FAULT: dict[str, Any] = {"color": style.DAMAGE, "alpha": _FAULT_ALPHA, "linewidths": 0}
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
    SUBSTATION: {"marker": "h", "color": style.SUBSTATION},
    POINT: {"marker": "o", "color": style.POINT_SOURCE},
    "generator truck": {"marker": "o", "color": style.TRUCK, "markersize": 9, "mfc": style.GENERATOR_TRUCK},
    "crew": {"marker": "s", "color": style.CREW, "markersize": 9},
    "faults": {"marker": "o", "color": (style.DAMAGE, _FAULT_ALPHA), "markersize": 12, "markeredgewidth": 0},
}
SYMBOLS |= {
    f"fed by {kind}": {
        "linestyle": "-",
        "linewidth": 6,
        "color": (colour, _BAND_ALPHA),
        "solid_capstyle": "butt",
    }
    for kind, colour in _SOURCE_COLOURS.items()
}


class SiteMark(NamedTuple):
    """A site, at a junction or a bus."""

    name: str
    kind: str
    node: int


def add_legend(figure: Figure, *names: str, raised: float = 0.0) -> None:
    """A row of keys to the named `SYMBOLS`, at the foot or `raised` above it."""
    keys = [Line2D([], [], label=name, **{"linestyle": "", **SYMBOLS[name]}) for name in names]
    box = (0.0, raised / figure.bbox.height, 1.0, 1.0)
    figure.legend(
        handles=keys, loc="lower center", bbox_to_anchor=box, ncols=10, handletextpad=0.4, columnspacing=1.4
    )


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


def draw_sites(axes: Axes, labeller: Labeller, xy: Points, sites: Sequence[SiteMark]) -> None:
    """Mark the node of each site. Where several kinds share one, each shows behind the next."""
    undrawn = list(sites)
    for kind, areas in _SITE_AREAS.items():
        nodes = [site.node for site in undrawn if site.kind == kind]
        undrawn = [site for site in undrawn if site.kind != kind]
        sizes = [areas[any(site.node == node for site in undrawn)] for node in nodes] if undrawn else areas[0]
        _mark(axes, xy[nodes], s=sizes, edgecolors=style.PAPER, zorder=5, **SYMBOLS[kind])
    labeller.reserve(xy[[site.node for site in sites]], _SITE)


def names_at(sites: Sequence[SiteMark]) -> dict[int, str]:
    """The names of the sites at each node that has any."""
    names = defaultdict(list)
    for site in sites:
        names[site.node].append(label(site.name, 16))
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
    sites = list(map(SiteMark, (site.name for site in case.sites), scene.site_kinds, scene.site_junctions))
    draw_sites(axes, labeller, xy, sites)
    for junction, names in names_at(sites[: scene.named_sites]).items():
        labeller.write(names, xy[junction], _AROUND, 11, weight="bold", path_effects=style.HALO)
    return labeller


def draw_map(axes: Axes, scene: Scene, frame: Frame) -> None:
    """The roads, tripped generators, trucks and crews. A disc grows with a junction's open faults."""
    labeller = draw_roads(axes, scene, frame.road_down)
    microgrids = scene.junction_xy[scene.site_junctions[: len(frame.generator_down)]]
    _mark(axes, microgrids[frame.generator_down], s=60, zorder=6, **_CROSS)
    axes.add_collection(LineCollection(scene.routes(frame), zorder=3, **SYMBOLS["route"]))
    for k, point in enumerate(scene.vehicle_xy(frame.state)):
        colours = (
            (style.GENERATOR_TRUCK, style.TRUCK) if scene.generator_trucks[k] else (style.TRUCK, style.PAPER)
        )
        _write_badge(axes, labeller, k + 1, point, "circle", *colours)
    if frame.crews:
        routes = LineCollection(scene.routes(frame, "crew"), zorder=3, colors=style.CREW, linewidths=1.5)
        axes.add_collection(routes)
        for c, point in enumerate(scene.vehicle_xy(frame.state, "crew")):
            _write_badge(axes, labeller, c + 1, point, "square", style.CREW, style.PAPER)
    faults = scene.faults_at(frame)
    points, counts = scene.junction_xy[list(faults)], np.array([len(here) for here in faults.values()])
    area = np.clip(10_000.0 / len(scene.junction_xy), 80.0, 300.0) * np.sqrt(counts)
    area += _SITE_ROOM * np.isin(list(faults), scene.site_junctions)
    _mark(axes, points, s=np.minimum(area, 1200.0), zorder=2.5, **_FAULT)


def _write_badge(
    axes: Axes, labeller: Labeller, number: int, point: Points, shape: str, fill: str, ink: str
) -> None:
    """A vehicle's number, at the nearest free place, first that above."""
    size, pad = (8, 0.22) if number < 10 else (6.5, 0.33 if shape == "circle" else 0.15)
    badge = {"boxstyle": f"{shape},pad={pad}", "facecolor": fill, "edgecolor": ink}
    look: dict[str, Any] = TEXT | {"size": size, "color": ink, "weight": "bold", "bbox": badge}
    if not labeller.write(str(number), point, _NEAREST_FIRST, 0.5, **look):
        axes.annotate(
            str(number), tuple(point), **look
        )  # covering something is better than standing far away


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

    islands = frame.islands(feeder)
    for s, energised in islands.items():
        band: dict[str, Any] = {"colors": _SOURCE_COLOURS[feeder.kinds[s]], "alpha": _BAND_ALPHA}
        lines(energised, linewidths=max(0.9 * size, 2.5), zorder=1, **band)
    lines(closed, colors=style.INK, linewidths=min(1.3, size / 4.0))
    lines(~closed & ~down, colors=style.MUTED, linewidths=0.8, linestyles=_DASHED, alpha=0.8)
    lines(~closed & down, colors=style.DAMAGE, linewidths=0.8, linestyles=_DASHED)
    switches, mark = np.reshape([path[len(path) // 2] for path in paths], (-1, 2)), max(1.25 * size, 6.0)
    slash: dict[str, Any] = {"marker": _SLASH, "color": style.INK, "linewidths": min(1.2, size / 4.0)}
    _mark(axes, switches[~closed & ~down], s=(1.3 * mark) ** 2, zorder=5, **slash)
    _mark(axes, switches[down], s=mark**2, zorder=6, **_CROSS)
    _mark(axes, switches[frame.fault_open[feeder.branches]], s=(1.7 * mark) ** 2, zorder=2, **_FAULT)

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
    _draw_sources(axes, feeder, islands, ring_size)
    tripped = [feeder.sources[m] for m in feeder.microgrids if frame.generator_down[m]]
    _mark(axes, xy[tripped], s=mark**2, zorder=6, **_CROSS)
    if numbered:
        labeller = Labeller(axes)
        for bus, point in zip(feeder.network.buses, xy, strict=True):
            labeller.write(bus.name, point, CORNERS, 0.55 * size, size=6.5, path_effects=style.HALO)


def _draw_sources(axes: Axes, feeder: FeederView, live: Container[int], size: float) -> None:
    """A ring around each source's bus, filled if it is `live`. One behind a microgrid's is larger."""
    rings, taken = defaultdict(list), {feeder.sources[m] for m in feeder.microgrids}
    for s, bus in reversed(feeder.sources.items()):
        rings[feeder.kinds[s], s in live, bus in taken and s not in feeder.microgrids].append(bus)
    for (kind, is_live, is_covered), buses in rings.items():
        colour, (across, width) = _SOURCE_COLOURS[kind], _RINGS[kind]
        look: dict[str, Any] = {"edgecolors": colour, "facecolors": colour if is_live else style.PANEL}
        look |= {"marker": SYMBOLS[kind]["marker"], "s": ((1.7 if is_covered else across) * size) ** 2}
        _mark(axes, feeder.diagram.bus_xy[sorted(buses)], linewidths=width, zorder=3.5, **look)


def _mark(axes: Axes, points: Points, **look: Any) -> None:
    if len(points):
        axes.scatter(points[:, 0], points[:, 1], **look)
