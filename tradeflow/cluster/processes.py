"""The worker processes of one machine, restarted when they die.

A job of a batch queue runs `python -m tradeflow.cluster.processes ORDERS COUNT JOB RETIRE_AT`.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from tradeflow.cluster.worker import RETIRED, UNREACHED, Orders

ONE_THREAD = dict.fromkeys(
    (
        *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
        *("VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"),
    ),
    "1",
)
REUSE_MEMORY = {"MALLOC_ARENA_MAX": "1", "MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**30)}
"""By default glibc gives every large array back, and the next replication pays to have its pages mapped."""


def start_python(module: str, *arguments: str, output: int = 2) -> "subprocess.Popen[bytes]":
    """Run a module on one thread, with this process's import path, out of reach of the terminal's Ctrl-C.

    What it prints goes to standard error, unless `output` says otherwise.
    """
    path = os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=output,
        # Dask hashes keys in a shuffle, so every worker needs the same hash seed.
        env=REUSE_MEMORY | os.environ | ONE_THREAD | {"PYTHONPATH": path, "PYTHONHASHSEED": "6640"},
        # Not a new session: Linux shares the processor between sessions, which would undo the user's `nice`.
        process_group=0 if os.name == "posix" else None,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


class WorkerProcesses:
    """Starts at once, so that workers import Dask while the scheduler starts. They join on `connect`."""

    def __init__(self, count: int, name: str, final: Callable[[int], bool]) -> None:
        """A worker is started again, unless its exit status is `final`."""
        self.count = count
        self.import_path = list(sys.path)
        self.exits: list[int] = []
        self._final = final
        self._orders = b""
        self._ordered = threading.Event()
        self._lock = threading.Lock()
        self._closed = False
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self._keepers = [
            threading.Thread(target=self._keep, args=(f"{name}-{slot}",), daemon=True)
            for slot in range(count)
        ]
        for keeper in self._keepers:
            keeper.start()

    def _keep(self, slot: str) -> None:
        for life in range(sys.maxsize):
            with self._lock:
                if self._closed:
                    return
                name = (
                    f"{slot}.{life}" if life else slot
                )  # The scheduler may not have missed the last one yet.
                process = self._running[slot] = start_python("tradeflow.cluster.worker", name)
            self._ordered.wait()
            assert process.stdin is not None
            with suppress(OSError), process.stdin as pipe:
                pipe.write(self._orders)
                pipe.flush()
                process.wait()
            self.exits.append(process.wait())
            if self._final(process.returncode):
                return

    def connect(self, orders: Orders) -> None:
        """Send the workers to their scheduler."""
        self._orders = json.dumps(orders._asdict()).encode() + b"\n"
        self._ordered.set()

    def wait(self) -> None:
        """Return when every worker has ended for good."""
        for keeper in self._keepers:
            keeper.join()

    def close(self) -> None:
        """End the workers at once. They hold nothing that the driver still needs."""
        with self._lock:
            self._closed = True
            for process in self._running.values():
                process.kill()
        self._ordered.set()
        self.wait()


def main(orders_file: str, count: str, job: str, retire_at: str) -> int:
    """Run the workers of one job until they retire."""
    try:
        orders = Orders(**json.loads(Path(orders_file).read_text(encoding="utf-8")))
    except OSError as error:
        print(f"Cannot read {orders_file}: {error.strerror}. The run has ended, or this node cannot see it.")
        return 1
    workers = WorkerProcesses(int(count), f"job-{job}", lambda status: status in (RETIRED, UNREACHED, 1))
    workers.connect(orders._replace(retire_at=float(retire_at)))
    workers.wait()
    return 0 if RETIRED in workers.exits else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
