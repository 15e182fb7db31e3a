"""A Dask client from settings."""

import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from tradeflow.cluster import joining, queues, strands, timing
from tradeflow.cluster.processes import WorkerProcesses
from tradeflow.cluster.queues.directives import driver_is_on_a_node
from tradeflow.cluster.queues.jobs import Queue
from tradeflow.cluster.queues.workers import QueuedWorkers
from tradeflow.cluster.scheduler import interface_error, own_scheduler, temporary_key, worker_names
from tradeflow.cluster.settings import ClusterSettings, bytes_in
from tradeflow.cluster.worker import Orders, import_task_modules
from tradeflow.errors import InputError, TradeflowError

log = logging.getLogger(__name__)


def check_interface(settings: ClusterSettings) -> None:
    """Refuse a queue without an interface, rather than listen on all of them."""
    if settings.queue and not settings.joins and settings.interface is None:
        raise interface_error(
            "A batch queue needs the network interface by which its nodes reach each other."
        )


class Cluster:
    """The workers of a job. They start on first use, and stop on leaving the `with` block.

    With settings that ask for nothing else, the user's own open Client is used, and left open.
    """

    def __init__(self, settings: ClusterSettings) -> None:
        check_interface(settings)
        self.settings = settings
        self.run_folder: Path | None = None
        """Where a queue's scripts, logs and keys go, and the performance report."""
        self.on_start: list[Callable[[], None]] = []
        self.dashboard: str | None = None
        """The dashboard's address, once the cluster has started."""
        self._client: Any = None
        self._processes: WorkerProcesses | None = None
        self._code: list[Path] = []
        self._problem: TradeflowError | None = None
        self._opened = ExitStack()

    @property
    def started(self) -> bool:
        """Whether `client` is there without waiting."""
        return self._client is not None

    @property
    def client(self) -> Any:
        """The Dask client, which is also Dask's default one while the cluster is open."""
        self.start()
        return self._client

    def start(self) -> None:
        """Start the workers or join them, unless that is done, and wait for the first."""
        if self._client is not None:
            return
        began, clock = timing.path(), time.monotonic()
        try:
            self._client = self._start()
            for folder in self._code:
                self._ship(folder)
        except BaseException:
            self.close()
            raise
        if self._processes is not None:  # Their imports. A queue's wait is no work.
            timing.join(began + time.monotonic() - clock)
        for callback in self.on_start:
            callback()

    def warm_up(self) -> None:
        """Launch local workers and return at once, so that their imports overlap the caller's."""
        if self._processes is None and not self.started and self._is_local():
            count = self.settings.workers or _cores()
            # A worker that dies before the cluster is up would only die again.
            self._processes = WorkerProcesses(count, "local", final=lambda status: not self.started)
            self._opened.callback(self._processes.close)

    def share_code(self, folder: Path) -> None:
        """Let workers import the user's modules in `folder`, whether or not they can see it."""
        if folder not in self._code:
            self._code.append(folder)
            if self.started:
                self._ship(folder)

    def require_visible(self, path: Path) -> None:
        """Raise InputError unless every worker can see `path`."""
        client = self.client
        if self._processes is None:
            joining.check_visible(client, path)

    def sees(self, paths: Iterable[Path]) -> bool:
        """Whether there are workers now, and each can see all these files."""
        if not self.started or not self._client.nthreads():
            return False
        try:
            for path in paths:
                self.require_visible(path)
        except InputError:
            return False
        return True

    def check(self) -> None:
        """Raise the reason why the workers will never come, if there is one."""
        if self._problem is not None:
            raise self._problem

    def _is_local(self) -> bool:
        settings = self.settings
        if settings.joins or settings.queue:
            return False
        if settings.workers or settings.interface or settings.tls or "distributed" not in sys.modules:
            return True
        return joining.open_client() is None

    def _start(self) -> Any:
        self.warm_up()
        if self._processes is not None or (self.settings.queue and not self.settings.joins):
            client = self._start_own()
        else:
            client = (
                self._opened.enter_context(joining.joined(self.settings)) if self.settings.joins else None
            )
            client = client or joining.open_client()
            joining.check_versions(client)
            client.run(import_task_modules, on_error="ignore")
            with suppress(KeyError):  # A scheduler may have no dashboard.
                self.dashboard = client.dashboard_link or None
        return client

    def _start_own(self) -> Any:
        from distributed import Client
        from distributed.system import MEMORY_LIMIT

        settings, opened = self.settings, self._opened
        folder = self._private_folder()
        key_file = opened.enter_context(temporary_key(folder)) if settings.encrypted else None
        on_a_node = settings.queue and queues.DRIVER_JOB in os.environ and driver_is_on_a_node(settings)
        interface = settings.interface if on_a_node else settings.login_interface or settings.interface
        own = opened.enter_context(own_scheduler(interface, key_file, settings.dashboard_port))
        client = Client(own)
        opened.callback(client.close)  # Not as a context, which only the thread that entered it can leave.
        with suppress(AttributeError):  # Dask's internals. The run needs no dashboard.
            self.dashboard = f"http://127.0.0.1:{own.scheduler.http_server.port}/status"

        names = partial(worker_names, own, client)

        def give_up(problem: TradeflowError) -> None:
            self._problem = problem
            client.close()  # This wakes whoever waits for a result.

        workers: WorkerProcesses | QueuedWorkers
        if self._processes is not None:
            workers, expected = self._processes, self._processes.count
            memory = bytes_in(settings.memory) if settings.memory else MEMORY_LIMIT // expected
            scratch: str | None = str(folder)
        else:
            workers = QueuedWorkers(settings, Queue(str(settings.queue), folder), names, give_up)
            expected, memory, scratch = 1, bytes_in(settings.memory or queues.WORKER_MEMORY), settings.scratch
        opened.callback(workers.close)
        workers.connect(Orders(own.scheduler_address, settings.interface, key_file, memory, scratch))
        log.info("The scheduler is at %s.", own.scheduler_address)
        if self._processes is None:
            log.warning("Waiting for the queue to start the first workers.")
        while len(names()) < expected:
            self.check()
            strands.check()
            if self._processes is not None and self._processes.exits:
                raise TradeflowError(
                    f"A worker process ended with status {self._processes.exits[0]} before it could start.\n"
                    "Its own message, if any, is above. Where memory is short, try fewer with --workers."
                )
            time.sleep(0.02)
        return client

    def _private_folder(self) -> Path:
        """For a queue, a folder that its nodes can see. Otherwise the workers' scratch folder."""
        if self._processes is None and self.run_folder is not None:
            (self.run_folder / queues.FOLDER).mkdir(exist_ok=True)
            return self.run_folder / queues.FOLDER
        parent = Path.cwd() if self._processes is None else self.settings.scratch
        if parent is not None:
            Path(parent).mkdir(parents=True, exist_ok=True)
        folder = tempfile.TemporaryDirectory(prefix="tradeflow-", dir=parent, ignore_cleanup_errors=True)
        return Path(self._opened.enter_context(folder))

    def _ship(self, folder: Path) -> None:
        if self._processes is not None and str(folder) in self._processes.import_path:
            return
        from tradeflow.cluster.shipping import ship

        client, plugin = self._client, ship(self._client, folder)

        def withdraw() -> None:
            if client.status == "running":
                with suppress(OSError):
                    client.unregister_worker_plugin(plugin)

        self._opened.callback(withdraw)

    def close(self) -> None:
        """Stop whatever this cluster started."""
        self._client, self._processes, self.dashboard = None, None, None
        self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.close()
        if (
            error is not None
            and self._problem not in (None, error)
            and not isinstance(error, KeyboardInterrupt)
        ):
            self.check()  # The error is only the cancelled work that followed from this one.


def _cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)
