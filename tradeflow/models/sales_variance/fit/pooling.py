"""Products fitted together, since they share the noise in entry: one product says too little of it."""

import math
from collections.abc import Callable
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
MOST_FAILURES = 0.1
"""The share of products that may fail before the run as a whole counts as not converged."""


class Pooled(NamedTuple):
    """The joint maximum."""

    fits: list[Fit | None]
    """At the last noise that was tried. None for a product that cannot tell its share."""
    shares: Floats
    """NaN for those."""
    log_likelihood: float
    noise: Noise | None
    """With the information of all the products."""
    settled: bool = True
    """False if the rounds ran out before the noise was NEAR, and the products' own flags would not tell."""


def noise_step(centre: float, score: float, information: float) -> float:
    """Newton's step in the noise, within its limits."""
    step = score / information if information > 0 else math.copysign(LONGEST_MOVE, score) * bool(score)
    return min(max(step, -LONGEST_MOVE, LEAST_NOISE - centre), LONGEST_MOVE, MOST_NOISE - centre)


def pool(fit_all: Callable[[Rule], list[Fit | None]], rule: Rule, near: float = NEAR) -> Pooled:
    """Newton's method in the noise, with every product fitted at each step."""
    before = None
    for _ in range(MOST_ROUNDS):
        fits = fit_all(rule)
        found = [fit for fit in fits if fit]
        total = math.fsum(fit.log_likelihood for fit in found)
        if rule.noise is None:
            return Pooled(fits, np.array([fit.share if fit else math.nan for fit in fits]), total, None)
        centre, score = rule.noise.centre, math.fsum(fit.noise_score for fit in found)
        information = math.fsum(fit.noise_information for fit in found)
        if before and rule.shape:  # Its Hessians are those of normal effects, so take the secant.
            information = (before[1] - score) / (centre - before[0])
        step = noise_step(centre, score, information)
        if abs(step) < near:
            break
        before, rule = (centre, score), rule._replace(noise=Noise(centre + step))
    shares = np.array([fit.share_after(step) if fit else math.nan for fit in fits])
    total += score * step - 0.5 * information * step**2
    stalled = sum(not fit.converged for fit in found) > MOST_FAILURES * len(found)
    settled = abs(step) < max(near, NEAR) or stalled
    return Pooled(fits, shares, total, Noise(centre + step, max(information, 0.0)), settled)


def fit_together(products: list[Sales], rule: Rule, starts: list[Fit], near: float = NEAR) -> Pooled:
    """`pool`, with each product starting from its entry in `starts`, and then from its last fit."""
    latest = list(starts)

    def fit_all(held: Rule) -> list[Fit | None]:
        fits = [refit(sales, held, start) for sales, start in zip(products, latest, strict=True)]
        for index, fit in enumerate(fits):
            # A resample's fit may lack destinations, and so cannot start another.
            if fit and len(fit.parameters) == len(latest[index].parameters):
                latest[index] = fit
        return fits

    return pool(fit_all, rule, near)
