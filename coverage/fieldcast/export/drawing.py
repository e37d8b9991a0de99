"""What the figures share. They use no pyplot, so they need no display and keep no state."""

import contextlib
import warnings
from collections.abc import Iterator

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

INK = "#1d2530"
FAINT_INK = "#5b6570"
_STYLE = {
    "text.parse_math": False,  # a $ in a name is a dollar
    "text.color": INK,
    "font.size": 9,
    "axes.edgecolor": FAINT_INK,
    "axes.linewidth": 0.6,
    "xtick.color": FAINT_INK,
    "ytick.color": FAINT_INK,
    "legend.frameon": False,
}


@contextlib.contextmanager
def new_figure(width_in: float, height_in: float, dpi: int = 150) -> Iterator[Figure]:
    """Give a figure in our style, whatever the user's own settings. Save it inside the block."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure((width_in, height_in), dpi)
        FigureCanvasAgg(figure)
        yield figure
