"""Theoretical SFNs on flat land, with their network gain and their reuse distance.

ITU DTTB Handbook (2002), Part 2, section 6.4.2 and chapter 6, Annex 1; and the reference
networks of GE06.
"""

import csv
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
import shapely

from fieldcast.engine import Evaluator, Fields, Network, SfnReceiver, terrain_round
from fieldcast.planning import figures, receiving
from fieldcast.planning.lists import write_list, write_study
from fieldcast.planning.result import Plan, Row, Writer, layer, rounded
from fieldcast.study import Service, Study, Transmitter
from fieldcast.study.transmitter import AZIMUTHS_DEG
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, check_range
from fieldcast_base.progress import Progress, RepeatableProgress
from fieldcast_base.text import folded
from fieldcast_base.vector_math import Doubles
from fieldcast_propagation.p1546.curves import MAX_DISTANCE_KM
from fieldcast_terrain import geodesy

NETWORK = "reference"
_VHF_BELOW_MHZ = 300
_GRID_PIXELS = 200


@dataclass(frozen=True)
class ReferenceNetwork:
    """A theoretical SFN, made by `hexagon` or `ge06`. Its service area is a hexagon."""

    name: str
    sites_km: tuple[tuple[float, float], ...]  # east and north of the middle
    erps_dbw: tuple[float, ...]
    outward_losses_db: tuple[float, ...]
    diameter_km: float  # from corner to corner; one corner is due north
    frequency_mhz: float
    height_m: float
    outward_deg: float
    service: Service
    source: str
    warnings: tuple[str, ...] = ()

    @classmethod
    @public_call
    def hexagon(
        cls,
        spacing_km: float,
        erp_kw: float,
        *,
        rings: int = 1,
        frequency_mhz: float = 650,
        height_m: float = 150,
        outward_loss_db: float = 0,
        outward_deg: float = 240,
        service: Service | None = None,
    ) -> "ReferenceNetwork":
        """Return a lattice of 7, 19, 37 ... sites (DTTB Handbook (2002), Part 2, chapter 6).

        The service area ends at the outer sites. An `outward_loss_db` closes the network: those
        sites then radiate less over the `outward_deg` that face away from the middle.
        The default service is DVB-T for portable outdoor reception.
        """
        check_range("rings", rings, 1, 5, "")
        check_range("spacing_km", spacing_km, 1, 200 / rings, "km")
        check_range("erp_kw", erp_kw, 1e-6, 10_000, "kW")
        check_range("outward_loss_db", outward_loss_db, 0, 60, "dB")
        sites_km, is_outer = _lattice(spacing_km, rings)
        return cls(
            f"Hexagon of {len(sites_km)} sites, {spacing_km:g} km apart",
            sites_km,
            (10 * math.log10(erp_kw) + 30,) * len(sites_km),
            tuple(outward_loss_db * outer for outer in is_outer),
            2 * rings * spacing_km,
            frequency_mhz,
            height_m,
            outward_deg,
            service or Service(system="DVB-T", reception="portable-outdoor", guard_interval="1/4"),
            "ITU DTTB Handbook (2002), Part 2, chapter 6, Annex 1",
        )

    @classmethod
    @public_call
    def ge06(
        cls,
        network: str,
        configuration: str,
        *,
        frequency_mhz: float | None = None,
        outward_deg: float = 240,
    ) -> "ReferenceNetwork":
        """Return RN1 to RN4 with RPC1 to RPC3, or T-DAB with RPC4 or RPC5.

        The values are second-hand. `outward_deg`, over which a closed network's outer sites
        radiate less, is an assumption.
        """
        table = resources.files("fieldcast.planning") / "tables" / "reference_networks.csv"
        rows = list(csv.DictReader(table.read_text("utf-8").splitlines()))
        asked = folded(network), folded(configuration)
        row = next((r for r in rows if (folded(r["network"]), folded(r["rpc"])) == asked), None)
        if row is None:
            reason = f"GE06 has no reference network {network!r} for {configuration!r}"
            allowed = "RN1 to RN4 with RPC1 to RPC3, or T-DAB with RPC4 or RPC5"
            raise InputError(Problem(reason, key="network", value=network, allowed=allowed))
        if frequency_mhz is None:
            frequency_mhz = 650 if row["erp_650_mhz_dbw"] else 200
        check_range("frequency_mhz", frequency_mhz, 174, 862 if row["erp_650_mhz_dbw"] else 240, "")
        base_mhz = 200 if frequency_mhz < _VHF_BELOW_MHZ else 650
        erp_dbw = float(row[f"erp_{base_mhz}_mhz_dbw"])
        erp_dbw += float(row["db_per_decade"]) * math.log10(frequency_mhz / base_mhz)
        spacing_km, outward_db = float(row["spacing_km"]), float(row["outward_loss_db"])
        sites_km, is_outer = _lattice(spacing_km, 1)
        if row["layout"] == "triangle":
            sites_km = tuple(map(tuple, corners_km(spacing_km / math.sqrt(3))[::2].tolist()))
            is_outer = (True,) * 3
        mode = {"guard_interval": "1/4"} if row["system"] == "DVB-T" else {}
        warnings = [f"the values are {row['status']}: {row['source']}"]
        if outward_db:
            warnings.append(f"the outward loss is assumed to span {outward_deg:g}° (unverified)")
        return cls(
            f"GE06 {row['network']}, {row['rpc']}",
            sites_km,
            tuple(erp_dbw - float(row["centre_loss_db"]) * (not outer) for outer in is_outer),
            tuple(outward_db * outer for outer in is_outer),
            float(row["diameter_km"]),
            frequency_mhz,
            float(row["effective_height_m"]),
            outward_deg,
            Service.model_validate({"system": row["system"], "preset": row["rpc"]} | mode),
            row["source"],
            tuple(warnings),
        )

    def __post_init__(self) -> None:
        check_range("frequency_mhz", self.frequency_mhz, 30, 4000, "MHz")
        check_range("height_m", self.height_m, 10, 3000, "m")
        check_range("outward_deg", self.outward_deg, 0, 360, "degrees")

    @public_call
    def study(
        self, lon: float = 0, lat: float = 0, copies_km: Sequence[Sequence[float]] = ()
    ) -> Study:
        """Return the network round a place, with interfering copies so far east and north."""
        check_range("lon", lon, -180, 180, "degrees")
        check_range("lat", lat, -80, 80, "degrees")
        listed = self._listed(lon, lat, copies_km)
        half_m = round(self.diameter_km * 0.65) * 1000
        grid = {
            "crs": f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84",
            "bounds": (-half_m, -half_m, half_m, half_m),
            "resolution_m": 2 * half_m / _GRID_PIXELS,
        }
        service = self.service.replace(network=NETWORK)
        tables = {"service": service, "grid": grid, "terrain": {"missing": "flat"}}
        return Study.model_validate({"name": self.name, "transmitters": listed, **tables})

    def _listed(
        self, lon: float, lat: float, copies_km: Sequence[Sequence[float]]
    ) -> list[Transmitter]:
        return [
            self._transmitter(site, copy, places(np.add(at_km, shift_km), lon, lat))
            for copy, shift_km in enumerate([(0, 0), *copies_km])
            for site, at_km in enumerate(self.sites_km)
        ]

    def _transmitter(self, site: int, copy: int, place: tuple[Doubles, Doubles]) -> Transmitter:
        outward_deg = math.degrees(math.atan2(*self.sites_km[site]))
        off_deg = geodesy.angle_between_deg(np.array(AZIMUTHS_DEG), outward_deg)
        losses_db = self.outward_losses_db[site] * (off_deg < self.outward_deg / 2 - 1e-6)
        return Transmitter(
            name=f"Copy {copy} site {site + 1}" if copy else f"Site {site + 1}",
            network=f"copy {copy}" if copy else NETWORK,
            lon=round(float(place[0]), 6),
            lat=round(float(place[1]), 6),
            height_m=self.height_m,
            erp_kw=float(f"{10 ** (self.erps_dbw[site] / 10 - 3):.6g}"),
            frequency_mhz=self.frequency_mhz,
            attenuations_db=tuple(losses_db.tolist()) if losses_db.any() else None,
        )


