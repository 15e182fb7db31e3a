"""The model's exports and moments at given parameters: Appendix D.1."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tradeflow.arrays import Floats, Ints
from tradeflow.models.multiproduct.kernels.entry import BATCH, choose_scopes, count_groups, enter_markets
from tradeflow.models.multiproduct.kernels.products import APPEAL_BITS, add_products, sell_products
from tradeflow.models.multiproduct.kernels.quantiles import VALUE_RANGE, keep_ranks, pack_sales
from tradeflow.models.multiproduct.theory.equations import Parameters, entry_cutoffs, optimal_scope
from tradeflow.models.multiproduct.theory.exports import Exports, position_in_run
from tradeflow.models.multiproduct.theory.moments import (
    LEVELS,
    SCOPE_STEPS,
    STRINGS,
    Markets,
    assemble,
    quantile_ranks,
)
from tradeflow.models.multiproduct.theory.shocks import Shocks

APPEALS = ndtri((np.arange(1 << APPEAL_BITS) + 0.5) / (1 << APPEAL_BITS))
GAP_BINS = 2048
"""Lesser products are too many to sort. Their quantiles come from bins about 0.01 wide, interpolated."""
ROUNDING = 1e-14
"""The scope tail and the entry noise are products of parameters, so they move this much when held fixed."""


class Setting(NamedTuple):
    """What the simulation takes from the data, and the reading of the sales equation."""

    region: Ints
    shares: Floats
    """Of all firms, those that sell in each destination."""
    max_scope: int
    luck_moves_sales: bool
    """As in step (iv) of D.1. In equation (25) the cost shock cancels from sales."""


class Sales(NamedTuple):
    """Simulated exports in full: a row per pair, and then a row per product in order of efficiency."""

    firm: Ints
    destination: Ints
    scope: Ints
    potential: Floats
    """Log sales of the core product at average appeal."""
    appeal: Floats
    log_sales: Floats

    @property
    def log_rank(self) -> Floats:
        """Of each product's efficiency within its pair."""
        return np.log(np.arange(1, self.scope.max(initial=0) + 1))[position_in_run(self.scope)]

    def exports(self) -> Exports:
        """As a customs office would see them."""
        return Exports.of(self.firm, self.destination, self.scope, self.log_sales)


def _entrants(parameters: Parameters, setting: Setting, shocks: Shocks) -> tuple[Ints, Ints, Ints, Floats]:
    """Their firm, destination, scope and potential."""
    noise, found = parameters.entry_noise, []
    cutoffs, tails = entry_cutoffs(setting.shares, noise), parameters.scope_tail[setting.region]
    for start, end, cutoff, tail in zip([0, *shocks.ends[:-1]], shocks.ends, cutoffs, tails, strict=True):
        advantage = shocks.productivity[start:end] - cutoff
        margin = advantage + noise * shocks.luck[start:end]
        enters = np.flatnonzero(margin > 0)
        scope = optimal_scope(margin[enters], tail, setting.max_scope).astype(np.int64)
        potential = (margin if setting.luck_moves_sales else advantage)[enters] / parameters.theta
        found.append((shocks.firm[start:end][enters], scope, potential))
    destination = np.repeat(np.arange(len(found)), [len(firm) for firm, _, _ in found])
    firm, scope, potential = map(np.concatenate, zip(*found, strict=True))
    return firm, destination, scope, potential


