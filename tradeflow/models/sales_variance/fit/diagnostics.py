"""Whether the fits converged, and where the observed sales lie in the fitted distribution."""

import math
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.models.sales_variance.fit.criterion import evaluate
from tradeflow.models.sales_variance.fit.pooling import MOST_FAILURES
from tradeflow.models.sales_variance.fit.products import Fitted
from tradeflow.models.sales_variance.theory import noisy, sharp

TENTH = 0.1
"""If the model holds, the lowest tenth of the fitted distribution holds this share of the sales."""


def mostly_converged(fitted: Fitted) -> bool:
    """Whether the run as a whole counts as converged."""
    return bool((~fitted.table["converged"]).mean() <= MOST_FAILURES)


class Distribution(NamedTuple):
    """The fitted distribution of the sales that are seen, against the records'."""

    ranks: Floats
    """(flows,): each one's in its destination. NaN for a sharp threshold, whose rank is always zero."""
    variance_ratios: Floats
    """(products,): the fitted variance of seen log sales within destinations, over the observed."""

    def tenths(self) -> tuple[float, float]:
        """The shares of flows in the lowest and the highest tenth."""
        known = self.ranks[~np.isnan(self.ranks)]
        return float(np.mean(known < TENTH)), float(np.mean(known > 1 - TENTH))


def fitted_distribution(fitted: Fitted) -> Distribution:
    """NaN for a product without a fit."""
    sample, rule = fitted.sample, fitted.problems.rule
    ranks, variances = np.full(len(sample.value), math.nan), np.full(len(fitted.fits), math.nan)
    for product, (rows, fit) in enumerate(zip(sample.rows(), fitted.fits, strict=True)):
        if fit is None:
            continue
        sales = fitted.problems.sales[product]
        if rule.noise:
            arranged, by_place = noisy.seen_distribution(sales, fit.parameters, rule.tilted)
        else:
            structure = rule.structure(fit.parameters, fit.share)
            arranged, by_place = sharp.fitted_ranks(sales, structure), sharp.seen_variances(structure)
            arranged[np.argmin(sales.excess)] = math.nan
        ranks[rows][np.lexsort((sample.destination[rows], sample.firm[rows]))] = arranged
        variances[product] = by_place[sales.destination].mean()
    return Distribution(ranks, variances / fitted.table["observed_variance"].to_numpy())


def selling_nowhere(fitted: Fitted) -> float:
    """In the median product, the fitted chance that a firm has no sale. For fits that are not truncated."""
    rule = fitted.problems.held()._replace(truncated=True, nodes=40)
    pairs = zip(fitted.problems.sales, fitted.fits, strict=True)
    return 1 - float(
        np.nanmedian([evaluate(sales, rule, fit.parameters).seen for sales, fit in pairs if fit])
    )
