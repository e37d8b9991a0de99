"""The PNG map of roads, with their gaps."""

from pathlib import Path

from fieldcast.export import basemap, palette
from fieldcast.export.pictures.map_figure import MapLines, draw_map
from fieldcast.export.run import Run

_GAPS_LABELLED = 10


def write_road_map(run: Run, path: Path) -> list[str]:
    assert run.roads
    km, gaps = dict(run.figures["road_km"]), run.road_gaps
    total_km, longest = km.pop("total"), gaps.rows[:_GAPS_LABELLED]
    notes = [f"{served_km:,.1f} km at {key} %" for key, served_km in km.items()]
    cols, rows = run.store.grid.cells(*([gap[key] for gap in longest] for key in ("lon", "lat")))
    labels = [
        (f"{gap['rank']}: {gap['length_km']:,.1f} km", col, row)
        for gap, col, row in zip(longest, cols, rows, strict=True)
    ]
    width = 1 if len(run.roads.lines) < 2000 else 0.35
    return draw_map(
        path,
        run.store,
        "location_probability",
        palette.paler(run.shades("location_probability")),
        title=f"Roads: {run.title}",
        legend_title="Locations served",
        notes=(f"Served, of {total_km:,.1f} km", notes),
        sites=basemap.sites_in_use(run.job),
        credits=run.job.credits,
        remark=basemap.map_remark(run.job),
        lines=[
            MapLines("Road", run.roads.lines, palette.INK, 0.9 * width),
            MapLines(f"Gap at {[*km][-1]} %", gaps.lines, palette.GAP_COLOUR, 2 * width, labels),
        ],
    )
