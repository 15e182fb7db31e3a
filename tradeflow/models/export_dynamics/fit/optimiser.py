"""Searches over parameters: for a root, and for least squares among the roots."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError

Gaps = Callable[[Floats], Floats]
"""NaN where the model cannot be solved, from which a search backs off."""

STEP = 1e-6
ROOT_TOLERANCE = 1e-10
MOST_STEPS = 100
MOST_SECANT_STEPS = 15
FIRST_RADIUS = 0.3
LEAST_PROMISE = 1e-6
"""A fit ends when a step promises less than this share of the criterion."""


class Found(NamedTuple):
    """Where a search ended."""

    point: Floats
    gaps: Floats
    slopes: Floats
    """(gaps, parameters searched)."""
    terminated: bool
    """Whether it ended by itself."""


def _defined(gaps: Floats) -> Floats:
    if not np.isfinite(gaps).all():
        raise ConvergenceError(
            "The calibration reached parameters at which a target is undefined, as when no plant is large.\n"
            "Check mean_employment and large, or start from other parameters."
        )
    return gaps


def _slopes(gaps: Gaps, point: Floats, here: Floats, high: Floats) -> Floats:
    steps = np.where(point + STEP > high, -STEP, STEP)
    return _defined(np.array([gaps(point + move) - here for move in np.diag(steps)]).T / steps)


def minimise(gaps: Gaps, start: Floats, bounds: tuple[Floats, Floats]) -> Found:
    """The least squared `gaps` within the bounds: a root, if there is one."""
    # SciPy's first trust region is as wide as the start is far from zero.
    shift, known = start - FIRST_RADIUS, {}

    def shifted(x: Floats) -> Floats:
        if x.tobytes() not in known:
            known[x.tobytes()] = gaps(x + shift)
        return known[x.tobytes()]

    first = np.full_like(start, FIRST_RADIUS)
    _defined(shifted(first))
    fit = least_squares(
        shifted,
        first,
        lambda x: _slopes(gaps, x + shift, shifted(x), bounds[1]),
        bounds=(np.minimum(bounds[0] - shift, first), np.maximum(bounds[1] - shift, first)),
        xtol=ROOT_TOLERANCE,
        ftol=ROOT_TOLERANCE,
        gtol=1e-13,
        max_nfev=MOST_STEPS,
    )
    return Found(np.clip(fit.x + shift, *bounds), fit.fun, fit.jac, fit.status > 0)


class _Roots:
    """The roots of the first `count` gaps in the first `count` parameters, as the others vary."""

    def __init__(self, gaps: Gaps, count: int, root: Floats, bounds: tuple[Floats, Floats]) -> None:
        self.gaps, self.count, self.bounds = gaps, count, bounds
        self.known = {root[count:].tobytes(): (root, gaps(root))}

    def linearise(self, others: Floats) -> Floats:
        """The remaining gaps' derivative along the roots, by the implicit function theorem."""
        count = self.count
        self.anchor, here = self.known[others.tobytes()]
        slopes = _slopes(self.gaps, self.anchor, here, self.bounds[1])
        self.inverse = np.linalg.pinv(slopes[:count, :count])
        self.drift = -self.inverse @ slopes[:count, count:]
        return slopes[count:, count:] + slopes[count:, :count] @ self.drift

    def remaining(self, others: Floats) -> Floats:
        """The other gaps at the root, which Broyden's method finds from the latest linearisation."""
        count = self.count
        if others.tobytes() in self.known:
            return self.known[others.tobytes()][1][count:]
        point, inverse = np.concatenate([self.anchor[:count], others]), self.inverse
        step, before = self.drift @ (others - self.anchor[count:]), None
        for _ in range(MOST_SECANT_STEPS):
            point[:count] = np.clip(point[:count] + step, self.bounds[0][:count], self.bounds[1][:count])
            here = self.gaps(point)
            if not np.isfinite(here).all():
                break
            if np.abs(here[:count]).max() < ROOT_TOLERANCE:
                self.known[others.tobytes()] = (point, here)
                return here[count:]
            if before is not None:
                change = inverse @ (here[:count] - before)
                inverse = inverse + np.outer(step - change, step @ inverse) / (step @ change)
            step, before = -inverse @ here[:count], here[:count]
        return np.full(len(here) - count, np.nan)


def minimise_among_roots(gaps: Gaps, count: int, root: Floats, bounds: tuple[Floats, Floats]) -> Found:
    """Keep the first `count` gaps at zero, as they are at `root`, and minimise the squares of the others."""
    roots, others, radius = _Roots(gaps, count, root, bounds), root[count:], FIRST_RADIUS
    here, slopes, terminated = roots.remaining(others), roots.linearise(others), False
    low, high = bounds[0][count:], bounds[1][count:]
    for _ in range(MOST_STEPS):
        # Gauss-Newton in a box. SciPy's own methods crawl along a bound, where these fits often end.
        box, size = (
            (np.maximum(low - others, -radius), np.minimum(high - others, radius)),
            np.linalg.norm(here),
        )
        if terminated := bool(size < ROOT_TOLERANCE or radius < STEP):
            break
        step = lsq_linear(slopes / size, -here / size, box, method="bvls", tol=1e-14).x
        promised = here @ here - np.sum((here + slopes @ step) ** 2)
        if terminated := promised < LEAST_PROMISE * (here @ here):
            break
        there = roots.remaining(others + step)
        achieved = (here @ here - there @ there) / promised
        if achieved > 0:
            others, here = others + step, there
            slopes = roots.linearise(others)
        if not achieved > 0.25:
            radius = np.abs(step).max() / 3
        elif achieved > 0.75:
            radius = max(radius, 2 * np.abs(step).max())
    return Found(*roots.known[others.tobytes()], slopes, terminated)
