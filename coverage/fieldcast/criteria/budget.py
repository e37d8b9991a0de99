"""The link budget: from the receiver's noise to the field needed at 10 m."""

import math

from fieldcast.criteria.antennas import receiving_antenna
from fieldcast.criteria.carrier_to_noise import doppler_limit_hz, missing_cn, tabulated_cn
from fieldcast.criteria.modes import Mode
from fieldcast.criteria.service import Service
from fieldcast.criteria.terms import Terms
from fieldcast.criteria.types import Receiver, Sourced, weakest
from fieldcast.criteria.waveform import noise_bandwidth_mhz
from fieldcast_base.errors import InputError, check_range

# The constants of ITU-R BT.1368-10 Annex 2 Appendix 1.
FORMULAS = "ITU-R BT.1368-10 Annex 2 Appendix 1"
BOLTZMANN_J_PER_K = 1.38e-23
REFERENCE_K = 290.0
DIPOLE_GAIN = 1.64
LIGHT_M_PER_US = 299.792458
DBUVM_MINUS_DBM_PER_M2 = 90 + 10 * math.log10(120 * math.pi)
KMH_MHZ_PER_HZ = 1080.0  # the speed of light, as its Doppler tables round it

_BUDGET_KEYS = (
    "noise_figure_db",
    "antenna_gain_dbd",
    "feeder_loss_db",
    "man_made_noise_db",
    "height_loss_db",
    "entry_loss_db",
)


def normal_deviate(percent: float) -> float:
    from statistics import NormalDist  # slow to import, and few studies need it

    return NormalDist().inv_cdf(percent / 100)


def _linear(db: float) -> float:
    return 10 ** (db / 10)


def _dipole_factor_db(terms: Terms) -> float:
    """Return the dBm that a half-wave dipole delivers, minus the field in dB(µV/m)."""
    if (tabulated_db := terms.get("dipole_factor_db")) is not None:
        return tabulated_db
    area_m2 = DIPOLE_GAIN * (LIGHT_M_PER_US / terms.frequency_mhz) ** 2 / (4 * math.pi)
    factor_db = 10 * math.log10(area_m2) - DBUVM_MINUS_DBM_PER_M2
    return terms.record("dipole_factor_db", Sourced(factor_db, FORMULAS))


def _amplified_noise_k(terms: Terms, noise_figure_db: float) -> float:
    """Return Te at a masthead amplifier's input, ITU-R BT.1368-10 Annex 1 Appendix 1."""
    balun, line = _linear(-terms["balun_loss_db"]), _linear(-terms["feeder_loss_db"])
    sky_db = terms.get("sky_noise_factor_db")
    antenna = 0.0 if sky_db is None else _linear(sky_db)
    amplifier = _linear(terms["lna_noise_figure_db"]) - 1
    behind = (_linear(noise_figure_db) - line) / (line * _linear(terms["lna_gain_db"]))
    return REFERENCE_K * (balun * antenna + 1 - balun + amplifier + behind)


def _noise_dbm(terms: Terms) -> float | None:
    bandwidth = noise_bandwidth_mhz(terms.mode)
    if bandwidth is None:
        return None
    width_mhz = terms.get("noise_bandwidth_mhz") or terms.record("noise_bandwidth_mhz", bandwidth)
    tabulated = terms.row("noise_dbm")
    if tabulated is not None and terms.service.noise_figure_db is None:
        scale_db = 10 * math.log10(width_mhz / float(tabulated["in_width_mhz"]))
        noise_dbm = terms["noise_dbm"] + scale_db
        term = terms.used["noise_dbm"]
        return terms.record("noise_dbm", Sourced(noise_dbm, term.source, term.status))
    noise_figure_db = terms.get("noise_figure_db")
    if noise_figure_db is None:
        return None
    if terms.get("lna_gain_db") is None:
        noise_k, source = REFERENCE_K * _linear(noise_figure_db), FORMULAS
    else:
        noise_k = _amplified_noise_k(terms, noise_figure_db)
        source = "ITU-R BT.1368-10 Annex 1 Appendix 1, at the amplifier's input"
    noise_dbm = 30 + 10 * math.log10(BOLTZMANN_J_PER_K * noise_k * width_mhz * 1e6)
    return terms.record("noise_dbm", Sourced(noise_dbm, source))


def _derived(terms: Terms, name: str, value: float, source: str) -> float:
    status = weakest(term.status for term in terms.used.values())
    return terms.record(name, Sourced(value, source, status, "min_field_dbuvm"))


