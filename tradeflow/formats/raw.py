"""A table as its file has it: what every format offers."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tradeflow.arrays import Ints
from tradeflow.errors import InputError
from tradeflow.formats import limits

HEAD_ROWS = 400
"""How many rows are looked at to tell a file's layout."""
RUNS, RUN_ROWS = 8, 100
"""How many runs of how many rows a sample has beyond them."""


class Span(NamedTuple):
    """A column of a fixed-width file: its slice of a line, and its implied decimals."""

    name: str
    start: int
    stop: int
    decimals: int


@dataclass(frozen=True)
class Reading:
    """What the caller knows of a file. None is to be detected."""

    encoding: str | None = None
    separator: str | None = None
    header: int | None = None
    sheet: str | None = None
    layout: Sequence[Span] | None = None
    recognise: Callable[[Sequence[str]], int] = lambda cells: 0
    """How many of a row's cells are column names that the caller is looking for."""


class Wanted(NamedTuple):
    """The columns to read, by position."""

    texts: frozenset[int]
    numbers: frozenset[int]
    digest: bool = False
    """Whether to hash each whole row, by which exact duplicates are told from rows that look alike."""
    marks: Mapping[int, str] = {}
    """The decimal marks that the first rows prove. Later rows of those columns may come as floats."""
    counter: int | None = None
    """One of `numbers` that counts the rows, and is left out of their hashes."""
    identifiers: frozenset[int] = frozenset()
    """Those of `texts` in which two codes stay two, though their labels be equal."""

    @property
    def columns(self) -> list[int]:
        """All of them, in order."""
        return sorted(self.texts | self.numbers)


class Batch(NamedTuple):
    """Some rows of a table."""

    columns: dict[int, pa.Array]
    """Text, or the file's own type where it has types. A text column may come in chunks."""
    lines: Ints
    """The line of each row, where 0 is the batch's first."""
    span: int
    """How many lines the batch covers."""
    digests: NDArray[np.uint32] | None = None
    ragged: Sequence[tuple[int, list[str]]] = ()
    """The line and the cells of each row that has too few or too many."""


def row_digests(rows: Iterable[bytes | memoryview]) -> NDArray[np.uint32]:
    """A `Batch`'s digests, from the bytes of its rows."""
    return np.fromiter(map(zlib.crc32, rows), np.uint32)


def spread(starts: range) -> list[int]:
    """Where a sample's runs begin: evenly over the places where they may, and at the last."""
    return sorted({starts[(len(starts) - 1) * (run + 1) // RUNS] for run in range(RUNS) if starts})


class CutInsideQuotes(Exception):
    """A piece of a file ended within a quoted cell, so the file must be read in one piece."""


class RawTable(ABC):
    """A file, a sheet or a dataframe. It is small, and travels to the workers that read its pieces."""

    place = "row"
    """What messages call a position in it."""
    comma_separated = False
    in_driver = False
    """Whether its pieces can be read only by this process."""
    hidden = False

    def __init__(self, name: str, size: int, names: list[str] | None, head: list[list[str]]) -> None:
        width = len(head[0]) if names is None else len(names)
        check_width(name, width)
        self.name = name
        self.size = size
        """Roughly, in bytes."""
        self.has_header = names is not None
        self.names = [text or str(number) for number, text in enumerate(names or [""] * width, 1)]
        """A column without a name is called by its number, from 1."""
        self.head = head
        """The first rows below the header, as text."""
        self.notes: list[str] = []

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"head": [], "sample": []}

    @cached_property
    def sample(self) -> list[list[str]]:
        """The head, and runs of rows from further down where they cost little: a file may be sorted."""
        return self.head + self._further_rows()

    @property
    def sampled_whole(self) -> bool:
        """Whether the sample surely has every row."""
        return len(self.sample) < HEAD_ROWS // 2

    def _further_rows(self) -> list[list[str]]:
        return []

    def pieces(self, size: int) -> list[Any]:
        """Parts that can be read apart, of about `size` bytes. None is the whole."""
        return [None]

    @abstractmethod
    def read(self, piece: Any, wanted: Wanted, size: int) -> Iterator[Batch]:
        """The rows of a piece, in batches of about `size` bytes."""


def check_width(name: str, width: int) -> None:
    """Refuse a table with more columns than any real one."""
    if width > limits.COLUMNS:
        raise InputError(
            f"{name} has {width:,} columns, and the limit is {limits.COLUMNS:,}.\n"
            "Check its line ends and separator, or save only the columns that are needed."
        )
