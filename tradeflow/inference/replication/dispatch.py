"""Feeding a stage's replications to the workers, in batches that size themselves.

Each worker thread has at most two batches in flight, so the scheduler's load does not grow with the run. The
driver names a worker for each batch: left to itself, Dask sends every batch to the one that holds the inputs.
"""

import asyncio
import logging
import math
import queue
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from distributed import KilledWorker

from tradeflow.arrays import Ints
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.joining import event_loop
from tradeflow.errors import InputError, TradeflowError
from tradeflow.inference.replication.batches import KILLED, Batch, Parcel, Work, gather_rows, run_parcel
from tradeflow.inference.replication.isolation import run_isolated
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
WAKE_SECONDS = 0.5
ROLL_CALL_SECONDS = 1.0
LAST_TRIAL = 3
"""How often one isolated replication may take its whole worker down before it is given up."""


class Order(NamedTuple):
    """Replications to run together."""

    indices: Ints
    trial: int = 0
    """0 runs in the worker. Later trials follow the death of workers, and run in a process of their own."""


def pack(work: Work) -> bytes:
    """The work as it travels."""
    try:
        return bytes(cloudpickle.dumps(work))
    except Exception as error:
        raise InputError(
            f"The function and inputs of {work.stage} cannot be sent to workers: {error}.\n"
            "They must not hold an open file, a connection or a lock."
        ) from None


class Dispatch:
    """The missing replications of one stage, on their way through a cluster."""

    def __init__(self, cluster: Cluster, work: Work, missing: Ints) -> None:
        self._cluster = cluster
        self._client = cluster.client
        self._work = work
        self._name = f"{'-'.join(work.stage.split())}-{{}}{uuid.uuid4().hex}"
        self._waiting = deque([Order(missing)])
        self._left = len(missing)
        self._flying: dict[str, tuple[Any, Order, str | None]] = {}
        self._arrivals: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._threads: dict[str, int] = {}
        self._called = -math.inf
        self._sent = 0
        self._largest = 0
        self._seconds = 0.0
        """Of one replication in the latest batch. An average would remember the first ones' compilation."""
        self._bytes = 0.0

    def __iter__(self) -> Iterator[Batch | None]:
        """Batches as they arrive, and None now and then while none does."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, not scattered data: Dask can run it again when the workers that hold it are lost.
            self._parcel = self._submit(
                Parcel, pack(self._work), __version__, key=self._name.format("inputs-"), priority=2
            )
        try:
            while self._waiting or self._flying:
                self._call_roll()
                self._feed()
                try:
                    key, outcome = self._arrivals.get(timeout=WAKE_SECONDS)
                except queue.Empty:
                    yield None
                    continue
                yield self._receive(self._flying.pop(key)[1], outcome)
        finally:
            if self._client.status == "running":
                with suppress(OSError, CancelledError):
                    self._client.cancel([self._parcel, *(future for future, _, _ in self._flying.values())])

    def _submit(self, *call: Any, **options: Any) -> Any:
        if self._client.status != "running":
            raise self._lost()
        return self._client.submit(*call, **options)

    def _lost(self) -> TradeflowError:
        self._cluster.check()
        return TradeflowError(f"The connection to the scheduler was lost during {self._work.stage}.")

    def _call_roll(self) -> None:
        if self._client.status != "running":
            raise self._lost()
        if time.monotonic() - self._called < ROLL_CALL_SECONDS:
            return
        try:
            threads = self._client.nthreads()
        except (OSError, CancelledError, AttributeError):  # The last, when the client is closed meanwhile.
            raise self._lost() from None
        if not threads and (self._threads or self._called < 0):
            log.warning("There are no workers. Waiting for one to join.")
        elif self._threads and threads.keys() != self._threads.keys():
            left, joined = self._threads.keys() - threads.keys(), threads.keys() - self._threads.keys()
            log.info("%d workers left and %d joined; there are %d.", len(left), len(joined), len(threads))
        self._threads, self._called = threads, time.monotonic()

    def _length(self) -> float:
        """How many seconds a batch should last."""
        return max(BATCH_SECONDS, sum(self._threads.values()) / BATCHES_A_SECOND)

    def _size(self) -> int:
        if not self._largest:
            return 1
        full = self._length() / max(self._seconds, 1e-7)
        fair = self._left / max(2 * sum(self._threads.values()) - 1, 1)
        size = min(full, max(fair, full * SHORTEST_SHARE), self._largest * GROWTH)
        return max(1, int(min(size, BATCH_BYTES / max(self._bytes, 1))))

    def _feed(self) -> None:
        busy = Counter(worker for _, _, worker in self._flying.values())
        threads = sum(self._threads.values())
        # Batches whose worker has gone are running somewhere: they count against everyone.
        room = 2 * threads - len(self._flying)
        queue_up = self._largest and self._seconds < LONG_SECONDS and self._left > threads
        for depth in (1, 2) if queue_up else (1,):
            for worker, count in self._threads.items():
                while self._waiting and room > 0 and busy[worker] < depth * count:
                    self._send(worker)
                    busy[worker] += 1
                    room -= 1
        if self._waiting and not self._flying:  # An adaptive cluster starts workers only for waiting tasks.
            self._send(None)

    def _send(self, worker: str | None) -> None:
        order = self._waiting.popleft()
        if not order.trial and len(order.indices) > (size := self._size()):
            self._waiting.appendleft(Order(order.indices[size:]))
            order = Order(order.indices[:size])
        self._left -= len(order.indices)
        self._sent += 1
        key = f"{self._name.format('')}-{self._sent}"
        future = self._submit(
            run_isolated if order.trial else run_parcel,
            self._parcel,
            order.indices,
            3 * self._length(),
            key=key,
            workers=worker and [worker],
            allow_other_workers=worker is not None,
            priority=min(order.trial, 1),  # Ahead of a batch that may kill the worker again.
        )
        self._flying[key] = (future, order, worker)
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

    def _receive(self, order: Order, outcome: Any) -> Batch | None:
        if isinstance(outcome, KilledWorker):
            return self._after_deaths(order, outcome)
        if isinstance(outcome, CancelledError | asyncio.CancelledError | OSError):
            raise self._lost() from None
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

    def _after_deaths(self, order: Order, deaths: Any) -> Batch | None:
        if deaths.task == self._parcel.key:
            raise TradeflowError(
                f"Workers die while they receive the inputs of {self._work.stage}.\n"
                "Give each worker more memory: use fewer workers, or raise `memory` in [cluster]."
            )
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
