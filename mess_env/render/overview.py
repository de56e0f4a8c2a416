"""A picture of a case, a feeder or a road map with the names of its buses and junctions."""

import io
import math
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mess_env.case.coordinates import axis_scales
from mess_env.case.schema import Case, Network, RoadMap
from mess_env.files import write_atomically
from mess_env.render import style
from mess_env.render.feeder_layout import one_line_diagram
from mess_env.render.networks import SYMBOLS, legend_handles, make_panel
from mess_env.render.road_layout import Points, fill_in, place_junctions
from mess_env.render.words import label

FORMATS = (".png", ".svg", ".pdf")
_DPI, _FONT_PT = 110, 7.0
_NARROWEST_IN, _WIDEST_IN, _TALLEST_IN = 8.0, 36.0, 72.0  # the last for all panels together
_HEADING_IN, _MARGIN_IN = 0.45, 0.4


class _Panel(NamedTuple):
    title: str
    names: list[str]
    xy: Points
    paths: list[Points]
    is_dashed: Sequence[bool]  # (paths,)
    sites: Mapping[str, list[tuple[str, str]]]  # by node: the kind and name of each site there
    aspect: float  # height over width


def save_overview(part: Case | Network | RoadMap, path: Path, overwrite: bool = False) -> Path:
    """Draw `part` to a file, whose suffix is one of `FORMATS`. An existing file needs `overwrite`.

    The picture grows with the networks. A name that would still cover another is left out.
    """
    panels = _panels(part)
    sizes = np.clip([1.1 * math.sqrt(len(panel.names)) for panel in panels], _NARROWEST_IN, _WIDEST_IN)
    width = float(sizes.max())
    heights = sizes * np.clip([panel.aspect for panel in panels], 0.15, 1.0) + _HEADING_IN + _MARGIN_IN
    heights *= min(1.0, _TALLEST_IN / heights.sum())
    total, stream = heights.sum() + _HEADING_IN, io.BytesIO()
    with style.house_style():
        figure = Figure((width, total), _DPI)
        for panel, height, end in zip(panels, heights, heights.cumsum(), strict=True):
            side, inner = 0.2 / width, max(height - _HEADING_IN, height / 2)
            _draw(figure.add_axes((side, 1 - end / total, 1 - 2 * side, inner / total)), panel)
        kinds = dict.fromkeys(kind for panel in panels for here in panel.sites.values() for kind, _ in here)
        if keys := [*kinds, *["tie"] * any(any(panel.is_dashed) for panel in panels)]:
            figure.legend(handles=legend_handles(*keys), loc="lower center", ncols=len(keys))
        figure.savefig(stream, format=path.suffix[1:].lower())
    return write_atomically(path, stream.getvalue(), overwrite=overwrite)


def _panels(part: Case | Network | RoadMap) -> list[_Panel]:
    if isinstance(part, Network):
        return [_feeder_panel("Buses", part, {})]
    if isinstance(part, RoadMap):
        return [_road_panel(part, {})]
    at_junction: dict[str, list[tuple[str, str]]] = {}
    for kind, sites in (("microgrid", part.microgrids), ("depot", part.depots)):
        for site in sites:
            at_junction.setdefault(site.junction, []).append((kind, site.name))
    panels = [_road_panel(part.road_map, at_junction)]
    for feeder in part.feeders:
        at_bus = {m.bus: [("microgrid", m.name)] for m in part.microgrids if m.feeder == feeder.name}
        panels.append(_feeder_panel(f"Buses of feeder {label(feeder.name)}", feeder.network, at_bus))
    return panels


def _road_panel(road_map: RoadMap, sites: Mapping[str, list[tuple[str, str]]]) -> _Panel:
    names, xy = [junction.name for junction in road_map.junctions], place_junctions(road_map)
    at = dict(zip(names, xy, strict=True))
    paths = [np.array([at[road.from_junction], at[road.to_junction]]) for road in road_map.roads]
    return _Panel("Junctions", names, xy, paths, [False] * len(paths), sites, _aspect(xy))


