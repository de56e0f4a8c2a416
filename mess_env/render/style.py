"""The look of every picture. Hues are based on Okabe and Ito's, and no meaning rests on hue alone."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style
from matplotlib.font_manager import fontManager
from matplotlib.patheffects import withStroke

INK = "#1c2733"
MUTED = "#66727f"
FAINT = "#c5ccd4"
PANEL = "#f3f5f8"
PAPER = "#ffffff"
SERVED = "#0072b2"
UNSERVED = "#f0b040"
DAMAGE = "#b3261e"
SOURCE = "#009e73"
TRUCK = "#3d2c70"
GENERATOR_TRUCK = "#d5cbf2"
CREW = "#b85c00"
POINT_SOURCE = "#a455c9"  # trucks at a connection point
SUBSTATION = "#3aa5e0"
SKY, ORANGE = "#56b4e9", "#e69f00"  # for opposites in charts
HALO = [withStroke(linewidth=2.5, foreground=PANEL)]  # keeps lines out of a name
DPI = 100
POINT = DPI / 72  # pixels

# For names in scripts that Matplotlib's own font lacks.
_SPARE_FONTS = {"Arial Unicode MS", "Malgun Gothic", "Microsoft YaHei", "Noto Sans CJK JP", "Nirmala UI"}
_SETTINGS = {
    "font.family": ["DejaVu Sans", *sorted(_SPARE_FONTS.intersection(fontManager.get_font_names()))],
    "text.parse_math": False,  # names and prices hold dollar signs
    "figure.dpi": DPI,
    "font.size": 9,
    "text.color": INK,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.edgecolor": FAINT,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "legend.frameon": False,
    "lines.solid_capstyle": "round",
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw within this, whatever the user's own Matplotlib settings are."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
