"""One product's log-likelihood: which one, how it is integrated, and its derivatives."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.models.sales_variance.kernels import mixture, noisy, threshold
from tradeflow.models.sales_variance.kernels.integration import LOG_ROOT_TWO_PI
from tradeflow.models.sales_variance.theory import noisy as noisy_entry
from tradeflow.models.sales_variance.theory import sharp
from tradeflow.models.sales_variance.theory.sales import Sales, Structure
from tradeflow.models.sales_variance.theory.shapes import Shape, luck_kinds, mixture_parts, shape_grid

HELD = 1e9
"""So much information keeps the noise where it is, to a millionth."""


class Noise(NamedTuple):
    """What the other products say of ln(s_nu / s_x), which all share: a normal log-likelihood."""

    centre: float
    information: float = HELD


class Rule(NamedTuple):
    """Which likelihood, and how to integrate it."""

    truncated: bool
    nodes: int | None = None
    """Gauss-Hermite points, or None for the accurate grid."""
    noise: Noise | None = None
    """None for entry at a sharp threshold."""
    shape: Shape | None = None
    """Of the effects under noisy entry, if they are not normal."""
    rough: bool = False
    """Whether the grid is only as fine as a resample needs."""

    @property
    def tilted(self) -> bool:
        """Whether parameters take the tilted form, which needs normal types and a grid that follows them."""
        return self.truncated and self.nodes is None and self.shape is None

    def angle(self, spread: float) -> float:
        """The angle whose squared sine is the share."""
        return spread if self.tilted else math.atan(spread)

    def spread(self, angle: float) -> float:
        """The inverse of `angle`."""
        return angle if self.tilted else math.tan(angle)

    def structure(self, parameters: Floats, share: float) -> Structure:
        """The parameters in the paper's terms."""
        return (noisy_entry if self.noise else sharp).structure(parameters, share, self.tilted)


class Value(NamedTuple):
    """The log-likelihood at some parameters."""

    log_likelihood: float
    gradient: Floats
    hessian: Floats
    seen: float
    """The probability that a firm sells somewhere, if the likelihood is truncated; otherwise one."""


NO_VALUE = Value(-math.inf, np.empty(0), np.empty((0, 0)), math.nan)
OWN_GRID = (np.empty(0), np.empty(0), 0)


@cache
def _gauss_hermite(count: int) -> tuple[Floats, Floats, int]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, np.log(weights) - LOG_ROOT_TWO_PI, count


def evaluate(sales: Sales, rule: Rule, parameters: Floats, last: tuple[Floats, Value] | None = None) -> Value:
    """The log-likelihood and its derivatives; minus infinity where it cannot be computed.

    A mixture has no Hessian of its own. It gets that of normal effects, and then BFGS updates of the `last`.
    """
    if not parameters[-2] > 0:
        return NO_VALUE
    if rule.noise is None:
        return _at_threshold(sales, rule, parameters)
    if last and rule.shape and rule.shape.mixed:
        return _updated(sales, rule, rule.noise, parameters, *last)
    return _with_noise(sales, rule, rule.noise, parameters)


def _at_threshold(sales: Sales, rule: Rule, parameters: Floats) -> Value:
    problem = (sales.start, sales.destination, sales.excess, sales.weight, rule.truncated)
    grid = _gauss_hermite(rule.nodes) if rule.nodes else OWN_GRID
    value = Value(*threshold.likelihood(parameters, rule.tilted, *problem, *grid[:2], rule.rough))
    return value if math.isfinite(value.log_likelihood) else NO_VALUE


def _with_others(noise: Noise, parameters: Floats, total: float, gradient: Floats) -> tuple[float, Floats]:
    away = parameters.item(-3) - noise.centre
    gradient[-3] -= noise.information * away
    return total - 0.5 * noise.information * away**2, gradient


def _with_noise(sales: Sales, rule: Rule, noise: Noise, parameters: Floats) -> Value:
    problem = (sales.start, sales.destination, sales.excess, sales.weight, rule.truncated)
    if rule.shape:
        grid = shape_grid(rule.shape, sales.places, parameters[-1])
    else:
        grid = _gauss_hermite(rule.nodes) if rule.nodes else OWN_GRID
    total, gradient, hessian, seen = noisy.likelihood(
        parameters, rule.tilted, *problem, *grid[:2], rule.rough
    )
    if not math.isfinite(total):
        return NO_VALUE
    hessian[-3, -3] -= noise.information
    if rule.shape and rule.shape.mixed:
        total, gradient = _mixed(sales, rule, parameters)
        bends, directions = np.linalg.eigh(hessian)
        hessian = -(directions * np.abs(bends)) @ directions.T
    return Value(*_with_others(noise, parameters, total, gradient), hessian, seen)


def _mixed(sales: Sales, rule: Rule, parameters: Floats) -> tuple[float, Floats]:
    assert rule.shape
    nodes, log_weights, _ = shape_grid(rule.shape, sales.places, parameters[-1])
    problem = (sales.start, sales.destination, sales.excess, sales.weight, rule.truncated)
    return mixture.likelihood(
        parameters, mixture_parts(rule.shape), luck_kinds(rule.shape), *problem, nodes, log_weights
    )


def _updated(
    sales: Sales, rule: Rule, noise: Noise, parameters: Floats, before: Floats, last: Value
) -> Value:
    total, gradient = _with_others(noise, parameters, *_mixed(sales, rule, parameters))
    if not math.isfinite(total):
        return NO_VALUE
    step, change, hessian = parameters - before, gradient - last.gradient, last.hessian
    if (bend := step @ change) < 0:
        expected = hessian @ step
        hessian = hessian + np.outer(change, change / bend) - np.outer(expected, expected / (step @ expected))
    return Value(total, gradient, hessian, last.seen)
