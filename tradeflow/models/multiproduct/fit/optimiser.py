"""Minimum distance for simulated moments, which are step functions of the parameters.

The search runs in coordinates in which the moments are nearly linear: each region's scope tail, then alpha,
1 / theta, sigma_xi and the entry noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear, minimize

from tradeflow.arrays import Bools, Floats
from tradeflow.models.multiproduct.theory.equations import Parameters
from tradeflow.models.multiproduct.theory.shocks import MOST_NOISE

COORDINATES = ("theta (delta + alpha)", "alpha", "1 / theta", "sigma_xi", "theta sigma_c")
ALPHA, INVERSE_THETA, APPEAL, NOISE = -4, -3, -2, -1
LOWEST = (0.1, 0.0, 0.02, 0.0, 0.0)
HIGHEST = (12.0, 8.0, 1.0, 6.0, MOST_NOISE)
WIDTHS = (0.06, 0.08, 0.06, 0.08, 0.08)
"""Of the differences. Narrow ones would measure the steps of the simulation, not its slope."""
STRIDE = 12
"""No step moves a coordinate by more than this many widths."""
MOST_STEPS = 60
NEGLIGIBLE_FALL = 0.5
"""A fall in the objective of 1 is a move of about one standard error, if the model fits."""
RESTARTS = 6


def parameters_at(point: Floats) -> Parameters:
    """The parameters at a point of the search."""
    alpha, inverse_theta, sigma_xi, noise = map(float, point[ALPHA:])
    delta = point[:ALPHA] * inverse_theta - alpha
    return Parameters(delta, alpha, 1 / inverse_theta, sigma_xi, noise * inverse_theta)


def by_coordinate(values: tuple, regions: int) -> np.ndarray:
    """One of this module's tuples, with its first entry repeated for each region."""
    return np.array([values[0]] * regions + list(values[1:]))


def point_of(estimates: pd.DataFrame, regions: tuple[str, ...]) -> Floats:
    """(rows, coordinates): the inverse of `parameters_at`. A shock without a column is zero."""
    names = ["alpha", "theta", "sigma_xi", "sigma_c"]
    alpha, theta, sigma_xi, sigma_c = estimates.reindex(columns=names, fill_value=0.0).to_numpy().T
    tails = [theta * (estimates[f"delta.{region}"].to_numpy() + alpha) for region in regions]
    return np.column_stack([*tails, alpha, 1 / theta, sigma_xi, theta * sigma_c])


def on_limit(points: Floats) -> Bools:
    """Which coordinates of a point, or of rows of them, are on a limit of the search."""
    lowest, highest = (by_coordinate(ends, points.shape[-1] + ALPHA) for ends in (LOWEST, HIGHEST))
    return np.minimum(points - lowest, highest - points) < 1e-3


def sensitivity(jacobian: Floats, root: Floats) -> Floats:
    """(free coordinates, used moments): how far the estimate moves with each moment of the data."""
    return np.asarray(np.linalg.lstsq(root @ jacobian, root)[0])


class Fit(NamedTuple):
    """Where a search ended."""

    point: Floats
    objective: float
    converged: bool


