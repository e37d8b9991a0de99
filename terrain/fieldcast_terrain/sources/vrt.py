"""Which cells of a GDAL virtual raster have a source. GDAL gives the others as a valid 0."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from fieldcast_base.errors import InputError
from fieldcast_terrain.grid import Window

MAX_PARTS = 200_000
_RECTANGLE = ("yOff", "xOff", "ySize", "xSize")  # in the order of a Window


class VrtLayout(NamedTuple):
    """The sources of a VRT's first band."""

    parts: tuple[Window, ...] = ()  # the cells that they fill; empty if that is not known
    sources: tuple[Path, ...] = ()
    is_warped: bool = False  # from its one source


def layout_of(path: Path, xml_of: Callable[[Path], str], seen: dict[Path, VrtLayout]) -> VrtLayout:
    """Read a VRT's layout. `xml_of` gives a file's XML as GDAL writes it, or "" for another.

    `seen` holds the VRTs met so far, so that each is read once and a loop of them ends.
    """
    if path not in seen:
        seen[path] = VrtLayout()
        seen[path] = _layout(path, xml_of, seen)
    return seen[path]


def _layout(path: Path, xml_of: Callable[[Path], str], seen: dict[Path, VrtLayout]) -> VrtLayout:
    try:
        root = ElementTree.fromstring(xml_of(path))
    except ElementTree.ParseError:
        return VrtLayout()
    if (warped := root.find("GDALWarpOptions/SourceDataset")) is not None:
        return VrtLayout((), (_source_path(path, warped),), is_warped=True)
    whole = Window(0, 0, int(root.get("rasterYSize", 0)), int(root.get("rasterXSize", 0)))
    parts, sources = [], []
    for source in root.iterfind("VRTRasterBand[1]/*[SourceFilename]"):
        if source.tag.endswith("Source"):  # not an overview
            sources.append(_source_path(path, source.findall("SourceFilename")[0]))
            is_nested = sources[-1].suffix.lower() == ".vrt" and sources[-1].is_file()
            inner = layout_of(sources[-1], xml_of, seen).parts if is_nested else ()
            parts += [part.overlap(whole) for part in _placed(source, inner, whole)]
        if len(parts) > MAX_PARTS:
            raise InputError(f"{path} is made of over {MAX_PARTS:,} pieces, which is the limit")
    return VrtLayout(tuple(dict.fromkeys(part for part in parts if part.size)), tuple(sources))


def _source_path(vrt: Path, name: ElementTree.Element) -> Path:
    folder = vrt.resolve().parent if name.get("relativeToVRT") == "1" else Path()
    return (folder / (name.text or "")).resolve()


def _placed(source: ElementTree.Element, inner: tuple[Window, ...], whole: Window) -> list[Window]:
    """Return the VRT's cells that one source fills. `inner` are its own parts, if it has gaps."""
    taken, filled = (_rectangle(source.find(tag)) for tag in ("SrcRect", "DstRect"))
    if not (taken and filled):
        return list(inner) or [whole]
    row, col, height, width = filled
    top, left = round(row), round(col)
    place = Window(top, left, round(row + height) - top, round(col + width) - left)
    down, across = height / taken[2], width / taken[3]
    placed = []
    for part in inner:
        rows, cols = part.slices
        top, bottom = (round(row + (end - taken[0]) * down) for end in (rows.start, rows.stop))
        left, right = (round(col + (end - taken[1]) * across) for end in (cols.start, cols.stop))
        placed.append(Window(top, left, bottom - top, right - left).overlap(place))
    return placed or [place]


def _rectangle(element: ElementTree.Element | None) -> list[float] | None:
    if element is None:
        return None
    numbers = [float(element.get(key, "nan")) for key in _RECTANGLE]
    return numbers if all(map(math.isfinite, numbers)) and min(numbers[2:]) > 1e-6 else None
