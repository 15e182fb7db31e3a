"""The five sets of moments of Appendix D.2, as an array of (regions, 105).

Three sets are made of quantiles. Their observations lie in cells: first four scope groups for each
destination, then four destination pairs for each region, then three rank groups for each region. A family
is the cells whose quantiles are averaged: those of one region and group.
"""

from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.models.multiproduct.kernels.entry import LEADERS
from tradeflow.models.multiproduct.kernels.observations import add_weights, label_gaps, running_total
from tradeflow.models.multiproduct.theory.exports import Exports

SCOPE_GROUPS = ("1", "2-3", "4-6", "7+")
RANK_GROUPS = SCOPE_GROUPS[1:]
TOP_LEVELS = (0.95, 0.90, 0.85, 0.80, 0.70, 0.60, 0.25)
GAP_LEVELS = (0.90, 0.75, 0.50, 0.25, 0.10)
PAIR_LEVELS = (0.95, 0.90, 0.85, 0.70, 0.60, 0.25)
SCOPE_STEPS = np.array([2, 4, 6, 8, 12, 16])
STEPS_REACHED = np.searchsorted(SCOPE_STEPS, np.arange(SCOPE_STEPS[-1] + 1), side="right")
LEVELS = np.array(sorted({*TOP_LEVELS, *GAP_LEVELS, *PAIR_LEVELS}))
STRINGS = 1 << LEADERS

TOP, GAP, SCOPE, STRING, PAIR = slice(0, 28), slice(28, 43), slice(43, 49), slice(49, 81), slice(81, 105)
SETS = {"top product": TOP, "lesser products": GAP, "scope": SCOPE, "strings": STRING, "sales ratios": PAIR}
MOMENTS = 105
FAMILIES = 11
PLOTTING_OFFSETS = {"blom": 3 / 8, "linear": 1.0}


def _quantile_moments() -> tuple[Ints, Floats]:
    family, contrast = np.full(MOMENTS, -1), np.zeros((MOMENTS, FAMILIES, len(LEVELS)))
    blocks = ((TOP, range(4), TOP_LEVELS), (PAIR, range(4, 8), PAIR_LEVELS), (GAP, range(8, 11), GAP_LEVELS))
    for block, members, levels in blocks:
        for moment, (member, level) in enumerate(((m, p) for m in members for p in levels), block.start):
            family[moment] = member
            contrast[moment, member] = 1.0 * (level == LEVELS) - (block != GAP) * (LEVELS == 0.5)
    return family, contrast.reshape(MOMENTS, -1).T


FAMILY_OF_MOMENT, CONTRASTS = _quantile_moments()
"""Each moment's family (-1 for shares), and the map from a region's quantiles to its moments."""


class Markets(NamedTuple):
    """The destinations as the moments see them, from the most popular down."""

    region: Ints
    place: Ints
    """The position among the region's five most popular destinations, or -1."""
    counted: Bools
    """(destinations, 4): the scope groups with enough firms for their quantiles to count."""
    offset: float
    """Of the quantile rule: the i-th of n values is the quantile (i - offset) / (n + 1 - 2 offset)."""

    @property
    def regions(self) -> int:
        """How many there are."""
        return int(self.region.max()) + 1

    @property
    def family(self) -> Ints:
        """Each cell's family, numbered through all regions."""
        first = FAMILIES * np.arange(self.regions)[:, None]
        blocks = (first[self.region] + np.arange(4), first + np.arange(4, 8), first + np.arange(8, 11))
        return np.concatenate([block.ravel() for block in blocks])


def scope_group(scope: Ints) -> Ints:
    """The position in SCOPE_GROUPS of a scope, or of a rank."""
    return np.array([0, 0, 1, 1, 2, 2, 2, 3]).take(scope, mode="clip")


def arrange_markets(exports: Exports, region: Ints, smallest_cell: int, rule: str) -> Markets:
    """The markets of destinations that are numbered from the most popular down."""
    place = np.full(len(region), -1)
    for member in np.unique(region):
        leaders = np.flatnonzero(region == member)[:LEADERS]
        place[leaders] = np.arange(len(leaders))
    sizes = np.bincount(4 * exports.destination + scope_group(exports.scope), minlength=4 * len(region))
    return Markets(region, place, sizes.reshape(-1, 4) >= smallest_cell, PLOTTING_OFFSETS[rule])


class Observations(NamedTuple):
    """Everything that the moments count, each with the firm that it belongs to."""

    cell: Ints
    cell_firm: Ints
    value: Floats
    step: Ints
    """For each pair: 7 times its region, plus how many of SCOPE_STEPS its scope reaches."""
    step_firm: Ints
    string: Ints
    """For each firm in each region: 32 times the region, plus a bit for each leader that it sells to."""
    string_firm: Ints

    def in_order(self) -> "Observations":
        """Sorted by cell and value, as `measure` needs them."""
        order = np.argsort(self.value, kind="stable")
        order = order[np.argsort(self.cell[order], kind="stable")]
        return self._replace(cell=self.cell[order], cell_firm=self.cell_firm[order], value=self.value[order])


