"""What is to be fitted: the data's moments, which of them count, and what the simulation takes as given."""

from typing import NamedTuple, Self

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import InputError
from tradeflow.models.multiproduct.exports import Exports
from tradeflow.models.multiproduct.kernels import LEADERS
from tradeflow.models.multiproduct.moments import (
    FAMILIES,
    FAMILY_OF_MOMENT,
    GAP,
    GAP_LEVELS,
    MOMENTS,
    PAIR,
    SETS,
    STRING,
    STRINGS,
    Markets,
    Observations,
    arrange_markets,
    measure,
    observe,
)
from tradeflow.models.multiproduct.options import MomentOptions, Options
from tradeflow.models.multiproduct.simulator import Setting
from tradeflow.models.multiproduct.theory import PAPER_EXPORTER_SHARE

FEWEST_FIRMS = 10
"""Whatever `min_firms` says: with fewer, resamples would often leave a moment without any observation."""
OVERSAMPLING = 3
"""Section 4.3 simulates three times as many firms as there are."""
FEWEST_SIMULATED_EXPORTERS = 8000
"""Enough to measure the covariance of 210 moments, however small the sample."""
MOST_SIMULATED_FIRMS = 100_000_000
"""Each takes about 30 bytes while the shocks are drawn."""


class Evidence(NamedTuple):
    """The data's moments, and all that a resample of firms needs to measure them again."""

    seen: Observations
    markets: Markets
    firm: Ints
    destination: Ints
    scope: Ints
    moments: Floats
    available: Bools
    """(regions, 105): those that rest on enough firms."""

    @property
    def exporters(self) -> int:
        """How many there are."""
        return int(self.firm.max()) + 1


def gather(exports: Exports, region: Ints, options: MomentOptions) -> Evidence:
    """The evidence in exports whose firms are numbered without gaps, and destinations by popularity."""
    markets = arrange_markets(exports, region, options.smallest_cell, options.quantile_rule)
    seen, firms = observe(exports, markets).in_order(), int(exports.firm.max()) + 1
    present = np.zeros((FAMILIES * markets.regions, firms), bool)
    present[markets.family[seen.cell], seen.cell_firm] = True
    thick = present.sum(axis=1).reshape(-1, FAMILIES) >= max(options.smallest_cell, FEWEST_FIRMS)
    available = np.where(FAMILY_OF_MOMENT >= 0, thick[:, FAMILY_OF_MOMENT], True)
    leaders = np.minimum(np.bincount(region), LEADERS)[:, None]
    available[:, STRING] = (leaders > 1) & (np.arange(STRINGS) < 2**leaders)
    moments = measure(seen, markets, np.ones(firms, np.int64))
    return Evidence(seen, markets, exports.firm, exports.destination, exports.scope, moments, available)


def lost_moments(evidence: Evidence, regions: tuple[str, ...], options: MomentOptions) -> list[str]:
    """A warning for each region that lacks some of its moments."""
    warnings, destinations = [], np.bincount(evidence.markets.region)
    for name, available, count in zip(regions, evidence.available, destinations, strict=True):
        lost = [f"{n} on {kind}" for kind, block in SETS.items() if (n := int((~available[block]).sum()))]
        why = f"cells of fewer than {max(options.smallest_cell, FEWEST_FIRMS)} firms do not count"
        if count < LEADERS:
            why = f"it has only {count} of the {LEADERS} destinations that strings need, and {why}"
        if lost:
            total = MOMENTS - available.sum()
            warnings.append(
                f"The region {name} loses {total} of its {MOMENTS} moments ({', '.join(lost)}): {why}."
            )
    return warnings