def _from_noise(terms: Terms, cn: Sourced | None) -> float:
    mode = terms.mode
    noise_dbm = _noise_dbm(terms)
    if noise_dbm is None:
        raise InputError(
            f"no source gives a minimum field for {mode.system.name} with "
            f"{mode.keys['reception']} reception; give service.min_field_dbuvm"
        )
    if cn is None:
        raise missing_cn(mode)
    needed_dbm = noise_dbm + (terms.get("urban_noise_db") or 0.0) + terms.record("cn_db", cn)
    # Behind an amplifier the feeder adds noise instead, and only the balun weakens the signal.
    loss = "balun_loss_db" if "lna_gain_db" in terms.used else "feeder_loss_db"
    e_min_dbuvm = needed_dbm - terms["antenna_gain_dbd"] + terms[loss] - _dipole_factor_db(terms)
    source = f"preset {mode.keys['preset']}, by the formulas of {FORMULAS}"
    _derived(terms, "e_min_dbuvm", e_min_dbuvm, source)
    allowances_db = terms["man_made_noise_db"] + terms["height_loss_db"] + terms["entry_loss_db"]
    return _derived(terms, "min_field_dbuvm", e_min_dbuvm + allowances_db, source)


def _from_median(terms: Terms, cn: Sourced | None) -> float:
    """Take the location correction back out of a tabulated minimum median field."""
    field_dbuvm = terms["median_field_dbuvm"]
    source = terms.used["median_field_dbuvm"].source
    if terms["locations_percent"] != 50:
        field_dbuvm -= normal_deviate(terms["locations_percent"]) * terms["median_sigma_db"]
        source += ", less its location correction"
    reference = tabulated_cn(terms.mode)
    if cn is not None and reference is not None and cn.status == "setting":
        field_dbuvm += terms.record("cn_db", cn) - terms.record("reference_cn_db", reference)
    return _derived(terms, "min_field_dbuvm", field_dbuvm, source)


def _entry_sigma_db(terms: Terms, has_median: bool) -> float:
    if not has_median or terms.service.entry_sigma_db is not None:
        return terms["entry_sigma_db"]
    outdoors = terms.mode.parameter("sigma_db")
    assert outdoors is not None
    sigma_db = math.sqrt(terms["median_sigma_db"] ** 2 - outdoors.number**2)
    total = terms.used["median_sigma_db"]
    term = Sourced(sigma_db, total.source, total.status, "entry_sigma_db")
    return terms.record("entry_sigma_db", term)


def _dbm_minus_dbuvm(terms: Terms) -> float:
    gain_db = terms["antenna_gain_dbd"] + _dipole_factor_db(terms) - terms["feeder_loss_db"]
    if (amplifier_db := terms.get("lna_gain_db")) is not None:
        gain_db += amplifier_db - terms["balun_loss_db"]
    return gain_db - terms["height_loss_db"] - terms["entry_loss_db"]


def _cautions(terms: Terms, has_median: bool) -> list[str]:
    service, cautions = terms.service, []
    if terms.outside_band and service.min_field_dbuvm is None:
        cautions.append(
            f"{terms.frequency_mhz:g} MHz is outside the bands tabulated for "
            f"{', '.join(dict.fromkeys(terms.outside_band))}, so the nearest band's values are "
            "used; min_field_dbuvm overrides them"
        )
    unused = [key for key in _BUDGET_KEYS if getattr(service, key) is not None]
    if unused and (has_median or service.min_field_dbuvm is not None):
        cautions.append(
            f"the minimum field is not built from its terms here, so it ignores {', '.join(unused)}"
        )
    return cautions


def receiver(mode: Mode, service: Service, cn: Sourced | None, frequency_mhz: float) -> Receiver:
    check_range("the wanted frequency", frequency_mhz, 30, 4000, "MHz")
    terms = Terms(mode, service, frequency_mhz)
    has_median = terms.row("median_field_dbuvm") is not None
    min_field_dbuvm = terms.get("min_field_dbuvm")
    if min_field_dbuvm is None:
        min_field_dbuvm = (_from_median if has_median else _from_noise)(terms, cn)
    entry_sigma_db = _entry_sigma_db(terms, has_median)
    if (doppler := doppler_limit_hz(mode)) is not None:
        speed_kmh = doppler.number * KMH_MHZ_PER_HZ / frequency_mhz
        terms.record("speed_limit_kmh", Sourced(speed_kmh, doppler.source))
    antenna = receiving_antenna(terms)
    # Kept off the record: where these terms are not in it already, they only set input levels.
    to_dbm = _dbm_minus_dbuvm(Terms(mode, service, frequency_mhz))
    cautions = _cautions(terms, has_median)
    return Receiver(min_field_dbuvm, entry_sigma_db, antenna, to_dbm, terms.used, cautions)
