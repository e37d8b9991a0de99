"""Time fieldcast beside SPLAT!, in paths per second. A path is one transmitter to one pixel.

SPLAT! runs another model (Longley-Rice) on one core. fieldcast is timed as a whole process, with
a warm kernel cache; SPLAT!'s conversion of its tiles is not timed.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jobs


def time_fieldcast(study: Path, only: str | None) -> tuple[float, float]:
    """Return the wall time in seconds and the peak memory in MiB."""
    out = study.with_suffix("")
    shutil.rmtree(out, ignore_errors=True)
    command = [sys.executable, "-m", "fieldcast", "run", study, "-o", out]
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            command + (["--only", only] if only else []), stdout=log, stderr=log
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            log.seek(0)
            sys.exit(log.read())
    return seconds, usage.ru_maxrss / 1024


def time_splat(data: Path, folder: Path) -> tuple[float, int]:
    tiles = data / "terrain/san-francisco-bay"
    arguments = [tiles, *map(str, jobs.SPLAT_SITE), str(jobs.RADIUS_KM), folder / "splat"]
    printed = subprocess.check_output(["bash", data / "splat-benchmark.sh", *arguments], text=True)
    seconds, paths = printed.split()
    return float(seconds), int(paths)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data",
        type=Path,
        default=Path(__file__).resolve().parents[2] / "shared",
        help="the reference data folder",
    )
    parser.add_argument("--repeats", type=int, default=3, help="the median is reported")
    options = parser.parse_args()
    data = options.data.resolve()
    if not shutil.which("splat") or not (data / "splat-benchmark.sh").exists():
        sys.exit(f"this needs SPLAT! (apt-get install splat), and the reference data in {data}")

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        one, forty = jobs.one_site(folder, data), jobs.forty_sites(folder, data)
        cases = {
            "One site, `--only field_strength`": (*one, "field_strength"),
            "Forty sites, `--only location_probability`": (*forty, "location_probability"),
            "One site, every output": (*one, None),
        }
        for study, _, only in cases.values():
            time_fieldcast(study, only)  # warms the kernel cache
        splat, runs = [], {label: [] for label in cases}
        for _ in range(options.repeats):  # in turn, so that a busy spell slows both alike
            seconds, splat_paths = time_splat(data, folder)
            splat.append(seconds)
            for label, (study, _, only) in cases.items():
                runs[label].append(time_fieldcast(study, only))

    splat_s = statistics.median(splat)
    splat_rate = splat_paths / splat_s
    print("| Job | Paths | Seconds | Paths per second | Times SPLAT! | Peak memory, MiB |")
    print("|---|---|---|---|---|---|")
    print(f"| SPLAT!, one site | {splat_paths:,} | {splat_s:.1f} | {splat_rate:,.0f} | 1 | |")
    for label, (_, paths, _) in cases.items():
        seconds = statistics.median(run[0] for run in runs[label])
        rate, peak_mib = paths / seconds, max(run[1] for run in runs[label])
        print(
            f"| {label} | {paths:,} | {seconds:.1f} | {rate:,.0f} | {rate / splat_rate:.1f} | "
            f"{peak_mib:.0f} |"
        )
    print(
        f"\nSPLAT! runs another model (Longley-Rice) on one core; fieldcast had {os.cpu_count()}."
    )


if __name__ == "__main__":
    main()
