"""Finds the files that an entry of a study stands for: a file, a folder, a glob or a zip."""

import glob
import sqlite3
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path, PurePosixPath

from fieldcast_base.errors import InputError
from fieldcast_base.text import printable

SIDECAR_ENDINGS = (
    *(".xml", ".prj", ".tfw", ".ovr", ".hdr", ".msk", ".md", ".txt", ".qml", ".pdf", ".xlsx"),
    *(".shx", ".dbf", ".cpg", ".qix", ".sbn", ".sbx", ".qmd", ".aux", ".stx", ".blw", ".xsd"),
)
VECTOR_ENDINGS = (".shp", ".gpkg", ".geojson", ".json", ".kml", ".fgb", ".gml")
MAX_UNZIPPED_BYTES = 2**30
MAX_ZIP_MEMBERS = 20_000
# What a damaged zip raises, the errors of LZMA aside.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError)


def ends_with(name: str | Path, endings: Sequence[str]) -> bool:
    return str(name).lower().endswith(tuple(endings))


def files_at(entry: Path, endings: Sequence[str]) -> list[Path]:
    """Expand a file, a folder or a glob. A folder gives only the files with these endings."""
    if entry.is_file():
        return [entry]
    return sorted({file for match in _matches(entry) for file in _files_in(match, endings)})


def _matches(entry: Path) -> list[Path]:
    if entry.exists():
        return [entry]
    # The folders that exist are no part of the pattern, whatever brackets their names have.
    root = next((folder for folder in entry.parents if folder.is_dir()), Path())
    pattern = str(entry.relative_to(root))
    return [root / name for name in glob.iglob(pattern, root_dir=root, recursive=True)]  # noqa: PTH207


def _files_in(path: Path, endings: Sequence[str]) -> Iterator[Path]:
    if path.is_dir():
        for file in path.rglob("*"):
            is_hidden = _is_hidden(file.relative_to(path).parts)
            if ends_with(file, endings) and not (is_hidden or file.is_dir()):
                yield file
    elif not ends_with(path, SIDECAR_ENDINGS):
        yield path


def _is_hidden(parts: Sequence[str]) -> bool:
    return any(part == "__MACOSX" or (part.startswith(".") and part != "..") for part in parts)


@contextmanager
def opened_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open a zip. Damage that shows while it is open becomes an InputError."""
    import lzma

    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except InputError:
        raise
    except (*_ZIP_ERRORS, lzma.LZMAError) as error:
        raise InputError(
            f"{path} cannot be unzipped; it may be corrupt or cut short ({printable(str(error))})"
        ) from None


def zip_members(path: Path, endings: Sequence[str]) -> dict[str, int]:
    """Return the name and the unzipped size of each member that has one of these endings."""
    with opened_zip(path) as archive:
        members = {
            member.filename: member.file_size
            for member in archive.infolist()
            if ends_with(member.filename, endings)
            and not _is_hidden(PurePosixPath(member.filename).parts)
        }
    if len(members) > MAX_ZIP_MEMBERS:
        raise InputError(f"{path} holds {len(members):,} files; allowed: {MAX_ZIP_MEMBERS:,}")
    check_unzipped_size(path, max(members.values(), default=0))
    return dict(sorted(members.items()))


def check_unzipped_size(path: Path, size_bytes: int) -> None:
    if size_bytes > MAX_UNZIPPED_BYTES:
        raise InputError(
            f"{path} unzips to {size_bytes:,} bytes; allowed: {MAX_UNZIPPED_BYTES:,}, so unzip "
            "it and name what it holds"
        )


def is_vector_geopackage(path: Path) -> bool:
    """Tell whether a file is a sound GeoPackage that holds features and no raster."""
    if not ends_with(path, [".gpkg"]):
        return False
    address = f"{path.absolute().as_uri()}?immutable=1"
    try:
        with closing(sqlite3.connect(address, uri=True)) as database:
            kinds = {kind for (kind,) in database.execute("SELECT data_type FROM gpkg_contents")}
    except sqlite3.Error:
        return False
    return not kinds & {"tiles", "2d-gridded-coverage"}
