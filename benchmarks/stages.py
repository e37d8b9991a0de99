"""What each stage of the forty-site job costs, in nanoseconds of one core for each path."""

import collections
import tempfile
import time
from pathlib import Path

import fieldcast
import jobs
from fieldcast.engine import prepare
from fieldcast.engine.reception import layers
from fieldcast.summation import echoes
from fieldcast_propagation.p1546 import rows
from fieldcast_terrain.paths import (
    path_horizon,
    radial_horizon,
    radial_index,
    sea_length,
    site_terrain,
    tracer,
)

COMBINING, WINDOW = "Antenna, sums and probability", "FFT window"
STAGES = [
    ("Distance and bearings", tracer.Receivers, "locate"),
    ("First kilometre of the horizon", path_horizon, "set_steps"),
    ("First kilometre of the horizon", path_horizon, "near_horizon"),
    ("Rest of the horizon", radial_horizon, "add_far_ground"),
    ("Finding each receiver's radials", radial_index, "index_receivers"),
    ("Effective height and the site's horizon", site_terrain, "measure"),
    ("Length of sea", sea_length, "measure_sea"),
    ("P.1546", rows.RowModel, "fill"),
    (WINDOW, echoes, "place_window"),
    (COMBINING, layers, "compute_layers"),
]


def time_calls(seconds, label, owner, name):
    original = getattr(owner, name)

    def timed(*arguments):
        start = time.thread_time()
        result = original(*arguments)
        seconds[label] += time.thread_time() - start
        return result

    setattr(owner, name, timed)


def main():
    with tempfile.TemporaryDirectory() as folder:
        study = jobs.forty_sites(Path(folder), Path(__file__).resolve().parents[2] / "shared")
        job = prepare(fieldcast.load_study(study))
        make, windows = (
            job.tile_maker(["location_probability"]),
            job.windows(["location_probability"]),
        )
    make(windows[0])  # loads the kernels
    seconds = collections.Counter()
    for stage in STAGES:
        time_calls(seconds, *stage)
    start = time.thread_time()
    paths = sum(make(window).findings.paths_computed for window in windows)
    total_s = time.thread_time() - start
    seconds[COMBINING] -= seconds[WINDOW]
    seconds["Copying, and Python"] = total_s - sum(seconds.values())
    for label, spent_s in [*seconds.items(), ("All", total_s)]:
        print(f"| {label} | {spent_s / paths * 1e9:.0f} |")


if __name__ == "__main__":
    main()
