"""The arithmetic of totals: a label whose value is the sum of its siblings', group after group."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints

_MOST = 0.8
"""The share of a label's groups in which the sum must hold. In the rest, a part may have been withheld."""
_PROOF = 10
"""Digits that must agree, so that a few round numbers that happen to add up prove nothing."""
_CANDIDATES = 20
_ALL_SUBSETS = 10
"""Up to so many possible members, every set of them is tried; beyond that, least squares picks one."""
_GROUPS = 500
"""So many groups are enough to find a subtotal's members."""


class Total(NamedTuple):
    """A label that adds up others."""

    label: int
    members: list[int] | None
    """None for all the others."""
    hits: int
    groups: int


def tolerance(sums: np.ndarray, terms: np.ndarray, unit: float) -> Floats:
    """How far a sum may be from that of its `terms`, each rounded to the `unit`."""
    return np.minimum(unit * (terms + 1) / 2, sums / 100) + 1e-9 * sums


def unit_of(value: Floats) -> float:
    """What the values may have been rounded to."""
    return next(
        (unit for unit in (1, 0.1) if np.allclose(value / unit, np.round(value / unit), 0, 1e-4)), 0.01
    )


def proven(sums: Floats, several: Bools) -> bool:
    """Whether these matches can be no accident. A sum of `several` rows counts double, and a repeat once."""
    weights = dict(zip(sums.tolist(), (1 + several).tolist(), strict=True))
    digits = {total: len(f"{total:.2f}".replace(".", "").strip("0")) for total in weights}
    return sum(weight * (1 + min(digits[total], 5)) for total, weight in weights.items()) >= _PROOF


class Cells:
    """Rows summed by group and label. Each group lies within a year."""

    def __init__(self, group: Ints, label: Ints, year: Ints, value: Floats) -> None:
        self.labels, self.unit = int(label.max()) + 1, unit_of(value)
        keys, first, cell = np.unique(group * self.labels + label, return_index=True, return_inverse=True)
        self.group, self.label, self.year = keys // self.labels, keys % self.labels, year[first]
        self.sums, self.rows = np.bincount(cell, value), np.bincount(cell)
        self.rest = np.bincount(self.group, self.sums)[self.group] - self.sums
        self.rest_rows = np.bincount(self.group, self.rows).astype(int)[self.group] - self.rows
        self.slack = tolerance(self.sums, self.rest_rows + self.rows - 1, self.unit)

    def _count(self, cells: Bools) -> Ints:
        return np.bincount(self.label[cells], minlength=self.labels)

    def _in_years_of(self, own: Bools) -> Bools:
        """Totals may be in one year's file only."""
        return np.isin(self.year, self.year[own])

    def total(self, unlikely: Bools) -> Total | None:
        """The label that equals all the others. Of two that are equal, the `unlikely` or the later one."""
        shared = self.rest_rows > 0
        hit = shared & (np.abs(self.sums - self.rest) <= self.slack)
        hits, groups, rows = self._count(hit), self._count(shared), np.bincount(self.label, self.rows)
        labels = np.flatnonzero((hits > 0) & (hits >= _MOST * groups))
        order = sorted(labels.tolist(), key=lambda n: (-hits[n], rows[n], not unlikely[n], -n))
        for label in order[:_CANDIDATES]:
            own = hit & (self.label == label)
            several = (self.rest_rows > self.rows)[own]
            coverage = own.sum() / len(np.unique(self.group[shared & self._in_years_of(own)]))
            if (coverage >= 0.5 or (several.sum() >= 3 and coverage >= 0.02)) and proven(
                self.sums[own], several
            ):
                return Total(label, None, int(hits[label]), int(np.count_nonzero(self.label == label)))
        return None

    def subtotal(self, unlikely: Bools) -> Total | None:
        """The smallest of the `unlikely` labels that equals a fixed set of the others, as a bloc does."""
        within = self._count((self.rest_rows > 0) & (self.sums <= self.rest + self.slack))
        labels = np.flatnonzero(unlikely & (within >= 2) & (within >= _MOST * np.bincount(self.label)))
        labels = labels[np.argsort(np.bincount(self.label, self.sums)[labels], kind="stable")]
        return next(filter(None, map(self._subtotal, labels[-_CANDIDATES:].tolist())), None)

    def _subtotal(self, label: int) -> Total | None:
        own = self.label == label
        beside = np.isin(self.group, self.group[own]) & ~own
        groups, sums, slack = (column[own][:_GROUPS] for column in (self.group, self.sums, self.slack))
        cells = np.flatnonzero(beside & (self.group <= groups[-1]))
        row = np.searchsorted(groups, self.group[cells])
        # A member is never larger than its total, and is seldom there without it.
        possible = self._count(beside) >= _MOST * self._count(self._in_years_of(own))
        possible[self.label[cells[self.sums[cells] > (sums + slack)[row]]]] = False
        members = np.intersect1d(np.flatnonzero(possible), self.label[cells])
        if not 0 < len(members) <= _GROUPS:
            return None
        parts, kept = np.zeros((len(groups), len(members))), possible[self.label[cells]]
        parts[row[kept], np.searchsorted(members, self.label[cells[kept]])] = self.sums[cells[kept]]
        for chosen in _subsets(parts / sums[:, None]):
            hit = np.abs(parts[:, chosen].sum(axis=1) - sums) <= slack
            several = np.count_nonzero(parts[hit][:, chosen], axis=1) > 1
            if hit.mean() >= _MOST and several.any() and proven(sums[hit], several):
                return Total(label, members[chosen].tolist(), int(hit.sum()), len(groups))
        return None


def _subsets(shares: Floats) -> Iterator[Bools]:
    """Sets of columns that may add up to one in each row."""
    yield np.ones(shares.shape[1], bool)
    if shares.shape[1] > _ALL_SUBSETS:
        yield np.linalg.lstsq(shares, np.ones(len(shares)))[0] > 0.5
    else:
        every = np.array(list(itertools.product((False, True), repeat=shares.shape[1])))
        yield every[np.argmin(np.minimum(np.abs(shares @ every.T - 1), 0.01).sum(axis=0))]
