"""Turns a cut's listed angles into azimuths or depressions, and asks whether it is plausible.

The thresholds here are assumptions. They decide what is warned of, and each warning names the
setting that settles it.
"""

import re

import numpy as np

from fieldcast.study.patterns.cuts import Cut, Doubles, ListedCut
from fieldcast.study.patterns.lines import refusal
from fieldcast.study.transmitter import VerticalAngles

MOST_TILT_DEG = 20.0  # no broadcast antenna aims further from the horizon
HALF_POWER_DB = 3.0
_NEAR_HORIZON_DEG = np.linspace(-MOST_TILT_DEG, MOST_TILT_DEG, 401)
_CIRCLE_DEG = np.arange(360.0)
_COUNTED = {
    "down": "down from the horizon",
    "up": "up from the horizon",
    "from-zenith": "from the zenith",
}
_ADVICE = 'set vertical_angles to "down", "up" or "from-zenith"'
_AS_VERTICAL = "if it is a vertical cut, give it as vertical_pattern"


def horizontal_cut(listed: ListedCut, cut: Cut, notes: list[str]) -> Cut:
    """Check that a cut goes all round, reaches erp_kw, and is not a vertical one."""
    angles_deg = np.unique(cut.angles_deg % 360)
    gaps_deg = np.diff(angles_deg, append=angles_deg[0] + 360)
    usual_deg, widest_deg = np.sort(gaps_deg)[-2:] if len(gaps_deg) > 1 else (0, 360)
    first_deg, last_deg = cut.angles_deg[[0, -1]]
    hint = "" if listed.plane else f"; {_AS_VERTICAL}"
    ends_early = len(angles_deg) > 9 and np.isclose(widest_deg, first_deg + 360 - last_deg)
    if ends_early and widest_deg > max(3 * usual_deg, 30):
        reason = f"the azimuths start at {first_deg:g} and stop at {last_deg:g}"
        advice = f"is the file cut short? A symmetrical pattern needs both halves{hint}"
        raise refusal(listed.file, f"{reason}; {advice}")
    if widest_deg > max(3 * usual_deg, 5) or (widest_deg >= 180 > usual_deg):
        start_deg = angles_deg[gaps_deg.argmax()]
        notes.append(
            f"no azimuth between {start_deg:g}° and {(start_deg + widest_deg) % 360:g}° has a "
            f"value, so that sector is interpolated{hint}"
        )
    elif not listed.plane and _looks_vertical(listed.file, cut):
        notes.append(f"this is read as a horizontal cut, but looks like a vertical one{hint}")
    _check_peak(cut, "horizontal", notes)
    return cut


def _looks_vertical(file: str, cut: Cut) -> bool:
    """Say if the name suggests it, or if there are just two narrow beams, back to back."""
    if re.search(r"(?i)(^|[\W_])((vrp|v_dia|elev|elevation)[\W_]|el(\.|[\W_](cut|pat)))", file):
        return True
    gains_db = cut.gain_db(_CIRCLE_DEG)
    in_beam = gains_db > gains_db.max() - HALF_POWER_DB
    off_axis_deg = abs((_CIRCLE_DEG[in_beam] + 90) % 180 - 90)
    return bool(
        off_axis_deg.max() <= 15 and in_beam[90:270].any() and in_beam[90:270].sum() < in_beam.sum()
    )


def _check_peak(cut: Cut, plane: str, notes: list[str]) -> None:
    if (loss_db := -_peak_db(cut)) > HALF_POWER_DB:
        notes.append(
            f"the {plane} cut is at least {loss_db:.1f} dB down in every direction, so erp_kw is "
            "never radiated; erp_kw should be the power at the pattern's peak"
        )


def _peak_db(cut: Cut) -> float:
    return float(cut.gain_db(cut.angles_deg).max())


