"""The figure of `fieldcast check`: the sites on the terrain, and each pattern's two cuts."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgb

from fieldcast.engine import Job, PreparedTerrain
from fieldcast.export import basemap, palette
from fieldcast.export.palette import FAINT_INK, INK
from fieldcast.export.pictures.drawing import font_warnings, new_figure, save_figure
from fieldcast.export.pictures.map_figure import draw_scale, draw_sites, mark_degrees
from fieldcast.export.records import shortened
from fieldcast.study import Radiation, Transmitter, radiation
from fieldcast.study.patterns import PatternChoice
from fieldcast_base.text import some
from fieldcast_terrain.sources.sea import SEA

PATTERNS_PER_PAGE = 12
MOST_PAGES = 10
_WIDTH_IN = 11.0
_MAP_IN = 7.6  # the longer side
_ROW_IN = 2.9  # of two patterns
_MOST_DETAILED = 20
_MOST_OUTLINES = 100
_FLOOR_DB = -30.0
_CURVE = palette.GAINED_COLOUR
_HEIGHTS = LinearSegmentedColormap.from_list(
    "heights", ["#cfe3b8", "#efe3ae", "#cfa67e", "#f6f2ee"]
)
_AZIMUTHS = np.radians(np.linspace(0, 360, 721))
_DEPRESSIONS_DEG = np.linspace(-90, 90, 1801)


def draw_study(job: Job, terrain: PreparedTerrain, path: Path) -> list[str]:
    """Draw the map with the first patterns under it. A PDF has more pages. Return warnings."""
    antennas = _antennas(job)
    is_pdf = path.suffix.lower() == ".pdf"
    most = PATTERNS_PER_PAGE * (MOST_PAGES if is_pdf else 1)
    warnings = []
    if len(antennas) > most:
        advice = "" if is_pdf else f"; a PDF file shows up to {PATTERNS_PER_PAGE * MOST_PAGES}"
        warnings.append(f"the picture shows {most} of the {len(antennas):,} patterns{advice}")
    first, *others = [
        antennas[start : start + PATTERNS_PER_PAGE]
        for start in range(0, min(len(antennas), most) or 1, PATTERNS_PER_PAGE)
    ]
    pixel_m = basemap.pixel_size_m(job.grid)
    sides_m = np.multiply((job.grid.width, job.grid.height), pixel_m)
    map_in = _MAP_IN * sides_m / sides_m.max()
    head_in = max(map_in[1], 3) + 1.2
    with new_figure(_WIDTH_IN, head_in + _rows(first) * _ROW_IN, 120) as figure:
        _draw_map(figure, job, terrain, map_in)
        _draw_patterns(figure, first, head_in)
        if not others:
            return warnings + save_figure(figure, path)
        with PdfPages(path) as pages:
            pages.savefig(figure)
            warnings += font_warnings(figure)
            for page in others:
                with new_figure(_WIDTH_IN, 0.2 + _rows(page) * _ROW_IN) as further:
                    _draw_patterns(further, page, 0.2)
                    pages.savefig(further)
    return warnings


def _in_use(job: Job) -> list[int]:
    """Return the wanted transmitters and then the interferers, the most powerful first."""
    listed = job.study.transmitters
    return sorted(job.network.signals, key=lambda i: (job.roles[i] != "wanted", -listed[i].erp_kw))


def _antennas(job: Job) -> list[list[Transmitter]]:
    """Group the transmitters that radiate alike. Each file comes once before any comes again."""
    groups: dict[Any, list[Transmitter]] = {}
    for t in (job.study.transmitters[index] for index in _in_use(job)):
        if t.pattern or t.vertical_pattern or t.attenuations_db:
            files = PatternChoice.of(t) if t.pattern or t.vertical_pattern else None
            aim = t.azimuth_deg, t.tilt_deg, t.mechanical_tilt_deg, t.null_depth_db
            groups.setdefault((files, t.attenuations_db, aim), []).append(t)
    firsts: dict[Any, list[Transmitter]] = {}
    for group in groups.values():
        t = group[0]
        firsts.setdefault((t.pattern, t.vertical_pattern, t.attenuations_db), group)
    leading = set(map(id, firsts.values()))
    return sorted(groups.values(), key=lambda group: id(group) not in leading)


def _rows(antennas: Sequence[Any]) -> int:
    return (len(antennas) + 1) // 2


def _box(figure: Any, left: float, top: float, width: float, height: float) -> Any:
    """Return a rectangle in a figure's own units, from inches that count from its top left."""
    size = figure.get_size_inches()
    return tuple(np.array([left, size[1] - top - height, width, height]) / np.tile(size, 2))


