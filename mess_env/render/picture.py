"""The whole picture: the road map, every feeder, and gauges of charge and fuel. Lengths are in pixels."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from mess_env.case.schema import Crew, Truck
from mess_env.render import style
from mess_env.render.networks import add_legend, add_panel, draw_feeder, draw_map, write_heading
from mess_env.render.placing import shortened, text_width
from mess_env.render.scene import FeederView, Floats, Frame, Scene
from mess_env.render.words import dollars, label

WIDTH, HEIGHT = 1120, 640  # multiples of 16, as video encoders like them
_MARGIN, _TOP, _BOTTOM, _GAP, _NOTE, _KEYS_ROW = 20, 62, 40, 14, 14, 20
_NARROW_MAP, _TALL_MAP, _WIDE_MAP = 290, 380, 480
_GAUGES_HEIGHT, _GAUGE_ROWS, _NARROWEST_GAUGE, _CREWS_WIDTH = 124, 8, 70, 300
_MAP_KEYS = ("microgrid", "depot", "truck", "route", "damage")
_FEEDER_KEYS = ("open switch", "critical load", "other load", "served", "unserved")


class Picture:
    """A figure that is laid out once for a scene, and drawn again for each frame."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        with style.house_style():
            self._figure = figure = Figure((WIDTH / style.DPI, HEIGHT / style.DPI))
            self._canvas = FigureCanvasAgg(figure)
            baseline = 1.0 - (28 if scene.case.grid_return or scene.case.has_substations else 34) / HEIGHT
            self._outage = figure.text(_MARGIN / WIDTH, 1.0 - 51 / HEIGHT, "", size=10, color=style.MUTED)
            self._title = figure.text(_MARGIN / WIDTH, baseline, "", size=14, weight="bold")
            self._status = figure.text(1.0 - _MARGIN / WIDTH, baseline, "", size=11, ha="right")
            second_row = _KEYS_ROW * bool(scene.storm_keys)
            add_legend(figure, *_MAP_KEYS, *_FEEDER_KEYS, raised=second_row)
            if second_row:
                add_legend(figure, *scene.storm_keys)
            self._lay_out(HEIGHT - _BOTTOM - second_row)

    def draw(self, frame: Frame, title: str = "", cost_so_far: float | None = None) -> NDArray[np.uint8]:
        """The frame as a new (HEIGHT, WIDTH, 3) array."""
        scene, status = self._scene, self._scene.status(frame)
        if cost_so_far is not None:
            status[1:] = [f"cost so far {dollars(cost_so_far)}"]
        with style.house_style():
            for axes in self._figure.axes:
                for artist in [*axes.collections, *axes.texts]:
                    artist.remove()
            self._status.set_text("  ·  ".join(status))
            room = WIDTH - 3 * _MARGIN - max(text_width(self._status.get_text(), 11), 480)
            self._title.set_text(shortened(title or scene.case.name, room, 14, "bold"))
            self._outage.set_text("  ·  ".join(frame.outage))
            damage = [f"{frame.road_down.sum()} of {len(frame.road_down)} down", scene.fault_count(frame)]
            write_heading(self._map, "Roads", "  ·  ".join(filter(None, damage)))
            draw_map(self._map, scene, frame)
            for axes, feeder in zip(self._feeders, scene.feeders, strict=True):
                heading = (
                    (scene.title(feeder), frame.service(feeder)) if axes.bbox.width > 250 else [feeder.name]
                )
                write_heading(axes, *heading)
                draw_feeder(axes, feeder, frame, headroom=self._note_sources(axes, feeder, frame))
            self._draw_gauges(frame)
            self._canvas.draw()
        return np.array(self._canvas.buffer_rgba())[..., :3].copy()

    def _lay_out(self, bottom: float) -> None:
        """Gauges go under the feeders, or a few under a wide map. Crews go under a map that is not narrow."""
        figure, case, span = self._figure, self._scene.case, self._scene.junction_xy.max(axis=0)
        charge, fuel = (math.ceil(len(parts) / _GAUGE_ROWS) for parts in (case.trucks, case.microgrids))
        is_wide = span[0] > 1.15 * span[1] and max(charge, fuel) == 1 and not case.crews
        is_narrow = span[0] < 0.7 * span[1] and max(charge, fuel) == 1 and 0 < len(case.crews) <= _GAUGE_ROWS
        map_width, height = _WIDE_MAP if is_wide else _NARROW_MAP if is_narrow else _TALL_MAP, bottom - _TOP
        left = _MARGIN + map_width + _GAP
        width = WIDTH - _MARGIN - left
        top, under_map = bottom - _GAUGES_HEIGHT, is_wide or (bool(case.crews) and not is_narrow)
        self._map = add_panel(figure, _MARGIN, _TOP, map_width, height - under_map * (_GAUGES_HEIGHT + _GAP))

        count = len(case.feeders)
        columns = 1 if count <= 2 else max(2, round(math.sqrt(count * 0.7)))
        across = (width + _GAP) / columns
        down = (height + _GAP if is_wide else height - _GAUGES_HEIGHT) / math.ceil(count / columns)
        gap = min(_GAP, down / 8.0)
        self._feeders = [
            add_panel(figure, left + column * across, _TOP + row * down, across - gap, down - gap)
            for row, column in (divmod(f, columns) for f in range(count))
        ]

        left, width = (_MARGIN, map_width) if is_wide else (left, width)
        if is_narrow:
            self._crews = add_panel(figure, left, top, _CREWS_WIDTH, _GAUGES_HEIGHT)
            left, width = left + _CREWS_WIDTH + _GAP, width - _CREWS_WIDTH - _GAP
        elif case.crews:
            self._crews = add_panel(figure, _MARGIN, top, map_width, _GAUGES_HEIGHT)
        first = 0.0
        if charge:
            first = width * (0.6 if charge == fuel == 1 else np.clip(charge / (charge + fuel), 0.3, 0.7))
            self._charge = add_panel(figure, left, top, first - _GAP, _GAUGES_HEIGHT)
        self._fuel = add_panel(figure, left + first, top, width - first, _GAUGES_HEIGHT)

    def _note_sources(self, axes: Axes, feeder: FeederView, frame: Frame) -> float:
        """Write trips and solar power above the feeder. Returns the height that every frame keeps for it."""
        case, (width, height) = self._scene.case, axes.bbox.size
        if height < 3 * _NOTE or not (case.damage.generators or any(item.solar for item in case.microgrids)):
            return 0.0
        names = {m: f"{label(case.microgrids[m].name, 9)}: " for m in feeder.microgrids if frame.sources[m]}
        text = shortened("; ".join(name + frame.sources[m] for m, name in names.items()), width - 12, 7.5)
        axes.text(6 / width, 1.0 - 4 / height, text, transform=axes.transAxes, va="top", size=7.5)
        return _NOTE

    def _draw_gauges(self, frame: Frame) -> None:
        case = self._scene.case
        if names := _numbered(case.trucks):
            title = self._scene.charge_title
            _gauges(self._charge, title, names, frame.charge, frame.activities, 165, style.TRUCK)
        if names := _numbered(case.crews):
            notes, shares = [crew.activity for crew in frame.crews], [crew.progress for crew in frame.crews]
            _gauges(self._crews, "Crews' work", names, np.array(shares), notes, 205, style.CREW)
        names, notes = [item.name for item in case.microgrids], [f"{x:,.1f} MWh" for x in frame.usable_mwh]
        _gauges(self._fuel, "Usable fuel left", names, frame.fuel, notes, 72, style.SOURCE)


