"""The figure that shows why one place is or is not served."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fieldcast.criteria.link_budget import LIGHT_M_PER_US
from fieldcast.engine import EARTH_RADIUS_M, Network, PreparedTerrain
from fieldcast.export import palette
from fieldcast.export.palette import FAINT_INK, INK
from fieldcast.export.pictures.drawing import new_figure, place_labels, save_figure
from fieldcast.export.records import shortened

_MOST_SIGNALS = 12
_USEFUL = palette.GAINED_COLOUR
_HARMFUL = palette.INTERFERER_COLOUR

Signal = Mapping[str, Any]


def draw_point(
    network: Network, terrain: PreparedTerrain, place: Mapping[str, Any], path: Path
) -> list[str]:
    signals = place["signals"]
    wanted = sorted((s for s in signals if s["role"] == "wanted"), key=lambda s: -s["field_dbuvm"])
    echoes = [s for s in wanted if s.get("arrival_us") is not None] if place["timing"] else []
    heights = [3.0] * bool(wanted) + [2.6] * bool(echoes)
    heights.append(1.2 + 0.27 * min(len(signals), _MOST_SIGNALS))
    with new_figure(9, sum(heights) + 0.7) as figure:
        figure.set_layout_engine("constrained", hspace=0.06)
        panels = list(figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0])
        for axes in panels:
            axes.spines[["top", "right"]].set_visible(False)
        figure.suptitle(_heading(place), x=0.01, ha="left", size=11, weight="bold")
        _draw_levels(panels[-1], place)
        if wanted:
            best = next((s for s in wanted if s["name"] == place["best_server"]), wanted[0])
            profile = terrain.profile(network.mast(best["index"] - 1), place["lon"], place["lat"])
            _draw_profile(panels[0], profile, place, best)
        if echoes:
            labels = _draw_echoes(panels[1], place["timing"], echoes)
            figure.draw_without_rendering()  # labels are fitted to the final layout
            place_labels(panels[1], labels)
        return save_figure(figure, path)


def _heading(place: Mapping[str, Any]) -> str:
    name = f"{shortened(place['name'], 50)}, " if place.get("name") else ""
    lon, lat, factor = place["lon"], place["lat"], place["limiting_factor"]
    verdict = "" if factor in (None, "none") else f"; limited by {factor}"
    return (
        f"{name}{abs(lat):.4f}°{'S' if lat < 0 else 'N'} {abs(lon):.4f}°{'W' if lon < 0 else 'E'}\n"
        f"{place['location_probability']:.1f} % of locations served, "
        f"margin {place['margin_db']:+.1f} dB{verdict}"
    )


def _finish(axes: Any, title: str, x_label: str, y_label: str = "") -> None:
    axes.set_title(title, loc="left", size=10)
    axes.set(xlabel=x_label, ylabel=y_label)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)


def _draw_profile(
    axes: Any, profile: tuple[Any, Any, float], place: Mapping[str, Any], signal: Signal
) -> None:
    distance_km, ground_m, antenna_m = profile
    along_m = np.asarray(distance_km) * 1000
    length_m = max(along_m[-1], 1.0)
    spans_m2 = np.maximum(along_m * (length_m - along_m), 0)
    # Raising the ground by the Earth's bulge lets the ray be drawn straight.
    bulge_m = spans_m2 / (2 * EARTH_RADIUS_M)
    surface_m = ground_m + bulge_m
    receiver_m = place["ground_m"] + place["receiver_height_m"]
    ray_m = antenna_m + (receiver_m - antenna_m) * along_m / length_m
    fresnel_m = np.sqrt(LIGHT_M_PER_US / place["frequency_mhz"] * spans_m2 / length_m)
    low_m = np.nanmin([surface_m, ray_m - fresnel_m])
    high_m = np.nanmax([surface_m, ray_m + fresnel_m])
    pad_m = max(0.08 * (high_m - low_m), 5)

    axes.fill_between(
        distance_km, surface_m, low_m - pad_m, fc="#d8d0c0", ec="#7d735f", lw=0.7,
        label="Ground, on a 4/3 Earth",
    )  # fmt: skip
    if np.isnan(surface_m).any():
        unknown = np.where(np.isnan(surface_m), bulge_m, np.nan)
        axes.plot(distance_km, unknown, ":", color=FAINT_INK, label="Sea level; ground unknown")
    axes.fill_between(
        distance_km, ray_m - fresnel_m, ray_m + fresnel_m, fc=_USEFUL, alpha=0.15,
        label="First Fresnel zone",
    )  # fmt: skip
    axes.plot(distance_km, ray_m, color=_USEFUL, lw=1.2, label="Direct ray")
    ends_km = [0, length_m / 1000]
    axes.vlines(ends_km, [ground_m[0], place["ground_m"]], [antenna_m, receiver_m], INK, lw=1.5)
    axes.plot(ends_km, [antenna_m, receiver_m], "o", color=INK, ms=3.5)
    axes.set_ylim(low_m - pad_m, high_m + pad_m)
    axes.margins(x=0.01)
    title = f"Terrain from {shortened(signal['name'], 50)}"
    _finish(axes, title, "Distance from the transmitter, km", "Height, m")


def _draw_echoes(
    axes: Any, timing: Mapping[str, float], echoes: Sequence[Signal]
) -> list[tuple[str, float, float]]:
    """Draw each wanted signal at its time of arrival. Return labels for the strongest."""
    arrivals_us = np.array([s["arrival_us"] for s in echoes])
    levels = np.array([s["field_dbuvm"] - abs(s["discrimination_db"] or 0) for s in echoes])
    weights = np.array([s["echo_weight"] or 0 for s in echoes])
    guard_us, limit_us = timing["guard_us"], timing["echo_limit_us"]
    floor = max(levels.min(), levels.max() - 80) - 10
    axes.axvspan(0, guard_us, fc="#dcefd3", label=f"Guard interval, {guard_us:.4g} µs")
    kinds = [
        (weights >= 0.999, _USEFUL, "o", "Useful"),
        ((weights > 0) & (weights < 0.999), "#e69f00", "s", "Partly useful"),
        (weights <= 0, _HARMFUL, "X", "Interfering"),
    ]
    for chosen, colour, marker, label in kinds:
        if chosen.any():
            axes.vlines(arrivals_us[chosen], floor, levels[chosen], colour, lw=1.3)
            axes.plot(arrivals_us[chosen], levels[chosen], marker, color=colour, label=label)
    first_us, last_us = min(arrivals_us.min(), 0), max(arrivals_us.max(), guard_us)
    pad_us = 0.15 * (last_us - first_us) + 1
    if guard_us < limit_us < last_us + 2 * pad_us:
        axes.axvline(limit_us, color=FAINT_INK, ls="--", lw=0.8, label="Equaliser's limit")
        last_us = max(last_us, limit_us)
    axes.set(xlim=(first_us - pad_us, last_us + pad_us), ylim=(floor, levels.max() + 10))
    x_label = "Arrival after the start of the guard interval, µs"
    _finish(axes, "Echoes, after the receiving antenna", x_label, "dB(µV/m)")
    points = zip(echoes[:_MOST_SIGNALS], arrivals_us, levels, strict=False)
    return [(shortened(s["name"], 24), x, y) for s, x, y in points if y > floor]


def _draw_levels(axes: Any, place: Mapping[str, Any]) -> None:
    def strongest(signal: Signal) -> float:
        levels = (signal["useful_dbuvm"], signal["nuisance_dbuvm"])
        return max((level for level in levels if level is not None), default=-np.inf)

    signals = sorted(place["signals"], key=strongest, reverse=True)
    shown = signals[:_MOST_SIGNALS]
    kinds = [
        ("useful_dbuvm", _USEFUL, "o", "Useful field"),
        ("nuisance_dbuvm", _HARMFUL, "X", "Nuisance field"),
    ]
    for key, colour, marker, label in kinds:
        if points := [(s[key], row) for row, s in enumerate(shown) if s[key] is not None]:
            axes.plot(*zip(*points, strict=True), marker, color=colour, label=label)
    axes.axvline(place["min_field_dbuvm"], color=INK, ls="--", lw=0.8, label="Minimum field")
    axes.set_yticks(range(len(shown)), [shortened(s["name"], 22) for s in shown], size=8)
    axes.set_ylim(max(len(shown), 1) - 0.5, -0.5)
    axes.grid(axis="y", lw=0.4, color="#d9dee3")
    title = (
        "Signals" if shown == signals else f"The strongest {len(shown)} of {len(signals)} signals"
    )
    _finish(axes, title, "dB(µV/m); a nuisance field includes the protection ratio")
