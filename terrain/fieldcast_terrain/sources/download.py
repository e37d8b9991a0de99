"""Downloads one file into the cache, which it enters only after it has been checked."""

import http.client
import ssl
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from pathlib import Path

from fieldcast_base.errors import InputError
from fieldcast_base.text import printable

ATTEMPTS, FIRST_WAIT_S, TIMEOUT_S = 4, 0.5, 30.0
MAX_FILE_BYTES = 200_000_000


class RefusedError(InputError):
    """The server, or a proxy before it, says that there is no such file to be had."""


def download(
    url: str,
    path: Path,
    check: Callable[[Path], object],
    attempts: int = ATTEMPTS,
    must_exist: bool = False,
) -> bool:
    """Fetch a file, and return whether the server vouched for its length.

    `check` raises a ValueError for bad content. A refusal is final, unless the file `must_exist`.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        folder = tempfile.TemporaryDirectory(prefix=".part-", dir=path.parent)
    except OSError as error:
        raise InputError(f"cannot write to the cache {path.parent}: {error.strerror}") from None
    with folder:
        part, reason = Path(folder.name) / path.name, ""
        for attempt in range(attempts):
            time.sleep(FIRST_WAIT_S * (2**attempt - 1))
            try:
                is_whole = _copy(url, part)
                check(part)
                part.replace(path)
                return is_whole
            except urllib.error.HTTPError as error:
                reason = f"status {error.code}"
                if error.code in (403, 404) and not must_exist:  # S3 has 403 where it may not list
                    raise RefusedError(f"cannot download {url}: {reason}") from None
            except (OSError, http.client.HTTPException, ValueError) as error:
                if isinstance(
                    cause := getattr(error, "reason", None), ssl.SSLCertVerificationError
                ):
                    raise InputError(
                        f"cannot download {url}: its certificate is not trusted "
                        f"({cause.verify_message}). If a proxy inspects your traffic, set the "
                        "environment variable SSL_CERT_FILE to the proxy's certificate"
                    ) from None
                reason = printable(str(error).replace(str(part), "the file")).partition("; delete")[
                    0
                ]
    raise InputError(
        f"cannot download {url} ({attempts} attempts): {reason}. Check the network, or use files "
        "of your own"
    )


def _trusted_authorities() -> ssl.SSLContext:
    """Add certifi's authorities to the system's: python.org's Python for macOS comes with none."""
    import certifi

    context = ssl.create_default_context()
    context.load_verify_locations(certifi.where())
    return context


def _copy(url: str, path: Path) -> bool:
    context = _trusted_authorities() if url.lower().startswith("https:") else None
    opened = urllib.request.urlopen(url, timeout=TIMEOUT_S, context=context)
    with opened as response, path.open("wb") as file:
        while block := response.read(2**20):
            file.write(block)
            if file.tell() > MAX_FILE_BYTES:
                raise InputError(f"it is over {MAX_FILE_BYTES:,} bytes")
        promised = response.headers.get("Content-Length")
        if promised is not None and int(promised) != file.tell():
            raise InputError(f"only {file.tell():,} of {int(promised):,} bytes arrived")
        return promised is not None
