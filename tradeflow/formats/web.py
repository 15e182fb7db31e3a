"""Files on web servers. Many cannot serve part of a file, so a process downloads each once."""

import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tradeflow.errors import InputError

_PATIENCE = 60
"""Seconds for which a server may be silent."""
_downloads: dict[str, tempfile.TemporaryDirectory[str]] = {}
_lock = threading.Lock()


def is_web(location: str) -> bool:
    """Whether it is an HTTP address."""
    return location.startswith(("http://", "https://"))


def shown(location: str) -> str:
    """A path or URL that is safe to print."""
    scheme, mark, rest = location.partition("://")
    if not mark:
        return location
    host, slash, path = rest.partition("/")
    path = path.partition("?")[0] if scheme.startswith("http") else path
    return f"{scheme}://{host.rpartition('@')[2]}{slash}{path}"


@contextmanager
def _response(url: str) -> Iterator[Any]:
    from http.client import HTTPException, InvalidURL
    from urllib.request import urlopen

    try:
        with urlopen(url, timeout=_PATIENCE) as response:
            yield response
    except (OSError, HTTPException, ValueError) as error:
        cause = "the address is not valid" if isinstance(error, InvalidURL) else error
        raise InputError(
            f"Cannot fetch {shown(url)} ({cause}).\nCheck the address, or download the file yourself."
        ) from None


def size_and_stamp(url: str) -> tuple[int, str]:
    """What the server says of a file now. An earlier download is forgotten."""
    with _response(url) as response, _lock:
        if earlier := _downloads.pop(url, None):
            earlier.cleanup()
        return response.length or 0, response.headers["ETag"] or response.headers["Last-Modified"] or ""


def download(url: str) -> Path:
    """A private copy, which is removed when the process ends."""
    with _lock:
        if url not in _downloads:
            folder = tempfile.TemporaryDirectory(prefix="tradeflow-", ignore_cleanup_errors=True)
            with _response(url) as response, (Path(folder.name) / "copy").open("wb") as copy:
                shutil.copyfileobj(response, copy)
                if response.length:
                    raise OSError("the download was cut short")
            _downloads[url] = folder
        return Path(_downloads[url].name) / "copy"
