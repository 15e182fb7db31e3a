"""Maximum likelihood for one product, and the likelihood-ratio interval of its share."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tradeflow.arrays import Floats
from tradeflow.models.sales_variance import kernels, theory
from tradeflow.models.sales_variance.theory import Sales

MOST_STEPS = 100
MOST_HALVINGS = 30
CONVERGED = 1e-11
"""Of the Newton decrement, which is the squared distance to the maximum in standard errors."""
ROUNDING = 1e-11
"""The relative noise in a log-likelihood, mostly from moving the grid."""
LONGEST_TURN = 0.35
"""The most that one step may change the angle, in radians, so that it cannot leap over a maximum."""
BOUNDARY = 1e-7
"""A share this close to zero or one is there."""
INSIDE = 0.03
"""How far a start keeps from zero and one. Both are stationary, so a search would never leave them."""
FIRST_SHARE = 0.3
HIGHEST_PLAIN_SHARE = 0.999
"""An interval that reaches this is taken to reach one, which plain parameters cannot express."""
SAME_MAXIMUM = 1e-5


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


class Fit(NamedTuple):
    """Where a search ended."""

    parameters: Floats
    log_likelihood: float
    converged: bool
    angle: float
    angle_se: float
    seen: float

    @property
    def share(self) -> float:
        """Q^2."""
        share = math.sin(self.angle) ** 2
        return 0.0 if share < BOUNDARY else 1.0 if share > 1 - BOUNDARY else share

    @property
    def se(self) -> float:
        """The share's, by the delta method. It means nothing at zero or one, and is NaN there."""
        return math.sin(2 * self.angle) * self.angle_se if 0 < self.share < 1 else math.nan


_NO_VALUE = Value(-math.inf, np.empty(0), np.empty((0, 0)), math.nan)


@cache
def _gauss_hermite(count: int) -> tuple[Floats, Floats, int]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, np.log(weights) - kernels.LOG_ROOT_TWO_PI, count


def evaluate(sales: Sales, rule: Rule, parameters: Floats) -> Value:
    """The log-likelihood and its derivatives; minus infinity where it cannot be computed."""
    if not parameters[-2] > 0:
        return _NO_VALUE
    tilted = rule.tilted
    centre = float(parameters[:-2].sum()) / sales.places if tilted else 0.0
    point = theory.tilted_point(parameters, centre) if tilted else theory.plain_point(parameters)
    problem = (point, sales.start, sales.destination, sales.excess, sales.weight, rule.truncated)
    grid = _gauss_hermite(rule.nodes) if rule.nodes else kernels.even_grid(*problem)
    if not grid[2]:
        return _NO_VALUE
    size = len(point) if tilted else len(parameters)
    total, gradient, hessian, log_seen = kernels.likelihood(*problem, *grid, size)
    if not math.isfinite(total):
        return _NO_VALUE
    if tilted:
        kernels.to_angle(gradient, hessian, parameters[-1], centre)
        slope, curvature = point[-2:].tolist()  # A cosine is never exactly zero in floating point.
        log_seen += 0.5 * math.log(curvature) - 0.5 * slope**2 / curvature
    return Value(total, gradient, hessian, math.exp(min(log_seen, 0.0)))


def climb(sales: Sales, rule: Rule, parameters: Floats, *, hold_share: bool = False) -> Fit:
    """Newton's method from `parameters`, halving any step that does not go uphill."""
    value, size = evaluate(sales, rule, parameters), len(parameters)
    converged, information = False, math.nan
    for _ in range(MOST_STEPS if value is not _NO_VALUE else 0):
        step, promise, information, concave = kernels.newton_step(
            value.gradient, value.hessian, size - hold_share, size
        )
        if not CONVERGED < promise < math.inf:
            converged = concave and promise <= CONVERGED
            break
        longest = LONGEST_TURN * (1 if rule.tilted else 1 + parameters[-1])
        if abs(step[-1]) > longest:
            step *= longest / abs(step[-1])
        for _ in range(MOST_HALVINGS):
            trial = parameters + step
            trial[-1] = abs(math.remainder(trial[-1], math.pi) if rule.tilted else trial[-1])
            reached = evaluate(sales, rule, trial)
            if reached.log_likelihood >= value.log_likelihood - ROUNDING * abs(value.log_likelihood):
                break
            step /= 2
        else:
            break
        parameters, value = trial, reached
    angle_se = math.nan
    if converged and not hold_share:
        angle_se = information**-0.5 / (1 if rule.tilted else 1 + parameters[-1] ** 2)
    return Fit(parameters, value.log_likelihood, converged, rule.angle(parameters[-1]), angle_se, value.seen)


def first_guess(sales: Sales, rule: Rule, share: float) -> Floats:
    """Parameters with this share that match each destination's rate of entry, and the mean of log sales."""
    weight = sales.row_weight()
    entrants = np.bincount(sales.destination, weight, sales.places)
    probit = ndtri(entrants / (sales.weight.sum() + 0.5))
    expected = entrants @ probit + (sales.weight.sum() + 0.5) * np.exp(-0.5 * probit**2).sum() / math.tau**0.5
    h = expected / max(weight @ sales.excess, 1e-6)
    angle = math.asin(math.sqrt(share))
    level, h = probit / math.cos(angle), h / math.cos(angle)
    if rule.tilted:
        level -= share * level.mean()
    return np.concatenate((level, (h, rule.spread(angle))))


def with_angle(fit: Fit, rule: Rule, angle: float) -> Floats:
    """A start near `fit`, at another share."""
    parameters = fit.parameters.copy()
    if not rule.tilted:  # Keep the total variance, and with it the rates of entry.
        parameters[:-1] *= math.cos(fit.angle) / math.cos(angle)
    parameters[-1] = rule.spread(angle)
    return parameters


def maximise(sales: Sales, rule: Rule, starts: int = 1) -> tuple[Fit, int]:
    """The highest point reached from `starts` shares, and how many of the searches ended there."""
    shares = [FIRST_SHARE, *(np.linspace(0.9, INSIDE, starts - 1) if starts > 1 else ())]
    fits = [climb(sales, rule, first_guess(sales, rule, share)) for share in shares]
    highest = max(fit.log_likelihood for fit in fits)
    best = [fit for fit in fits if fit.log_likelihood >= highest - SAME_MAXIMUM]
    return next((fit for fit in best if fit.converged), best[0]), len(best)


def refit(sales: Sales, rule: Rule, near: Fit) -> Fit | None:
    """The fit of reweighted sales, from that of the original. None if under two destinations are left."""
    weight = sales.row_weight()
    served = np.bincount(sales.destination, weight, sales.places) > 0
    angle = math.asin(math.sqrt(min(max(near.share, INSIDE), 1 - INSIDE)))
    parameters = with_angle(near, rule, angle)
    if not served.all():  # The effect of a destination without a sale is minus infinity: it drops out.
        if served.sum() < 2:
            return None
        kept, rows = sales.weight > 0, weight > 0
        start = np.append(0, np.cumsum(np.diff(sales.start)[kept]))
        place = (np.cumsum(served) - 1)[sales.destination[rows]]
        sales = Sales(start, place, sales.excess[rows], sales.weight[kept], int(served.sum()))
        parameters = parameters[np.append(served, (True, True))]
    if near.converged and (fit := climb(sales, rule, parameters)).converged:
        return fit
    return maximise(sales, rule, starts=2)[0]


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
