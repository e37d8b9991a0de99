"""The PNG map: a layer over the hillshade, with sites, legend and scale."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from PIL import Image, PngImagePlugin

from fieldcast._version import __version__
from fieldcast.export import basemap, palette
from fieldcast.export.basemap import MapSite, sites_in_use
from fieldcast.export.catalogue import RECEIVED
from fieldcast.export.palette import FAINT_INK, INK
from fieldcast.export.pictures.drawing import HALO, font_warnings, new_figure, place_labels
from fieldcast.export.records import plain, shortened
from fieldcast.export.run import Run
from fieldcast.export.services_run import ServicesRun
from fieldcast.export.storage.store import BLOCK_PX, INSIDE, Store
from fieldcast_terrain import geodesy
from fieldcast_terrain.grid import RasterGrid

_MAP_IN = 7.6  # the longer side
_PANEL_IN = 2.3
_MOST_LABELS = 40
_POINTS_PER_PATH = 20_000  # the renderer refuses a very long one
_MOST_SITES_OFF_MAP = 8


class MapLines(NamedTuple):
    """LineStrings to draw over a map, in columns and rows from its outer corner."""

    label: str
    lines: NDArray
    colour: str
    width_pt: float
    labels: Sequence[tuple[str, float, float]] = ()  # as for `place_labels`


def write_map(run: Run, path: Path) -> list[str]:
    store = run.store
    areas_km2 = np.zeros(len(run.thresholds_percent))
    for block in store.grid.windows(BLOCK_PX):
        percent = store.read("location_probability", block)
        pixel_km2 = store.grid.pixel_areas_km2(block)
        areas_km2 += [pixel_km2[percent >= t].sum() for t in run.thresholds_percent]
    notes = [
        f"{_km2(area)} at {threshold:g} %"
        for threshold, area in zip(run.thresholds_percent, areas_km2, strict=True)
    ]
    return draw_map(
        path,
        store,
        "location_probability",
        run.shades("location_probability"),
        title=run.title,
        legend_title="Locations served",
        notes=("Area served", notes),
        sites=sites_in_use(run.job),
        credits=run.job.credits,
        remark=basemap.map_remark(run.job),
    )


def write_services_map(run: ServicesRun, path: Path) -> list[str]:
    store, shades = run.store, run.shades
    areas_km2 = np.zeros(len(shades))
    for block in store.grid.windows(BLOCK_PX):
        counts, pixel_km2 = store.read(RECEIVED, block), store.grid.pixel_areas_km2(block)
        areas_km2 += np.bincount(counts.ravel(), pixel_km2.ravel(), len(shades))
    served = {"by all": areas_km2[-1], "by at least one": areas_km2[1:].sum()}
    return draw_map(
        path,
        store,
        RECEIVED,
        shades,
        title=run.title,
        legend_title=f"Services received\nat {run.threshold_text}",
        notes=("Area served", [f"{_km2(area)} {how}" for how, area in served.items()]),
        sites=sites_in_use(run.job),
        credits=run.job.credits,
        remark=basemap.map_remark(run.job),
    )


def _km2(area_km2: float) -> str:
    return f"{area_km2:,.{0 if area_km2 >= 100 else 1}f} km²"


def draw_map(
    path: Path,
    store: Store,
    layer: str,
    shades: Sequence[palette.Shade],
    *,
    title: str,
    legend_title: str,
    notes: tuple[str, Sequence[str]],
    sites: Sequence[MapSite] = (),
    credits: Sequence[str] = (),
    remark: str = "",
    lines: Sequence[MapLines] = (),
) -> list[str]:
    """Draw a layer of the store as a PNG map. Return warnings."""
    grid = store.grid
    step = store.thinning_step(1600)
    values = store.thinned(layer, step)
    hillshade = np.full(values.shape, basemap.LEVEL_GROUND)
    if "hillshade" in store.dtypes:
        hillshade = store.thinned("hillshade", step)
    grey = basemap.greyed_out(store, step, hillshade)
    pixel_width_m, pixel_height_m = basemap.pixel_size_m(grid)
    ground_m = np.array([grid.width * pixel_width_m, grid.height * pixel_height_m])
    map_width_in, map_height_in = _MAP_IN * ground_m / ground_m.max()
    width_in = 0.65 + max(map_width_in, 3) + _PANEL_IN
    footer = " ".join([*(plain(c).rstrip(".") + "." for c in credits), f"fieldcast {__version__}"])
    footer_lines = textwrap.wrap(footer, int((width_in - 0.8) * 18))
    panel_height_in = 1.9 + 0.22 * (len(shades) + len(notes[1]) + len(lines) + int(grey.any()))
    height_in = max(map_height_in, panel_height_in) + 1.05 + 0.12 * len(footer_lines)
    top = 1 - 0.55 / height_in

    with new_figure(width_in, height_in) as figure:
        left, height = 0.65 / width_in, map_height_in / height_in
        axes = figure.add_axes((left, top - height, map_width_in / width_in, height))
        axes.set(xlim=(-0.5, grid.width - 0.5), ylim=(grid.height - 0.5, -0.5))
        mark_degrees(axes, grid)
        draw_scale(axes, ground_m[0], map_height_in)
        symbols = [_draw_lines(axes, each) for each in lines]
        labels = [label for each in lines for label in each.labels]
        symbols += draw_sites(axes, grid, sites, (pixel_width_m, pixel_height_m), labels)
        symbols += _ground_swatches(store, step, hillshade, grey)
        if remark:
            box = {"fc": "white", "ec": palette.INTERFERER_COLOUR, "lw": 1, "pad": 4}
            corner = (0, 1), (10, -10), "axes fraction", "offset points"
            axes.annotate(remark, *corner, va="top", size=10, bbox=box, zorder=7)
        swatches = [
            Patch(fc=shade.colour or "#f2f2f2", ec=FAINT_INK, lw=0.4, label=shade.label)
            for shade in reversed(shades)
        ]
        panel_left = (0.8 + map_width_in) / width_in
        _draw_panel(figure, panel_left, top, [(legend_title, swatches), ("", symbols)], notes)
        heading = shortened(title, int(width_in * 8))
        figure.text(left, 1 - 0.38 / height_in, heading, size=13, weight="bold")
        figure.text(left, 0.1 / height_in, "\n".join(footer_lines), size=6.5, color=FAINT_INK)
        picture = palette.paint(values, shades, hillshade, grey)
        _save(figure, axes, picture, (grid.width / step, grid.height / step), path)
        return font_warnings(figure)


def _draw_lines(axes: Any, drawn: MapLines) -> Any:
    import shapely

    points, line = shapely.get_coordinates(drawn.lines, return_index=True)
    broken = np.insert(points - 0.5, np.flatnonzero(np.diff(line)) + 1, np.nan, axis=0)
    style: dict[str, Any] = {"color": drawn.colour, "lw": drawn.width_pt, "solid_capstyle": "butt"}
    for start in range(0, len(broken), _POINTS_PER_PATH):
        axes.plot(*broken[start : start + _POINTS_PER_PATH + 1].T, **style)
    return Line2D([], [], label=drawn.label, **style)


def _ground_swatches(store: Store, step: int, hillshade: NDArray, grey: NDArray) -> list[Patch]:
    colours = {}
    if (sea := (hillshade == basemap.SEA) & ~grey).any():
        is_computed = INSIDE not in store.dtypes or store.thinned(INSIDE, step)[sea].any()
        colours["Sea" if is_computed else "Sea, not computed"] = palette.SEA_COLOUR
    if grey.any():
        colours["Not computed"] = palette.OUTSIDE_COLOUR
    return [Patch(fc=fc, ec=FAINT_INK, lw=0.4, label=label) for label, fc in colours.items()]


def _save(figure: Any, axes: Any, picture: NDArray, shown: tuple[float, float], path: Path) -> None:
    """Lay the figure over the picture. `imshow` would take half a second and 100 MB to do so."""
    figure.patch.set_visible(False)
    axes.patch.set_visible(False)
    figure.canvas.draw()
    ink = Image.fromarray(np.asarray(figure.canvas.buffer_rgba()))
    left, bottom, right, top = map(round, axes.bbox.extents)
    size = (max(right - left, 1), max(top - bottom, 1))
    # Large pixels keep their edges.
    method = Image.Resampling.NEAREST if size[0] >= 3 * shown[0] else Image.Resampling.HAMMING
    page = Image.new("RGB", ink.size, "white")
    scaled = Image.fromarray(picture).resize(size, method, (0, 0, *shown))
    page.paste(scaled, (left, ink.height - top))
    page.paste(ink, mask=ink)
    tags = PngImagePlugin.PngInfo()
    tags.add_text("Software", f"fieldcast {__version__}")
    page.save(path, "PNG", pnginfo=tags, dpi=(figure.dpi, figure.dpi), compress_level=2)


def _draw_panel(
    figure: Any,
    left: float,
    top: float,
    legends: list[tuple[str, list[Any]]],
    notes: tuple[str, Sequence[str]],
) -> None:
    lines = [Patch(visible=False, label=note) for note in notes[1]]
    for title, handles in [*legends, (notes[0], lines)]:
        if handles:
            bare = {"handlelength": 0, "handletextpad": 0} if handles is lines else {}
            legend = figure.legend(
                handles=handles,
                title=title or None,
                title_fontproperties={"weight": "bold"},
                loc="upper left",
                bbox_to_anchor=(left, top),
                alignment="left",
                borderaxespad=0,
                **bare,
            )
            top = legend.get_window_extent().y0 / figure.bbox.height - 0.012


def mark_degrees(axes: Any, grid: RasterGrid) -> None:
    """Tick longitudes along the bottom edge and latitudes along the left, in any projection."""
    cols, rows = np.linspace(-0.5, grid.width - 0.5, 99), np.linspace(-0.5, grid.height - 0.5, 99)
    lon = np.unwrap(grid.lonlat(cols, rows[-1])[0], period=360)
    lat = grid.lonlat(cols[0], rows)[1]
    size_in = axes.bbox.size / axes.figure.dpi
    edges = [(axes.xaxis, cols, lon, "EW", size_in[0]), (axes.yaxis, rows, lat, "NS", size_in[1])]
    for axis, cells, degrees, letters, length_in in edges:
        if degrees[0] > degrees[-1]:
            cells, degrees = cells[::-1], degrees[::-1]
        ticks = np.array([])
        if (np.diff(degrees) > 0).all():
            locator = MaxNLocator(max(1, int(length_in)), steps=[1, 2, 5, 10], min_n_ticks=1)
            ticks = np.array(locator.tick_values(degrees[0], degrees[-1]))
            ticks = ticks[(ticks >= degrees[0]) & (ticks <= degrees[-1])]
        wrapped = np.round(geodesy.unwrap_lon(ticks, 0), 6)
        labels = [f"{abs(v):g}°{letters[int(v < 0)] if v % 180 else ''}" for v in wrapped]
        axis.set_ticks(np.interp(ticks, degrees, cells), labels, size=7)


def draw_scale(axes: Any, map_width_m: float, map_height_in: float) -> None:
    power = 10 ** math.floor(math.log10(map_width_m / 4))
    length_m = max(n * power for n in (1, 2, 5) if n * power <= map_width_m / 4)
    share, inch = length_m / map_width_m, 1 / map_height_in
    for half, colour in enumerate((INK, "white")):
        corner = (0.03 + half * share / 2, 0.16 * inch)
        bar = Rectangle(corner, share / 2, 0.055 * inch, fc=colour, ec=INK, lw=0.6, zorder=6)
        bar.set_transform(axes.transAxes)
        axes.add_patch(bar)
    label = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    style = {"ha": "center", "size": 8, "path_effects": HALO, "transform": axes.transAxes}
    axes.text(0.03 + share / 2, 0.26 * inch, label, **style)


def draw_sites(
    axes: Any,
    grid: RasterGrid,
    sites: Sequence[MapSite],
    pixel_m: tuple[float, float],
    other_labels: Sequence[tuple[str, float, float]] = (),
) -> list[Any]:
    """Draw the sites, and those off the map at its edge. Return their legend entries."""
    middle = np.array([grid.width - 1, grid.height - 1]) / 2
    half = middle + 0.5
    inside = [s for s in sites if (np.abs([s.col, s.row] - middle) <= half).all()]
    labels = [(site.name, site.col, site.row) for site in inside[:_MOST_LABELS]]
    entries: list[Any] = []
    kinds = [
        (False, "Interferer", "D", 5.5, palette.INTERFERER_COLOUR),
        (True, "Wanted transmitter", "^", 8.5, palette.WANTED_COLOUR),
    ]
    for is_wanted, label, marker, size, colour in kinds:
        style: dict[str, Any] = {"marker": marker, "mfc": colour, "mec": INK, "mew": 0.9, "ls": ""}
        if chosen := [site for site in inside if site.is_wanted == is_wanted]:
            shrink = 1 if len(inside) <= 100 else 0.45
            axes.plot([s.col for s in chosen], [s.row for s in chosen], ms=size * shrink, **style)
            entries.insert(0, Line2D([], [], ms=size, label=label, **style))
    shown = set(inside)
    outside = [site for site in sites if site not in shown]
    if 0 < len(outside) <= _MOST_SITES_OFF_MAP:
        for site in outside:
            offset = np.array([site.col, site.row]) - middle
            col, row = middle + 0.975 * offset / np.abs(offset / half).max()
            turn_deg = math.degrees(math.atan2(-offset[0] * pixel_m[0], -offset[1] * pixel_m[1]))
            colour = palette.WANTED_COLOUR if site.is_wanted else palette.INTERFERER_COLOUR
            axes.plot(col, row, marker=_arrow(turn_deg), ms=11, mfc=colour, mec=INK, mew=0.7)
            ends = (*grid.lonlat(col, row), *grid.lonlat(site.col, site.row))
            distance_km = float(geodesy.distance_and_azimuth(*ends)[0]) / 1000
            labels.append((f"{site.name}, {distance_km:.0f} km", col, row))
        style = {"ms": 11, "mfc": colour, "mec": INK, "mew": 0.7, "ls": ""}
        entries.append(Line2D([], [], marker=_arrow(-90), label="Site off the map", **style))
    place_labels(axes, [*labels, *other_labels])
    return entries


def _arrow(turn_deg: float) -> Any:
    """Return a marker that points up, turned anticlockwise."""
    points = np.array([1j, 0.6 - 0.8j, -0.35j, -0.6 - 0.8j, 1j]) * np.exp(1j * np.radians(turn_deg))
    return np.column_stack([points.real, points.imag])
