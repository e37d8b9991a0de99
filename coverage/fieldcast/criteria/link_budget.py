"""The link budget: from the receiver's noise and required C/N to the field needed at 10 m."""

import math
from dataclasses import replace

from fieldcast.criteria.data import Row, provenance, span, status_of
from fieldcast.criteria.modes import Mode, no_such_setting
from fieldcast.criteria.service import Service
from fieldcast.criteria.tabulated import mode_shifts, own_ratio, shifts_from_tabulated
from fieldcast.criteria.types import Antenna, Receiver, Sourced, weakest
from fieldcast.criteria.waveform import noise_bandwidth_mhz
from fieldcast_base.errors import InputError, Problem, check_range

# The constants of ITU-R BT.1368-10 Annex 2 Appendix 1.
FORMULAS = "ITU-R BT.1368-10 Annex 2 Appendix 1"
BOLTZMANN_J_PER_K = 1.38e-23
REFERENCE_K = 290.0
DIPOLE_GAIN = 1.64
LIGHT_M_PER_US = 299.792458
DBUVM_MINUS_DBM_PER_M2 = 90 + 10 * math.log10(120 * math.pi)
KMH_MHZ_PER_HZ = 1080.0  # the speed of light, as its Doppler tables round it
ANGLES_DEG = range(181)

_BUDGET_KEYS = (
    "noise_figure_db",
    "antenna_gain_dbd",
    "feeder_loss_db",
    "man_made_noise_db",
    "height_loss_db",
    "entry_loss_db",
)


def _with_margin(cn: Sourced, margin: Sourced) -> Sourced:
    source = f"{cn.source}; {margin.number:+g} dB, {margin.source}"
    status = weakest([cn.status, margin.status])
    return Sourced(round(cn.number + margin.number, 6), source, status, "cn_db")


def _cn_from_ideal(mode: Mode) -> Sourced | None:
    """Return an ideal receiver's S/N with a margin and a noise floor, as in ATSC A/327 Annex B."""
    row = next(mode.rows("ideal_snr"), None)
    margin, floor = mode.parameter("implementation_margin_db"), mode.parameter("noise_floor_db")
    if row is None or margin is None or floor is None:
        return None
    ideal_db = row["rayleigh_db" if mode.keys["channel_model"] == "rayleigh" else "gauss_db"]
    needed = _with_margin(Sourced(float(ideal_db), f"ideal S/N of {row['source']}"), margin)
    noise_share = _linear(-needed.number) - _linear(floor.number)
    if noise_share <= 0:
        reason = (
            f"{mode.describe()} needs {needed.number:.1f} dB with {mode.keys['reception']} "
            f"reception, and the receiver's own noise allows {-floor.number:g} dB; choose a "
            "sturdier mode, or give service.cn_db"
        )
        raise InputError(Problem(reason, key="service.cn_db"))
    source = f"{needed.source}; the receiver's noise floor by {floor.source}"
    return replace(needed, value=round(-10 * math.log10(noise_share), 2), source=source)


def tabulated_cn(mode: Mode) -> Sourced | None:
    """Return the C/N that the sources give for a mode, with any margin for fading."""
    cn, margin = _listed_cn(mode), mode.parameter("fading_margin_db")
    return _with_margin(cn, margin) if cn and margin else cn


def _listed_cn(mode: Mode) -> Sourced | None:
    row = next(mode.rows("carrier_to_noise"), None)
    if row is None:
        return _cn_from_ideal(mode)
    source, status = provenance(row, mode.keys)
    parts = []
    if row["value_db"]:
        parts.append(Sourced(float(row["value_db"]), source))
    elif row["ratio_with"]:
        ratio = own_ratio(mode.having(row["ratio_with"]))
        if ratio is None:
            return None
        parts.append(Sourced(ratio.ratio_db, f"{source}, {ratio.source}", ratio.status))
    else:
        base = _listed_cn(mode.having(row["shift_from"]))
        assert base is not None
        parts.append(Sourced(base.number, f"{source}, {base.source}", base.status))
    if row["margin_db"]:
        parts.append(Sourced(float(row["margin_db"]), f"C/Nmin + {row['margin_db']} dB"))
    for shift in mode_shifts(mode, row["shift_from"]):
        parts.append(Sourced(shift.number, f"{shift.number:+.1f} dB by {shift.source}"))
    for shift in shifts_from_tabulated(mode):
        parts.append(replace(shift, source=f"{shift.number:+.1f} dB by {shift.source}"))
    return Sourced(
        round(sum(part.number for part in parts), 6),
        "; ".join(part.source for part in parts),
        weakest([status, *(part.status for part in parts)]),
        "cn_db",
    )


