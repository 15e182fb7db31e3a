"""Which worker does what next, among all the stages and steps that share a cluster.

The driver names a worker for each task: left to itself, Dask sends them all to the one that holds the inputs.
Each worker thread has at most two batches in flight, so the scheduler's load does not grow with the run.
"""

import logging
import math
import threading
import time
import uuid
from collections import Counter
from collections.abc import Collection, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.tasks import URGENT
from tradeflow.errors import TradeflowError

log = logging.getLogger(__name__)
ROLL_CALL_SECONDS = 2.0


class Feeder(Protocol):
    """A stage with batches to send."""

    main: bool
    seated: list[str | None]
    """The worker of each of its batches in flight."""

    @property
    def has_more(self) -> bool:
        """Whether some of its replications are still to be sent."""

    @property
    def is_slow(self) -> bool:
        """Whether a batch should not wait behind one of these, which are long or have not been timed."""

    @property
    def is_ending(self) -> bool:
        """Whether its last replications should go only to idle workers."""

    def send(self, worker: str | None) -> None:
        """Send one batch."""


class Seats:
    """A cluster's workers, and what is on them. Hold `lock` to change a `Feeder`."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.lock = threading.RLock()
        self.feeders: list[Feeder] = []
        self.threads: dict[str, int] = {}
        self._steps: Counter[str | None] = Counter()
        self._called = -math.inf

    @cached_property
    def anchor(self) -> Any:
        """A task for steps to depend on, which is lost with the last worker and made by the next.

        Dask never offers a new worker a task that was ready when the worker that it names had gone.
        """
        return self.client.submit(int, key=f"anchor-{uuid.uuid4().hex}", priority=URGENT)

    def call_roll(self) -> bool:
        """Ask who is there, now and then. False if the scheduler is lost."""
        with self.lock:
            if self.client.status != "running":
                return False
            if time.monotonic() - self._called < ROLL_CALL_SECONDS:
                return True
            try:
                threads = self.client.nthreads()
            except (OSError, CancelledError, AttributeError):  # The last, if the client has just closed.
                return False
            if not threads and (self.threads or self._called < 0):
                log.warning("There are no workers. Waiting for one to join.")
            elif self.threads and threads.keys() != self.threads.keys():
                left, joined = self.threads.keys() - threads.keys(), threads.keys() - self.threads.keys()
                log.info("%d workers left and %d joined; there are %d.", len(left), len(joined), len(threads))
            self.threads, self._called = threads, time.monotonic()
            return True

    def _next(self) -> Feeder | None:
        """A main stage comes last, since only its report waits for it. Equals share the seats."""
        waiting = (feeder for feeder in self.feeders if feeder.has_more)
        return min(waiting, key=lambda feeder: (feeder.main, len(feeder.seated)), default=None)

    def _batches(self) -> Counter[str | None]:
        return Counter(worker for feeder in self.feeders for worker in feeder.seated)

    def fill(self) -> None:
        """Give each idle thread a batch, and then each busy one its next."""
        with self.lock:
            busy = self._batches()
            # Batches whose worker has gone are running somewhere: they count against everyone.
            room = 2 * sum(self.threads.values()) - busy.total()
            in_turn = sorted(self.threads, key=self._steps.__getitem__)
            for depth in (1, 2):
                slow = {worker for feeder in self.feeders if feeder.is_slow for worker in feeder.seated}
                for worker in in_turn:
                    while (
                        room > 0 and busy[worker] < depth * self.threads[worker] and (first := self._next())
                    ):
                        if depth == 2 and (first.is_slow or first.is_ending or worker in slow):
                            break
                        first.send(worker)
                        busy[worker] += 1
                        room -= 1
            if not busy.total() and (first := self._next()):
                first.send(None)  # An adaptive cluster starts workers only for waiting tasks.

    @contextmanager
    def for_step(self, holders: Collection[str | None]) -> Iterator[str | None]:
        """The least busy worker; among equals, one that holds the step's inputs."""
        with self.lock:
            busy = self._batches()

            def load(worker: str) -> tuple[float, bool]:
                tasks = self._steps[worker] + bool(busy[worker]) / 2
                return tasks / self.threads[worker], worker not in holders

            chosen = min(self.threads, key=load, default=None)
            self._steps[chosen] += 1
        try:
            yield chosen
        finally:
            with self.lock:
                self._steps[chosen] -= 1


_SEATS: "WeakKeyDictionary[Cluster, Seats]" = WeakKeyDictionary()


def seats_of(cluster: Cluster) -> Seats:
    """The cluster's seats. It starts if it has not."""
    client = cluster.client
    if cluster not in _SEATS or _SEATS[cluster].client is not client:
        _SEATS[cluster] = Seats(client)
    return _SEATS[cluster]


def lost(cluster: Cluster, during: str) -> TradeflowError:
    """The error for a scheduler that no longer answers."""
    cluster.check()
    return TradeflowError(f"The connection to the scheduler was lost during {during}.")
