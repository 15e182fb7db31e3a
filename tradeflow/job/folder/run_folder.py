"""Holding a folder, of a run or of a study, so that one driver alone writes to it."""

import errno
import logging
import os
import shutil
import socket
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from tradeflow.cluster import queues
from tradeflow.cluster.connection import Cluster
from tradeflow.errors import InputError, TradeflowError
from tradeflow.job.folder.progress import LOG_FILE, Monitor
from tradeflow.job.folder.status import (
    STATUS_FILE,
    STOP_FILE,
    SUBMISSION_FILE,
    Status,
    driver_lives,
    how_to_go_on,
    read_status,
    write_status,
)
from tradeflow.version import __version__

log = logging.getLogger(__name__)
LOCK_FILE = ".lock"
LOCK_PATIENCE = 1.0
IDENTITY_FILE = "checkpoints/identity.json"
_BOOKKEEPING = {STATUS_FILE, LOG_FILE, LOCK_FILE, STOP_FILE, queues.FOLDER, "job.toml", "performance.html"}
_CLUTTER = {LOCK_FILE, ".DS_Store", ".gitignore", ".gitkeep", "Thumbs.db"}
_monitor: ContextVar[Monitor | None] = ContextVar("monitor", default=None)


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


def _ending(error: BaseException | None, monitor: Monitor) -> tuple[str, str | None]:
    """The state that a run ends in, and why."""
    if error is None:
        return "finished", None
    if isinstance(error, KeyboardInterrupt):
        return "cancelled" if monitor.cancelled else "stopped", None
    if isinstance(error, TradeflowError | OSError):
        return "failed", str(error)
    # Another error's own text could quote the records, so it goes to the terminal alone.
    return "failed", f"{type(error).__name__}, at:\n{''.join(traceback.format_tb(error.__traceback__, -3))}"


def _stamps(folder: Path) -> list[int | None]:
    """These change when a run gets as far as taking over the folder."""
    files = [folder / "job.toml", folder / "result.json"]
    return [file.stat().st_mtime_ns if file.exists() else None for file in files]


@contextmanager
def holding(out: str | Path | None, cluster: Cluster) -> Iterator[Monitor]:
    """Hold a run's or a study's folder: lock it, log to it, keep its status, and stop in order on a signal.

    Holds nest. The same folder may be held again, and a study's status shows the run that is held inside it.
    A folder that holds another's files is refused. Without `out`, progress is still shown.
    """
    folder = Path(out).absolute() if out else None
    outer = _monitor.get()
    monitor = outer or Monitor(cluster)
    with ExitStack() as stack:
        if outer is None:
            stack.callback(_monitor.reset, _monitor.set(monitor))
            stack.enter_context(monitor.running())
        if folder is not None and folder not in monitor.folders:
            stack.enter_context(_keeping(folder, monitor, outermost=outer is None))
        if outer is None:
            stack.enter_context(_lending(folder, cluster, monitor))
        yield monitor


@contextmanager
def _keeping(folder: Path, monitor: Monitor, *, outermost: bool) -> Iterator[None]:
    with locked(folder) as earlier:
        before = _stamps(folder)
        if queues.DRIVER_JOB not in os.environ:
            (folder / SUBMISSION_FILE).unlink(missing_ok=True)
        monitor.write(folder)
        monitor.folders.append(folder)
        log.info(
            "tradeflow %s holds %s, as process %d on %s.",
            __version__,
            folder,
            os.getpid(),
            socket.gethostname(),
        )
        error = None
        try:
            yield
        except BaseException as raised:
            error = raised
            raise
        finally:
            state, message = _ending(error, monitor)
            log.info("%s%s", state.capitalize(), f": {message}" if message else ".")
            if outermost and error and not isinstance(error, InputError) and (folder / "job.toml").exists():
                log.warning("What was finished is saved. %s", how_to_go_on(folder))
            monitor.let_go(folder)
            (folder / STOP_FILE).unlink(missing_ok=True)
            undone = error is not None and _stamps(folder) == before
            if undone and earlier and earlier["state"] in ("finished", "stopped", "cancelled"):
                with suppress(OSError):
                    write_status(folder, earlier)  # A refused command leaves the run as it was.
            else:
                monitor.write(folder, state=state, message=message)


@contextmanager
def _lending(folder: Path | None, cluster: Cluster, monitor: Monitor) -> Iterator[None]:
    """Lend the folder to a batch queue, whose jobs and keys are gone again before the folder is let go."""
    lent = cluster.settings.queue is not None and not cluster.started
    cluster.run_folder = folder
    error = None
    try:
        monitor.catch_up()
        yield
    except BaseException as raised:
        error = raised
        if isinstance(raised, Exception):
            cluster.check()
        raise
    finally:
        monitor.wind_up(_ending(error, monitor)[0])
        cluster.run_folder = None
        if lent:
            cluster.close()
