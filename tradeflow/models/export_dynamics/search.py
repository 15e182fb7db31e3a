"""Searches over parameters: for a root, and for least squares among the roots."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError

Gaps = Callable[[Floats], Floats]
"""NaN where the model cannot be solved, from which a search backs off."""

STEP = 1e-6
ROOT_TOLERANCE = 1e-10
MOST_STEPS = 100
MOST_SECANT_STEPS = 15


class Found(NamedTuple):
    """Where a search ended."""

    point: Floats
    gaps: Floats
    slopes: Floats
    """(gaps, parameters searched)."""
    settled: bool
    """Whether it ended by itself."""


def _slopes(gaps: Gaps, point: Floats, here: Floats, high: Floats) -> Floats:
    steps = np.where(point + STEP > high, -STEP, STEP)
    moved = np.array([gaps(point + move) for move in np.diag(steps)])
    if not np.isfinite(moved).all():
        raise ConvergenceError(
            "The calibration reached parameters at which a target is undefined, as when no plant is large.\n"
            "Check mean_employment and large, or start from other parameters."
        )
    return (moved - here).T / steps


def minimise(
    gaps: Gaps,
    start: Floats,
    bounds: tuple[Floats, Floats],
    slopes: Callable[[Floats], Floats] | None = None,
    tolerance: float = 1e-10,
) -> Found:
    """The least squared `gaps` within the bounds, by a trust region."""
    last: dict[bytes, Floats] = {}

    def remembered(point: Floats) -> Floats:
        if point.tobytes() not in last:
            last[point.tobytes()] = gaps(point)
        return last[point.tobytes()]

    def numerical(point: Floats) -> Floats:
        return _slopes(gaps, point, remembered(point), bounds[1])

    # SciPy's first trust region is as wide as the start is far from zero, so the start is put at 0.3.
    shift = start - 0.3
    if not np.isfinite(remembered(start - shift + shift)).all():
        numerical(start)  # It explains.
    fit = least_squares(
        lambda x: remembered(x + shift),
        start - shift,
        lambda x: (slopes or numerical)(x + shift),
        bounds=(bounds[0] - shift, bounds[1] - shift),
        method="trf" if slopes is None else "dogbox",
        xtol=tolerance,
        ftol=tolerance,
        gtol=1e-15,
        max_nfev=MOST_STEPS,
    )
    return Found(fit.x + shift, fit.fun, fit.jac, fit.status > 0)


class _Roots:
    """The roots of the first `count` gaps in the first `count` parameters, as the others vary."""

    def __init__(self, gaps: Gaps, count: int, root: Floats, bounds: tuple[Floats, Floats]) -> None:
        self.gaps, self.count, self.bounds = gaps, count, bounds
        self.known = {root[count:].tobytes(): (root, gaps(root))}
        self.linearise(root[count:])

    def linearise(self, others: Floats) -> Floats:
        """The remaining gaps' derivative along the roots, by the implicit function theorem."""
        count = self.count
        self.remaining(others)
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
    roots = _Roots(gaps, count, root, bounds)
    outer = (bounds[0][count:], bounds[1][count:])
    found = minimise(roots.remaining, root[count:], outer, roots.linearise, tolerance=1e-4)
    return Found(*roots.known[found.point.tobytes()], found.slopes, found.settled)
