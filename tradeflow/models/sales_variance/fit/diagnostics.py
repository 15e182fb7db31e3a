"""Whether the fits converged, and where the observed sales lie in the fitted distribution."""

import math

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.models.sales_variance import theory
from tradeflow.models.sales_variance.fit.products import Fitted

MOST_FAILURES = 0.1
"""The share of products that may fail before the run as a whole counts as not converged."""
TENTH = 0.1
"""If the model holds, the lowest tenth of the fitted distribution holds this share of the sales."""


def mostly_converged(fitted: Fitted) -> bool:
    """Whether the run as a whole counts as converged."""
    return bool((~fitted.table["converged"]).mean() <= MOST_FAILURES)


def flow_ranks(fitted: Fitted) -> Floats:
    """Each flow's rank in its fitted distribution. NaN for a threshold, whose rank is always zero."""
    sample = fitted.sample
    ranks = np.full(len(sample.value), math.nan)
    for rows, sales, structure in zip(sample.rows(), fitted.problems.sales, fitted.structures(), strict=True):
        if structure is not None:
            arranged = theory.fitted_ranks(sales, structure)
            arranged[np.argmin(sales.excess)] = math.nan
            ranks[rows][np.lexsort((sample.destination[rows], sample.firm[rows]))] = arranged
    return ranks
