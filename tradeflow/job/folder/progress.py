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
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.progress_text import progress_line
from tradeflow.cluster.queues import DRIVER_JOB
from tradeflow.job.folder.status import STOP_FILE, Status, ssh_line, this_process, write_status

if TYPE_CHECKING:
    from tradeflow.inference.replication.stage import Stage

log = logging.getLogger(__name__)
LOG_FILE = "run.log"
BEAT = 1.0
"""Seconds between updates of the status file and the dashboard."""
REDRAW, RELOG = 0.1, 30.0
"""Seconds between updates of the progress bar, and between lines of progress in a log."""
ESTIMATES_SHOWN = 12
FIRST_INTERVAL, INTERVAL_STEP = 20, 1.05
"""Intervals are worked out again whenever the draws have grown by this factor."""


class Stopped(KeyboardInterrupt):
    """The driver was asked to stop, by SIGTERM or `tradeflow cancel`."""


class Monitor(logging.Handler):
    """One for each driver. It writes to every folder that is held: a run's, and its study's."""

    def __init__(self, cluster: Cluster) -> None:
        super().__init__()
        self.folders: list[Path] = []
        self.cancelled = False
        self._cluster = cluster
        self._run = uuid.uuid4().hex
        self._status: Status = this_process() | {
            "queue": cluster.settings.queue,
            "job": os.environ.get(DRIVER_JOB),
        }
        self._status |= {"state": "running", "dashboard": None, "scheduler": None, "workers": None}
        self._client: Any = None
        self._has_tab = True
        self._live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._bar = ""
        self._drawn = self._logged = 0.0
        self._takes_signals = self._stopping = False
        self._writing = threading.RLock()
        self._ended = threading.Event()
        self._reports = ExitStack()
        self.begin("tradeflow", 0.95)
        self._status["step"] = "reading the input"

    def begin(self, title: str, level: float) -> None:
        """Turn to a new run."""
        self._status |= {"title": title, "level": level, "step": "estimating"}
        self._status |= {"stages": [], "intervals": {}, "history": {}}
        self._interval_draws = 0

    def emit(self, record: logging.LogRecord) -> None:
        """Everything goes to the log, and warnings to the terminal too."""
        line = f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {record.getMessage()}\n"
        for folder in list(self.folders):
            with suppress(OSError), (folder / LOG_FILE).open("a", encoding="utf-8", errors="replace") as file:
                file.write(line)
        if record.levelno >= logging.WARNING:
            self._say(record.getMessage())

    def _draw(self, bar: str) -> None:
        if self._live and (bar or self._bar):
            with suppress(OSError):
                print(f"\r{bar:<{len(self._bar)}}", end="" if bar else "\r", file=sys.stderr, flush=True)
        self._bar = bar

    def _say(self, text: str) -> None:
        self._draw("")
        with suppress(OSError):  # A terminal that has gone is no reason to stop.
            print(text, file=sys.stderr, flush=True)

    def step(self, step: str) -> None:
        """The run has turned to something else."""
        self._obey()
        self._status["step"] = step
        log.info("%s%s.", step[:1].upper(), step[1:])
        self._draw(f"{step} ..."[: shutil.get_terminal_size().columns - 1])

    def advance(self, stage: "Stage", *, main: bool) -> None:
        """A stage has begun, got further, or ended."""
        self._obey()
        now, ended = time.monotonic(), stage.done == stage.total
        new = all(other["name"] != stage.name for other in self._status["stages"])
        if not (new or ended or now - self._drawn > REDRAW):
            return
        progress = stage.progress()
        others = [other for other in self._status["stages"] if other["name"] != stage.name]
        self._status |= {"step": "estimating" if ended else stage.name, "stages": [*others, progress]}
        if main and stage.done >= (1 if ended else max(FIRST_INTERVAL, self._interval_draws * INTERVAL_STEP)):
            self._update_intervals(stage)
        line = progress_line(progress)
        self._drawn, self._logged = now, now if new else self._logged
        if ended or now - self._logged > RELOG:
            self._logged = now
            log.log(logging.WARNING if ended or not self._live else logging.INFO, "%s", line)
        if not ended:
            filled = 24 * stage.done // stage.total
            self._draw(f"[{'#' * filled:-<24}] {line}"[: shutil.get_terminal_size().columns - 1])

    def _update_intervals(self, stage: "Stage") -> None:
        from tradeflow.inference.replication.precision import interval_ends

        draws, self._interval_draws = stage.draws(), stage.done
        history, intervals = dict(self._status["history"]), {}
        for name in draws.names[:ESTIMATES_SHOWN]:
            if ends := interval_ends(draws.column(name), self._status["level"]):
                earlier = [row for row in history.get(name, []) if row[0] < draws.completed]
                history[name] = [*earlier, [draws.completed, *ends]]
                intervals[name] = {"lower": ends.lower, "upper": ends.upper, "error": max(ends[2:])}
        self._status |= {"history": history, "intervals": intervals}

    def write(self, folder: Path, **changes: Any) -> None:
        """Write the status to one folder."""
        with self._writing, suppress(OSError):  # On a full disk, the checkpoint's error is the one to report.
            write_status(folder, {k: v for k, v in (self._status | changes).items() if k != "history"})

    def let_go(self, folder: Path) -> None:
        """Write no more to `folder`."""
        with self._writing:
            self.folders.remove(folder)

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
        if cluster.settings.performance_report and self.folders:
            self._reports.enter_context(_performance_report(self.folders[0] / "performance.html"))

    def _publish(self) -> None:
        client = self._client
        if client is None or client.status != "running":
            return
        with suppress(Exception):  # Whoever waits for results reports a lost scheduler.
            self._status["workers"] = len(client.nthreads())
            try:
                if self._has_tab:
                    from tradeflow.cluster.dashboard import publish

                    client.run_on_scheduler(publish, self._run, dict(self._status))
            except (AttributeError, ImportError, KeyError, TypeError, ValueError) as error:
                self._has_tab, self._status["dashboard"] = False, self._cluster.dashboard
                log.warning(
                    "This Dask cannot show the tradeflow tab, so the run goes on without it: %r", error
                )

    def _keep_status(self) -> None:
        while not self._ended.wait(BEAT):
            with self._writing:
                for folder in self.folders:
                    self.write(folder)
                if not self.cancelled and any((folder / STOP_FILE).exists() for folder in self.folders):
                    self.cancelled = True
                    if self._takes_signals and os.name == "posix":
                        os.kill(os.getpid(), signal.SIGTERM)

    def _keep_tab(self) -> None:
        """Apart from the status, which must stay fresh while the scheduler does not answer."""
        while not self._ended.wait(BEAT):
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
        shown, self._status = self._status, self._status | {"state": state, "step": None}
        self._publish()
        self._status = shown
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
            self._cluster.on_start.append(self._cluster_started)
            undo.callback(self._cluster.on_start.remove, self._cluster_started)
            undo.callback(self._ended.set)
            for keep in (self._keep_status, self._keep_tab):
                threading.Thread(target=keep, daemon=True).start()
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
