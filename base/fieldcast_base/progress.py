"""How a long call reports its progress, and how its caller cancels it."""

from collections.abc import Callable

# Takes the name of a stage and the fraction of it that is done. It is called on the caller's own
# thread. Any exception that it raises cancels the work, and reaches the caller.
Progress = Callable[[str, float], None]


def no_progress(stage: str, fraction: float) -> None:
    """Ignore a report of progress."""
