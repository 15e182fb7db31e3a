"""Discounts as shares of the sunk cost of a country that is unlike home in every trait."""

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.models.extended_gravity.fit.bounds import money_unit, on_rays
from tradeflow.models.extended_gravity.kernels.simplex import OPTIMAL, solve
from tradeflow.models.extended_gravity.theory import DISCOUNTS, FULL_SUNK_COST, RAYS


def share_bounds(means: Floats) -> Floats:
    """(2, DISCOUNTS) over a set that is not empty: linear-fractional programs, after Charnes and Cooper.

    The unknowns are the costs over their sunk cost, and one over that cost. Where the set holds no sunk cost
    but zero, a share can be anything.
    """
    whole = np.append(FULL_SUNK_COST @ RAYS, 0)
    moments = np.column_stack([on_rays(means), -means[:, 0] / money_unit(means[:, 0])])
    parts = np.pad(np.array(list(DISCOUNTS.values())) @ RAYS, ((0, 0), (0, 1)))
    limits = np.tile([*np.zeros(len(means)), 1, -1], (2 * len(parts), 1))
    found = solve(np.vstack([moments, whole, -whole]), limits, np.vstack([parts, -parts]))
    ends = found.value.reshape(2, -1) * [[1], [-1]]
    return np.where(found.status.reshape(2, -1) == OPTIMAL, ends.round(9), [[0], [1]]) + 0.0
