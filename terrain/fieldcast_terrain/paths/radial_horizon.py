"""The receiver's horizon beyond the first kilometre, from radials that many receivers share.

For each step of a radial, the steepest obstacle within 16 km towards the site is found. Each
receiver then takes the slope from its own antenna to that obstacle.
"""

import numpy as np

from fieldcast_base.jit import kernel, loop, scalar
from fieldcast_base.simd import CHUNK, Corners, copy_pair, larger, new_corners
from fieldcast_base.vector_math import Floats, Integers, Real, f32, i32, i64, lerp, u32, u64
from fieldcast_terrain.paths import radial_index, sampling
from fieldcast_terrain.paths.path_horizon import NEAR_STEPS, REACH_STEPS
from fieldcast_terrain.paths.radial_index import RadialIndex, RadialSpans
from fieldcast_terrain.paths.sampling import STEP_M, GroundArrays, SiteArrays

RADIALS, FIRST_RING_KM = 1280, 20.0  # so radials are at most 98 m apart
END_STEPS = 11  # at each end of the reach, every step is tried; between them, only peaks
NEAREST_PEAK = NEAR_STEPS + END_STEPS + 1
PEAK_STEPS = np.arange(NEAREST_PEAK, REACH_STEPS - END_STEPS + 1, dtype=np.int32)
PEAK_PER_M = (1 / (STEP_M * PEAK_STEPS)).astype(np.float32)
PEAK_SPANS = (1, 2, 4, 7, END_STEPS)


@scalar
def _ranked(slope: Real, steps: int) -> int:
    """Put the distance in a slope's low byte, so that one maximum finds both."""
    positive = f32(slope + f32(2))  # so that the bits compare as the numbers do
    return i32((positive.view(np.int32) & ~0xFF) | steps)


@loop
def _try_every_step(ahead_m: Floats, receiver_m: Floats, farthest: int, best: Integers) -> None:
    """Compare END_STEPS distances, from `farthest` steps inwards, for every step of a radial."""
    for i in range(best.size):
        steepest = best[i]
        for nearer in range(END_STEPS):
            steps = farthest - nearer
            slope = (ahead_m[i + nearer] - receiver_m[i]) * (f32(1 / STEP_M) / f32(steps))
            steepest = max(steepest, _ranked(slope, steps))
        best[i] = steepest


@loop
def _find_peaks(heights_m: Floats, peaks: Integers, found: Integers) -> int:
    """List the local maxima: the steps that stand above the lines between their neighbours.

    No other step can be a horizon, as one of its two neighbours is always at least as steep.
    """
    here_m = heights_m[END_STEPS:]
    for i in range(peaks.size):
        peaks[i] = 1
    for span in PEAK_SPANS:
        before_m, after_m = heights_m[END_STEPS - span :], heights_m[END_STEPS + span :]
        for i in range(peaks.size):
            peaks[i] &= i32(here_m[i] + here_m[i] > before_m[i] + after_m[i])
    count = 0
    for i in range(peaks.size):
        found[u64(count)] = i + END_STEPS
        count += peaks[i]
    return count


@loop
def _try_peaks(heights_m: Floats, peaks: Integers, receiver_m: Floats, best: Integers) -> None:
    """Update the horizon of each step within 16 km beyond each local maximum.

    That is faster than a convex hull, which needs branches.
    """
    for peak in peaks:
        height_m = heights_m[peak]
        for i in range(PEAK_STEPS.size):
            step = u64(peak + NEAREST_PEAK + i)
            slope = (height_m - receiver_m[step]) * PEAK_PER_M[i]
            best[step] = max(best[step], _ranked(slope, PEAK_STEPS[i]))