def _draw_map(figure: Any, job: Job, terrain: PreparedTerrain, map_in: Any) -> None:
    grid, pixel_m = job.grid, basemap.pixel_size_m(job.grid)
    figure.text(
        *_box(figure, 0.7, 0.4, 0, 0)[:2], shortened(job.study.name, 80), size=13, weight="bold"
    )
    axes = figure.add_axes(_box(figure, 0.7, 0.6, *map_in))
    picture, scale = _relief(job, terrain, np.maximum((map_in * 90).astype(int), 3))
    edges = (-0.5, grid.width - 0.5, grid.height - 0.5, -0.5)
    axes.imshow(picture, extent=edges, aspect="auto")
    axes.set(xlim=edges[:2], ylim=edges[2:])
    mark_degrees(axes, grid)
    draw_scale(axes, grid.width * pixel_m[0], map_in[1])
    radius_px = 0.35 * np.array([grid.width, grid.height]) / map_in
    has_outlines = _draw_outlines(axes, job, radius_px)
    handles = draw_sites(axes, grid, _sites(job, terrain), pixel_m)
    if has_outlines:
        handles += axes.plot([], [], color=_CURVE, lw=1, label="Pattern, as relative field")
    left_in = map_in[0] + 0.9
    corner = _box(figure, left_in, 0.6, 0, 0)[:2]
    figure.legend(handles=handles, loc="upper left", bbox_to_anchor=corner, borderaxespad=0)
    if scale:
        bar = figure.colorbar(scale, figure.add_axes(_box(figure, left_in + 0.1, 1.9, 0.18, 1.6)))
        bar.set_label("Ground above sea level, m")
    else:
        figure.text(*_box(figure, left_in + 0.1, 1.9, 0, 0)[:2], "The ground is flat.")


def _sites(job: Job, terrain: PreparedTerrain) -> list[basemap.MapSite]:
    """Return one site for each mast. If few are on the map, give their powers and heights too."""
    indices: dict[tuple[float, float], int] = {}
    for index in _in_use(job):
        t = job.study.transmitters[index]
        col, row = map(float, job.grid.cells(t.lon, t.lat))
        if np.isfinite(col + row):
            indices.setdefault((col, row), index)
    on_map = [cell for cell in indices if _is_on_map(job, *cell)]
    sites = []
    for cell, index in indices.items():
        t, mast = job.study.transmitters[index], terrain.masts[job.network.mast(index)]
        label = shortened(t.name, 32)
        if len(on_map) <= _MOST_DETAILED and cell in on_map:
            label += f"\n{t.erp_kw:.4g} kW, mast {mast.height_m:,.0f} m"
            label += "" if mast.off_dem else f", ground {mast.antenna_m - mast.height_m:,.0f} m"
        sites.append(basemap.MapSite(label, job.roles[index] == "wanted", *cell))
    return sites


def _is_on_map(job: Job, col: float, row: float) -> bool:
    return 0 <= col + 0.5 <= job.grid.width and 0 <= row + 0.5 <= job.grid.height


def _relief(job: Job, terrain: PreparedTerrain, size_px: Any) -> tuple[Any, Any]:
    """Return the ground in colours, shaded, and the scale of its heights unless it is flat."""
    grid = job.grid
    cols = (np.arange(size_px[0]) + 0.5) * grid.width / size_px[0] - 0.5
    rows = (np.arange(size_px[1]) + 0.5) * grid.height / size_px[1] - 0.5
    places = grid.lonlat(*(cells.ravel() for cells in np.meshgrid(cols, rows)))
    heights_m = terrain.ground.height_at_m(*places).reshape(len(rows), -1).astype(np.float64)
    at_sea = terrain.ground.surface_at(*places).reshape(heights_m.shape) == SEA
    known = np.isfinite(heights_m)
    heights_m = np.where(known, heights_m, heights_m[known].min() if known.any() else 0)
    scale = ScalarMappable(
        Normalize(heights_m.min(), max(heights_m.max(), heights_m.min() + 1)), _HEIGHTS
    )
    step_m = grid.width * basemap.pixel_size_m(grid)[0] / size_px[0]
    # Large pixels flatten slopes; this keeps the hills visible at any scale.
    slopes = np.gradient(heights_m * max(1.0, (step_m / 60) ** 0.5), step_m)
    light = (0.5**0.5 + sum(slopes) / 2) / np.sqrt(1 + slopes[0] ** 2 + slopes[1] ** 2)
    colours = scale.to_rgba(heights_m)[..., :3] * np.clip(0.5 + 0.7 * light, 0.4, 1)[..., None]
    colours[at_sea] = to_rgb(palette.SEA_COLOUR)
    colours[~known & ~at_sea] = 1
    return colours, scale if np.ptp(heights_m) >= 1 else None


def _draw_outlines(axes: Any, job: Job, radius_px: Any) -> bool:
    """Draw each horizontal pattern round its site, turned to true north there."""
    drawn = 0
    for index in _in_use(job):
        t = job.study.transmitters[index]
        if drawn == _MOST_OUTLINES or not (beam := job.network.pattern(index)):
            continue
        cols, rows = job.grid.cells([t.lon, t.lon], [t.lat, t.lat - np.copysign(1e-3, t.lat)])
        if not _is_on_map(job, cols[0], rows[0]):
            continue
        east, south = np.array([cols[1] - cols[0], rows[1] - rows[0]]) / radius_px
        north = np.arctan2(east, -south) + (np.pi if np.copysign(1, t.lat) > 0 else 0)
        fields = 10 ** (beam.horizontal_db / 20)
        x = cols[0] + radius_px[0] * fields * np.sin(_AZIMUTHS + north)
        y = rows[0] - radius_px[1] * fields * np.cos(_AZIMUTHS + north)
        axes.fill(x, y, fc=(*to_rgb(_CURVE), 0.15), ec=_CURVE, lw=1)
        drawn += 1
    return drawn > 0


