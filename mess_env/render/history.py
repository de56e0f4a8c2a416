"""Charts of a storm so far: the load restored, and each crew's driving and work. Lengths are in pixels."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from mess_env.case import Case
from mess_env.info import share_served
from mess_env.render import style
from mess_env.render.networks import add_panel, write_heading
from mess_env.render.picture import WIDTH
from mess_env.render.repairs import Fields, crew_spells

_HEIGHT, _MARGIN, _TICKS = 160, 20, 40
_MOST_NUMBERS = 8  # of crews, on the axis


def draw_history(case: Case, infos: Sequence[Fields]) -> NDArray[np.uint8]:
    """A strip as wide as a picture. Time runs to the horizon, which does not tell when the episode ends."""
    with style.house_style():
        figure = Figure((WIDTH / style.DPI, _HEIGHT / style.DPI))
        canvas, charts = FigureCanvasAgg(figure), [_draw_load, _draw_crews][: 1 + bool(case.crews)]
        across = (WIDTH - 2 * _MARGIN) / len(charts)
        for n, chart in enumerate(charts):
            axes = add_panel(figure, _MARGIN + _TICKS + n * across, 0, across - _TICKS, _HEIGHT - 26)
            axes.set(xlim=(0.0, case.horizon_h))
            axes.xaxis.set(major_locator=MaxNLocator(8, steps=[1, 2, 3, 6, 10]), major_formatter="{x:g} h")
            axes.tick_params(labelsize=8)
            chart(axes, case, infos)
        canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


def _draw_load(axes: Axes, case: Case, infos: Sequence[Fields]) -> None:
    shares = [share_served(info) for info in infos]
    write_heading(axes, "Load restored", f"{shares[-1]:.0%}" if shares else "")
    axes.set(ylim=(0.0, 1.05), yticks=[0.0, 0.5, 1.0], yticklabels=["0%", "50%", "100%"])
    axes.grid(axis="y", color=style.FAINT, linewidth=0.5)
    axes.stairs(shares, np.arange(len(shares) + 1) * case.interval_h, fill=True, color=style.SERVED)


def _draw_crews(axes: Axes, case: Case, infos: Sequence[Fields]) -> None:
    crews = range(1, len(case.crews) + 1)
    write_heading(axes, "Crews", "thin: driving, thick: working")
    axes.set(ylim=(max(len(crews), 3) + 0.6, 0.4), yticks=crews[:: -(-len(crews) // _MOST_NUMBERS)])
    for drove, half, colour in ((True, 0.1, style.MUTED), (False, 0.35, style.CREW)):
        bars = [
            [(t * case.interval_h, row + y) for t, y in ((a, -half), (b, -half), (b, half), (a, half))]
            for row in crews
            for a, b, _, is_drive in crew_spells(row - 1, infos)
            if is_drive == drove
        ]
        axes.add_collection(PolyCollection(bars, facecolors=colour, edgecolors=style.PANEL, linewidths=0.4))
