"""Prices and aggregates in one year. Every function takes numbers, or arrays with one entry a year.

The countries are symmetric, and the final good's price and the labour supply are 1.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import xlogy

from tradeflow.arrays import Floats
from tradeflow.errors import InputError
from tradeflow.models.export_dynamics.theory.parameters import Parameters
from tradeflow.models.export_dynamics.theory.plants import Process

Yearly: TypeAlias = Any
"""A float, or (years,)."""

CAPITAL_PERCENTILES = (0.971, 0.997)
"""Table 2: the plants between which the capital share passes from small plants' to large plants'."""


class Supply(NamedTuple):
    """What the markets need to know of plants."""

    rent_to_wage: Yearly
    """The log of the rental rate over the wage."""
    profit: Yearly
    """The domestic profit of a tradable plant with z = 0, in entry goods."""
    tradable: Yearly
    """The sum of tradable plants' sales, at home and abroad, relative to that plant's domestic sales."""
    nontradable: Yearly
    alpha_tradable: Yearly
    """The mean capital share, weighted by sales."""
    alpha_nontradable: Yearly
    entry_goods: Yearly
    """Those used to create plants and to export."""


class Markets(NamedTuple):
    """Prices, and the demands at those prices."""

    wage: Yearly
    rent: Yearly
    entry_price: Yearly
    tradable_price: Yearly
    nontradable_price: Yearly
    output: Yearly
    """Of final goods, which is GDP (eq. 32)."""
    tradable_share: Yearly
    tradable_sales: Yearly
    """Gross, materials included."""
    nontradable_sales: Yearly
    nontradable_profit: Yearly
    """That of a plant with z = 0, in entry goods."""
    capital: Yearly
    tradable_labour: Yearly
    nontradable_labour: Yearly
    fixed_spending: Yearly
    """On creating plants and on export costs."""
    labour: Yearly


def _log_constant(share: Yearly) -> Yearly:
    """The constant in the log unit cost of a Cobb-Douglas bundle."""
    return -xlogy(share, share) - xlogy(1 - share, 1 - share)


def log_unit_cost(alpha: Yearly, rent_to_wage: Yearly) -> Yearly:
    """The log cost of a unit of capital and labour, over the wage."""
    return alpha * rent_to_wage + _log_constant(alpha)


def capital_shares(p: Parameters, process: Process) -> Floats:
    """(nodes,): tradable plants' capital shares, which rise with size under Table 2's capital deepening."""
    if p.capital_tilt is None:
        return np.full_like(process.z, p.alpha)
    ends = 1 - (1 - p.alpha) * np.exp(-np.array(p.capital_tilt))
    if ends.min() <= 0:
        raise InputError(
            f"With alpha = {p.alpha:.3f}, this variant makes some plants' capital share negative.\n"
            f"Set capital_small and capital_large above {np.log(1 - p.alpha):.3f}."
        )
    return np.interp(process.z, process.percentile(*CAPITAL_PERCENTILES), ends)


def relative_size(p: Parameters, z: Floats, alphas: Floats, rent_to_wage: Yearly) -> Floats:
    """(nodes,) or (years, nodes): domestic sales, relative to a plant with z = 0 and the common alpha."""
    ratio = np.asarray(rent_to_wage)[..., None]
    dearer = log_unit_cost(alphas, ratio) - log_unit_cost(p.alpha, ratio)
    return np.exp((p.theta - 1) * (z - (1 - p.alpha_x) * dearer))


def nontradable_alpha(p: Parameters, alpha_tradable: float) -> float:
    """Table 2: the capital share that opens the gap in capital per worker between the sectors."""
    if p.capital_gap is None:
        return p.alpha
    return float(1 / (1 + np.exp(p.capital_gap) * (1 - alpha_tradable) / alpha_tradable))


def markets(p: Parameters, supply: Supply) -> Markets:
    """Eqs. 5-10 and 34-38. Tradable goods are also each other's materials."""
    # Each sector's log price over the wage: the markup on unit cost, less the gain from variety.
    log_markup, inputs = np.log(p.markup), 1 - p.alpha_x
    tradable = (
        log_unit_cost(p.alpha, supply.rent_to_wage)
        + (log_markup + _log_constant(p.alpha_x) - p.productivity - np.log(supply.tradable) / (p.theta - 1))
        / inputs
    )
    nontradable = (
        log_unit_cost(supply.alpha_nontradable, supply.rent_to_wage)
        + log_markup
        - np.log(supply.nontradable) / (p.theta - 1)
    )
    # Eq. 10, in a form that passes smoothly through the Cobb-Douglas case.
    gap, power = tradable - nontradable, 1 - p.gamma
    mean_gap = (
        np.log1p(p.tradable_weight * np.expm1(power * gap)) / power if power else p.tradable_weight * gap
    )
    wage = np.exp(-nontradable - mean_gap)
    share = p.tradable_weight * np.exp(power * (gap - mean_gap))

    entry_price = np.exp(_log_constant(p.zeta)) * wage ** (1 - p.zeta)
    tradable_sales = p.theta * supply.profit * entry_price * supply.tradable
    output = tradable_sales * (1 - p.alpha_x / p.markup) / share
    nontradable_sales = (1 - share) * output
    tradable_pay, nontradable_pay = inputs * tradable_sales / p.markup, nontradable_sales / p.markup
    tradable_labour = (1 - supply.alpha_tradable) * tradable_pay / wage
    nontradable_labour = (1 - supply.alpha_nontradable) * nontradable_pay / wage
    rent, fixed_spending = wage * np.exp(supply.rent_to_wage), entry_price * supply.entry_goods
    return Markets(
        wage=wage,
        rent=rent,
        entry_price=entry_price,
        tradable_price=wage * np.exp(tradable),
        nontradable_price=wage * np.exp(nontradable),
        output=output,
        tradable_share=share,
        tradable_sales=tradable_sales,
        nontradable_sales=nontradable_sales,
        nontradable_profit=nontradable_sales / (p.theta * supply.nontradable * entry_price),
        capital=(supply.alpha_tradable * tradable_pay + supply.alpha_nontradable * nontradable_pay) / rent,
        tradable_labour=tradable_labour,
        nontradable_labour=nontradable_labour,
        fixed_spending=fixed_spending,
        labour=tradable_labour + nontradable_labour + (1 - p.zeta) * fixed_spending / wage,
    )


def intensity_of(iceberg: Yearly, theta: float) -> Yearly:
    """Eq. 54: an exporter's exports over its sales."""
    return 1 / (1 + (1 + iceberg) ** (theta - 1))


def iceberg_of(intensity: Yearly, theta: float) -> Yearly:
    """Eq. 55."""
    return ((1 - intensity) / intensity) ** (1 / (theta - 1)) - 1
