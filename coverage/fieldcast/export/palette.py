"""The classes and colours of every layer, shared by the map, QGIS, KMZ and the report.

Ramps change steadily in lightness, and categories use Okabe and Ito's and Paul Tol's colours,
so all can be read with any kind of colour blindness.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldcast.engine import LIMITING_FACTORS
from fieldcast.export.basemap import SEA, brightness

INK = "#1d2530"
FAINT_INK = "#5b6570"
SEA_COLOUR = "#d3e3ee"
OUTSIDE_COLOUR = "#c4c6c9"
WANTED_COLOUR = "#ffffff"
INTERFERER_COLOUR = "#d55e00"
GAP_COLOUR = "#c4005a"
GAINED_COLOUR = "#2166ac"
LOST_COLOUR = "#b35806"
_MARGINAL_COLOUR = "#fbeaa0"
_SERVED = ("#9fd872", "#3fae8c", "#4677b5")
_SOME_SERVED = (_MARGINAL_COLOUR, *_SERVED[:2])
_STRENGTH = ("#fcf3b5", "#fdb27a", "#ec6863", "#b03a7c", "#5f2380")
_LOSS_TO_GAIN = (LOST_COLOUR, "#f1a340", "#fee0b6", "#d1e5f0", "#67a9cf", GAINED_COLOUR)
_FACTORS = (None, "#f0e442", "#56b4e9", "#d55e00", "#332288")
_SITES = (
    *("#4477aa", "#ddcc77", "#cc6677", "#117733", "#88ccee"),
    *("#882255", "#44aa99", "#999933", "#aa4499", "#332288"),
)


@dataclass(frozen=True)
class Shade:
    """A class of a legend: the values from `low` up to the next class, or the category `low`."""

    low: float
    colour: str | None  # None is clear
    label: str


def probability_shades(thresholds_percent: Sequence[float]) -> list[Shade]:
    breaks = [*thresholds_percent, *([99.0] if thresholds_percent[-1] < 99 else [])]
    colours: list[str | None] = [*ramp(_SERVED, len(breaks))]
    if breaks[0] > 50:
        breaks, colours = [50.0, *breaks], [_MARGINAL_COLOUR, *colours]
    return _classes(breaks, [None, *colours], "%")


def threshold_colours(thresholds_percent: Sequence[float]) -> dict[float, str]:
    shades = probability_shades(thresholds_percent)
    return {s.low: s.colour for s in shades if s.colour and s.low in thresholds_percent}


def quantity_shades(name: str, thresholds_percent: Sequence[float]) -> list[Shade]:
    if name == "location_probability":
        return probability_shades(thresholds_percent)
    if name == "margin":
        return _classes([-20, -10, 0, 10, 20], _LOSS_TO_GAIN, "dB")
    if name == "difference":
        colours = [*_LOSS_TO_GAIN[:3], None, *_LOSS_TO_GAIN[3:]]
        return _classes([-25, -5, -1, 1, 5, 25], colours, "points")
    if name == "people_per_pixel":
        return _classes([0.1, 1, 10, 100, 1000], [None, *_STRENGTH], "people")
    if name == "usable_field":
        return _classes([40, 50, 55, 60, 65, 70, 80, 90], ramp(_STRENGTH, 9), "dB(µV/m)")
    return _classes(range(30, 101, 10), [None, *ramp(_STRENGTH, 8)], "dB(µV/m)")


def count_shades(services: int) -> list[Shade]:
    """Colour the number of services received. All of them stands out from the rest."""
    colours = [None, *ramp(_SOME_SERVED, services - 1), _SERVED[-1]]
    labels = [
        "none",
        *(f"{count} of {services}" for count in range(1, services)),
        f"all {services}",
    ]
    return [Shade(count, colours[count], labels[count]) for count in range(services + 1)]


def factor_shades() -> list[Shade]:
    return [Shade(i, _FACTORS[i], label) for i, label in enumerate(LIMITING_FACTORS)]


def site_shades(indexes: Iterable[int], names: Sequence[str]) -> list[Shade]:
    """Colour the transmitters at these positions in the list. `names[0]` stands for none."""
    used = sorted(set(indexes) - {0})
    colours = itertools.cycle(_SITES)
    return [Shade(0, None, names[0]), *(Shade(i, next(colours), names[i]) for i in used)]


def paler(shades: Sequence[Shade]) -> list[Shade]:
    """Return shades half way to white, as a backdrop for lines."""
    return [Shade(s.low, s.colour and ramp((s.colour, "#ffffff"), 3)[1], s.label) for s in shades]


def ramp(anchors: Sequence[str], count: int) -> list[str]:
    at = np.linspace(0, len(anchors) - 1, count)
    channels = np.array([rgb(colour) for colour in anchors]).T
    mixed = np.array([np.interp(at, range(len(anchors)), channel) for channel in channels]).T
    return ["#" + bytes(round(value) for value in colour).hex() for colour in mixed]


def rgb(colour: str) -> tuple[int, ...]:
    return tuple(bytes.fromhex(colour[1:]))


def classify(values: NDArray, shades: Sequence[Shade]) -> NDArray:
    """Return the position in `shades` of each value."""
    return np.searchsorted(np.array([s.low for s in shades[1:]], values.dtype), values, "right")


def paint(values: NDArray, shades: Sequence[Shade], hillshade: NDArray, grey: NDArray) -> NDArray:
    """Return an RGB picture of a layer over the relief. Sea shows through as a paler tint."""
    table = np.array([rgb(shade.colour or "#ffffff") for shade in shades], np.float32)
    picture = table[classify(values, shades)]
    picture[grey] = rgb(OUTSIDE_COLOUR)
    is_sea = hillshade == SEA
    picture[is_sea] = (0.6 * picture[is_sea] + 0.4 * 255) * np.array(rgb(SEA_COLOUR)) / 255
    picture *= brightness(hillshade)[..., None]
    return picture.astype(np.uint8)


def _classes(breaks: Sequence[float], colours: Sequence[str | None], unit: str) -> list[Shade]:
    labels = [
        f"under {breaks[0]:g} {unit}",
        *(f"{low:g} to {high:g} {unit}" for low, high in itertools.pairwise(breaks)),
        f"{breaks[-1]:g} {unit} or more",
    ]
    return [Shade(*row) for row in zip([-math.inf, *breaks], colours, labels, strict=True)]
