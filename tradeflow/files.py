"""Writing files so that a crash leaves the old state or the new one."""

import errno
import hashlib
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tradeflow.errors import FULL

PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0) if os.name == "nt" else ()
"""Windows refuses to replace a file while anyone reads it, as `tradeflow status` and virus scanners do."""


def _replace(draft: Path, path: Path) -> None:
    for pause in PAUSES:
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    draft.replace(path)


@contextmanager
def naming_a_full_disk(*places: str | Path | None) -> Iterator[None]:
    """A failed write names no file. Name the fullest of `places` and the folder of temporary files."""
    try:
        yield
    except OSError as error:
        if error.errno in FULL and not error.filename:
            paths = [Path(place).absolute() for place in (*places, tempfile.gettempdir()) if place]
            folders = [next(each for each in (path, *path.parents) if each.is_dir()) for path in paths]
            # A quota does not show in a disk's free space, and seldom holds for temporary files.
            fullest = min(folders, key=lambda folder: shutil.disk_usage(folder).free)
            error.filename = str(folders[0] if error.errno == errno.EDQUOT else fullest)
        raise


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path` to write to; on success it takes the place of `path` in one step."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        _replace(draft, path)
    except OSError as error:
        if error.errno in FULL and error.filename in (None, str(draft)):
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    """Write `content`, whole or not at all."""
    with replacing(path) as draft:
        draft.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    """Write `text` as UTF-8, whole or not at all."""
    write_bytes(path, text.encode("utf-8"))


def digest_of(content: bytes) -> str:
    """A fingerprint of bytes in memory."""
    return hashlib.sha256(content).hexdigest()[:16]


def digest(path: Path) -> str:
    """A fingerprint of a file's contents, or of the names and contents of the files directly in a folder."""
    if path.is_dir():
        files = sorted(file for file in path.iterdir() if file.is_file() and not file.name.startswith("."))
        return digest_of(ascii([(file.name, digest(file)) for file in files]).encode())
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
