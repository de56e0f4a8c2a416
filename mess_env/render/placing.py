"""Fitting networks and text into a panel, so that nothing is cut off or covered. Lengths are in pixels."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties

from mess_env.render.road_layout import Points
from mess_env.render.style import DPI, POINT
from mess_env.render.words import label

CORNERS = ((1, 1), (1, -1), (-1, 1), (-1, -1))  # directions from a symbol to its name
TEXT: dict[str, Any] = {"size": 8, "weight": "normal", "ha": "center", "va": "center_baseline", "zorder": 6}


def fit_view(axes: Axes, points: Points, margin: float, stretch: bool = False, headroom: float = 0.0) -> None:
    """Centre the points, with a margin all round and `headroom` above it. `stretch` gives up proportions."""
    size = np.array(axes.bbox.size)
    room = size - (0.0, headroom)
    scale = np.ptp(points, axis=0) / np.maximum(room - 2.0 * margin, room / 8.0)
    scale = scale if stretch else scale.max() or 1.0
    low = (points.min(axis=0) + points.max(axis=0) - scale * room) / 2.0
    high = low + scale * size
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


@lru_cache(4096)
def text_width(text: str, size: float, weight: str = "normal") -> float:
    """In the current font, whose `size` is in points."""
    font = FontProperties(size=size, weight=weight)
    return RendererAgg(1, 1, DPI).get_text_width_height_descent(text, font, ismath=False)[0]


def shortened(text: str, room: float, size: float, weight: str = "normal") -> str:
    """As much of the text as fits."""
    forms = (label(text, count) for count in range(min(len(text), int(room / 3)), 0, -1))
    return next((form for form in forms if text_width(form, size, weight) <= room), "")


class Labeller:
    """Writes on axes whose view is final. A text stays inside them, and covers nothing earlier."""

    def __init__(self, axes: Axes) -> None:
        self._axes = axes
        self._taken = np.zeros(np.array(axes.bbox.size, int), bool)

    def reserve(self, points: Points, size: float) -> None:
        """Keep a square free around each point, for its symbol."""
        for point in points:
            self._pixels(point, -size / 2.0, size / 2.0)[:] = True

    def write(
        self, text: str, point: Points, directions: Iterable[Sequence[int]], gap: float, **look: Any
    ) -> bool:
        """Put the text `gap` from the point, in the first direction with room. False if none has any."""
        look = TEXT | look
        half = np.array([text_width(text, look["size"], look["weight"]) + 2, look["size"] * POINT]) / 2.0
        if "bbox" in look:  # a disc around the text
            half[:] = max(half.max(), 9.0)
        for direction in directions:
            offset = np.multiply(direction, half + gap)
            pixels = self._pixels(point, offset - half, offset + half)
            if (pixels.shape > 2.0 * half - 1.0).all() and not pixels.any():
                pixels[:] = True
                self._axes.annotate(text, tuple(point), offset / POINT, textcoords="offset points", **look)
                return True
        return False

    def _pixels(self, point: Points, low: Points | float, high: Points | float) -> np.ndarray:
        at = self._axes.transData.transform(point) - self._axes.bbox.p0
        (left, bottom), (right, top) = np.maximum([at + low, at + high], 0).astype(int)
        return self._taken[left:right, bottom:top]
