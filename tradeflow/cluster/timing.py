"""What a job's work costs: CPU seconds by name, and its critical path.

The path is the CPU time along the longest chain of work in which each piece waits for the one before. No
number of workers can be faster. Each thread carries the length of the chain behind it, and one that takes
another's result takes the longer of their two.
"""

import time
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

Spent = dict[tuple[str, str], float]
"""Seconds by name and a token, so that work that several others wait for counts once."""

_OFFSET: ContextVar[float] = ContextVar("offset", default=0.0)
_SPENT: ContextVar[Spent | None] = ContextVar("spent", default=None)


def path() -> float:
    """The length of the chain behind this thread."""
    return _OFFSET.get() + time.thread_time()


def set_path(seconds: float) -> None:
    """Begin a thread or a task at the end of a chain."""
    _OFFSET.set(seconds - time.thread_time())


def join(seconds: float, spent: Spent | None = None) -> None:
    """Take the result of work whose chain has this length."""
    set_path(max(path(), seconds))
    if spent and (own := _SPENT.get()) is not None:
        own.update(spent)


def join_tasks(name: str, began: float, seconds: Sequence[float], total: float | None = None) -> None:
    """Take the results of tasks that could all have run at once, from the length `began`."""
    spent = {(name, uuid.uuid4().hex): sum(seconds) if total is None else total}
    join(began + max(seconds, default=0.0), spent)


@contextmanager
def spending() -> Iterator[Spent]:
    """Collect what is spent in the block, by this thread and those that it starts."""
    token = _SPENT.set(spent := Spent())
    try:
        yield spent
    finally:
        _SPENT.reset(token)


def by_name(spent: Spent) -> dict[str, float]:
    """Seconds by name, the most first."""
    totals: Counter[str] = Counter()
    for (name, _), seconds in list(spent.items()):
        totals[name] += seconds  # type: ignore[assignment]
    return {name: round(seconds, 3) for name, seconds in totals.most_common()}