def _feeder_panel(title: str, network: Network, sites: Mapping[str, list[tuple[str, str]]]) -> _Panel:
    """A map if nearly all buses have coordinates, and else a one-line diagram."""
    names, ties = [bus.name for bus in network.buses], [branch.normally_open for branch in network.branches]
    xy = np.array([(bus.x, bus.y) for bus in network.buses], float)
    known = ~np.isnan(xy).any(axis=1)
    if known.mean() < 0.9 or not np.ptp(xy[known], axis=0).any():
        xy, paths, columns, rows = one_line_diagram(network)
        shape = 1.0, float(np.clip(1.5 * rows / columns, 0.15, 1.0))
        return _Panel(title, names, xy * shape, [path * shape for path in paths], ties, sites, shape[1])
    index = {name: number for number, name in enumerate(names)}
    ends = [(index[branch.from_bus], index[branch.to_bus]) for branch in network.branches]
    xy = fill_in(xy, known, nx.compose(nx.empty_graph(len(names)), nx.Graph(ends)))
    xy *= axis_scales(xy)
    return _Panel(title, names, xy, [xy[list(pair)] for pair in ends], ties, sites, _aspect(xy))


def _aspect(xy: Points) -> float:
    width, height = np.ptp(xy, axis=0)
    return float(height / width) if width else 1.0


def _draw(axes: Axes, panel: _Panel) -> None:
    make_panel(axes)
    for is_dashed in (False, True):
        paths = [
            path for path, dashed in zip(panel.paths, panel.is_dashed, strict=True) if dashed == is_dashed
        ]
        look: dict[str, Any] = (
            {"colors": style.MUTED, "linestyles": "--"} if is_dashed else {"colors": style.FAINT}
        )
        axes.add_collection(LineCollection(paths, linewidths=1.2, **look))
    axes.scatter(panel.xy[:, 0], panel.xy[:, 1], s=7, color=style.MUTED, linewidths=0, zorder=2)
    points = np.concatenate([panel.xy, *panel.paths])
    centre, room = (points.min(axis=0) + points.max(axis=0)) / 2, np.array(axes.bbox.size)
    scale = max(np.ptp(points, axis=0) / np.maximum(room - 2 * _MARGIN_IN * _DPI, room / 2)) or 1.0
    (left, bottom), (right, top) = centre - scale * room / 2, centre + scale * room / 2
    axes.set(xlim=(left, right), ylim=(bottom, top))
    shown = _write_names(axes, panel)
    note = f" ({shown:,} of {len(panel.names):,} names fit)" * (shown < len(panel.names))
    axes.set_title(panel.title + note)


def _write_names(axes: Axes, panel: _Panel) -> int:
    """Write each name at the first free corner of its node, those of sites first. Returns how many fit."""
    at_pt = axes.transData.transform(panel.xy) * 72 / _DPI
    taken: set[tuple[int, int]] = set()  # cells of half a letter's height
    shown, cell = 0, _FONT_PT / 2
    for node in sorted(range(len(panel.names)), key=lambda node: panel.names[node] not in panel.sites):
        here = panel.sites.get(panel.names[node], [])
        x, y = panel.xy[node]
        for kind, _ in here:
            axes.scatter(x, y, s=60, edgecolors=style.PAPER, zorder=3, **SYMBOLS[kind])
        text = label(panel.names[node]) + f" ({label(', '.join(name for _, name in here))})" * bool(here)
        size, gap = np.array([(0.7 if here else 0.64) * _FONT_PT * len(text), _FONT_PT]), 4.0 if here else 1.5
        for corner in ((0, 0), (0, 1), (1, 0), (1, 1)):
            offset = np.where(corner, -size - gap, gap)
            (x0, y0), (x1, y1) = (
                np.array([at_pt[node] + offset, at_pt[node] + offset + size]) // cell
            ).astype(int)
            cells = set(product(range(x0, x1 + 1), range(y0, y1 + 1)))
            if taken.isdisjoint(cells) and x0 >= 0 and x1 * cell <= axes.bbox.x1 * 72 / _DPI:
                taken |= cells
                look: dict[str, Any] = {"weight": "bold"} if here else {}
                axes.annotate(text, (x, y), tuple(offset), textcoords="offset points", size=_FONT_PT, **look)
                shown += 1
                break
    return shown
