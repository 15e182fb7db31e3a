"""The sample's moments, and which of them rest on enough firms."""

from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.models.multiproduct.kernels.entry import LEADERS
from tradeflow.models.multiproduct.options import MomentOptions
from tradeflow.models.multiproduct.theory.exports import Exports
from tradeflow.models.multiproduct.theory.moments import (
    FAMILIES,
    FAMILY_OF_MOMENT,
    STRING,
    STRINGS,
    Markets,
    Observations,
    arrange_markets,
    measure,
    observe,
)

FEWEST_FIRMS = 10
"""Whatever `min_firms` says: with fewer, resamples would often leave a moment without any observation."""


class DataMoments(NamedTuple):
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


def measure_sample(exports: Exports, region: Ints, options: MomentOptions) -> DataMoments:
    """The moments of exports whose firms are numbered without gaps, and destinations by popularity."""
    markets = arrange_markets(exports, region, options.smallest_cell, options.quantile_rule)
    seen, firms = observe(exports, markets).in_order(), int(exports.firm.max()) + 1
    present = np.zeros((FAMILIES * markets.regions, firms), bool)
    present[markets.family[seen.cell], seen.cell_firm] = True
    thick = present.sum(axis=1).reshape(-1, FAMILIES) >= max(options.smallest_cell, FEWEST_FIRMS)
    available = np.where(FAMILY_OF_MOMENT >= 0, thick[:, FAMILY_OF_MOMENT], True)
    leaders = np.minimum(np.bincount(region), LEADERS)[:, None]
    available[:, STRING] = (leaders > 1) & (np.arange(STRINGS) < 2**leaders)
    moments = measure(seen, markets, np.ones(firms, np.int64))
    return DataMoments(seen, markets, exports.firm, exports.destination, exports.scope, moments, available)
