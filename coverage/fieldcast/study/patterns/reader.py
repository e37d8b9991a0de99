"""Finds a pattern's files, tells their formats, and joins their cuts."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from fieldcast.study.patterns import formats, nsma
from fieldcast.study.patterns.angles import horizontal_cut, vertical_cut
from fieldcast.study.patterns.cuts import Cut, ListedCut, Pattern, Plane
from fieldcast.study.patterns.lines import read_lines, refusal
from fieldcast.study.patterns.plain_table import read_plain_table
from fieldcast.study.patterns.scales import scaled
from fieldcast.study.reading.files import is_file, read_bytes
from fieldcast.study.transmitter import PatternValues, Transmitter, VerticalAngles
from fieldcast_base.errors import Problem, collecting, raise_problems
from fieldcast_base.text import printable

MAX_PATTERN_BYTES = 2_000_000
_WORKBOOKS = (b"\xd0\xcf\x11\xe0", b"PK\x03\x04")


class PatternChoice(NamedTuple):
    """The keys of a transmitter that decide what is read from its pattern files."""

    pattern: Path | None
    vertical_pattern: Path | None = None
    pattern_values: PatternValues | None = None
    vertical_angles: VerticalAngles | None = None
    frequency_mhz: float | None = None
    polarization: str = "H"

    @classmethod
    def of(cls, transmitter: Transmitter) -> "PatternChoice":
        return cls(*(getattr(transmitter, key) for key in cls._fields))

    @property
    def files(self) -> list[Path]:
        own = [self.vertical_pattern] if self.vertical_pattern else []
        return (pattern_files(self.pattern) if self.pattern else []) + own


def pattern_files(path: Path) -> list[Path]:
    """Return the files of a pattern. SPLAT!'s two are found from either, or from their stem."""
    if path.suffix.lower() in (".az", ".el"):
        named, stem = [path], str(path)[:-3]
    elif is_file(path):
        return [path]
    else:
        named, stem = [], str(path)
    for suffix in (".az", ".el"):
        if not named or suffix != path.suffix.lower():
            spellings = (Path(stem + suffix), Path(stem + suffix.upper()))
            named += [spelling for spelling in spellings if is_file(spelling)][:1]
    return named or [path]


def read_pattern(choice: PatternChoice) -> Pattern:
    """Read a transmitter's pattern. Each problem has the key of the file that it is in."""
    problems: list[Problem] = []
    notes: list[str] = []
    cuts: dict[Plane, tuple[ListedCut, Cut]] = {}
    for key, path in (("vertical_pattern", choice.vertical_pattern), ("pattern", choice.pattern)):
        own: list[Problem] = []
        with collecting(own):
            for plane, listed in _listed_cuts(key, path, choice).items() if path else ():
                if plane not in cuts:
                    cuts[plane] = listed, _finished(plane, listed, choice, notes)
        problems += [Problem(f"{key}: {problem}", key=key, value=str(path)) for problem in own]
    if problems:
        raise_problems(problems)
    across, horizontal = cuts.get("horizontal", (None, None))
    upright, vertical = cuts.get("vertical", (None, None))
    if upright and not across and choice.pattern and not upright.file.lower().endswith(".el"):
        notes.append(
            f"{printable(choice.pattern.name)}: this is a vertical cut alone, so every azimuth "
            "has the same power; give it as vertical_pattern, and any horizontal cut as pattern"
        )
    scales = [listed.scale for listed, _ in cuts.values()]
    if choice.pattern_values and all(s.is_sure and s.kind != choice.pattern_values for s in scales):
        notes.append("pattern_values has no effect, because the file says what its values are")
    return Pattern(
        horizontal,
        vertical,
        across.rotation_deg if across else 0.0,
        upright.tilt_deg if upright else 0.0,
        upright.tilt_azimuth_deg if upright else 0.0,
        tuple(dict.fromkeys(notes)),
    )


def _finished(plane: Plane, listed: ListedCut, choice: PatternChoice, notes: list[str]) -> Cut:
    own = list(listed.notes)
    cut = scaled(listed, choice.pattern_values, own)
    if plane == "horizontal":
        cut = horizontal_cut(listed, cut, own)
    else:
        cut = vertical_cut(listed, cut, choice.vertical_angles, own)
    notes += [f"{listed.file}: {note}" for note in own]
    return cut


def _listed_cuts(key: str, path: Path, choice: PatternChoice) -> dict[Plane, ListedCut]:
    """Return the cuts that the file under one key gives, one for each plane."""
    files = pattern_files(path) if key == "pattern" else [path]
    listed = [c for f in files for c in _parse(printable(f.name), read_bytes(f, MAX_PATTERN_BYTES))]
    planes: tuple[Plane, ...] = ("horizontal", "vertical") if key == "pattern" else ("vertical",)
    cuts = {}
    for plane in planes:
        if candidates := [cut for cut in listed if (cut.plane or planes[0]) == plane]:
            cuts[plane] = _best_match(candidates, choice)
    if not cuts:
        raise refusal(
            listed[0].file, "the file says that it is a horizontal cut; give it as pattern"
        )
    return cuts


def _best_match(cuts: list[ListedCut], choice: PatternChoice) -> ListedCut:
    """Return the cut for the transmitter's polarisation, at the nearest frequency."""
    if len(cuts) == 1:
        return cuts[0]

    def mismatch(cut: ListedCut) -> tuple[bool, float]:
        offset_mhz = abs((cut.frequency_mhz or 0) - (choice.frequency_mhz or 0))
        return cut.polarization != choice.polarization, offset_mhz

    best = min(cuts, key=mismatch)
    which = [f"{best.frequency_mhz:g} MHz"] if best.frequency_mhz else []
    which += [f"polarisation {printable(best.polarization)[:20]}"] if best.polarization else []
    note = f"of {len(cuts)} {best.plane} cuts, that for {' and '.join(which)} is used"
    return replace(best, notes=(note if which else f"the first {best.plane} cut is used",))


@functools.lru_cache(maxsize=64)
def _parse(file: str, data: bytes) -> list[ListedCut]:
    """Tell the format from the content, or for SPLAT! from the extension."""
    if data.startswith(_WORKBOOKS):
        raise refusal(file, "a workbook or an archive; save the pattern as CSV or text")
    with_comments = read_lines(file, data)
    lines = [line for line in with_comments if not line.is_comment]
    if nsma.is_nsma(lines):
        return nsma.read_nsma(lines)
    if formats.is_msi(lines):
        return formats.read_msi(lines)
    if file.lower().endswith((".az", ".el")):
        return formats.read_splat(lines)
    if formats.is_edx(lines):
        return formats.read_edx(lines)
    return read_plain_table(with_comments)
