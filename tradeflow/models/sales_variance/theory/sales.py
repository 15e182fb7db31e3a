"""One product's sales and parameters, and what the sales show without a model of entry."""

import math
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.models.sales_variance.kernels.rows import pair_sums


class Sales(NamedTuple):
    """One product's sales, sorted by firm and then destination."""

    start: Ints
    """int64, (firms + 1,): where each firm's rows begin. A firm that sells nowhere has none."""
    destination: Ints
    """int64, (sales,): from 0 to `places` - 1, each with a sale."""
    excess: Floats
    """(sales,): log sales less the smallest, which is the paper's threshold c."""
    weight: Floats
    """(firms,): how many times each firm counts."""
    places: int

    def with_non_sellers(self, count: float) -> "Sales":
        """These sales, and `count` firms that are censored everywhere."""
        return self._replace(
            start=np.append(self.start, self.start[-1]), weight=np.append(self.weight, count)
        )

    def linked(self) -> bool:
        """Whether some firm has two destinations. Under noisy entry nothing else tells the firm's share."""
        return bool(self.weight @ (self.start[1:] - self.start[:-1] > 1))


class Structure(NamedTuple):
    """A product's parameters in the paper's terms. At a share of one, some are infinite."""

    share: float
    """Q^2 (equation 6)."""
    firm_variance: float
    """s_b^2."""
    firm_destination_variance: float
    """s_x^2."""
    effects: Floats
    """(places,): a_j, less the smallest log sale."""
    tail: float
    """At a share of one, the Pareto index of sales; otherwise NaN."""
    relative_effects: Floats
    """(places,): a_j less its mean, which is always finite."""
    entry_noise: float = 0.0
    """s_nu."""


def arrange(firm: Ints, destination: Ints, excess: Floats) -> Sales:
    """Sales from rows in any order. Firms and destinations are numbered by the rank of their codes."""
    order = np.lexsort((destination, firm))
    places, place = np.unique(destination[order], return_inverse=True)
    start = np.append(np.unique(firm[order], return_index=True)[1], len(order)).astype(np.int64)
    return Sales(
        start, place.astype(np.int64), excess[order].astype(float), np.ones(len(start) - 1), len(places)
    )


def within_destination(sales: Sales) -> Floats:
    """Log sales less their destination's mean."""
    means = np.bincount(sales.destination, sales.excess) / np.bincount(sales.destination)
    return sales.excess - means[sales.destination]


def ols_share(sales: Sales) -> float:
    """Equation 15: the adjusted R^2 of firm dummies, or zero. NaN if no firm has two destinations."""
    deviation, counts = within_destination(sales), np.diff(sales.start)
    total = float((deviation**2).sum())
    if len(deviation) == len(counts) or total == 0:
        return math.nan
    residual = total - float((np.add.reduceat(deviation, sales.start[:-1]) ** 2 / counts).sum())
    return min(1.0, max(0.0, 1 - residual / (len(deviation) - len(counts)) / (total / (len(deviation) - 1))))


def pair_moments(sales: Sales) -> Floats:
    """What `observed_share` needs, as four sums that can be added up over products.

    Among firms with two or more sales, residuals are log sales less the destination's mean. The sums are of
    the products of a firm's residuals in two destinations, and of squared residuals; each is followed by its
    degrees of freedom, which allow for the estimated means. Every sale counts once in both.
    """
    return pair_sums(*sales)


def observed_share(moments: Floats) -> float:
    """The covariance of a firm's residual log sales between two destinations, over their variance.

    No sale is multiplied by itself in the covariance, so noise cannot pass for a firm effect (the leave-out
    idea of Kline, Saggio and Solvsten). NaN if too few firms have two destinations.
    """
    products, free_pairs, squares, free_squares = moments.tolist()
    return products / free_pairs / (squares / free_squares) if free_pairs > 0.5 and squares > 0 else math.nan