def _products(
    parameters: Parameters, scope: Ints, potential: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Their appeal and log sales."""
    appeal, log_sales = rng.standard_normal(scope.sum()), np.empty(scope.sum())
    appeal *= parameters.sigma_xi
    decay = parameters.alpha * np.log(np.arange(1, scope.max(initial=0) + 1))
    add_products(potential, scope, decay, appeal, log_sales)
    return appeal, log_sales


def simulate_sales(
    parameters: Parameters, setting: Setting, shocks: Shocks, rng: np.random.Generator
) -> Sales:
    """Every simulated flow, in units of its destination's first-product cost. `rng` draws the appeal."""
    firm, destination, scope, potential = _entrants(parameters, setting, shocks)
    return Sales(firm, destination, scope, potential, *_products(parameters, scope, potential, rng))


def simulate_exports(
    parameters: Parameters, setting: Setting, shocks: Shocks, rng: np.random.Generator
) -> Exports:
    """The exports of `simulate_sales`, without holding every flow."""
    firm, destination, scope, potential = _entrants(parameters, setting, shocks)
    return Exports.in_pieces(
        firm,
        destination,
        scope,
        lambda pairs, _: _products(parameters, scope[pairs], potential[pairs], rng)[1],
    )


def _binned_quantiles(counts: Ints) -> Floats:
    """Quantiles of minus the values, in bins, for each row of counts."""
    reach = np.cumsum(counts, axis=1)
    wanted = (1 - LEVELS) * reach[:, -1:]
    holding = np.array([np.searchsorted(row, targets) for row, targets in zip(reach, wanted, strict=True)])
    row = np.arange(len(counts))[:, None]
    return (reach[row, holding] - wanted) / np.maximum(counts[row, holding], 1) - holding - 1


def _packed_quantiles(values: Ints, sizes: Ints, cell_span: int, offset: float) -> Floats:
    """(cells, levels) of values that lie in runs of four cells, and which this spoils."""
    lower, upper, fraction = quantile_ranks(sizes, offset)
    ranks = np.stack([lower, upper], axis=2)
    values[: keep_ranks(values, sizes, cell_span, ranks)].sort()
    low, high = values[ranks[..., 0]], values[ranks[..., 1]]
    # Packing shifts each cell by a constant, which cancels from every difference of its quantiles.
    return np.where(sizes[:, None] > 0, low + fraction * (high - low), 0) * (VALUE_RANGE / cell_span)


class Simulator:
    """The moments as a function of the parameters, with the random numbers held fixed.

    An evaluation has four stages, each with parameters of its own: entry (the noise), scope (the tails),
    products (alpha and sigma_xi) and sales (theta). It begins at the first whose parameters have moved.
    """

    def __init__(self, setting: Setting, markets: Markets, shocks: Shocks) -> None:
        self.setting, self.markets, self.shocks = setting, markets, shocks
        firms, room = int(shocks.firm.max(initial=0)) + 1, len(shocks.firm) + 1
        self._cell_span = np.iinfo(np.int32).max // (4 * (len(markets.region) + markets.regions))
        self._log_rank = np.log(np.arange(1, setting.max_scope + 1))
        self._by_firm = (np.zeros(firms, np.uint8), np.zeros(firms, np.uint32))
        self._pairs, self._scopes = np.empty((2, room), np.uint32)
        self._margins, self._advantages, self._tops, self._totals = np.empty((4, room))
        self._order, self._links = np.empty(room, np.uint16), np.empty((room, 2), np.uint32)
        self._values = np.zeros(2 * room, np.int32)
        self._done: list[Floats] = []

    def __call__(self, parameters: Parameters) -> Floats:
        """(regions, 105); NaN where no simulated firm falls in a moment's cells."""
        stages = (
            (self._enter, np.array([parameters.entry_noise], float)),
            (self._choose_scopes, parameters.scope_tail),
            (self._sell, np.array([parameters.alpha, parameters.sigma_xi], float)),
        )
        for stage, (run, values) in enumerate(stages):
            if stage == len(self._done) or not (abs(values - self._done[stage]) <= ROUNDING * values).all():
                del self._done[stage:]
                run(values)
                self._done.append(values)
        return self._measure(parameters.theta)

    def _enter(self, values: Floats) -> None:
        setting, markets, noise = self.setting, self.markets, float(values[0])
        self._spans = spans = np.zeros((len(markets.region), 2), np.int64)
        self._link_spans = np.zeros((4 * markets.regions, 2), np.int64)
        strings = np.zeros((markets.regions, 4, 2 * STRINGS), np.int64)
        enter_markets(
            tuple(self.shocks),
            (markets.region, markets.place),
            (entry_cutoffs(setting.shares, noise), noise, noise * setting.luck_moves_sales),
            (spans, self._pairs, self._margins, self._advantages, self._links, self._link_spans, strings),
            self._by_firm,
        )
        self._strings = strings.sum(axis=1)[:, STRINGS:]
        # A batch is a run of one region's entrants. Only those in its leading destinations need their totals.
        batches, first = [], 0
        for home in range(markets.regions):
            inside = markets.region == home
            for summed, among in ((True, inside & (markets.place >= 0)), (False, inside)):
                last = spans[among, 1].max(initial=first)
                batches += [(at, min(at + BATCH, last), home, summed) for at in range(first, last, BATCH)]
                first = last
        self._batches = np.array(batches, np.int64).reshape(-1, 4)

    def _choose_scopes(self, tails: Floats) -> None:
        most = self.setting.max_scope
        tally = np.zeros((self.markets.regions, max(most, SCOPE_STEPS[-1]) + 1), np.int64)
        choose_scopes(self._margins, self._batches, tails, most, (self._scopes, self._order, tally))
        self._steps = np.add.reduceat(tally, np.concatenate([[0], SCOPE_STEPS]), axis=1)
        self._groups = np.empty((len(self._spans), 4), np.int64)
        count_groups(self._spans, self._scopes, self._groups)

    def _sell(self, values: Floats) -> None:
        decay, appeal = values[0] * self._log_rank, values[1] * APPEALS
        bins_per_log = (GAP_BINS - 1) / (decay[-1] + 2 * appeal[-1] + 1e-6)
        gaps = np.zeros((self.markets.regions, 3, GAP_BINS), np.int64)
        # Side by side, so that a product's appeal and its exponential come from one line of the cache.
        both = np.column_stack([appeal, np.exp(appeal)]).ravel()
        sell_products(
            self.shocks.key,
            (self._pairs, self._scopes, self._order),
            self._batches,
            (decay, appeal, np.exp(-decay), both, bins_per_log),
            (self._tops, self._totals, gaps),
        )
        counts = gaps.reshape(-1, GAP_BINS)
        self._gaps, self._gap_sizes = _binned_quantiles(counts) / bins_per_log, counts.sum(axis=1)

    def _measure(self, theta: float) -> Floats:
        markets, span = self.markets, self._cell_span
        packed = markets.counted.any(axis=1, keepdims=True)
        exports = (self._advantages, self._scopes, self._tops, self._totals, self._links)
        pack_sales(self._spans * packed, self._link_spans, exports, 1 / theta, (self._values, span))
        groups, linked = self._groups * packed, np.diff(self._link_spans).ravel()
        quantiles = _packed_quantiles(self._values, np.append(groups, linked), span, markets.offset)
        return assemble(
            np.concatenate([quantiles, self._gaps]),
            np.concatenate([(groups * markets.counted).ravel(), linked, self._gap_sizes]),
            self._steps,
            self._strings,
            markets,
        )
