"""Service areas and contour lines, traced from rasters block by block, in pixel coordinates.

An outline goes smoothly round the pixels where an indicator is positive, and has their area.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import contourpy
import numpy as np
import shapely
from numpy.typing import NDArray

from fieldcast.export.catalogue import RASTERS
from fieldcast.export.outlines import Outline, OutlineJoiner
from fieldcast.export.storage.store import BLOCK_PX, Store
from fieldcast_terrain.grid import RasterGrid, Window
from fieldcast_terrain.shapes import moved

Indicator = Callable[[Window], NDArray]  # positive inside; may be asked for a pixel off the grid

AREA_TOLERANCE = 0.005
_SQUASH_SIGMAS = 1.5  # so that a deep shadow next door does not drag an outline to a pixel centre
_NEAREST_ZERO = 1e-6  # an outline through a pixel centre could touch itself there
_LARGEST_VALUE = 30.0  # with the above, keeps a scaled outline off the centres too
_TIE = 1e-4  # Monte Carlo puts many pixels exactly at a threshold; this leaves room to scale
_NESTING_GAP = 1e-3
_LARGEST_LOG_FACTOR = 16.0
FIELD_LEVELS_DBUVM = range(0, 141, 10)
_SMALLEST_LOOP_PX = 2.0  # on rugged ground, loops round single pixels would be most of the file
_BATCH_POINTS = 500_000

Contour = tuple[Any, str, float, str]  # lines, quantity, level, unit


@dataclass(frozen=True)
class Patch:
    """A block of pixel centres to trace, which shares its last row and column with the next.

    At the grid's edge it has one more, on the outer edge of the pixels.
    """

    window: Window
    cols: NDArray
    rows: NDArray
    block: Window  # the pixels that no other patch counts

    def own(self, values: NDArray) -> NDArray:
        return values[self.block.within(self.window).slices]


def patches(grid: RasterGrid) -> Iterator[Patch]:
    for block in grid.windows(BLOCK_PX):
        cols = np.arange(block.col - (block.col == 0), block.col + block.width + 1)
        rows = np.arange(block.row - (block.row == 0), block.row + block.height + 1)
        yield Patch(
            Window(int(rows[0]), int(cols[0]), len(rows), len(cols)),
            np.clip(cols, -0.5, grid.width - 0.5),
            np.clip(rows, -0.5, grid.height - 0.5),
            block,
        )


def probit(percent: Any) -> NDArray:
    """Return the normal deviate of a probability, which is linear in dB where percent is not.

    This is Winitzki's approximation of the inverse error function: monotonic, and good to 0.3 %.
    """
    centred = np.clip(np.asarray(percent, np.float32) / 50 - 1, -1 + 2e-7, 1 - 2e-7)
    log = np.log1p(-centred * centred)
    a = 0.147
    b = 2 / (math.pi * a) + log / 2
    c = -log / a
    # The paper's sqrt(b² + c) − b, in a form that does not cancel in single precision.
    return np.copysign(np.sqrt(2 * c / (np.sqrt(b * b + c) + b)), centred)


def service_indicator(store: Store, layer: str, threshold_percent: float) -> Indicator:
    """Return an indicator that is positive just where the probability reaches the threshold."""

    def indicator(window: Window) -> NDArray:
        percent = store.read(layer, window)
        size = np.tanh(np.abs(probit(percent) - probit(threshold_percent)) / _SQUASH_SIGMAS)
        size[percent == threshold_percent] = _TIE
        return np.copysign(np.maximum(size, _NEAREST_ZERO), percent - threshold_percent)

    return indicator


def nested_indicators(store: Store, indicators: Sequence[Indicator]) -> list[Indicator]:
    """Fit the indicators of ascending thresholds, so that each outline lies inside the last."""
    fitted: list[Indicator] = []
    for indicator in indicators:
        fitted.append(fit_area(store, indicator, fitted[-1] if fitted else None))
    return fitted


def fit_area(store: Store, indicator: Indicator, outer: Indicator | None = None) -> Indicator:
    """Scale an indicator's positive values against its negative, until it has its pixels' area.

    On rugged ground, tracing shrinks specks and holes, and not equally. One factor for the whole
    grid undoes that, and moves no pixel centre across the outline.
    """
    grid, layer = store.grid, f"indicator_{len(store.dtypes)}"
    store.create(layer, np.float32)
    for block in grid.windows(BLOCK_PX):
        store.write(layer, block, indicator(block))

    def scaled(log_factor: float) -> Indicator:
        root = np.float32(math.exp(log_factor / 2))

        def result(window: Window) -> NDArray:
            values = store.read(layer, window)
            # Scale both sides: the outer indicator caps each, so one alone may not do.
            values *= np.where(values > 0, root, 1 / root)
            values = np.copysign(np.clip(np.abs(values), _NEAREST_ZERO, _LARGEST_VALUE), values)
            if outer is None:
                return values
            ceiling = outer(window)
            return np.minimum(values, ceiling - _NESTING_GAP * np.abs(ceiling))

        return result

    fitted = scaled(_solve(lambda log_factor: _area_miss(grid, scaled(log_factor))))
    for block in grid.windows(BLOCK_PX):
        store.write(layer, block, fitted(block))
    return lambda window: store.read(layer, window)


def _solve(miss_at: Callable[[float], float]) -> float:
    """Find where a rising function is near 0: step outwards to a bracket, then false position."""
    near, near_miss = 0.0, miss_at(0)
    if abs(near_miss) <= AREA_TOLERANCE:
        return near
    far = -math.copysign(1, near_miss)
    while (far_miss := miss_at(far)) * near_miss > 0:
        if abs(far) >= _LARGEST_LOG_FACTOR or abs(far_miss) <= AREA_TOLERANCE / 2:
            return far
        near, near_miss, far = far, far_miss, 2 * far
    for _ in range(12):
        guess = near - near_miss * (far - near) / (far_miss - near_miss)
        miss = miss_at(guess)
        if abs(miss) <= AREA_TOLERANCE / 2:
            break
        if miss * near_miss > 0:
            near, near_miss, far_miss = guess, miss, far_miss * 0.7  # so that neither end sticks
        else:
            far, far_miss, near_miss = guess, miss, near_miss * 0.7
    return guess


def trace(store: Store, indicator: Indicator) -> Outline:
    joiner = _joiner(store)
    for patch in patches(store.grid):
        values = indicator(patch.window)
        if (values > 0).any():
            area_km2 = store.grid.pixel_areas_km2(patch.block)[patch.own(values) > 0].sum()
            joiner.add(patch.block, *_polygons(patch.cols, patch.rows, values), float(area_km2))
    return joiner.outline()


def trace_parts(store: Store, indicator: Indicator, layer: str) -> dict[int, Outline]:
    """Cut an outline into one for each value of an index layer."""
    grid = store.grid
    joiners: dict[int, OutlineJoiner] = {}
    for patch in patches(grid):
        values = indicator(patch.window)
        owners = np.where(values > 0, store.read(layer, patch.window), 0)
        if not owners.any():
            continue
        size = np.abs(values)
        pixel_km2 = grid.pixel_areas_km2(patch.block)
        for index in filter(None, np.unique(owners).tolist()):
            mine = owners == index
            rows, cols = _span(mine.any(axis=1)), _span(mine.any(axis=0))
            # Neighbours see the same sizes with opposite signs, so they share their border.
            part = np.where(mine[rows, cols], size[rows, cols], -size[rows, cols])
            polygons = _polygons(patch.cols[cols], patch.rows[rows], part)
            if index not in joiners:
                joiners[index] = _joiner(store)
            joiners[index].add(patch.block, *polygons, float(pixel_km2[patch.own(mine)].sum()))
    return {index: joiners.pop(index).outline() for index in sorted(joiners)}


def _joiner(store: Store) -> OutlineJoiner:
    return OutlineJoiner(store.grid, store.folder / "outlines.points")


def _span(present: NDArray) -> slice:
    at = np.flatnonzero(present)
    return slice(max(at[0] - 1, 0), at[-1] + 2)


def _rings(cols: NDArray, rows: NDArray, values: NDArray) -> Any:
    """Return the points, where each ring starts, and where each polygon's rings start."""
    tracer = contourpy.contour_generator(cols, rows, values, fill_type="ChunkCombinedOffsetOffset")
    return [chunks[0] for chunks in tracer.filled(0, np.inf)]


