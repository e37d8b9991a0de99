"""Readers of the records in a results folder, which refuse those in a newer format."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from fieldcast.export.records import FORMAT_VERSION, shortened
from fieldcast_base.errors import InputError, Problem

MANIFEST = ".fieldcast.json"
SERVICES = "services"  # the folder that holds a folder of results for each service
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
                for name in plain_names(files, folder)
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


def plain_names(names: Any, folder: Path | None = None) -> list[str]:
    """Keep the names of files in the folder itself, or in that of a service.

    An edited list must not reach outside, nor through a link in `folder`.
    """
    if not isinstance(names, list | dict):
        return []
    kept = [name for name in names if isinstance(name, str) and _is_plain(name)]
    return [name for name in kept if not (folder and blocked_folder(folder, name))]


def _is_plain(name: str) -> bool:
    parts = name.split("/")
    is_placed = len(parts) == 1 or (len(parts) == 3 and parts[0] == SERVICES)
    return is_placed and all(part not in ("", "..") and Path(part).name == part for part in parts)


def blocked_folder(folder: Path, name: str) -> Path | None:
    """Return a link or a file that stands where a folder on the way to this file should be."""
    for path in (folder / parent for parent in Path(name).parents[-2::-1]):
        if os.path.islink(path) or os.path.isfile(path):  # noqa: PTH113, PTH114 (never raise)
            return path
    return None


def in_service(service: str, name: str) -> str:
    """Return the name of one of a service's files, from the top of the folder."""
    return f"{SERVICES}/{service}/{name}"


def files_by_service(names: Iterable[str]) -> dict[str, list[str]]:
    """Return the files that are in each service's folder, named from there."""
    found: dict[str, list[str]] = {}
    for parts in (name.split("/") for name in names if "/" in name):
        found.setdefault(parts[1], []).append(parts[2])
    return found


def read_services(folder: Path) -> dict[str, str | None]:
    """Return the services whose results a folder holds, in order, with any fingerprint stated."""
    for _, record in _records(folder):
        if record.get("command") != "run":
            break
        names = list(files_by_service(plain_names(record.get("files"))))
        stated = read_record(folder / "summary.json").get(SERVICES)
        if isinstance(stated, dict) and set(stated) == set(names):
            return {
                k: v.get("fingerprint") if isinstance(v, dict) else None for k, v in stated.items()
            }
        return dict.fromkeys(names)
    return {}


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes()) if path.is_file() else None
    except (OSError, ValueError, RecursionError):
        return None
