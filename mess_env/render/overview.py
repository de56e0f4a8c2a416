"""A picture of a case, a feeder or a road map with the names of its buses and junctions."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mess_env.case.schema import Case, Depot, Network, RoadMap
from mess_env.files import write_atomically
from mess_env.render import style
from mess_env.render.feeder_layout import branch_ends, one_line_diagram
from mess_env.render.networks import SiteMark, add_legend, add_panel, draw_sites, names_at, write_heading
from mess_env.render.placing import CORNERS, Labeller, fit_view
from mess_env.render.road_layout import Points, from_coordinates, place_junctions, road_ends
from mess_env.render.scene import DEPOT, MICROGRID, POINT, SUBSTATION, site_kinds
from mess_env.render.words import label

FORMATS = (".png", ".svg", ".pdf")
_NARROWEST, _WIDEST, _LONGEST_SIDE = 420, 3600, 6000  # pixels of a panel, and of the picture
_MARGIN, _GAP, _LEGEND = 36, 14, 30
_SCREEN_SHAPE = (16, 10)
_Sites = Sequence[tuple[str, str, str]]  # the name and kind of each, and the name of its node


class _Panel(NamedTuple):
    title: str
    names: list[str]
    xy: Points
    paths: list[Points]
    ties: list[Points]
    sites: _Sites

    def size(self) -> Points:
        """The width and height in pixels, which grow with the number of names and with their length."""
        letters = sum(max(len(label(name)), 3) for name in self.names)
        letters += sum(len(label(name, 16)) for name, kind, _ in self.sites if kind in (POINT, SUBSTATION))
        span = np.ptp(np.concatenate([self.xy, *self.paths, *self.ties]), axis=0)
        size = min(64.0 * np.sqrt(letters), _WIDEST) * np.maximum(span / (span.max() or 1.0), 0.15)
        return np.maximum(size + 2 * _MARGIN, (_NARROWEST, _NARROWEST / 2))


def save_overview(part: Case | Network | RoadMap, path: Path, overwrite: bool = False) -> Path:
    """Draw `part` to a file, whose suffix is one of `FORMATS`. An existing file needs `overwrite`.

    The picture grows with the networks. A name that would still cover another is left out.
    """
    panels, stream = _panels(part), io.BytesIO()
    sizes = np.array([panel.size() for panel in panels])
    layouts = (_in_columns(sizes, height) for height in np.linspace(0.0, sizes[:, 1].sum() + 1.0, 100))
    boxes = min(layouts, key=lambda boxes: sorted(_extent(boxes) / _SCREEN_SHAPE, reverse=True))
    boxes *= min(1.0, _LONGEST_SIDE / _extent(boxes).max())
    with style.house_style():
        figure = Figure((_extent(boxes) + np.array([_GAP, _GAP + _LEGEND])) / style.DPI)
        for panel, (left, top, width, height) in zip(panels, boxes, strict=True):
            _draw(add_panel(figure, left + _GAP, top + _GAP, width - _GAP, height - _GAP), panel)
        shown = {kind for p in panels for _, kind, _ in p.sites} | {"tie" for p in panels if p.ties}
        add_legend(figure, *(key for key in (MICROGRID, DEPOT, POINT, SUBSTATION, "tie") if key in shown))
        figure.savefig(stream, format=path.suffix[1:].lower())
    return write_atomically(path, stream.getvalue(), overwrite=overwrite)


def _in_columns(sizes: Points, column_height: float) -> np.ndarray:
    """Each panel's left, top, width and height. A column is as wide as its widest panel."""
    boxes, first, left, top = np.zeros((len(sizes), 4)), 0, 0.0, 0.0
    for n, (width, height) in enumerate(sizes):
        if top and top + height > column_height:
            first, left, top = n, left + boxes[first, 2], 0.0
        boxes[n] = left, top, width, height
        boxes[first : n + 1, 2] = sizes[first : n + 1, 0].max()
        top += height
    return boxes


def _extent(boxes: np.ndarray) -> Points:
    return (boxes[:, :2] + boxes[:, 2:]).max(axis=0)


def _panels(part: Case | Network | RoadMap) -> list[_Panel]:
    if isinstance(part, Network):
        return [_feeder_panel("Buses", part, [])]
    if isinstance(part, RoadMap):
        return [_road_panel(part, [])]
    sites = list(zip(part.sites, site_kinds(part), strict=True))
    panels = [_road_panel(part.road_map, [(site.name, kind, site.junction) for site, kind in sites])]
    for feeder in part.feeders:
        buses = [(s.name, k, s.bus) for s, k in sites if not isinstance(s, Depot) and s.feeder == feeder.name]
        panels.append(_feeder_panel(f"Buses of feeder {feeder.name}", feeder.network, buses))
    return panels


def _road_panel(road_map: RoadMap, sites: _Sites) -> _Panel:
    names, xy = [junction.name for junction in road_map.junctions], place_junctions(road_map)
    return _Panel("Junctions", names, xy, list(xy[road_ends(road_map)]), [], sites)


def _feeder_panel(title: str, network: Network, sites: _Sites) -> _Panel:
    """A map if nearly all buses have coordinates, and else a one-line diagram."""
    ends = branch_ends(network)
    if (xy := from_coordinates(network.buses, ends, least_share=0.9)) is not None:
        paths = [xy[list(pair)] for pair in ends]
    else:
        xy, paths, columns, rows = one_line_diagram(network)
        shape = 1.0, float(np.clip(1.5 * rows / columns, 0.15, 1.0))
        xy, paths = xy * shape, [path * shape for path in paths]
    closed, ties = (
        [path for path, branch in zip(paths, network.branches, strict=True) if branch.normally_open == is_tie]
        for is_tie in (False, True)
    )
    return _Panel(title, [bus.name for bus in network.buses], xy, closed, ties, sites)


def _draw(axes: Axes, panel: _Panel) -> None:
    fit_view(axes, np.concatenate([panel.xy, *panel.paths, *panel.ties]), _MARGIN)
    axes.add_collection(LineCollection(panel.paths, linewidths=1.2, colors=style.FAINT))
    axes.add_collection(LineCollection(panel.ties, linewidths=0.8, colors=style.MUTED, linestyles="--"))
    axes.scatter(panel.xy[:, 0], panel.xy[:, 1], s=7, color=style.MUTED, linewidths=0, zorder=2)
    labeller, index, shown = Labeller(axes), {name: node for node, name in enumerate(panel.names)}, 0
    sites = [SiteMark(name, kind, index[node]) for name, kind, node in panel.sites]
    draw_sites(axes, labeller, panel.xy, sites)
    at_node = names_at(sites)
    for node in sorted(range(len(panel.names)), key=lambda node: node not in at_node):
        name, point = label(panel.names[node]), panel.xy[node]
        if node in at_node:
            directions = ((0, -1), (0, 1), *CORNERS)  # not along a feeder's line
            shown += labeller.write(
                f"{name} ({at_node[node]})", point, directions, 10, weight="bold", size=7.5
            )
        else:
            shown += labeller.write(name, point, CORNERS, 2, size=7.5)
    write_heading(axes, panel.title, f"{shown:,} of {len(index):,} names fit" * (shown < len(index)))
