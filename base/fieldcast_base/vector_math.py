"""Elementary functions that LLVM can vectorise.

A call into the C library keeps a loop scalar. In kernels, these functions are branch-free series
for float32, good to about 1e-6, and the C library for float64. One formula thus serves both the
raster and the double-precision reference. Formulas write constants as `real(20)`, with
`real = type(x)`, because a bare literal would widen float32 to float64.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from numpy.typing import NDArray

from fieldcast_base.jit import compiled_form_of, scalar

Real: TypeAlias = Any  # a float32 or a float64; the result has the type of the argument
Floats: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]

f32: Any = np.float32
i32: Any = np.int32
i64: Any = np.int64  # as an argument, spares numba a second compilation for a constant
u32: Any = np.uint32  # as an index, spares numba's check for negative ones
u64: Any = np.uint64

LN_2 = math.log(2)
LN_10 = math.log(10)
ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))


def _float32_series(series: Callable[..., Any]) -> Callable[[Any], Any]:
    """Have kernels use `series` in place of the decorated function for float32 arguments."""

    def register(exact: Any) -> Any:
        @compiled_form_of(exact)
        def choose(*arguments: Any) -> Any:
            return series if arguments[0] == numba.float32 else exact

        return exact

    return register


def _ln_series(x: Real) -> Real:
    bits = f32(x).view(np.int32)
    exponent = i32(i32(bits - ROOT_HALF_BITS) >> 23)
    mantissa = i32(bits - (exponent << 23)).view(np.float32)  # 0.707 to 1.414
    z = (mantissa - f32(1)) / (mantissa + f32(1))
    z2 = z * z
    twice_atanh = z * (f32(2) + z2 * (f32(2 / 3) + z2 * (f32(2 / 5) + z2 * f32(2 / 7))))
    return f32(exponent) * f32(LN_2) + twice_atanh


def _exp_series(x: Real) -> Real:
    x = min(max(x, f32(-80)), f32(80))
    exponent = np.floor(x * f32(1 / LN_2) + f32(0.5))
    r = x - exponent * f32(LN_2)
    tail = f32(1 / 6) + r * (f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720)))
    power_of_two = i32((i32(exponent) + 127) << 23).view(np.float32)
    return (f32(1) + r * (f32(1) + r * (f32(0.5) + r * tail))) * power_of_two


def _atan2_series(y: Real, x: Real) -> Real:
    small, large = min(abs(x), abs(y)), max(max(abs(x), abs(y)), f32(1e-30))
    # Turning by 45 degrees brings the ratio under tan(22.5), where the series converges fast.
    turned = small > f32(0.41421356) * large
    z = (small - large if turned else small) / (small + large if turned else large)
    z2 = z * z
    tail = f32(-1 / 7) + z2 * (f32(1 / 9) + z2 * (f32(-1 / 11) + z2 * f32(1 / 13)))
    angle = z + z * z2 * (f32(-1 / 3) + z2 * (f32(1 / 5) + z2 * tail))
    angle = angle + f32(math.pi / 4) if turned else angle
    angle = f32(math.pi / 2) - angle if abs(y) > abs(x) else angle
    angle = f32(math.pi) - angle if x < f32(0) else angle
    return -angle if y < f32(0) else angle


@_float32_series(_ln_series)
def ln(x: Real) -> Real:
    return math.log(x)


def _ln_ratio_series(x: Real, y: Real) -> Real:
    z = (x - y) / (x + y)
    z2 = z * z
    return z * (
        f32(2) + z2 * (f32(2 / 3) + z2 * (f32(2 / 5) + z2 * (f32(2 / 7) + z2 * f32(2 / 9))))
    )


@_float32_series(_ln_ratio_series)
def ln_small_ratio(x: Real, y: Real) -> Real:
    """Return ln(x / y), for a ratio from 0.5 to 2."""
    return math.log(x / y)


@_float32_series(_exp_series)
def exp(x: Real) -> Real:
    return math.exp(x)


@_float32_series(_atan2_series)
def atan2(y: Real, x: Real) -> Real:
    return math.atan2(y, x)


@scalar
def log10(x: Real) -> Real:
    return ln(x) * type(x)(1 / LN_10)


@scalar
def atan2_deg(y: Real, x: Real) -> Real:
    return atan2(y, x) * type(x)(180 / math.pi)


@scalar
def sine_and_cosine(angle_deg: Real) -> tuple[Real, Real]:
    """Return both in float32, to 1e-5, for an angle from -180 to 180 degrees."""
    half = angle_deg * f32(math.pi / 360)
    x2 = half * half
    tail = f32(1 / 120) + x2 * (f32(-1 / 5040) + x2 * f32(1 / 362880))
    sine = half + half * x2 * (f32(-1 / 6) + x2 * tail)
    tail = f32(-1 / 720) + x2 * (f32(1 / 40320) + x2 * f32(-1 / 3628800))
    cosine = f32(1) + x2 * (f32(-1 / 2) + x2 * (f32(1 / 24) + x2 * tail))
    return f32(2) * sine * cosine, f32(2) * cosine * cosine - f32(1)


@scalar
def power_from_db(level_db: Real) -> Real:
    return exp(level_db * type(level_db)(LN_10 / 10))


@scalar
def db_from_power(power: Real) -> Real:
    real = type(power)
    return real(10 / LN_10) * ln(max(power, real(1e-35)))


@scalar
def clamp(x: Real, low: Real, high: Real) -> Real:
    return min(max(x, low), high)


@scalar
def lerp(start: Real, end: Real, share: Real) -> Real:
    return start + (end - start) * share


@scalar
def read_table(table: Floats, share: Real) -> Real:
    """Interpolate evenly spaced values at a share, 0 to 1, of the way along them."""
    position = clamp(share, f32(0), f32(1)) * f32(table.size - 1)
    before = min(i32(position), i32(table.size - 2))
    return lerp(table[u32(before)], table[u32(before) + u32(1)], position - f32(before))