@loop
def _add_obstacle_slopes(
    index: RadialIndex,
    origin: Integers,
    obstacles: Floats,
    distance_km: Floats,
    receiver_m: Floats,
    corners: Corners,
    slopes: Floats,
) -> None:
    """Raise each receiver's slope to that of the obstacles on the two radials beside it.

    `obstacles` holds a height and then a distance for each step of each radial.
    """
    before, after = corners.upper, corners.lower
    for start in range(0, slopes.size, CHUNK):
        radials, steps, shares = index.radial[start:], index.step[start:], index.share[start:]
        away_km, own_m, best = (
            distance_km[start:],
            receiver_m[start:],
            slopes[start : start + CHUNK],
        )
        for i in range(best.size):
            radial = u32(radials[i])
            copy_pair(obstacles, 2 * (origin[radial] + steps[i]), before, 2 * i)
            copy_pair(obstacles, 2 * (origin[radial + u32(1)] + steps[i]), after, 2 * i)
        for i in range(best.size):
            height, away_m = u64(2 * i), away_km[i] * f32(1000)
            where = height + u64(1)
            slope_before = (before[height] - own_m[i]) / (away_m - before[where])
            slope_after = (after[height] - own_m[i]) / (away_m - after[where])
            best[i] = larger(best[i], lerp(slope_before, slope_after, shares[i]))


@kernel
def add_far_ground(
    ground: GroundArrays,
    site: SiteArrays,
    distance_km: Floats,
    receiver_m: Floats,
    above_ground_m: Real,
    index: RadialIndex,
    spans: RadialSpans,
    slopes: Floats,
) -> None:
    """Raise the slopes to those of the ground beyond NEAR_STEPS, where that is steeper."""
    size, length = radial_index.extent(spans)
    obstacles = np.empty(2 * size, np.float32)
    length += 2 * REACH_STEPS + 2 * sampling.KNOT_STEPS
    lines, numbers = np.zeros((4, length), np.float32), np.zeros((3, length), np.int32)
    cols, rows, corners = lines[0], lines[1], new_corners()
    # These three start REACH_STEPS behind the site.
    heights_m, antennas_m, best = lines[2], lines[3], numbers[0]
    for i in range(REACH_STEPS):
        heights_m[i] = sampling.NO_OBSTACLE_M

    for radial in range(spans.first.size):
        first, last = i64(spans.first[radial]), i64(spans.last[radial])
        if last < first:
            continue
        count, start = last - first + 1, max(first - REACH_STEPS, 0)
        azimuth_rad = radial_index.azimuth_rad(radial, i64(RADIALS))
        sampling.place_radial(site, azimuth_rad, start, last, cols, rows)
        sampled_m = heights_m[start + REACH_STEPS : last + REACH_STEPS + 1]
        sampling.sample(
            ground.heights_m, cols[start:], rows[start:], site.absent_above_m, corners, sampled_m
        )
        under_m, own_antennas_m = (
            heights_m[first + REACH_STEPS :],
            antennas_m[first + REACH_STEPS :],
        )
        own_best = best[first + REACH_STEPS :][: -(-count // 8) * 8]  # whole vectors
        for i in range(count):
            own_antennas_m[i], own_best[i] = under_m[i] + above_ground_m, REACH_STEPS
        for farthest in (REACH_STEPS, NEAR_STEPS + END_STEPS):
            ahead_m = heights_m[first + REACH_STEPS - farthest :]
            _try_every_step(ahead_m, own_antennas_m, i64(farthest), own_best)
        seen_m = heights_m[first:]
        peaks = _find_peaks(seen_m, numbers[1, : count + PEAK_STEPS.size - 1], numbers[2])
        _try_peaks(seen_m, numbers[2, :peaks], antennas_m[first:], best[first:])
        found = obstacles[2 * (spans.origin[radial] + first) :]
        for i in range(count):
            step = first + i - (own_best[i] & 0xFF)
            found[u64(2 * i)] = heights_m[u64(step + REACH_STEPS)]
            found[u64(2 * i + 1)] = f32(i32(step)) * f32(STEP_M)
    _add_obstacle_slopes(index, spans.origin, obstacles, distance_km, receiver_m, corners, slopes)
