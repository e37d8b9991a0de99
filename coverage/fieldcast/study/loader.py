"""Reads a study file."""

import csv
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fieldcast import criteria
from fieldcast.study.problems import describe
from fieldcast.study.study import Study
from fieldcast_base.errors import raise_problems


def _rows(path: Path) -> list[tuple[str, dict[str, Any]]]:
    rows = csv.DictReader(path.read_text("utf-8-sig").splitlines())
    return [
        (f"{path.name}, row {n}", {k: v for k, v in row.items() if v})
        for n, row in enumerate(rows, 2)
    ]


def read_user_ratios(path: Path) -> list[tuple[str, dict[str, str | float]]]:
    kinds: Any = criteria.USER_RATIO_COLUMNS
    return [(label, {k: kinds[k](v) for k, v in row.items()}) for label, row in _rows(path)]


def load_study(path: str | Path) -> Study:
    path = Path(path).absolute()
    data = tomllib.loads(path.read_text("utf-8-sig"))
    files = [path]
    if isinstance(data.get("transmitters"), str):
        files.append(path.parent / data["transmitters"])
        data["transmitters"] = [r | {"origin": f"{o} ({r['name']})"} for o, r in _rows(files[1])]
    terrain = data.get("terrain", {})
    if dem := terrain.get("dem"):
        terrain["dem"] = [path.parent / d for d in ([dem] if isinstance(dem, str) else dem)]
    if terrain.get("sea", "auto") not in ("auto", "none"):
        terrain["sea"] = path.parent / terrain["sea"]
    try:
        return Study(**data, path=path, input_files=tuple(files))
    except ValidationError as error:
        raise_problems(describe(error, Study, f"{path.name}: "))
