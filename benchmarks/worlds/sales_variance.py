"""Products whose potential log sales are a market's effect, a firm's, and the firm's in that market.

The sum is the paper's, but no term is normal: the firm's effect is skewed, and the other is fat-tailed. There
is no threshold. A sale is made with a probability that rises with its size, as a logit whose level differs
by market and whose slope differs by product. Firms span products, with correlated effects. Values have
errors, which are larger in small flows.

The truth is the firm effect's share of the variance of potential log sales within a market, before errors.
The products' shares are spread evenly about it, so it is both their mean and their median.
"""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.worlds import World, customs
from tradeflow.extend import Simulation

FIRMS, PRODUCTS, MARKETS = 5_000, 20, 12
VARIANCE = 4
CANDIDATES = np.geomspace(130, 700, PRODUCTS).astype(int)
"""How many firms make each product. About half of them export it."""


def product_shares(share):
    """In an order that has little to do with the products' sizes."""
    return share + np.linspace(-0.08, 0.08, PRODUCTS)[7 * np.arange(PRODUCTS) % PRODUCTS]


def potential_sales(rng, ability, share):
    """Log sales about the market's mean, by firm and market. `ability` is common to a firm's products."""
    firm_effect = np.sqrt(0.5) * (ability + customs.skewed(rng, len(ability)))
    match = customs.fat_tailed(rng, (len(ability), MARKETS))
    return np.sqrt(VARIANCE) * (np.sqrt(share) * firm_effect[:, None] + np.sqrt(1 - share) * match)


def draw(share, rng):
    places = customs.markets(MARKETS)
    ability = customs.skewed(rng, FIRMS)
    products = []
    for product, (candidates, own_share) in enumerate(zip(CANDIDATES, product_shares(share), strict=True)):
        firms = rng.choice(FIRMS, candidates, replace=False)
        market_effect = customs.gravity(places) + 0.4 * rng.normal(size=MARKETS)
        log_sales = market_effect + potential_sales(rng, ability[firms], own_share)
        hurdle = 3.3 + 0.3 * market_effect + 0.3 * rng.normal(size=MARKETS)
        luck = rng.uniform(0.7, 1.2) * rng.logistic(size=log_sales.shape)
        seller, market = sold = np.nonzero(log_sales + luck > hurdle)
        value = 2_000 * np.exp(log_sales[sold])
        value *= customs.misreported(rng, value, 0.1)
        products.append(customs.as_records(firms[seller], product, places.country[market], value))
    truth = {"median_firm_share": share, "mean_firm_share": share}
    return Simulation(records=pd.concat(products, ignore_index=True), truth=truth)


WORLDS = {
    "low-share": World(partial(draw, 0.35), "median_firm_share"),
    "high-share": World(partial(draw, 0.65), "median_firm_share"),
}
