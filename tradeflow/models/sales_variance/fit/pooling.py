"""Products fitted together, since they share the noise in entry: one product says too little of it."""

import math
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.models.sales_variance.fit.criterion import Noise, Rule
from tradeflow.models.sales_variance.fit.optimiser import Fit, refit
from tradeflow.models.sales_variance.theory.sales import Sales

LEAST_NOISE, MOST_NOISE = math.log(1 / 8), math.log(16)
"""The range of ln(s_nu / s_x). Below it entry is as good as sharp, and above it as good as random."""
LONGEST_MOVE = 0.7
NEAR = 0.15
"""From this close to the best noise, the products' derivatives carry them the rest of the way."""
MOST_ROUNDS = 12


class Pooled(NamedTuple):
    """The joint maximum."""

    fits: list[Fit | None]
    """At the last noise that was tried. None for a product that cannot tell its share."""
    shares: Floats
    """NaN for those."""
    log_likelihood: float
    noise: Noise | None
    """With the information of all the products."""


def fit_together(products: list[Sales], rule: Rule, starts: list[Fit], near: float = NEAR) -> Pooled:
    """Newton's method in the noise, with every product refitted at each step, from its entry in `starts`."""
    before = None
    for _ in range(MOST_ROUNDS):
        fits = [refit(sales, rule, start) for sales, start in zip(products, starts, strict=True)]
        found = [fit for fit in fits if fit]
        total = math.fsum(fit.log_likelihood for fit in found)
        if rule.noise is None:
            return Pooled(fits, np.array([fit.share if fit else math.nan for fit in fits]), total, None)
        centre, score = rule.noise.centre, math.fsum(fit.noise_score for fit in found)
        information = math.fsum(fit.noise_information for fit in found)
        if before and rule.shape:  # Its Hessians are those of normal effects, so take the secant.
            information = (before[1] - score) / (centre - before[0])
        step = score / information if information > 0 else math.copysign(LONGEST_MOVE, score) * bool(score)
        step = min(max(step, -LONGEST_MOVE, LEAST_NOISE - centre), LONGEST_MOVE, MOST_NOISE - centre)
        if abs(step) < near:
            break
        before, rule = (centre, score), rule._replace(noise=Noise(centre + step))
        # A resample's fit may lack destinations, and so cannot start another.
        starts = [
            fit if fit and len(fit.parameters) == len(start.parameters) else start
            for fit, start in zip(fits, starts, strict=True)
        ]
    shares = np.array([fit.share_after(step) if fit else math.nan for fit in fits])
    total += score * step - 0.5 * information * step**2
    return Pooled(fits, shares, total, Noise(centre + step, max(information, 0.0)))
