"""Customs records drawn from the model: Pareto exporters, in cells whose cost is beta_k * b_n."""

import math

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri_exp

from tradeflow.arrays import Floats, Ints
from tradeflow.models.interface import Simulation
from tradeflow.models.per_unit.options import Design
from tradeflow.models.per_unit.theory.equations import cost_share, from_logs, log_quantity, producer_price

HOME = "NOR"
MARKETS = (
    "SWE DNK DEU GBR FIN NLD USA FRA POL ISL RUS ESP ITA BEL CHE JPN CAN CHN SGP KOR AUS EST LTU LVA AUT IRL "
    "PRT CZE GRC TUR HUN ARE BRA IND ZAF THA MYS CHL MEX NZL EGY ARG"
)
NEAREST_FIRST = (
    "SWE DNK EST FIN LVA DEU NLD LTU POL BEL CZE GBR IRL FRA AUT CHE HUN RUS ISL ITA ESP GRC TUR PRT EGY ARE "
    "CAN USA IND CHN KOR JPN THA MEX ZAF MYS BRA SGP ARG CHL AUS NZL"
)
"""The same markets, roughly by distance, with which their costs rise."""
LAST_YEAR = 2004
SIGNAL = 0.8
"""How strongly, as a correlation, costs follow a destination's distance and a product's weight."""
POOL = 1.3
"""A product's exporters, relative to its largest cell: most of them then serve several destinations."""
AD_VALOREM, FREIGHT_NOISE = 0.05, 0.2
"""The part of freight that is a share of value, and the standard deviation of a flow's log freight."""


def _labels(destinations: int) -> list[str]:
    markets = MARKETS.split()[:destinations]
    return markets + [f"D{number:03d}" for number in range(len(markets) + 1, destinations + 1)]


def _product_codes(products: int) -> np.ndarray:
    """Six digits, spread over the chapters 10 to 96."""
    return np.linspace(100110, 960990, products).astype(int).astype(str).astype(object)


def _correlated(signal: Floats, rng: np.random.Generator) -> Floats:
    standard = (signal - signal.mean()) / (signal.std() or 1.0)
    return SIGNAL * standard + math.sqrt(1 - SIGNAL**2) * rng.standard_normal(len(signal))


