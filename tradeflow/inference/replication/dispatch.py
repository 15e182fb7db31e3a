"""Feeding a stage's replications to the workers, in batches that size themselves."""

import asyncio
import logging
import queue
import uuid
import warnings
from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from distributed import KilledWorker

from tradeflow.arrays import Ints
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.joining import event_loop
from tradeflow.cluster.strands import WAKE_SECONDS
from tradeflow.cluster.tasks import URGENT
from tradeflow.inference.replication.batches import (
    KILLED,
    Batch,
    Parcel,
    Work,
    gather_rows,
    pack,
    run_parcel,
)
from tradeflow.inference.replication.isolation import run_isolated
from tradeflow.inference.replication.seats import lost, seats_of
from tradeflow.inference.replication.steps import Held, deadly
from tradeflow.version import __version__

log = logging.getLogger(__name__)
BATCH_SECONDS = 1.0
"""A batch costs the driver, the scheduler and the worker a few milliseconds, which is lost in a second."""
BATCHES_A_SECOND = 40
"""With many workers, batches lengthen so that no more than this arrive."""
SHORTEST_SHARE = 0.05
"""Towards the end batches shrink, down to this share of their length, so that workers finish together."""
BATCH_BYTES = 16 * 2**20
GROWTH = 16
"""The most that a batch outgrows the largest one that has been timed."""
LONG_SECONDS = 4.0
"""A worker with a batch this long gets no second one, which would wait behind it while others are idle."""
LAST_TRIAL = 3
"""How often one isolated replication may take its whole worker down before it is given up."""


class Order(NamedTuple):
    """Replications to run together."""

    indices: Ints
    trial: int = 0
    """0 runs in the worker. Later trials follow the death of workers, and run in a process of their own."""