def required_cn(mode: Mode, service: Service) -> Sourced | None:
    """Return the study's own C/N, or else the tabulated one."""
    if service.cn_db is None:
        return tabulated_cn(mode)
    if not mode.system.is_digital:
        problem = no_such_setting("cn_db", service.cn_db, mode.system.name)
        raise InputError(replace(problem, reason=f"{problem.reason}; give min_field_dbuvm"))
    return Sourced(service.cn_db, "the study", "setting", "cn_db")


def missing_cn(mode: Mode) -> InputError:
    return _missing("cn_db", f"the C/N that {mode.describe()} needs for", mode)


def _missing(name: str, what: str, mode: Mode) -> InputError:
    key, reception = f"service.{name}", mode.keys["reception"]
    return InputError(Problem(f"no source gives {what} {reception} reception; give {key}", key=key))


def _doppler_limit_hz(mode: Mode) -> Sourced | None:
    """Return the Doppler shift at which a moving receiver needs the planned C/N."""
    row = next(mode.rows("carrier_to_noise"), None)
    if row is None or not row["doppler_hz"]:
        return None
    guard = f", at guard interval {row['doppler_guard']}" if row["doppler_guard"] else ""
    return Sourced(float(row["doppler_hz"]), row["source"] + guard)


class BudgetTerms:
    """The terms of a link budget at one frequency: the study's values, or else the preset's."""

    def __init__(self, mode: Mode, service: Service, frequency_mhz: float) -> None:
        self.mode = mode
        self.service = service
        self.frequency_mhz = frequency_mhz
        self.used: dict[str, Sourced] = {}
        self.outside_band: list[str] = []

    def __getitem__(self, name: str) -> float:
        value = self.get(name)
        assert value is not None, name
        return value

    def get(self, name: str) -> float | None:
        """Return a term and record it; None if this receiver has no such term."""
        setting = name if name in Service.model_fields else None
        given = getattr(self.service, name) if setting else None
        if given is not None:
            return self.record(name, Sourced(given, "the study", "setting", setting))
        if name == "height_loss_db" and (height_m := self.service.receiver_height_m):
            source = f"none, as the field is predicted at {height_m:g} m"
            return self.record(name, Sourced(0.0, source, "setting", "receiver_height_m"))
        return self.tabulated(name, setting)

    def tabulated(self, name: str, setting: str | None = None) -> float | None:
        """Return the preset's term and record it, whatever the study says."""
        row = self.row(name)
        if row is None or not row["value"]:
            return None
        source, status = row["source"], status_of(row)
        if self._within_mhz(row) != self.frequency_mhz:
            source += f", the value for {row['band_mhz']} MHz"
            status = weakest([status, "assumption"])
            self.outside_band.append(name)
        return self.record(name, Sourced(self._value(row), source, status, setting))

    def record(self, name: str, term: Sourced) -> float:
        self.used[name] = term
        return term.number

    def row(self, name: str) -> Row | None:
        """Return the nearest band among the rows that share the first matching conditions."""
        rows = list(self.mode.rows("receivers", name))
        return min(
            (r for r in rows if (r["system"], r["when"]) == (rows[0]["system"], rows[0]["when"])),
            key=lambda row: abs(math.log(self._within_mhz(row) / self.frequency_mhz)),
            default=None,
        )

    def _within_mhz(self, row: Row) -> float:
        low_mhz, high_mhz = span(row["band_mhz"])
        return min(max(self.frequency_mhz, low_mhz), high_mhz)

    def _value(self, row: Row) -> float:
        first, _, last = row["value"].partition("..")
        if last:  # linear across the band
            low_mhz, high_mhz = span(row["band_mhz"])
            share = (self._within_mhz(row) - low_mhz) / (high_mhz - low_mhz)
            return float(first) + share * (float(last) - float(first))
        if row["per_decade_db"]:
            decades = math.log10(self.frequency_mhz / float(row["at_mhz"]))
            return float(first) + float(row["per_decade_db"]) * decades
        return float(first)