def places(east_north_km: Doubles, lon: float, lat: float) -> tuple[Doubles, Doubles]:
    east_km, north_km = np.asarray(east_north_km).T
    azimuth_deg = np.degrees(np.arctan2(east_km, north_km))
    return geodesy.travel(lon, lat, azimuth_deg, 1000 * np.hypot(east_km, north_km))


def corners_km(radius_km: float) -> Doubles:
    """Return a hexagon's corners, clockwise from north."""
    angles = np.radians(np.arange(0, 360, 60))
    return radius_km * np.column_stack([np.sin(angles), np.cos(angles)])


def _lattice(spacing_km: float, rings: int) -> tuple[tuple[Any, ...], tuple[bool, ...]]:
    """Return the sites from the middle outwards, and which of them are in the last ring."""
    corners, sites, is_outer = corners_km(spacing_km), [(0.0, 0.0)], [False]
    for ring in range(1, rings + 1):
        for side in range(6):
            for step in range(ring):
                at_km = ring * corners[side] + step * corners[(side + 2) % 6]
                sites.append(tuple(at_km.tolist()))
                is_outer.append(ring == rings)
    return tuple(sites), tuple(is_outer)


_PLACES_ACROSS = 41
_BEARINGS_DEG = (0, 30, 60)  # with their mirror images, every 30° round a hexagon or a triangle
_REUSE_STEPS = 8
_EDGE_MIDDLE = 5  # of 11 places along a side


