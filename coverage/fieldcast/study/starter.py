"""Writes a commented study to start from."""

import os
from importlib import resources
from pathlib import Path

from fieldcast_base.errors import InputError

_STUDY, _LIST = "study.toml", "transmitters.csv"


def write_starter(folder: Path) -> list[Path]:
    """Write a study, and an example list unless there is one. Return what was written."""
    if os.path.lexists(folder / _STUDY):
        raise InputError(f"{folder / _STUDY} exists already; nothing was written")
    written = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in (_STUDY, _LIST):
            if not os.path.lexists(folder / name):
                with (folder / name).open("xb") as file:
                    file.write(
                        (resources.files("fieldcast.study") / "template" / name).read_bytes()
                    )
                written.append(folder / name)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    return written
