"""Entry at a threshold: ln r* = a_j + b + x (equation 5), seen where it reaches c (equation 8).

Parameters are (level..., h, spread), with h = 1 / s_x, in one of two forms.

- Plain: level_j = (a_j - c) / s_x and spread = s_b / s_x.
- Tilted, for the truncated likelihood. Sellers may be the far tail of ever more, and more varied, firms.
  In the limit their effects are exponential (sales are Pareto) and the share is one. The likelihood can peak
  there, where plain parameters are infinite. So spread is the angle with share = sin(spread)^2, and level is
  the plain level less share times its mean, which stays finite.

Either likelihood is even in spread around the ends of its range, so the search needs no bounds.
"""

import math

import numpy as np
from scipy.special import log_ndtr

from tradeflow.arrays import Floats
from tradeflow.models.sales_variance.theory.sales import Sales, Structure


def structure(parameters: Floats, share: float, tilted: bool) -> Structure:
    """The paper's parameters from ours."""
    level, s_x = parameters[:-2], 1 / parameters[-2]
    relative = (level - level.mean()) / parameters[-2]
    if share == 1:
        return Structure(1.0, math.inf, s_x**2, np.full(len(level), -math.inf), -level.mean() / s_x, relative)
    odds = share / (1 - share)
    effects = s_x * (level + tilted * odds * level.mean())
    return Structure(share, odds * s_x**2, s_x**2, effects, math.nan, relative)


def fitted_ranks(sales: Sales, fitted: Structure) -> Floats:
    """Each sale's rank, from 0 to 1, in its destination's fitted distribution: uniform if the model holds."""
    if fitted.share == 1:
        return -np.expm1(-fitted.tail * sales.excess)
    scale = math.sqrt(fitted.firm_variance + fitted.firm_destination_variance)
    effect = fitted.effects[sales.destination]
    return -np.expm1(log_ndtr((effect - sales.excess) / scale) - log_ndtr(effect / scale))


def seen_variances(fitted: Structure) -> Floats:
    """(places,): the fitted variance of the log sales that are seen."""
    if fitted.share == 1:
        return np.full(len(fitted.effects), fitted.tail**-2)
    total = fitted.firm_variance + fitted.firm_destination_variance
    index = fitted.effects / math.sqrt(total)
    ratio = np.exp(-0.5 * index**2 - log_ndtr(index)) / math.sqrt(math.tau)
    return total * (1 - ratio * (ratio + index))
