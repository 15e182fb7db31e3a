"""The units that are resampled: rows, or clusters of rows, perhaps within strata."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from tradeflow.arrays import Ints
from tradeflow.errors import InputError


def _codes(labels: Any, rows: int, option: str) -> Ints:
    """Ranks of sorted labels, so that a resample does not depend on the order of the rows."""
    if len(labels) != rows:
        raise InputError(f"`{option}` has {len(labels):,} labels for {rows:,} rows. Give one for each row.")
    column = pd.Series(labels)
    if missing := int(column.isna().sum()):
        raise InputError(f"{missing:,} rows have no label in `{option}`. Fill them in, or remove those rows.")
    return np.asarray(pd.factorize(column.to_numpy(), sort=True)[0])


class Units(NamedTuple):
    """Units numbered stratum by stratum."""

    of_row: Ints
    """(rows,) each row's unit."""
    stratum: Ints
    """(units,) ascending."""

    @classmethod
    def from_labels(cls, rows: int, clusters: Any = None, strata: Any = None) -> Self:
        """Without `clusters` each row is a unit; without `strata` there is one stratum."""
        unit = np.arange(rows) if clusters is None else _codes(clusters, rows, "by")
        layer = np.zeros(rows, np.int64) if strata is None else _codes(strata, rows, "strata")
        stratum = np.zeros(unit.max(initial=-1) + 1, np.int64)
        stratum[unit] = layer
        if split := len(np.unique(unit[stratum[unit] != layer])):
            raise InputError(
                f"{split:,} of the units in `by` lie in more than one stratum.\n"
                "Give each one stratum, such as a firm's main sector."
            )
        order = np.argsort(stratum, kind="stable")
        return cls(np.argsort(order)[unit], stratum[order])

    @property
    def sizes(self) -> Ints:
        """(strata,) the units in each stratum."""
        return np.bincount(self.stratum)

    def _first(self) -> Ints:
        """(units,) the first unit of each unit's stratum."""
        return (np.cumsum(self.sizes) - self.sizes)[self.stratum]

    def bootstrap(self, rng: np.random.Generator) -> Ints:
        """(rows,) how often each row is drawn, when every stratum keeps its number of units."""
        drawn = self._first() + rng.integers(0, self.sizes[self.stratum])
        return np.bincount(drawn, minlength=len(self.stratum))[self.of_row]

    def _ranks(self, rng: np.random.Generator) -> Ints:
        """(units,) a random order within each stratum."""
        return np.argsort(np.lexsort((rng.random(len(self.stratum)), self.stratum))) - self._first()

    def shares_of(self, size: int) -> Ints:
        """(strata,) a total of about `size` units, in proportion, and at least one from each stratum."""
        return np.maximum(1, np.rint(self.sizes * size / len(self.stratum))).astype(np.int64)

    def subsample(self, taken: Ints, rng: np.random.Generator) -> Ints:
        """(rows,) one for the rows of `taken[s]` units of each stratum s, and zero for the others."""
        return (self._ranks(rng) < taken[self.stratum]).astype(np.int64)[self.of_row]

    def grouped(self, groups: int, rng: np.random.Generator) -> "Units":
        """The units merged at random, within strata, into about `groups` larger ones."""
        if len(self.stratum) <= groups:
            return self
        counts = np.maximum(self.shares_of(groups), np.minimum(self.sizes, 2))
        group = (np.cumsum(counts) - counts)[self.stratum] + self._ranks(rng) % counts[self.stratum]
        return Units(group[self.of_row], np.repeat(np.arange(len(counts)), counts))
