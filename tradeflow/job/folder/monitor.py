"""Showing what a driver is doing: in the terminal, run.log, status.json and the dashboard's tab."""

import logging
import os
import shutil
import signal
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import Context, ContextVar
from functools import partial
from pathlib import Path
from typing import Any

from tradeflow.cluster import strands
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.progress_text import progress_line, slowest
from tradeflow.cluster.queues import DRIVER_JOB
from tradeflow.job.folder.run_progress import RunProgress, of_several
from tradeflow.job.folder.status import STOP_FILE, Status, ssh_line, this_process, write_status

log = logging.getLogger(__name__)
LOG_FILE = "run.log"
BEAT, TAB_BEAT = 1.0, 2.0
"""Seconds between updates of the status file, and of the dashboard."""
_WITHIN: ContextVar[tuple[Path, ...]] = ContextVar("within", default=())
"""The folders of the work at hand: a run's, or a study's and then one of its runs'."""


class Stopped(KeyboardInterrupt):
    """The driver was asked to stop, by SIGTERM or `tradeflow cancel`."""


class Monitor(logging.Handler):
    """One for each driver. It writes to every folder that is held: a run's, or a study's and its runs'."""

    def __init__(self, cluster: Cluster) -> None:
        super().__init__()
        self.cancelled = False
        self._cluster = cluster
        self._driver = uuid.uuid4().hex
        self._folders: list[Path] = []
        self._status: Status = this_process() | {
            "queue": cluster.settings.queue,
            "job": os.environ.get(DRIVER_JOB),
        }
        self._status |= {"state": "running", "dashboard": None, "scheduler": None, "workers": None}
        self._client: Any = None
        self._has_tab = True
        self._live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._bar = ""
        self._takes_signals = self._stopping = False
        self._writing, self._printing = threading.RLock(), threading.RLock()
        self._ended = threading.Event()
        self._reports = ExitStack()
        self._runs: dict[Path | None, RunProgress] = {}
        """Those at work, by folder."""
        self._last = RunProgress("tradeflow", 0.95, "", self._redraw, self._live, "reading the input")
        self._unstarted = self._last

    def begin(self, folder: Path | None, title: str, level: float) -> RunProgress:
        """Show a new run. One with a folder is shown until that is let go."""
        name = folder.name if folder and len(_WITHIN.get()) > 1 else ""
        title = f"{folder.name}: {title}" if folder else title
        self._runs[folder] = self._last = RunProgress(title, level, name, self._redraw, self._live)
        return self._last

    def _progress(self, folder: Path | None) -> Status:
        """A run's; or a study's, which is that of the runs at work in it."""
        runs = self._runs.copy()
        if folder in runs or (folder and folder not in self._folders[:1] and self._folders):
            return runs.get(folder, self._unstarted).status
        return of_several([*runs.values()]) if len(runs) > 1 else next(iter(runs.values()), self._last).status

    def emit(self, record: logging.LogRecord) -> None:
        """Everything goes to the log, and warnings to the terminal too. A study's log names the run."""
        folders, text = _WITHIN.get() or self._folders[:1], record.getMessage()
        named = f"{folders[-1].name}: {text}" if len(folders) > 1 else text
        for folder in folders:
            with suppress(OSError), (folder / LOG_FILE).open("a", encoding="utf-8", errors="replace") as file:
                file.write(
                    f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text if folder == folders[-1] else named}\n"
                )
        if record.levelno >= logging.WARNING:
            with self._printing, suppress(OSError):  # A terminal that has gone is no reason to stop.
                self._draw("")
                print(named, file=sys.stderr, flush=True)

    def _draw(self, bar: str) -> None:
        with self._printing, suppress(OSError):
            if self._live and (bar or self._bar):
                print(f"\r{bar:<{len(self._bar)}}", end="" if bar else "\r", file=sys.stderr, flush=True)
            self._bar = bar

    def _redraw(self) -> None:
        """The bar shows the stage that will end last."""
        if not self._live or self._ended.is_set():
            return
        progress = self._progress(None)
        stage, bar = slowest(progress["stages"]), f"{progress['step']} ..."
        if stage and stage["done"] < stage["total"]:
            bar = f"[{'#' * (24 * stage['done'] // stage['total']):-<24}] {progress_line(stage)}"
        self._draw(bar[: shutil.get_terminal_size().columns - 1])

    def write(self, folder: Path, **changes: Any) -> None:
        """Write the status to one folder."""
        with self._writing, suppress(OSError):  # On a full disk, the checkpoint's error is the one to report.
            status = self._status | self._progress(folder) | changes
            write_status(folder, {key: value for key, value in status.items() if key != "history"})

    @contextmanager
    def holding(self, folder: Path) -> Iterator[Status]:
        """Log to `folder` and keep its status fresh. Afterwards, what is yielded holds its last progress."""
        with self._writing:
            self._folders.append(folder)
            self.write(folder)
        token, last = _WITHIN.set((*_WITHIN.get(), folder)), Status()
        try:
            yield last
        finally:
            _WITHIN.reset(token)
            with self._writing:
                last |= self._progress(folder)
                self._folders.remove(folder)
                self._last = self._runs.pop(folder, self._last)

    def _cluster_started(self) -> None:
        cluster = self._cluster
        self._client = cluster.client
        tab = cluster.dashboard and f"{cluster.dashboard.removesuffix('/status')}/tradeflow"
        self._status |= {"dashboard": tab, "scheduler": self._client.scheduler.address}
        self._publish()
        if tab := self._status["dashboard"]:
            log.warning("Dashboard: %s", tab)
            if "SSH_CONNECTION" in os.environ and not self._status["job"]:
                log.warning(
                    "To reach it from your own computer: %s", ssh_line(tab, self._status["host"], None)
                )
        if cluster.settings.performance_report and self._folders:
            self._reports.enter_context(_performance_report(self._folders[0] / "performance.html"))

    def _publish(self, **changes: Any) -> None:
        client = self._client
        if client is None or client.status != "running":
            return
        with suppress(Exception):  # Whoever waits for results reports a lost scheduler.
            self._status["workers"] = len(client.nthreads())
            try:
                if self._has_tab:
                    from tradeflow.cluster.dashboard import publish

                    runs = list(self._runs.copy().values()) or [self._last]
                    shown = [self._status | run.status | changes for run in runs]
                    client.run_on_scheduler(publish, self._driver, shown)
            except (AttributeError, ImportError, KeyError, TypeError, ValueError) as error:
                self._has_tab, self._status["dashboard"] = False, self._cluster.dashboard
                log.warning(
                    "This Dask cannot show the tradeflow tab, so the run goes on without it: %r", error
                )

    def _keep_status(self) -> None:
        while not self._ended.wait(BEAT):
            with self._writing:
                for folder in self._folders:
                    self.write(folder)
                if not self.cancelled and any((folder / STOP_FILE).exists() for folder in self._folders):
                    self.cancelled = True
                    if self._takes_signals and os.name == "posix":
                        os.kill(os.getpid(), signal.SIGTERM)

    def _keep_tab(self) -> None:
        """Apart from the status, which must stay fresh while the scheduler does not answer."""
        while not self._ended.wait(TAB_BEAT):
            self._publish()

    def _obey(self) -> None:
        if self.cancelled:
            self._stop()

    def _stop(self, *signalled: object) -> None:
        if not self._stopping:  # Queues repeat their signal, which must not cut the saving short.
            self._stopping = True
            raise Stopped

    def wind_up(self, state: str) -> None:
        """Leave the last word on the dashboard, and the performance report in the run folder."""
        self._stopping = True
        self._ended.set()
        self._draw("")
        self._publish(state=state, step=None)
        self._reports.close()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Take the package's log and the signals to stop, and keep the status fresh."""
        package = logging.getLogger("tradeflow")
        with ExitStack() as undo:
            undo.callback(package.setLevel, package.level)
            undo.callback(setattr, package, "propagate", package.propagate)
            undo.callback(package.removeHandler, self)
            package.setLevel(logging.INFO)
            package.propagate = False
            package.addHandler(self)
            self._takes_signals = threading.current_thread() is threading.main_thread()
            for number in _stop_signals() if self._takes_signals else ():
                undo.callback(signal.signal, number, signal.signal(number, self._stop) or signal.SIG_DFL)
            started = partial(Context().run, self._cluster_started)  # Its lines belong to no one run.
            self._cluster.on_start.append(started)
            undo.callback(self._cluster.on_start.remove, started)
            undo.callback(self._ended.set)
            for keep in (self._keep_status, self._keep_tab):
                threading.Thread(target=keep, daemon=True).start()
            with strands.together(self._obey):
                yield

    def catch_up(self) -> None:
        """Take note of a cluster that started before there was a monitor."""
        if self._cluster.started and self._client is None:
            self._cluster_started()


def _stop_signals() -> list[int]:
    """SIGTERM; and SIGHUP, from a closed terminal, unless `nohup` has silenced it."""
    hang_up = getattr(signal, "SIGHUP", None)
    return [signal.SIGTERM, *([hang_up] if hang_up and signal.getsignal(hang_up) == signal.SIG_DFL else [])]


@contextmanager
def _performance_report(path: Path) -> Iterator[None]:
    from distributed import performance_report

    report = performance_report(str(path), mode="inline")
    report.__enter__()
    yield
    try:
        report.__exit__(None, None, None)
    except Exception as error:
        log.warning("Dask could not write its performance report: %r", error)