def _area_miss(grid: RasterGrid, indicator: Indicator) -> float:
    """Return the share by which the outline's area exceeds that of the pixels."""
    traced, pixels = 0.0, 0
    for patch in patches(grid):
        values = indicator(patch.window)
        pixels += int(np.count_nonzero(patch.own(values) > 0))
        points, starts, _ = _rings(patch.cols, patch.rows, values)
        if points is not None:
            x, y = points.T
            cross = x[:-1] * y[1:] - x[1:] * y[:-1]
            cross[starts[1:-1] - 1] = 0  # the jumps from ring to ring
            traced += cross.sum() / 2
    return traced / pixels - 1 if pixels else 0.0


def _polygons(cols: NDArray, rows: NDArray, values: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    points, starts, firsts = _rings(cols, rows, values)
    # Interpolation can leave a point on a seam or an edge a rounding error away from it.
    halves = np.rint(2 * points) / 2
    points = np.where(np.abs(points - halves) < 1e-9, halves, points)
    return points, starts.astype(np.int64), firsts.astype(np.int64)


def contour_batches(store: Store, thresholds_percent: Sequence[float]) -> Iterator[list[Contour]]:
    """Yield the contours of each block of the grid. The last batch may be empty."""
    quantities: list[tuple[str, Sequence[float], Any]] = [
        ("location_probability", sorted({50.0, *thresholds_percent}), probit),
        ("field_strength", FIELD_LEVELS_DBUVM, np.asarray),
    ]
    batch, point_count = [], 0
    for patch in patches(store.grid):
        inside = store.inside(patch.window)
        for name, levels, to_db in quantities if inside.any() else ():
            values = to_db(store.read(name, patch.window))
            known = values if inside.all() else np.ma.masked_array(values, ~inside)
            tracer = contourpy.contour_generator(
                patch.cols, patch.rows, known, line_type="ChunkCombinedOffset"
            )
            low, high = known.min(), known.max()
            for level in levels:
                if low < to_db(level) < high and (lines := _lines(tracer, float(to_db(level)))):
                    batch.append((moved(lines, store.grid.xy), name, level, RASTERS[name].unit))
                    point_count += shapely.get_num_coordinates(lines)
        if point_count > _BATCH_POINTS:
            yield batch
            batch, point_count = [], 0
    yield batch


def _lines(tracer: Any, level: float) -> Any:
    (points,), (starts,) = tracer.lines(level)
    if points is None:
        return None
    starts = starts.astype(np.int64)
    firsts, counts = starts[:-1], np.diff(starts)
    size = (np.maximum.reduceat(points, firsts) - np.minimum.reduceat(points, firsts)).max(axis=1)
    is_loop = (points[firsts] == points[starts[1:] - 1]).all(axis=1)
    keep = ~is_loop | (size >= _SMALLEST_LOOP_PX)
    if not keep.any():
        return None
    line = np.repeat(np.arange(keep.sum()), counts[keep])
    return shapely.multilinestrings(
        shapely.linestrings(points[np.repeat(keep, counts)], indices=line)
    )
