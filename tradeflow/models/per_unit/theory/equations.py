"""Prices, quantities and their distribution (section 2 of the paper). `cost` is the paper's B throughout."""

from typing import Any, NamedTuple

import numpy as np

from tradeflow.arrays import Floats

Number = Any
"""A float or an array of them: every function here broadcasts."""
LOG_QUANTITY_BOUND = 700.0


class Parameters(NamedTuple):
    """What a counterfactual takes from an estimate."""

    sigma: float
    gamma: float
    cost: float


def consumer_price(
    productivity: Number, wage: Number, iceberg: Number, per_unit: Number, sigma: float
) -> Number:
    """Equation 1."""
    return sigma / (sigma - 1) * wage * (iceberg / productivity + per_unit)


def producer_price(
    productivity: Number, wage: Number, iceberg: Number, per_unit: Number, sigma: float
) -> Number:
    """The price free on board (footnote 17), whose markup rises with the per-unit cost."""
    return (consumer_price(productivity, wage, iceberg, per_unit, sigma) - wage * per_unit) / iceberg


def per_unit_elasticity(productivity: Number, iceberg: Number, per_unit: Number, sigma: float) -> Number:
    """Of a firm's quantity to the per-unit cost t, at a given price index (Proposition 1)."""
    return -sigma * productivity * per_unit / (iceberg + productivity * per_unit)


def iceberg_elasticity(productivity: Number, iceberg: Number, per_unit: Number, sigma: float) -> Number:
    """Of a firm's quantity to the ad valorem cost tau - 1, at a given price index (Proposition 1)."""
    return -sigma * (iceberg - 1) / (iceberg + productivity * per_unit)


def entry_cutoff(
    price_index: Number,
    spending: Number,
    fixed_cost: Number,
    wage: Number,
    iceberg: Number,
    per_unit: Number,
    sigma: float,
) -> Floats:
    """Equation 2: the productivity that breaks even. Infinite where the per-unit cost alone prevents that."""
    highest_price = price_index * (sigma * fixed_cost / spending) ** (1 / (1 - sigma))
    room = np.asarray(((sigma - 1) / sigma * highest_price / wage - per_unit) / iceberg, dtype=float)
    return np.divide(1, room, out=np.full(room.shape, np.inf), where=room > 0)


def log_quantity(log_survival: Number, cost: Number, gamma: Number, sigma: Number) -> Number:
    """The inverse of equation 4 with A = 1: the log quantity that a share exp(`log_survival`) exceeds."""
    return -sigma * np.log(np.exp(log_survival / gamma) + cost)


def cost_share(cost: Number, gamma: Number, sigma: Number) -> Number:
    """The per-unit cost as a share of the mean consumer price (section 3.4)."""
    weight = cost * (gamma + 1)
    return (sigma - 1) / sigma * weight / (gamma + weight)


def cost_from_share(share: Number, gamma: Number, sigma: Number) -> Number:
    """The B that gives this share: the inverse of `cost_share`."""
    fraction = share * sigma / (sigma - 1)
    return gamma / (gamma + 1) * fraction / (1 - fraction)


def from_logs(logs: Floats) -> Floats:
    """Quantities that stay positive and finite, however extreme the parameters."""
    return np.exp(np.clip(logs, -LOG_QUANTITY_BOUND, LOG_QUANTITY_BOUND))
