"""The generalized conditional chi-square test of Cox, Shi and Shimizu, and the intervals that invert it.

The hypothesis f . theta = value says that the mean profits lie in a polyhedron: mean costs at some allowed
theta with that value, plus slack that is not negative. The statistic is the squared distance to it, in the
metric of the moments' covariance at a first estimate of theta. Given the face on which the nearest point
falls, that distance is at most chi-square, with as many degrees of freedom as the face lacks dimensions.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.optimize import nnls
from scipy.special import chdtrc

from tradeflow.arrays import Floats
from tradeflow.models.extended_gravity.fit.bounds import money_unit, on_rays, variance_at
from tradeflow.models.extended_gravity.theory import RAYS

RIDGE = 1e-8
"""Added to the correlations' diagonal, since two moments may average the very same deviations."""
SHORTEST = 1e-3
"""A penalty on the length of the first estimate, which picks the shortest of equally good ones."""
FIRST_STEP, GROWTH, FARTHEST = 1 / 32, 1.5, 1e5
"""The outward search, in typical profits. An end that is still accepted at FARTHEST is infinite."""
HOPELESS = 1e-3
"""The search stops at a p-value this share of the test's size. Nearer the size, a rejected value may be
followed by accepted ones, because the degrees of freedom jump."""
BISECTIONS = 11


class Verdict(NamedTuple):
    statistic: float
    freedom: int
    theta: Floats
    """The nearest allowed costs."""

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.freedom, self.statistic)) if self.freedom else 1.0


def _nearest(columns: Floats, target: Floats, weights: Floats, value: float) -> tuple[float, Floats, int]:
    """Squared distance from `target` to `columns @ x` over x >= 0 with `weights @ x == value`; x; and the
    dimension of the face that is nearest.
    """
    steps = 100 * columns.shape[1]
    if value == 0:  # A cone, whose edges are the columns without weight, and the pairs that cancel.
        unit, pairs = np.eye(len(weights)), product(np.flatnonzero(weights > 0), np.flatnonzero(weights < 0))
        cancelling = (weights[up] * unit[down] - weights[down] * unit[up] for up, down in pairs)
        edges = np.vstack([unit[weights == 0], *cancelling]).T
        x, distance = nnls(columns @ edges, target, maxiter=steps)
        return distance**2, edges @ x, int(np.count_nonzero(x))
    # On the constraint, target = target * share @ x, so the residual is homogeneous in x. Any penalty on
    # share @ x - 1 then gives a multiple of the constrained solution, and no large weight is needed.
    share = weights / value
    system = np.vstack([columns - np.outer(target, share), share])
    right = np.zeros(len(system))
    right[-1] = 1
    x, _ = nnls(system, right, maxiter=steps)
    if not share @ x > 0:  # No allowed costs have this value, or they are too far away to measure.
        return np.inf, x, 0
    x /= share @ x
    return float(np.sum((columns @ x - target) ** 2)), x, int(np.count_nonzero(x)) - 1


