"""Gathers a study's transmitters from all that its key `transmitters` names."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fieldcast.criteria import Service
from fieldcast.criteria.checked import describe
from fieldcast.study.list_file import FILE_KEYS, ListFile
from fieldcast.study.lists.reader import Lists
from fieldcast.study.reading.files import MAX_TRANSMITTERS, typed_path
from fieldcast.study.reading.frames import FRAME_NAME, is_frame
from fieldcast.study.reading.problems import collecting
from fieldcast.study.reading.sheet import to_cell
from fieldcast.study.reading.toml_values import prepare
from fieldcast.study.transmitter import Transmitter
from fieldcast.study.transmitter_list import TransmitterList
from fieldcast_base.text import shown, spelled_as


def read_lists(given: Any, folder: Path, source: str) -> Lists:
    """Read the value of the key `transmitters`: files, tables, or a list of either."""
    lists = Lists(folder)
    items = given if type(given) in (list, tuple) else [given]
    if len(items) > MAX_TRANSMITTERS:
        lists.problems.append(f"{source}: the limit is {MAX_TRANSMITTERS:,} transmitters in all")
        return lists
    for number, item in enumerate(items, 1):
        prefix = f"{source}: transmitters{f' {number}' * (len(items) > 1)}: "
        if lists.is_full:
            break
        if isinstance(item, str | Path):
            item = {"file": typed_path(item, folder) if isinstance(item, str) else folder / item}
        if isinstance(item, Transmitter):
            lists.transmitters.append(item)
        elif isinstance(item, TransmitterList):
            lists.add_lists(item.as_read)
        elif is_frame(item):
            lists.add_file(ListFile(file=folder / FRAME_NAME), item)
        elif isinstance(item, ListFile):
            lists.add_file(item.model_copy(update={"file": folder / item.file}))
        elif not isinstance(item, dict):
            lists.problems.append(f"{prefix}{shown(item)}; allowed: a file name or a table")
        elif item.keys() & FILE_KEYS:
            try:
                prepared = prepare(item, ListFile, folder, lists.problems, prefix)
                lists.add_file(ListFile.model_validate(prepared))
            except ValidationError as error:
                lists.problems += [f"{prefix}{p}" for p in describe(error, ListFile)]
        else:
            with collecting(lists.problems):
                lists.add_table(item, source, number)
    return lists


def with_lists(data: dict[str, Any], lists: Lists) -> dict[str, Any]:
    """Return a study's values with the lists in place, and with what they imply for the service."""
    data = data | {
        "transmitters": lists.transmitters,
        "input_files": (*data.get("input_files", ()), *lists.files),
        "warnings": (*data.get("warnings", ()), *lists.warnings),
    }
    try:
        service = Service.model_validate(data.get("service"))
    except ValidationError:
        return data  # reported with the other tables
    networks = dict.fromkeys(t.network for t in lists.transmitters if t.network)
    if service.network and service.network not in networks:
        network = spelled_as(to_cell(service.network), networks)
        service = service.model_copy(update={"network": network})
    # A list that only supplies interferers says nothing about the wanted network.
    alone = lists.networks_without_sfn
    if service.sfn is None and alone and (service.network is None or service.network in alone):
        service = service.model_copy(update={"sfn": False})
    return data | {"service": service}
