"""The style, fonts and labels of all figures. Without pyplot, they need no display."""

import contextlib
import logging
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.patheffects import withStroke
from matplotlib.text import Text

from fieldcast.export.palette import FAINT_INK, INK
from fieldcast_base.text import some

HALO = [withStroke(linewidth=2.4, foreground="white")]
# For names in scripts that matplotlib's own font lacks, whichever of these are installed.
_FALLBACK_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans Thai", "Noto Sans Devanagari", "Droid Sans Fallback"),
    *("Noto Sans CJK SC", "WenQuanYi Zen Hei", "PingFang SC", "Hiragino Sans", "Yu Gothic"),
    *("Microsoft YaHei", "Malgun Gothic", "Nirmala UI", "Leelawadee UI", "Arial Unicode MS"),
)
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
    installed = set(fontManager.get_font_names())
    fonts = {"font.family": ["DejaVu Sans", *(f for f in _FALLBACK_FONTS if f in installed)]}
    style = matplotlib.style.context(["default", _STYLE, fonts])
    with style, warnings.catch_warnings(), _without_font_remarks():
        # `font_warnings` says it once, where matplotlib would for each letter.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure((width_in, height_in), dpi)
        FigureCanvasAgg(figure)
        yield figure


@contextlib.contextmanager
def _without_font_remarks() -> Iterator[None]:
    """Keep matplotlib from logging that a fallback font has no bold face."""

    def is_kept(record: logging.LogRecord) -> bool:
        return not str(record.msg).startswith("findfont")

    log = logging.getLogger("matplotlib.font_manager")
    log.addFilter(is_kept)
    try:
        yield
    finally:
        log.removeFilter(is_kept)


def save_figure(figure: Figure, path: Path) -> list[str]:
    """Save a figure. Return warnings about its fonts."""
    figure.savefig(path)
    return font_warnings(figure)


def font_warnings(figure: Figure) -> list[str]:
    """Name the texts of a figure, in its `new_figure` block, that have letters in no font."""
    fonts = [
        get_font(findfont(FontProperties(family=[name])))
        for name in matplotlib.rcParams["font.family"]
    ]

    def is_known(letter: str) -> bool:
        return letter.isspace() or any(font.get_char_index(ord(letter)) for font in fonts)

    lines = (line for text in figure.findobj(Text) for line in text.get_text().splitlines())
    if not (boxed := some(line for line in lines if not all(map(is_known, line)))):
        return []
    return [
        f"the picture shows boxes for some letters of: {boxed}. Install a font that has them, such "
        f"as Noto Sans CJK, and delete matplotlib's list of fonts in {matplotlib.get_cachedir()}"
    ]


def place_labels(axes: Any, labels: Sequence[tuple[str, float, float]]) -> None:
    """Put each name on the first side of its point where it fits; leave it out if there is none."""
    sides = [(7, 0, "left", "center"), (-7, 0, "right", "center")]
    sides += [
        (0, y, h, v) for h in ("center", "left", "right") for y, v in ((8, "bottom"), (-8, "top"))
    ]
    taken: list[Any] = []
    for name, col, row in labels:
        for x, y, across, up in sides:
            text = axes.annotate(
                name, (col, row), (x, y), textcoords="offset points", ha=across, va=up, size=8
            )
            box = text.get_window_extent()
            fits = axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max)
            if fits and not box.count_overlaps(taken):
                text.set_path_effects(HALO)
                taken.append(box.padded(2))
                break
            text.remove()
