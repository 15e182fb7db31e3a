"""Locking a folder, of a run or of a study, so that one driver alone writes to it."""

import errno
import os
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tradeflow.cluster import queues
from tradeflow.errors import InputError
from tradeflow.job.folder.monitor import LOG_FILE
from tradeflow.job.folder.resuming import IDENTITY_FILE
from tradeflow.job.folder.status import STATUS_FILE, STOP_FILE, Status, driver_lives, read_status

LOCK_FILE = ".lock"
LOCK_PATIENCE = 1.0
_BOOKKEEPING = {STATUS_FILE, LOG_FILE, LOCK_FILE, STOP_FILE, queues.FOLDER, "job.toml", "performance.html"}
_CLUTTER = {LOCK_FILE, ".DS_Store", ".gitignore", ".gitkeep", "Thumbs.db"}


def _busy(folder: Path, status: Status | None) -> InputError:
    known = status or {}
    who = f" (process {known['pid']} on {known['host']})" if known.get("state") == "running" else ""
    who = " (it is waiting in the queue)" if known.get("state") == "queued" else who
    return InputError(
        f"Another driver has {folder}{who}.\n"
        "Watch it with `tradeflow status`, stop it with `tradeflow cancel`, or choose another --out."
    )


def _require_ours(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the run with --out.")
    names = {path.name for path in folder.glob("*") if not path.name.startswith(f".{STATUS_FILE}")} - _CLUTTER
    if names and read_status(folder) is None and not (folder / IDENTITY_FILE).exists():
        raise InputError(
            f"{folder} holds other files ({min(names)}), and is not a run folder.\n"
            "Name a new or empty folder with --out. Not even --overwrite touches such a folder."
        )


def _remove_unused(folder: Path, created: list[Path]) -> None:
    """Leave no trace of a run that never began."""
    if {path.name for path in folder.iterdir()} <= _BOOKKEEPING | _CLUTTER:
        shutil.rmtree(folder / queues.FOLDER, ignore_errors=True)
        for name in _BOOKKEEPING - {queues.FOLDER}:
            (folder / name).unlink(missing_ok=True)
        for made in created:
            with suppress(OSError):
                made.rmdir()


@contextmanager
def locked(folder: Path) -> Iterator[Status | None]:
    """Lock a folder that is new, empty or ours, and yield its earlier status.

    A new folder is removed again if the block raises before anything was saved in it.
    """
    from filelock import FileLock, Timeout

    _require_ours(folder)
    created = [place for place in (folder, *folder.parents) if not place.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK_FILE)
    try:
        lock.acquire(timeout=LOCK_PATIENCE)
    except Timeout:
        raise _busy(folder, read_status(folder)) from None
    except (NotImplementedError, OSError) as error:  # On a file system without locks, the status must do.
        if isinstance(error, OSError) and error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
    unused = False
    try:
        earlier = read_status(folder)
        # Locks on a cluster's file system often hold within one machine only.
        if earlier and driver_lives(folder, earlier):
            elsewhere = earlier.get("host") != socket.gethostname() or not lock.is_locked
            ours = queues.DRIVER_JOB in os.environ and (earlier["state"] == "queued" or earlier.get("job"))
            if (elsewhere or earlier["state"] == "queued") and not ours:
                raise _busy(folder, earlier)
        (folder / STOP_FILE).unlink(missing_ok=True)
        try:
            yield earlier
        except BaseException as error:
            unused = earlier is None and (isinstance(error, InputError) or not (folder / "job.toml").exists())
            raise
    finally:
        lock.release()
        if unused:
            _remove_unused(folder, created)