def vertical_cut(
    listed: ListedCut, cut: Cut, chosen: VerticalAngles | None, notes: list[str]
) -> Cut:
    """Return a cut by depression. Angles that put the beam far off the horizon are read anew."""
    cut = cut._replace(wraps=listed.wraps or bool(np.ptp(cut.angles_deg) > 180))
    counted = chosen or listed.counted or _likely_sign(cut)
    found = _by_depression(cut, counted)
    if not chosen and not _aims_near_horizon(found):
        other: VerticalAngles = "down" if counted == "from-zenith" else "from-zenith"
        if _aims_near_horizon(turned := _by_depression(cut, other)):
            found = turned
            notes.append(
                f"counted {_COUNTED[counted]}, the vertical angles would aim the beam far from the "
                f'horizon, so they were counted {_COUNTED[other]}; set vertical_angles = "{other}" '
                f'to confirm this, or "{counted}" to refuse it'
            )
        else:
            notes.append(f"the beam points {_aim(found)}; {_ADVICE}, as the file counts them")
    elif not chosen and not listed.counted and not _is_symmetrical(found):
        notes.append(
            f"the file does not say which way its vertical angles count; they were counted "
            f"{_COUNTED[counted]}, which sends more power down than up; to settle it, {_ADVICE}"
        )
    elif not chosen and _points_up(found):
        notes.append(f"the beam points {_aim(found)}; {_ADVICE}, as the file counts them")
    first_deg, last_deg = found.angles_deg[[0, -1]]
    if not found.wraps and (first_deg > 1 or last_deg < 5):
        notes.append(
            f"the vertical cut covers only {first_deg:g}° to {last_deg:g}° below the horizon, and "
            "its end values hold beyond; is the file cut short?"
        )
    _check_peak(found, "vertical", notes)
    return found


def _by_depression(cut: Cut, counted: VerticalAngles) -> Cut:
    if counted == "up":
        cut = cut._replace(angles_deg=-cut.angles_deg[::-1] + 0, values=cut.values[::-1])
    elif counted == "from-zenith":
        cut = cut._replace(angles_deg=cut.angles_deg - 90)
    turns = 0 if cut.wraps else round(float(cut.angles_deg.mean()) / 360)
    return cut._replace(angles_deg=cut.angles_deg - 360 * turns)


def _likely_sign(cut: Cut) -> VerticalAngles:
    """Take the side that a table covers further, or else that has more power, as the ground's."""
    low_deg, high_deg = cut.angles_deg[[0, -1]]
    if not cut.wraps and abs(low_deg + high_deg) > 1:
        return "down" if high_deg > -low_deg else "up"
    powers = 10 ** (cut.gain_db(_NEAR_HORIZON_DEG) / 10)
    return "down" if powers @ np.sign(_NEAR_HORIZON_DEG) > 0 else "up"


def _aims_near_horizon(cut: Cut) -> bool:
    is_covered = cut.wraps or (
        cut.angles_deg[0] <= MOST_TILT_DEG and cut.angles_deg[-1] >= -MOST_TILT_DEG
    )
    return bool(is_covered and _near_horizon_db(cut).max() >= _peak_db(cut) - HALF_POWER_DB)


def _near_horizon_db(cut: Cut) -> Doubles:
    return cut.gain_db(_NEAR_HORIZON_DEG)


def _is_symmetrical(cut: Cut) -> bool:
    gains_db = _near_horizon_db(cut)
    return bool(abs(gains_db - gains_db[::-1]).max() < 0.1)


def _points_up(cut: Cut) -> bool:
    gains_db = _near_horizon_db(cut)
    peak = int(gains_db.argmax())
    is_above = gains_db[peak] > gains_db[_NEAR_HORIZON_DEG >= 0].max() + 0.1
    return bool(is_above and gains_db[peak] > gains_db[::-1][peak] + 1)


def _aim(cut: Cut) -> str:
    gains_db = cut.gain_db(cut.angles_deg)
    peaks_deg = (cut.angles_deg[gains_db == gains_db.max()] + 180) % 360 - 180
    peak_deg = peaks_deg[abs(peaks_deg).argmin()]
    if abs(peak_deg) > 90:
        return "backwards, but only the front half of a vertical cut is used"
    return f"{abs(peak_deg):g}° {'below' if peak_deg > 0 else 'above'} the horizon"
