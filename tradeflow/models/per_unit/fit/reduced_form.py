"""What the reduced-form evidence needs of all the year's flows, summed on the workers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.models.per_unit.sample.rules import SHARE_DIGITS
from tradeflow.moments.groups import over_groups
from tradeflow.moments.percentiles import cell_starts
from tradeflow.moments.support import support_by_group
from tradeflow.panel.flows import Flows, take
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import TOP_TWO

COLLINEAR = 1e-10
"""Regressors are collinear if their scaled cross-products have an eigenvalue this small."""


class PriceRegression(NamedTuple):
    """A column of the paper's Table 3."""

    coefficients: Floats
    errors: Floats
    observations: int
    clusters: int


def _dispersion(flows: Flows) -> tuple[pd.DataFrame, pd.DataFrame]:
    flows = take(flows, ~np.isnan(flows.quantity))
    sizes = np.diff(cell_starts(flows))
    flows, sizes = take(flows, np.repeat(sizes > 1, sizes)), sizes[sizes > 1]
    cell, first = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes
    relative = flows.quantity / (np.bincount(cell, flows.quantity) / sizes)[cell]
    varies = np.bincount(cell, flows.quantity != flows.quantity[first][cell]) > 0
    cells = {
        "product": flows.product[first],
        "destination": flows.destination[first],
        "variation": varies * np.sqrt(np.bincount(cell, (relative - 1) ** 2) / (sizes - 1)),
        "theil": varies * np.bincount(cell, relative * np.log(relative)) / sizes,
    }
    sales = pd.DataFrame({"destination": flows.destination, "firm": flows.firm, "value": flows.value})
    return pd.DataFrame(cells), sales.groupby(["destination", "firm"], as_index=False).sum()


def dispersion(panel: Panel, digits: int, year: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For cells of two or more firms: the coefficient of variation and the Theil index of quantity, sorted
    by the codes `product` and `destination`; and those cells' disclosure columns, by destination."""
    cells, sales = map(
        pd.concat,
        zip(*over_groups(panel, _dispersion, by="product", digits=digits, years=[year]), strict=True),
    )
    destination, firm, value = (sales[name].to_numpy() for name in ("destination", "firm", "value"))
    support = support_by_group(destination, firm, value, len(panel.destinations)).round(
        {TOP_TWO: SHARE_DIGITS}
    )
    return cells.sort_values(["product", "destination"], ignore_index=True), support


def _weights(flows: Flows) -> pd.DataFrame:
    known = take(flows, ~np.isnan(flows.weight + flows.quantity))
    columns = {name: getattr(known, name) for name in ("product", "weight", "quantity", "value")}
    return pd.DataFrame(columns).groupby("product").sum()


def product_totals(panel: Panel, digits: int, year: int) -> pd.DataFrame:
    """`weight`, `quantity` and `value` by product code, over the flows that have all three."""
    return pd.concat(over_groups(panel, _weights, by="product", digits=digits, years=[year])).sort_index()


def _within_firm_products(flows: Flows, traits: Floats) -> tuple[np.ndarray, np.ndarray, Floats]:
    """By product: its code, its rows, and the cross-products of the traits and log unit value, each less
    its firm-product mean. Firm-products with one destination tell nothing, and are left out."""
    data = np.column_stack([traits[flows.destination], np.log(flows.value / flows.quantity)])
    complete = np.isfinite(data).all(axis=1)
    pairs = flows.product[complete].astype(np.int64) << 32 | flows.firm[complete]
    _, pair, counts = np.unique(pairs, return_inverse=True, return_counts=True)
    within = [
        (column - (np.bincount(pair, column) / counts)[pair])[counts[pair] > 1] for column in data[complete].T
    ]
    products, product, rows = np.unique(
        pairs[counts[pair] > 1] >> 32, return_inverse=True, return_counts=True
    )
    crossed = np.array([[np.bincount(product, one * other) for one in within] for other in within], float)
    return products, rows, crossed.transpose(2, 0, 1)


def price_regression(panel: Panel, digits: int, year: int, traits: Floats) -> PriceRegression | None:
    """Log unit value on `traits` (destinations, terms), with firm-product effects, clustered by product.

    It equals `moments.regression.regress` on the flows, which are never gathered. None if the
    coefficients are not identified.
    """
    parts = over_groups(panel, _within_firm_products, traits, by="product", digits=digits, years=[year])
    products, rows, crossed = map(np.concatenate, zip(*parts, strict=True))
    crossed, observations, terms = crossed[np.argsort(products)], int(rows.sum()), traits.shape[1]
    total = crossed.sum(axis=0)
    scale = np.sqrt(np.diag(total)[:-1])
    if observations <= terms + 1 or (scale**2 < COLLINEAR).any():
        return None
    if np.linalg.eigvalsh(total[:-1, :-1] / np.outer(scale, scale))[0] < COLLINEAR:
        return None
    bread = np.linalg.inv(total[:-1, :-1])
    coefficients = bread @ total[:-1, -1]
    influence = (crossed[:, :-1, -1] - crossed[:, :-1, :-1] @ coefficients) @ bread
    clusters = len(products)
    factor = (
        clusters / (clusters - 1) * (observations - 1) / (observations - terms - 1)
        if clusters > 1
        else np.nan
    )
    return PriceRegression(coefficients, np.sqrt(factor * (influence**2).sum(axis=0)), observations, clusters)
