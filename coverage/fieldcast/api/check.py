"""Checking a study without running it."""

import functools
from pathlib import Path
from typing import Any

from fieldcast.api.messages import noting_compilation, warn
from fieldcast.engine import (
    COPERNICUS_METRES,
    Findings,
    Job,
    ServiceJobs,
    chosen_job,
    parse_crs,
    prepare,
    prepare_all,
)
from fieldcast.export.point import figure_path
from fieldcast.export.records import describe_grid
from fieldcast.export.run import job_files
from fieldcast.export.storage.folder import replacing
from fieldcast.export.storage.inputs import refuse_overwriting
from fieldcast.study import Grid, Service, Statistics, Study, Terrain, Transmitter
from fieldcast.study.loader import Draft, read_user_ratios
from fieldcast.study.services import for_each_service
from fieldcast.study.study import one_service, service_name
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import InputError, Problem, collecting, raise_problems
from fieldcast_base.folders import AnyPath, as_path
from fieldcast_base.progress import Progress, no_progress
from fieldcast_terrain import geodesy

# With one of these in doubt, nothing can be said about which ground is missing.
_GROUND_KEYS = {
    *("terrain", "terrain.dem", "terrain.missing", "terrain.height_unit", "terrain.max_void_km2"),
    *("terrain.sea", "grid.crs", "grid.bounds", "model.propagation"),
    "model.interference_propagation",
}
_MOST_STAND_INS = 50


