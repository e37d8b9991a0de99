"""How a long call reports its progress, and how its caller cancels it."""

from collections.abc import Callable

# Takes the name of a stage and the fraction of it that is done. It is called on the caller's own
# thread. Any exception that it raises cancels the work, and reaches the caller.
Progress = Callable[[str, float], None]


def no_progress(stage: str, fraction: float) -> None:
    """Ignore a report of progress."""


class RepeatableProgress:
    """Passes reports on. Inner loops repeat the last one, so that they too can be cancelled."""

    def __init__(self, progress: Progress | None, first_stage: str) -> None:
        self._progress, self._last = progress or no_progress, (first_stage, 0.0)

    def __call__(self, stage: str, fraction: float) -> None:
        self._last = stage, fraction
        self.repeat()

    def repeat(self, *_: object) -> None:
        """Report the same again. It ignores its arguments, so it can serve as a `Progress`."""
        self._progress(*self._last)
