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
from tradeflow.models.per_unit.fitting import Problem
from tradeflow.models.per_unit.options import Options, PercentileOptions
from tradeflow.moments.groups import over_groups
from tradeflow.moments.percentiles import RULES, cell_percentiles, cell_starts
from tradeflow.moments.support import support_by_group, support_of
from tradeflow.panel.flows import Flows
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import FIRMS, TOP_TWO
from tradeflow.results.findings import LeftOut

FEWEST_FIRMS = 5
"""The lowest `min_firms` that the options allow."""
SHARE_DIGITS = 9
"""A firm's total over several partitions depends on their order in its last bits. Rounding hides that."""


class _Tally(NamedTuple):
    """Flows that one partition leaves out."""

    flows: int
    by_product: Floats
    firm: Ints
    by_firm: Floats


class _Part(NamedTuple):
    flows: Flows
    unknown: _Tally
    small: _Tally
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
        one, other = self.product_support.iloc[product], self.support(self.destination).iloc[destination]
        return pd.DataFrame(
            {
                FIRMS: np.minimum(one[FIRMS].to_numpy(), other[FIRMS].to_numpy()),
                TOP_TWO: np.maximum(one[TOP_TWO].to_numpy(), other[TOP_TWO].to_numpy()),
            }
        )

    def where(self, keep: Bools, reason: str) -> Self:
        """The sample without some flows, which are counted under `reason`."""
        if keep.all():
            return self
        left_out = (*self.left_out, self.count(~keep, reason))
        return type(self)(rows_of(self.flows, keep), self.year, self.catalogue, self.labels, left_out)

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

    def problem(self, options: Options, sigma: float | Floats) -> Problem:
        """What the estimator needs of these cells. A sigma for each product frees gamma by product too."""
        return Problem(
            self.offsets,
            self.product,
            self.destination,
            np.full(len(self.product_codes), sigma, dtype=float),
            moments=options.moments,
            alpha=RULES[options.percentile_rule][0],
            trim=options.trim,
            order_statistics=options.matches_order_statistics,
            gamma_by_product=np.ndim(sigma) > 0,
            reject_mirror=options.rejects_mirror,
        )


def rows_of(flows: Flows, rows: Bools | Ints) -> Flows:
    """Some of the flows."""
    return Flows._make(column[rows] for column in flows)


def _tally(flows: Flows, rows: Bools) -> _Tally:
    value = flows.value[rows]
    firm, place = np.unique(flows.firm[rows], return_inverse=True)
    by_product = np.bincount(np.unique(flows.product[rows], return_inverse=True)[1], value)
    return _Tally(len(value), by_product.astype(float), firm, np.bincount(place, value).astype(float))


def _large_cells(flows: Flows, min_firms: int) -> _Part:
    starts, known = cell_starts(flows), ~np.isnan(flows.quantity)
    cell = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    firms = np.bincount(cell[known], minlength=len(starts) - 1)
    large = known & (firms >= min_firms)[cell]
    rows = np.flatnonzero(large)
    rows = rows[np.lexsort((flows.quantity[rows], cell[rows]))]
    return _Part(
        rows_of(flows, rows), _tally(flows, ~known), _tally(flows, known & ~large), int(firms.max(initial=0))
    )


def _left_out(reason: str, tallies: list[_Tally]) -> list[LeftOut]:
    flows = sum(tally.flows for tally in tallies)
    if not flows:
        return []
    by_product, firm, by_firm = (np.concatenate(column) for column in list(zip(*tallies, strict=True))[1:])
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
    """The year's cells with `min_firms` or more known quantities. Only their flows reach the driver."""
    panel.require("quantity", by="The per-unit model")
    parts = over_groups(panel, _large_cells, min_firms, by="product", digits=digits, years=[year])
    largest = max(part.largest for part in parts)
    if largest < min_firms:
        raise InputError(_too_small(largest, min_firms, digits, year, option))
    flows = Flows(*map(np.concatenate, zip(*(part.flows for part in parts), strict=True)))
    left_out = _left_out("no known quantity", [part.unknown for part in parts])
    left_out += _left_out(f"in cells of fewer than {min_firms} firms", [part.small for part in parts])
    ordered = rows_of(flows, np.argsort(flows.product, kind="stable"))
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


def obstacle(panel: Panel, options: Options) -> str | None:
    """Why there is no baseline sample, if there is none."""
    try:
        select_cells(panel, options, panel.choose_year(options.year)[0])
    except InputError as error:
        return str(error)
    return None


def percentile_table(panel: Panel, options: PercentileOptions) -> tuple[pd.DataFrame, list[str]]:
    """The table of `tradeflow moments percentiles`, and its warnings."""
    warnings = []
    if options.of is None and not panel.has("quantity"):
        warnings.append(
            "The records have no quantity, so these are percentiles of value. For quantities, name their "
            "column with --map quantity=COLUMN."
        )
    of = options.of or ("value" if warnings else "quantity")
    table = cell_percentiles(
        panel,
        options.percentiles,
        of=of,
        rule=options.percentile_rule,
        digits=options.digits,
        years=None if options.year is None else [panel.choose_year(options.year)[0]],
        min_firms=options.min_firms,
    )
    if table.empty:
        raise InputError(
            f"No product-destination cell has {options.min_firms} or more firms for which the variable is "
            "known.\nTry a lower --set min_firms=N, or coarser products with --set digits=4."
        )
    return table, warnings if of == "value" else panel.unit_warnings(options.digits)
