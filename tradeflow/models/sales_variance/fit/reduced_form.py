"""Section 2: a firm's sales in one destination against those in another, product by product."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.countries import resolve
from tradeflow.errors import InputError, unknown
from tradeflow.models.sales_variance.options import Options
from tradeflow.models.sales_variance.sample.rules import THIN_CELL, Sample, Selection, apply_rules, pair_key
from tradeflow.moments.groups import over_groups
from tradeflow.moments.support import support_of
from tradeflow.panel.flows import Flows, take
from tradeflow.panel.panel import Panel

Pair = tuple[int, int]
FEWEST_FIRMS = 3
"""A line through fewer has no standard error."""


def choose_pair(panel: Panel, sample: Sample, options: Options) -> Pair:
    """The two destinations. The first goes on the horizontal axis."""
    named = []
    for given in options.pair:
        label = given if given in panel.destinations else resolve(given)
        if label is None or label not in panel.destinations:
            raise unknown("destination in pair", given, panel.destinations)
        named.append(panel.destinations.index(label))
    if len(set(named)) < len(named):
        raise InputError(f"pair names {label} twice. Name two different destinations.")
    first, second = named or np.argsort(-np.bincount(sample.destination), kind="stable")[:2].tolist()
    return first, second


def line(x: Floats, y: Floats) -> tuple[float, float, float, float]:
    """The least-squares slope, its classical standard error, the correlation and R^2. NaN without spread."""
    if np.ptp(x) == 0 or np.ptp(y) == 0:
        return math.nan, math.nan, math.nan, math.nan
    x, y = x - x.mean(), y - y.mean()
    xx, xy, yy = math.fsum(x * x), math.fsum(x * y), math.fsum(y * y)
    r2 = min(1.0, xy**2 / (xx * yy))
    return xy / xx, math.sqrt((1 - r2) * yy / xx / (len(x) - 2)), math.copysign(math.sqrt(r2), xy), r2


def firms_in_both(flows: Flows | Sample, pair: Pair) -> Iterator[tuple[int, Ints, Floats, Floats, Floats]]:
    """By product: the firms in both destinations, their sales relative to the means, and their total."""
    product, firm, value = flows.product, flows.firm, flows.value
    keys, values, relative = [], [], []
    for place in pair:
        here = flows.destination == place
        keys.append(pair_key(product[here], firm[here]))
        values.append(value[here])
        relative.append(
            value[here] / pd.Series(value[here]).groupby(product[here]).transform("mean").to_numpy()
        )
    common, first, second = np.intersect1d(keys[0], keys[1], assume_unique=True, return_indices=True)
    for code, begin, count in zip(
        *np.unique(common >> 32, return_index=True, return_counts=True), strict=True
    ):
        if count >= FEWEST_FIRMS:
            x, y = first[begin : begin + count], second[begin : begin + count]
            yield (
                int(code),
                keys[0][x] & 0xFFFFFFFF,
                relative[0][x],
                relative[1][y],
                values[0][x] + values[1][y],
            )


def _pair_lines(flows: Flows, selection: Selection, pair: Pair) -> list[tuple]:
    """On a worker: each product's two lines, and the firms and sales behind them.

    The rules on thin cells and products do not apply.
    """
    flows, rule = apply_rules(flows, selection)
    flows = take(flows, rule >= THIN_CELL)
    return [
        (code, scale, *line(transform(x), transform(y)), *support_of(firms, total), firms, total)
        for code, firms, x, y, total in firms_in_both(flows, pair)
        for scale, transform in (("levels", np.asarray), ("logs", np.log))
    ]


def pair_lines(panel: Panel, selection: Selection, pair: Pair) -> list[tuple]:
    """The rows of `_pair_lines`, by product and scale."""
    parts = over_groups(
        panel, _pair_lines, selection, pair, by="product", digits=selection.digits, years=selection.years
    )
    return sorted((row for part in parts for row in part), key=lambda row: row[:2])
