"""Readers of the records in a results folder, which refuse those in a newer format."""

import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fieldcast.export.records import FORMAT_VERSION, shortened
from fieldcast_base.errors import InputError, Problem

MANIFEST = ".fieldcast.json"
# Copying a folder often loses its hidden files, so each command's summary lists the files too.
_RECORDS = (MANIFEST, "summary.json", "comparison.json", "plan.json", "validation.json")
PROVENANCE_KEYS = ("title", "source", "format_version", "fingerprint", "thresholds_percent")


def check_folder(folder: Path) -> None:
    """Refuse a folder that holds results in a newer format."""
    for path, record in _records(folder):
        check_format(path, record["format_version"])


def read_manifest(folder: Path) -> tuple[str, dict[str, str]]:
    """Return which command wrote here, and the stamps of its files that are still there."""
    for _, record in _records(folder):
        if isinstance(record.get("command"), str) and plain_names(files := record.get("files")):
            return record["command"], {
                name: str(files[name]) if isinstance(files, dict) else ""
                for name in plain_names(files)
                if os.path.isfile(folder / name)  # noqa: PTH113 (never raises)
            }
    return "", {}


def read_digests(folder: Path) -> dict[str, Any]:
    """Return the SHA-256 of each file as it was written, where the folder's record has one."""
    digests = read_record(folder / MANIFEST).get("sha256")
    return digests if isinstance(digests, dict) else {}


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _records(folder: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    for name in _RECORDS:
        if record := read_record(folder / name):
            yield folder / name, record


def read_record(path: Path) -> dict[str, Any]:
    """Return a JSON file that fieldcast wrote; nothing if it is absent, damaged or another's."""
    record = read_json(path)
    is_ours = isinstance(record, dict) and {"format_version", "version"} <= set(record)
    return record if is_ours else {}


def check_format(path: Path, found: object) -> None:
    if str(found) not in map(str, range(1, FORMAT_VERSION + 1)):
        reason = (
            f"it has format_version {shortened(found, 20)}, and this fieldcast knows formats up to "
            f"{FORMAT_VERSION}; upgrade fieldcast, or choose another folder"
        )
        raise InputError(Problem(reason, str(path), key="format_version", value=found))


def plain_names(names: Any) -> list[str]:
    """Keep the names of files in the folder itself: an edited list must not reach outside."""
    if not isinstance(names, list | dict):
        return []
    return [n for n in names if isinstance(n, str) and n not in ("", "..") and Path(n).name == n]


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes()) if path.is_file() else None
    except (OSError, ValueError, RecursionError):
        return None
