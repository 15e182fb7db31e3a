"""The sample rules of section 3, and the filters of section 6, applied where the records are."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.errors import InputError
from tradeflow.models.sales_variance.options import Options
from tradeflow.moments.groups import over_groups
from tradeflow.moments.support import support_of
from tradeflow.panel.flows import Flows, take
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Support
from tradeflow.results.findings import LeftOut

NOT_ESTABLISHED, NOT_CORE, SMALL, THIN_CELL, THIN_PRODUCT, KEPT = range(6)
"""The sample rules, in order. A flow is counted under the first that removes it."""
POOLED = "all"


class Selection(NamedTuple):
    """All that a worker needs to apply the rules."""

    options: Options
    year: int
    digits: int | None
    core: Ints | None
    """Each firm's largest product, for the variant `core`."""
    unit: float
    """Firms' totals are summed as whole multiples of this, so that the order of addition cannot matter."""

    @property
    def years(self) -> list[int]:
        """The years to read."""
        return [self.year - 1, self.year] if self.options.variant == "established" else [self.year]


class SampleSize(NamedTuple):
    """A column of the paper's Table 1."""

    products: int
    destinations: int
    flows: int
    value: float
    support: Support
    destinations_per_firm: Ints
    """How many firm-products have 0, 1, 2... destinations."""
    firms_per_destination: Ints
    """How many product-destinations have 0, 1, 2... firms."""


class Sample(NamedTuple):
    """The flows that pass the rules, sorted by product, destination and firm."""

    selection: Selection
    products: list[str]
    product: Ints
    """A position in `products`."""
    destination: Ints
    firm: Ints
    value: Floats
    left_out: list[LeftOut]
    full: SampleSize
    restricted: SampleSize
    fullest_cell: int
    """The most firms in a product-destination, after the variant's filter."""

    def rows(self) -> list[slice]:
        """Each product's flows."""
        ends = np.searchsorted(self.product, np.arange(len(self.products) + 1)).tolist()
        return [slice(*pair) for pair in pairwise(ends)]


class _Totals(NamedTuple):
    """Some of a partition's flows, summed in ways that can be added up across partitions."""

    flows: int
    product_values: Floats
    destinations: Ints
    firms: Ints
    firm_units: Ints
    destinations_per_firm: Ints
    firms_per_destination: Ints


def pair_key(first: Ints, second: Ints) -> Ints:
    """One number for two codes, which sorts as they do."""
    return first.astype(np.int64) << 32 | second


def _group_sizes(key: Ints) -> Ints:
    _, group, sizes = np.unique(key, return_inverse=True, return_counts=True)
    return sizes[group]


def apply_rules(flows: Flows, selection: Selection) -> tuple[Flows, Ints]:
    """A partition's flows of the year, and the rule that removes each, or KEPT.

    Every product must lie whole in it.
    """
    options, now = selection.options, flows.year == selection.year
    rule = np.full(len(now), KEPT)
    if options.variant == "established":
        market = np.unique(pair_key(flows.product, flows.destination), return_inverse=True)[1]
        rule[_group_sizes(pair_key(market, flows.firm)) < 2] = NOT_ESTABLISHED
    elif selection.core is not None:
        rule[selection.core[flows.firm] != flows.product] = NOT_CORE
    flows, rule = take(flows, now), rule[now]
    rule[(rule == KEPT) & (flows.value < options.min_value)] = SMALL
    cell = pair_key(flows.product, flows.destination)
    rows = np.flatnonzero(rule == KEPT)
    rule[rows[_group_sizes(cell[rows]) < options.min_firms]] = THIN_CELL
    rows = np.flatnonzero(rule == KEPT)
    _, product, observations = np.unique(flows.product[rows], return_inverse=True, return_counts=True)
    destinations = np.bincount(product[np.unique(cell[rows], return_index=True)[1]])
    thin = (observations < options.min_observations) | (destinations < options.min_destinations)
    rule[rows[thin[product]]] = THIN_PRODUCT
    return flows, rule


def _totals(flows: Flows, unit: float) -> _Totals:
    firms, firm = np.unique(flows.firm, return_inverse=True)
    units = np.zeros(len(firms), np.int64)
    np.add.at(units, firm, np.ceil(flows.value / unit).astype(np.int64))
    return _Totals(
        len(firm),
        np.bincount(np.unique(flows.product, return_inverse=True)[1], flows.value).astype(float),
        np.unique(flows.destination),
        firms,
        units,
        np.bincount(np.unique(pair_key(flows.product, flows.firm), return_counts=True)[1]),
        np.bincount(np.unique(pair_key(flows.product, flows.destination), return_counts=True)[1]),
    )


def _select_part(flows: Flows, selection: Selection) -> tuple[list[np.ndarray], list[_Totals], int]:
    """On a worker: the kept flows, totals for each rule and for all flows, and the fullest cell's size."""
    flows, rule = apply_rules(flows, selection)
    totals = [_totals(take(flows, rule == one), selection.unit) for one in range(KEPT + 1)]
    fullest = max(len(one.firms_per_destination) for one in totals[THIN_CELL:]) - 1
    kept = [column[rule == KEPT] for column in (flows.product, flows.destination, flows.firm, flows.value)]
    return kept, [*totals, _totals(flows, selection.unit)], max(fullest, 0)


