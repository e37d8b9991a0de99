"""A transmitter list that was read without a study."""

from pathlib import Path
from typing import Any

from fieldcast.study.completion import Completion
from fieldcast.study.lists.options import ListFile
from fieldcast.study.lists.reader import Lists
from fieldcast.study.reading.table import FRAME_NAME, is_frame
from fieldcast.study.transmitter import Transmitter
from fieldcast_base.arguments import public_call
from fieldcast_base.errors import raise_problems


class TransmitterList(tuple[Transmitter, ...]):
    """A tuple of transmitters, with the `warnings` from reading them. A `Study` takes it."""

    warnings: tuple[str, ...]
    as_read: Lists  # before channels were given frequencies, which a study does by its own plan

    @property
    def transmitters(self) -> tuple[Transmitter, ...]:
        return tuple(self)

    @property
    def sfn(self) -> bool:
        """False if the list implies that its transmitters stand alone."""
        return not self.as_read.networks_without_sfn


@public_call
def read_transmitters(file: Any, **options: Any) -> TransmitterList:
    """Read a list without a study.

    Parameters
    ----------
    file : str, Path, DataFrame or GeoDataFrame
    **options
        The keys of `ListFile`. A channel has a frequency only where `channel_plan` is given, or
        the plan is beyond doubt.

    Raises
    ------
    InputError
        With every problem that was found, one to a line.
    """
    frame = file if is_frame(file) else None
    listed = ListFile(file=file if frame is None else Path(FRAME_NAME), **options)
    path = listed.file.absolute()
    lists = Lists(path.parent)
    lists.add_file(listed.replace(file=path), frame)
    done = Completion(None)
    done.add(lists.transmitters)
    if problems := lists.problems + done.problems:
        raise_problems(problems)
    result = TransmitterList(done.transmitters)
    result.warnings, result.as_read = (*lists.warnings, *done.remarks.lines()), lists
    return result