class Dispatch:
    """The missing replications of one stage, on their way through a cluster: a `Feeder` of its seats."""

    def __init__(self, cluster: Cluster, work: Work, missing: Ints, *, main: bool) -> None:
        self.main = main
        self.seated: list[str | None] = []
        self._cluster = cluster
        self._seats = seats_of(cluster)
        self._client = self._seats.client
        self._stage = work.stage
        self._name = f"{'-'.join(work.stage.split())}-{{}}{uuid.uuid4().hex}"
        self._waiting = deque([Order(missing)])
        self._left = len(missing)
        self._flying: dict[str, tuple[Any, Order, str | None]] = {}
        self._arrivals: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._sent = 0
        self._largest = 0
        self._seconds = 0.0
        """Of one replication in the latest batch. An average would remember the first ones' compilation."""
        self._bytes = 0.0
        held = work.inputs.future if isinstance(work.inputs, Held) else None
        pickled = pack(work if held is None else work._replace(inputs=None), work.stage)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, not scattered data: Dask can run it again when the workers that hold it are lost.
            self._parcel = self._submit(
                Parcel, pickled, __version__, held, key=self._name.format("inputs-"), priority=URGENT
            )

    def batches(self) -> Generator[Batch | None, None, None]:
        """Batches as they arrive, and None now and then while none does."""
        seats = self._seats
        with seats.lock:
            seats.feeders.append(self)
        try:
            while self._waiting or self._flying:
                if not seats.call_roll():
                    raise lost(self._cluster, self._stage)
                seats.fill()
                try:
                    key, outcome = self._arrivals.get(timeout=WAKE_SECONDS)
                except queue.Empty:
                    yield None
                    continue
                with seats.lock:
                    _, order, worker = self._flying.pop(key)
                    self.seated.remove(worker)
                    batch = self._receive(key, order, outcome)
                    seats.fill()
                yield batch
        finally:
            with seats.lock:
                seats.feeders.remove(self)
            if self._client.status == "running":
                with suppress(OSError, CancelledError):
                    self._client.cancel([self._parcel, *(future for future, _, _ in self._flying.values())])

    def _submit(self, *call: Any, **options: Any) -> Any:
        if self._client.status != "running":
            raise lost(self._cluster, self._stage)
        return self._client.submit(*call, **options)

    @property
    def _threads(self) -> int:
        return sum(self._seats.threads.values())

    @property
    def has_more(self) -> bool:
        return bool(self._waiting)

    @property
    def is_slow(self) -> bool:
        return not self._largest or self._seconds >= LONG_SECONDS

    @property
    def is_ending(self) -> bool:
        return self._left <= self._threads

    def _length(self) -> float:
        """How many seconds a batch should last."""
        return max(BATCH_SECONDS, self._threads / BATCHES_A_SECOND)

    def _size(self) -> int:
        if not self._largest:
            return 1
        full = self._length() / max(self._seconds, 1e-7)
        fair = self._left / max(2 * self._threads - 1, 1)
        size = min(full, max(fair, full * SHORTEST_SHARE), self._largest * GROWTH)
        return max(1, int(min(size, BATCH_BYTES / max(self._bytes, 1))))

    def send(self, worker: str | None) -> None:
        order, size = self._waiting[0], self._size()
        rest = order.indices[:0] if order.trial else order.indices[size:]
        order = order._replace(indices=order.indices[: len(order.indices) - len(rest)])
        self._sent += 1
        key = f"{self._name.format('')}-{self._sent}"
        ahead = 2 if order.trial else int(not self.main)  # A trial precedes what may kill its worker again.
        future = self._submit(
            run_isolated if order.trial else run_parcel,
            self._parcel,
            order.indices,
            3 * self._length(),
            key=key,
            workers=worker and [worker],
            allow_other_workers=worker is not None,
            priority=ahead,
        )
        # In this order, since the stage's own thread ends once it sees neither waiting nor flying batches.
        self._flying[key] = (future, order, worker)
        self.seated.append(worker)
        self._left -= len(order.indices)
        if len(rest):
            self._waiting[0] = Order(rest)
        else:
            self._waiting.popleft()
        asyncio.run_coroutine_threadsafe(self._fetch(key, future), event_loop(self._client))

    async def _fetch(self, key: str, future: Any) -> None:
        """On the client's event loop, so that a result on an unreachable worker holds up no other."""
        try:
            outcome = await self._client.gather(future, asynchronous=True)
        except (Exception, asyncio.CancelledError) as error:
            outcome = error
        self._arrivals.put((key, outcome))

    def _again(self, order: Order) -> None:
        self._waiting.appendleft(order)
        self._left += len(order.indices)

    def _receive(self, key: str, order: Order, outcome: Any) -> Batch | None:
        if isinstance(outcome, KilledWorker):
            if outcome.task != key:  # Its inputs, or a step behind them: no fault of these replications.
                raise deadly(outcome.task)
            return self._after_deaths(order)
        if isinstance(outcome, CancelledError | asyncio.CancelledError | OSError):
            raise lost(self._cluster, self._stage) from None
        if isinstance(outcome, BaseException):
            raise outcome
        done = len(outcome.indices) + len(outcome.failures)
        if done < len(order.indices):
            self._again(Order(order.indices[done:]))
        if not order.trial:
            self._seconds = outcome.seconds / done
            self._bytes = outcome.vector_bytes / done + 8 * len(outcome.scalars)
            self._largest = max(self._largest, done)
        batch: Batch = outcome
        return batch

    def _after_deaths(self, order: Order) -> Batch | None:
        count = len(order.indices)
        if count == 1 and order.trial >= LAST_TRIAL:
            return gather_rows(
                {}, {int(order.indices[0]): f"{KILLED} (or outlasted the worker's time limit)"}
            )
        log.info(
            "Workers died under %d replications from number %d. Isolating them.", count, order.indices[0]
        )
        for part in np.array_split(order.indices, min(count, GROWTH) if order.trial else 1):
            self._again(Order(part, order.trial + 1 if count == 1 else 1))
        return None