def _add_counts(counts: list[Ints]) -> Ints:
    total = np.zeros(max(map(len, counts)), np.int64)
    for part in counts:
        total[: len(part)] += part
    return total


def _size(totals: list[_Totals]) -> SampleSize:
    firms, firm = np.unique(np.concatenate([one.firms for one in totals]), return_inverse=True)
    units = np.zeros(len(firms), np.int64)
    np.add.at(units, firm, np.concatenate([one.firm_units for one in totals]))
    values = np.concatenate([one.product_values for one in totals])
    return SampleSize(
        len(values),
        len(np.unique(np.concatenate([one.destinations for one in totals]))),
        sum(one.flows for one in totals),
        math.fsum(values),
        support_of(firms, units.astype(float)) if len(firms) else Support(0, math.nan),
        _add_counts([one.destinations_per_firm for one in totals]),
        _add_counts([one.firms_per_destination for one in totals]),
    )


def _largest_products(flows: Flows) -> tuple[Ints, Ints]:
    """On a worker: firms, and the product with each one's highest sales. The lowest code wins a tie."""
    keys, group = np.unique(pair_key(flows.firm, flows.product), return_inverse=True)
    keys = keys[np.lexsort((-np.bincount(group, flows.value), keys >> 32))]
    firms, first = np.unique(keys >> 32, return_index=True)
    return firms, keys[first] & 0xFFFFFFFF


def _selection(panel: Panel, options: Options, year: int, digits: int | None) -> Selection:
    if options.variant == "established" and year - 1 not in panel.years:
        raise InputError(
            f"Established exports of {year} need the records of {year - 1}, which are missing.\n"
            "Add them, or use --set variant=all."
        )
    core = None
    if options.variant == "core":
        panel.require("product", by="variant=core")
        core = np.full(panel.firm_count, -1, np.int32)
        for firms, products in over_groups(panel, _largest_products, by="firm", digits=digits, years=[year]):
            core[firms] = products
    unit = 2.0 ** (math.frexp(panel.summary.value_used)[1] - 61)
    return Selection(options, year, digits, core, unit)


def select(panel: Panel, options: Options, year: int, *, whole_codes: bool = False) -> Sample:
    """The sample of `year`, which may have no products. `whole_codes` overrides the option `digits`."""
    digits = None if whole_codes else options.digits
    selection = _selection(panel, options, year, digits)
    parts = over_groups(panel, _select_part, selection, by="product", digits=digits, years=selection.years)
    product, destination, firm, value = map(np.concatenate, zip(*(part[0] for part in parts), strict=True))
    order = np.argsort(product, kind="stable")
    codes, product = np.unique(product[order], return_inverse=True)
    *removed, restricted, full = (_size([part[1][rule] for part in parts]) for rule in range(KEPT + 2))
    reasons = (
        f"not also sold in {year - 1}",
        "not the firm's largest product",
        f"value below {options.min_value:,g}",
        f"product-destination with fewer than {options.min_firms} firms",
        f"product with fewer than {options.min_observations} observations or "
        f"{options.min_destinations} destinations",
    )
    return Sample(
        selection,
        [label or POOLED for label in panel.products(digits)["product"].to_numpy()[codes]],
        product,
        destination[order],
        firm[order],
        value[order],
        [
            LeftOut(reason, size.flows, size.value, size.support)
            for reason, size in zip(reasons, removed, strict=True)
            if size.flows
        ],
        full,
        restricted,
        max(part[2] for part in parts),
    )


def usable_sample(panel: Panel, options: Options, year: int) -> Sample:
    """The sample of `year`; an InputError with the remedy if it has no products."""
    sample = select(panel, options, year)
    if sample.products:
        return sample
    remedies = []
    if options.digits and panel.has("product"):
        coarser = options.digits - 2 if options.digits > 2 else 0
        remedies.append(f"coarser products with --set digits={coarser}")
    if options.min_value or options.variant != "all":
        remedies.append("all flows with --set variant=all --set min_value=0")
    if sample.fullest_cell < options.min_firms:
        problem = f"No product-destination has {options.min_firms} or more firms in {year}"
        remedies.append("a lower min_firms")
    else:
        problem = (
            f"No product has {options.min_observations} observations in {options.min_destinations} or more "
            f"destinations in {year}, counting destinations with at least {options.min_firms} firms"
        )
        remedies.append("a lower min_firms, min_observations or min_destinations")
    if len(panel.years) > 1:
        remedies.append("another year")
    raise InputError(f"{problem}.\nTry {', or '.join(remedies)}.")


def years_of(panel: Panel, options: Options) -> tuple[int, list[str]]:
    """The year to estimate and any warning, once the year to compare it with has been checked."""
    year, warnings = panel.choose_year(options.year)
    other = options.compare_year
    if other is not None and (other == year or other not in panel.years):
        others = ", ".join(str(one) for one in panel.years if one != year)
        remedy = f"Set compare_year to one of {others}." if others else "Add the records of another year."
        raise InputError(f"Cannot compare {year} with compare_year={other}.\n{remedy}")
    return year, warnings


def whole_code_sample(panel: Panel, options: Options, year: int) -> Sample | None:
    """The sample at the records' own product level, if that is finer than the chosen one."""
    finer = len(panel.products(None)) > len(panel.products(options.digits))
    return select(panel, options, year, whole_codes=True) if finer else None