class ChiSquareTest:
    """Tests on moments with `means` (S, 14), whose `covariance` is (S, 14, S, 14)."""

    def __init__(self, means: Floats, covariance: Floats) -> None:
        self.unit = money_unit(means[:, 0])
        self._covariance = np.ascontiguousarray(covariance / self.unit**2)
        self._size = size = len(means)
        self._columns = np.hstack([on_rays(means), np.eye(size)])
        self._target = means[:, 0] / self.unit
        # The first estimate weighs each moment by its error with every cost at half a typical profit.
        errors = self._errors(variance_at(self._covariance, np.full(len(RAYS), self.unit / 2)))
        shortest = np.hstack([SHORTEST * RAYS, np.zeros((len(RAYS), size))])
        self._first_columns = np.vstack([self._columns / errors[:, None], shortest])
        self._first_target = np.concatenate([self._target / errors, np.zeros(len(RAYS))])

    @staticmethod
    def _errors(variance: Floats) -> Floats:
        return np.sqrt(np.maximum(np.diag(variance), 1e-12))

    def test(self, combination: Floats | None = None, value: float = 0.0) -> Verdict:
        """Of `combination @ theta == value` or, without one, of the model itself."""
        rays = RAYS.shape[1]
        weights = np.zeros(rays + self._size)
        if combination is not None:
            weights[:rays] = combination @ RAYS
        _, first, _ = _nearest(self._first_columns, self._first_target, weights, value / self.unit)
        variance = variance_at(self._covariance, RAYS @ first[:rays] * self.unit)
        errors = self._errors(variance)
        correlation = variance / np.outer(errors, errors)
        np.fill_diagonal(correlation, 1 + RIDGE)
        whiten = dtrtri(np.linalg.cholesky(correlation), lower=1)[0] / errors
        distance, x, face = _nearest(
            whiten @ self._columns, whiten @ self._target, weights, value / self.unit
        )
        return Verdict(distance, 0 if distance < 1e-10 else self._size - face, RAYS @ x[:rays] * self.unit)

    def intervals(self, combinations: Floats, starts: Floats, level: float) -> Floats:
        """(2, K): the least and greatest accepted value of each combination, or NaN if none is accepted.

        Each end of the identified interval is rejected with probability at most the test's size, so a size
        of half of 1 - `level` covers the whole of it. `starts` (2, K) are the ends of the estimated set if
        it is not empty, and else the best fit's values.
        """
        return np.transpose(
            [self._interval(*pair, (1 - level) / 2) for pair in zip(combinations, starts.T, strict=True)]
        )

    def _interval(self, combination: Floats, start: Floats, size: float) -> tuple[float, float]:
        weights = combination @ RAYS
        length = np.abs(combination).max()
        limits = (0.0 if weights.min() >= 0 else -np.inf, 0.0 if weights.max() <= 0 else np.inf)

        def p_value(value: float) -> float:
            return self.test(combination / length, value / length).p_value

        return _accepted(p_value, start, self.unit * length, limits, size)

    def share_intervals(self, parts: Floats, whole: Floats, starts: Floats, level: float) -> Floats:
        """The same for each row of `parts` over `whole`: a share is r where `part - r * whole` is zero."""

        def interval(part: Floats, start: Floats) -> tuple[float, float]:
            return _accepted(lambda r: self.test(part - r * whole).p_value, start, 1, (0, 1), (1 - level) / 2)

        return np.transpose([interval(*pair) for pair in zip(parts, starts.T, strict=True)])


def _accepted(
    p_value: Callable[[float], float], start: Floats, unit: float, limits: tuple[float, float], size: float
) -> tuple[float, float]:
    """The outermost values that a test of this `size` accepts, searching outwards from the two in `start`."""
    seen: dict[float, float] = {}
    for end, limit, sign in zip(start, limits, (-1, 1), strict=True):
        seen |= _walk(p_value, float(end), sign * unit, limit, size * HOPELESS)
    values = sorted(seen)
    accepted = [index for index, value in enumerate(values) if seen[value] > size]
    if not accepted:
        return np.nan, np.nan
    ends = []
    for index, sign, limit in zip((accepted[0], accepted[-1]), (-1, 1), limits, strict=True):
        if not 0 <= index + sign < len(values):
            ends.append(limit)
            continue
        inside, outside = values[index], values[index + sign]
        for _ in range(BISECTIONS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if p_value(middle) > size else (inside, middle)
        ends.append(outside)
    return ends[0], ends[1]


def _walk(
    p_value: Callable[[float], float], start: float, unit: float, limit: float, hopeless: float
) -> dict[float, float]:
    """The p-values from `start` towards `limit`, in growing steps of the signed `unit`."""
    if np.isinf(start):
        return {start: 1.0}
    seen, value, step = {start: p_value(start)}, start, FIRST_STEP * max(1, abs(start / unit))
    while value != limit and seen[value] > hopeless and step < FARTHEST:
        value = min(start + step * unit, limit) if unit > 0 else max(start + step * unit, limit)
        seen[value] = p_value(value)
        step *= GROWTH
    return seen