@public_call
def assess_reference(
    network: ReferenceNetwork,
    *,
    lon: float = 0,
    lat: float = 0,
    threshold_percent: float = 95,
    loss_percent: float = 1,
    neighbours: int = 1,
    progress: Progress | None = None,
) -> Plan:
    """Make a theoretical SFN into a study, and find its network gain and its reuse distance.

    Parameters
    ----------
    lon, lat
        Where to put its middle.
    loss_percent
        The reuse distance, from middle to middle, is the least at which identical networks take
        no more than this share of the service area's served ground. An assumption.
    neighbours
        1 identical network, or a ring of 6; either on the worst bearing.
    """
    report = RepeatableProgress(progress, "Finding the reuse distance")
    check_range("threshold_percent", threshold_percent, 1, 99.9, "%")
    check_range("loss_percent", loss_percent, 0, 50, "%")
    if neighbours not in (1, 6):
        raise InputError(Problem(key="neighbours", value=neighbours, allowed="1 or 6"))
    study, corners = network.study(lon, lat), corners_km(network.diameter_km / 2)
    own = Network.of(study)
    if len(own.sfns) > 1:
        reason = f"a reference network is an SFN, but this {own.criteria.system} service forms none"
        raise InputError(Problem(reason, key="service.sfn"))
    across_km = np.linspace(-0.5, 0.5, _PLACES_ACROSS) * network.diameter_km
    lattice_km = np.reshape(np.meshgrid(across_km, across_km), (2, -1))
    area_km = lattice_km.T[shapely.intersects_xy(shapely.Polygon(corners), *lattice_km)]
    area = places(area_km, lon, lat)

    def reception(
        where: geodesy.Places, copies_km: Sequence[Sequence[float]] = ()
    ) -> tuple[SfnReceiver, Fields]:
        listed = network._listed(lon, lat, copies_km)
        on_air = Network(listed, study.model, own.criteria, own.wanted, range(len(listed)))
        terrain = terrain_round(study, where, on_air.signals, report.repeat, on_air)
        fields, (receiver,) = Evaluator(terrain, where, progress=report.repeat).receivers(on_air)
        return receiver, fields

    alone = receiving.percent_served(*reception(area))
    served = alone >= threshold_percent
    if not served.any():
        raise InputError(
            f"the network serves {threshold_percent:g} % of locations nowhere, even alone; "
            "raise its power or bring its sites closer"
        )

    @functools.cache
    def lost_percent(distance_km: float) -> float:
        lost = []
        for bearing_deg in _BEARINGS_DEG[: 3 if neighbours == 1 else 2]:
            angles = np.radians(bearing_deg + 60 * np.arange(neighbours))
            copies_km = distance_km * np.column_stack([np.sin(angles), np.cos(angles)])
            percent = receiving.percent_served(*reception(area, copies_km.tolist()))
            lost.append(100 * float(np.mean(percent[served] < threshold_percent)))
        return max(lost)

    # In whole kilometres, from where the service areas could touch to where P.1546 ends.
    steps_km = np.geomspace(
        network.diameter_km, MAX_DISTANCE_KM - network.diameter_km, _REUSE_STEPS
    )
    curve, near_km, reuse_km = {}, None, None
    for step, distance_km in enumerate(np.ceil(steps_km).tolist()):
        report("Finding the reuse distance", step / _REUSE_STEPS)
        curve[distance_km] = lost_percent(distance_km)
        if curve[distance_km] <= loss_percent:
            reuse_km = distance_km
            break
        near_km = distance_km
    while near_km and reuse_km and reuse_km - near_km > 1:
        middle_km = float(math.floor((near_km + reuse_km) / 2))
        curve[middle_km] = lost_percent(middle_km)
        if curve[middle_km] <= loss_percent:
            reuse_km = middle_km
        else:
            near_km = middle_km
    warnings = list(network.warnings)
    if reuse_km is None:
        warnings.append("the channel cannot be reused within the range of P.1546")
    shares = np.linspace(0, 1, 2 * _EDGE_MIDDLE + 1)[:, None]
    edge = places(corners[0] + shares * (corners[1] - corners[0]), lon, lat)
    gains = _gains(*reception(edge), edge, threshold_percent)
    rows = [{"distance_km": km, "lost_percent": rounded(curve[km])} for km in sorted(curve)]
    summary = {
        "name": network.name,
        "source": network.source,
        "threshold_percent": threshold_percent,
        "served_percent": rounded(100 * served.mean()),
        "edge_gain_db": gains[_EDGE_MIDDLE]["network_gain_db"],
        "reuse_distance_km": reuse_km,
        "settings": {"loss_percent": loss_percent, "neighbours": neighbours},
    }
    writers: dict[str, Writer] = {
        "study.toml": lambda path: write_study(study, network.source, path),
        "transmitters.csv": lambda path: write_list(study, path),
        "reference.png": lambda path: figures.reference(
            network.sites_km, corners, area_km, alone, rows, summary, path
        ),
    }
    sites = [{"name": t.name, "lon": t.lon, "lat": t.lat} for t in study.transmitters]
    outline = shapely.Polygon(np.column_stack(places(corners, lon, lat)))
    layers = [
        layer("transmitters", sites),
        layer("service_area", [{"name": study.name}], [outline]),
    ]
    tables = {"reuse": rows, "network_gain": gains}
    return Plan("reference", summary, tables, warnings, study, writers, layers)


def _gains(
    receiver: SfnReceiver, fields: Fields, edge: geodesy.Places, threshold_percent: float
) -> list[Row]:
    """Along one side: how much less field the SFN needs than one signal of its total power."""
    found = receiving.assess(receiver, fields, threshold_percent)
    single_db = receiving.margin_over_noise_db(
        receiver, found["field_strength"][None], threshold_percent
    )
    useful_db = receiving.useful_by_mast_db(receiver, receiving.receive(receiver, fields))
    together_db = receiving.margin_over_noise_db(receiver, useful_db, threshold_percent)
    return [
        {
            "along_edge_percent": rounded(50 * i / _EDGE_MIDDLE),
            "lon": rounded(edge[0][i], 6),
            "lat": rounded(edge[1][i], 6),
            "field_strength_dbuvm": rounded(found["field_strength"][i]),
            "margin_db": rounded(found["margin"][i]),
            "network_gain_db": rounded(together_db[i] - single_db[i]),
            "echo_loss_db": rounded(together_db[i] - found["margin"][i]),
        }
        for i in range(edge[0].size)
    ]
