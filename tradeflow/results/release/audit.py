"""What a reader can work out: the least and the greatest that each withheld total can be.

`bounds` is given the printed figures and the sums, and neither the true amounts nor how the figures were
chosen. It solves linear programs with HiGHS.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.sparse import coo_array, csc_array
from scipy.sparse.csgraph import connected_components

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import TradeflowError
from tradeflow.results.release.cells import NONE, Readings, shown_by
from tradeflow.results.release.ledger import COUNT, Ledger, alike_columns
from tradeflow.results.release.targets import Targets

LARGEST = 1e6
"""Each program is scaled so that its largest figure is this, well above the solver's tolerance of 1e-7."""
TOLERANCE = 1e-4
"""The share of a protection level that may be lost in solving."""
_UNBOUNDED = 3


class Line(NamedTuple):
    """One withheld total, or a sum of several. It holds only what a reader could work out."""

    figure: str
    reason: str
    """Why it must stay open; empty for a total that is withheld only for the sake of others."""
    lower: float
    upper: float
    safe: bool


def _limits(readings: Readings, totals: int) -> tuple[Floats, Floats, Readings]:
    """Each total's own limits; and the ratios, one for each pair, which also limit their divisors."""
    frame = pd.DataFrame(readings._asdict()).groupby(["total", "over"], as_index=False)
    frame = frame.agg({"low": "max", "high": "min"})
    plain, divided = frame[frame["over"] == NONE], frame[frame["over"] != NONE]
    low, high = np.zeros(totals), np.full(totals, np.inf)
    low[plain["total"]], high[plain["total"]] = plain["low"], plain["high"]
    ratios = Readings(*(divided[name].to_numpy() for name in Readings._fields))
    with np.errstate(divide="ignore", invalid="ignore"):
        np.fmax.at(low, ratios.over, low[ratios.total] / ratios.high)
        np.fmin.at(high, ratios.over, high[ratios.total] / ratios.low)
    return low, high, ratios


class _Program:
    """One system of totals that sums and ratios join.

    Thousands of products would make thousands of large programs. So totals that enter the same sums, and are
    limited in the same way, are pooled into one variable. That changes no bound.
    """

    def __init__(self, equations: csc_array, readings: Readings, asked: Bools) -> None:
        count = len(asked)
        low, high, ratios = _limits(readings, count)
        total, over = ratios.total, ratios.over
        with np.errstate(invalid="ignore"):  # On each side, is the ratio always the tighter limit, or never?
            floor, no_floor = ratios.low * low[over] >= low[total], ratios.low * high[over] <= low[total]
            cap, no_cap = ratios.high * high[over] <= high[total], ratios.high * low[over] >= high[total]
        shown = shown_by(readings, count)
        alone = (asked & shown) | (np.bincount(total, minlength=count) > 1)
        alone[over] = alone[total[~((floor | no_floor) & (cap | no_cap))]] = True
        divisor = np.full(count, NONE)
        divisor[total] = over
        keys = [alike_columns(equations), shown, divisor, np.where(alone, np.arange(count), NONE)]
        _, first, self.pool = np.unique(np.array(keys).T, axis=0, return_index=True, return_inverse=True)
        self.sizes = np.bincount(self.pool)
        self.unit = np.append(low, high[np.isfinite(high)]).max() / LARGEST or 1.0
        low, high = low / self.unit, high / self.unit
        self.bounds = np.array([np.bincount(self.pool, low), np.bincount(self.pool, high)]).T
        self.equations = equations[:, first]

        # A row for each pool and divisor, and each side: sign * (pool - slope * divisor - constant) <= 0.
        pairs, pair = np.unique(np.array([self.pool[total], self.pool[over]]).T, axis=0, return_inverse=True)
        rows, limits = np.zeros((2, len(pairs), len(first))), np.zeros((2, len(pairs)))
        sides = (-1, floor, ratios.low, low), (1, cap, ratios.high, high)
        for side, (sign, tighter, slopes, own) in enumerate(sides):
            binds = tighter | alone[total]
            slope = np.bincount(pair, np.where(binds, slopes, 0), len(pairs))
            weight = sign / np.sqrt(np.where(slope > 0, slope, 1))  # HiGHS drops tiny coefficients.
            np.add.at(rows[side], (np.arange(len(pairs)), pairs[:, 0]), weight)
            np.add.at(rows[side], (np.arange(len(pairs)), pairs[:, 1]), -weight * slope)
            limits[side] = weight * np.bincount(pair, np.where(binds, 0, own[total]), len(pairs))
        self.rows, self.limits = csc_array(rows.reshape(-1, len(first))), limits.ravel()
        self._solved: dict[tuple[int, ...], float] = {}

    def _extreme(self, sign: int, pools: list[int]) -> float:
        key = (sign, *pools)
        if key not in self._solved:
            objective = np.zeros(len(self.sizes))
            objective[pools] = sign
            zeros = np.zeros(self.equations.shape[0])
            problem = objective, self.rows, self.limits, self.equations, zeros, self.bounds
            # Presolving costs more than it saves here, and cannot tell unbounded from infeasible.
            solved = linprog(*problem, method="highs-ds", options={"presolve": False})
            if not solved.success and solved.status != _UNBOUNDED:
                raise TradeflowError(
                    f"The audit could not bound a withheld figure, so nothing was written: {solved.message}\n"
                    "Try fewer digits, with --set significant_digits=3."
                )
            extreme = sign * solved.fun if solved.success else np.inf
            self._solved[key] = extreme * self.unit if extreme > 1e-12 * LARGEST else 0.0
        return self._solved[key]

    def ends(self, totals: list[int]) -> tuple[float, float]:
        """Within a pool of withheld totals, any one may have all of it, or none."""
        counts: dict[int, int] = {}
        for total in totals:
            counts[self.pool[total]] = counts.get(self.pool[total], 0) + 1
        whole = sorted(pool for pool, count in counts.items() if count == self.sizes[pool])
        return self._extreme(1, whole) if whole else 0.0, self._extreme(-1, sorted(counts))


