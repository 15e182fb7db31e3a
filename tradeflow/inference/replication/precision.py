"""The Monte Carlo error of an interval's ends, and the rule that stops a run when it is small enough."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.inference.replication.draws import Draws

TAIL_DRAWS = 5
"""The rule first looks when each tail of the interval should hold this many draws: at 200, for 95%."""
STEP = 1.2
"""Each later look has this many times the draws of the last."""


class Ends(NamedTuple):
    """The middle share of an estimate's draws, and the Monte Carlo error of each of its ends."""

    lower: float
    upper: float
    lower_error: float
    upper_error: float


def interval_ends(draws: Floats, level: float) -> Ends | None:
    """None with fewer than two finite draws.

    A model may build its interval from quantiles or from the standard deviation, so an end's error is the
    larger of the two. A quantile's comes from the order statistics two binomial standard deviations either
    side of it. The standard deviation's comes from the draws' fourth moment.
    """
    draws = draws[np.isfinite(draws)]
    if len(draws) < 2:
        return None
    tail = (1 - level) / 2
    reach = 2 * math.sqrt(tail * (1 - tail) / len(draws))
    shares = np.add.outer([tail, 1 - tail], [-reach, 0, reach]).clip(0, 1)
    (before, ends, after) = np.quantile(draws, shares).T
    errors = (after - before) / (shares[:, 2] - shares[:, 0]) * reach / 2
    if width := float(draws.max() - draws.min()):
        squares = ((draws - draws.mean()) / width) ** 2
        of_deviation = width * squares.std() / (2 * math.sqrt(squares.mean() * len(draws)))
        errors = np.maximum(errors, NormalDist().inv_cdf(1 - tail) * of_deviation)
    return Ends(*map(float, ends), *map(float, errors))


def relative_error(draws: Draws, level: float) -> float:
    """The largest Monte Carlo error of an end, as a share of its interval's width. Infinite if unknown."""
    found = [interval_ends(draws.column(name), level) for name in draws.names]
    shares = [max(ends[2:]) / (ends.upper - ends.lower) for ends in found if ends and ends.upper > ends.lower]
    return max(shares, default=math.inf)


def first_look(level: float) -> int:
    """The rule looks at replications 0 to n - 1 for a fixed series of n, so timing cannot move the stop."""
    return max(round(TAIL_DRAWS / ((1 - level) / 2)), 100)


def next_look(look: int) -> int:
    """The look after `look`."""
    return math.ceil(look * STEP)