def _antenna(terms: BudgetTerms) -> Antenna | None:
    """Return the receiving antenna's discrimination, or None if it has none."""
    front_to_back_db = terms.get("antenna_front_to_back_db")
    opposite_db = terms.get("polarization_discrimination_db")
    if front_to_back_db is None:
        return None if opposite_db is None else Antenna((0.0,) * len(ANGLES_DEG), opposite_db)
    power = terms.get("antenna_cosine_power")
    if power is None:  # ITU-R BT.419-3 Figure 1: linear in dB between two angles
        start_deg, end_deg = terms["antenna_main_lobe_deg"], terms["antenna_back_lobe_deg"]
        slope = front_to_back_db / (end_deg - start_deg)
        curve_db = [slope * (angle_deg - start_deg) for angle_deg in ANGLES_DEG]
    else:  # FCC OET Bulletin 69: the relative field is a power of the cosine
        curve_db = [
            -20 * power * math.log10(math.cos(math.radians(min(angle_deg, 89))))
            for angle_deg in ANGLES_DEG
        ]
    return Antenna(tuple(min(max(0.0, db), front_to_back_db) for db in curve_db), opposite_db)


def normal_deviate(percent: float) -> float:
    from statistics import NormalDist  # slow to import, and few studies need it

    return NormalDist().inv_cdf(percent / 100)


def _linear(db: float) -> float:
    return 10 ** (db / 10)


def _dipole_factor_db(terms: BudgetTerms) -> float:
    """Return the dBm that a half-wave dipole delivers, minus the field in dB(µV/m)."""
    if (tabulated_db := terms.get("dipole_factor_db")) is not None:
        return tabulated_db
    area_m2 = DIPOLE_GAIN * (LIGHT_M_PER_US / terms.frequency_mhz) ** 2 / (4 * math.pi)
    factor_db = 10 * math.log10(area_m2) - DBUVM_MINUS_DBM_PER_M2
    return terms.record("dipole_factor_db", Sourced(factor_db, FORMULAS))


def _amplified_noise_k(terms: BudgetTerms, noise_figure_db: float) -> float:
    """Return Te at a masthead amplifier's input, ITU-R BT.1368-10 Annex 1 Appendix 1."""
    balun, line = _linear(-terms["balun_loss_db"]), _linear(-terms["feeder_loss_db"])
    sky_db = terms.get("sky_noise_factor_db")
    antenna = 0.0 if sky_db is None else _linear(sky_db)
    amplifier = _linear(terms["lna_noise_figure_db"]) - 1
    behind = (_linear(noise_figure_db) - line) / (line * _linear(terms["lna_gain_db"]))
    return REFERENCE_K * (balun * antenna + 1 - balun + amplifier + behind)


def _noise_dbm(terms: BudgetTerms) -> float | None:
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


def _derived(terms: BudgetTerms, name: str, value: float, source: str) -> float:
    status = weakest(term.status for term in terms.used.values())
    return terms.record(name, Sourced(value, source, status, "min_field_dbuvm"))


def _from_noise(terms: BudgetTerms, cn: Sourced | None) -> float:
    mode = terms.mode
    noise_dbm = _noise_dbm(terms)
    if noise_dbm is None:
        raise _missing("min_field_dbuvm", f"a minimum field for {mode.system.name} with", mode)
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


def _from_median(terms: BudgetTerms, cn: Sourced | None) -> float:
    """Take the location correction back out of a tabulated minimum median field."""
    field_dbuvm = terms["median_field_dbuvm"]
    source = terms.used["median_field_dbuvm"].source
    if terms["locations_percent"] != 50:
        field_dbuvm -= normal_deviate(terms["locations_percent"]) * terms["median_sigma_db"]
        source += ", less its location correction"
    if terms.service.receiver_height_m and (loss_db := terms.tabulated("height_loss_db")):
        terms.used["height_loss_taken_out_db"] = terms.used.pop("height_loss_db")
        field_dbuvm -= loss_db
        source += ", less its height loss"
    tabulated_for = terms.mode.parameter("tabulated_for")
    reference = tabulated_cn(terms.mode.having(str(tabulated_for.value) if tabulated_for else ""))
    if cn is not None and reference is not None and cn != reference:
        field_dbuvm += terms.record("cn_db", cn) - terms.record("reference_cn_db", reference)
    return _derived(terms, "min_field_dbuvm", field_dbuvm, source)


