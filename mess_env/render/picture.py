"""The whole picture: the road map, every feeder, and gauges of charge and fuel."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from mess_env.render import style
from mess_env.render.networks import (
    draw_feeder,
    draw_roads,
    draw_trips,
    draw_trucks,
    legend_handles,
    make_panel,
)
from mess_env.render.scene import FeederView, Floats, Frame, Scene
from mess_env.render.words import clock, dollars, label

WIDTH, HEIGHT, DPI = 1120, 640, 100  # multiples of 16, as video encoders like them
_MARGIN, _TOP, _BOTTOM, _GAP, _HEADING, _NOTE = 20, 62, 40, 14, 22, 12  # pixels
_TALL_MAP, _WIDE_MAP, _GAUGE_HEIGHT = 380, 480, 124
_MOST_GAUGES = 8  # with their names; more are drawn as bars alone


class Picture:
    """A figure that is laid out once for a scene, and drawn again for each frame."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        with style.house_style():
            self._figure = figure = Figure((WIDTH / DPI, HEIGHT / DPI), DPI)
            self._canvas = FigureCanvasAgg(figure)
            baseline = 1.0 - (28 if scene.case.grid_return else 34) / HEIGHT
            self._outage = figure.text(_MARGIN / WIDTH, 1.0 - 51 / HEIGHT, "", size=10, color=style.MUTED)
            self._title = figure.text(_MARGIN / WIDTH, baseline, "", size=14, weight="bold")
            self._status = figure.text(1.0 - _MARGIN / WIDTH, baseline, "", size=11, ha="right")
            figure.legend(
                handles=legend_handles(), loc="lower center", ncols=10, handletextpad=0.4, columnspacing=1.4
            )
            self._lay_out()

    def draw(self, frame: Frame, title: str = "", cost_so_far: float | None = None) -> NDArray[np.uint8]:
        """The frame as a new (HEIGHT, WIDTH, 3) array."""
        scene, case = self._scene, self._scene.case
        status = [scene.period(frame)]
        if cost_so_far is not None:
            status.append(f"cost so far {dollars(cost_so_far)}")
        elif frame.cost is not None:
            status += [f"cost {dollars(frame.cost)}", f"damage at {clock(frame.damage_hour)}"]
        with style.house_style():
            for axes in self._figure.axes:
                for artist in [*axes.collections, *axes.texts]:
                    artist.remove()
            self._title.set_text(label(title or case.name, 40))
            self._status.set_text("  ·  ".join(status))
            self._outage.set_text("  ·  ".join(frame.outage))
            _head(self._map, "Roads", f"{frame.road_down.sum()} of {len(frame.road_down)} down")
            draw_roads(self._map, scene, frame.road_down)
            draw_trips(self._map, scene, frame)
            draw_trucks(self._map, scene, frame)
            for axes, feeder in zip(self._feeders, scene.feeders, strict=True):
                self._head_feeder(axes, feeder, frame)
                draw_feeder(axes, feeder, frame)
                self._note_sources(axes, feeder, frame)
            self._draw_gauges(frame)
            self._canvas.draw()
        return np.array(self._canvas.buffer_rgba())[..., :3].copy()

    def _lay_out(self) -> None:
        """The gauges go under a wide map, and under the feeders beside a tall one."""
        span, count = self._scene.junction_xy.max(axis=0), len(self._scene.feeders)
        is_wide = span[0] > 1.15 * span[1]
        map_width, height = _WIDE_MAP if is_wide else _TALL_MAP, HEIGHT - _TOP - _BOTTOM
        left = _MARGIN + map_width + _GAP
        width = WIDTH - _MARGIN - left
        self._map = self._panel(_MARGIN, _TOP, map_width, height - is_wide * (_GAUGE_HEIGHT + _GAP))

        columns = 1 if count <= 2 else max(2, round(math.sqrt(count * 0.7)))
        across = (width + _GAP) / columns
        down = (height + _GAP if is_wide else height - _GAUGE_HEIGHT) / math.ceil(count / columns)
        gap = min(_GAP, down / 8.0)
        self._feeders = [
            self._panel(left + f % columns * across, _TOP + f // columns * down, across - gap, down - gap)
            for f in range(count)
        ]

        left, width = (_MARGIN, map_width) if is_wide else (left, width)
        top, first = HEIGHT - _BOTTOM - _GAUGE_HEIGHT, (width - _GAP) * (0.58 if is_wide else 0.5)
        self._charge = self._panel(left, top, first, _GAUGE_HEIGHT)
        self._fuel = self._panel(left + first + _GAP, top, width - first - _GAP, _GAUGE_HEIGHT)

    def _panel(self, left: float, top: float, width: float, height: float) -> Axes:
        """Axes under a heading, placed in pixels from the top left."""
        heading = min(_HEADING, height / 2.0)
        box = left / WIDTH, 1.0 - (top + height) / HEIGHT, width / WIDTH, (height - heading) / HEIGHT
        axes = self._figure.add_axes(box)
        make_panel(axes)
        return axes

    def _head_feeder(self, axes: Axes, feeder: FeederView, frame: Frame) -> None:
        room = int(axes.bbox.width / 8.5)  # characters
        if room < 32:
            _head(axes, label(feeder.name, max(room, 2)), "")
        else:
            _head(axes, label(self._scene.title(feeder), room - 18), frame.service(feeder))

    def _note_sources(self, axes: Axes, feeder: FeederView, frame: Frame) -> None:
        """Trips and solar power, on a line that every frame of such a case keeps free above the feeder."""
        case, (width, height) = self._scene.case, axes.bbox.size
        if height < 3 * _NOTE or not (case.damage.generators or any(item.solar for item in case.microgrids)):
            return
        bottom, top = axes.get_ylim()
        axes.set_ylim(bottom, top + (top - bottom) * _NOTE / (height - _NOTE))
        notes = [
            f"{label(case.microgrids[m].name, 9)}: {frame.sources[m]}"
            for m in feeder.sources
            if frame.sources[m]
        ]
        text = label("; ".join(notes), max(int(width / 6.0), 2))
        axes.text(6 / width, 1.0 - 5 / height, text, transform=axes.transAxes, va="top", size=7.5)

    def _draw_gauges(self, frame: Frame) -> None:
        case = self._scene.case
        trucks = [
            truck.name if truck.name == str(k) else f"{k} {truck.name}"
            for k, truck in enumerate(case.trucks, 1)
        ]
        _head(self._charge, "Truck charge", "" if trucks else "no trucks")
        _gauges(self._charge, trucks, frame.charge, frame.activities, style.TRUCK, note_px=170)
        left = [
            f"{mwh - item.reserve_mwh:,.1f} MWh"
            for item, mwh in zip(case.microgrids, frame.state["fuel_mwh"], strict=True)
        ]
        _head(self._fuel, "Usable fuel", "")
        _gauges(
            self._fuel, [item.name for item in case.microgrids], frame.fuel, left, style.SOURCE, note_px=80
        )


def _head(axes: Axes, title: str, note: str) -> None:
    write = partial(axes.annotate, xytext=(0, 4.5), xycoords="axes fraction", textcoords="offset points")
    write(title, (0, 1), weight="bold", size=9.5)
    write(note, (1, 1), ha="right", color=style.MUTED, size=8.5)


def _gauges(
    axes: Axes, names: Sequence[str], shares: Floats, notes: Sequence[str], colour: str, note_px: float
) -> None:
    """A bar for each share, between its name and its note."""
    axes.set(xlim=(0, 1), ylim=(max(len(names), 3) - 0.2, -0.8))
    if len(names) > _MOST_GAUGES:
        start, end = 0.03, 0.97
    else:
        names = [label(name, 9) for name in names]
        start = (20 + 7.5 * max(map(len, names), default=0)) / axes.bbox.width
        end, size = max(1.0 - note_px / axes.bbox.width, start + 0.1), 8 if len(names) <= 6 else 6.5
        for row, (name, note) in enumerate(zip(names, notes, strict=True)):
            axes.text(0.03, row, name, va="center_baseline", size=size, weight="bold")
            axes.text(end + 0.03, row, note, va="center_baseline", size=size, clip_on=True)
    for fills, shade in ((np.ones(len(names)), style.FAINT), (shares, colour)):
        bars = [
            [(start, row - 0.22), (tip, row - 0.22), (tip, row + 0.22), (start, row + 0.22)]
            for row, tip in enumerate(start + fills * (end - start))
        ]
        axes.add_collection(PolyCollection(bars, facecolors=shade, linewidths=0), autolim=False)
