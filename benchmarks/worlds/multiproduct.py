"""Firms whose g-th product costs g ** delta times the first to bring to a market.

As in the paper, the g-th product is expected to sell g ** -alpha times the first, a firm adds products while
they pay, and it learns their appeal afterwards. So `delta` and `alpha` are the paper's, and are the truths.

The rest departs from it. Productivity is a mixture of two lognormals, so there is no `theta`. A firm knows
its demand in each market, which is correlated within a region. Its access costs are skewed and correlated
over markets. A product's appeal is fat-tailed, and half of its variance is common to all markets. Values have
errors, which are larger in small flows.
"""

from functools import partial

import numpy as np

from benchmarks.worlds import World, customs
from tradeflow.extend import Simulation

FIRMS, MARKETS, CATALOGUE = 30_000, 18, 200
LATIN_AMERICA = ("ECU", "PER", "MEX", "PAN", "CHL", "BRA", "CRI", "GTM", "DOM", "ARG")
REGIONS = ("LAC", "ROW")


def scope_of(log_margin, alpha, delta):
    """How many products pay, if the first one's profit is exp(`log_margin`) times its access cost."""
    return np.exp(log_margin / (alpha + delta)).clip(max=CATALOGUE).astype(int)


def draw(alpha, deltas, rng):
    places = customs.markets(MARKETS)
    region = np.where(places.country.isin(LATIN_AMERICA), 0, 1)
    shape = FIRMS, MARKETS

    productivity = rng.normal(size=(FIRMS, 1)) * np.where(rng.random((FIRMS, 1)) < 0.2, 1.8, 1.3)
    demand = 0.4 * rng.normal(size=(FIRMS, 2))[:, region] + 0.4 * rng.normal(size=shape)
    log_profit = productivity + demand + 0.7 * customs.gravity(places)
    log_cost = 3.2 + 0.3 * customs.skewed(rng, (FIRMS, 1)) + 0.5 * customs.skewed(rng, shape)
    scope = scope_of(log_profit - log_cost, alpha, np.array(deltas)[region])

    firm, market = (np.repeat(index, scope[scope > 0]) for index in np.nonzero(scope))
    rank = np.concatenate([np.arange(count) for count in scope[scope > 0]])
    goods, good = np.unique(firm * CATALOGUE + rank, return_inverse=True)
    appeal = 1.1 * (customs.fat_tailed(rng, len(goods))[good] + customs.fat_tailed(rng, len(good)))
    value = 500 * np.exp(log_profit[firm, market] + appeal) * (rank + 1.0) ** -alpha

    product = (rng.integers(CATALOGUE, size=FIRMS)[firm] + rank) % CATALOGUE
    value *= customs.misreported(rng, value, 0.15)
    truth = {f"delta.{name}": delta for name, delta in zip(REGIONS, deltas, strict=True)}
    return Simulation(
        records=customs.as_records(firm, product, places.country[market], value),
        truth=truth | {"delta_gap.ROW": deltas[0] - deltas[1], "alpha": alpha},
        options={"home": customs.HOME, "potential_firms": FIRMS},
    )


WORLDS = {
    "falling-costs": World(partial(draw, 1.8, (-0.7, -0.4)), "delta.LAC"),
    "rising-costs": World(partial(draw, 1.1, (0.4, 0.7)), "delta.LAC"),
}
