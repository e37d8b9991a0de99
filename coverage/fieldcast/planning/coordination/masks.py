"""Spectrum masks, and a measured spectrum against one.

ITU DTTB Handbook (2002), Part 2, sections 9.2 and 9.3.
"""

import csv
import math
from collections import defaultdict
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fieldcast.planning import figures
from fieldcast.planning.result import Plan, rounded
from fieldcast.study.reading.table import read_table
from fieldcast.study.small_tables import Column, TableFormat
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, check_range, suggestion
from fieldcast_base.text import spelled_as
from fieldcast_base.vector_math import Doubles, Flags

_ANALOGUE_KHZ = 50  # section 9.3.1
_WIDEST_GAP_MHZ = 0.5  # an assumption: a trace with wider gaps is reported as incomplete
_LEVELS = ("level_db", "level_dbc", "level", "power_dbm", "amplitude_dbm", "amplitude")
_SPECTRUM = TableFormat(
    {
        "frequency_mhz": Column(1, 10_000, "mhz", aliases=("freq_mhz", "frequency", "freq")),
        "offset_mhz": Column(-500, 500, "mhz", aliases=("offset",)),
        "level_dbm": Column(-300, 200, "dbm", True, _LEVELS),
    }
)


class Mask(NamedTuple):
    """A spectrum mask: breakpoints, joined by straight lines in dB."""

    bandwidth_khz: float  # in which the levels are measured
    offsets_mhz: tuple[float, ...]  # from the channel's centre
    levels_db: tuple[float, ...]  # relative to the total power; for analogue, the vision carrier
    source: str


def spectrum_masks() -> dict[str, Mask]:
    """Return the Handbook's masks, by name."""
    table = resources.files("fieldcast.planning") / "tables" / "masks.csv"
    points = defaultdict(list)
    for row in csv.DictReader(table.read_text("utf-8").splitlines()):
        points[row["mask"]].append(row)
    return {
        name: Mask(
            float(rows[0]["bandwidth_khz"]),
            tuple(float(row["offset_mhz"]) for row in rows),
            tuple(float(row["level_db"]) for row in rows),
            rows[0]["source"].partition(", point")[0],
        )
        for name, rows in points.items()
    }


