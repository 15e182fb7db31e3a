"""Running the steps of an ingest as named Dask tasks, or in this process when they are small."""

import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from tradeflow.errors import TradeflowError

Outcome = TypeVar("Outcome")


def open_client() -> Any:
    """The Dask client that is open in this process, if any. A task has none: it works where it is."""
    if "distributed" not in sys.modules:
        return None
    from distributed import default_client
    from distributed.worker import thread_state

    try:
        return None if getattr(thread_state, "key", None) else default_client()
    except ValueError:
        return None


def _guarded(function: Callable[..., Outcome], *arguments: Any) -> Outcome | TradeflowError:
    """Return a message for the user instead of raising it, which would put a traceback in a worker's log."""
    try:
        return function(*arguments)
    except TradeflowError as error:
        return error


def run_tasks(
    client: Any, name: str, function: Callable[..., Outcome], calls: Sequence[tuple[Any, ...]]
) -> Iterator[Outcome]:
    """`function(*call)` for each call, in order. `name` is what the dashboard shows."""
    if client is None:
        yield from (function(*call) for call in calls)
        return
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
            outcome = futures.pop().result()
            if isinstance(outcome, TradeflowError):
                raise outcome
            yield outcome
    finally:
        client.cancel(futures)
