"""The estimated set (equation 15), and bounds on linear combinations over it."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from tradeflow.arrays import Bools, Floats
from tradeflow.errors import ConvergenceError
from tradeflow.models.extended_gravity.kernels.simplex import EMPTY, OPTIMAL, solve
from tradeflow.models.extended_gravity.theory import RAYS

ROOM = (1e-10, 1e-8, 1e-6)
"""Added in turn to the least violations, in units of a typical profit, until rounding leaves a set."""
BINDING = 1e-6
"""A moment with less slack than this, in those units, binds."""
CANCELLED = 1e-7
"""A mean weight on a ray below this is rounding error."""
NUDGE = 1e-4
"""How far a moment is loosened, to see whether a bound moves."""
STUDENTISED_STEPS = 100


class IdentifiedSet(NamedTuple):
    """For S moments and K combinations. Ends come as all the lower ones, then all the upper ones."""

    ends: Floats
    """(2, K)."""
    slack: Floats
    """(2 K, S): each moment's value where each end is reached; NaN for an unbounded end."""
    violation: Floats
    """(S,): by how much each moment fails at the least-squares fit; zero unless the set is empty."""
    weights: Floats
    """(S,): each moment's weight in that fit."""
    unit: float

    @property
    def empty(self) -> bool:
        return bool(self.violation.any())

    @property
    def binding(self) -> Bools:
        """(2 K, S): the moments that hold with equality, or fail, at each end."""
        return np.asarray(self.slack < BINDING * self.unit)


def money_unit(profit: Floats) -> float:
    """A typical profit difference, so that tolerances mean the same in any currency."""
    sizes = np.abs(profit[profit != 0])
    return float(np.median(sizes)) if len(sizes) else 1.0


def on_rays(means: Floats) -> Floats:
    """(S, 16): the mean costs along each ray.

    A discount often cancels its sunk cost exactly. What rounding leaves must be zero, or huge costs would
    seem to mend a failing moment.
    """
    matrix = means[:, 1:] @ RAYS
    return np.where(np.abs(matrix) < CANCELLED, 0.0, matrix)


def least_violations(matrix: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """The x >= 0 that minimises the squared excess of `matrix @ x` over `limits`, and that unique excess."""
    size = matrix.shape[1]
    found, _ = nnls(np.hstack([matrix, np.eye(len(limits))]), limits, maxiter=100 * (size + len(limits)))
    return found[:size], np.maximum(matrix @ found[:size] - limits, 0)


def extremes(matrix: Floats, limits: Floats, objectives: Floats) -> tuple[Floats, Floats, Floats]:
    """Each objective's minimum over the x that violate its row of `limits` least; x; and the violations."""
    status, value, x = solve(matrix, limits, objectives)
    excess, known = np.zeros(limits.shape), {}
    empty = np.flatnonzero(status == EMPTY)
    for program in empty:
        key = limits[program].tobytes()
        if key not in known:
            known[key] = least_violations(matrix, limits[program])[1]
        excess[program] = known[key]
    for room in ROOM:
        if len(empty):
            found = solve(matrix, limits[empty] + excess[empty] + room, objectives[empty])
            status[empty], value[empty], x[empty] = found
            empty = empty[found.status == EMPTY]
    if len(empty):
        raise ConvergenceError(
            f"The least-squares fit leaves moments violated by up to {excess.max():.3g} typical profits, but "
            "no costs attain it.\nLook in the table of moments for entries of extreme size."
        )
    x[status != OPTIMAL] = np.nan
    return value, x, excess


def objectives_of(combinations: Floats) -> Floats:
    """(2 K, 16): to be minimised, for the lower ends and then for minus the upper ones."""
    return np.vstack([combinations, -combinations]) @ RAYS


def ends_of(values: Floats, unit: float) -> Floats:
    """(2, K) in money, from the minima of `objectives_of`. What `ROOM` alone adds to zero is zero."""
    return np.where(np.abs(values) < 1e-7, 0, values * unit).reshape(2, -1) * [[1], [-1]] + 0.0


def identified_set(means: Floats, combinations: Floats, weights: Floats | None = None) -> IdentifiedSet:
    """Bounds on each row of `combinations` (K, 13), given the moments' `means` (S, 14), profit first."""
    weights = np.ones(len(means)) if weights is None else weights
    unit = money_unit(means[:, 0])
    matrix, limits = on_rays(means), means[:, 0] / unit
    objectives = objectives_of(combinations)
    values, x, excess = extremes(
        matrix * weights[:, None], np.tile(limits * weights, (len(objectives), 1)), objectives
    )
    violation = np.where(excess[0] > 1e-10, excess[0], 0) / weights * unit
    return IdentifiedSet(ends_of(values, unit), (limits - x @ matrix.T) * unit, violation, weights, unit)


def decisive_moments(means: Floats, combinations: Floats, found: IdentifiedSet) -> Bools:
    """(2, K, S): the moments that set each end, in that it moves when that moment alone is loosened.

    Others may hold with equality at the corner where the solver stopped, but only by chance.
    """
    objectives, size = objectives_of(combinations), len(means)
    limits = (means[:, 0] + found.violation) / found.unit + ROOM[-1] * found.empty
    loosened = np.vstack([limits + NUDGE * np.eye(size), limits])
    programs = np.tile(loosened, (len(objectives), 1)), np.repeat(objectives, size + 1, axis=0)
    values = solve(on_rays(means), *programs).value.reshape(2, -1, size + 1)
    return np.asarray(values[:, :, :-1] < values[:, :, -1:] - NUDGE * 1e-4)


def variance_at(covariance: Floats, theta: Floats) -> Floats:
    """(S, S): the moments' covariance at `theta`, from that of their means (S, 14, S, 14)."""
    loadings = np.concatenate([[1], -theta])
    size = len(covariance)
    half = (covariance.reshape(-1, len(loadings)) @ loadings).reshape(size, len(loadings), size)
    return np.asarray(loadings @ half)


def studentised_weights(means: Floats, covariance: Floats) -> tuple[Floats, bool]:
    """The weights of equation 16, one over each error at the fit that they give; and whether they converged.

    A moment of one firm has no measured error, and gets the weight of the noisiest.
    """
    unit, weights = money_unit(means[:, 0]), np.ones(len(means))
    for _ in range(STUDENTISED_STEPS):
        x, _ = least_violations(on_rays(means) * weights[:, None], means[:, 0] / unit * weights)
        errors = np.sqrt(np.maximum(np.diag(variance_at(covariance, RAYS @ x * unit)), 0))
        errors = np.where(errors > BINDING * unit, errors, errors.max() or unit)
        target = np.median(errors) / errors
        if np.allclose(target, weights, rtol=1e-8, atol=0):
            return target, True
        weights = np.sqrt(weights * target)  # Half a step, since whole ones can cycle.
    return weights, False
