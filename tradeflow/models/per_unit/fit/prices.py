"""What freight and prices say of per-unit costs, with no assumption on the distribution of productivity.

Cells and firm-products lie whole in a partition, so the workers remove the effects. Firms span partitions, so
the workers return each firm's cross-products, from which the clustered errors are formed.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.inference.intervals import critical_value
from tradeflow.models.per_unit.fit.reduced_form import COLLINEAR
from tradeflow.moments.groups import over_groups
from tradeflow.moments.percentiles import cell_starts
from tradeflow.moments.regression import without_singletons
from tradeflow.panel.flows import Flows, FreightFlows, take
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import Estimate

FEWEST_FIRMS = 30
"""With fewer, clustered intervals are too short, and a figure would say too much of single firms."""
WEAK_INSTRUMENT = 10.0
"""Staiger and Stock's least first-stage F. Below it the estimate leans towards least squares."""
GRAIN = 2.0**-32
"""Cross-products are summed as whole multiples of this, so that the order of the sum cannot matter."""
RATE_BINS = np.linspace(-16, 16, 32_001)
"""Of log freight over value. The median is exact; its interval's ends are to a tenth of a percent."""


class Measured(NamedTuple):
    """An estimate, and the flows and firms that it rests on."""

    estimate: Estimate
    flows: int
    firms: int


class _Sums(NamedTuple):
    by_firm: pd.DataFrame
    """Indexed by firm: its flows, then the cross-products of all pairs of variables, in grains."""
    cells: int


def _mean_by(group: Ints, values: Floats) -> Floats:
    """Each row's group mean."""
    return (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]


def _relative_prices(flows: Flows) -> tuple[Flows, Ints, Ints, Floats]:
    """The flows whose price has another in its cell; their cell and firm-product; and that log price, less
    the cell's mean."""
    flows = take(flows, ~np.isnan(flows.quantity))
    sizes = np.diff(cell_starts(flows))
    flows, sizes = take(flows, np.repeat(sizes > 1, sizes)), sizes[sizes > 1]
    cell = np.repeat(np.arange(len(sizes)), sizes)
    line = np.unique(flows.product.astype(np.int64) << 32 | flows.firm, return_inverse=True)[1]
    price = np.log(flows.value / flows.quantity)
    return flows, cell, line, price - _mean_by(cell, price)


def _sums(firm: Ints, cell: Ints, variables: Sequence[Floats]) -> _Sums:
    crossed = [np.rint(one * other / GRAIN).astype(np.int64) for one in variables for other in variables]
    rows = pd.DataFrame(dict(enumerate([np.ones(len(firm), np.int64), *crossed])))
    return _Sums(rows.groupby(firm).sum(), len(np.unique(cell)))


def _slope(
    parts: Sequence[_Sums], outcome: int, terms: list[int], instruments: list[int], level: float
) -> Measured | None:
    """The first term's coefficient, with fixest's small-sample factors. None if it cannot be told."""
    sums = pd.concat([part.by_firm for part in parts]).groupby(level=0).sum().to_numpy()
    firms, flows, variables = len(sums), int(sums[:, 0].sum()), round((sums.shape[1] - 1) ** 0.5)
    freedom = flows - len(terms) - sum(part.cells for part in parts)
    if firms < FEWEST_FIRMS or freedom < 1:
        return None
    crossed = GRAIN * sums[:, 1:].reshape(firms, variables, variables)[:, instruments]
    total = crossed.sum(axis=0)
    if np.linalg.svd(total[:, terms], compute_uv=False)[-1] < max(GRAIN, COLLINEAR) * flows:
        return None
    bread = np.linalg.inv(total[:, terms])
    coefficients = bread @ total[:, outcome]
    influence = (crossed[:, :, outcome] - crossed[:, :, terms] @ coefficients) @ bread[0]
    se = float(np.sqrt(firms / (firms - 1) * (flows - 1) / freedom * np.sum(influence**2)))
    value, margin = float(coefficients[0]), float(stdtrit(firms - 1, (1 + level) / 2)) * se
    return Measured(Estimate(value, se, value - margin, value + margin), flows, firms)


def _freight_sums(all_flows: Flows) -> _Sums:
    """Of the firm's relative price elsewhere, its price, and its price over its freight per unit."""
    flows, cell, line, price = _relative_prices(all_flows)
    assert isinstance(flows, FreightFlows)
    others = np.bincount(line)[line] - 1
    elsewhere = (np.bincount(line, price)[line] - price) / np.maximum(others, 1)
    used = without_singletons(others > 0, [cell])
    variables = [column[used] for column in (elsewhere, price, np.log(flows.value / flows.freight))]
    return _sums(flows.firm[used], cell[used], [one - _mean_by(cell[used], one) for one in variables])


def freight_per_unit_part(panel: Panel, digits: int, year: int, level: float) -> Measured | None:
    """One less the elasticity of freight per unit to the unit value, within cells (Hummels and Skiba).

    That is the elasticity of value over freight. An error in quantity or value would enter both sides, so the
    instrument is the firm's relative price for the product elsewhere. None if that is weak.
    """
    parts = over_groups(panel.freighted(), _freight_sums, by="product", digits=digits, years=[year])
    first = _slope(parts, 1, [0], [0], level)
    if first is None or (first.estimate.value or 0) ** 2 < WEAK_INSTRUMENT * (first.estimate.se or 0) ** 2:
        return None
    return _slope(parts, 2, [1], [0], level)


