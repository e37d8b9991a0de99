"""What GDAL does not check in a shapefile: that its parts are whole, and its text's encoding."""

import struct
from pathlib import Path

from fieldcast_base.errors import InputError

PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_HEADER_BYTES, _INDEX_ENTRY_BYTES = 100, 8  # ESRI Shapefile Technical Description (1998)
_LANGUAGE_BYTE = 29  # of a dBASE header
_NO_CODE_PAGE = (0, 0x57)  # unset, or "the writer's own"
_TEXT_SAMPLE_BYTES = 2**26


def part_of(path: Path, suffix: str) -> Path | None:
    """Return one part of a shapefile, with its suffix in either case, if it exists."""
    return next(filter(Path.is_file, map(path.with_suffix, (suffix, suffix.upper()))), None)


def files_of_layer(path: Path) -> list[Path]:
    """Return a vector file, with its other parts if it is a shapefile."""
    parts = [part_of(path, suffix) for suffix in PARTS] if path.suffix.lower() == ".shp" else []
    return list(dict.fromkeys([path, *filter(None, parts)]))


def check_whole(path: Path, name: str) -> None:
    """Refuse a shapefile that lacks its index, or has a part shorter than its header says."""
    if not part_of(path, ".shx"):
        raise InputError(f"{name} lacks its .shx file; copy all the parts of the shapefile")
    if crs := part_of(path, ".prj"):
        try:
            crs.read_bytes().decode()
        except UnicodeError:  # on which pyogrio fails
            raise InputError(f"{name}: its .prj file is not UTF-8 text; save it as that") from None
    counts = set()
    for suffix in (".shp", ".shx", ".dbf"):
        if not (part := part_of(path, suffix)):
            continue
        with part.open("rb") as file:
            header = file.read(28).ljust(28, b"\xff")
        if suffix == ".dbf":
            records, header_bytes, record_bytes = struct.unpack_from("<IHH", header, 4)
            stated_bytes = header_bytes + records * record_bytes
            counts.add(records)
        else:
            stated_bytes = 2 * struct.unpack_from(">I", header, 24)[0]
        if suffix == ".shx":
            counts.add((stated_bytes - _HEADER_BYTES) // _INDEX_ENTRY_BYTES)
        if part.stat().st_size < stated_bytes:
            raise InputError(
                f"{name} is cut short or damaged: its {suffix} file has only "
                f"{part.stat().st_size:,} bytes; copy or export it again"
            )
    if len(counts) > 1:
        raise InputError(
            f"{name} has different numbers of shapes and of attribute rows, {min(counts):,} and "
            f"{max(counts):,}; export it again"
        )


def unstated_encoding(path: Path) -> str | None:
    """Return the encoding of a shapefile that has no .cpg; None where GDAL needs no help.

    It is "UTF-8" if the text reads as that, which other text hardly does by chance. Else it is
    "CP1252", which is a guess.
    """
    stated, table = part_of(path, ".cpg"), part_of(path, ".dbf")
    if not table or (stated and stated.stat().st_size):
        return None
    with table.open("rb") as file:
        content = file.read(_TEXT_SAMPLE_BYTES).ljust(32, b"\0")
    header_bytes = int.from_bytes(content[8:10], "little")
    names = [content[at : at + 11].partition(b"\0")[0] for at in range(32, header_bytes - 1, 32)]
    text = b" ".join([*names, content[header_bytes:]])
    if text.isascii():
        return None
    valid = text.decode("utf-8", "ignore")
    letters = len(valid) - len(valid.encode("ascii", "ignore"))
    if letters > 2 * (len(text) - len(valid.encode())):  # a full field may end within a letter
        return "UTF-8"
    return "CP1252" if content[_LANGUAGE_BYTE] in _NO_CODE_PAGE else None
