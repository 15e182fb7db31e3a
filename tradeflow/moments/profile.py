"""A panel's margins: a row for each firm and year, each cell, each product and each destination."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.moments.groups import over_groups
from tradeflow.moments.percentiles import cell_starts
from tradeflow.panel.flows import Flows
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import FIRMS, TOP_TWO

MARGINS = ("product", "destination")


class Profile(NamedTuple):
    """All that `describe` and the indicators need. Every frame is sorted by its keys."""

    firm_years: pd.DataFrame
    """`firm` (its code), `year`, `value`, `flows`, and `measured`, the value of flows with a quantity. For
    each margin, such as `product`: their number, `products`; `new_products`, which the firm did not export
    the year before; `new_product_value`; and `kept_products`, the new ones that it exports the year after."""
    cells: pd.DataFrame
    """`product`, `destination` (both as codes), `year`, `firms` and `value`."""
    exporters: dict[str, pd.Series]
    """For each margin, the number of firms by year and code."""
    totals: dict[str, pd.DataFrame]
    """For each margin and for `chapter`, by label, over all years: `value` and the two disclosure columns."""


class _Part(NamedTuple):
    firm_years: pd.DataFrame
    exporters: dict[str, pd.Series]
    leaders: dict[str, pd.DataFrame]


def _sums(keys: Ints, value: Floats) -> tuple[Ints, Floats]:
    distinct, position = np.unique(keys, return_inverse=True)
    return distinct, np.bincount(position, value).astype(float)


def _leaders(code: Ints, value: Floats, firms: Ints) -> pd.DataFrame:
    """Of rows that each stand for `firms` firms, keep every code's two largest, and the count of firms."""
    order = np.lexsort((-value, code))
    code, value, firms = code[order], value[order], firms[order]
    first = np.searchsorted(code, code)
    rank = np.arange(len(code)) - first
    counts = np.where(rank == 0, np.bincount(first, firms, len(code)), 0).astype(np.int64)
    return pd.DataFrame({"code": code, "value": value, "firms": counts})[rank < 2]


