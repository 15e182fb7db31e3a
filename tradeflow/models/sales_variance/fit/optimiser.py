"""Maximum likelihood for one product, by Newton's method from several starts."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tradeflow.arrays import Floats
from tradeflow.models.sales_variance.fit.criterion import HELD, NO_VALUE, Noise, Rule, Value, evaluate
from tradeflow.models.sales_variance.kernels.newton import newton_step, shorten
from tradeflow.models.sales_variance.kernels.rows import destination_sums, drawn_only
from tradeflow.models.sales_variance.theory import noisy
from tradeflow.models.sales_variance.theory.sales import Sales

MOST_STEPS, MOST_SHAPED_STEPS = 100, 20
MOST_HALVINGS = 30
CONVERGED = 1e-11
"""Of the Newton decrement, which is the squared distance to the maximum in standard errors."""
CONVERGED_NOISY, CONVERGED_SHAPED = 1e-3, 1e-2
"""The same under noisy entry, where one more step is then taken on trust, which leaves about its square; and
for other shapes, which only set a range."""
WIDEST_SHAPED = 6.0
"""A search under another shape ends at this spread, a share of 0.97: it has no form that reaches one."""
LONGEST_MOVE = 2.0
"""Under noisy entry, the most that one step may change any parameter. Levels can be nearly flat."""
ROUNDING = 1e-11
"""The relative noise in a log-likelihood, mostly from moving the grid."""
LONGEST_TURN = 0.35
"""The most that one step may change the angle, in radians, so that it cannot leap over a maximum."""
BOUNDARY = 1e-7
"""A share this close to zero or one is there."""
INSIDE = 0.03
"""How far a start keeps from zero and one. Both are stationary, so a search would never leave them."""
FIRST_SHARE, FIRST_NOISY_SHARE = 0.3, 0.5
SAME_MAXIMUM = 1e-5
CONVERGED_HELD = 1e-4
"""At a threshold with the share held, where only the likelihood counts. The last step is taken on trust."""


class Fit(NamedTuple):
    """Where a search ended."""

    parameters: Floats
    log_likelihood: float
    converged: bool
    angle: float
    angle_se: float
    seen: float
    noise_score: float = 0.0
    """If the noise was held: the slope of the product's own profile likelihood in ln(s_nu / s_x)."""
    noise_information: float = 0.0
    """Minus its curvature."""
    noise_turn: float = 0.0
    """The angle's slope along it."""

    @property
    def share(self) -> float:
        """Q^2."""
        share = math.sin(self.angle) ** 2
        return 0.0 if share < BOUNDARY else 1.0 if share > 1 - BOUNDARY else share

    def share_after(self, step: float) -> float:
        """The share, to first order, once ln(s_nu / s_x) has risen by `step`."""
        return self._replace(angle=min(max(self.angle + self.noise_turn * step, 0.0), math.pi / 2)).share

    @property
    def se(self) -> float:
        """The share's, by the delta method. It means nothing at zero or one, and is NaN there."""
        return math.sin(2 * self.angle) * self.angle_se if 0 < self.share < 1 else math.nan


def stepped(parameters: Floats, step: Floats, tilted: bool) -> Floats:
    """The parameters after a step, with the spread reflected into its range."""
    trial = parameters + step
    spread = trial.item(-1)
    trial[-1] = abs(math.remainder(spread, math.pi) if tilted else spread)
    return trial


def on_trust(value: Value, promise: float) -> Value:
    """The value after a full Newton step, if the likelihood is quadratic."""
    return Value(value.log_likelihood + promise / 2, np.zeros(len(value.gradient)), value.hessian, value.seen)


def climb(sales: Sales, rule: Rule, parameters: Floats, *, hold_share: bool = False) -> Fit:
    """Newton's method from `parameters`, halving any step that does not go uphill."""
    value, size = evaluate(sales, rule, parameters), len(parameters)
    converged, root, tilted = False, NO_VALUE.hessian, rule.tilted
    at_threshold = CONVERGED_HELD if hold_share else CONVERGED
    tolerance = CONVERGED_SHAPED if rule.shape else CONVERGED_NOISY if rule.noise else at_threshold
    steps = MOST_SHAPED_STEPS if rule.shape else MOST_STEPS
    for _ in range(steps if value is not NO_VALUE else 0):
        step, promise, root, concave = newton_step(value.gradient, value.hessian, size - hold_share, size)
        if not tolerance < promise < math.inf:
            converged = concave and promise <= tolerance
            if converged and (rule.noise or hold_share) and not rule.shape and step @ step < LONGEST_MOVE**2:
                parameters, value = stepped(parameters, step, tilted), on_trust(value, promise)
            break
        if rule.shape and parameters[-1] > WIDEST_SHAPED:
            break
        turn = LONGEST_TURN * (1 if tilted else 1 + parameters.item(-1))
        shorten(step, turn, LONGEST_MOVE if rule.noise else math.inf)
        for _ in range(MOST_HALVINGS):
            trial = stepped(parameters, step, tilted)
            reached = evaluate(sales, rule, trial, (parameters, value))
            if reached.log_likelihood >= value.log_likelihood - ROUNDING * abs(value.log_likelihood):
                break
            step /= 2
        else:
            break
        parameters, value = trial, reached
    return ended(rule, parameters, value, root, converged=converged, hold_share=hold_share)


