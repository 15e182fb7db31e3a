"""The model's exports and moments at given parameters: Appendix D.1."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tradeflow.arrays import Floats, Ints
from tradeflow.models.multiproduct.kernels import APPEAL_BITS, VALUE_RANGE, count_strings, tally_exports
from tradeflow.models.multiproduct.theory.equations import Parameters, entry_cutoffs, optimal_scope
from tradeflow.models.multiproduct.theory.exports import Exports, position_in_run
from tradeflow.models.multiproduct.theory.moments import (
    LEVELS,
    SCOPE_STEPS,
    STRINGS,
    Markets,
    assemble,
    cell_quantiles,
)
from tradeflow.models.multiproduct.theory.shocks import Shocks

APPEALS = ndtri((np.arange(1 << APPEAL_BITS) + 0.5) / (1 << APPEAL_BITS))
GAP_BINS = 2048
"""Lesser products are too many to sort. Their quantiles come from bins about 0.01 wide, interpolated."""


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
    log_rank: Floats
    appeal: Floats
    log_sales: Floats

    def exports(self) -> Exports:
        """As a customs office would see them."""
        return Exports.of(self.firm, self.destination, self.scope, self.log_sales)


def simulate_sales(
    parameters: Parameters, setting: Setting, shocks: Shocks, rng: np.random.Generator
) -> Sales:
    """Every simulated flow, in units of its destination's first-product cost. `rng` draws the appeal."""
    noise = parameters.entry_noise
    destination = np.repeat(np.arange(len(shocks.ends)), np.diff(shocks.ends, prepend=0))
    advantage = shocks.productivity - entry_cutoffs(setting.shares, noise)[destination]
    margin = advantage + noise * shocks.luck
    enters = np.flatnonzero(margin > 0)
    destination, margin = destination[enters], margin[enters]
    tail = parameters.scope_tail[setting.region[destination]]
    scope = optimal_scope(margin, tail, setting.max_scope).astype(np.int64)
    potential = (margin if setting.luck_moves_sales else advantage[enters]) / parameters.theta
    log_rank = np.log(np.arange(1, setting.max_scope + 1))[position_in_run(scope)]
    appeal = parameters.sigma_xi * rng.standard_normal(len(log_rank))
    log_sales = np.repeat(potential, scope) - parameters.alpha * log_rank + appeal
    return Sales(shocks.firm[enters], destination, scope, potential, log_rank, appeal, log_sales)


def _binned_quantiles(counts: Ints) -> Floats:
    """Quantiles of minus the values, in bins, for each row of counts."""
    reach = np.cumsum(counts, axis=1)
    wanted = (1 - LEVELS) * reach[:, -1:]
    holding = np.array([np.searchsorted(row, targets) for row, targets in zip(reach, wanted, strict=True)])
    row = np.arange(len(counts))[:, None]
    return (reach[row, holding] - wanted) / np.maximum(counts[row, holding], 1) - holding - 1


class Simulator:
    """The moments as a function of the parameters, with the random numbers held fixed."""

    def __init__(self, setting: Setting, markets: Markets, shocks: Shocks) -> None:
        self.setting, self.markets, self.shocks = setting, markets, shocks
        firms, self._cells = int(shocks.firm.max(initial=0)) + 1, 4 * (len(markets.region) + markets.regions)
        self._cell_span = np.iinfo(np.int32).max // self._cells
        self._values = np.empty(2 * len(shocks.firm) + 1, np.int32)
        self._presence = np.zeros((markets.regions, firms), np.uint8)
        self._leader_sales = np.zeros((markets.regions, firms, 2), np.float32)
        longest = np.diff(shocks.ends, prepend=0).max() + 1
        self._scratch = (np.empty((3, longest), np.uint32), np.empty((3, longest)))
        self._log_rank = np.log(np.arange(1, setting.max_scope + 1))

    def __call__(self, parameters: Parameters) -> Floats:
        """(regions, 105); NaN where no simulated firm falls in a moment's cells."""
        setting, markets, noise = self.setting, self.markets, parameters.entry_noise
        decay, appeal = parameters.alpha * self._log_rank, parameters.sigma_xi * APPEALS
        bins_per_log = (GAP_BINS - 1) / (decay[-1] + 2 * appeal[-1] + 1e-6)
        regions, span = markets.regions, self._cell_span
        sizes = np.zeros(self._cells, np.int64)
        gaps = np.zeros((regions, 3, GAP_BINS), np.int64)
        scopes = np.zeros((regions, max(setting.max_scope, SCOPE_STEPS[-1]) + 1), np.int64)
        strings = np.zeros((regions, 4, 2 * STRINGS), np.int64)
        entry = (entry_cutoffs(setting.shares, noise), parameters.scope_tail, float(noise))
        sales = (1 / parameters.theta, float(noise * setting.luck_moves_sales))
        filled = tally_exports(
            tuple(self.shocks),
            (markets.region, markets.place, markets.counted),
            (*entry, *sales),
            (decay, appeal, np.exp(-decay), np.exp(appeal), bins_per_log),
            (self._values, span, sizes, gaps, scopes, self._presence, self._leader_sales, *self._scratch),
        )
        count_strings(self._presence, strings)
        values = self._values[:filled]
        values.sort()
        # Packing shifts each cell by a constant, which cancels from every difference of its quantiles.
        unpacked = cell_quantiles(values, sizes, markets.offset) * (VALUE_RANGE / span)
        counts = gaps.reshape(-1, GAP_BINS)
        return assemble(
            np.concatenate([unpacked, _binned_quantiles(counts) / bins_per_log]),
            np.concatenate([sizes, counts.sum(axis=1)]),
            np.add.reduceat(scopes, np.concatenate([[0], SCOPE_STEPS]), axis=1),
            strings.sum(axis=1)[:, STRINGS:],
            markets,
        )
