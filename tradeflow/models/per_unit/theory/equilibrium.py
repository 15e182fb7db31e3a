"""The equilibrium of many countries (section 2.5 and appendix A.2), by roots that cannot diverge.

Given the dividend, each market's price index solves one monotone equation; the dividend solves another.
The paper's own iteration can diverge, and its simulated integrals are noisy: these are exact.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError
from tradeflow.models.per_unit.theory.equations import consumer_price, entry_cutoff
from tradeflow.models.per_unit.theory.tariffs import price_moment

TOLERANCE, MOST_STEPS = 1e-12, 300
"""On the log of sales over spending, in each market."""


class Economy(NamedTuple):
    """`wage` and `labour` are by country; the three costs are (origins, destinations)."""

    wage: Floats
    labour: Floats
    iceberg: Floats
    per_unit: Floats
    fixed_cost: Floats
    sigma: float
    gamma: float
    spending_share: float = 1.0

    @property
    def finite(self) -> bool:
        """Whether every route's sales have a finite mean (footnote 22)."""
        return self.gamma > self.sigma - 1 or bool((self.per_unit > 0).all())

    def with_reduction(self, reduction: float) -> "Economy":
        """With that share of the per-unit costs between countries removed."""
        return self._replace(per_unit=self.per_unit * (1 - reduction * (1 - np.eye(len(self.wage)))))


class Equilibrium(NamedTuple):
    """`price_index` and `real_income` (per worker) are by country; the others (origins, destinations)."""

    price_index: Floats
    dividend: float
    real_income: Floats
    cutoff: Floats
    """At least 1, where productivity starts; infinite on a route without trade."""
    cost: Floats
    """B."""
    exporters: Floats
    trade_share: Floats


def identical_countries(
    count: int, iceberg: float, per_unit: float, domestic_share: float, fixed_cost: float, *tastes: float
) -> Economy:
    """`tastes` are sigma, gamma and the spending share."""
    home, ones = np.eye(count, dtype=bool), np.ones(count)
    costs = np.where(home, 1.0, iceberg), per_unit * np.where(home, domestic_share, 1.0)
    return Economy(ones, ones, *costs, np.full((count, count), fixed_cost), *tastes)


def _outcome(economy: Economy, price_index: Floats, dividend: float) -> tuple[Equilibrium, Floats]:
    """Entry and sales at any prices; and by market, the rise in the trade shares' sum per unit of ln P."""
    sigma, gamma, wage = economy.sigma, economy.gamma, economy.wage[:, None]
    entrants = economy.wage * economy.labour
    spending = economy.spending_share * entrants * (1 + dividend)
    route = (wage, economy.iceberg, economy.per_unit, sigma)
    cutoff = np.maximum(entry_cutoff(price_index, spending, economy.fixed_cost, *route), 1)
    trades = np.isfinite(cutoff)
    marginal = np.where(trades, cutoff, 1.0)
    cost = marginal * economy.per_unit / economy.iceberg
    exporters = entrants[:, None] * cutoff**-gamma
    if_all_marginal = exporters * (consumer_price(marginal, *route) / price_index) ** (1 - sigma)
    share = if_all_marginal * price_moment(sigma - 1, cost, gamma)
    slope = (sigma - 1) * share + gamma * (1 + cost) * if_all_marginal * (cutoff > 1)
    real_income = economy.wage * (1 + dividend) / price_index**economy.spending_share
    cost = np.where(trades, cost, np.inf)
    return Equilibrium(price_index, dividend, real_income, cutoff, cost, exporters, share), slope.sum(axis=0)


def _clear_markets(economy: Economy, dividend: float, start: Floats) -> Equilibrium:
    """Newton's method on each ln P, kept inside a bracket, until the trade shares sum to one."""
    log_price = np.log(start)
    low, high = np.full(len(start), -np.inf), np.full(len(start), np.inf)
    for _ in range(MOST_STEPS):
        with np.errstate(all="ignore"):  # A market that nobody enters has no slope: the bracket takes over.
            outcome, slope = _outcome(economy, np.exp(log_price), dividend)
            total = outcome.trade_share.sum(axis=0)
            excess = np.log(total)
            solved = (np.abs(excess) < TOLERANCE) | (high - low < TOLERANCE)
            if solved.all():
                return outcome
            low, high = np.where(excess < 0, log_price, low), np.where(excess > 0, log_price, high)
            newton = log_price - np.clip(excess * total / slope, -2, 2)
            fallback = np.where(np.isfinite(low + high), (low + high) / 2, log_price - np.sign(excess))
            log_price = np.where(
                solved, log_price, np.where((low < newton) & (newton < high), newton, fallback)
            )
    raise ConvergenceError(
        f"The price indices did not settle: log sales miss log spending by {np.abs(excess).max():.2g}.\n"
        "Check that wages, labour and costs are in units of similar size."
    )


def solve_equilibrium(economy: Economy) -> Equilibrium:
    """The price indices, cutoffs and dividend of a `finite` economy."""
    margin = economy.spending_share / economy.sigma
    prices = economy.wage.astype(float)

    def excess(dividend: float) -> float:
        """Appendix A.2.1."""
        outcome = _clear_markets(economy, dividend, prices)
        prices[:] = outcome.price_index
        fixed = (outcome.exporters * economy.fixed_cost).sum() / (economy.wage @ economy.labour)
        return float((margin - fixed) / (1 - margin) - dividend)

    dividend = brentq(excess, 0, margin / (1 - margin) + TOLERANCE, xtol=TOLERANCE)
    return _clear_markets(economy, dividend, prices)


def calibrated(economy: Economy, cost: float) -> Economy:
    """Identical countries, with all per-unit costs scaled so that B between them is `cost`."""

    def scaled(log_scale: float) -> Economy:
        return economy._replace(per_unit=economy.per_unit * np.exp(log_scale))

    def excess(log_scale: float) -> float:
        return float(1 / (1 + cost) - 1 / (1 + solve_equilibrium(scaled(log_scale)).cost[0, 1]))

    high = np.log(cost * economy.iceberg[0, 1] / economy.per_unit[0, 1]) + 1e-6  # No cutoff is below 1.
    low = high - 1
    while excess(low) > 0:
        low, high = low - 2, low
    return scaled(brentq(excess, low, high, xtol=1e-11))
