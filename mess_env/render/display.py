"""A window on the screen, from whichever toolkit Matplotlib finds."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from mess_env.render.picture import HEIGHT, WIDTH
from mess_env.render.style import DPI
from mess_env.render.words import label

_FRAME_S = 0.5  # the environment's `render_fps`


class Display:
    """Shows pictures, one after the other, in a Matplotlib figure."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        axes = figure.add_axes((0.0, 0.0, 1.0, 1.0))
        axes.set_axis_off()
        self._image = axes.imshow(np.full((HEIGHT, WIDTH, 3), 255, np.uint8))
        figure.show()

    @property
    def is_open(self) -> bool:
        """False once the user has closed it."""
        manager = self._figure.canvas.manager
        return manager is not None and plt.fignum_exists(manager.num)

    def show(self, pixels: NDArray[np.uint8]) -> None:
        """Show a (HEIGHT, WIDTH, 3) picture, and wait for the length of a frame."""
        self._image.set_data(pixels)
        self._figure.canvas.draw_idle()
        self._figure.canvas.start_event_loop(_FRAME_S)

    def close(self) -> None:
        """Take the window off the screen."""
        plt.close(self._figure)


def open_window(title: str) -> Display | None:
    """A new window, or None where there can be none."""
    try:
        figure = plt.figure(figsize=(WIDTH / DPI, HEIGHT / DPI), dpi=DPI)
    except ImportError:  # the user's settings name a toolkit that is missing, or has no display
        return None
    if figure.canvas.required_interactive_framework is None or figure.canvas.manager is None:
        plt.close(figure)
        return None
    figure.canvas.manager.set_window_title(label(title, 48))
    return Display(figure)
