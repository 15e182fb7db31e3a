"""From a panel to the cells that the estimator matches (section 3.1)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import InputError
from tradeflow.models.per_unit.options import Options
from tradeflow.moments.groups import over_groups
from tradeflow.moments.percentiles import cell_starts
from tradeflow.moments.support import support_by_group, support_of, weakest_by_row
from tradeflow.panel.flows import Flows, join, take
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import FIRMS, TOP_TWO
from tradeflow.results.findings import LeftOut

FEWEST_FIRMS = 5
"""The lowest `min_firms` that the options allow."""
SHARE_DIGITS = 9
"""A firm's total over several partitions depends on their order in its last bits. Rounding hides that."""
UNITS_OF_WEIGHT = (
    r"(?i)(net |gross )?(k|kg\w*|kilo\w*|g|gr|grm|gram\w*|t|tm|tne|mt|ton\w*|lbs?|lbr|pounds?|weight)\b.*"
)


class _Excluded(NamedTuple):
    """Flows that one partition leaves out."""

    flows: int
    by_product: Floats
    firm: Ints
    by_firm: Floats


class _Part(NamedTuple):
    flows: Flows
    unknown: _Excluded
    small: _Excluded
    largest: int


@dataclass(frozen=True)
class Sample:
    """The flows of one year's cells, sorted by product, destination and quantity."""

    flows: Flows
    year: int
    catalogue: pd.DataFrame
    """The panel's products: `product` and `unit`, by code."""
    labels: tuple[str, ...]
    """The panel's destinations, by code."""
    left_out: tuple[LeftOut, ...] = ()

    @cached_property
    def offsets(self) -> Ints:
        return cell_starts(self.flows)

    @cached_property
    def cell(self) -> Ints:
        """The cell of each flow."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    @cached_property
    def value(self) -> Floats:
        """Exports by cell."""
        return np.bincount(self.cell, self.flows.value).astype(float)

    @cached_property
    def product_codes(self) -> Ints:
        return np.unique(self.flows.product[self.offsets[:-1]])

    @cached_property
    def destination_codes(self) -> Ints:
        return np.unique(self.flows.destination[self.offsets[:-1]])

    @property
    def product(self) -> Ints:
        """Each cell's position in `products`."""
        return np.searchsorted(self.product_codes, self.flows.product[self.offsets[:-1]])

    @property
    def destination(self) -> Ints:
        """Each cell's position in `destinations`."""
        return np.searchsorted(self.destination_codes, self.flows.destination[self.offsets[:-1]])

    @property
    def products(self) -> np.ndarray:
        return self.catalogue["product"].to_numpy()[self.product_codes]

    @property
    def destinations(self) -> np.ndarray:
        return np.array(self.labels, dtype=object)[self.destination_codes]

    @property
    def share_of_exports(self) -> float:
        """Of the year's export value."""
        return float(self.value.sum() / (self.value.sum() + sum(rule.value for rule in self.left_out)))

    def support(self, group: Ints) -> pd.DataFrame:
        """The disclosure columns for groups of cells, numbered from zero."""
        return support_by_group(group[self.cell], self.flows.firm, self.flows.value, int(group.max()) + 1)

    @cached_property
    def product_support(self) -> pd.DataFrame:
        """The disclosure columns for whatever gives a product's beta away: those of its weakest cell.

        With beta, and b from other products, a reader has the B of each of the product's cells.
        """
        cells = self.support(np.arange(len(self.offsets) - 1))
        return cells.groupby(self.product).agg({FIRMS: "min", TOP_TWO: "max"})

    def pair_support(self, product: Ints, destination: Ints) -> pd.DataFrame:
        """The disclosure columns for the B of these pairs, which gives either effect from the other."""
        return weakest_by_row(
            self.product_support.iloc[product], self.support(self.destination).iloc[destination]
        )

    def where(self, keep: Bools, reason: str) -> Self:
        """The sample without some flows, which are counted under `reason`."""
        if keep.all():
            return self
        left_out = (*self.left_out, self.count(~keep, reason))
        return type(self)(take(self.flows, keep), self.year, self.catalogue, self.labels, left_out)

    def count(self, rows: Bools, reason: str) -> LeftOut:
        firm, value = self.flows.firm[rows], self.flows.value[rows]
        return LeftOut(reason, len(firm), float(value.sum()), support_of(firm, value))

    def connected(self) -> Self:
        """The set of products and destinations, linked by cells, that has most cells (footnote 48)."""
        if not len(self.flows.value):
            return self
        product, nodes = self.product, len(self.product_codes) + len(self.destination_codes)
        links = (np.ones(len(product)), (product, len(self.product_codes) + self.destination))
        component = connected_components(coo_array(links, shape=(nodes, nodes)), directed=False)[1][product]
        largest = np.lexsort((-np.bincount(component[self.cell]), -np.bincount(component)))[0]
        return self.where((component == largest)[self.cell], "outside the largest connected set")