def observe(exports: Exports, markets: Markets) -> Observations:
    """Sort exports into the moments' cells."""
    firm, destination, scope = exports.firm, exports.destination, exports.scope
    region, place, group = markets.region[destination], markets.place[destination], scope_group(scope)
    first_pair, regions = 4 * len(markets.region), markets.regions
    counted = markets.counted[destination, group]

    member = firm * regions + region
    exporting = np.bincount(member) > 0
    exporters, exporter = np.flatnonzero(exporting), np.cumsum(exporting)[member] - 1
    in_leader = np.full(len(exporters), np.nan)
    in_leader[exporter[place == 0]] = exports.total[place == 0]
    ratio = exports.total - in_leader[exporter]
    paired = (place > 0) & ~np.isnan(ratio)
    bits = np.bincount(exporter, (1 << place + 1) >> 1).astype(np.int64)

    cell, cell_firm = np.empty((2, counted.sum() + paired.sum() + len(exports.gaps)), np.int32)
    lesser = len(cell) - len(exports.gaps)
    cell[:lesser] = np.concatenate(
        [(4 * destination + group)[counted], first_pair + 4 * region[paired] + place[paired] - 1]
    )
    cell_firm[:lesser] = np.concatenate([firm[counted], firm[paired]])
    label_gaps(scope, first_pair + 4 * regions + 3 * region, firm, cell[lesser:], cell_firm[lesser:])
    return Observations(
        cell=cell,
        cell_firm=cell_firm,
        value=np.concatenate([exports.top[counted], ratio[paired], exports.gaps]),
        step=7 * region + STEPS_REACHED.take(scope, mode="clip"),
        step_firm=firm,
        string=STRINGS * (exporters % regions) + bits,
        string_firm=exporters // regions,
    )


def quantile_ranks(sizes: Ints, offset: float, levels: Floats = LEVELS) -> tuple[Ints, Ints, Floats]:
    """(cells, levels): the ranks, from 0, between which each quantile lies, and how far from the lower."""
    size = np.maximum(sizes, 1)[:, None]
    position = np.clip(levels * (size + 1 - 2 * offset) + offset - 1, 0, size - 1)
    below = position.astype(np.int64)
    return below, np.minimum(below + 1, size - 1), position - below


def cell_quantiles(
    values: Floats | Ints, sizes: Ints, offset: float, reach: Ints | None = None, levels: Floats = LEVELS
) -> Floats:
    """(cells, levels) from values sorted by cell and size; zero for an empty cell.

    In a resample, `reach` is the running total of the values' weights and `sizes` are the cells' weights.
    """
    quantiles, filled = np.zeros((len(sizes), len(levels))), sizes > 0
    lower, upper, fraction = quantile_ranks(sizes[filled], offset, levels)
    start = (np.cumsum(sizes) - sizes)[filled, None]
    lower, upper = start + lower, start + upper
    if reach is not None:
        lower, upper = np.searchsorted(reach, lower, "right"), np.searchsorted(reach, upper, "right")
    quantiles[filled] = values[lower] + fraction * (values[upper] - values[lower])
    return quantiles


def family_means(quantiles: Floats, sizes: Ints, markets: Markets) -> tuple[Floats, Floats]:
    """Each family's quantiles, averaged over its cells by their sizes; and its size."""
    family, families, width = markets.family, FAMILIES * markets.regions, quantiles.shape[1]
    size = np.bincount(family, sizes, families).astype(float)
    slots = (family[:, None] * width + np.arange(width)).ravel()
    sums = np.bincount(slots, (quantiles * sizes[:, None]).ravel(), families * width).reshape(-1, width)
    return sums / np.maximum(size, 1)[:, None], size


def assemble(quantiles: Floats, sizes: Ints, steps: Floats, strings: Floats, markets: Markets) -> Floats:
    """The moments, from the cells' quantiles and the counts of steps and strings. NaN if unobserved."""
    means, size = family_means(quantiles, sizes, markets)
    moments = means.reshape(markets.regions, -1) @ CONTRASTS
    moments[size.reshape(-1, FAMILIES)[:, FAMILY_OF_MOMENT] == 0] = np.nan
    reaching = np.cumsum(steps.reshape(-1, 7)[:, ::-1], axis=1)[:, ::-1]
    strings = strings.reshape(-1, STRINGS)
    with np.errstate(invalid="ignore"):
        moments[:, SCOPE] = reaching[:, 1:] / reaching[:, :1]
        moments[:, STRING] = strings / strings.sum(axis=1, keepdims=True)
    return moments


def measure(seen: Observations, markets: Markets, weights: Ints) -> Floats:
    """The moments of observations `in_order`, when each firm counts `weights` times."""
    reach = np.empty(len(seen.cell) + 1, np.int64)
    running_total(weights, seen.cell_firm, reach)
    sizes = np.diff(
        reach[np.searchsorted(seen.cell, np.arange(len(markets.family) + 1, dtype=seen.cell.dtype))]
    )
    steps, strings = np.zeros(7 * markets.regions, np.int64), np.zeros(STRINGS * markets.regions, np.int64)
    add_weights(weights, seen.step_firm, seen.step, steps)
    add_weights(weights, seen.string_firm, seen.string, strings)
    quantiles = cell_quantiles(seen.value, sizes, markets.offset, reach[1:])
    return assemble(quantiles, sizes, steps.astype(float), strings.astype(float), markets)
