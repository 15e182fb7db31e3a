"""One stage of a run: which of its replications are done, what they returned, and how fast they come."""

import time
from collections import Counter, deque
from typing import TYPE_CHECKING, Any

import numpy as np

from tradeflow.arrays import Ints
from tradeflow.inference.replication.batches import MISFORTUNES, Batch, join_batches, require_same_names
from tradeflow.inference.replication.draws import Chunk, Draws

if TYPE_CHECKING:
    from tradeflow.inference.replication.checkpoints import Checkpoint

SAVE_SHARE, LEAST_PAUSE, LONGEST_PAUSE = 0.05, 0.5, 30.0
"""Batches share a file if they arrive within this share of the stage's age. A kill loses no more."""
UNSAVED_BYTES = 32 * 2**20
RATE_SECONDS, RATE_BATCHES = 60.0, 20
"""The rate is that of the last minute, or of the last batches if they took longer."""
REASONS_SHOWN = 3


def commonest(reasons: "Counter[str]") -> dict[str, int]:
    """The commonest reasons with their counts, in an order that does not depend on arrival."""
    return dict(sorted(reasons.items(), key=lambda item: (-item[1], item[0]))[:REASONS_SHOWN])


class Stage:
    """Takes batches in any order, and saves them if it has a checkpoint."""

    def __init__(self, name: str, total: int, checkpoint: "Checkpoint | None") -> None:
        self.name = name
        self.total = total
        self.done = 0
        self.seconds = self.longest = 0.0
        """CPU time: of the replications that this driver ran, and of the longest."""
        self._checkpoint = checkpoint
        self._finished = np.zeros(total, bool)
        self._chunks: list[Chunk] = []
        self._unsaved: list[Batch] = []
        self._failures: dict[int, str] = {}
        self._reasons: Counter[str] = Counter()
        self._names: list[str] | None = None
        self._began = self._saved_at = time.monotonic()
        for batch, chunk in checkpoint.load() if checkpoint else ():
            lasting = {index: why for index, why in batch.failures.items() if not why.startswith(MISFORTUNES)}
            self._count(batch._replace(failures=lasting))
            self._chunks.append(chunk)
        self._marks = deque([(time.monotonic(), self.done)])

    def _count(self, batch: Batch) -> None:
        if len(batch.indices):
            names = [*batch.scalars, *(f"{name} (a vector)" for name in batch.vectors)]
            self._names = names if self._names is None else self._names
            require_same_names(self._names, names)
        new = {index: why for index, why in batch.failures.items() if index not in self._failures}
        self._failures |= new
        self._reasons.update(why for index, why in new.items() if index < self.total)
        numbers = np.unique(batch.numbers)
        numbers = numbers[numbers < self.total]
        self.done += int((~self._finished[numbers]).sum())
        self._finished[numbers] = True

    def missing(self) -> Ints:
        """The replications that are still to run."""
        return np.flatnonzero(~self._finished)

    def has_first(self, count: int) -> bool:
        """Whether replications 0 to `count` - 1 are all done."""
        return self.done >= count and bool(self._finished[:count].all())

    def add(self, batch: Batch | None) -> None:
        """Take a batch, if one has arrived, and save if it is time."""
        now = time.monotonic()
        if batch is not None:
            self._count(batch)
            self._unsaved.append(batch)
            self.seconds, self.longest = self.seconds + batch.cpu[0], max(self.longest, batch.cpu[1])
            self._marks.append((now, self.done))
            while len(self._marks) > RATE_BATCHES and now - self._marks[0][0] > RATE_SECONDS:
                self._marks.popleft()
        pause = min(max((now - self._began) * SAVE_SHARE, LEAST_PAUSE), LONGEST_PAUSE)
        if now - self._saved_at >= pause or sum(each.vector_bytes for each in self._unsaved) > UNSAVED_BYTES:
            self.save()

    def save(self) -> None:
        """Save the batches that have arrived since the last time."""
        if self._unsaved:
            batch = join_batches(self._unsaved)
            self._chunks.append(self._checkpoint.save(batch) if self._checkpoint else _in_memory(batch))
            self._unsaved, self._saved_at = [], time.monotonic()

    def draws(self, count: int | None = None) -> Draws:
        """Those of the first `count` replications that are done."""
        chunks = [*self._chunks, *map(_in_memory, self._unsaved)]
        return Draws(chunks, self._failures, self.total if count is None else count)

    def finish(self, count: int) -> Draws:
        """End the stage with its first `count` replications. Any others stay saved, for a later run."""
        self.save()
        if self._checkpoint and (whole := self._checkpoint.merge(self._failures)):
            self._chunks = [whole]
        draws = self.draws(count)
        self.total, self.done, self._reasons = count, count, Counter(draws.failures.values())
        if self._checkpoint:
            self._checkpoint.show(draws)
        return draws

    def progress(self) -> dict[str, Any]:
        """The stage as the status file and the dashboard show it."""
        # The first batch waited for the cluster and the compiler, so the clock starts when it arrives.
        since, before = self._marks[min(len(self._marks) - 1, 1)]
        until = self._marks[-1][0] if self.done == self.total else time.monotonic()
        rate = (self._marks[-1][1] - before) / (until - since) if until > since else 0.0
        return {
            "name": self.name,
            "done": self.done,
            "total": self.total,
            "failed": self._reasons.total(),
            "reasons": commonest(self._reasons),
            "rate": rate or None,
            "seconds_left": (self.total - self.done) / rate if rate else None,
        }


def _in_memory(batch: Batch) -> Chunk:
    return Chunk(batch.indices, batch.scalars, batch.vectors.__getitem__)