@public_call
def check(
    study: Study | AnyPath,
    *,
    plot: AnyPath | None = None,
    service: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Find every problem in a study, or else what a run would use, as `fieldcast check` does.

    Parameters
    ----------
    study
        A `Study`, or its file.
    plot
        Draw the sites on the terrain, and each pattern's two cuts, to this PNG, SVG or PDF file.
    service
        The name of one of the study's [[services]], to describe and draw. All are checked.
    progress
        As for `run`.

    Returns
    -------
    dict
        These parts of the summary.json that a run would write: `name`, `warnings`, `grid`,
        `signals`, and `settings`, `link_budgets` and `protection_ratios` with their sources. Also
        an `estimate` of the run: `seconds`, `memory_mb` and `disk_mb`. If the study has
        `roads`, their `features`, `on_grid_km`, `off_grid_km`, `name_fields` and `class_fields`.
        For all of a study's [[services]], `services` has each one's signals and sourced values.

    Raises
    ------
    InputError
        With every problem that was found, one to a line.
    """
    if not isinstance(study, Study):
        study = as_path("study", study, "a Study, or the path of a study file")
    path = None if plot is None else figure_path(as_path("plot", plot, "a file's path"))
    roads: dict[str, Any] = {}
    with noting_compilation():
        whole, findings = _checked(Draft(study), progress or no_progress, roads)
        job, drawn = chosen_job(whole, service), []
        if path and isinstance(job, ServiceJobs):
            one_service(job.study, work="a figure")
            drawn = _draw(next(iter(job.jobs.values())), path)
        elif path and isinstance(job, Job):
            drawn = _draw(job, path)
    if isinstance(job, ServiceJobs):
        warnings = job.warnings(list(findings.values()))
        described = {"services": {n: each.describe(findings[n]) for n, each in job.jobs.items()}}
    else:
        own = findings["" if service is None else service_name(whole.study, service)]
        warnings, described = job.warnings(own), job.describe(own)
    warn(warnings := [*dict.fromkeys([*warnings, *drawn])])
    found = {"name": job.study.name, "warnings": warnings, "grid": describe_grid(job.grid)}
    found |= {"roads": roads} if roads else {}
    return found | described | {"estimate": job.estimate()}


def _draw(job: Job, path: Path) -> list[str]:
    from fieldcast.export.pictures.study_figure import draw_study

    refuse_overwriting([path], job_files(job))
    with replacing(path) as partial:
        return draw_study(job, job.terrain(), partial)


def _checked(
    draft: Draft, progress: Progress, roads: dict[str, Any]
) -> tuple[Job | ServiceJobs, dict[str, Findings]]:
    """Return the job and the findings by service, and describe any `roads`; or raise all faults."""
    problems: list[Problem] = []
    if draft.services:  # it has problems, so look for more in each service alone
        with collecting(problems):
            for_each_service(lambda each: _checked(each, progress, roads), draft.services)
        raise_problems(problems or draft.problems)
    if draft.problems and not draft.tables:
        raise_problems(draft.problems)
    job, findings = None, {"": Findings()}
    if draft.study is not None:
        with collecting(problems):
            job = prepare_all(draft.study, problems)
    mapped: Job | ServiceJobs | None = job
    if job and draft.doubtful.isdisjoint(_GROUND_KEYS):
        with collecting(problems):
            if isinstance(job, ServiceJobs):
                findings = for_each_service(lambda each: each.check_ground(progress), job.jobs)
            else:
                findings = {"": job.check_ground(progress)}
    else:
        mapped = _check_files_apart(draft, progress, problems)
    if mapped:
        for read in (_check_regions, functools.partial(_check_roads, roads), _check_population):
            with collecting(problems):
                warnings = Findings(read(mapped, draft.tables["statistics"]))
                findings = {name: each.merged(warnings) for name, each in findings.items()}
    problems = draft.unexplained(problems)
    if draft.problems or problems or job is None:
        raise_problems([*draft.problems, *problems])
    return job, findings


def _check_files_apart(draft: Draft, progress: Progress, problems: list[Problem]) -> Job | None:
    """Read each input in a plain study of its own. Return a job for the map, if one is known."""
    if (service := draft.tables.get("service")) and service.protection_ratios:
        with collecting(problems):
            read_user_ratios(service.protection_ratios)
    mapped = _stand_in(draft, problems)
    study = mapped.study if mapped else _plain_study([(0, 0)], Grid())
    study = study.replace(statistics=draft.tables["statistics"])
    given: Terrain = draft.tables["terrain"]
    files = [entry for entry in given.dem if str(entry).lower() not in COPERNICUS_METRES]
    # Together first, which keeps the other rasters in its folder from being taken for the DEM.
    whole = given.replace(dem=files, missing="flat")
    no_cover = whole.replace(land_cover=None, land_cover_classes=None)
    for terrain in (whole, no_cover, no_cover.replace(sea="auto")):
        with collecting(problems):
            job = prepare(study.replace(terrain=terrain), [])
            with collecting(problems):
                if mapped:
                    job.check_ground(progress)
            break
    return mapped


def _stand_in(draft: Draft, problems: list[Problem]) -> Job | None:
    """Return a job on the study's grid or, failing that, on one round its first wanted site."""
    network = getattr(draft.tables.get("service"), "network", None)
    wanted = [t for t in draft.transmitters if t.network == network] or draft.transmitters
    places, grid = [(t.lon, t.lat) for t in wanted[:_MOST_STAND_INS]], draft.tables["grid"]
    with collecting(problems):
        places = places or _centre(grid)
    if not places:
        return None
    try:
        return prepare(_plain_study(places, grid))
    except InputError as error:
        if grid.bounds:  # or else the fault may lie in the guess at who is wanted
            problems += error.problems
    return prepare(_plain_study(places[:1], Grid()))


def _centre(grid: Grid) -> list[tuple[float, float]]:
    crs = None if grid.crs is None else parse_crs(grid.crs)
    if crs is None or grid.bounds is None:
        return []
    west, south, east, north = grid.bounds
    lon, lat = geodesy.reproject(crs, geodesy.WGS84, (west + east) / 2, (south + north) / 2)
    return [(float(lon), float(lat))] if abs(lon) <= 180 and abs(lat) <= 90 else []


def _plain_study(places: list[tuple[float, float]], grid: Grid) -> Study:
    sites = (
        Transmitter(name=f"site {n}", lon=lon, lat=lat, height_m=30, erp_kw=1, frequency_mhz=602)
        for n, (lon, lat) in enumerate(places, 1)
    )
    return Study(transmitters=tuple(sites), service=Service(system="DVB-T"), grid=grid)


def _check_regions(job: Job | ServiceJobs, given: Statistics) -> list[str]:
    if not given.regions:
        return []
    from fieldcast.export.statistics.regions import read_regions

    return read_regions(
        given.regions, given.regions_field, given.regions_layer, job.grid
    ).warnings()


def _check_roads(
    description: dict[str, Any], job: Job | ServiceJobs, given: Statistics
) -> list[str]:
    if not given.roads:
        return []
    from fieldcast.export.statistics.roads import read_roads

    roads = read_roads(given, job.grid)
    description |= roads.description()
    return roads.warnings


def _check_population(job: Job | ServiceJobs, given: Statistics) -> list[str]:
    if not given.population:
        return []
    from fieldcast.export.statistics.population import temporary_population

    warnings: list[str] = []
    with temporary_population(job.grid, given, warnings):
        return warnings