class Problem(NamedTuple):
    """One estimation: of the sample, or of a resample."""

    evidence: Evidence
    options: Options
    potential_firms: float
    simulated_firms: int
    weights: Ints
    """How often each firm counts."""
    moments: Floats
    setting: Setting

    @property
    def used(self) -> Bools:
        """(regions, 105): the moments that are matched. The restricted models follow footnote 34."""
        used = self.evidence.available.copy()
        if not self.options.low_ranks:
            used[:, GAP.stop - len(GAP_LEVELS) : GAP.stop] = False
        if self.options.variant == "no-appeal-shocks":
            used[:, GAP] &= np.tile(GAP_LEVELS, 3) == 0.5
        if self.options.variant == "no-cost-shocks":
            used[:, STRING] = used[:, PAIR] = False
        return used

    @property
    def free(self) -> Bools:
        """Which of the search's coordinates are estimated."""
        shocks = [self.options.variant != variant for variant in ("no-appeal-shocks", "no-cost-shocks")]
        return np.array([True] * (self.evidence.markets.regions + 2) + shocks)

    def resampled(self, weights: Ints) -> Self:
        """The same problem when each firm counts `weights` times. The cells that count stay the same."""
        moments = measure(self.evidence.seen, self.evidence.markets, weights)
        setting = _setting(self.evidence, self.options, self.potential_firms, weights)
        return self._replace(
            weights=weights, moments=np.where(np.isnan(moments), self.moments, moments), setting=setting
        )


def _setting(evidence: Evidence, options: Options, potential_firms: float, weights: Ints) -> Setting:
    counts = weights[evidence.firm]
    entrants = np.bincount(evidence.destination, counts, len(evidence.markets.region))
    return Setting(
        region=evidence.markets.region,
        shares=np.minimum(entrants, potential_firms - 0.5) / potential_firms,
        max_scope=options.max_scope or int(evidence.scope[counts > 0].max()),
        luck_moves_sales=options.sales_equation == "appendix",
    )


def pose(exports: Exports, region: Ints, options: Options) -> Problem:
    """The sample's problem, or an InputError that says which parameter it could not tell."""
    evidence = gather(exports, region, options)
    exporters = evidence.exporters
    potential = options.potential_firms or exporters / PAPER_EXPORTER_SHARE
    if potential < exporters:
        raise InputError(
            f"potential_firms={potential} is fewer than the sample's {exporters:,} exporters.\n"
            "Give the number of all firms, non-exporters included."
        )
    simulated = options.simulated_firms or round(
        potential * max(OVERSAMPLING, FEWEST_SIMULATED_EXPORTERS / exporters)
    )
    if simulated > MOST_SIMULATED_FIRMS:
        raise InputError(
            f"The simulation would need {simulated:,} firms, and {MOST_SIMULATED_FIRMS:,} is the most.\n"
            "Check potential_firms, or lower simulated_firms."
        )
    if simulated < potential / 2:
        raise InputError(
            f"simulated_firms={simulated} would leave cells empty that the data fill: it is under "
            "half of the "
            f"{potential:,.0f} potential firms.\nTry --set simulated_firms={round(potential)} or more."
        )
    ones = np.ones(exporters, np.int64)
    problem = Problem(
        evidence,
        options,
        potential,
        simulated,
        ones,
        evidence.moments,
        _setting(evidence, options, potential, ones),
    )
    if not problem.used[:, GAP].any():
        raise InputError(
            f"Too few firms sell several products in one destination to tell how sales fall with rank.\n"
            f"Try finer products than digits={options.digits}, or a longer period of records."
        )
    if not (problem.used[:, FAMILY_OF_MOMENT >= 0].sum() > problem.used[:, GAP].sum()):
        raise InputError(
            f"No destination has {max(options.smallest_cell, FEWEST_FIRMS)} firms of like scope, so "
            "the spread "
            "of sales cannot be measured.\nTry --set min_firms=10, or a longer period of records."
        )
    if options.variant != "no-cost-shocks" and not problem.used[:, STRING].any():
        raise InputError(
            "No region has two destinations, so there are no strings to tell sigma_c.\n"
            "Use wider regions, or --set variant=no-cost-shocks."
        )
    return problem
