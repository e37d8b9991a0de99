"""Time fieldcast beside SPLAT!, in paths per second. A path is one transmitter to one pixel.

SPLAT! runs another model (Longley-Rice) on one core. fieldcast is timed as a whole process, with
a warm kernel cache; SPLAT!'s conversion of its tiles is not timed.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jobs

FIELD, PROBABILITY = "field_strength", "location_probability"
WHAT_IF = """
import sys, time, warnings, fieldcast
warnings.simplefilter("ignore")
study = fieldcast.load_study(sys.argv[1])
what_if = fieldcast.WhatIf(study)
what_if.predict(only="location_probability")
only, moved = ["location_probability"], study.transmitters[2].lon + 0.01
calls = {
    "power": lambda: what_if.predict({"Site 3": {"erp_kw": 20}}, only=only),
    "position": lambda: what_if.predict({"Site 3": {"lon": moved}}, only=only),
}
for key, call in calls.items():
    start = time.perf_counter()
    call()
    print(key, time.perf_counter() - start)
"""


def time_fieldcast(study: Path, only: str | None, env=None) -> tuple[float, float]:
    """Return the wall time in seconds and the peak memory in MiB."""
    out = study.with_suffix("")
    shutil.rmtree(out, ignore_errors=True)
    command = [sys.executable, "-m", "fieldcast", "run", study, "-o", out]
    command += ["--only", only] if only else []
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=log, stderr=log, env=env)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            log.seek(0)
            sys.exit(log.read())
    return seconds, usage.ru_maxrss / 1024


def path_counts(study: Path) -> tuple[int, int]:
    """Return the paths computed and skipped, from the summary of the last run."""
    signals = json.loads((study.with_suffix("") / "summary.json").read_text())["signals"]
    return signals["paths_computed"], signals["paths_skipped"]


def time_splat(data: Path, folder: Path) -> tuple[float, int]:
    tiles = data / "terrain/san-francisco-bay"
    arguments = [tiles, *map(str, jobs.SPLAT_SITE), str(jobs.RADIUS_KM), folder / "splat"]
    printed = subprocess.check_output(["bash", data / "splat-benchmark.sh", *arguments], text=True)
    seconds, paths = printed.split()
    return float(seconds), int(paths)


def race(cases, data: Path, folder: Path, repeats: int, warm_up: bool) -> float:
    """Print a table of the cases beside SPLAT!, and return SPLAT!'s seconds."""
    counts, splat, runs = {}, [], {label: [] for label in cases}
    for label, (study, only) in cases.items() if warm_up else ():
        time_fieldcast(study, only and f"{only},summary")
        counts[label] = path_counts(study)
    for _ in range(repeats):  # in turn, so that a busy spell slows both alike
        seconds, splat_paths = time_splat(data, folder)
        splat.append(seconds)
        for label, (study, only) in cases.items():
            runs[label].append(time_fieldcast(study, only))
            counts[label] = counts.get(label) or path_counts(study)
    splat_s = statistics.median(splat)
    print(
        "| Job | Paths computed | Skipped | Seconds | SPLAT! runs | Times SPLAT! | Peak MiB |\n"
        + "|---" * 7
        + "|"
    )
    print(f"| SPLAT!, one site | {splat_paths:,} | 0 | {splat_s:.1f} | 1 | 1 | |")
    for label, (computed, skipped) in counts.items():
        seconds = statistics.median(run[0] for run in runs[label])
        ratio, peak_mib = (
            computed / seconds / (splat_paths / splat_s),
            max(run[1] for run in runs[label]),
        )
        print(
            f"| {label} | {computed:,} | {skipped:,} | {seconds:.1f} | {seconds / splat_s:.2f} | "
            f"{ratio:.1f} | {peak_mib:.0f} |"
        )
    print(
        f"\nSPLAT!: {splat_paths / splat_s:,.0f} paths per second. It runs another model "
        f"(Longley-Rice) on one core; fieldcast had {os.cpu_count()}.\n",
        flush=True,
    )
    return splat_s


def headline(data: Path, folder: Path, repeats: int) -> None:
    one, forty = jobs.one_site(folder, data), jobs.forty_sites(folder, data)
    cases = {
        "One site, `--only field_strength`": (one, FIELD),
        "One site, every output": (one, None),
        "Forty sites, `--only location_probability`": (forty, PROBABILITY),
        "One site, P.1812": (jobs.one_site(folder, data, "p1812"), FIELD),
        "Forty sites, P.1812": (jobs.forty_sites(folder, data, "p1812"), PROBABILITY),
    }
    splat_s = race(cases, data, folder, repeats, warm_up=True)
    cold_s, _ = time_fieldcast(forty, None, os.environ | {"NUMBA_CACHE_DIR": str(folder / "cold")})
    compiling_s = cold_s - time_fieldcast(forty, None)[0]
    print(
        f"Compiling, on the first run: {compiling_s:.0f} s, or {compiling_s / splat_s:.1f} "
        "SPLAT! runs."
    )
    printed = subprocess.check_output([sys.executable, "-c", WHAT_IF, forty], text=True)
    seconds = {key: float(value) for key, value in map(str.split, printed.splitlines())}
    for key, value in seconds.items():
        print(f"What-if, a new {key}: {value:.2f} s, or {value / splat_s:.2f} SPLAT! runs.")


def large(data: Path, folder: Path, repeats: int) -> None:
    small, big = (jobs.growing(folder, data, times) for times in (1, 10))
    time_fieldcast(small, None)  # warms the kernel cache
    cases = {
        "100 sites, 11 million pixels": (
            jobs.hundred_sites(folder, data),
            f"{PROBABILITY},summary",
        ),
        "Four sites, every output, 1 million pixels": (small, None),
        "Four sites, every output, 10 million pixels": (big, None),
    }
    race(cases, data, folder, 1, warm_up=False)


def country(data: Path, folder: Path, repeats: int, model: str = "p1546") -> None:
    study, only = jobs.great_britain(folder, data, model), f"{PROBABILITY},summary"
    corner = folder / "corner.toml"  # warms the kernel cache
    corner.write_text(study.read_text().replace("0, 0, 660000, 1220000", "5e5, 2e5, 5.1e5, 2.1e5"))
    time_fieldcast(corner, only)
    race({f"Great Britain, {model}": (study, only)}, data, folder, 1, warm_up=False)


def country_p1812(data: Path, folder: Path, repeats: int) -> None:
    country(data, folder, repeats, "p1812")


def main() -> None:
    suites = {suite.__name__: suite for suite in (headline, large, country, country_p1812)}
    beside = Path(__file__).resolve().parents[2] / "shared"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", nargs="?", choices=suites, default="headline")
    parser.add_argument("--data", type=Path, default=beside, help="the reference data folder")
    parser.add_argument("--repeats", type=int, default=3, help="of the headline jobs, for a median")
    options = parser.parse_args()
    data = options.data.resolve()
    if not shutil.which("splat") or not (data / "splat-benchmark.sh").exists():
        sys.exit(f"this needs SPLAT! (apt-get install splat), and the reference data in {data}")
    with tempfile.TemporaryDirectory() as folder:
        suites[options.suite](data, Path(folder), options.repeats)


if __name__ == "__main__":
    main()
