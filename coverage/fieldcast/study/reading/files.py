"""Opens users' files: paths as typed, size limits, and text in any usual encoding."""

import codecs
import io
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

from fieldcast_base.errors import InputError, Problem
from fieldcast_base.text import printable, some

MAX_FILE_BYTES = 50_000_000
MAX_UNZIPPED_BYTES = 100_000_000
MAX_TRANSMITTERS = 100_000
MAX_PROBLEMS = 10_000  # then the rest of a table is not read

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HIGH = range(128, 256)
_STRAY = re.compile("[\udc80-\udcff]")
# TOML reads the "\t" of "maps\terrain" as a tab.
_SEPARATORS = str.maketrans(
    {"\\": "/", "\t": "/t", "\n": "/n", "\r": "/r", "\b": "/b", "\f": "/f", "\0": " "}
)


class Text(NamedTuple):
    """A file's text, with "\\n" line ends."""

    text: str
    guessed: bool  # some of it is not UTF-8, and nothing said what it is


def file_error(name: str, reason: str, allowed: str | None = None) -> InputError:
    """Return the error for a problem with a whole file."""
    return InputError(Problem(reason, name, allowed=allowed))


def typed_path(text: str, folder: Path) -> Path:
    """Return the absolute path that a user means, also where it was typed on Windows."""
    text = text.strip(" ")
    if os.name == "nt" and text.startswith("\\"):
        return folder / text
    return folder / os.path.expanduser(text.translate(_SEPARATORS))  # noqa: PTH111 (never raises)


def is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path.is_file raises for a name that is too long)


def check_size(path: Path, limit_bytes: int = MAX_FILE_BYTES) -> None:
    if not is_file(path):
        reason = "is not a file" if os.path.lexists(path) else "no such file"
        raise file_error(printable(str(path)), reason)
    size = path.stat().st_size
    if size > limit_bytes:
        raise file_error(
            path.name, f"the file is {size / 1e6:,.1f} MB; the limit is {limit_bytes / 1e6:g} MB"
        )


def read_bytes(path: Path, limit_bytes: int = MAX_FILE_BYTES) -> bytes:
    check_size(path, limit_bytes)
    try:
        return path.read_bytes()
    except OSError as error:
        raise file_error(str(path), f"cannot be read: {error.strerror}") from None


def open_zip(data: bytes, name: str) -> zipfile.ZipFile:
    """Open an archive, unless it would unpack to more than the limit."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    # zipfile never returns more than a member's declared size.
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNZIPPED_BYTES:
        raise file_error(
            name,
            f"unzipped, the file is {size / 1e6:,.0f} MB; "
            f"the limit is {MAX_UNZIPPED_BYTES / 1e6:g} MB",
        )
    return archive


def gunzip(data: bytes, name: str) -> bytes:
    stream = zlib.decompressobj(wbits=31)
    content = stream.decompress(data, MAX_UNZIPPED_BYTES + 1)
    if len(content) > MAX_UNZIPPED_BYTES:
        raise file_error(
            name, f"unzipped, the file is over the limit of {MAX_UNZIPPED_BYTES / 1e6:g} MB"
        )
    if not stream.eof or stream.unused_data.strip(b"\0"):
        raise file_error(name, "the file is cut short, or is several joined; unzip it")
    return content


def decode(data: bytes, name: str, encoding: str | None = None) -> Text:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-8, else as Windows-1252."""
    marked = next((codec for mark, codec in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    codec, guessed = marked or encoding or _unmarked_utf16(data), False
    try:
        if codec in (None, marked) and _has_stray_bytes(data):
            strays = {0xDC00 + b: bytes([b]).decode(encoding or "cp1252", "replace") for b in _HIGH}
            text, guessed = data.decode("utf-8", "surrogateescape").translate(strays), True
        else:
            text = data.decode(codec or "utf-8")
    except UnicodeError as error:
        if codec:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            reason = f"the file is not valid {printable(codec)} text, from line {line}"
            raise file_error(name, reason) from None
        text, guessed = data.decode("cp1252", "replace"), True
    except (LookupError, ValueError):
        allowed = "a name such as utf-8 or windows-1250"
        raise InputError(
            Problem(file=name, key="encoding", value=encoding, allowed=allowed)
        ) from None
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise file_error(name, "this is not text: it has NUL bytes")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Text(text, guessed)


def _has_stray_bytes(data: bytes) -> bool:
    """Say if this is UTF-8, by its mark or by most of its letters, but not all through."""
    if data.isascii() or data.startswith(tuple(mark for mark, _ in _BYTE_ORDER_MARKS[:-1])):
        return False
    valid = data.decode("utf-8", "ignore")
    strays = len(data) - len(valid.encode())
    beyond_ascii = len(valid) - len(valid.encode("ascii", "ignore"))
    return strays > 0 and (data.startswith(codecs.BOM_UTF8) or beyond_ascii > 2 * strays)


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) <= len(data[:400]) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def encoding_doubt(data: bytes, setting: str | None, encoding: str | None = None) -> str:
    """Say what `decode` guessed. `setting` is the user's way to state an encoding, if any."""
    if _has_stray_bytes(data):
        lines = enumerate(data.decode("utf-8", "surrogateescape").split("\n"), 1)
        rows = some(f"row {n}" for n, line in lines if _STRAY.search(line))
        return f"UTF-8, but for bytes that were read as {encoding or 'Windows-1252'}: {rows}"
    other = f', or set {setting}, such as "windows-1250" or "windows-1251"' if setting else ""
    return (
        f"not UTF-8, so the encoding Windows-1252 was guessed; if text looks wrong, "
        f"save it as UTF-8{other}"
    )
