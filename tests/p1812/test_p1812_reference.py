"""The exact call, against the ITU-R validation results and the reference implementation."""

import csv
import json

import numpy as np
import pytest

from fieldcast_propagation import p1812

NOT_INPUTS = {"id", "trace", "lb_db", "e_dbuvm", "profile", "case", "n_points"}


def worst_errors_db(cases):
    errors_db = []
    for case in cases:
        inputs = {key: value for key, value in case.items() if key not in NOT_INPUTS}
        found = p1812.basic_loss(**inputs), p1812.field_strength(**inputs)
        errors_db.append(np.subtract(found, (case["lb_db"], case["e_dbuvm"])))
    return len(errors_db), np.abs(errors_db).max()


def read_profile(path):
    lines = path.read_text(encoding="latin-1").splitlines()
    start = next(i for i, line in enumerate(lines) if line.startswith("Number of Points:"))
    rows = lines[start + 1 : start + 1 + int(lines[start].split(",")[1])]
    d_km, h_m, _, r_m, zone = np.array([row.split(",")[:5] for row in rows], float).T
    return {"d_km": d_km, "h_m": h_m, "r_m": r_m, "zone": zone}


def test_the_63_validation_cases(shared):
    folder = shared / "p1812/validation"
    with (folder / "cases.csv").open() as file:
        cases = [
            read_profile(folder / row.pop("profile")) | {k: float(v) for k, v in row.items()}
            for row in csv.DictReader(file)
        ]
    assert worst_errors_db(cases) == (63, pytest.approx(0, abs=1e-6))


def test_the_300_vectors(shared):
    cases = map(json.loads, (shared / "p1812/vectors.jsonl").read_text().splitlines())
    assert worst_errors_db(cases) == (300, pytest.approx(0, abs=1e-6))
