"""Symbol timing, occupied bandwidth and bit rate."""

import math
from dataclasses import replace

from fieldcast.criteria.data import number
from fieldcast.criteria.modes import Mode
from fieldcast.criteria.types import Sourced, Timing, weakest
from fieldcast_base.errors import check_range

FULL_SEGMENTS = 13  # an ISDB channel; its tables are for all of them


def segment_share(mode: Mode) -> float:
    return float(mode.keys.get("segments", FULL_SEGMENTS)) / FULL_SEGMENTS


def _symbol_us(mode: Mode) -> tuple[Sourced, Sourced] | None:
    """Return Tu and Tg, or None for a system with no guard interval."""
    sample_us = mode.parameter("sample_us")
    if sample_us is None:
        return None
    fft = mode.keys["fft"]
    useful_us = sample_us.number * (1024 * int(fft[:-1]) if fft.endswith("k") else int(fft))
    if samples := mode.parameter("guard_samples"):
        guard_us = samples.number * sample_us.number
    else:
        guard_us = useful_us * number(mode.keys["guard_interval"])
    return (
        replace(sample_us, value=useful_us, setting="fft"),
        replace(sample_us, value=guard_us, setting="guard_interval"),
    )


def timing(mode: Mode, echo_limit_us: float | None) -> tuple[Timing | None, dict[str, Sourced]]:
    symbol, limit = _symbol_us(mode), mode.parameter("echo_limit")
    if symbol is None or limit is None:
        return None, {}
    useful_us, guard_us = symbol[0].number, symbol[1].number
    no_cut_us = useful_us + guard_us
    if echo_limit_us is not None:
        # The bounds are shown rounded, and must be accepted as shown.
        low_us, high_us = math.floor(guard_us * 10) / 10, math.ceil(no_cut_us * 10) / 10
        check_range("service.echo_limit_us", echo_limit_us, low_us, high_us, "µs")
        limit, limit_us = Sourced(echo_limit_us, "the study", "setting"), echo_limit_us
    else:
        limit_us = no_cut_us if limit.value == "none" else limit.number * useful_us
    limit_us = min(max(limit_us, guard_us), no_cut_us)
    return Timing(useful_us, guard_us, limit_us), {
        "useful_us": symbol[0],
        "guard_us": symbol[1],
        "echo_limit_us": replace(limit, value=limit_us, setting="echo_limit_us"),
    }


def noise_bandwidth_mhz(mode: Mode) -> Sourced | None:
    """Return the span of the carriers; None for analogue television."""
    carriers, symbol = mode.parameter("carriers"), _symbol_us(mode)
    if carriers is None or symbol is None:
        return mode.parameter("noise_bandwidth_mhz")
    span_mhz = (carriers.number - 1) / symbol[0].number * segment_share(mode)
    status = weakest([carriers.status, symbol[0].status])
    return Sourced(span_mhz, carriers.source, status, "bandwidth_mhz")


def bit_rate_mbps(mode: Mode) -> Sourced | None:
    """Return the net rate: data cells × bits × code rates, over the symbol length."""
    if tabulated := mode.parameter("bit_rate_mbps"):
        return tabulated
    symbol = _symbol_us(mode)
    cells = mode.parameter("data_cells") or mode.parameter("carriers")
    if symbol is None or cells is None:
        return None
    share = mode.parameter("data_share")
    inner = mode.parameter("net_code_rate") or Sourced(number(mode.keys["code_rate"]), "")
    factors = (cells, share, inner, *map(mode.parameter, ("bits_per_cell", "outer_code_rate")))
    bits = math.prod(factor.number for factor in factors if factor) * segment_share(mode)
    return replace(share or cells, value=bits / (symbol[0].number + symbol[1].number))