def _draw_patterns(figure: Any, antennas: Sequence[list[Transmitter]], top_in: float) -> None:
    for number, group in enumerate(antennas):
        t, beam = group[0], radiation(group[0])
        assert beam is not None  # only those with a pattern are grouped
        left, top = 0.45 + 5.35 * (number % 2), top_in + _ROW_IN * (number // 2)
        files = [path.name for path in PatternChoice.of(t).files]
        source = " and ".join((["36 attenuations"] if t.attenuations_db else []) + files)
        names = shortened(some((member.name for member in group), 3), 60)
        figure.text(*_box(figure, left, top + 0.1, 0, 0)[:2], names, weight="bold")
        figure.text(
            *_box(figure, left, top + 0.27, 0, 0)[:2],
            shortened(source, 70),
            size=8,
            color=FAINT_INK,
        )
        polar = figure.add_axes(_box(figure, left + 0.2, top + 0.72, 1.7, 1.7), polar=True)
        peak = _draw_horizontal(polar, beam)
        _draw_vertical(figure.add_axes(_box(figure, left + 2.7, top + 0.72, 2.3, 1.6)), beam, peak)


def _middle_of_peak(gains_db: Any, wraps: bool) -> int:
    """Return the index in the middle of the first run of greatest values."""
    is_top = gains_db >= gains_db.max() - 1e-4
    start = int(is_top.argmin()) if wraps else 0  # so that a run across north is not split
    is_top = np.roll(is_top, -start)
    first = int(is_top.argmax())
    length = int(np.append(is_top[first:], False).argmin())
    return (start + first + (length - 1) // 2) % len(gains_db)


def _draw_horizontal(axes: Any, beam: Radiation) -> int:
    """Draw the horizontal cut, and return the index of the azimuth of its peak."""
    gains_db = np.maximum(beam.horizontal_db, _FLOOR_DB)
    is_even = np.ptp(beam.horizontal_db) < 0.01
    peak = 0 if is_even else _middle_of_peak(beam.horizontal_db[:-1], wraps=True)
    axes.set(theta_offset=np.pi / 2, theta_direction=-1, ylim=(_FLOOR_DB, 1))
    axes.set_thetagrids(range(0, 360, 45), ["N", "", "E", "", "S", "", "W", ""], size=8)
    axes.set_rgrids([-20, -10, 0], ["\u221220", "\u221210", "0 dB"], peak / 2 + 202.5, size=6)
    axes.tick_params(axis="x", pad=-3)
    axes.grid(lw=0.4)
    axes.plot(_AZIMUTHS, gains_db, color=_CURVE, lw=1.3)
    title = "the same all round" if is_even else f"peak at {peak / 2:g}°"
    axes.set_title(f"Horizontal: {title}", size=8, y=1, pad=15)
    return peak


def _draw_vertical(axes: Any, beam: Radiation, azimuth: int) -> None:
    """Draw the vertical cut towards the horizontal peak, with its tilts. Up is up."""
    gains_db = np.interp(
        _DEPRESSIONS_DEG - beam.tilt_deg[azimuth], _DEPRESSIONS_DEG, beam.vertical_db
    )
    peak_deg = _DEPRESSIONS_DEG[_middle_of_peak(gains_db, wraps=False)]
    if gains_db[900] >= gains_db.max() - 1e-4 and gains_db[0] >= gains_db.max() - 1e-4:
        peak_deg = 0  # a table that starts at the horizon holds that value above it
    side = "below" if peak_deg > 0 else "above"
    title = (
        "peak at the horizon"
        if abs(peak_deg) < 0.05
        else f"peak {abs(peak_deg):.1f}° {side} the horizon"
    )
    axes.set_title(f"Vertical: {title if np.ptp(gains_db) >= 0.01 else 'none'}", size=8, pad=15)
    axes.axhline(0, color=INK, lw=0.5)
    axes.plot(np.maximum(gains_db, _FLOOR_DB), -_DEPRESSIONS_DEG, color=_CURVE, lw=1.3)
    # Nearly all places are within a few degrees of the horizon, so that part is enlarged.
    axes.set_yscale("symlog", linthresh=10, linscale=1.5)
    axes.set(xlim=(_FLOOR_DB, 1), ylim=(-90, 90))
    angles_deg = (-90, -30, -10, -5, 0, 5, 10, 30, 90)
    axes.set_yticks(
        angles_deg,
        [f"{angle:+}°".replace("-", "\u2212") if angle else "0°" for angle in angles_deg],
    )
    axes.set_xlabel("dB", size=7, labelpad=1)
    axes.minorticks_off()
    axes.tick_params(labelsize=7)
    axes.grid(lw=0.3)
