"""The driver's lines of work that wait on the cluster side by side: a study's runs, and a run's stages.

Each strand is a thread, but they take turns, and one gives up its turn only while it waits. So a model's
code on the driver never meets another's.
"""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, Generic, TypeVar

from tradeflow.cluster import timing

Value = TypeVar("Value")
WAKE_SECONDS = 0.5
"""How often a strand that waits looks whether it should stop."""
STOPPING_SECONDS = 5.0
"""How long an interrupted driver waits for its strands to save. One deep in a kernel is left behind."""


class Abandoned(KeyboardInterrupt):
    """Ends a strand whose result is no longer wanted."""


class _Turn:
    """A lock that goes to whoever has waited longest. An interrupted strand goes on without it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._line: dict[int, threading.Event] = {}
        """By thread. The first has the turn."""

    def take(self) -> None:
        try:
            with self._lock:
                mine = self._line[threading.get_ident()] = threading.Event()
                next(iter(self._line.values())).set()
            while not mine.wait(WAKE_SECONDS):
                check()
        except BaseException:
            self.give()
            raise

    def give(self) -> bool:
        """False if this thread did not have it."""
        with self._lock:
            mine = self._line.pop(threading.get_ident(), None)
            if self._line:
                next(iter(self._line.values())).set()
        return mine is not None


class _Group:
    def __init__(self, outer: "_Group | None", watch: Callable[[], None] | None) -> None:
        self.outer, self.watch, self.owner = outer, watch, threading.get_ident()
        self.turn: _Turn = outer.turn if outer else _Turn()
        self.threads: set[threading.Thread] = set()
        self.ended = False


_GROUP: ContextVar[_Group | None] = ContextVar("group", default=None)


def check() -> None:
    """End this strand if its group has ended."""
    group = _GROUP.get()
    while group is not None:
        if group.ended:
            raise Abandoned
        if group.watch and group.owner == threading.get_ident():
            group.watch()
        group = group.outer


@contextmanager
def waiting() -> Iterator[None]:
    """Let the other strands work during the block."""
    group = _GROUP.get()
    if group is None or not group.turn.give():
        yield
        return
    try:
        yield
    except Exception:
        group.turn.take()
        raise
    group.turn.take()


def wait_until(done: Callable[[float], object]) -> None:
    """Wait until `done(seconds)`, which may take that long to say no."""
    if not done(0):
        with waiting():
            while not done(WAKE_SECONDS):
                check()
    check()


@contextmanager
def together(watch: Callable[[], None] | None = None) -> Iterator[None]:
    """Strands that start in the block end with it. Those that are unfinished then save what they have.

    This thread calls `watch` now and then, which may raise to end them all.
    """
    group = _Group(_GROUP.get(), watch)
    if group.outer is None:
        group.turn.take()
    token, deadline = _GROUP.set(group), None
    try:
        yield
    except KeyboardInterrupt as stop:  # A strand must tidy up before the driver stops waiting for it.
        deadline = time.monotonic() + STOPPING_SECONDS / (2 if isinstance(stop, Abandoned) else 1)
        raise
    finally:
        group.ended = True
        _GROUP.reset(token)
        held = group.turn.give()
        for thread in list(group.threads):
            thread.join(deadline and max(deadline - time.monotonic(), 0))
        if held and group.outer is not None and deadline is None:
            group.turn.take()


class Strand(Generic[Value]):
    """`function(*arguments)`, begun now. With `here`, or outside `together`, it is a plain call."""

    def __init__(self, function: Callable[..., Value], *arguments: Any, here: bool = False) -> None:
        self._future: Future[Value] = Future()
        self._path = timing.path()
        if (group := _GROUP.get()) is None or here:
            self._future.set_result(function(*arguments))
            return
        check()
        work = (self._run, group, function, arguments)
        thread = threading.Thread(target=copy_context().run, args=work, daemon=True)
        group.threads.add(thread)
        thread.start()

    def _run(self, group: _Group, function: Callable[..., Value], arguments: tuple[Any, ...]) -> None:
        timing.set_path(self._path)
        try:
            group.turn.take()
            check()
            value = function(*arguments)
            self._path = timing.path()
            self._future.set_result(value)
        except BaseException as error:
            self._future.set_exception(error)
        finally:
            group.turn.give()
            group.threads.discard(threading.current_thread())

    def result(self) -> Value:
        """What it returned or raised."""
        wait_until(lambda seconds: wait([self._future], seconds).done)
        timing.join(self._path)
        return self._future.result()
