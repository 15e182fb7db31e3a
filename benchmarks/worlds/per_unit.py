"""Exporters of goods of unequal quality, with and without a cost per unit shipped.

A firm prices at a constant markup over its delivered cost, as in the paper. All else departs from it. Costs
are lognormal and quality is skewed; dear goods are better goods, and rich markets like them more; demand has
fat-tailed shocks; entry depends on sales and on luck; firms span products and destinations; and values and
quantities have errors, so that unit values share an error with quantities.

A freight bill is a part of the value, which rises with distance, plus half of the per-unit cost, times a
shock. Three bills in five are known.

The truths:

- `mean_share`: the per-unit cost over the mean consumer price, averaged over the sample's cells of 41 firms.
- `freight_per_unit_part`: one less the elasticity of freight per unit to the f.o.b. price within cells, with
  the firm's mean relative price in the product's other destinations as the instrument. It is computed once,
  on a population of ten times the firms, with neither errors nor shocks to freight.
- `freight_rate`: the median of freight over value in that population, as they would be recorded.
- `distance_slope`, with no cost: zero, since distance then scales the demand for all goods alike. Whatever
  selection and errors add to the regression counts as its bias.
"""

from functools import cache, partial

import numpy as np
import pandas as pd

from benchmarks.worlds import World, customs
from tradeflow.extend import Simulation

SIGMA = 6
FIRMS, PRODUCTS, MARKETS = 9_000, 20, 12
LARGE_CELL = 41
PER_UNIT_COST = 0.24
"""Over the median firm's production cost, at 3,000 km. It gives a share of about 15%."""
CELL = ["product", "market"]


def true_flows(rng, per_unit_cost, firms=FIRMS):
    """The flows without errors. `price` is f.o.b., and `freight` is the expected bill."""
    places = customs.markets(MARKETS)
    far = places.distance.to_numpy() / 3000
    rich = np.log(places.gdp_per_capita.to_numpy() / 15_000)

    popularity = 1 / np.arange(2, PRODUCTS + 2)
    firm, product = np.nonzero(rng.random((firms, PRODUCTS)) < 1.5 * popularity / popularity.sum())
    shape = len(firm), MARKETS
    dearness = 0.3 * rng.normal(size=firms)[firm] + 0.3 * rng.normal(size=len(firm))
    quality = 0.7 * dearness + 0.2 * customs.skewed(rng, firms)[firm]
    typical_cost = np.geomspace(2, 200, PRODUCTS)[7 * product % PRODUCTS, None]
    cost = np.exp(dearness[:, None] + 0.08 * rng.normal(size=shape))

    iceberg = 1 + 0.1 * far**0.3
    per_unit = per_unit_cost * far**0.3 * np.exp(0.3 * np.cos(product))[:, None]
    consumer_price = SIGMA / (SIGMA - 1) * (iceberg * cost + per_unit)
    price = (consumer_price - per_unit) / iceberg
    appeal = (SIGMA - 1) * quality[:, None] * (1 + 0.1 * rich) + customs.fat_tailed(rng, shape)
    # Rivals pay the same trade costs, so demand follows the price relative to the median firm's.
    relative_price = (iceberg * cost + per_unit) / (iceberg + per_unit)
    log_sales = customs.gravity(places) + appeal - (SIGMA - 1) * np.log(relative_price)
    quantity = 5_000 * np.exp(log_sales) / (consumer_price * typical_cost)

    good, market = sold = np.nonzero(log_sales + 0.9 * rng.logistic(size=shape) > 2.2)
    flows = pd.DataFrame({"firm": firm[good], "product": product[good], "market": market})
    for name, money in {"price": price, "consumer_price": consumer_price, "per_unit": per_unit}.items():
        flows[name] = (money * typical_cost)[sold]
    return flows.assign(
        quantity=quantity[sold],
        value=quantity[sold] * flows.price,
        freight=quantity[sold] * (0.04 * far[market] ** 0.3 * flows.price + flows.per_unit / 2),
    )


def as_declared(rng, flows):
    return flows.assign(
        value=flows.value * customs.misreported(rng, flows.value, 0.08),
        quantity=flows.quantity * customs.misreported(rng, flows.value, 0.25),
        freight=flows.freight * np.exp(0.4 * customs.fat_tailed(rng, len(flows))),
    )


def mean_share(flows):
    cells = flows.groupby(CELL)
    shares = cells.per_unit.mean() / cells.consumer_price.mean()
    return float(shares[cells.size() >= LARGE_CELL].mean())


def freight_per_unit_part(flows):
    def within_cells(column):
        return column - column.groupby([flows[key] for key in CELL]).transform("mean")

    price = within_cells(np.log(flows.price))
    goods = price.groupby([flows.firm, flows["product"]])
    others = goods.transform("size") - 1
    instrument = within_cells((goods.transform("sum") - price) / others.where(others > 0))
    freight = np.log(flows.freight / flows.quantity)
    return float(1 - (instrument * freight).sum() / (instrument * price).sum())


@cache
def freight_truths(per_unit_cost):
    rng = np.random.default_rng(0)
    population = true_flows(rng, per_unit_cost, 10 * FIRMS)
    declared = as_declared(rng, population)
    return {
        "freight_per_unit_part": round(freight_per_unit_part(population), 6),
        "freight_rate": float((declared.freight / declared.value).median()),
    }


def draw(per_unit_cost, rng):
    flows = as_declared(rng, true_flows(rng, per_unit_cost))
    records = customs.as_records(
        flows.firm,
        flows["product"],
        customs.markets(MARKETS).country[flows.market],
        flows.value,
        quantity=flows.quantity,
        freight=flows.freight.where(rng.random(len(flows)) < 0.6),
    )
    truth = {"mean_share": mean_share(flows)} | freight_truths(per_unit_cost)
    if not per_unit_cost:
        truth["distance_slope"] = 0.0
    return Simulation(
        records=records,
        truth=truth,
        options={"home": customs.HOME},
        side_tables={"countries": customs.country_table(MARKETS)},
    )


WORLDS = {
    "no-cost": World(partial(draw, 0.0), "mean_share"),
    "cost": World(partial(draw, PER_UNIT_COST), "mean_share"),
}
