"""DVB-T against DVB-T, ITU-R BT.1368-10 Annex 2."""

import csv
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np

from fieldcast.criteria.service import Service
from fieldcast.criteria.types import Antenna, Protection, Receiver, Sourced, Timing
from fieldcast_base.errors import InputError

USER_RATIO_COLUMNS: dict[str, type] = {"unwanted": str, "offset_mhz": float, "ratio_db": float}
USER_RATIO_REQUIRED = ("unwanted", "offset_mhz", "ratio_db")
TABLE_17_DB = (-54, -53, -52, -51, -51, -50, -49, -47, -43, -30, 19,
               -30, -42, -45, -49, -49, -50, -51, -51, -40, -53)  # fmt: skip


def canonical_system(name: str) -> str:
    if name.upper().replace("-", "").replace(" ", "") != "DVBT":
        raise InputError(f"system is {name!r}; allowed: DVB-T")
    return "DVB-T"


class Criteria:
    def __init__(self, service: Service) -> None:
        self.service = service
        self.system = canonical_system(service.system)
        self.bandwidth_mhz = service.bandwidth_mhz or 8.0
        self.forms_sfn = True
        self.sigma_db = service.sigma_db or 5.5
        self.default_thresholds_percent: tuple[float, ...] = (70, 95)
        self.reception = service.reception or "fixed"
        mode = ((service.modulation or "64QAM").replace("-", ""), service.code_rate or "2/3")
        with (Path(__file__).parent / "tables/dvbt_corrections.csv").open() as file:
            rows = {(row["modulation"], row["code_rate"]): row for row in csv.DictReader(file)}
        if mode not in rows:
            raise InputError(f"service.modulation and code_rate are {mode}; not a DVB-T mode")
        kind = self.reception.split("-")[0]
        self.correction_db = float(rows[mode][kind])
        column = {"fixed": "table15_rice", "portable": "table15_rayleigh"}.get(kind, "")
        self.co_channel_db = float(rows[mode].get(column) or 19 + self.correction_db)
        self.cn_db = self.co_channel_db if service.cn_db is None else service.cn_db
        useful_us = (224 if service.fft == "2k" else 896) * 8 / self.bandwidth_mhz
        guard_us = useful_us * Fraction(service.guard_interval or "1/4")
        self.timing: Timing | None = Timing(useful_us, guard_us, useful_us * 7 / 24)
        self.values = {"cn_db": Sourced(self.cn_db, "ITU-R BT.1368-10 Table 15", "itu", "cn_db")}
        self.warnings: list[str] = []

    def receiver(self, frequency_mhz: float) -> Receiver:
        """ITU-R BT.2036-4 Tables 9 and 10, with the DTTB Handbook's losses."""
        band = int(frequency_mhz > 350) + int(frequency_mhz > 582)
        fixed, indoor = self.reception == "fixed", self.reception == "portable-indoor"
        gain_db = (5, 7, 7)[band] if fixed else (-2.2, 0, 0)[band] - (10, 12, 12)[band]
        gain_db -= indoor * (8, 7, 7)[band]
        aperture_db = 10 * math.log10(1.64 * (299.79 / frequency_mhz) ** 2 / (4 * math.pi))
        to_dbm = gain_db + aperture_db - 115.8
        noise_dbm = 37 + 10 * math.log10(1.38e-23 * 290 * 7.61e6 * self.bandwidth_mhz / 8)
        field = self.service.min_field_dbuvm
        if field is None:
            field = noise_dbm + self.cn_db - to_dbm + (1, 0, 0)[band]
        curve = np.interp(range(181), (20, 60) if band else (27, 60), (0, 16 if band else 12))
        antenna = Antenna(tuple(curve.tolist()), 16.0) if fixed else None
        terms = {"min_field_dbuvm": Sourced(field, "ITU-R BT.2036-4", "itu", "min_field_dbuvm")}
        return Receiver(field, indoor * (3.0, 6.0, 6.0)[band], antenna, to_dbm, terms)

    def protection(
        self,
        wanted_mhz: float,
        unwanted_system: str | None,
        unwanted_mhz: float,
        unwanted_bandwidth_mhz: float | None = None,
    ) -> Protection | None:
        channels = (unwanted_mhz - wanted_mhz) / self.bandwidth_mhz
        if abs(channels) > 10:
            return None
        if abs(unwanted_mhz - wanted_mhz) <= 0.5:
            return Protection(self.co_channel_db, "ITU-R BT.1368-10 Table 15")
        if abs(channels) < 1:
            raise InputError("no ratio for overlapping channels; give protection_ratio_db")
        ratio_db = float(np.interp(channels, range(-10, 11), TABLE_17_DB)) + self.correction_db
        return Protection(ratio_db, "ITU-R BT.1368-10 Tables 17 and 50")


def resolve(
    service: Service, user_ratios: Sequence[tuple[str, Mapping[str, str | float]]] = ()
) -> Criteria:
    return Criteria(service)