def _by_firm(flows: Flows, first_year: int, years: int, chapter_of: Ints) -> _Part:
    span = years + 1  # With a year to spare, keys that differ by 1 are of one firm and item.
    firm, year = flows.firm.astype(np.int64), flows.year - first_year
    firm_year, row = np.unique(firm * span + year, return_inverse=True)

    def add(rows: Ints, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(rows, weights, len(firm_year)).astype(float)

    columns = {"firm": firm_year // span, "year": firm_year % span + first_year, "flows": add(row)}
    columns |= {"value": add(row, flows.value), "measured": add(row, flows.value * (flows.quantity > 0))}
    exporters, leaders = {}, {}
    codes = {"product": flows.product, "destination": flows.destination, "chapter": chapter_of[flows.product]}
    for margin, code in codes.items():
        width = int(code.max(initial=0)) + 1
        keys, value = _sums((firm * width + code) * span + year, flows.value)
        pairs, total = _sums(keys // span, value)
        leaders[margin] = _leaders(pairs % width, total, np.ones(len(pairs), np.int64))
        if margin in MARGINS:
            new, kept = np.diff(keys, prepend=-2) > 1, np.diff(keys, append=-2) == 1
            owner = np.searchsorted(firm_year, keys // (span * width) * span + keys % span)
            columns |= {f"{margin}s": add(owner), f"new_{margin}s": add(owner, new)}
            columns[f"new_{margin}_value"] = add(owner, value * new)
            columns[f"kept_{margin}s"] = add(owner, new & kept)
            served = pd.DataFrame({"year": keys % span + first_year, "code": keys // span % width})
            exporters[margin] = served.groupby(["year", "code"]).size()
    return _Part(pd.DataFrame(columns), exporters, leaders)


def _by_cell(flows: Flows) -> pd.DataFrame:
    starts = cell_starts(flows)
    keys = {name: getattr(flows, name)[starts[:-1]] for name in (*MARGINS, "year")}
    return pd.DataFrame(keys | {"firms": np.diff(starts), "value": np.add.reduceat(flows.value, starts[:-1])})


def _totals(labels: pd.Index, value: Floats, leaders: pd.DataFrame) -> pd.DataFrame:
    top = _leaders(*(leaders[name].to_numpy() for name in ("code", "value", "firms")))
    firms, two = (np.bincount(top["code"], top[name], len(labels)) for name in ("firms", "value"))
    with np.errstate(invalid="ignore"):
        share = np.where(firms > 2, np.minimum(two / value, 1), 1.0)
    return pd.DataFrame({"value": value, FIRMS: firms.astype(np.int64), TOP_TWO: share}, labels)[firms > 0]


def _by_pool(flows: Flows, layers: list[tuple[str, Ints]], pools: int) -> tuple[pd.DataFrame, Floats]:
    """Each layer gives every product, or every destination, one pool or -1."""
    leaders, values = [], []
    for margin, pool_of in layers:
        pool = pool_of[getattr(flows, margin)]
        rows = pool >= 0
        pairs, total = _sums(flows.firm[rows].astype(np.int64) * pools + pool[rows], flows.value[rows])
        leaders.append(_leaders(pairs % pools, total, np.ones(len(pairs), np.int64)))
        values.append(np.bincount(pairs % pools, total, pools))
    return pd.concat(leaders), np.sum(values, axis=0)


def pooled_totals(panel: Panel, digits: int | None, pools: Sequence[tuple[str, pd.Index]]) -> pd.DataFrame:
    """A row like those of `Profile.totals` for each pool, which is a margin and some of its labels."""
    products = pd.Index(panel.products(digits)["product"])
    labels = {"product": products, "chapter": products.str[:2], "destination": pd.Index(panel.destinations)}
    layers: list[tuple[str, Ints]] = []
    for number, (margin, members) in enumerate(pools):
        field, chosen = "product" if margin == "chapter" else margin, labels[margin].isin(members)
        pool_of = next((one for name, one in layers if name == field and (one[chosen] < 0).all()), None)
        if pool_of is None:
            layers.append((field, pool_of := np.full(len(chosen), -1)))
        pool_of[chosen] = number
    leaders, values = zip(
        *over_groups(panel, _by_pool, layers, len(pools), by="firm", digits=digits), strict=True
    )
    return _totals(pd.RangeIndex(len(pools)), np.sum(values, axis=0), pd.concat(leaders))


def profile(panel: Panel, digits: int | None = 6) -> Profile:
    """The panel's margins, with products at `digits`: one pass over each layout."""
    products = pd.Index(panel.products(digits)["product"])
    chapter_of, chapters = pd.factorize(products.str[:2], sort=True)
    first, span = panel.years[0], panel.years[-1] - panel.years[0] + 1
    parts = over_groups(panel, _by_firm, first, span, chapter_of, by="firm", digits=digits)
    cells = pd.concat(over_groups(panel, _by_cell, by="product", digits=digits))
    cells = cells.sort_values("product", kind="stable", ignore_index=True)

    margins = {
        "product": (products, cells["product"]),
        "destination": (pd.Index(panel.destinations), cells["destination"]),
        "chapter": (chapters, chapter_of[cells["product"]]),
    }
    totals = {
        margin: _totals(
            labels.rename(margin),
            np.bincount(codes, cells["value"], len(labels)).astype(float),
            pd.concat(part.leaders[margin] for part in parts),
        )
        for margin, (labels, codes) in margins.items()
    }
    return Profile(
        pd.concat(part.firm_years for part in parts).sort_values(["firm", "year"], ignore_index=True),
        cells,
        {
            margin: pd.concat(part.exporters[margin] for part in parts).groupby(["year", "code"]).sum()
            for margin in MARGINS
        },
        totals,
    )
