"""The environment's three render modes."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mess_env.case import Case
from mess_env.render.repairs import Fields
from mess_env.render.scene import Frame, Scene
from mess_env.render.text import describe

if TYPE_CHECKING:
    from mess_env.render.display import Display
    from mess_env.render.picture import Picture

_MODES = ("rgb_array", "human", "ansi")


class Viewer:
    """Draws one case. A picture depends on the arguments of `render` alone, not on earlier calls.

    Args:
        case: The case whose episodes are drawn.
        render_mode: `rgb_array` returns pixels, `ansi` returns text, and `human` opens a window.
    """

    def __init__(self, case: Case, render_mode: str) -> None:
        if render_mode not in _MODES:
            raise ValueError(f"render_mode is {render_mode!r}; choose one of {', '.join(_MODES)}")
        self._scene, self._mode = Scene(case), render_mode

    def render(self, snapshot: Fields, info: Fields | None = None) -> NDArray[np.uint8] | str | None:
        """Trucks, crews, fuel and damage as in `snapshot`; switches and load served as in `info`, if given.

        `snapshot` is a `dict` observation, and `info` is that of the step that led to it. Returns an array of
        shape (height, width, 3), text or None, by the render mode.
        """
        frame = self._scene.frame(snapshot, info)
        if self._mode == "ansi":
            return describe(self._scene, frame)
        if self._mode == "rgb_array":
            return self._picture.draw(frame)
        self._show(frame)
        return None

    def close(self) -> None:
        """Close the window, if one was opened."""
        if window := vars(self).pop("_window", None):
            window.close()

    def _show(self, frame: Frame) -> None:
        if self._window is None:
            print(describe(self._scene, frame))
        elif self._window.is_open:
            self._window.show(self._picture.draw(frame))

    @cached_property
    def _picture(self) -> "Picture":
        from mess_env.render.picture import Picture  # late: text needs no Matplotlib

        return Picture(self._scene)

    @cached_property
    def _window(self) -> "Display | None":
        from mess_env.render.display import open_window

        window = open_window(self._scene.case.name)
        if window is None:
            warnings.warn(
                "render_mode 'human' found no display or no window toolkit (Tk, Qt), and prints text; "
                "use 'rgb_array' for pictures",
                stacklevel=2,
            )
        return window
