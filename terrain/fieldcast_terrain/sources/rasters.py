"""Opens all the rasters of a study's entry, and accounts for those that it leaves out."""

from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath

from fieldcast_base.errors import InputError, Problem, collecting, raise_problems
from fieldcast_base.text import some
from fieldcast_terrain.sources.finding import ends_with, files_at, is_vector_geopackage, zip_members
from fieldcast_terrain.sources.raster_file import RasterFile

ZIPPED_ENDINGS = (".tif", ".tiff", ".hgt", ".dt0", ".dt1", ".dt2", ".asc", ".bil", ".img", ".flt")
# Other data has these endings too, so such a file in a folder need not be a raster.
SHARED_ENDINGS = (".dem", ".nc", ".gpkg", ".vrt")
RASTER_ENDINGS = (*ZIPPED_ENDINGS, *SHARED_ENDINGS, ".hgt.gz", ".zip")


def raster_members(path: Path) -> dict[str, int]:
    """Return the name and the size of each raster in a zip."""
    return zip_members(path, (*ZIPPED_ENDINGS, ".dem"))


def open_rasters(
    entries: Sequence[Path],
    holding: str,
    warnings: list[str],
    choose: Callable[[list[RasterFile]], list[RasterFile]] = lambda found: found,
    is_other: Callable[[Path], bool] = lambda path: False,
) -> list[RasterFile]:
    """Open the rasters that some files, folders, globs and zips stand for, in that order.

    A file that is named is always used. Of the others, `choose` picks those that look like
    `holding` (such as "heights"), and a warning names the rest. Only fieldcast's own results,
    second copies, and the files that `is_other` knows are left out in silence.
    """
    files: list[RasterFile] = []
    problems: list[Problem] = []
    for entry in entries:
        with collecting(problems):
            found = _open_entry(entry, warnings, is_other)
            is_named = entry.is_file() and len(found) == 1
            chosen = found if is_named else choose(found)
            kept = set(map(id, chosen))
            left_out = some(file.name for file in found if id(file) not in kept)
            doubt = f"do not look like {holding}, and are left out: {left_out}"
            if not chosen:
                raise InputError(f"{entry} has no file of {holding}; its rasters {doubt}")
            if left_out:
                warnings.append(f"some rasters in {entry.name} {doubt}")
            files += chosen
    if problems:
        raise_problems(problems)
    return list({(file.path, file.member): file for file in files}.values())


def _open_entry(
    entry: Path, warnings: list[str], is_other: Callable[[Path], bool]
) -> list[RasterFile]:
    paths = files_at(entry, RASTER_ENDINGS)
    if not (paths or entry.exists()):
        raise InputError(f"{entry} matches no file")
    is_named = paths == [entry]
    if not is_named:
        paths = [path for path in paths if not (is_other(path) or is_vector_geopackage(path))]
    files, failed = _open_each(paths)
    # A VRT repeats its sources, but may also give them the position that they lack.
    opened = {file.path.resolve() for file in files}
    files = [file for file in files if not _repeats(file, opened)]
    in_vrts = {source for file in files for source in file.layout.sources}
    problems: list[Problem] = []
    for path, error in failed:
        if path.resolve() in in_vrts:
            continue
        if files and not is_named and ends_with(path, SHARED_ENDINGS):
            warnings.append(f"a file is left out: {error}")
        else:
            problems += error.problems
    if problems:
        raise_problems(problems)
    files = [file for file in files if is_named or not file.is_result]
    if not files:
        advice = (
            " that can be read while zipped; unzip it, and name the folder"
            if _holds_zips(entry)
            else ""
        )
        raise InputError(f"{entry} holds no raster ({', '.join(RASTER_ENDINGS[:-1])}){advice}")
    return files


def _open_each(paths: list[Path]) -> tuple[list[RasterFile], list[tuple[Path, InputError]]]:
    files, failed = [], []
    sizes = {(path.name, path.stat().st_size) for path in paths if path.exists()}
    for path in paths:
        try:
            members = raster_members(path) if ends_with(path, [".zip"]) else {"": 0}
            for member, size_bytes in members.items():
                if (PurePosixPath(member).name, size_bytes) not in sizes:  # else it is unzipped
                    files.append(RasterFile.open(path, member, size_bytes))
        except InputError as error:
            failed.append((path, error))
    return files, failed


def _repeats(file: RasterFile, opened: set[Path]) -> bool:
    return bool(file.layout.sources) and opened.issuperset(file.layout.sources)


def _holds_zips(path: Path) -> bool:
    return path.is_file() and bool(zip_members(path, (".zip", *SHARED_ENDINGS, ".gz")))


def files_of(files: Sequence[RasterFile]) -> list[Path]:
    """Return every file on disk that some rasters are read from."""
    return list(dict.fromkeys(path for file in files for path in (file.path, *file.companions)))
