"""Every product fitted again, to resampled firms."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.errors import ConvergenceError
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.inference.resampling import bootstrap_weights
from tradeflow.models.sales_variance.fit.criterion import Noise, Rule
from tradeflow.models.sales_variance.fit.optimiser import Fit
from tradeflow.models.sales_variance.fit.pooling import pool
from tradeflow.models.sales_variance.fit.problems import Problems
from tradeflow.models.sales_variance.fit.products import Fitted
from tradeflow.models.sales_variance.fit.shortcut import Anchor, anchor, refit_quickly
from tradeflow.models.sales_variance.theory.sales import Sales, observed_share, pair_moments

MANY_PRODUCTS, PILOT_STRIDE = 600, 24
"""Resampling biases the noise, however many products there are, and `pool` follows it only to first order.
With this many, what that leaves shows beside the standard error, so a pilot of some goes most of the way."""


class Resampling(NamedTuple):
    """What the workers need to refit every product."""

    problems: Problems
    anchors: list[Anchor | None]
    members: list[Ints]
    """Each product's firms, as positions among the sample's."""
    firms: int


def resampling(fitted: Fitted) -> Resampling:
    """The inputs of `refit_resampled`."""
    firms, firm = np.unique(fitted.sample.firm, return_inverse=True)
    members: list[Ints] = [np.unique(firm[rows]) for rows in fitted.sample.rows()]
    problems, rule = fitted.problems, fitted.problems.held()
    anchors = [fit and anchor(problems.complete(index), rule, fit) for index, fit in enumerate(fitted.fits)]
    return Resampling(problems, anchors, members, len(firms))


def draw_firms(inputs: Resampling, rng: np.random.Generator) -> tuple[list[tuple[Sales, Anchor]], Floats]:
    """One draw of firms, each with all its products: those that have a fit, and the pair moments of all."""
    problems = inputs.problems
    known = problems.non_sellers
    # Where non-sellers are counted, their number must vary too. Independent Poisson weights let it.
    counts = bootstrap_weights(inputs.firms, rng) if known is None else rng.poisson(1.0, inputs.firms)
    weights, products, moments = counts.astype(float), [], np.zeros(4)
    for product, near in enumerate(inputs.anchors):
        sales = problems.sales[product]._replace(weight=weights[inputs.members[product]])
        moments += pair_moments(sales)
        if near is not None:
            products.append(
                (sales if known is None else sales.with_non_sellers(rng.poisson(known[product])), near)
            )
    return products, moments


def _refit_all(products: list[tuple[Sales, Anchor]], rule: Rule) -> list[Fit | None]:
    return [refit_quickly(sales, rule, near) for sales, near in products]


def refit_resampled(inputs: Resampling, index: int, rng: np.random.Generator) -> dict[str, Any]:
    """On a worker: the estimates from one draw of firms. Cells and sharp thresholds stay fixed.

    `trouble` counts the fits that did not converge, and the products left with too few destinations, which
    keep their original share.
    """
    products, moments = draw_firms(inputs, rng)
    rule = inputs.problems.held()
    if rule.noise and len(products) >= MANY_PRODUCTS:
        pilot = pool(partial(_refit_all, products[::PILOT_STRIDE]), rule, math.inf).noise
        rule = rule._replace(noise=pilot and Noise(pilot.centre))
    fits, shares, *_, settled = pool(partial(_refit_all, products), rule)
    if not settled:
        raise ConvergenceError("the noise in entry did not settle")
    shares = np.where(np.isnan(shares), [near.fit.share for _, near in products], shares)
    stalled, emptied = sum(not fit.converged for fit in fits if fit), sum(fit is None for fit in fits)
    return {
        "median_firm_share": float(np.median(shares)),
        "mean_firm_share": float(np.mean(shares)),
        "observed_firm_share": observed_share(moments),
        "trouble": np.array([stalled, emptied], float),
    }


class Resampled(NamedTuple):
    """The bootstrap, which is empty if no replications were asked for."""

    draws: Draws
    trouble: Floats
    """(replications, 2): see `refit_resampled`."""


def resample_firms(fitted: Later[Fitted], engine: Engine) -> Resampled:
    """The main stage."""
    draws = Draws([], {}, 0)
    if engine.replications:
        draws = engine.replicate("bootstrap", refit_resampled, engine.step(resampling, fitted))
    return Resampled(
        draws.without_vectors(), draws.matrix("trouble") if draws.completed else np.empty((0, 2))
    )