def _cells(design: Design, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The product and destination of the large cells, then of the small ones. The large are connected."""
    popularity = 1 / np.arange(1, design.destinations + 1)
    turn = rng.standard_exponential((design.products, design.destinations)) / popularity
    turn[:, 0] = -1
    turn[rng.integers(design.products, size=design.destinations), np.arange(design.destinations)] = -1
    chosen = np.argsort(turn, axis=None, kind="stable")[: design.large_cells + design.small_cells]
    return np.divmod(chosen, design.destinations)


def _sizes(design: Design, rng: np.random.Generator) -> Ints:
    extra = 30 if design.firms is None else design.firms - design.min_firms
    large = design.min_firms - 1 + rng.geometric(1 / (1 + extra), design.large_cells)
    small = np.exp(rng.uniform(0, math.log(design.min_firms), design.small_cells)).astype(int)
    return np.concatenate([large, small])


def _firms(product: Ints, sizes: Ints, rng: np.random.Generator) -> Ints:
    """Each flow's firm. Neighbouring products' pools overlap, so that firms export several."""
    largest = np.zeros(product.max() + 1, int)
    np.maximum.at(largest, product, sizes)
    pool = np.ceil(POOL * largest).astype(int)
    first = np.cumsum(pool) // 2
    return np.concatenate(
        [first[k] + rng.permutation(pool[k])[:n] for k, n in zip(product, sizes, strict=True)]
    )


def _persistent(log_survival: Floats, line: Ints, persistence: float, rng: np.random.Generator) -> Floats:
    """The same distribution for each flow, with a part that the flows of one `line` share."""
    lines, line = np.unique(line, return_inverse=True)
    shared = math.sqrt(persistence) * rng.standard_normal(len(lines))[line]
    return np.asarray(log_ndtr(shared + math.sqrt(1 - persistence) * ndtri_exp(log_survival)))


def _side_tables(
    design: Design, codes: np.ndarray, labels: list[str], rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    income = rng.lognormal(10, 0.6, len(labels))
    gdp = income * rng.lognormal(17, 1, len(labels))
    countries = {"countries": pd.DataFrame({"country": labels, "gdp": gdp, "gdp_per_capita": income})}
    if not design.side_tables:
        return countries
    other = design.model_copy(update={"side_tables": False, "years": 1, "small_cells": 0})
    return countries | {
        "rauch": pd.DataFrame(
            {"product": codes, "class": rng.choice(list("wrn"), len(codes), p=[0.1, 0.2, 0.7])}
        ),
        "elasticities": pd.DataFrame({"product": codes, "sigma": design.sigma}),
        "other_records": simulate(other, rng).records,
    }


def simulate(design: Design, rng: np.random.Generator) -> Simulation:
    """Without `persistence`, cells are independent, as the paper's bootstrap assumes."""
    labels, codes, nearest = (
        _labels(design.destinations),
        _product_codes(design.products),
        NEAREST_FIRST.split(),
    )
    remoteness = np.array(
        [nearest.index(label) if label in nearest else len(nearest) for label in labels], float
    )
    log_beta = design.product_spread * rng.standard_normal(design.products)
    log_b = design.destination_spread * _correlated(remoteness, rng)
    product, destination = _cells(design, rng)
    relative = np.exp(log_beta[product] + log_b[destination])
    cost = design.cost * relative / np.median(relative[: design.large_cells])
    unit_weight = np.exp(1 + 1.5 * _correlated(log_beta, rng))
    counted = rng.random(design.products) < 1 / 3
    price_level = rng.lognormal(3, 1, design.products)
    market_size = rng.lognormal(10, 1, design.products)[product] / (1 + destination) ** 0.5
    # Measured against the product's large exporters, lest the cheapest to ship be all of trade.
    product_cost = np.bincount(product, cost) / np.bincount(product)
    log_scale = (
        np.log(market_size) - log_quantity(math.log(0.1), product_cost, design.gamma, design.sigma)[product]
    )
    years = []
    for year in range(LAST_YEAR - design.years + 1, LAST_YEAR + 1):
        sizes = _sizes(design, rng)
        cell = np.repeat(np.arange(len(sizes)), sizes)
        log_survival, kind = -rng.standard_exponential(len(cell)), product[cell]
        firm = _firms(product, sizes, rng)
        if design.persistence:
            log_survival = _persistent(log_survival, kind << 32 | firm, design.persistence, rng)
        logs = log_quantity(log_survival, cost[cell], design.gamma, design.sigma)
        quantity = from_logs(log_scale[cell] + logs)
        price = producer_price(np.exp(-log_survival / design.gamma), 1.0, 1.0, cost[cell], design.sigma)
        columns = {
            "firm": np.array([f"F{number:06d}" for number in range(firm.max() + 1)], object)[firm],
            "product": codes[kind],
            "destination": np.array(labels, object)[destination[cell]],
            "year": year,
            "value": price_level[kind] * price * quantity,
            "quantity": quantity,
        }
        if design.side_tables:
            columns["unit"] = np.where(counted, "items", "kg")[kind]
            columns["weight"] = quantity * np.where(counted, unit_weight, 1.0)[kind]
        if design.freight:
            per_unit = (1 + AD_VALOREM) * price_level[kind] * cost[cell]
            noise = rng.lognormal(0, FREIGHT_NOISE, len(cell))
            columns["freight"] = noise * (AD_VALOREM * columns["value"] + per_unit * quantity)
        years.append(pd.DataFrame(columns))
    shares = cost_share(cost[: design.large_cells], design.gamma, design.sigma)
    located = design.side_tables or design.freight
    return Simulation(
        records=pd.concat(years, ignore_index=True),
        truth={
            "gamma": design.gamma,
            "mean_share": float(shares.mean()),
            "median_share": float(np.median(shares)),
        },
        options={"sigma": design.sigma, "min_firms": design.min_firms} | ({"home": HOME} if located else {}),
        side_tables=_side_tables(design, codes, labels, rng) if located else {},
    )
