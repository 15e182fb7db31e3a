"""Every product fitted again, to resampled firms."""

from typing import Any, NamedTuple

import numpy as np

from tradeflow.arrays import Ints
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.resampling import bootstrap_weights
from tradeflow.models.sales_variance.fit.optimiser import Fit, refit
from tradeflow.models.sales_variance.fit.products import Fitted, Problems


class Resampling(NamedTuple):
    """What the workers need to refit every product."""

    problems: Problems
    fits: list[Fit | None]
    members: list[Ints]
    """Each product's firms, as positions among the sample's."""
    firms: int


def resampling(fitted: Fitted) -> Resampling:
    """The inputs of `refit_resampled`."""
    firms, firm = np.unique(fitted.sample.firm, return_inverse=True)
    members: list[Ints] = [np.unique(firm[rows]) for rows in fitted.sample.rows()]
    return Resampling(fitted.problems, fitted.fits, members, len(firms))


def refit_resampled(inputs: Resampling, index: int, rng: np.random.Generator) -> dict[str, Any]:
    """On a worker: one draw of firms, each with all its products. Cells and thresholds stay as they were.

    `trouble` counts the fits that did not converge, and the products left with under two destinations, which
    keep their original share.
    """
    problems = inputs.problems
    known = problems.non_sellers
    # Where non-sellers are counted, their number must vary too. Independent Poisson weights let it.
    weights = bootstrap_weights(inputs.firms, rng) if known is None else rng.poisson(1.0, inputs.firms)
    shares, stalled, emptied = [], 0, 0
    for product, original in enumerate(inputs.fits):
        if original is None:
            continue
        sales = problems.sales[product]._replace(weight=weights[inputs.members[product]].astype(float))
        if known is not None:
            sales = sales.with_non_sellers(rng.poisson(known[product]))
        fit = refit(sales, problems.rule, original)
        shares.append((fit or original).share)
        emptied += fit is None
        stalled += fit is not None and not fit.converged
    return {
        "median_firm_share": float(np.median(shares)),
        "mean_firm_share": float(np.mean(shares)),
        "trouble": np.array([stalled, emptied], float),
    }


def resample_firms(fitted: Fitted, engine: Engine) -> Draws:
    """The bootstrap, which is empty if no replications were asked for."""
    if not engine.replications:
        return Draws([], {}, 0)
    return engine.replicate("bootstrap", refit_resampled, resampling(fitted))
