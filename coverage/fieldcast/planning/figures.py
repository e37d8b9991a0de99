"""One plot for each planner."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fieldcast.export.palette import FAINT_INK, INK
from fieldcast.export.pictures.drawing import new_figure, place_labels, save_figure
from fieldcast.export.records import shortened
from fieldcast.planning.objective import UNITS, PixelSample
from fieldcast.planning.result import Row
from fieldcast.study import Study
from fieldcast_base.vector_math import Doubles, Flags
from fieldcast_terrain.geodesy import unwrap_lon

BLUE, ORANGE, GREEN, PALE = "#0072b2", "#d55e00", "#009e73", "#d5dae0"
Summary = Mapping[str, Any]
_MOST_LABELS = 60


def _panels(figure: Any, title: str, *projections: str | None) -> list[Any]:
    figure.set_layout_engine("constrained")
    figure.suptitle(title, weight="bold")
    count = len(projections)
    return [figure.add_subplot(1, count, i + 1, projection=p) for i, p in enumerate(projections)]


def _finish_map(axes: Any, sites: Sequence[tuple[str, float, float]]) -> None:
    """Add the sites last, when the extent is known and their labels can be placed."""
    sites = [(name, unwrap_lon(lon, sites[0][1]), lat) for name, lon, lat in sites]
    _, lon, lat = zip(*sites, strict=True)
    axes.plot(lon, lat, "^", color=INK, markeredgecolor="white", markersize=7)
    axes.set(xlabel="Longitude", ylabel="Latitude")
    axes.set_aspect(1 / max(math.cos(math.radians(lat[0])), 0.05), adjustable="datalim")
    if axes.get_legend_handles_labels()[0]:
        axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    axes.figure.draw_without_rendering()
    place_labels(axes, sites[:_MOST_LABELS])


def _dots(axes: Any, sample: PixelSample, near_lon: float, *groups: tuple[Flags, str, str]) -> None:
    lon, size = unwrap_lon(sample.lon, near_lon), float(np.clip(60_000 / sample.lon.size, 2, 40))
    for chosen, colour, label in groups:
        axes.scatter(lon[chosen], sample.lat[chosen], size, colour, marker="s", linewidths=0)
        if label:
            axes.plot([], [], "s", color=colour, label=label)


def contours(
    study: Study, points: Sequence[Row], labels: Sequence[Row], rings: Sequence[Any], path: Path
) -> list[str]:
    with new_figure(7.5, 7.5) as figure:
        (axes,) = _panels(figure, f"Test points: {shortened(study.name, 60)}", None)
        listed = [study.transmitters[row["tx_index"] - 1] for row in labels[::2]]
        for i, ring in enumerate(rings):
            colour, style, name = ((FAINT_INK, "--", "Noise"), (BLUE, "-", "Interference"))[i % 2]
            lon, lat = np.array(ring.coords).T
            label = f"{name}-limited" if i < 2 else None
            axes.plot(unwrap_lon(lon, listed[0].lon), lat, style, color=colour, lw=0.8, label=label)
        lon, lat, usable = np.array(
            [(p["lon"], p["lat"], p["usable_field_dbuvm"]) for p in points]
        ).T
        dots = axes.scatter(
            unwrap_lon(lon, listed[0].lon), lat, 14, usable, cmap="plasma", zorder=3
        )
        figure.colorbar(dots, label="Usable field, dB(µV/m)", shrink=0.6)
        _finish_map(axes, [(shortened(t.name, 24), t.lon, t.lat) for t in listed])
        return save_figure(figure, path)


def power_limits(
    rows: Sequence[Row],
    requested_dbw: Doubles,
    tables: Mapping[str, Sequence[Row]],
    summary: Summary,
    path: Path,
) -> list[str]:
    ranking, sites = tables.get("channel_ranking"), min(len(requested_dbw), 4)
    with new_figure(5 * (sites + bool(ranking)), 5.5) as figure:
        title = f"Maximum e.r.p. on {summary['frequency_mhz']:g} MHz, dBW"
        panels = _panels(figure, title, *["polar"] * sites, *[None] * bool(ranking))
        angles = np.radians(np.arange(0, 361, 10))
        for site, axes in enumerate(panels[:sites]):
            own = [*rows[36 * site : 36 * site + 36], rows[36 * site]]
            limit, allowed = np.array(
                [(r["max_erp_dbw"], r["allowed_erp_dbw"]) for r in own], float
            ).T
            requested = np.r_[requested_dbw[site], requested_dbw[site, 0]]
            axes.set(theta_zero_location="N", theta_direction=-1)
            axes.set_title(shortened(own[0]["transmitter"], 40))
            axes.set_ylim(allowed.min() - 10, requested.max() + 15)
            axes.fill_between(
                angles, allowed.min() - 10, allowed, color=BLUE, alpha=0.3, label="Allowed"
            )
            axes.plot(angles, requested, "--", color=FAINT_INK, label="Requested")
            shown = np.where(limit <= requested.max() + 15, limit, np.nan)
            axes.plot(angles, shown, ".-", color=ORANGE, label="Limit")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        if ranking:
            best = ranking[:30][::-1]
            panels[-1].barh([r["channel"] for r in best], [r["served"] for r in best], color=BLUE)
            panels[-1].set(ylabel="Channel", xlabel=f"Served, {UNITS[summary['objective']]}")
        return save_figure(figure, path)


def channels(
    rows: Sequence[Row], sample: PixelSample, lost: Flags, summary: Summary, path: Path
) -> list[str]:
    with new_figure(11, 6.5) as figure:
        figure.set_layout_engine("constrained")
        figure.suptitle("Channel plan", weight="bold")
        axes, bars = figure.subplots(1, 2, width_ratios=[2.5, 1])
        loss = summary["loss"]
        drawn = bars.bar(
            [key.title() for key in loss], list(loss.values()), color=[PALE, PALE, BLUE]
        )
        bars.bar_label(drawn, fmt="{:,.0f}")
        bars.set(ylabel=f"Lost to interference, {UNITS[summary['objective']]}", ylim=(0, None))
        lost_label = "Lost by some network"
        _dots(axes, sample, rows[0]["lon"], (~lost, "#eef0f3", ""), (lost, ORANGE, lost_label))
        tunings = [row["channel"] or f"{row['frequency_mhz']:g} MHz" for row in rows]
        names = [
            f"{shortened(r['transmitter'], 16)}: {t}" for r, t in zip(rows, tunings, strict=True)
        ]
        _finish_map(axes, [(n, r["lon"], r["lat"]) for n, r in zip(names, rows, strict=True)])
        return save_figure(figure, path)


def delays(
    rows: Sequence[Row],
    sample: PixelSample,
    before: Flags,
    after: Flags,
    summary: Summary,
    path: Path,
) -> list[str]:
    served = f"{summary['served_before']:,.0f} to {summary['served_after']:,.0f}"
    with new_figure(7.5, 7.5) as figure:
        (axes,) = _panels(figure, f"Delays: from {served} {UNITS[summary['objective']]}", None)
        _dots(
            axes,
            sample,
            rows[0]["lon"],
            (before & after, PALE, "Still served"),
            (after & ~before, GREEN, "Gained"),
            (before & ~after, ORANGE, "Lost"),
        )
        names = [f"{shortened(row['transmitter'], 16)}: {row['delay_us']:g} µs" for row in rows]
        _finish_map(axes, [(n, r["lon"], r["lat"]) for n, r in zip(names, rows, strict=True)])
        return save_figure(figure, path)


def margins(rows: Sequence[Row], path: Path) -> list[str]:
    rows = [row for row in rows if row["margin_db"] is not None][:40][::-1]
    with new_figure(7.5, 1.5 + 0.3 * len(rows)) as figure:
        (axes,) = _panels(figure, "Other services: margin at the worst point", None)
        margins_db = [row["margin_db"] for row in rows]
        colours = [BLUE if margin_db >= 0 else ORANGE for margin_db in margins_db]
        axes.bar_label(
            axes.barh(range(len(rows)), margins_db, color=colours), fmt="%.1f", padding=3
        )
        axes.set_yticks(range(len(rows)), [shortened(row["name"], 30) for row in rows])
        axes.axvline(0, color=INK, lw=0.8)
        axes.use_sticky_edges = False
        axes.margins(x=0.12)
        axes.set_xlabel("Protected field minus nuisance field, dB")
        return save_figure(figure, path)


def reference(
    sites_km: Sequence[tuple[float, float]],
    corners_km: Doubles,
    area_km: Doubles,
    percent: np.ndarray,
    curve: Sequence[Row],
    summary: Summary,
    path: Path,
) -> list[str]:
    with new_figure(11, 5) as figure:
        layout, reuse = _panels(figure, summary["name"], None, None)
        lowest = min(float(percent.min()), summary["threshold_percent"])
        dots = layout.scatter(*area_km.T, 48, percent, marker="s", lw=0, vmin=lowest, vmax=100)
        figure.colorbar(dots, label="Locations served with no neighbour, %", shrink=0.8)
        layout.fill(*corners_km.T, fill=False, color=INK)
        layout.plot(*zip(*sites_km, strict=True), "^", color=INK, markeredgecolor="white", ms=8)
        layout.set(aspect=1, xlabel="East, km", ylabel="North, km")
        reuse.plot(
            [r["distance_km"] for r in curve], [r["lost_percent"] for r in curve], ".-", c=BLUE
        )
        reuse.axhline(summary["settings"]["loss_percent"], color=FAINT_INK, ls="--", lw=0.8)
        if reuse_km := summary["reuse_distance_km"]:
            reuse.axvline(reuse_km, color=ORANGE, label=f"Reuse distance: {reuse_km:g} km")
            reuse.legend(loc="center left")
        reuse.set(xlabel="From middle to middle, km", ylabel="Served area lost, %")
        return save_figure(figure, path)


def mask(
    offsets_mhz: Doubles,
    levels_db: Doubles,
    outline: tuple[Sequence[float], Sequence[float]],
    summary: Summary,
    path: Path,
) -> list[str]:
    verdict, worst_mhz = "passes" if summary["passes"] else "fails", summary["worst_offset_mhz"]
    with new_figure(8, 4.8) as figure:
        (axes,) = _panels(figure, f"Mask {summary['mask']}: {verdict}", None)
        axes.plot(offsets_mhz, levels_db, color=BLUE, lw=0.8, label="Measured")
        axes.plot(*outline, color=INK, label="Mask")
        label = f"Worst margin: {summary['worst_margin_db']:.1f} dB"
        worst_db = np.interp(worst_mhz, offsets_mhz, levels_db)
        axes.plot(worst_mhz, worst_db, "o", color=ORANGE, label=label)
        axes.set_xlabel("From the channel's centre, MHz")
        axes.set_ylabel(f"Relative level in {summary['bandwidth_khz']:g} kHz, dB")
        axes.grid(color=PALE, lw=0.5)
        figure.legend(loc="outside lower center", ncols=3)
        return save_figure(figure, path)