def bounds(equations: csc_array, readings: Readings, asked: Sequence[Sequence[int]]) -> Floats:
    """(asked, 2): the range of each sum of totals, where no total is negative. Each lies in one system."""
    count, entries = equations.shape[1], equations.tocoo()
    divided = readings.over != NONE
    heads = np.append(entries.col, readings.total[divided])
    tails = np.append(count + entries.row, readings.over[divided])
    links = coo_array((np.ones(len(heads)), (heads, tails)), shape=(count + equations.shape[0],) * 2)
    system: Ints = connected_components(links, directed=False)[1]
    wanted, found = np.zeros(count, bool), np.zeros((len(asked), 2))
    wanted[[total for totals in asked for total in totals]] = True
    systems = system[[totals[0] for totals in asked]]
    for number in np.unique(systems):
        inside = system[:count] == number
        place = np.append(np.cumsum(inside) - 1, NONE)
        total, over, low, high = readings.where(inside[readings.total])
        own = equations[:, np.flatnonzero(inside)][np.flatnonzero(system[count:] == number)]
        program = _Program(own, Readings(place[total], place[over], low, high), wanted[inside])
        for row in np.flatnonzero(systems == number).tolist():
            found[row] = program.ends([place[total] for total in asked[row]])
    return found


def audit(ledger: Ledger, targets: Targets, readings: Readings, further: Sequence[int]) -> list[Line]:
    """Bound every target and each total withheld `further`. Only then are the true amounts consulted."""
    every = [*targets.single, *targets.together(shown_by(readings, len(ledger.amounts)))]
    asked = [*(one.totals for one in every), *((one,) for one in further)]
    ends = bounds(ledger.equations, readings, asked)
    counts = np.array([totals[0] % 3 == COUNT for totals in asked], bool)
    ends[counts] = np.c_[np.ceil(ends[counts, 0] - TOLERANCE), np.floor(ends[counts, 1] + TOLERANCE)]
    lines = []
    for target, (lower, upper) in zip(every, ends.tolist(), strict=False):
        room = min((target.amount - lower) / target.fall, (upper - target.amount) / target.rise)
        lines.append(Line(ledger.label(target.totals), target.reason, lower, upper, room >= 1 - TOLERANCE))
    for total, (lower, upper) in zip(further, ends[len(every) :].tolist(), strict=True):
        lines.append(Line(ledger.label([total]), "", lower, upper, True))
    return lines
