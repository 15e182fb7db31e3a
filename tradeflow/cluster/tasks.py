"""Running the steps of an ingest as named Dask tasks, on a cluster or on this process's threads."""

import os
import sys
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any, TypeVar

from tradeflow.errors import TradeflowError

Outcome = TypeVar("Outcome")
Calls = Sequence[tuple[Any, ...]]

_MOST_THREADS = 8
"""More would queue for the GIL, and each takes about 200 MB."""


def open_client() -> Any:
    """The Dask client that is open in this process, if any. A task has none: it works where it is."""
    if "distributed" not in sys.modules:
        return None
    from distributed import default_client

    try:
        return None if _in_a_task() else default_client()
    except ValueError:
        return None


def _in_a_task() -> bool:
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def _guarded(function: Callable[..., Outcome], *arguments: Any) -> Outcome | TradeflowError:
    """Return a message for the user instead of raising it, which would put a traceback in a worker's log."""
    try:
        return function(*arguments)
    except TradeflowError as error:
        return error


def run_tasks(client: Any, name: str, function: Callable[..., Outcome], calls: Calls) -> Iterator[Outcome]:
    """`function(*call)` for each call, in order. `name` is what the dashboard shows.

    Without a client, this process's threads do the work: Arrow and NumPy release the GIL.
    """
    if client is not None:
        outcomes = _on_workers(client, name, function, calls)
    elif len(calls) > 1:
        outcomes = _on_threads(name, function, calls)
    else:
        outcomes = (function(*call) for call in calls)
    with closing(outcomes):
        for outcome in outcomes:
            if isinstance(outcome, TradeflowError):
                raise outcome
            yield outcome


def _on_threads(name: str, function: Callable[..., Any], calls: Calls) -> Generator[Any, None, None]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    pool = ThreadPoolExecutor(min(cores, _MOST_THREADS), thread_name_prefix=name)
    try:
        yield from pool.map(lambda call: function(*call), calls)
    finally:
        pool.shutdown(
            cancel_futures=True
        )  # It waits, so that nothing writes to a folder that is being removed.


def _on_workers(
    client: Any, name: str, function: Callable[..., Any], calls: Calls
) -> Generator[Any, None, None]:
    token = uuid.uuid4().hex

    def ready(argument: Any) -> Any:
        """A partition of the user's Dask dataframe is computed on the workers."""
        return client.compute(argument) if hasattr(argument, "__dask_graph__") else argument

    futures = [
        client.submit(
            _guarded, function, *map(ready, call), key=(f"{name}-{token}", number), priority=-number
        )
        for number, call in enumerate(calls)
    ][::-1]
    try:
        while futures:
            yield futures.pop().result()
    finally:
        client.cancel(futures)
