"""Time six services from the same masts against one of them, on the sample terrain.

Three multiplexes are received on the roof and indoors. Each run is a whole process, with a warm
kernel cache. Processor time is given too, since it moves less on a busy machine.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DEM = Path(__file__).parents[1] / "sample_data/N44E005.hgt.zip"
MASTS = """name,lon,lat,height_m,erp_kw,MUX1 channel,MUX2 channel,MUX3 channel
Ventoux,5.2783,44.1742,50,20,31,34,45
Saou,5.2000,44.6367,40,10,31,34,45
Laragne,5.7742,44.2058,40,5,31,34,45
Buech,5.8117,44.5875,40,5,31,34,45
"""
OUTPUTS = {
    "`--only location_probability`": ["--only", "location_probability"],
    "Every output": [],
}


def write_studies(folder: Path, model: str, resolution_m: float) -> tuple[Path, Path]:
    (folder / "masts.csv").write_text(MASTS)
    shared = (
        f"transmitters = 'masts.csv'\n[terrain]\ndem = '{DEM}'\n[model]\npropagation = '{model}'\n"
        "[grid]\ncrs = 'EPSG:32631'\nbounds = [662000, 4878000, 736000, 4984000]\n"
        f"resolution_m = {resolution_m}\n[service]\nsystem = 'DVB-T2'\n"
        "modulation = '16QAM'\ncode_rate = '1/2'\n"
    )
    services = "".join(
        f"[[services]]\nname = 'mux{n}-{mode}'\nnetwork = 'MUX{n}'\nreception = '{mode}'\n"
        for mode in ("fixed", "portable-indoor")
        for n in (1, 2, 3)
    )
    (folder / "one.toml").write_text(f"{shared}network = 'MUX1'\n")
    (folder / "six.toml").write_text(shared + services)
    return folder / "one.toml", folder / "six.toml"


def timed(study: Path, options: list[str]) -> tuple[float, float]:
    """Return the seconds of a run: on the clock, and of the processors."""
    out = study.with_suffix("")
    shutil.rmtree(out, ignore_errors=True)
    start_s, before = time.perf_counter(), os.times()
    command = [sys.executable, "-m", "fieldcast", "run", study, "-o", out, *options]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start_s, sum(os.times()[2:4]) - sum(before[2:4])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--resolution-m", type=float, default=100)
    resolution_m = parser.parse_args().resolution_m
    print("| Model | Outputs | One, s | Six, s | Ratio | Processor: one, s | Six, s | Ratio |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for model in ("p1546", "p1812"):
            timed(write_studies(Path(folder), model, 5000)[1], ["--only", "margin"])  # compiles
            studies = write_studies(Path(folder), model, resolution_m)
            for label, options in OUTPUTS.items():
                times = zip(*(timed(study, options) for study in studies), strict=True)
                cells = (f"{one:.1f} | {six:.1f} | {six / one:.1f}" for one, six in times)
                print(f"| {model} | {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
