"""Intervals that hold at zero and one too: for the median and mean share, and for one product's."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from tradeflow.arrays import Floats
from tradeflow.inference.intervals import cut_to, normal
from tradeflow.models.sales_variance.fit.criterion import Rule
from tradeflow.models.sales_variance.fit.optimiser import (
    BOUNDARY,
    INSIDE,
    LONGEST_TURN,
    MOST_STEPS,
    Fit,
    climb,
    first_guess,
    with_angle,
)
from tradeflow.models.sales_variance.theory.sales import Sales, observed_share, pair_moments
from tradeflow.results.findings import Estimate

STATISTICS = {"median_firm_share": "median", "mean_firm_share": "mean"}
BIAS_MULTIPLE = 1 / (math.sqrt(2) - 1)
"""How many times the draws' bias a product's true one can be. Resampling doubles the variance about the
truth. A smooth bias grows with the variance, so the draws show all of it. At zero or one it grows with the
standard deviation, and they show only sqrt(2) - 1 of it. For the median, the same multiple is cautious."""
HIGHEST_PLAIN_SHARE = 0.999
"""An interval that reaches this is taken to reach one, which plain parameters cannot express."""


def point_values(table: pd.DataFrame) -> dict[str, float]:
    """The estimates, from a table of products."""
    return {name: float(table["firm_share"].agg(statistic)) for name, statistic in STATISTICS.items()}


def _could_all_be(end: float, table: pd.DataFrame, level: float) -> bool:
    """Whether as many products' intervals exclude `end` as chance would give if every share were there."""
    ends = table["upper" if end else "lower"].dropna()
    excluding, tail = int((ends != end).sum()), (1 - level) / 2
    return len(ends) > 1 and (excluding == 0 or bdtrc(excluding - 1, len(ends), tail) > tail)


def summarise(
    name: str, table: pd.DataFrame, draws: Floats, level: float, allowance: tuple[float, float] | None = None
) -> Estimate:
    """One estimate. Its interval is the normal one, widened.

    Under noisy entry it is widened by the `allowance` for effects that are not normal. At a threshold there
    is none, and it is stretched to allow for the bias of small products, which averaging keeps.
    Resampling fails at zero and one, so the products' likelihood-ratio intervals take over there.
    """
    value = point_values(table)[name]
    estimate = normal(value, draws, level)
    own_ends = [end for end in table[["lower", "upper"]].median().tolist() if not math.isnan(end)]
    alone = table["firm_share"].count() == 1
    if estimate.lower is None or estimate.upper is None:
        if not alone or not own_ends:
            return estimate
        estimate, ends = replace(estimate, se=float(table["se"].max())), own_ends
    else:
        bias = 0.0 if allowance else BIAS_MULTIPLE * (float(np.mean(draws)) - value)
        ends = [estimate.lower, estimate.upper, estimate.lower - bias, estimate.upper - bias]
        if alone or value in (0, 1):
            ends += own_ends
        ends += [end for end in (0.0, 1.0) if _could_all_be(end, table, level)]
    down, up = allowance or (0.0, 0.0)
    return cut_to(replace(estimate, lower=min(ends) + down, upper=max(ends) + up), 0, 1)


def observed_estimate(products: list[Sales], draws: Floats, level: float) -> Estimate:
    """The share among the sales that were made, over all products. Resamples that have none are left out."""
    value = observed_share(sum(map(pair_moments, products), np.zeros(4)))
    return normal(value, draws[np.isfinite(draws)], level)


def likelihood_interval(sales: Sales, rule: Rule, fit: Fit, critical: float) -> tuple[float, float]:
    """The shares whose likelihood-ratio statistic is below `critical` squared.

    At a true share of zero or one the statistic is zero half the time, so the interval is conservative there.
    """
    top = math.pi / 2 if rule.tilted else math.asin(math.sqrt(HIGHEST_PLAIN_SHARE))
    lower, upper = (_interval_end(sales, rule, fit, critical, limit) for limit in (0.0, top))
    return math.sin(lower) ** 2, 1.0 if upper >= top else math.sin(upper) ** 2


def _interval_end(sales: Sales, rule: Rule, fit: Fit, critical: float, limit: float) -> float:
    """The angle towards `limit` at which the statistic's root, which is nearly linear, reaches `critical`."""
    room, direction = abs(limit - fit.angle), 1.0 if limit else -1.0
    if direction * (limit - fit.angle) < math.sqrt(BOUNDARY):
        return limit
    inside, outside, nearest = 0.0, math.inf, fit
    before, root_before = 0.0, 0.0
    distance = min(critical * fit.angle_se, LONGEST_TURN, room)
    for _ in range(MOST_STEPS):
        angle = limit if distance == room else fit.angle + direction * distance
        held = climb(sales, rule, with_angle(nearest, rule, angle), hold_share=True)
        if not held.converged:
            share = min(math.sin(angle) ** 2, 1 - INSIDE)
            afresh = np.append(first_guess(sales, rule, share)[:-1], rule.spread(angle))
            held = max(held, climb(sales, rule, afresh, hold_share=True), key=lambda end: end.log_likelihood)
        root = math.sqrt(2 * max(fit.log_likelihood - held.log_likelihood, 0.0))
        if abs(root - critical) < 1e-4 or (root < critical and distance == room):
            return angle
        if root < critical:
            inside = distance
        else:
            outside = distance
        if outside - inside < 1e-6:
            return angle
        nearest = held if held.converged else nearest
        rise = (root - root_before) / (distance - before)
        before, root_before = distance, root
        distance = distance + (critical - root) / rise if 0 < rise < math.inf else math.inf
        if outside == math.inf:
            distance = min(distance, inside + LONGEST_TURN, room)
        elif not inside < distance < outside:
            distance = (inside + outside) / 2
    return limit
