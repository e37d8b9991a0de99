"""What each stage of the forty-site job costs, in nanoseconds of one core for each path."""

import collections
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import fieldcast
import jobs
from fieldcast.engine import prepare
from fieldcast.engine.reception import layers
from fieldcast.summation import echoes
from fieldcast_base.jit import kernel
from fieldcast_propagation.p1546 import rows
from fieldcast_terrain.paths import path_ends, tracer

COMBINING, WINDOW = "Antenna, sums and probability", "FFT window"
TRACING = [  # the parts of one kernel, which are compiled one by one here
    ("First kilometre of the horizon", "path_horizon", "find_slopes"),
    ("Finding each receiver's radials", "radial_index", "index_receivers"),
    ("Finding each receiver's radials", "radial_index", "in_one_ring"),
    ("Rest of the horizon", "radial_horizon", "add_far_ground"),
    ("Effective height and the site's horizon", "site_terrain", "measure"),
    ("Length of sea", "sea_length", "measure_sea"),
]
STAGES = [
    ("Distance and bearings", tracer.Receivers, "locate"),
    ("Clearance angles", path_ends, "_slopes_to_angles"),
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


def split_tracing():
    """Have Python call the parts of the tracing kernel, and return them as stages."""
    path_ends._trace = path_ends._trace.py_func
    path_ends._slopes_to_angles = kernel(path_ends._slopes_to_angles)
    for _, module, name in TRACING:
        names = vars(getattr(path_ends, module))
        setattr(path_ends, module, SimpleNamespace(**names | {name: kernel(names[name])}))
    return [(label, getattr(path_ends, module), name) for label, module, name in TRACING]


def main():
    beside = Path(__file__).resolve().parents[2] / "shared"
    data, stages = Path(sys.argv[1]) if sys.argv[1:] else beside, split_tracing() + STAGES
    with tempfile.TemporaryDirectory() as folder:
        study = jobs.forty_sites(Path(folder), data)
        job = prepare(fieldcast.load_study(study))
        make, windows = (
            job.tile_maker(["location_probability"]),
            job.windows(["location_probability"]),
        )
    make(windows[0])  # loads the kernels
    seconds = collections.Counter()
    for stage in stages:
        time_calls(seconds, *stage)
    start = time.thread_time()
    paths = sum(make(window).findings.paths_computed for window in windows)
    total_s = time.thread_time() - start
    seconds[COMBINING] -= seconds[WINDOW]
    seconds["Copying, and Python"] = total_s - sum(seconds.values())
    for label, spent_s in [*seconds.items(), ("All", total_s)]:
        print(f"| {label} | {spent_s / paths * 1e9:.1f} |")


if __name__ == "__main__":
    main()
