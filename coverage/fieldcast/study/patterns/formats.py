"""The pattern formats of planning programs: MSI/Planet, EDX and SPLAT!."""

import re
from dataclasses import replace

import numpy as np

from fieldcast.study.patterns.cuts import Doubles, ListedCut, Plane, Scale
from fieldcast.study.patterns.lines import Line, number, numbers, pairs, refusal
from fieldcast.study.patterns.scales import ADVICE, LIKE_FIELDS, gain_scale

_MISSED_PEAK_DB = 1.0  # assumption: sampling misses a peak by less
_MSI_SECTION = re.compile(
    r'"?(HORIZONTAL|VERTICAL)\b[\s:,;|"]*(?:(\d{1,6})(?:[.,]0+)?[\s,;|"]*)?', re.IGNORECASE
)
_EDX_HEADER = re.compile(r"[\s,;'\"][+-]?[\d.,]{1,20}\"?[\s,;]{1,40}\"?([12])(\.0+)?[\s,;\"]*$")


def is_msi(lines: list[Line]) -> bool:
    return any(_MSI_SECTION.fullmatch(line.text) for line in lines)


def read_msi(lines: list[Line]) -> list[ListedCut]:
    marks = [(i, m) for i, line in enumerate(lines) if (m := _MSI_SECTION.fullmatch(line.text))]
    cuts: dict[Plane, ListedCut] = {}
    for (start, mark), end in zip(marks, [i for i, _ in marks[1:]] + [len(lines)], strict=True):
        head, body, word, count = lines[start], lines[start + 1 : end], mark[1].upper(), mark[2]
        plane: Plane = "horizontal" if word == "HORIZONTAL" else "vertical"
        while count and len(body) > int(count) and body[-1].text[0].isalpha():
            body.pop()  # some files put more keys after a cut
        if plane in cuts:
            raise head.error(f"a second {word} cut", "one pattern in a file")
        if count and len(body) != int(count):
            raise head.error(f"{word} announces {count} lines, but has {len(body)}")
        if not body:
            if not count:
                raise head.error(f"nothing follows {word}; is the file cut short?")
            continue
        angles_deg, values = pairs(body, head)
        last_deg, step_deg = angles_deg[-1], np.diff(angles_deg).max()
        is_open = angles_deg[0] + 360 - last_deg > 3 * step_deg and last_deg not in (90, 180)
        if not count and is_open and len(angles_deg) > 9:
            raise head.error(f"the angles of {word} stop at {last_deg:g}; is the file cut short?")
        scale = Scale("attenuation")
        cuts[plane] = ListedCut(head.file, plane, angles_deg, values, scale, "down", wraps=True)
    if not cuts:
        raise refusal(lines[0].file, "the cuts are empty")
    scale = _msi_scale([cut.values for cut in cuts.values()])
    return [replace(cut, scale=scale) for cut in cuts.values()]


def _msi_scale(cuts: list[Doubles]) -> Scale:
    values = np.concatenate(cuts).tolist()
    if min(values) < -0.5:  # rounding leaves some files a little under zero
        reason = (
            f"a cut has the value {min(values):g}, but an MSI file gives the loss below the "
            'maximum, in dB, which is positive; if these are gains, set pattern_values = "gain"'
        )
        return Scale("attenuation", False, refusal=reason)
    filled = [cut for cut in cuts if cut.any()]
    if 0.99 <= max(values) <= 1.01 and len(filled) == len(cuts):  # no field is 0 all round
        return Scale("attenuation", False, doubt=LIKE_FIELDS)
    # Losses reach 0 at the peak. Gains and percentages are high at the boresight instead.
    is_like_percent = 99 <= max(values) <= 101 and all(cut[0] > 50 for cut in filled)
    if is_like_percent or (filled and min(cut.min() for cut in filled) > _MISSED_PEAK_DB):
        doubt = (
            f"values of {min(values):g} to {max(values):g} were read as losses in dB, but look "
            f"like gains or percentages; {ADVICE}"
        )
        return Scale("attenuation", False, doubt=doubt)
    return Scale("attenuation")


