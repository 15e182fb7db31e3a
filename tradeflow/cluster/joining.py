"""Joining a scheduler that the user started, and checking that its machines can do our work."""

import asyncio
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tradeflow.cluster.settings import ClusterSettings
from tradeflow.errors import InputError
from tradeflow.version import __version__


def open_client() -> Any:
    """The user's own open Client, or None."""
    from distributed import default_client

    try:
        client = default_client()
    except ValueError:
        return None
    return client if client.status == "running" and not client.asynchronous else None


def event_loop(client: Any) -> Any:
    """The asyncio loop on which a client's coroutines run."""

    async def running() -> asyncio.AbstractEventLoop:
        return asyncio.get_running_loop()

    try:  # Dask does not promise this name, but asking the loop means waiting for it.
        return client.loop.asyncio_loop
    except AttributeError:
        return client.sync(running)


@contextmanager
def joined(settings: ClusterSettings) -> Iterator[Any]:
    """A client of the scheduler that `settings` name."""
    client = _connect(settings)
    try:
        yield client
    finally:
        # A client that has lost its scheduler would print a traceback as it closes.
        chatter = logging.getLogger("distributed.client")
        disabled, chatter.disabled = chatter.disabled, True
        try:
            client.close()
        finally:
            chatter.disabled = disabled


def _connect(settings: ClusterSettings) -> Any:
    from distributed import Client

    if not settings.scheduler and not Path(str(settings.scheduler_file)).is_file():
        raise InputError(
            f"There is no scheduler file {settings.scheduler_file}.\n"
            "Start the scheduler first, with: dask scheduler --scheduler-file FILE"
        )
    try:
        return (
            Client(settings.scheduler)
            if settings.scheduler
            else Client(scheduler_file=settings.scheduler_file)
        )
    except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {settings.scheduler or settings.scheduler_file}: {error}\n"
            "Check the address (tcp://HOST:PORT) and that the scheduler is running. "
            "For tls://, name the keys in Dask's configuration."
        ) from None


def version_error(where: str, theirs: str | None, ours: str) -> InputError:
    """The error for a machine with another tradeflow, or none."""
    found = f"has tradeflow {theirs}" if theirs else "cannot import tradeflow"
    return InputError(
        f"{where} {found}, and this run uses {ours}.\n"
        "Start the scheduler and every worker from an environment with the same version."
    )


def check_versions(client: Any) -> None:
    """Refuse a scheduler or a worker whose tradeflow is not this one."""

    def installed() -> str | None:  # Nested, so that it travels whole to where tradeflow is missing.
        try:
            from tradeflow import version
        except ImportError:
            return None
        return version.__version__

    found = {"The scheduler": client.run_on_scheduler(installed)}
    found |= {
        f"The worker {name}": theirs for name, theirs in client.run(installed, on_error="ignore").items()
    }
    for where, theirs in found.items():
        if theirs != __version__:
            raise version_error(where, theirs, __version__)


def check_visible(client: Any, path: Path) -> None:
    """Refuse a file or folder that some worker cannot see."""
    seen = client.run(os.path.exists, str(path.absolute()), on_error="ignore")
    blind = sorted(worker for worker, exists in seen.items() if not exists)
    if blind:
        raise InputError(
            f"{len(blind)} of {len(seen)} workers cannot see {path} (the first is {blind[0]}).\n"
            "Put records and panels on a file system that every worker mounts at the same path."
        )
