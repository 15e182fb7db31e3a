"""Maximum likelihood for one product, by Newton's method from several starts."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tradeflow.arrays import Floats
from tradeflow.models.sales_variance import kernels
from tradeflow.models.sales_variance.fit.criterion import NO_VALUE, Rule, evaluate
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
SAME_MAXIMUM = 1e-5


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


def climb(sales: Sales, rule: Rule, parameters: Floats, *, hold_share: bool = False) -> Fit:
    """Newton's method from `parameters`, halving any step that does not go uphill."""
    value, size = evaluate(sales, rule, parameters), len(parameters)
    converged, information = False, math.nan
    for _ in range(MOST_STEPS if value is not NO_VALUE else 0):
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