def is_edx(lines: list[Line]) -> bool:
    first = lines[0]
    if not _EDX_HEADER.search(first.text[-80:]) or numbers(first.text):
        return False
    named = first.text.startswith("'") or first.file.lower().endswith(".pat")
    return named or any(map(_ends_azimuths, lines))


def _ends_azimuths(line: Line) -> bool:
    return "999" in line.text[:4] and (numbers(line.text) or [0])[0] == 999


def read_edx(lines: list[Line]) -> list[ListedCut]:
    """Read a header, azimuths up to 999, the number and size of the slices, and each slice."""
    head = lines[0]
    header = _EDX_HEADER.search(head.text[-80:])
    is_field = header is not None and header[1] == "1"

    def cut(plane: Plane, start: Line, body: list[Line]) -> ListedCut:
        angles_deg, values = pairs(body, start, is_field=is_field)
        scale = Scale("field") if is_field else gain_scale(values)
        return ListedCut(head.file, plane, angles_deg, values, scale, "up")

    end = next((i for i, line in enumerate(lines) if _ends_azimuths(line)), len(lines))
    horizontal, rest = cut("horizontal", head, lines[1:end]), lines[end + 1 :]
    if not rest:
        return [horizontal]
    sizes = numbers(rest[0].text) or []
    if sizes in ([0], [0, 0]) and len(rest) == 1:
        return [horizontal]
    if len(sizes) != 2 or any(size < 0 or size % 1 for size in sizes):
        raise rest[0].error(allowed="the number of vertical slices, and of the points in each")
    count, length = int(sizes[0]), int(sizes[1]) + 1
    if len(rest) - 1 != count * length:
        raise rest[0].error(
            f"{count} vertical slices of {length - 1} points need {count * length} lines, but "
            f"{len(rest) - 1} follow; is the file cut short?"
        )
    slices = {}
    for start in range(1, len(rest), length) if length > 1 else ():
        if (azimuth_deg := number(rest[start].text)) is None or abs(azimuth_deg) > 360:
            raise rest[start].error(allowed="the azimuth of a vertical slice")
        slices[azimuth_deg] = cut("vertical", rest[start], rest[start + 1 : start + length])
    return [horizontal, _main_slice(slices, horizontal)] if slices else [horizontal]


def _main_slice(slices: dict[float, ListedCut], horizontal: ListedCut) -> ListedCut:
    """Return the vertical slice at whose azimuth the antenna radiates most."""
    levels = np.interp(list(slices), horizontal.angles_deg, horizontal.values, period=360)
    azimuth_deg = list(slices)[int(levels.argmax())]
    main = slices[azimuth_deg]
    if all(np.array_equal(other.values, main.values) for other in slices.values()):
        return main
    note = f"of {len(slices)} vertical slices, the one at {azimuth_deg:g}° serves for every azimuth"
    return replace(main, notes=(note,))


def read_splat(lines: list[Line]) -> list[ListedCut]:
    """Read an .az file, which starts with a rotation, or an .el file, which starts with a tilt."""
    head, *body = (line.without(";#") for line in lines)
    is_azimuth = head.file.lower().endswith(".az")
    first = numbers(head.text.replace(",", ".") if is_azimuth else head.text)
    if not first or len(first) != (1 if is_azimuth else 2) or max(map(abs, first)) > 360:
        allowed = "the rotation" if is_azimuth else "the mechanical tilt and its azimuth"
        raise head.error(allowed=f"{allowed}, in degrees")
    # A semicolon starts a comment, unless a spreadsheet has put it between the two numbers.
    body = [
        whole if len(numbers(line.text.replace(",", ".")) or ()) == 1 else line
        for line, whole in zip(body, lines[1:], strict=True)
    ]
    angles_deg, values = pairs(body, head, is_field=True)
    cut = ListedCut(head.file, "horizontal", angles_deg, values, Scale("field", full_value=1))
    if is_azimuth:
        return [replace(cut, rotation_deg=first[0])]
    if abs(first[0]) > 45 or abs(angles_deg).max() > 90:
        allowed = "a tilt of -45 to 45, and angles of -90 to 90 degrees"
        raise refusal(head.file, "an angle is out of range", allowed)
    tilted = replace(cut, tilt_deg=first[0], tilt_azimuth_deg=first[1])
    return [replace(tilted, plane="vertical", counted="down")]
