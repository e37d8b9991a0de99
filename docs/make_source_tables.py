"""Write docs/source-tables.md from the criteria tables: `python docs/make_source_tables.py`."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from fieldcast.criteria.data import TABLES, Row, conditions, number, table

PAGE = Path(__file__).with_name("source-tables.md")

CITATION = re.compile(
    r"(ITU-R BT\.(?:1368-10|2036-4|2052-0|1368 \(1998\) Annex \d)) "
    r"Tables? (\d\w*)(?: (and|to) (\d\w*))?"
)
# For each key, its values from the least to the most demanding.
ORDERS = {
    "modulation": ["QPSK", "4QAM", "16QAM", "32QAM", "64QAM", "256QAM"],
    "channel_model": ["gauss", "rice", "rayleigh", "mobile"],
    "receiver_percentile": ["50", "90"],
    "diversity": ["yes", "no"],
}

INTRODUCTION = """\
# Source tables

<!-- Written by make_source_tables.py from the CSV files that it names. Edit those instead. -->

This page accounts for every numbered table in the four Recommendations, lists the misprints that
fieldcast corrects, and lists the printed values that break a regularity.
[criteria.md](criteria.md) says how the values are applied. They are stored in
`coverage/fieldcast/criteria/tables/`; the subjects and reasons below are in its `audit/` folder.

"Rows" counts the stored rows that cite the table. The 1998 edition's values apply with
`edition = "1998"`, and the receiver targets of BT.2036 with `edition = "bt2036"`.
"""


def value_tables() -> list[str]:
    paths = [*TABLES.glob("*.csv"), *TABLES.glob("ratios/*.csv")]
    return sorted(path.relative_to(TABLES).with_suffix("").as_posix() for path in paths)


def citations() -> Counter[tuple[str, str]]:
    """Count the stored rows that cite each table."""
    counts: Counter[tuple[str, str]] = Counter()
    for row in (row for name in value_tables() for row in table(name)):
        for document, first, link, last in CITATION.findall(row["source"]):
            between = range(int(first), int(last) + 1) if link == "to" else [first, last]
            counts.update((document, str(name)) for name in between if name)
    return counts


def _value_db(row: Row) -> float | None:
    text = (row["ratio_db"] or row["value_db"]).partition(" ")[0]
    return None if text in ("", "cn") else float(text)


def _rank(key: str, value: str) -> float | None:
    if key == "code_rate":
        return number(value)
    return ORDERS[key].index(value) if value in ORDERS[key] else None


def _series(rows: Iterable[Row], key: str) -> Iterator[list[tuple[float, str, Row]]]:
    """Yield the rows that differ in nothing but `key`, from least to most demanding."""
    groups = defaultdict(list)
    for row in rows:
        when = dict(conditions(row["when"]))
        value = when.pop(key, [""])[0]
        rank = _rank(key, value) if value and _value_db(row) is not None else None
        if rank is not None:
            same = [row[column] for column in ("system", "wanted", "unwanted", "shape", "offset")]
            groups[*same, row["source"].split(" Table")[0], str(when)].append((rank, value, row))
    return (sorted(group, key=lambda item: item[0]) for group in groups.values())


def _short(row: Row) -> str:
    return row["source"].removeprefix("ITU-R ").partition(",")[0]


def _case(row: Row, without: str = "") -> str:
    when = conditions(row["when"])
    words = [values[0] for key, values in when.items() if key in ("modulation", "code_rate")]
    words = [word for word in words if [word] != when.get(without)]
    words += [when[key][0] for key in ("layer", "channel_model") if key in when and key != without]
    unit = "channels" if row["unit"] == "channel" else "MHz"
    if row["offset"] not in ("", "0") and without != "offset":
        words.append(f"at {row['offset']} {unit}")
    return " ".join(words)


def irregularities() -> list[tuple[str, str, str]]:
    """Return (source, case, values) wherever a more demanding case has the lower value."""
    found = []
    for name in value_tables():
        rows = table(name)
        for key in ("code_rate", *ORDERS):
            for series in _series(rows, key):
                for (_, easy, first), (_, hard, second) in pairwise(series):
                    low, high = _value_db(first), _value_db(second)
                    if easy != hard and low is not None and high is not None and high < low:
                        values = f"{low:g} at {easy}, {high:g} at {hard}"
                        found.append((_short(second), _case(second, key), values))
        for row in rows:
            if row["continuous_db"] and float(row["continuous_db"]) < float(row["ratio_db"]):
                found.append((_short(row), _case(row), "continuous under tropospheric"))
        found += _rises_with_offset([row for row in rows if row["shape"] in ("sides", "far")])
    return list(dict.fromkeys(found))


def _rises_with_offset(rows: Sequence[Row]) -> Iterator[tuple[str, str, str]]:
    for pair in pairwise(rows):
        if any(pair[0][column] != pair[1][column] for column in ("source", "when", "unwanted")):
            continue
        near, far = sorted(pair, key=lambda row: abs(number(row["offset"].lstrip("±"))))
        low, high = _value_db(near), _value_db(far)
        same_side = near["offset"].startswith("-") == far["offset"].startswith("-")
        if same_side and low is not None and high is not None and high > low:
            values = f"{low:g} at {near['offset']} channels, {high:g} at {far['offset']}"
            yield _short(far), _case(far, "offset"), values


def _markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def page() -> str:
    counts, parts = citations(), [INTRODUCTION]
    by_document = defaultdict(list)
    for row in table("audit/source_tables"):
        document, _, annex = row["document"].partition(" Annex ")
        name = f"Annex {annex}, {row['table']}" if annex else row["table"]
        role = f"{row['role']}: {row['reason']}" if row["reason"] else row["role"]
        count = counts[row["document"], row["table"]]
        by_document[document].append((name, row["subject"], role, count or ""))
    for document, rows in by_document.items():
        parts += [f"## {document}\n", _markdown(["Table", "Subject", "Role", "Rows"], rows)]
    misprints = [
        [row[column] for column in ("place", "printed", "used", "reason")]
        for row in table("audit/misprints")
    ]
    changes = [
        [row[column] for column in ("table", "edition_13", "difference", "used")]
        for row in table("audit/edition_13")
    ]
    parts += [
        "## BT.1368-10 against edition 13\n",
        "Edition 10 was read in Arabic, and its stored values are checked against edition 13 in\n"
        "English. The tables that are not listed here have the same numbers and values.\n",
        _markdown(["Table", "In edition 13", "Difference", "Used"], changes),
        "## Misprints\n",
        "These are in the copies read: BT.1368-10 in Arabic, BT.2033-2 in English, and the others\n"
        "in Spanish. Some may come from translation or from conversion to text.\n",
        _markdown(["Place", "Printed", "Used", "Reason"], misprints),
        "## Irregular values\n",
        "A ratio or a C/N should not fall as the code rate, the constellation, the channel's\n"
        "severity or the share of receivers rises, nor when diversity is dropped. A continuous\n"
        "ratio should not be under the tropospheric one. In the channel-by-channel tables for\n"
        "digital systems, a ratio should not rise with the offset. These values, in dB, break one\n"
        "of those rules. All are used as printed.\n",
        _markdown(["Source", "Case", "Values"], irregularities()),
    ]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