def _numbered(vehicles: Sequence[Truck | Crew]) -> list[str]:
    return [v.name if v.name == str(k) else f"{k} {v.name}" for k, v in enumerate(vehicles, 1)]


def _gauges(
    axes: Axes, title: str, names: list[str], shares: Floats, notes: Sequence[str], note_px: int, colour: str
) -> None:
    """A bar for each share, between its name and its note. Many stand in columns, and lose their notes."""
    width = axes.bbox.width - 8
    count = min(len(names), _GAUGE_ROWS * int(width / _NARROWEST_GAUGE))
    write_heading(axes, title, f"first {count} of {len(names)}" * (count < len(names)))
    columns = math.ceil(count / _GAUGE_ROWS)
    rows, across = math.ceil(count / columns), width / columns
    axes.set(xlim=(-8, width), ylim=(max(rows, 3) - 0.3, -0.7))
    size, note_px = 8 if rows <= 6 else 7, note_px * (across > note_px + 70)
    names = [shortened(name, min(0.65 * (across - note_px - 14), 110), size, "bold") for name in names]
    column, row = np.divmod(np.arange(count), rows)
    start = column * across + max(text_width(name, size, "bold") for name in names) + 5
    end = (column + 1) * across - note_px - 8
    for n in range(count):
        axes.text(column[n] * across, row[n], names[n], va="center_baseline", size=size, weight="bold")
        axes.text(end[n] + 5, row[n], shortened(notes[n], note_px, size), va="center_baseline", size=size)
    for tip, shade in ((end, style.FAINT), (start + shares[:count] * (end - start), colour)):
        bars = np.column_stack([start, row, tip, row]).reshape(-1, 2, 2)
        axes.add_collection(LineCollection(list(bars), colors=shade, linewidths=size - 2, capstyle="butt"))
