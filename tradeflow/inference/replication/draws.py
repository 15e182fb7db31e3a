"""What the replications of one stage returned."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.inference.replication.batches import Ragged


class Chunk(NamedTuple):
    """Some completed replications. Their scalars are in memory, and their vectors may be on disk."""

    indices: Ints
    scalars: Mapping[str, Floats]
    vector: Callable[[str], Ragged]


class Draws:
    """The completed replications of a stage in order of their number, and the reasons of the failed ones."""

    def __init__(self, chunks: Sequence[Chunk], failures: Mapping[int, str], requested: int) -> None:
        """Replications from number `requested` on are left out, and one that was saved twice counts once."""
        self._chunks = [chunk for chunk in chunks if len(chunk.indices)]
        numbers = np.concatenate([np.empty(0, np.int64), *(chunk.indices for chunk in self._chunks)])
        numbers, places = np.unique(numbers, return_index=True)
        self.completed = int(np.searchsorted(numbers, requested))
        self._numbers, self._places = numbers[: self.completed], places[: self.completed]
        self.failures = {index: failures[index] for index in sorted(failures) if index < requested}
        self.requested = requested

    @property
    def have_spread(self) -> bool:
        """Whether enough replications were completed for a standard deviation."""
        return self.completed > 1

    @property
    def names(self) -> list[str]:
        """The scalars that the replications returned."""
        if not self.completed:
            return []
        first = int(self._numbers[0])
        return list(next(chunk.scalars for chunk in self._chunks if first in chunk.indices))

    @property
    def frame(self) -> pd.DataFrame:
        """`replication`, then a column for each scalar that the replications returned."""
        return pd.DataFrame({"replication": self._numbers} | {name: self.column(name) for name in self.names})

    def column(self, name: str) -> Floats:
        """One scalar's draws, (completed,). Empty if there are none."""
        if not self.completed or name == "replication":
            return self._numbers.astype(float)
        return np.concatenate([chunk.scalars[name] for chunk in self._chunks])[self._places]

    def _each(self, name: str) -> Iterator[Floats]:
        """One vector's draws in turn. A chunk is held only from its first draw to its last."""
        starts = np.cumsum([0, *(len(chunk.indices) for chunk in self._chunks)])
        owners = np.searchsorted(starts, self._places, side="right") - 1
        unread = np.bincount(owners)
        held: dict[int, Ragged] = {}
        for owner, row in zip(owners, self._places - starts[owners], strict=True):
            if owner not in held:
                held[owner] = self._chunks[owner].vector(name)
            unread[owner] -= 1
            values, offsets = held[owner] if unread[owner] else held.pop(owner)
            yield values[offsets[row] : offsets[row + 1]]

    def vectors(self, name: str) -> list[Floats]:
        """One vector's draws, which may differ in length."""
        return [vector.copy() for vector in self._each(name)]

    def matrix(self, name: str) -> Floats:
        """One vector's draws, (completed, length)."""
        return np.stack(list(self._each(name)))

    def first(self, name: str, count: int) -> list[Floats]:
        """The first `count` of a vector's draws."""
        return [vector.copy() for vector in islice(self._each(name), count)]

    def without_vectors(self) -> "Draws":
        """The scalars alone, for a step: the vectors may be in files that its worker cannot see."""
        scalars = {name: self.column(name) for name in self.names}
        return Draws(
            [Chunk(self._numbers, scalars, dict[str, Ragged]().__getitem__)], self.failures, self.requested
        )

    def spread(self, name: str, length: int) -> Floats:
        """A vector's standard deviation over the draws, without holding them all. NaN with fewer than two."""
        if not self.have_spread:
            return np.full(length, np.nan)
        mean = sum(self._each(name)) / self.completed
        return np.sqrt(sum((vector - mean) ** 2 for vector in self._each(name)) / (self.completed - 1))
