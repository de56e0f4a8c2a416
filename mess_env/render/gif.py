"""An episode as an animation."""

import io
import os
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path

import numpy as np
from PIL import Image

from mess_env.case import Case
from mess_env.files import write_atomically
from mess_env.render.repairs import Fields
from mess_env.render.scene import Scene

_FRAME_MS, _LAST_FRAME_MS = 700, 2500
_EXACT_COLOURS, _BLENDS = 16, 208


def save_gif(
    case: Case,
    states: Sequence[Fields],
    infos: Sequence[Fields],
    path: str | os.PathLike[str],
    overwrite: bool = False,
    *,
    title: str = "",
) -> Path:
    """Write a frame for the start and one for each interval, under `title` or the case's name.

    `states` are the `dict` observations after `reset` and after each step, and `infos` are the steps'.
    In a storm, charts of the load restored and of the crews' work so far stand below the picture.
    An existing file at `path` is replaced only with `overwrite`. Returns the path.
    """
    from mess_env.render.history import draw_history  # late: text needs no Matplotlib
    from mess_env.render.picture import Picture

    if Path(path).exists() and not overwrite:  # before the drawing, which takes seconds
        raise FileExistsError(f"{path} exists already; choose another name, or ask to overwrite it")
    scene = Scene(case)
    replay = scene.replay(states, infos)
    frames, costs = [scene.frame(states[0]), *replay], [0.0, *accumulate(info["cost"] for info in infos)]
    picture = Picture(scene)

    def draw(t: int, cost_so_far: float | None = None) -> np.ndarray:
        pixels = picture.draw(frames[t], title, cost_so_far)
        return np.vstack([pixels, draw_history(case, infos[:t])]) if case.has_places else pixels

    samples = np.vstack([draw(t) for t in range(0, len(frames), max(1, len(frames) // 2))])
    palette = _palette(Image.fromarray(samples))
    first, *rest = (
        Image.fromarray(draw(t, cost)).quantize(palette=palette, dither=Image.Dither.NONE)
        for t, cost in enumerate(costs)
    )
    stream = io.BytesIO()
    durations = [_FRAME_MS] * len(rest) + [_LAST_FRAME_MS]
    first.save(stream, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    return write_atomically(path, stream.getvalue(), overwrite=overwrite)


def _palette(samples: Image.Image) -> Image.Image:
    """The commonest colours, and a spread for edges. In one palette, what stays the same is stored once."""
    counts = samples.getcolors(samples.width * samples.height) or []
    exact = np.ravel([colour for _, colour in sorted(counts, reverse=True)[:_EXACT_COLOURS]]).tolist()
    palette = samples.quantize(_BLENDS, Image.Quantize.MAXCOVERAGE)
    palette.putpalette(exact + (palette.getpalette() or [])[: 3 * _BLENDS])
    return palette
