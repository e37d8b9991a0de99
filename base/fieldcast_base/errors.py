"""Problems with the input, the one error that carries them, and the one warning."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fieldcast_base.text import shown

MAX_PROBLEMS_SHOWN = 50


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong with the input, and where it is. Any part may be unknown.

    `str` gives the line that a command prints.
    """

    reason: str = ""  # what is wrong, where "KEY is VALUE" does not say it
    file: str | None = None
    row: int | None = None  # from 1, as a spreadsheet counts
    subject: str | None = None  # what else locates it, such as "transmitter 'Hill'"
    key: str | None = None  # a column, an argument, or a study's key such as "grid.crs"
    value: Any = None
    allowed: str | None = None

    @property
    def where(self) -> str:
        """The file, the row and the subject, as text such as "list.csv, row 7 (Hill)"."""
        row = None if self.row is None else f"row {self.row}"
        gap = " " if (self.subject or "").startswith("(") else ", "
        return gap.join(filter(None, (", ".join(filter(None, (self.file, row))), self.subject)))

    def __str__(self) -> str:
        what = self.reason or f"{self.key} is {shown(self.value)}"
        allowed = f"; allowed: {self.allowed}" if self.allowed else ""
        return f"{self.where}: {what}{allowed}" if self.where else what + allowed

    def at(self, **where: Any) -> "Problem":
        """Return a copy that has these parts too, unless it has them already."""
        return replace(self, **{k: v for k, v in where.items() if getattr(self, k) is None})


class InputError(ValueError):
    """Input that the user can correct. The message has a line for each of its `problems`."""

    problems: tuple[Problem, ...] = ()

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        listed = (
            [item] if isinstance(item, Problem) else map(Problem, str(item).splitlines())
            for item in problems
        )
        self.problems = tuple({str(p): p for items in listed for p in items}.values())

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MAX_PROBLEMS_SHOWN]]
        more = len(self.problems) - len(lines)
        return "\n".join([*lines, f"and {more} more problems"] if more else lines)


class StudyWarning(UserWarning):
    """A caution that a command would print: an assumption, or a doubt about the input."""


def raise_problems(problems: Iterable[Problem | str]) -> NoReturn:
    raise InputError(*problems) from None


@contextmanager
def collecting(problems: list[Problem], **where: Any) -> Iterator[None]:
    """Add an InputError's problems to a list and carry on, so that all are found at once."""
    try:
        yield
    except InputError as error:
        problems += [problem.at(**where) for problem in error.problems]


def check_range(key: str, value: ArrayLike, low: float, high: float, unit: str) -> None:
    values = np.asarray(value)
    try:
        outside = ~((values >= low) & (values <= high))  # written this way round so that NaN fails
    except TypeError:
        raise InputError(Problem(key=key, value=value, allowed="a number")) from None
    if outside.any():
        first, allowed = float(values[outside].flat[0]), f"{low:g} to {high:g} {unit}".rstrip()
        raise InputError(Problem(f"{key} is {first:g}", key=key, value=first, allowed=allowed))


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return "did you mean ...?" for a near miss, or else the list of what is allowed."""
    names = list(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}?" if nearest else f"allowed: {', '.join(names)}"
