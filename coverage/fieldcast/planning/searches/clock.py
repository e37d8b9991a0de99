"""The time limit and the random numbers of a search."""

import time

import numpy as np

from fieldcast_base.errors import check_range
from fieldcast_base.progress import RepeatableProgress


class SearchClock:
    """A time limit and a seeded generator. Only the time limit can make two runs differ.

    Each look at the time repeats the last report of `progress`, so a search can be cancelled.
    """

    def __init__(self, seed: int, seconds: float, progress: RepeatableProgress) -> None:
        check_range("seed", seed, 0, 2**32 - 1, "")
        check_range("the time budget", seconds, 0, 1e6, "s")
        self.seed, self.seconds, self.progress = seed, seconds, progress
        self.rng = np.random.default_rng(seed)
        self.ran_out = False
        self.start()

    def start(self) -> None:
        self._started = time.monotonic()

    def is_spent(self, share: float = 1.0) -> bool:
        self.progress.repeat()
        spent = time.monotonic() - self._started >= self.seconds * share
        self.ran_out |= spent
        return spent

    def settings(self) -> dict[str, float]:
        return {"seed": self.seed, "time_budget_s": self.seconds}

    def warnings(self) -> list[str]:
        cut = (
            f"the time budget of {self.seconds:g} s cut the search short; a longer one may find "
            "a better plan, and only a search that finishes is the same on every run"
        )
        return [cut] if self.ran_out else []
