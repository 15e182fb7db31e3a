"""A resample's fit in two or three Newton steps on a rough grid, where that is safe.

Most of what a resample changes is each destination's number of sellers and their mean sales. The first guess
follows both, and misses the resample's maximum by nearly what it missed the original's.
"""

import math
from typing import NamedTuple

from tradeflow.arrays import Floats
from tradeflow.models.sales_variance.fit import optimiser
from tradeflow.models.sales_variance.fit.criterion import NO_VALUE, Rule, evaluate
from tradeflow.models.sales_variance.fit.optimiser import BOUNDARY, LONGEST_MOVE, LONGEST_TURN, Fit
from tradeflow.models.sales_variance.kernels.newton import newton_step, shorten
from tradeflow.models.sales_variance.theory.sales import Sales

MOST_STEPS = 8
LAST_TURN = 0.008
"""The most that the last step, taken on trust, may turn the angle. It leaves about twice its square."""
LAST_PROMISE = 0.01
"""The most that it may promise, times the angle's standard error. It leaves up to a tenth of that."""
OF_THE_ROOM = 0.05
"""The most of the way to a share of zero or one that it may go. The likelihood can be flat to the fourth
order there, and then Newton's steps are short however far the maximum is."""
ROUGHNESS = 0.01
"""How far the log-likelihood may fall in a step, since the rough grid moves with the parameters."""


class Anchor(NamedTuple):
    """What a resample's search takes from the original fit."""

    fit: Fit
    share: float
    """At which it starts."""
    miss: Floats
    """The parameters at that share, less their first guess."""


def anchor(sales: Sales, rule: Rule, fit: Fit) -> Anchor:
    """From the original sales and their fit."""
    parameters = optimiser.start_near(fit, rule)
    share = math.sin(rule.angle(parameters[-1])) ** 2
    return Anchor(fit, share, parameters - optimiser.first_guess(sales, rule, share))


def _is_last(before: float, after: float, promise: float, angle_se: float) -> bool:
    """Whether a step between two angles leaves too little to be worth another."""
    room = min(after, math.pi / 2 - after)
    longest = LAST_TURN if room**2 < BOUNDARY else min(LAST_TURN, OF_THE_ROOM * room)
    return abs(after - before) < longest and promise * angle_se < LAST_PROMISE


def _settle(sales: Sales, rule: Rule, parameters: Floats) -> Fit | None:
    """Newton's method without a line search. None at the first sign that it needs one."""
    size, tilted, highest = len(parameters), rule.tilted, -math.inf
    for _ in range(MOST_STEPS):
        value = evaluate(sales, rule, parameters)
        if value is NO_VALUE or value.log_likelihood < highest - ROUGHNESS:
            return None
        highest, spread = value.log_likelihood, parameters.item(-1)
        step, promise, root, concave = newton_step(value.gradient, value.hessian, size, size)
        if not math.isfinite(promise):
            return None
        whole = step.item(-1)
        shorten(step, LONGEST_TURN * (1 if tilted else 1 + spread), LONGEST_MOVE)
        parameters = optimiser.stepped(parameters, step, tilted)
        if concave and step.item(-1) == whole:
            angle_se = 1 / root.item(-1) / (1 if tilted else 1 + spread**2)
            if _is_last(rule.angle(spread), rule.angle(parameters.item(-1)), promise, angle_se):
                value = optimiser.on_trust(value, promise)
                return optimiser.ended(rule, parameters, value, root, converged=True)
    return None


def refit_quickly(sales: Sales, rule: Rule, near: Anchor) -> Fit | None:
    """`optimiser.refit`, to which it falls back. Fixed nodes always do: they can have false maxima."""
    if near.fit.converged and not rule.nodes:
        if not (left := optimiser.still_served(sales, rule, near.miss)):
            return None
        drawn, miss = left
        if fit := _settle(
            drawn, rule._replace(rough=True), optimiser.first_guess(drawn, rule, near.share) + miss
        ):
            return fit
    return optimiser.refit(sales, rule, near.fit)
