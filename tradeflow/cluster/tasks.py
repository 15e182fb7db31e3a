"""Named Dask tasks, such as an ingest's, on a cluster or on this process's threads; and waiting for them."""

import os
import sys
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from tradeflow.cluster import strands, timing
from tradeflow.cluster.joining import open_client
from tradeflow.errors import TradeflowError

Value = TypeVar("Value")
Calls = Sequence[tuple[Any, ...]]

URGENT = 10
"""The priority of tasks that a run waits for. Replications have less, and fill the time between them."""
_MOST_THREADS = 8
"""More would queue for the GIL, and each takes about 200 MB."""
_LEADING: ContextVar[bool] = ContextVar("leading", default=False)


class Timed(NamedTuple):
    """What a task returned, and its CPU time."""

    value: Any
    """Or a message for the user. Raised on the worker, it would put a traceback in that worker's log."""
    seconds: float


def driver_client() -> Any:
    """The Dask client that is open in this process, if any. A task has none: it works where it is."""
    return open_client() if "distributed" in sys.modules and not _in_a_task() else None


def _in_a_task() -> bool:
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


@contextmanager
def leading() -> Iterator[None]:
    """Within a task: let its passes over a panel be tasks too."""
    token = _LEADING.set(True)
    try:
        yield
    finally:
        _LEADING.reset(token)


@contextmanager
def workers() -> Iterator[Any]:
    """A client to give tasks to, or None. A `leading` task lends its thread to others meanwhile."""
    if _LEADING.get():
        from distributed import worker_client

        with worker_client() as client:
            yield client
    else:
        yield driver_client()


def finished(future: Any) -> Any:
    """A Dask future, once it has ended in any way. The driver's other strands work meanwhile."""
    woken = threading.Event()

    def ended(seconds: float) -> bool:
        woken.wait(seconds)
        woken.clear()  # Dask also calls back for a result that was lost, and is being made again.
        return bool(future.done() or future.client.status != "running")

    if not future.done():
        future.add_done_callback(lambda _: woken.set())
        strands.wait_until(ended)
    return future


def name_of(function: Callable[..., Any]) -> str:
    """A task's name, as the dashboard and the timing show it."""
    return str(getattr(function, "__name__", "task")).strip("_<>").replace("_", "-").lower()


def timed(function: Callable[..., Any], *arguments: Any) -> Timed:
    """The task around `function`."""
    began = time.thread_time()
    try:
        value = function(*arguments)
    except TradeflowError as error:
        value = error
    return Timed(value, time.thread_time() - began)


def values_of(name: str, outcomes: Iterable[Timed]) -> Iterator[Any]:
    """What tasks returned. Their time is counted under `name`."""
    began, seconds = timing.path(), []
    for value, took in outcomes:
        if isinstance(value, TradeflowError):
            raise value
        seconds.append(took)
        yield value
    timing.join_tasks(name, began, seconds)


def run_tasks(client: Any, name: str, function: Callable[..., Value], calls: Calls) -> Iterator[Value]:
    """`function(*call)` for each call, in order. `name` is what the dashboard shows.

    Without a client, this process's threads do the work: Arrow and NumPy release the GIL.
    """
    if client is None and len(calls) < 2:
        yield from (function(*call) for call in calls)
        return
    outcomes = _on_workers(client, name, function, calls) if client else _on_threads(name, function, calls)
    with closing(outcomes):
        yield from values_of(name, outcomes)


def _lead(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Timed, timing.Spent]:
    timing.set_path(0)
    with leading(), timing.spending() as spent:
        return timed(function, *arguments)._replace(seconds=timing.path()), spent


def run_once(key: str, function: Callable[..., Value], *arguments: Any) -> Value:
    """`function(*arguments)` as a `leading` task. All who ask for `key` meanwhile share that task."""
    with workers() as client:
        if client is None:
            return function(*arguments)
        outcome, spent = finished(
            client.submit(_lead, function, arguments, key=key, priority=URGENT)
        ).result()
    timing.join(timing.path() + outcome.seconds, spent)
    if isinstance(outcome.value, TradeflowError):
        raise outcome.value
    value: Value = outcome.value
    return value


def _on_threads(name: str, function: Callable[..., Any], calls: Calls) -> Generator[Timed, None, None]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    pool = ThreadPoolExecutor(min(cores, _MOST_THREADS), thread_name_prefix=name)
    try:
        yield from pool.map(lambda call: timed(function, *call), calls)
    finally:  # It waits, so that nothing writes to a folder that is being removed.
        pool.shutdown(cancel_futures=True)


def _on_workers(
    client: Any, name: str, function: Callable[..., Any], calls: Calls
) -> Generator[Timed, None, None]:
    token = uuid.uuid4().hex

    def ready(argument: Any) -> Any:
        """A partition of the user's Dask dataframe is computed on the workers."""
        return client.compute(argument) if hasattr(argument, "__dask_graph__") else argument

    futures = [
        client.submit(
            timed,
            function,
            *map(ready, call),
            key=(f"{name}-{token}", number),
            priority=URGENT - number / len(calls),
        )
        for number, call in enumerate(calls)
    ][::-1]
    try:
        while futures:
            yield finished(futures.pop()).result()
    finally:
        client.cancel(futures)