@public_call
def check_mask(
    spectrum: str | Path,
    mask: str,
    *,
    rbw_khz: float,
    centre_mhz: float | None = None,
    reference_dbm: float | None = None,
) -> Plan:
    """Find a measured spectrum's worst margin under a mask.

    Parameters
    ----------
    spectrum
        A table with `level_dbm`, and `frequency_mhz` or `offset_mhz`.
    mask
        A key of `spectrum_masks()`.
    rbw_khz
        The resolution (noise) bandwidth of the measurement.
    centre_mhz
        The channel's centre, if the table has frequencies.
    reference_dbm
        The mask's 0 dB. Default: the trace's total power or, for analogue, its vision carrier.
    """
    name, warnings = spelled_as(mask, spectrum_masks()), list[str]()
    if name not in spectrum_masks():
        reason = f"mask is {mask!r}; {suggestion(mask, spectrum_masks())}"
        raise InputError(Problem(reason, key="mask", value=mask))
    limits = spectrum_masks()[name]
    check_range("rbw_khz", rbw_khz, 0.001, 1000, "kHz")
    offsets_mhz, levels_dbm = _read_spectrum(Path(spectrum), centre_mhz, warnings)
    is_analogue = limits.bandwidth_khz == _ANALOGUE_KHZ

    # The signal itself is the reference, so it is not judged: DVB-T's flat top, or the carrier.
    peak = np.flatnonzero(np.array(limits.levels_db) == max(limits.levels_db))
    low_mhz = limits.offsets_mhz[peak[0] - is_analogue]
    high_mhz = limits.offsets_mhz[peak[-1] + is_analogue]
    own = (offsets_mhz >= low_mhz) & (offsets_mhz <= high_mhz)
    if reference_dbm is None:
        if not own.any() or _widest_gap_mhz(offsets_mhz, low_mhz, high_mhz) > _WIDEST_GAP_MHZ:
            reason = (
                f"the trace does not cover the signal, {low_mhz:+g} to {high_mhz:+g} MHz from the "
                "centre; check centre_mhz, or give reference_dbm"
            )
            raise InputError(Problem(reason, file=Path(spectrum).name))
        total_dbm = _total_dbm(offsets_mhz, levels_dbm, own, low_mhz, high_mhz, rbw_khz)
        reference_dbm = float(levels_dbm[own].max()) if is_analogue else total_dbm
    check_range("reference_dbm", reference_dbm, -300, 200, "dBm")
    # Noise-like power grows with the bandwidth. A carrier's does not (section 9.3.1).
    conversion_db = 0.0 if is_analogue else 10 * math.log10(limits.bandwidth_khz / rbw_khz)
    if is_analogue and rbw_khz != limits.bandwidth_khz:
        warnings.append(
            f"an analogue signal's carriers do not scale with bandwidth, so levels are taken as "
            f"measured; the mask is for {limits.bandwidth_khz:g} kHz"
        )
    levels_db = levels_dbm - reference_dbm + conversion_db
    mask_db = np.interp(offsets_mhz, limits.offsets_mhz, limits.levels_db, np.nan, np.nan)
    margins_db = np.where(own, np.nan, mask_db - levels_db)
    if np.isnan(margins_db).all():
        reason = (
            "the trace has no point under the mask's skirts, which reach "
            f"{limits.offsets_mhz[-1]:g} MHz from the centre; check centre_mhz and the span"
        )
        raise InputError(Problem(reason, file=Path(spectrum).name))
    gap_mhz = _widest_gap_mhz(offsets_mhz, limits.offsets_mhz[0], limits.offsets_mhz[-1])
    if gap_mhz > _WIDEST_GAP_MHZ:
        warnings.append("the trace leaves part of the mask unmeasured, and that part is not judged")
    worst = int(np.nanargmin(margins_db))
    rows = [
        {
            "offset_mhz": rounded(offset_mhz, 6),
            "level_db": rounded(level_db),
            "mask_db": rounded(limit_db),
            "margin_db": rounded(margin_db),
        }
        for offset_mhz, level_db, limit_db, margin_db in np.column_stack(
            [offsets_mhz, levels_db, mask_db, margins_db]
        ).tolist()
    ]
    summary = {
        "mask": name,
        "source": limits.source,
        "passes": rows[worst]["margin_db"] >= 0,  # type: ignore[operator]
        "worst_margin_db": rows[worst]["margin_db"],
        "worst_offset_mhz": rows[worst]["offset_mhz"],
        "reference_dbm": rounded(reference_dbm),
        "bandwidth_khz": limits.bandwidth_khz,
        "conversion_db": rounded(conversion_db),
        "settings": {"rbw_khz": rbw_khz, "centre_mhz": centre_mhz},
    }
    outline = limits.offsets_mhz, limits.levels_db
    writers = {
        "mask.png": lambda path: figures.mask(offsets_mhz, levels_db, outline, summary, path)
    }
    return Plan("mask", summary, {"mask": rows}, warnings, writers=writers, inputs=[Path(spectrum)])


def _read_spectrum(
    path: Path, centre_mhz: float | None, warnings: list[str]
) -> tuple[Doubles, Doubles]:
    rows = _SPECTRUM.rows(read_table(path, _SPECTRUM.is_heading, max_rows=500_000), warnings)
    has = {name for name in ("frequency_mhz", "offset_mhz") if all(name in row for row in rows)}
    if not has:
        reason = "every row needs frequency_mhz, or every row offset_mhz"
        raise InputError(Problem(reason, file=path.name))
    if "offset_mhz" in has:
        offsets_mhz = np.array([row["offset_mhz"] for row in rows])
    elif centre_mhz is None:
        reason = "the trace has frequencies, so the channel's centre_mhz is needed"
        raise InputError(Problem(reason, file=path.name, key="centre_mhz"))
    else:
        check_range("centre_mhz", centre_mhz, 30, 4000, "MHz")
        offsets_mhz = np.array([row["frequency_mhz"] for row in rows]) - centre_mhz
    order = np.argsort(offsets_mhz, kind="stable")
    return offsets_mhz[order].round(9), np.array([row["level_dbm"] for row in rows])[order]


def _widest_gap_mhz(offsets_mhz: Doubles, low_mhz: float, high_mhz: float) -> float:
    return float(np.diff(np.r_[low_mhz, offsets_mhz.clip(low_mhz, high_mhz), high_mhz]).max())


def _total_dbm(
    offsets_mhz: Doubles, levels_dbm: Doubles, own: Flags, low: float, high: float, rbw_khz: float
) -> float:
    """Integrate the power density. Each point stands for the span that is nearest to it."""
    edges_mhz = np.r_[low, (offsets_mhz[own][1:] + offsets_mhz[own][:-1]) / 2, high]
    power_mw = np.sum(10 ** (levels_dbm[own] / 10) * np.diff(edges_mhz)) * 1000 / rbw_khz
    return 10 * math.log10(power_mw)
