"""The model of one product: ln r* = a_j + b + x (equation 5), seen where it reaches c (equation 8).

Parameters are (level..., h, spread), with h = 1 / s_x, in one of two forms.

- Plain: level_j = (a_j - c) / s_x and spread = s_b / s_x.
- Tilted, for the truncated likelihood. Sellers may be the far tail of ever more, and more varied, firms.
  In the limit their effects are exponential (sales are Pareto) and the share is one. The likelihood can peak
  there, where plain parameters are infinite. So spread is the angle with share = sin(spread)^2, and level is
  the plain level less share times its mean, which stays finite.

Either likelihood is even in spread around the ends of its range, so the search needs no bounds.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from tradeflow.arrays import Floats, Ints


class Sales(NamedTuple):
    """One product's sales, sorted by firm and then destination."""

    start: Ints
    """int64, (firms + 1,): where each firm's rows begin. A firm that sells nowhere has none."""
    destination: Ints
    """int64, (sales,): from 0 to `places` - 1, each with a sale."""
    excess: Floats
    """(sales,): log sales less the threshold c."""
    weight: Floats
    """(firms,): how many times each firm counts."""
    places: int

    def with_non_sellers(self, count: float) -> "Sales":
        """These sales, and `count` firms that are censored everywhere."""
        return self._replace(
            start=np.append(self.start, self.start[-1]), weight=np.append(self.weight, count)
        )

    def row_weight(self) -> Floats:
        """(sales,): how many times each sale counts."""
        return np.repeat(self.weight, self.start[1:] - self.start[:-1])


def arrange(firm: Ints, destination: Ints, excess: Floats) -> Sales:
    """Sales from rows in any order. Firms and destinations are numbered by the rank of their codes."""
    order = np.lexsort((destination, firm))
    places, place = np.unique(destination[order], return_inverse=True)
    start = np.append(np.unique(firm[order], return_index=True)[1], len(order)).astype(np.int64)
    return Sales(
        start, place.astype(np.int64), excess[order].astype(float), np.ones(len(start) - 1), len(places)
    )


def plain_point(parameters: Floats) -> Floats:
    """The kernels' point: types are standard normal."""
    return np.concatenate((parameters, (0.0, 1.0)))


def tilted_point(parameters: Floats, centre: float) -> Floats:
    """The kernels' point, where `centre` is the mean level: types have the variance 1 / (1 - share)."""
    sine, cosine = math.sin(parameters[-1]), math.cos(parameters[-1])
    return np.concatenate((parameters[:-1], (sine, centre * sine, cosine**2)))


class Structure(NamedTuple):
    """A product's parameters in the paper's terms. At a share of one, some are infinite."""

    share: float
    """Q^2 (equation 6)."""
    firm_variance: float
    """s_b^2."""
    firm_destination_variance: float
    """s_x^2."""
    effects: Floats
    """(places,): a_j - c."""
    tail: float
    """At a share of one, the Pareto index of sales; otherwise NaN."""


def structure(parameters: Floats, share: float, tilted: bool) -> Structure:
    """The paper's parameters from ours."""
    level, s_x = parameters[:-2], 1 / parameters[-2]
    if share == 1:
        return Structure(1.0, math.inf, s_x**2, np.full(len(level), -math.inf), -level.mean() / s_x)
    odds = share / (1 - share)
    return Structure(share, odds * s_x**2, s_x**2, s_x * (level + tilted * odds * level.mean()), math.nan)


def fitted_ranks(sales: Sales, fitted: Structure) -> Floats:
    """Each sale's rank, from 0 to 1, in its destination's fitted distribution: uniform if the model holds."""
    if fitted.share == 1:
        return -np.expm1(-fitted.tail * sales.excess)
    scale = math.sqrt(fitted.firm_variance + fitted.firm_destination_variance)
    effect = fitted.effects[sales.destination]
    return -np.expm1(log_ndtr((effect - sales.excess) / scale) - log_ndtr(effect / scale))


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
