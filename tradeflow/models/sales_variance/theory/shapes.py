"""Effects that are not normal, each with mean zero and variance one, in families that hold the normal."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from tradeflow.arrays import Floats

LOWEST, HIGHEST = -5.0, 6.0
"""The normal scores between which a grid runs. Sellers come from the upper tail."""
SPACING = 1.5
"""Between nodes, in standard deviations of the narrowest integrand that there could be: an error of 3e-4."""
WIDEST_STEP = 0.3
"""A skewed density falls steeply on one side, which the grid must follow whatever the records."""


class Shape(NamedTuple):
    """How a model departs from that of noisy entry. The default is no departure."""

    firm_skew: float = 0.0
    """The firm effect is sinh(asinh(u) + firm_skew) for a normal u (Jones and Pewsey)."""
    market_skew: float = 0.0
    """The firm-destination effect is a mixture of two normals, skewed so."""
    firm_luck: float = 0.0
    """The s.d. of a part of the index of entry that a firm has everywhere, and its sales do not."""

    @property
    def mixed(self) -> bool:
        """Whether it needs the kernel for mixtures."""
        return bool(self.market_skew or self.firm_luck)


@cache
def mixture_parts(shape: Shape) -> Floats:
    """(normals, 3): the share, mean and standard deviation of each part of the firm-destination effect."""
    if not shape.market_skew:
        return np.array([[1.0, 0.0, 1.0]])
    shares, root = np.array([0.75, 0.25]), math.sqrt(abs(shape.market_skew))
    means = np.array([0.0, math.copysign(1.6 * root, shape.market_skew)])
    variances = np.array([1.0, 1 + 2.2 * root])
    means -= shares @ means
    scale = math.sqrt(shares @ (variances + means**2))
    return np.column_stack((shares, means / scale, np.sqrt(variances) / scale))


@cache
def luck_kinds(shape: Shape) -> Floats:
    """(kinds, 2): the share of firms with each kind of luck, and its lift. They match a normal's moments."""
    lifts, shares = np.polynomial.hermite_e.hermegauss(3 if shape.firm_luck else 1)
    return np.column_stack((shares / shares.sum(), shape.firm_luck * lifts))


def shape_grid(shape: Shape, places: int, spread: float) -> tuple[Floats, Floats, int]:
    """Nodes for the firm effect, log weights and their number, fine enough for a firm seen everywhere."""
    precision = 1 + places * spread**2
    return _grid(
        shape.firm_skew, max(0, math.ceil(2 * math.log2(WIDEST_STEP * math.sqrt(precision) / SPACING)))
    )


@cache
def _grid(skew: float, fineness: int) -> tuple[Floats, Floats, int]:
    score = np.linspace(-9, 9, 721)
    effect, weights = np.sinh(np.arcsinh(score) + skew), np.exp(-0.5 * score**2)
    mean = np.average(effect, weights=weights)
    sd = math.sqrt(np.average((effect - mean) ** 2, weights=weights))
    low, high = np.interp([LOWEST, HIGHEST], score, effect)
    effect = np.arange(low, high, sd * WIDEST_STEP * 2 ** (-fineness / 2))
    inner = np.arcsinh(effect) - skew
    log_density = np.log(np.cosh(inner) / np.hypot(1, effect)) - 0.5 * np.sinh(inner) ** 2
    return (effect - mean) / sd, log_density - logsumexp(log_density), len(effect)


def size_of(shape: Shape) -> float:
    """The skewness of the effect that is skewed, or else the standard deviation of firms' luck."""
    if shape.market_skew:
        share, mean, sd = mixture_parts(shape).T
        return float(share @ (mean**3 + 3 * mean * sd**2))
    nodes, log_weights, _ = _grid(shape.firm_skew, 4)
    return shape.firm_luck or float(np.exp(log_weights) @ nodes**3)
