"""Scope, scale and local rank: the one form in which observed and simulated exports are measured."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.models.multiproduct.kernels.observations import rank_products

PIECE = 8192
"""NumPy's arithmetic on so many values at a time stays in the cache, and asks the system for no memory."""


def run_starts(sizes: Ints) -> Ints:
    """Where each of consecutive runs of these sizes begins."""
    return np.cumsum(sizes) - sizes


def position_in_run(sizes: Ints) -> Ints:
    """0, 1, 2, ... within each of consecutive runs of these sizes."""
    return np.arange(sizes.sum()) - np.repeat(run_starts(sizes), sizes)


class Exports(NamedTuple):
    """A row per firm and destination, but for `gaps`. Sales are in logs."""

    firm: Ints
    destination: Ints
    scope: Ints
    top: Floats
    """Sales of the best-selling product."""
    total: Floats
    gaps: Floats
    """Each pair's other products relative to its top one, in order of local rank: (sum of scope - 1,)."""

    @classmethod
    def of(cls, firm: Ints, destination: Ints, scope: Ints, log_sales: Floats) -> Self:
        """From each pair's products, in any order."""
        return cls.in_pieces(firm, destination, scope, lambda _, products: log_sales[products])

    @classmethod
    def in_pieces(
        cls, firm: Ints, destination: Ints, scope: Ints, log_sales: Callable[[slice, slice], Floats]
    ) -> Self:
        """From a function that is asked, in order, for a run of pairs and of their products at a time."""
        scope, edges = scope.astype(np.int64, copy=False), np.concatenate([[0], np.cumsum(scope)])
        top, total, gaps = np.empty(len(scope)), np.empty(len(scope)), np.empty(edges[-1] - len(scope))
        for first in range(0, len(scope), PIECE):
            last = min(first + PIECE, len(scope))
            pairs, starts = slice(first, last), edges[first:last] - edges[first]
            ranked = np.empty(edges[last] - edges[first])
            sold = (top[pairs], ranked, gaps[edges[first] - first :])
            rank_products(log_sales(pairs, slice(edges[first], edges[last])), scope[pairs], *sold)
            total[pairs] = top[pairs] + np.log(np.add.reduceat(np.exp(ranked), starts))
        return cls(firm.astype(np.int64), destination.astype(np.int64, copy=False), scope, top, total, gaps)

    def at_rank(self, rank: int | Ints) -> Floats:
        """Each pair's sales at a local rank, counted from 1; NaN beyond its scope."""
        lesser = (rank > 1) & (rank <= self.scope)
        sales = np.where(rank <= self.scope, self.top, np.nan)
        sales[lesser] += self.gaps[(run_starts(self.scope - 1) + rank - 2)[lesser]]
        return sales

    def take(self, pairs: Ints | Bools) -> Self:
        """These pairs, in this order."""
        sizes = self.scope[pairs] - 1
        rows = np.repeat(run_starts(self.scope - 1)[pairs], sizes) + position_in_run(sizes)
        columns = {name: getattr(self, name)[pairs] for name in self._fields[:-1]}
        return self._replace(**columns, gaps=self.gaps[rows])
