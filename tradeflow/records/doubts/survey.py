"""The evidence that the doubts rest on: sums over all rows, and every row of a sample of firms."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.records.reading.inputs import Input

SAMPLE_ROWS = 20_000
"""About so many rows are examined, however many there are. A total is among its own firm's rows."""
_MANY_LABELS = 300
"""A column with more is no breakdown or status."""
_LARGEST = 64
"""So many firms of a chunk are followed. One that stands for all the others is surely among them."""
_NINES = [10.0**digits - last for digits in range(7, 16) for last in (1, 0.01)]

Texts = Mapping[str, tuple[pa.Array, Ints]]
"""Columns as their distinct labels, and each row's position among them."""


class Sampling(NamedTuple):
    """Which firms are in the sample."""

    stride: int
    """Those whose rank is a multiple of this."""
    share: float
    """But not one with more than this share of a chunk's rows, which alone would fill the sample."""

    @classmethod
    def of(cls, rows: int) -> "Sampling":
        """For so many rows in all."""
        return cls(rows // SAMPLE_ROWS + 1, SAMPLE_ROWS / max(rows, 1))

    def rows(self, ranks: Ints, codes: Ints) -> tuple[Ints, list[int]]:
        """The sample's rows in a chunk, and the ranks of its firms that are too large."""
        rows = np.flatnonzero((ranks % self.stride == 0).take(codes))
        large = np.bincount(codes[rows], minlength=len(ranks)) > max(self.share * len(codes), _LARGEST)
        return rows[~large[codes[rows]]], ranks[large].tolist()


class Part(NamedTuple):
    """What one chunk adds to a Survey."""

    sample: pd.DataFrame
    too_large: list[int]
    tallies: dict[str, dict[str, float] | None]
    """The value of each label in each watched column; None if it has too many."""
    firms: dict[int, tuple[float, int]]
    """The value and a line of the largest, by rank."""
    value: float
    nines: int


def tallies_of(texts: Texts, used: slice | Ints, value: Floats) -> dict[str, dict[str, float] | None]:
    """Of the rows that are `used`, whose values are given."""

    def tally(labels: pa.Array, codes: Ints) -> dict[str, float]:
        sums: Counter[str] = Counter()
        for label, own in zip(labels.to_pylist(), np.bincount(codes[used], value, len(labels)), strict=True):
            sums[label] += own
        return dict(+sums)

    return {name: tally(*coded) if len(coded[0]) <= _MANY_LABELS else None for name, coded in texts.items()}


def largest_firms(ranks: Ints, codes: Ints, value: Floats, lines: Ints) -> dict[int, tuple[float, int]]:
    """For a Part. Only a firm that may be half of a file gets its line."""
    sums = np.bincount(codes, value, len(ranks))
    top = np.argpartition(sums, -_LARGEST)[-_LARGEST:] if len(sums) > _LARGEST else np.arange(len(sums))
    found: dict[int, tuple[float, int]] = {}
    quarter = sums.sum() / 4
    for code in top[sums[top] > 0].tolist():
        line = int(lines[np.argmax(codes == code)]) if sums[code] > quarter else 0
        before = found.get(int(ranks[code]), (0.0, 0))
        found[int(ranks[code])] = before[0] + float(sums[code]), before[1] or line
    return found


def count_nines(value: Floats) -> int:
    """How many values fill their field with nines."""
    large: Bools = value >= _NINES[0]
    return int(np.isin(value[large], _NINES).sum())


class Survey:
    """The parts, added up."""

    def __init__(self) -> None:
        self._samples: list[pd.DataFrame] = []
        self._too_large: set[int] = set()
        self._crowded: set[str] = set()
        self._tallies: dict[str, Counter[str]] = defaultdict(Counter)
        self.files: dict[str, tuple[Input, list[Part]]] = {}
        self.nines = 0

    def add(self, entry: Input, part: Part) -> None:
        """Count one chunk in."""
        self._samples.append(part.sample)
        self._too_large.update(part.too_large)
        self.nines += part.nines
        self.files.setdefault(entry.table.name, (entry, []))[1].append(part)
        for name, tally in part.tallies.items():
            self._tallies[name].update(tally or {})
            self._crowded.update([name] if tally is None else [])

    @property
    def tallies(self) -> dict[str, Counter[str]]:
        """By heading, the value of each label in the rows that are used."""
        return {name: tally for name, tally in self._tallies.items() if name not in self._crowded}

    def sample(self) -> pd.DataFrame:
        """`firm`, `year`, `month` and `value` as numbers; `product`, `destination` and `=HEADING` as text."""
        rows = pd.concat(self._samples, ignore_index=True)
        return rows[~rows["firm"].isin(self._too_large)].reset_index(drop=True)
