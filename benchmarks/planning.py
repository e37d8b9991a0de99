"""How good and how quick the planners' searches are.

python benchmarks/planning.py delays [RESOLUTION_M]   twenty sites, against one prediction
python benchmarks/planning.py channels LIST TILES     the FCC's 2014 baseline round San Francisco
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

import fieldcast
from fieldcast import planning
from fieldcast.study import read_transmitters

SAMPLE = Path(__file__).parents[1] / "sample_data"
TILES = (-123, 36, -120, 39)  # west, south, east and north
US_UHF = "14-36,38-51"  # 37 is kept for radio astronomy


def timed(work):
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def twenty_sites(resolution_m):
    """Return the sample's ground under an SFN that is too wide for a guard interval of 56 µs."""
    sample, rng = fieldcast.load_study(SAMPLE / "study.toml"), np.random.default_rng(0)
    lon, lat = np.meshgrid(np.linspace(5.15, 5.85, 4), np.linspace(44.12, 44.88, 5))
    places = np.column_stack([lon.ravel(), lat.ravel()]) + rng.uniform(-0.04, 0.04, (20, 2))
    usual = {"height_m": 60, "erp_kw": 1, "frequency_mhz": 554}
    return fieldcast.Study(
        transmitters=[
            fieldcast.Transmitter(name=f"Site {i}", lon=x, lat=y, **usual)
            for i, (x, y) in enumerate(places, 1)
        ],
        terrain=sample.terrain,
        grid=sample.grid.model_copy(update={"resolution_m": resolution_m}),
        service={"system": "DVB-T", "fft": "8k", "guard_interval": "1/16"},
    )


def delays(resolution_m=100):
    fieldcast.predict(twenty_sites(2000))  # loads the kernels
    study = twenty_sites(float(resolution_m))
    _, predicting_s = timed(lambda: fieldcast.predict(study))
    plan, planning_s = timed(lambda: planning.plan_delays(study, time_budget_s=600))
    print(f"One prediction: {predicting_s:.1f} s. Planning delays: {planning_s:.1f} s.")
    print(f"Ratio: {planning_s / predicting_s:.1f}")
    print(
        "Served, km²: {served_before:,.0f} before, {served_after:,.0f} after".format(**plan.summary)
    )


def channels(list_file, tiles):
    """Replan the digital UHF stations. VHF and analogue ones stay, and are protected."""
    west, south, east, north = TILES
    listed = [
        t
        for t in read_transmitters(Path(list_file))
        if west < t.lon < east and south < t.lat < north
    ]
    held = [i for i, t in enumerate(listed, 1) if t.frequency_mhz < 470]
    study = fieldcast.Study(
        transmitters=listed,
        terrain={"dem": Path(tiles), "missing": "sea"},
        grid={"crs": "EPSG:32610", "bounds": (504e3, 3990e3, 756e3, 4314e3), "resolution_m": 2000},
        service={
            "system": "ATSC",
            "network": next(t.network for t in listed if t.system == "ATSC"),
        },
    )
    plan, seconds = timed(
        lambda: planning.plan_channels(study, US_UHF, hold=held, all_networks=True)
    )
    planned = sum(not row["held"] for row in plan.tables["channels"])
    reach_km2 = sum(row["served_without_interference"] for row in plan.tables["losses"])
    print(f"{len(listed)} stations, {planned} of them planned, in {seconds:.0f} s")
    print(f"Noise-limited service, summed over stations: {reach_km2:,.0f} km²")
    for name, loss_km2 in plan.summary["loss"].items():
        print(f"Lost under the {name} plan: {loss_km2:,.0f} km²")
    print(*plan.warnings, sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    commands = {"delays": delays, "channels": channels}
    if sys.argv[1:2] and sys.argv[1] in commands:
        commands[sys.argv[1]](*sys.argv[2:])
    else:
        sys.exit(__doc__)
