"""Transmitter lists, patterns and studies, written so that they are read back as they are."""

import itertools
import json
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fieldcast.export.records import write_csv
from fieldcast.study import Study, Transmitter
from fieldcast.study.lists.columns import ListColumns
from fieldcast.study.reading.headings import key, meaning
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.reading.sheet import Row, Sheet
from fieldcast.study.transmitter import AZIMUTHS_DEG, COLUMNS, PATTERN_KEYS
from fieldcast_base.text import shown

_ALWAYS = ("name", "lon", "lat", "erp_kw", "frequency_mhz", "polarization", "delay_us")
_SERIES = {"attenuations_db": "att", "effective_heights_m": "heff"}


def changed(study: Study, changes: Mapping[int, Mapping[str, Any]]) -> Study:
    """Return a checked copy of a study, with new values for some transmitters, by index."""
    listed = enumerate(study.transmitters)
    return study.replace(
        transmitters=[t.replace(**changes[i]) if i in changes else t for i, t in listed]
    )


def write_list(study: Study, path: Path) -> list[str]:
    """Write every column that some transmitter uses, the user's own too. Return warnings."""
    listed = _labelled_if_alone(study)
    columns: dict[str, list[Any]] = {}
    for name in COLUMNS:
        values = [getattr(t, name) for t in listed]
        default = Transmitter.model_fields[name].default
        if name not in _ALWAYS and all(value == default for value in values):
            continue
        if name in _SERIES:
            for i, azimuth_deg in enumerate(AZIMUTHS_DEG):
                columns[f"{_SERIES[name]}_{azimuth_deg}"] = [v and v[i] for v in values]
        elif name in PATTERN_KEYS:  # in full, so that it resolves wherever the list is moved
            columns[name] = [value and str(value.absolute()) for value in values]
        else:
            columns[name] = values
    warnings = _add_other_columns(columns, listed)
    if any(t.name.startswith("#") for t in listed):  # in the first column, that is a comment
        columns["name"] = columns.pop("name")
    write_csv(path, list(columns), zip(*columns.values(), strict=True))
    return [f"{path.name}: {warning}" for warning in warnings]


def _add_other_columns(columns: dict[str, list[Any]], listed: Sequence[Transmitter]) -> list[str]:
    """Add the columns that gave no quantity, under headings that will give none when read."""
    others: dict[tuple[str, int], list[str]] = defaultdict(lambda: [""] * len(listed))
    for row, t in enumerate(listed):
        seen = Counter[str]()  # a list may repeat a heading
        for heading, text in t.other_columns:
            seen[heading] += 1
            others[heading, seen[heading]][row] = text
    warnings = []
    for (heading, _), cells in others.items():
        # Run together, no word of it is a clue to a quantity.
        renamed = (f"listed{key(heading)}{number or ''}" for number in range(len(others)))
        candidates = itertools.chain([heading], renamed)
        free = next((name for name in candidates if _is_left_alone(name, columns)), None)
        if free is not None:
            columns[free] = cells
        if free != heading:
            fate = f"named {shown(free)}" if free else "left out"
            warnings.append(f"the column {shown(heading)} is {fate}, so that it is not misread")
    return warnings


def _is_left_alone(heading: str, columns: Mapping[str, Any]) -> bool:
    headings = [*columns, heading]
    layout = ListColumns(Sheet("", headings, [Row("", ["1"] * len(headings))]), Remarks())
    layout.recognise()
    layout.review()
    is_unread = (len(columns), heading) in layout.other_columns()
    is_bearing = (meant := meaning(heading)) is not None and meant.azimuth_deg is not None
    return is_unread and not (layout.problems or is_bearing) and heading not in columns


def _labelled_if_alone(study: Study) -> Sequence[Transmitter]:
    """A regulator's list can imply `sfn = false`. A plain list can say so only with labels."""
    text = study.path.read_bytes() if study.path and study.path.is_file() else None
    if study.service.sfn is not False or text is None or re.search(rb"(?i)sfn\W+false", text):
        return study.transmitters
    sharing = Counter((t.network, t.frequency_mhz) for t in study.transmitters if not t.sfn)
    return [
        t.model_copy(update={"sfn": own_label(index)})
        if not t.sfn and sharing[t.network, t.frequency_mhz] > 1
        else t
        for index, t in enumerate(study.transmitters)
    ]


def own_label(index: int) -> str:
    return f"group {index + 1}"


def write_pattern(attenuations_db: Sequence[float], path: Path) -> None:
    rows = zip(AZIMUTHS_DEG, attenuations_db, strict=True)
    write_csv(path, ["azimuth_deg", "attenuation_db"], rows)


def write_study(study: Study, source: str, path: Path) -> None:
    """Write a study that has a grid, a service and no terrain, beside its transmitters.csv."""
    lines = [f"# {source}", f"format_version = {study.format_version}"]
    lines += [f"name = {json.dumps(study.name)}", 'transmitters = "transmitters.csv"']
    for name, table in (("grid", study.grid), ("service", study.service)):
        values = table.model_dump(mode="json", exclude_none=True)
        lines += ["", f"[{name}]"]
        lines += [f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in values.items()]
    lines += ["", "[terrain]", f"missing = {json.dumps(study.terrain.missing)}"]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
