"""What several exhibits share: the disclosure columns of groups of products, and their plotted series."""

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.models.sales_variance.fit.products import Fitted
from tradeflow.models.sales_variance.sample.rules import Sample
from tradeflow.moments.support import support_by_group, support_of
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Series, Support

SUPPORT = [FIRMS, TOP_TWO]
BINS = 10
ESTIMATORS = {"firm_share": "Tobit", "ols_share": "OLS"}


def group_support(sample: Sample, group: Ints, groups: int) -> pd.DataFrame:
    """The disclosure columns of groups of products. `group` is each product's, or -1 for none."""
    rows = group[sample.product] >= 0
    return support_by_group(group[sample.product[rows]], sample.firm[rows], sample.value[rows], groups)


def products_support(fitted: Fitted, products: pd.Series) -> Support:
    """Of a figure that rests on the named products alone."""
    sample = fitted.sample
    rows = fitted.table["product"].isin(products).to_numpy()[sample.product]
    return support_of(sample.firm[rows], sample.value[rows])


def product_points(table: pd.DataFrame, x: str, y: str, label: str = "") -> Series:
    """A point for each product."""
    frame = table[SUPPORT].assign(x=table[x], y=table[y]).dropna(subset=["x", "y"])
    return Series("points", frame, basis="rows", label=label)


def tenth_of(shares: Floats) -> Ints:
    """Which tenth of the unit interval each share is in; -1 for a missing one."""
    return np.where(np.isnan(shares), -1, np.minimum(np.nan_to_num(shares) * BINS, BINS - 1)).astype(int)


def bars_by_tenth(heights: Floats | Ints, support: pd.DataFrame, label: str = "") -> Series:
    frame = support.assign(x=(np.arange(BINS) + 0.5) / BINS, y=heights)
    return Series("bars", frame, basis="rows", label=label)
