"""Every value that a job uses, with its source: for `check`, the summary and the report."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from pydantic import BaseModel

from fieldcast.criteria import Sourced, Status
from fieldcast.engine.fields.fading import MEDIAN_PERCENT
from fieldcast.engine.fields.models import TextFile, model_class
from fieldcast.engine.fields.prepared import Findings
from fieldcast.engine.network import Network, frequency_mhz
from fieldcast.study import Study
from fieldcast.summation.methods import Summation
from fieldcast_base.text import some
from fieldcast_terrain.grid import RasterGrid

Settings = dict[str, Sourced]
HANDBOOK = "ITU DTTB Handbook (2002), Part 2"
OURS = "fieldcast's default"
ECHO_WEIGHTING = "EBU Technical Review 295"
Standing = tuple[str, Status]
GIVEN: Standing = ("the study", "setting")
MODEL_SOURCES: dict[str, Standing] = {
    "summation": (f"{HANDBOOK}, section 3.4", "itu"),
    "wanted_time_percent": (f"{HANDBOOK}, section 3.1", "itu"),
    "interference_time_percent": (f"{HANDBOOK}, section 3.1", "itu"),
}


def describe(
    network: Network, settings: Settings, pixels: int, in_range: int, findings: Findings
) -> dict[str, Any]:
    receivers = {channel.frequency_mhz: channel.receiver for channel in network.channels}
    paths, computed = len(network.signals) * pixels, findings.paths_computed
    enabled = sum(t.enabled for t in network.transmitters)
    return {
        "settings": {key: asdict(value) for key, value in settings.items()},
        "link_budgets": [
            {
                "frequency_mhz": wanted_mhz,
                "min_field_dbuvm": round(receiver.min_field_dbuvm, 2),
                "terms": {key: asdict(term) for key, term in receiver.terms.items()},
            }
            for wanted_mhz, receiver in receivers.items()
        ],
        "protection_ratios": _ratios(network),
        "signals": {
            "wanted": len(network.wanted),
            "wanted_groups": len(network.sfns),
            "interferers": network.roles.count("interferer"),
            "ignored_off_frequency": in_range - len(network.signals),
            "ignored_out_of_range": enabled - in_range,
            "disabled": len(network.transmitters) - enabled,
            "paths": paths,
            "paths_computed": computed,
            "paths_skipped": paths - computed if computed else 0,
        },
        "terrain": dict(findings.terrain_figures),
    }


def criteria_warnings(network: Network, settings: Settings) -> list[str]:
    """Gather the warnings of the values in use, and name those that are unverified or assumed."""
    warnings, values = [], list(settings.items())
    unverified, assumed = list[str](), list[str]()
    for channel in network.channels:
        warnings += channel.receiver.warnings
        values += channel.receiver.terms.items()
        assumed += [
            _with_setting(key, term.setting)
            for key, term in channel.receiver.terms.items()
            if term.status == "assumption" and term.setting != "min_field_dbuvm"
        ]
        for status, doubts in (("assumption", assumed), ("unverified", unverified)):
            doubts += [
                f"some ratios against {network.transmitters[i].system or network.criteria.system} "
                "(set protection_ratio_db or service.protection_ratios)"
                for i, protection in channel.protections.items()
                if protection.status == status
            ]
        for protection in dict.fromkeys(channel.protections.values()):
            warnings += protection.warnings
    if (percent := network.model.wanted_time_percent) > MEDIAN_PERCENT:
        warnings.append(
            f"model.wanted_time_percent is {percent:g}, and the models stop at 50; it is an "
            "assumption that a field falls as far under its median as it rises over it for "
            f"{100 - percent:g} % of the time, apart from ducting over the sea"
        )
    if not network.has_sfn:  # echoes play no part
        values = [(key, value) for key, value in values if "limit" not in key]
    for key, value in values:
        if value.status == "unverified":
            unverified.append(_with_setting(key, value.setting))
    if unverified:
        warnings.append(
            "these defaults are unverified against their documents, and the study can set them: "
            f"{some(unverified, 20)}"
        )
    if assumed:
        warnings.append(f"no table covers these, so they are assumptions: {some(assumed, 20)}")
    return warnings


def _with_setting(key: str, setting: str | None) -> str:
    """Name a value by the study's key for it. A key with no table is the service's."""
    if not setting:
        return key
    in_study = setting if "." in setting else f"service.{setting}"
    return in_study if in_study.endswith(f".{key}") else f"{key} (set {in_study})"


def settings(
    study: Study, network: Network, grid: RasterGrid, thresholds_percent: Sequence[float]
) -> Settings:
    """Return each setting in use, with its source."""
    settings = dict(network.criteria.values)
    model, terrain = study.model, study.terrain

    def add(table: BaseModel, key: str, standing: Standing, value: Any = None) -> None:
        given = key in table.model_fields_set and getattr(table, key) is not None
        source, status = GIVEN if given else standing
        value = getattr(table, key) if value is None else value
        shown = value if isinstance(value, int | float) else str(value)
        shown = str(value).lower() if isinstance(value, bool) else shown
        settings[key] = Sourced(shown, source, status, f"{type(table).__name__.lower()}.{key}")

    name = model_class(model.propagation).name
    settings["propagation"] = Sourced(model.propagation, name, "itu", "model.propagation")
    if network.models[1] != network.models[0]:
        add(model, "interference_propagation", GIVEN)
    settings |= _model_settings(network)
    if model.clutter_offsets_db:
        add(model, "clutter_offsets_db", GIVEN)
    for key, standing in MODEL_SOURCES.items():
        add(model, key, standing)
    add(model, "min_field_rule", (f"{HANDBOOK}, section 3.4.4", "itu"))
    for key, default in network.criteria.model_defaults.items():
        add(model, key, (default.source, default.status), getattr(network.model, key))
    if network.model.summation != "simplified-multiplication":
        del settings["min_field_rule"]
    if model.wanted_time_percent > MEDIAN_PERCENT:
        mirrored = f"{100 - model.wanted_time_percent:g} % of time, mirrored about the median"
        source = "the FCC's rule for F(50,90), with fieldcast's limits over the sea"
        settings["time_fading"] = Sourced(
            mirrored, source, "assumption", "model.wanted_time_percent"
        )
    if study.service.receiver_height_m:
        add(study.service, "receiver_height_m", GIVEN)
    if network.signals != network.wanted or len(network.wanted) > 1:
        add(model, "mast_correlation", ("signals on one path vary together", "assumption"))
        add(model, "same_mast_m", (OURS, "assumption"))
        add(model, "overload", ("ITU-R BT.1368-10 Table 17, note 4", "itu"))
        add(model, "cause", (OURS, "assumption"))
    if model.summation == "k-lnm":
        k = Summation("k-lnm", network.criteria.sigma_db, lnm_k=model.lnm_k).k
        add(model, "lnm_k", (f"{HANDBOOK}, chapter 3, Annex 2", "itu"), k)
    if model.summation == "monte-carlo":
        add(model, "monte_carlo_samples", (OURS, "assumption"))
        add(model, "seed", (OURS, "assumption"))
    if network.has_sfn:
        add(model, "aiming", ("an installer aims for the best reception", "assumption"))
        add(model, "fft_window", (ECHO_WEIGHTING, "unverified"))
        if model.fft_window in ("first-signal", "quasi-optimal"):
            add(model, "window_threshold_db", (ECHO_WEIGHTING, "unverified"))
    add(
        terrain,
        "dem",
        (OURS, "assumption"),
        some(entry.name for entry in terrain.dem) or "flat land at 0 m",
    )
    if terrain.dem:
        add(terrain, "sea", (OURS, "assumption"), getattr(terrain.sea, "name", None))
        if terrain.sea not in ("auto", "none"):
            add(terrain, "water_level", (OURS, "assumption"))
        for key in ("missing", "max_void_km2", *(["min_sea_km2"] if terrain.sea == "auto" else [])):
            add(terrain, key, (OURS, "assumption"))
    add(
        terrain,
        "land_cover",
        (OURS, "assumption"),
        getattr(terrain.land_cover, "name", "none: open ground"),
    )
    if isinstance(terrain.land_cover_classes, str):
        source = "fieldcast's class map; clutter heights from ITU-R P.1546-6, Annex 5, section 9"
        settings["land_cover_classes"] = Sourced(
            terrain.land_cover_classes, source, "assumption", "terrain.land_cover_classes"
        )
    chosen: Standing = ("chosen round the wanted network", "assumption")
    add(study.grid, "crs", chosen, grid.crs.to_string())
    add(study.grid, "bounds", chosen, ", ".join(f"{edge:.10g}" for edge in grid.bounds))
    add(study.grid, "resolution_m", chosen, round(grid.cell_m, 2))
    if within := study.grid.within:
        add(study.grid, "within", GIVEN, getattr(within, "name", None))
    thresholds = ", ".join(f"{percent:g}" for percent in thresholds_percent)
    add(study.output, "thresholds_percent", (network.criteria.thresholds_source, "itu"), thresholds)
    return settings


def _model_settings(network: Network) -> Settings:
    """Return the settings that the propagation models declare."""
    model, found = network.model, {}
    polarizations = {None, *(network.transmitters[i].polarization for i in network.signals)}
    for name, values in network.models:
        for key, value in values:
            declared = model_class(name).settings[key]
            path = key if hasattr(model, key) else f"parameters.{key}"
            given = key in model.model_fields_set or key in model.parameters
            if isinstance(value, TextFile):
                value, path, given = value.name, str(declared.file_key), True
            if declared.polarization in polarizations:
                source, status = GIVEN if given else (declared.source, declared.status)
                found[key] = Sourced(value, source, status, f"model.{path}")
    return found


def _ratios(network: Network) -> list[dict[str, Any]]:
    users: dict[tuple[Any, ...], set[int]] = {}
    for channel in network.channels:
        for index, protection in channel.protections.items():
            other = network.transmitters[index]
            offset_mhz = round(frequency_mhz(other) - channel.frequency_mhz, 4)
            key = (
                channel.frequency_mhz,
                other.system or network.criteria.system,
                offset_mhz,
                protection,
            )
            users.setdefault(key, set()).add(index)
    return [
        {
            "wanted_mhz": wanted_mhz,
            "unwanted_system": system,
            "offset_mhz": offset_mhz,
            "protection_ratio_db": round(protection.ratio_db, 2),
            "continuous_ratio_db": protection.continuous_ratio_db,
            "by_wanted_level_dbm": [list(point) for point in protection.by_wanted_level],
            "overload_dbm": protection.overload_dbm,
            "source": protection.source,
            "status": protection.status,
            "transmitters": len(indices),
        }
        for (wanted_mhz, system, offset_mhz, protection), indices in users.items()
    ]
