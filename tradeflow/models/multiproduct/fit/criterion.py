"""What the criterion matches: which moments count, and what the simulation takes as given."""

from typing import NamedTuple, Self

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import InputError
from tradeflow.models.multiproduct.options import Options
from tradeflow.models.multiproduct.sample.data_moments import FEWEST_FIRMS, DataMoments, measure_sample
from tradeflow.models.multiproduct.theory.equations import PAPER_EXPORTER_SHARE
from tradeflow.models.multiproduct.theory.exports import Exports
from tradeflow.models.multiproduct.theory.moments import (
    FAMILY_OF_MOMENT,
    GAP,
    GAP_LEVELS,
    PAIR,
    STRING,
    measure,
)
from tradeflow.models.multiproduct.theory.simulator import Setting

OVERSAMPLING = 3
"""Section 4.3 simulates three times as many firms as there are."""
FEWEST_SIMULATED_EXPORTERS = 8000
"""Enough to measure the covariance of 210 moments, however small the sample."""
MOST_SIMULATED_FIRMS = 100_000_000
"""Each takes about 30 bytes while the shocks are drawn."""


class Unidentified(InputError):
    """The sample cannot tell a parameter."""


class Problem(NamedTuple):
    """One estimation: of the sample, or of a resample."""

    data: DataMoments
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
        used = self.data.available.copy()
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
        return np.array([True] * (self.data.markets.regions + 2) + shocks)

    def resampled(self, weights: Ints) -> Self:
        """The same problem when each firm counts `weights` times. The cells that count stay the same."""
        moments = measure(self.data.seen, self.data.markets, weights)
        setting = _setting(self.data, self.options, self.potential_firms, weights)
        return self._replace(
            weights=weights, moments=np.where(np.isnan(moments), self.moments, moments), setting=setting
        )


def _setting(data: DataMoments, options: Options, potential_firms: float, weights: Ints) -> Setting:
    counts = weights[data.firm]
    entrants = np.bincount(data.destination, counts, len(data.markets.region))
    return Setting(
        region=data.markets.region,
        shares=np.minimum(entrants, potential_firms - 0.5) / potential_firms,
        max_scope=options.max_scope or int(data.scope[counts > 0].max()),
        luck_moves_sales=options.sales_equation == "appendix",
    )


def pose_problem(exports: Exports, region: Ints, options: Options) -> Problem:
    """The sample's problem, or `Unidentified`, which says which parameter it could not tell."""
    data = measure_sample(exports, region, options)
    exporters = data.exporters
    potential = options.potential_firms or exporters / PAPER_EXPORTER_SHARE
    if potential < exporters:
        raise Unidentified(
            f"potential_firms={potential} is fewer than the sample's {exporters:,} exporters.\n"
            "Give the number of all firms, non-exporters included."
        )
    simulated = options.simulated_firms or round(
        potential * max(OVERSAMPLING, FEWEST_SIMULATED_EXPORTERS / exporters)
    )
    if simulated > MOST_SIMULATED_FIRMS:
        raise Unidentified(
            f"The simulation would need {simulated:,} firms, and {MOST_SIMULATED_FIRMS:,} is the most.\n"
            "Check potential_firms, or lower simulated_firms."
        )
    if simulated < potential / 2:
        raise Unidentified(
            f"simulated_firms={simulated} would leave cells empty that the data fill: it is under "
            "half of the "
            f"{potential:,.0f} potential firms.\nTry --set simulated_firms={round(potential)} or more."
        )
    ones = np.ones(exporters, np.int64)
    problem = Problem(
        data, options, potential, simulated, ones, data.moments, _setting(data, options, potential, ones)
    )
    _require_identification(problem)
    return problem


def _require_identification(problem: Problem) -> None:
    options = problem.options
    if not problem.used[:, GAP].any():
        raise Unidentified(
            f"Too few firms sell several products in one destination to tell how sales fall with rank.\n"
            f"Try finer products than digits={options.digits}, or a longer period of records."
        )
    if not (problem.used[:, FAMILY_OF_MOMENT >= 0].sum() > problem.used[:, GAP].sum()):
        raise Unidentified(
            f"No destination has {max(options.smallest_cell, FEWEST_FIRMS)} firms of like scope, so "
            "the spread "
            "of sales cannot be measured.\nTry --set min_firms=10, or a longer period of records."
        )
    if options.variant != "no-cost-shocks" and not problem.used[:, STRING].any():
        raise Unidentified(
            "No region has two destinations, so there are no strings to tell sigma_c.\n"
            "Use wider regions, or --set variant=no-cost-shocks."
        )
