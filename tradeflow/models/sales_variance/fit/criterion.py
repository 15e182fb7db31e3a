"""One product's log-likelihood: which one, how it is integrated, and its derivatives."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.models.sales_variance import kernels, theory
from tradeflow.models.sales_variance.theory import Sales


class Rule(NamedTuple):
    """Which likelihood, and how to integrate it."""

    truncated: bool
    nodes: int | None = None
    """Gauss-Hermite points, or None for the accurate grid."""

    @property
    def tilted(self) -> bool:
        """Whether parameters take the tilted form, which needs a grid that can follow them."""
        return self.truncated and self.nodes is None

    def angle(self, spread: float) -> float:
        """The angle whose squared sine is the share."""
        return spread if self.tilted else math.atan(spread)

    def spread(self, angle: float) -> float:
        """The inverse of `angle`."""
        return angle if self.tilted else math.tan(angle)


class Value(NamedTuple):
    """The log-likelihood at some parameters. Only the derivatives' first len(parameters) entries count."""

    log_likelihood: float
    gradient: Floats
    hessian: Floats
    seen: float
    """The probability that a firm sells somewhere, if the likelihood is truncated; otherwise one."""


NO_VALUE = Value(-math.inf, np.empty(0), np.empty((0, 0)), math.nan)


@cache
def _gauss_hermite(count: int) -> tuple[Floats, Floats, int]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, np.log(weights) - kernels.LOG_ROOT_TWO_PI, count


def evaluate(sales: Sales, rule: Rule, parameters: Floats) -> Value:
    """The log-likelihood and its derivatives; minus infinity where it cannot be computed."""
    if not parameters[-2] > 0:
        return NO_VALUE
    tilted = rule.tilted
    centre = float(parameters[:-2].sum()) / sales.places if tilted else 0.0
    point = theory.tilted_point(parameters, centre) if tilted else theory.plain_point(parameters)
    problem = (point, sales.start, sales.destination, sales.excess, sales.weight, rule.truncated)
    grid = _gauss_hermite(rule.nodes) if rule.nodes else kernels.even_grid(*problem)
    if not grid[2]:
        return NO_VALUE
    size = len(point) if tilted else len(parameters)
    total, gradient, hessian, log_seen = kernels.likelihood(*problem, *grid, size)
    if not math.isfinite(total):
        return NO_VALUE
    if tilted:
        kernels.to_angle(gradient, hessian, parameters[-1], centre)
        slope, curvature = point[-2:].tolist()  # A cosine is never exactly zero in floating point.
        log_seen += 0.5 * math.log(curvature) - 0.5 * slope**2 / curvature
    return Value(total, gradient, hessian, math.exp(min(log_seen, 0.0)))
