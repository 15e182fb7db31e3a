"""A per-unit tariff against the ad valorem one that leaves the same welfare (section 2.6, A.3 and A.4)."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import hyp2f1

from tradeflow.models.per_unit.theory.equations import Number


class Tariffs(NamedTuple):
    """The welfare-neutral tau, and the revenue that it raises relative to the per-unit tariff's."""

    iceberg_equivalent: Number
    revenue_ratio: Number


def price_moment(power: float, cost: Number, gamma: float, tilt: float = 0.0) -> Number:
    """E[z^-tilt (p(z) / p(1))^-power] for Pareto z, where the price p(z) is proportional to 1/z + `cost`.

    Every integral of the model has this form. It is infinite if `cost` is 0 and gamma + tilt <= power.
    """
    return gamma / (gamma + tilt) * hyp2f1(power, 1, gamma + tilt + 1, 1 / (1 + cost))


def has_iceberg_equilibrium(sigma: float, gamma: float, eta: float = 0.0) -> bool:
    """Whether sales have a finite mean with no per-unit cost (footnote 26)."""
    return gamma > (1 - eta) * (sigma - 1)


def compare_tariffs(
    cost: Number, gamma: float, sigma: float, eta: float = 0.0, before_tariff: bool = False
) -> Tariffs:
    """Equation 3 and, with quality z^-eta, its form in A.4.1; rearranged so that eta = 1 does not overflow.

    The paper charges tau - 1 on the consumer price, which includes the tariff. `before_tariff` does not.
    """
    tilt = eta * (sigma - 1)
    sales, units = price_moment(sigma - 1, cost, gamma, tilt), price_moment(sigma, cost, gamma, tilt)
    iceberg_sales = gamma / (gamma - (1 - eta) * (sigma - 1))
    tau = (1 + cost) * (iceberg_sales / sales) ** ((1 - eta) / gamma)
    ratio = sigma / (sigma - 1) * (1 + cost) * sales / units * (tau - 1) / cost
    return Tariffs(tau, ratio / tau if before_tariff else ratio)


def share_that_would_not_sell(cost: float, gamma: float, eta: float) -> float:
    """Of the firms above the cutoff, all of which A.4.1 counts as exporters.

    With quality, revenue falls with z^eta (1/z + cost), so it peaks, and the most productive make losses.
    """
    if eta == 0:
        return 0.0
    if eta >= 1 / (1 + cost):
        return 1.0

    def excess(log_z: float) -> float:
        return float(eta * log_z + np.log((np.exp(-log_z) + cost) / (1 + cost)))

    peak, beyond = np.log((1 - eta) / (eta * cost)), np.log1p(1 / cost) / eta + 1
    return float(np.exp(-gamma * brentq(excess, peak, beyond))) if excess(peak) < 0 else 1.0
