"""Made-up customs records of a large exporting country, on which all five models run. No model made them.

Firms differ in ability and in how many products they have. They enter a market more readily if they were in
it, or in its region, the year before. Their better products go to more markets, and their larger sales are
cheaper. Block b of the firms depends on b alone, so a small panel is the beginning of a large one.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.measure import WORK
from benchmarks.skewed_records import DESTINATIONS, zipf
from tradeflow.countries.built_in import built_in
from tradeflow.files import replacing

HOME = "COL"
YEARS = range(2015, 2020)
PRODUCTS = 5_000
BLOCK = 10_000
"""Exporters in a block, roughly."""
POTENTIAL = 21_500
"""The firms of a block, of which that many ever export."""
PULL = -0.42 * np.log(np.arange(len(DESTINATIONS)) + 2.0)
"""Of each destination."""


def _persistent(rng: np.random.Generator, last: np.ndarray, persistence: float) -> np.ndarray:
    return persistence * last + np.sqrt(1 - persistence**2) * rng.standard_normal(last.shape, np.float32)


def block(number: int) -> pa.Table:
    """The flows of one block of firms."""
    rng = np.random.default_rng([2, number])
    region = pd.factorize(pd.Series(DESTINATIONS).map(built_in("continent")))[0]
    same_region = (region[:, None] == region).astype(np.float32)
    ability = rng.standard_normal(POTENTIAL)
    scope = np.minimum(rng.geometric(1 / (1 + np.exp(0.6 + 0.9 * ability))), 200)
    first = np.cumsum(scope) - scope
    product = zipf(rng, PRODUCTS, 40, scope.sum()) * 1_777 % PRODUCTS
    appeal = rng.normal(0, 0.8, scope.sum())
    luck = rng.standard_normal(POTENTIAL)
    taste = rng.standard_normal((POTENTIAL, len(PULL)), np.float32)
    served, years = np.zeros(taste.shape, bool), []
    for year in range(YEARS[0] - 3, YEARS[-1] + 1):
        luck, taste = _persistent(rng, luck, 0.7), _persistent(rng, taste, 0.4)
        demand = (0.75 * ability + 0.25 * luck)[:, None] + PULL + 0.75 * taste
        served = demand + 0.7 * served + 0.12 * (served @ same_region > 0) > 1.24
        if year < YEARS[0]:
            continue
        firm, place = np.nonzero(served)
        pair = np.repeat(np.arange(len(firm)), scope[firm])
        rank = np.arange(len(pair)) - np.searchsorted(pair, pair)
        firm, place = firm[pair], place[pair]
        line = first[firm] + rank
        edge = appeal[line] - 0.9 * np.log1p(rank) + rng.normal(0, 1.1, len(pair))
        size = 1.6 * demand[firm, place] + edge
        sold = (rank == 0) | (size > 1.15)
        value = np.exp(7 + size + rng.normal(0, 0.6, len(pair)))
        price = np.exp(product[line] % 7 / 2 - 0.08 * size + rng.normal(0, 0.4, len(pair)))
        columns = {
            "firm": 10**8 + number * POTENTIAL + firm,
            "product": 100_000 + 173 * product[line],
            "destination": np.array(DESTINATIONS)[place],
            "year": np.full(len(pair), year),
            "value": np.round(value, 2),
            "quantity": np.round(value / price, 2) + 0.01,
        }
        years.append(pa.table({name: column[sold] for name, column in columns.items()}))
    return pa.concat_tables(years)


def national_csv(firms: int) -> Path:
    """A CSV file with about this many exporters, written on first use."""
    path = WORK / f"national-{firms}.csv"
    if not path.exists():
        with replacing(path) as draft, draft.open("wb") as file:
            for number in range(firms // BLOCK):
                options = pyarrow.csv.WriteOptions(include_header=not number, quoting_style="none")
                pyarrow.csv.write_csv(block(number), file, options)
    return path


def countries_csv() -> Path:
    """The traits that are not built in, for the option `countries`."""
    income = np.exp(np.random.default_rng(2).normal(9.3, 1.1, len(PULL) + 1)).round()
    table = pd.DataFrame(
        {
            "country": [HOME, *DESTINATIONS],
            "gdp": np.exp(31 + 3.5 * np.append(PULL[40], PULL)).round(),
            "gdp_per_capita": income,
            "income_group": np.select([income > 12_500, income > 4_000], ["high", "upper"], "lower"),
        }
    )
    with replacing(path := WORK / "national-countries.csv") as draft:
        table.to_csv(draft, index=False)
    return path
