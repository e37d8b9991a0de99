"""Great Britain's first public-service multiplex against the regulator's figure of 98.5 %."""

import warnings
from pathlib import Path

import pandas

import fieldcast

FOLDER = Path(__file__).resolve().parents[2] / "shared/terrain/great-britain"
PLACES, SEED = 500, 0
AS_IN_0_1 = {
    "service": {"rules": "0.1"},
    "model": {"mast_correlation": False, "overload": "step", "cause": "highest-margin"},
}


def explained(propagation, service=None, model=None):
    """Return a row for each of some places, drawn by population with replacement."""
    study = fieldcast.load_study(FOLDER / "study.toml")
    study = study.replace(
        service=service or {}, model={"propagation": propagation, **(model or {})}
    )
    towns = pandas.read_csv(FOLDER / "places.csv")
    drawn = towns.sample(PLACES, weights="population", replace=True, random_state=SEED)
    return fieldcast.explain_places(study, drawn[["name", "lon", "lat"]].reset_index(drop=True))


def main():
    warnings.simplefilter("ignore", fieldcast.StudyWarning)
    cases = {
        "Defaults": {},
        "`attenuator_db = 20`": {"service": {"attenuator_db": 20}},
        "The rules of release 0.1.0": AS_IN_0_1,
    }
    print("| Settings | Model | At 70 % | At 95 % |")
    print("|---|---|---|---|")
    for label, changes in cases.items():
        for name in ("p1812", "p1546"):
            found = explained(name, **changes)
            shares = [f"{100 * (found.location_probability >= p).mean():.1f} %" for p in (70, 95)]
            print(f"| {label} | {name} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    main()
