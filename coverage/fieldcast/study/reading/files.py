"""Opens users' files: paths as typed, size limits, and text in any usual encoding."""

import codecs
import io
import os
import zipfile
from pathlib import Path
from typing import NamedTuple

from fieldcast_base.errors import InputError, Problem
from fieldcast_base.text import printable

MAX_FILE_BYTES = 50_000_000
MAX_UNZIPPED_BYTES = 100_000_000
MAX_TRANSMITTERS = 100_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# TOML reads the "\t" of "maps\terrain" as a tab.
_SEPARATORS = str.maketrans(
    {"\\": "/", "\t": "/t", "\n": "/n", "\r": "/r", "\b": "/b", "\f": "/f", "\0": " "}
)


class Text(NamedTuple):
    """A file's text, with "\\n" line ends."""

    text: str
    guessed: bool  # nothing said what the encoding is, and it is not UTF-8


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


def decode(data: bytes, name: str, encoding: str | None = None) -> Text:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-8, else as Windows-1252."""
    marked = next((codec for mark, codec in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding:
            raise file_error(name, f"the file is not valid {printable(encoding)} text") from None
        text, guessed = _legacy(data), True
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


def _legacy(data: bytes) -> str:
    """Decode as Windows-1252, unless this is UTF-8 with a few stray bytes in it."""
    valid = data.decode("utf-8", "ignore")
    beyond_ascii = len(valid) - len(valid.encode("ascii", "ignore"))
    if beyond_ascii <= 2 * (len(data) - len(valid.encode())):
        return data.decode("cp1252", "replace")
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return data.decode("utf-8", "surrogateescape").translate(strays)


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) <= len(data[:400]) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def guess_warning(name: str) -> str:
    return (
        f"{name}: not UTF-8, so Windows-1252 was guessed; "
        "if names look wrong, save it as UTF-8 or state its encoding"
    )
