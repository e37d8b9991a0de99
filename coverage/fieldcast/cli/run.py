"""`fieldcast run` and `fieldcast demo`."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

import fieldcast
from fieldcast.cli import terminal
from fieldcast.cli.options import OutFolder, StudyFile


def run(
    study: StudyFile,
    out: OutFolder,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,...",
            help="Write just these files, named without their extension, such as margin,map.",
        ),
    ] = None,
    threads: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Threads to use. Default: one for each core."),
    ] = None,
    tile_px: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Side of a tile of work. It changes no result."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Compute on a Dask cluster, such as tcp://host:8786."),
    ] = None,
) -> None:
    """Compute a study's maps, and write them ready for a GIS.

    Earlier results in OUT are replaced only once the new ones are complete. If a run is
    interrupted, the same command resumes it.
    """
    started = time.perf_counter()
    names = [name.strip() for listed in only for name in listed.split(",")] if only else None
    try:
        with terminal.progress() as progress, terminal.held_warnings():
            result = fieldcast.run(
                study,
                out,
                only=names,
                threads=threads,
                tile_px=tile_px,
                scheduler=scheduler,
                progress=progress,
            )
    except KeyboardInterrupt as interrupt:
        from fieldcast.export.storage.folder import can_resume

        if can_resume(out):
            interrupt.add_note("The same command resumes from the finished tiles.")
        raise
    terminal.warn(result["warnings"])
    width, height = result["grid"]["width"], result["grid"]["height"]
    if result["resumed_px"]:
        terminal.say(
            f"Resumed an interrupted run: {result['resumed_px']:,} of {width * height:,} "
            "pixels were already computed"
        )
    if services := result.get("services"):
        computed = f"{len(services)} service{'s' * (len(services) > 1)}"
    else:
        wanted, interferers = (result["signals"][key] for key in ("wanted", "interferers"))
        computed = f"{wanted:,} wanted and {interferers:,} interfering transmitters"
    terminal.say(
        f"{result['name']}: {computed}, {width:,} × {height:,} pixels, "
        f"{time.perf_counter() - started:.1f} s"
    )
    if "all_services" in result:
        _print_services(result)
    _print_result(result, out)


def demo(out: OutFolder = Path("fieldcast-demo")) -> None:
    """Run the bundled sample study.

    It is an invented DVB-T network on the real terrain round Mont Ventoux. For a copy to change,
    use `fieldcast init --sample`.
    """
    run(fieldcast.sample_study(), out)


def _print_roads(result: dict[str, Any]) -> None:
    road_km = dict(result.get("road_km", {}))
    total_km = road_km.pop("total", 0)
    for threshold, km in road_km.items():
        terminal.say(f"  Road served at {threshold} %: {km:,.1f} of {total_km:,.1f} km")
    for gap in result.get("roads", {}).get("longest_gaps", [])[:1]:
        terminal.say(
            f"  Gaps at {gap['prob_pct']:g} %: {result['roads']['gap_count']:,}; the longest is "
            f"{gap['length_km']:,.1f} km, on {gap['road']}"
        )


def _print_services(result: dict[str, Any]) -> None:
    together = {f"all: {mode}": figures for mode, figures in result["by_reception"].items()}
    headings = {"population": ["People", "Share, %"], "road_km": ["Road, km"]}
    given = (h for key, each in headings.items() if key in result["all_services"] for h in each)
    rows: list[list[Any]] = [["Service", "Locations", "km²", *given]]
    for name, figures in (
        result["services"] | together | {"all services": result["all_services"]}
    ).items():
        key, area_km2 = list(figures["area_km2"].items())[-1]
        rows.append([name, "each its own" if key == "own" else f"{key} %", round(area_km2)])
        if people := figures.get("population"):
            rows[-1] += [round(people[key]), 100 * people[key] / (people["total"] or 1)]
        rows[-1] += [figures["road_km"][key]] if "road_km" in figures else []
    terminal.table(rows)
    if note := result.get("population_note"):
        terminal.say(f"Population: {' '.join(note.split())}")


def _print_result(result: dict[str, Any], out: Path) -> None:
    for threshold, area_km2 in result.get("area_km2", {}).items():
        people = result.get("population", {}).get(threshold)
        served = f"{area_km2:,.0f} km²" + ("" if people is None else f" and {people:,.0f} people")
        if note := result.get("population_note"):
            served += f" ({' '.join(note.split())})"
        terminal.say(f"  Served at {threshold} % of locations: {served}")
    _print_roads(result)
    if result["removed"]:
        terminal.say(f"Removed results of another study: {_listed(result['removed'])}")
    first = ("report.html", "services.xlsx", "map.png", "coverage.qgz")
    to_open = [name for name in first if name in result["files"]]
    listed = f"start with {', '.join(to_open)}" if to_open else _listed(result["files"])
    terminal.say(f"Results are in {out}: {listed}")


def _listed(files: list[str]) -> str:
    """Name the files, and for those of a service only its folder."""
    folders = (name.rpartition("/")[0] for name in files)
    return ", ".join(
        dict.fromkeys(
            f"files in {folder}" if folder else name
            for folder, name in zip(folders, files, strict=True)
        )
    )