def _rates(flows: Flows) -> tuple[Floats, Ints]:
    assert isinstance(flows, FreightFlows)
    rate = flows.freight / flows.value
    return rate, np.searchsorted(RATE_BINS[1:-1], np.log(rate))


def _count_rates(flows: Flows) -> Ints:
    return np.bincount(_rates(flows)[1], minlength=len(RATE_BINS) - 1)


def _around_median(flows: Flows, first: int, last: int) -> tuple[pd.Series, pd.Series]:
    """The counts of the rates in the middle bins; and each firm's flows above those less its flows below."""
    rate, place = _rates(flows)
    side = (place > last).astype(np.int64) - (place < first)
    return pd.Series(rate[side == 0]).value_counts(), pd.Series(side).groupby(flows.firm).sum()


def freight_rate(panel: Panel, digits: int, year: int, level: float) -> Measured | None:
    """The median of freight over value, with Woodruff's interval, clustered by firm."""
    over_freight = partial(over_groups, panel.freighted(), by="product", digits=digits, years=[year])
    reach = np.concatenate([[0], np.cumsum(np.sum(over_freight(_count_rates), axis=0))])
    flows = int(reach[-1])
    middle = np.array([(flows - 1) // 2, flows // 2])
    first, last = np.searchsorted(reach, middle, "right") - 1
    counts, sides = (
        pd.concat(parts).groupby(level=0).sum()
        for parts in zip(*over_freight(_around_median, first, last), strict=True)
    )
    if len(sides) < FEWEST_FIRMS:
        return None
    median = float(np.mean(counts.index[np.searchsorted(reach[first] + counts.cumsum(), middle, "right")]))
    margin = critical_value(level) * np.sqrt(np.sum(sides**2) * len(sides) / (len(sides) - 1)) / 2
    ranks = np.clip([middle[0] - margin, middle[1] + margin], 0, flows - 1)
    lower, upper = np.exp(RATE_BINS[np.searchsorted(reach, ranks, "right") - [1, 0]]).tolist()
    return Measured(
        Estimate(median, (upper - lower) / (2 * critical_value(level)), lower, upper), flows, len(sides)
    )


def _within_lines_and_cells(line: Ints, cell: Ints, variables: Floats) -> Floats:
    """One product's (flows, variables) less both effects: the firms' by means, and then the few cells'."""
    line, cell = (np.unique(codes, return_inverse=True)[1] for codes in (line, cell))
    sold = np.zeros((line.max() + 1, cell.max() + 1))
    sold[line, cell] = 1
    shares = sold / sold.sum(axis=1, keepdims=True)
    rest = np.column_stack([column - _mean_by(line, column) for column in variables.T])
    totals = np.column_stack([np.bincount(cell, column) for column in rest.T])
    effects = np.linalg.lstsq(np.diag(sold.sum(axis=0)) - sold.T @ shares, totals, rcond=COLLINEAR)[0]
    return np.asarray(rest - effects[cell] + (shares @ effects)[line])


def _distance_sums(all_flows: Flows, traits: Floats) -> _Sums:
    """Of log quantity, and the firm's mean relative price times each trait."""
    flows, cell, line, price = _relative_prices(all_flows)
    dearness = _mean_by(line, price)
    variables = np.column_stack([np.log(flows.quantity), dearness[:, None] * traits[flows.destination]])
    used: Bools = without_singletons(np.isfinite(variables).all(axis=1), [line, cell])
    line, cell, variables = line[used], cell[used], variables[used]
    starts = np.flatnonzero(np.diff(flows.product[used], prepend=-1, append=-1))
    for rows in (slice(*ends) for ends in pairwise(starts)):
        variables[rows] = _within_lines_and_cells(line[rows], cell[rows], variables[rows])
    return _sums(flows.firm[used], cell, list(variables.T))


def distance_slope(panel: Panel, digits: int, year: int, traits: Floats, level: float) -> Measured | None:
    """Whether dear firms ship relatively more to far markets (Alchian and Allen).

    Log quantity on the firm's mean log relative price times each of `traits` (destinations, terms), log
    distance first, with firm-product and cell effects.
    """
    parts = over_groups(panel, _distance_sums, traits, by="product", digits=digits, years=[year])
    terms = list(range(1, traits.shape[1] + 1))
    return _slope(parts, 0, terms, terms, level)


class Corroboration(NamedTuple):
    """The three estimates by name, where the inputs allow them."""

    found: dict[str, Measured]
    has_freight: bool
    traits: tuple[str, ...]
    """Those of `distance` and `gdp_per_capita` that are known."""


def corroborate(
    panel: Panel, digits: int, year: int, traits: pd.DataFrame | None, level: float
) -> Corroboration:
    """From all of the year's flows, in cells of any size. `traits` are in logs, by destination."""
    found: dict[str, Measured | None] = {}
    if panel.has("freight"):
        found["freight_per_unit_part"] = freight_per_unit_part(panel, digits, year, level)
        found["freight_rate"] = freight_rate(panel, digits, year, level)
    known = [name for name in ("distance", "gdp_per_capita") if traits is not None and name in traits]
    if traits is not None and "distance" in known:
        found["distance_slope"] = distance_slope(panel, digits, year, traits[known].to_numpy(float), level)
    return Corroboration(
        {name: one for name, one in found.items() if one}, panel.has("freight"), tuple(known)
    )