def _excluded(flows: Flows, rows: Bools) -> _Excluded:
    value = flows.value[rows]
    firm, place = np.unique(flows.firm[rows], return_inverse=True)
    by_product = np.bincount(np.unique(flows.product[rows], return_inverse=True)[1], value)
    return _Excluded(len(value), by_product.astype(float), firm, np.bincount(place, value).astype(float))


def _large_cells(flows: Flows, min_firms: int) -> _Part:
    starts, known = cell_starts(flows), ~np.isnan(flows.quantity)
    cell = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    firms = np.bincount(cell[known], minlength=len(starts) - 1)
    large = known & (firms >= min_firms)[cell]
    rows = np.flatnonzero(large)
    rows = rows[np.lexsort((flows.quantity[rows], cell[rows]))]
    return _Part(
        take(flows, rows),
        _excluded(flows, ~known),
        _excluded(flows, known & ~large),
        int(firms.max(initial=0)),
    )


def _left_out(reason: str, parts: list[_Excluded]) -> list[LeftOut]:
    flows = sum(part.flows for part in parts)
    if not flows:
        return []
    by_product, firm, by_firm = (np.concatenate(column) for column in list(zip(*parts, strict=True))[1:])
    support = support_of(firm, by_firm)
    support = support._replace(top_two_share=round(support.top_two_share, SHARE_DIGITS))
    return [LeftOut(reason, flows, math.fsum(by_product), support)]


def _too_small(largest: int, min_firms: int, digits: int, year: int, option: str) -> str:
    remedies = []
    if largest >= FEWEST_FIRMS:
        lower = next(size for size in (21, 11, FEWEST_FIRMS) if size <= largest)
        remedies.append(f"--set {option}={lower}")
    if digits:
        remedies.append(f"coarser products with --set digits={min(4, max(digits - 2, 0))}")
    return (
        f"No product-destination cell has {min_firms} or more firms with a known quantity in {year} "
        f"(the largest has {largest}).\nTry {', or '.join(remedies) or 'records with more exporters'}."
    )


def large_cells(panel: Panel, digits: int, year: int, min_firms: int, option: str = "min_firms") -> Sample:
    """The year's cells with `min_firms` or more known quantities. Only their flows are gathered."""
    panel.require("quantity", by="The per-unit model")
    parts = over_groups(panel, _large_cells, min_firms, by="product", digits=digits, years=[year])
    largest = max(part.largest for part in parts)
    if largest < min_firms:
        raise InputError(_too_small(largest, min_firms, digits, year, option))
    flows = join([part.flows for part in parts])
    left_out = _left_out("no known quantity", [part.unknown for part in parts])
    left_out += _left_out(f"in cells of fewer than {min_firms} firms", [part.small for part in parts])
    ordered = take(flows, np.argsort(flows.product, kind="stable"))
    return Sample(ordered, year, panel.products(digits), panel.destinations, tuple(left_out))


def check_dispersion(sample: Sample) -> Sample:
    """Refuse cells whose percentile ratios are all one: any gamma would fit them."""
    quantity, first, size = sample.flows.quantity, sample.offsets[:-1], np.diff(sample.offsets)
    if (quantity[first + size // 20] == quantity[first + size - 1 - size // 20]).all():
        raise InputError(
            "Within each cell nearly all firms ship the same quantity, so there is no dispersion to match.\n"
            "Check the column of quantities, and name another with --map quantity=COLUMN."
        )
    return sample


def select_cells(panel: Panel, options: Options, year: int) -> Sample:
    """The baseline sample."""
    return check_dispersion(large_cells(panel, options.digits, year, options.min_firms).connected())


def not_by_weight(units: pd.Series) -> Bools:
    """Which units are known, and are no weight."""
    return ((units != "") & ~units.str.fullmatch(UNITS_OF_WEIGHT)).to_numpy(bool)
