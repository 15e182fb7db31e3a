"""The RunFolder: a driver's hold on the folder of a run or a study, from its first input to its report."""

import logging
import os
import socket
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from tradeflow.cluster import queues, strands, timing
from tradeflow.cluster.connection import Cluster
from tradeflow.errors import InputError, TradeflowError, system_message
from tradeflow.files import naming_a_full_disk
from tradeflow.inference.replication.batches import one_thread
from tradeflow.inference.replication.checkpoints import remove_others
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.saved_fits import SavedFits, remove_fits
from tradeflow.job.folder.lock import locked
from tradeflow.job.folder.monitor import Monitor
from tradeflow.job.folder.resuming import taking_over
from tradeflow.job.folder.status import STOP_FILE, SUBMISSION_FILE, Status, how_to_go_on, write_status
from tradeflow.job.job import Job
from tradeflow.version import __version__

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunFolder:
    """A folder that this driver has locked. Without a `path`, progress is shown and nothing is saved."""

    path: Path | None
    cluster: Cluster
    monitor: Monitor

    @classmethod
    @contextmanager
    def open(cls, out: str | Path | None, cluster: Cluster) -> Iterator[Self]:
        """Hold `out`, and stop in order on a signal. A folder that holds another's files is refused."""
        path, monitor = Path(out).absolute() if out else None, Monitor(cluster)
        with (
            monitor.running(),
            _recording(path, monitor, outermost=True) if path else nullcontext(),
            _lending(path, cluster, monitor),
            one_thread(),  # As on the workers.
            strands.together(),
        ):
            yield cls(path, cluster, monitor)

    @contextmanager
    def of_run(self, out: str | None) -> Iterator[Self]:
        """This folder, or that of one of its study's runs. The study's status and log follow its runs."""
        path = Path(out).absolute() if out else None
        with _recording(path, self.monitor, outermost=False) if path and path != self.path else nullcontext():
            yield replace(self, path=path)

    @contextmanager
    def engine(
        self,
        job: Job,
        identity: Mapping[str, Any],
        *,
        replications: int,
        level: float = 0.95,
        precision: float | None = None,
        overwrite: bool = False,
    ) -> Iterator[Engine]:
        """An engine that saves to this folder and resumes from it.

        `identity` holds, as flat JSON values, all that the draws depend on: the task, the seed, each option
        and the fingerprint of each input. A folder with another identity is refused, unless `overwrite`.
        """
        with taking_over(self.path, job, identity, overwrite) if self.path else nullcontext():
            title = " ".join(filter(None, [job.task, identity.get("model")]))
            engine = Engine(
                seed=job.seed,
                replications=replications,
                cluster=self.cluster,
                folder=self.path,
                level=level,
                precision=precision,
                watcher=self.monitor.begin(self.path, title, level),
                fits=SavedFits(self.path, {"version": __version__, **identity}) if self.path else None,
            )
            with strands.together():
                yield engine
            for warning in engine.warnings():
                log.info("%s", warning)
            if self.path:
                remove_others(self.path, engine.checkpoints)
                remove_fits(self.path)


def failure_message(error: BaseException) -> str:
    """What a run folder may keep of an error. A library's own text could quote the records."""
    if isinstance(error, TradeflowError | OSError):
        return system_message(error) if isinstance(error, OSError) else str(error)
    return f"{type(error).__name__}, at:\n{''.join(traceback.format_tb(error.__traceback__, -3))}"


def _ending(error: BaseException | None, monitor: Monitor) -> tuple[str, str | None]:
    """The state that a run ends in, and why."""
    if error is None:
        return "finished", None
    if isinstance(error, KeyboardInterrupt):
        return "cancelled" if monitor.cancelled else "stopped", None
    return "failed", failure_message(error)


def _stamps(folder: Path) -> list[int | None]:
    """These change when a run gets as far as taking over the folder."""
    files = [folder / "job.toml", folder / "result.json"]
    return [file.stat().st_mtime_ns if file.exists() else None for file in files]


@contextmanager
def _recording(folder: Path, monitor: Monitor, *, outermost: bool) -> Iterator[None]:
    """Lock the folder, log to it, and keep its status until the block ends."""
    with locked(folder) as earlier:
        before = _stamps(folder)
        if queues.DRIVER_JOB not in os.environ:
            (folder / SUBMISSION_FILE).unlink(missing_ok=True)
        error, last = None, Status()
        try:
            with monitor.holding(folder) as last, _logging_the_ends(folder, monitor, outermost):
                with naming_a_full_disk(folder), timing.spending() as spent:
                    began = timing.path()
                    yield
                path = round(timing.path() - began, 3)
                timing.join(0, spent)
                last["timing"] = {"critical_path": path, "tasks": timing.by_name(spent)}
        except BaseException as raised:
            error = raised
            raise
        finally:
            (folder / STOP_FILE).unlink(missing_ok=True)
            undone = error is not None and _stamps(folder) == before
            if undone and earlier and earlier["state"] in ("finished", "stopped", "cancelled"):
                with suppress(OSError):
                    write_status(folder, earlier)  # A refused command leaves the run as it was.
            else:
                state, message = _ending(error, monitor)
                monitor.write(folder, **last, state=state, message=message)


@contextmanager
def _logging_the_ends(folder: Path, monitor: Monitor, outermost: bool) -> Iterator[None]:
    log.info(
        "tradeflow %s holds %s, as process %d on %s.", __version__, folder, os.getpid(), socket.gethostname()
    )
    try:
        yield
    except BaseException as error:
        state, message = _ending(error, monitor)
        log.info("%s%s", state.capitalize(), f": {message}" if message else ".")
        if outermost and not isinstance(error, InputError) and (folder / "job.toml").exists():
            log.warning("What was finished is saved. %s", how_to_go_on(folder))
        raise
    log.info("Finished.")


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
