"""Studies to start from: the bundled sample and a template. No file is ever overwritten."""

import os
from collections.abc import Sequence
from pathlib import Path

from fieldcast_base.errors import InputError, Problem, raise_problems

_TEMPLATE = Path(__file__).parent / "template"


def sample_study() -> Path:
    """Return the bundled sample study's file."""
    package = Path(__file__).parents[1]
    folder = package / "sample_data"  # in a wheel; a checkout has it at the top
    return (folder if folder.is_dir() else package.parents[1] / "sample_data") / "study.toml"


def write_starter(folder: Path) -> list[Path]:
    """Write a study, and an example list unless there is one. Return what was written."""
    has_list = os.path.lexists(folder / "transmitters.csv")
    names = ["study.toml"] if has_list else ["study.toml", "transmitters.csv"]
    return _copy([_TEMPLATE / name for name in names], folder)


def copy_study(study: Path, folder: Path) -> list[Path]:
    """Copy a study and the tables and terrain beside it. Return what was written."""
    inputs = sorted(path for path in study.parent.iterdir() if path.suffix in (".csv", ".zip"))
    return _copy([study, *inputs], folder)


def _copy(sources: Sequence[Path], folder: Path) -> list[Path]:
    targets = [folder / source.name for source in sources]
    if taken := list(filter(os.path.lexists, targets)):
        raise_problems(
            Problem(f"{path} exists already; nothing was written", value=path) for path in taken
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for source, target in zip(sources, targets, strict=True):
            with target.open("xb") as file:
                file.write(source.read_bytes())
    except OSError as error:
        raise InputError(
            Problem(f"cannot be written: {error.strerror}", file=str(folder))
        ) from None
    return targets
