"""The smoothed bootstrap: a drawn firm's quantity comes from its stretch of the cell's quantile function.

A plain resample adds its own ties and gaps to the chance gaps between the sample's firms. That overstates
a percentile's standard error by up to a tenth, and that of a gap between neighbouring ranks by far more, in
cells of any size. Two close variants of the estimator differ by just such gaps.
"""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from tradeflow.arrays import Floats, Ints

TIED = 1e-9
"""Log quantities this near are equal but for the order in which their shipments were summed."""
FEWEST_SMOOTHED = 30
"""In a smaller cell the 5th and 95th percentiles rest on the outermost firms. Smoothing can only draw those
inwards, which would make the errors too small."""


class Ranges(NamedTuple):
    """(flows,): the quantities between which each flow's copies are drawn."""

    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, ordered: Floats, offsets: Ints) -> Self:
        """The firm of rank k in n gets the smoothed quantiles at (k - 1)/n and k/n.

        Firms that tie keep their quantity. Such a heap is in the population too, and smoothing it away would
        make the errors too small.
        """
        lower, upper = ordered.copy(), ordered.copy()
        for first, end in pairwise(offsets):
            if end - first < FEWEST_SMOOTHED:
                continue
            logs = np.log(ordered[first:end])
            apart = np.diff(logs, prepend=-np.inf, append=np.inf) > TIED
            alone = np.flatnonzero(apart[:-1] & apart[1:])
            edges = np.exp(_smoothed_quantiles(logs))
            lower[first + alone], upper[first + alone] = edges[alone], edges[alone + 1]
        return cls(lower, upper)


def _smoothed_quantiles(logs: Floats) -> Floats:
    """At 0, 1/n, ..., 1: the mean of the sample's quantile function within a standard error of that share.

    The window closes towards both ends, so nothing is drawn beyond the sample, and an outlier reaches no
    further in than its copies would.
    """
    ranks = np.arange(len(logs) + 1)
    inner, integral = ranks[1:-1], np.concatenate([[0], np.cumsum(logs)])
    reach = np.sqrt(inner * (1 - inner / len(logs)))
    within = np.interp(inner + reach, ranks, integral) - np.interp(inner - reach, ranks, integral)
    return np.concatenate([logs[:1], within / (2 * reach), logs[-1:]])