def ended(
    rule: Rule,
    parameters: Floats,
    value: Value,
    root: Floats,
    *,
    converged: bool,
    hold_share: bool = False,
) -> Fit:
    """The fit at the end of a search. `root` is the last step's factor of the information."""
    by_angle = 1 if rule.tilted else 1 + parameters[-1] ** 2
    angle_se = 1 / root.item(-1) / by_angle if converged and not hold_share else math.nan
    fit = Fit(parameters, value.log_likelihood, converged, rule.angle(parameters[-1]), angle_se, value.seen)
    if rule.noise and rule.noise.information == HELD and value is not NO_VALUE and not hold_share:
        return _along_noise(fit, rule.noise, value, root, by_angle)
    return fit


def _along_noise(fit: Fit, held: Noise, value: Value, root: Floats, by_angle: float) -> Fit:
    """`fit` with its derivatives in the noise, from two entries of the inverse Hessian."""
    score = value.gradient.item(-3) + HELD * (fit.parameters.item(-3) - held.centre)
    if not fit.converged:
        return fit._replace(noise_score=score)
    (a, b, c), (_, d, e), (*_, f) = root[-3:, -3:].tolist()
    by_h, by_spread = -b / d, (b * e / d - c) / f  # With 1, the noise's row of the inverse factor, times a.
    inflation = 1 + by_h**2 + by_spread**2
    turn = a * by_spread / f / inflation / by_angle
    return fit._replace(noise_score=score, noise_information=a**2 / inflation - HELD, noise_turn=turn)


def first_guess(sales: Sales, rule: Rule, share: float) -> Floats:
    """Parameters with this share that match each destination's rate of entry, and the mean of log sales."""
    if rule.noise:
        # The larger the share, the more firms sell nowhere.
        firms = (sales.weight.sum() + 0.5) / (1 - share if rule.truncated else 1)
        plain = noisy.matching(sales, share, rule.noise.centre, firms)
        return noisy.to_tilted(plain) if rule.tilted else plain
    (entrants, sums, _), firms = destination_sums(*sales), sales.weight.sum() + 0.5
    probit = ndtri(entrants / firms)
    expected = entrants @ probit + firms * np.exp(-0.5 * probit**2).sum() / math.tau**0.5
    h = expected / max(sums.sum(), 1e-6)
    angle = math.asin(math.sqrt(share))
    level, h = probit / math.cos(angle), h / math.cos(angle)
    if rule.tilted:
        level -= share * level.sum() / sales.places
    return np.concatenate((level, (h, rule.spread(angle))))


def with_angle(fit: Fit, rule: Rule, angle: float) -> Floats:
    """A start near `fit`, at another share."""
    parameters = fit.parameters.copy()
    if not rule.tilted and not rule.noise:  # Keep the total variance, and with it the rates of entry.
        parameters[:-1] *= math.cos(fit.angle) / math.cos(angle)
    if rule.noise and rule.noise.information == HELD:
        parameters[-3] = rule.noise.centre
    parameters[-1] = rule.spread(angle)
    return parameters


def unfitted(sales: Sales, rule: Rule, share: float = FIRST_NOISY_SHARE) -> Fit:
    """The first guess, as a start for `refit`."""
    return Fit(first_guess(sales, rule, share), -math.inf, True, math.asin(math.sqrt(share)), math.nan, 1.0)


def maximise(sales: Sales, rule: Rule, starts: int = 1) -> tuple[Fit, int]:
    """The highest point reached from `starts` shares, and how many of the searches ended there."""
    shares = [
        FIRST_NOISY_SHARE if rule.noise else FIRST_SHARE,
        *(np.linspace(0.9, INSIDE, starts - 1) if starts > 1 else ()),
    ]
    fits = [climb(sales, rule, first_guess(sales, rule, share)) for share in shares]
    highest = max(fit.log_likelihood for fit in fits)
    best = [fit for fit in fits if fit.log_likelihood >= highest - SAME_MAXIMUM]
    return next((fit for fit in best if fit.converged), best[0]), len(best)


def start_near(fit: Fit, rule: Rule) -> Floats:
    """The parameters of `fit`, moved off a share of zero or one."""
    return with_angle(fit, rule, math.asin(math.sqrt(min(max(fit.share, INSIDE), 1 - INSIDE))))


def still_served(sales: Sales, rule: Rule, parameters: Floats) -> tuple[Sales, Floats] | None:
    """Reweighted sales and their parameters, without the destinations that no longer have a sale: the effect
    of those is minus infinity. None if what is left cannot tell the share."""
    left = drawn_only(*sales)
    sales, served = Sales(*left[:-1]), left[-1]
    if sales.places < 2 or (rule.noise and not sales.linked()):
        return None
    if sales.places == len(served):
        return sales, parameters
    scalars = np.ones(3 if rule.noise else 2, bool)
    return sales, parameters[np.concatenate((served, served, scalars) if rule.noise else (served, scalars))]


def refit(sales: Sales, rule: Rule, near: Fit) -> Fit | None:
    """The fit of reweighted sales, from that of the original. None if they can no longer tell the share."""
    if not (left := still_served(sales, rule, start_near(near, rule))):
        return None
    sales, parameters = left
    if rule.shape:  # Every shape has a finite likelihood, and one near its maximum is enough.
        return climb(sales, rule, parameters)
    if near.converged and (fit := climb(sales, rule, parameters)).converged:
        return fit
    return maximise(sales, rule, starts=2)[0]
