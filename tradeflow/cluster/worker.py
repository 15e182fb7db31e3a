"""One worker process: `python -m tradeflow.cluster.worker`.

It reads its orders as one line of JSON on standard input, and ends when that pipe closes, so that no worker
outlives the process that started it. Unlike multiprocessing, this never imports the user's script again.
"""

import asyncio
import gc
import importlib
import json
import logging
import os
import sys
import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple

RETIRED = 75
"""The exit status of a worker that closed in good order."""
UNREACHED = 76
"""The exit status of a worker that could not join its scheduler."""
PATIENCE = 60
"""Seconds for which a worker tries to reach its scheduler."""
FAREWELL = 2
"""Seconds for which a closing worker may take leave of its scheduler."""
LIGHT_UPKEEP = {
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "4s",
    "distributed.worker.profile.interval": "500ms",
    "distributed.worker.profile.cycle": "5s",
    "distributed.worker.memory.monitor-interval": "500ms",
}
"""By default Dask wakes over a thousand times a second to watch itself, at a cost of several percent."""
TASK_MODULES = (
    "dask.dataframe",
    "tradeflow.moments.groups",
    "tradeflow.records.passes.building",
    "tradeflow.inference.replication.steps",
)
"""What Dask imports as it reads our tasks. It would do so on its own thread while a task imports a model, and
two imports at once can crash Python 3.11's parser."""


def import_task_modules() -> None:
    """Before a worker's first task."""
    for name in TASK_MODULES:
        importlib.import_module(name)


class Orders(NamedTuple):
    """What a worker must know to join."""

    scheduler: str
    interface: str | None
    """None is loopback."""
    key_file: str | None
    """The TLS key and its certificate."""
    memory: int
    scratch: str | None
    retire_at: float | None = None


def security(key_file: str | None) -> Any:
    """Dask's TLS settings for a run whose every party holds the same key."""
    from distributed import Security

    if key_file is None:
        return Security(require_encryption=False)
    roles = {f"tls_{role}_cert": key_file for role in ("client", "scheduler", "worker")}
    keys = {f"tls_{role}_key": key_file for role in ("client", "scheduler", "worker")}
    return Security(require_encryption=True, tls_ca_file=key_file, **roles, **keys)


async def _serve(orders: Orders, name: str) -> int:
    from distributed import Status, Worker

    try:
        worker = await Worker(
            orders.scheduler,
            name=name,
            nthreads=1,
            interface=orders.interface,
            host=None if orders.interface else "127.0.0.1",
            security=security(orders.key_file),
            dashboard=False,
            dashboard_address="127.0.0.1:0",
            memory_limit=orders.memory,
            local_directory=orders.scratch,
            death_timeout=PATIENCE,
            lifetime=orders.retire_at and max(orders.retire_at - time.time(), 1),
        )
    except Exception as error:
        print(f"Cannot join {orders.scheduler}: {error.__cause__ or error}", file=sys.stderr, flush=True)
        return UNREACHED
    # Dask can take half a minute to finish closing, which would use up what is left of a job's time.
    while worker.status not in (Status.closing, Status.closed, Status.failed):
        await asyncio.sleep(1)
    with suppress(TimeoutError):
        await asyncio.wait_for(worker.finished(), FAREWELL)
    return RETIRED


def _end_with_parent(pipe: int) -> None:
    while os.read(pipe, 1024):
        pass
    os._exit(RETIRED)


def main(name: str) -> None:
    """Import Dask while the scheduler starts, then serve it."""
    import dask
    import distributed  # noqa: F401

    import_task_modules()
    gc.freeze()  # Later collections need not walk all that the imports made.
    line = sys.stdin.readline()
    if not line:
        return
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # On Windows, a read that waits on stdin blocks imports.
    threading.Thread(target=_end_with_parent, args=(pipe,), daemon=True).start()
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # The driver reports what tasks raise.
    dask.config.set(LIGHT_UPKEEP)
    # A worker that pauses for memory that it cannot spill never wakes.
    dask.config.set({"distributed.worker.memory.pause": False})
    loop = asyncio.new_event_loop()
    status = loop.run_until_complete(_serve(Orders(**json.loads(line)), name))
    sys.stdout.flush()
    os._exit(status)  # Without waiting for a kernel that is still running.


if __name__ == "__main__":
    main(sys.argv[1])
