"""The model's equations. `alpha` and `theta` are the paper's alpha-tilde and theta-tilde throughout."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, zeta

from tradeflow.arrays import Floats

NEWTON_STEPS = 50


class Parameters(NamedTuple):
    """The model's parameters; `delta` has one entry per region."""

    delta: Floats
    alpha: float
    theta: float
    sigma_xi: float
    sigma_c: float

    @property
    def scope_tail(self) -> Floats:
        """By region: a share G ** -scope_tail of a destination's exporters sell G products or more."""
        return self.theta * (self.delta + self.alpha)

    @property
    def entry_noise(self) -> float:
        """The cost shock's standard deviation, in units that make productivity a standard exponential."""
        return self.theta * self.sigma_c

    @property
    def nu(self) -> Floats:
        """By region: the G-th products account for trade in proportion to G ** -nu, equation (20).

        Footnote 21 adds delta where it should be subtracted.
        """
        return self.scope_tail - self.delta

    def named(self, regions: tuple[str, ...]) -> dict[str, float]:
        """The estimates under their public names, with the first region's delta less each other's."""
        values = {f"delta.{region}": delta for region, delta in zip(regions, self.delta, strict=True)}
        values |= {name: getattr(self, name) for name in self._fields[1:]}
        for region, delta in zip(regions[1:], self.delta[1:], strict=True):
            values[f"delta_gap.{region}"] = self.delta[0] - delta
        return {name: float(value) for name, value in values.items()}


PAPER = Parameters(np.array([-1.16, -0.86]), alpha=1.76, theta=1.72, sigma_xi=1.82, sigma_c=0.58)
"""Table 3, first row."""
PAPER_EXPORTER_SHARE = 0.031


def conditions(parameters: Parameters) -> dict[str, Floats]:
    """Table 1: by how much each assumption holds in each region. It fails unless the margin is positive."""
    return {
        "1. Scope costs rise: delta + alpha > 0": parameters.delta + parameters.alpha,
        "2. Mean sales potential is finite: theta > 1": np.full(len(parameters.delta), parameters.theta - 1),
        "3. Trade is finite: theta (delta + alpha) - delta > 1": parameters.nu - 1,
        "4. Mean scope is finite: theta (delta + alpha) > 1": parameters.scope_tail - 1,
    }


def entry_cutoffs(shares: Floats, noise: float | Floats) -> Floats:
    """The k at which P(exponential + noise * normal > k) is each share: step (ii) of D.1, solved exactly.

    A share of zero has an infinite cutoff. The log probability is concave in k and Newton's method starts
    above the root, so it cannot overshoot.
    """
    target = np.log(np.where(shares > 0, shares, 0.5))
    noise = np.maximum(noise, 1e-9)
    cutoff = noise**2 / 2 - target
    for _ in range(NEWTON_STEPS):
        log_density = noise**2 / 2 - cutoff + log_ndtr(cutoff / noise - noise)
        log_share = np.logaddexp(log_ndtr(-cutoff / noise), log_density)
        step = (log_share - target) * np.exp(log_share - log_density)
        cutoff = cutoff + step
        if np.abs(step).max() < 1e-6:  # Convergence is quadratic: the error left is about 1e-12.
            break
    return np.where(shares > 0, cutoff, np.inf)


def optimal_scope(margin: Floats, scope_tail: Floats, max_scope: int) -> Floats:
    """Equation (24), where `margin` is theta times the log of sales potential over the entry threshold."""
    return np.minimum(np.floor(np.exp(np.minimum(margin / scope_tail, np.log(max_scope + 1)))), max_scope)


def power_sum(exponent: Floats, terms: int) -> Floats:
    """The sum of G ** -exponent up to `terms`. At `scope_tail` it is mean scope, equation (21)."""
    return np.sum(np.arange(1.0, terms + 1) ** -exponent[..., None], axis=-1)


def first_product_cost(mean_sales: Floats, nu: Floats, max_scope: int) -> Floats:
    """f(1) up to a common factor, from Lemma 1. Footnote 22 is the case of equal deltas."""
    return mean_sales / power_sum(nu, max_scope)


def access_shift(cost_ratio: Floats, new_delta: Floats, delta: float, alpha: float, theta: float) -> Floats:
    """F-hat in (E.5), from gravity (19): above 1 for cheaper access, infinite if Assumption 3 fails."""
    old_nu, new_nu = theta * (delta + alpha) - delta, theta * (new_delta + alpha) - new_delta
    bounded = (new_nu > 1) & (old_nu > 1)
    products = np.where(
        bounded, zeta(np.where(bounded, new_nu, 2)) / zeta(old_nu if old_nu > 1 else 2), np.inf
    )
    return cost_ratio ** (1 - theta) * np.where(new_delta == delta, 1, products)