class Search:
    """Fits one simulator to one set of moments. Its derivatives are kept from one fit to the next."""

    def __init__(self, model: Callable[[Parameters], Floats], data: Floats, used: Bools, free: Bools) -> None:
        """`data` and `used` are (regions, 105). Coordinates that are not `free` stay where they start."""
        self._model, self._data, self._used, self._free = model, data[used], used, free
        self._region = np.nonzero(used)[0]
        self._lowest, self._highest, self._widths = (
            by_coordinate(values, len(data)) for values in (LOWEST, HIGHEST, WIDTHS)
        )
        self._anchor = np.full(len(free), np.inf)
        self._slopes = np.empty((0, 0))

    def moments(self, point: Floats) -> Floats:
        """The used moments. One whose cells are empty counts as zero, which is far from any data."""
        return np.nan_to_num(self._model(parameters_at(point))[self._used])

    def jacobian(self, point: Floats) -> Floats:
        """(used moments, free coordinates), by central differences that stay within the bounds."""
        regions = len(point) + ALPHA
        slopes = np.zeros((len(self._data), len(point)))
        # A region's scope tail moves only its own moments, so one difference serves all regions.
        # In this order the simulator keeps the most from one evaluation to the next.
        inverse_theta, alpha, appeal, noise = len(point) + np.array([[INVERSE_THETA, ALPHA, APPEAL, NOISE]]).T
        for moved in (inverse_theta, alpha, appeal, np.arange(regions), noise):
            if self._free[moved].any():
                low, high = point.copy(), point.copy()
                low[moved] = np.maximum(point - self._widths, self._lowest)[moved]
                high[moved] = np.minimum(point + self._widths, self._highest)[moved]
                column = self._region if moved[0] == 0 else np.full(len(slopes), moved[0])
                below = self.moments(low)  # First, since on a lower limit it is the point just evaluated.
                change = self.moments(high) - below
                slopes[np.arange(len(slopes)), column] = change / (high - low)[column]
        return slopes[:, self._free]

    def anchor_at(self, point: Floats) -> Floats:
        """The derivatives at `point`, which serve every search until it leaves their span."""
        self._anchor, self._slopes = point, self.jacobian(point)
        return self._slopes

    def _near_anchor(self, point: Floats) -> bool:
        return bool((np.abs(point - self._anchor) <= self._widths).all())

    def _step(self, point: Floats, slopes: Floats, residual: Floats) -> Floats:
        down = np.maximum(self._lowest - point, -STRIDE * self._widths)[self._free]
        up = np.minimum(self._highest - point, STRIDE * self._widths)[self._free]
        step = np.zeros(len(point))
        step[self._free] = lsq_linear(slopes, residual, (down, up), method="bvls").x
        return step

    def _inside(self, point: Floats) -> Floats:
        return np.clip(point, self._lowest, self._highest)

    def gauss_newton(self, start: Floats, root: Floats) -> Fit:
        """Gauss-Newton with backtracking. Derivatives are taken again once the point has left their span."""
        point = self._inside(start)
        residual = root @ (self._data - self.moments(point))
        for _ in range(MOST_STEPS):
            if not self._near_anchor(point):
                self.anchor_at(point)
            slopes, objective = root @ self._slopes, float(residual @ residual)
            step = self._step(point, slopes, residual)
            fall = objective - float(np.sum((residual - slopes @ step[self._free]) ** 2))
            # The objective's roughness grows with the misfit, and so must the tolerance.
            if fall < NEGLIGIBLE_FALL * max(1, objective / len(residual)) and self._near_anchor(
                point + step / 2
            ):
                return Fit(self._inside(point + step), objective - fall, True)
            for fraction in (1, 1 / 2, 1 / 4, 1 / 8, 1 / 32):
                trial = self._inside(point + fraction * step)
                trial_residual = root @ (self._data - self.moments(trial))
                if trial_residual @ trial_residual < objective:
                    point, residual = trial, trial_residual
                    break
            else:  # No step helps: a minimum, unless the slopes point far away and promise much there.
                near = (np.abs(step) <= 2 * self._widths).all()
                return Fit(point, objective, bool(near or fall < max(10 * NEGLIGIBLE_FALL, 0.05 * objective)))
        return Fit(point, float(residual @ residual), False)

    def nelder_mead(self, start: Floats, root: Floats) -> Fit:
        """The paper's simplex search, started again with a fresh simplex until that no longer helps."""
        point, free = self._inside(start), self._free

        def objective(values: Floats) -> float:
            trial = point.copy()
            trial[free] = values
            return float(np.sum((root @ (self._data - self.moments(trial))) ** 2))

        best = objective(point[free])
        bounds = list(zip(self._lowest[free], self._highest[free], strict=True))
        for _ in range(RESTARTS):
            reach = 3 * np.where(point + 3 * self._widths > self._highest, -self._widths, self._widths)[free]
            tolerance = NEGLIGIBLE_FALL * max(1, best / len(root))
            simplex = np.vstack([point[free], point[free] + np.diag(reach)])
            settings = {"initial_simplex": simplex, "xatol": 0.01, "fatol": tolerance}
            found = minimize(objective, point[free], method="Nelder-Mead", bounds=bounds, options=settings)
            point[free], gain, best = found.x, best - found.fun, float(found.fun)
            if gain < 2 * tolerance:
                return Fit(point, best, True)
        return Fit(point, best, False)
