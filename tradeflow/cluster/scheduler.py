"""A scheduler in the driver's process, and the keys of its connections."""

import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tradeflow.cluster.worker import LIGHT_UPKEEP, security
from tradeflow.errors import InputError

KEY_FILE = "tls.pem"
CONFIGURATION = LIGHT_UPKEEP | {
    # It would drop a worker's copy of a stage's inputs between two batches.
    "distributed.scheduler.active-memory-manager.start": False,
    # Room for two tasks of a pass over the panel, beside a worker's two batches.
    "distributed.scheduler.worker-saturation": 4,
}


def interfaces() -> dict[str, str]:
    """This machine's network interfaces, each with its IPv4 address."""
    import psutil

    return {
        name: entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in reversed(entries)
        if entry.family == socket.AF_INET
    }


def interface_error(problem: str) -> InputError:
    """The error for a missing or unknown interface, with this machine's."""
    listed = ", ".join(f"{name} ({address})" for name, address in interfaces().items())
    return InputError(
        f"{problem}\nThis machine has: {listed}.\n"
        'Name the one that joins the nodes in [cluster], such as: interface = "ib0"'
    )


@contextmanager
def temporary_key(folder: Path) -> Iterator[str]:
    """A file with a new TLS key and its certificate, which only this user can read. It is removed after."""
    from distributed import Security

    made = Security.temporary()
    path = folder / KEY_FILE
    path.unlink(missing_ok=True)
    try:
        path.touch(mode=0o600, exist_ok=False)
        path.write_text(made.tls_worker_key + made.tls_worker_cert, encoding="ascii")
        yield str(path)
    finally:
        path.unlink(missing_ok=True)


def _free(port: int) -> int:
    """`port`, or 0 if it is taken."""
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return 0
    return port


@contextmanager
def _silenced() -> Iterator[None]:
    """Keep all but Dask's critical messages from the terminal."""
    logger = logging.getLogger("distributed")
    voices: list[logging.Logger | logging.Handler] = [logger, *logger.handlers]
    levels = {each: each.level for each in voices}
    for each in levels:
        each.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for each, level in levels.items():
            each.setLevel(level)


@contextmanager
def own_scheduler(interface: str | None, key_file: str | None, dashboard_port: int) -> Iterator[Any]:
    """A Dask cluster with no workers yet. Whatever the interface, its dashboard listens on loopback."""
    import dask
    from distributed import LocalCluster

    from tradeflow.cluster.dashboard import load_on_first_visit

    if interface is not None and interface not in interfaces():
        raise interface_error(f"{socket.gethostname()} has no network interface {interface!r}.")
    with dask.config.set(CONFIGURATION):
        cluster = LocalCluster(
            n_workers=0,
            host=interfaces()[interface] if interface else "127.0.0.1",
            security=security(key_file),
            dashboard_address=f"127.0.0.1:{_free(dashboard_port)}",
            scheduler_sync_interval="1h",  # It sends the cluster's name, which never changes.
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,  # We report lost workers and failed tasks in our own words.
        )
    # The cluster's own silence ends before its event loop does, which may still log a closed connection.
    with _silenced(), cluster:
        load_on_first_visit(cluster.scheduler)
        yield cluster


def worker_names(cluster: Any, client: Any) -> list[str]:
    """The names of the workers of our own scheduler."""
    try:  # Dask's internals cost nothing, where its public way sends all that is known of each worker.
        return [str(worker.name) for worker in list(cluster.scheduler.workers.values())]
    except AttributeError:
        return [str(worker["name"]) for worker in client.scheduler_info(n_workers=-1)["workers"].values()]
