"""The map of who takes each place, or of who loses it."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from affine import Affine

from fieldcast.engine import Job
from fieldcast.export import basemap, palette
from fieldcast.export.pictures.map_figure import draw_map
from fieldcast.export.records import shortened
from fieldcast.export.storage.store import Store
from fieldcast.planning.interference.survey import FIRST_NAMED, LOST, SERVED, UNSERVED, LossMap
from fieldcast_terrain.grid import RasterGrid

# Paul Tol's and Okabe and Ito's, without the pale blues of the sea and of what is served.
_COLOURS = ("#d55e00", "#332288", "#e6b800", "#aa4499", "#117733", "#0072b2", "#882255")
_SERVED_COLOUR, _JOINT_COLOUR, _OTHERS_COLOUR = "#cfe8c4", "#77706a", "#e8a0a8"
MOST_NAMED = len(_COLOURS)


def draw_losses(
    job: Job,
    drawn: LossMap,
    titles: tuple[str, str],
    labels: Mapping[int, str],
    sites: Sequence[tuple[int, bool]],
    notes: tuple[str, Sequence[str]],
    path: Path,
) -> list[str]:
    """Draw the map. `labels` name its numbers, worst first; `sites` are (index, is wanted).

    Of the sites on one mast, the first is shown.
    """
    codes = drawn.layers["code"]
    classes = [(UNSERVED, None, "Nobody"), (SERVED, _SERVED_COLOUR, "Nobody: it is served")]
    if (codes == SERVED).any():
        classes[0] = UNSERVED, None, "Out of reach"
    classes += [(LOST, _JOINT_COLOUR, "Several together"), (-1, _OTHERS_COLOUR, "Another")]
    named = zip(labels.items(), _COLOURS, strict=False)
    classes += [(FIRST_NAMED + n, colour, shortened(label, 26)) for (n, label), colour in named][
        ::-1
    ]
    ranks = np.full(codes.shape, FIRST_NAMED, np.uint8)  # the place of "Another"
    for rank, (code, _, _) in enumerate(classes):
        ranks[codes == code] = rank
    shades = [
        palette.Shade(rank, colour, label)
        for rank, (_, colour, label) in enumerate(classes)
        if not rank or rank > FIRST_NAMED or (ranks == rank).any()
    ]
    transform = job.grid.transform @ Affine.scale(drawn.step)
    grid, listed = RasterGrid(job.grid.crs, transform, *codes.shape[::-1]), job.study.transmitters
    masts = {(listed[i].lon, listed[i].lat): (listed[i], is_wanted) for i, is_wanted in sites[::-1]}
    roles = [(t, "wanted" if is_wanted else "interferer") for t, is_wanted in masts.values()]
    with tempfile.TemporaryDirectory(prefix="fieldcast-", ignore_cleanup_errors=True) as folder:
        store = Store(Path(folder), grid)
        for name, values in (drawn.layers | {"code": ranks}).items():
            store.create(name, values.dtype)
            store.write(name, grid.whole, values)
        basemap.add_hillshade(store)
        return draw_map(
            path,
            store,
            "code",
            shades,
            title=titles[0],
            legend_title=titles[1],
            notes=notes,
            sites=basemap.map_sites(grid, ((t.name, r, t.lon, t.lat, t.erp_kw) for t, r in roles)),
            credits=job.credits,
            remark=basemap.map_remark(job),
        )
