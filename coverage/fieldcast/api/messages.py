"""Warnings and notices from the public calls."""

import logging
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager

from fieldcast_base.errors import StudyWarning


def warn(messages: Iterable[str]) -> None:
    """Warn at the line that made the public call."""
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=4)  # past `public_call`


def noting_compilation() -> AbstractContextManager[None]:
    """Say why a first call is slow. Where logging is not set up, this reaches standard error."""
    from fieldcast_base.jit import on_first_compile

    log = logging.getLogger("fieldcast")
    return on_first_compile(lambda: log.warning("fieldcast is compiling, on this first run only"))