def _entry_sigma_db(terms: BudgetTerms, has_median: bool) -> float:
    if not has_median or terms.service.entry_sigma_db is not None:
        return terms["entry_sigma_db"]
    outdoors = terms.mode.parameter("sigma_db")
    assert outdoors is not None
    sigma_db = math.sqrt(terms["median_sigma_db"] ** 2 - outdoors.number**2)
    total = terms.used["median_sigma_db"]
    term = Sourced(sigma_db, total.source, total.status, "entry_sigma_db")
    return terms.record("entry_sigma_db", term)


def _dbm_minus_dbuvm(terms: BudgetTerms) -> float:
    gain_db = terms["antenna_gain_dbd"] + _dipole_factor_db(terms) - terms["feeder_loss_db"]
    if (amplifier_db := terms.get("lna_gain_db")) is not None:
        gain_db += amplifier_db - terms["balun_loss_db"]
    return gain_db - terms["height_loss_db"] - terms["entry_loss_db"]


def _warnings(terms: BudgetTerms, has_median: bool) -> list[str]:
    service, warnings = terms.service, []
    if terms.outside_band and service.min_field_dbuvm is None:
        warnings.append(
            f"{terms.frequency_mhz:g} MHz is outside the bands tabulated for "
            f"{', '.join(dict.fromkeys(terms.outside_band))}, so the nearest band's values are "
            "used; min_field_dbuvm overrides them"
        )
    height_m = service.receiver_height_m
    if height_m and service.min_field_dbuvm is not None and terms.mode.keys["reception"] != "fixed":
        warnings.append(
            f"min_field_dbuvm is taken at {height_m:g} m, so it must hold no height loss"
        )
    caution = terms.mode.parameter("cn_caution")
    if caution is not None and service.cn_db is None:
        warnings.append(f"{caution.source}: {caution.value}")
    unused = [key for key in _BUDGET_KEYS if getattr(service, key) is not None]
    if unused and (has_median or service.min_field_dbuvm is not None):
        warnings.append(
            f"the minimum field is not built from its terms here, so it ignores {', '.join(unused)}"
        )
    return warnings


def reference_receiver(
    mode: Mode, service: Service, cn: Sourced | None, frequency_mhz: float
) -> Receiver:
    check_range("the wanted frequency", frequency_mhz, 30, 4000, "MHz")
    if band := mode.parameter("wanted_mhz"):
        low_mhz, high_mhz = map(float, str(band.value).split())
        name = f"the frequency of a wanted {mode.system.name} transmitter"
        check_range(name, frequency_mhz, low_mhz, high_mhz, "MHz")
    if service.receiver_height_m and service.height_loss_db:
        reason = (
            "service.receiver_height_m and service.height_loss_db are both given, which would "
            "count the loss twice; remove one"
        )
        raise InputError(
            Problem(reason, key="service.height_loss_db", value=service.height_loss_db)
        )
    terms = BudgetTerms(mode, service, frequency_mhz)
    has_median = terms.row("median_field_dbuvm") is not None
    min_field_dbuvm = terms.get("min_field_dbuvm")
    if min_field_dbuvm is None:
        min_field_dbuvm = (_from_median if has_median else _from_noise)(terms, cn)
    entry_sigma_db = _entry_sigma_db(terms, has_median)
    if (doppler := _doppler_limit_hz(mode)) is not None:
        speed_kmh = doppler.number * KMH_MHZ_PER_HZ / frequency_mhz
        terms.record("speed_limit_kmh", Sourced(speed_kmh, doppler.source))
    antenna = _antenna(terms)
    # These terms set only the input level here, so they are not listed with the budget's.
    to_dbm = _dbm_minus_dbuvm(BudgetTerms(mode, service, frequency_mhz))
    warnings = _warnings(terms, has_median)
    return Receiver(min_field_dbuvm, entry_sigma_db, antenna, to_dbm, terms.used, warnings)
