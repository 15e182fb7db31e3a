"""A figure's support: how many firms it rests on, and how far the largest two dominate it."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Support
from tradeflow.results.findings import LeftOut
from tradeflow.results.relations import (
    ALL_FLOWS,
    Groups,
    Parts,
    Relation,
    in_year,
    left_out_name,
    sample_name,
)

NEIGHBOURS = (5, 11, 21, 51)
"""A run does not know the `min_firms` of its release, which takes the first of these that is as many."""


def support_by_group(group: Ints, firm: Ints, value: Floats, groups: int) -> pd.DataFrame:
    """The two disclosure columns for groups 0 to `groups` - 1. A firm may have several rows in a group."""
    width = int(firm.max(initial=0)) + 1
    pairs, pair = np.unique(group.astype(np.int64) * width + firm, return_inverse=True)
    owner, total = pairs // width, np.bincount(pair, value, len(pairs))
    total = total[np.lexsort((-total, owner))]
    firms = np.bincount(owner, minlength=groups)
    leading = np.arange(len(pairs)) - (np.cumsum(firms) - firms)[owner] < 2
    with np.errstate(invalid="ignore"):
        share = np.bincount(owner, total * leading, groups) / np.bincount(owner, total, groups)
    return pd.DataFrame({FIRMS: firms, TOP_TWO: share})


def support_of(firm: Ints, value: Floats) -> Support:
    """The support of one figure that rests on all these rows."""
    row = support_by_group(np.zeros(len(firm), np.int64), firm, value, 1).iloc[0]
    return Support(int(row[FIRMS]), float(row[TOP_TWO]))


def weakest(supports: Iterable[Support]) -> Support:
    """The support of a figure that rests on several groups. One without firms has nothing to disclose."""
    filled = [support for support in supports if support.firms]
    return Support(min(one.firms for one in filled), max(one.top_two_share for one in filled))


def weakest_by_row(one: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """The disclosure columns of rows that each rest on two groups, which are paired by position."""
    firms = np.minimum(one[FIRMS].to_numpy(), other[FIRMS].to_numpy())
    return pd.DataFrame(
        {FIRMS: firms, TOP_TWO: np.maximum(one[TOP_TWO].to_numpy(), other[TOP_TWO].to_numpy())}
    )


def funnel(
    value: float, support: Support, left_out: Sequence[LeftOut], year: int | None = None
) -> list[Relation]:
    """The sample, of this `value`, and the rows of `left_out` make up the flows of `year`, or all flows."""
    parts = [sample_name(year), *(left_out_name(rule.reason) for rule in left_out)]
    return [Groups(parts[:1], [value], [support]), Parts(ALL_FLOWS if year is None else in_year(year), parts)]


def neighbour_means(values: Floats, share: float, firm: Ints | None = None) -> list[tuple[int, float, int]]:
    """The windows of a `Percentile`, where `share` is 0.5 for the median.

    Each is centred on the percentile's rank. Where firms have several values, `firm` says whose each is, and
    a window widens until it has enough distinct firms.
    """
    values = np.asarray(values, float)
    if firm is None:
        ordered, owner = np.sort(values), np.arange(len(values))
        first = last = owner
    else:
        order = np.argsort(values, kind="stable")
        ordered, owner = values[order], np.asarray(firm)[order]
        first = np.unique(owner, return_index=True)[1]
        last = len(owner) - 1 - np.unique(owner[::-1], return_index=True)[1]
    centre, reach, windows = share * (len(ordered) - 1), 0, []
    for firms in NEIGHBOURS:
        reach = max(reach, firms // 2)
        while True:
            low, high = math.floor(centre - reach), math.ceil(centre + reach)
            if low < 0 or high >= len(ordered):
                return windows
            if len(np.unique(owner[low : high + 1])) >= firms:
                break
            reach += 1 + reach // 4
        ranks = centre + np.arange(-reach, reach + 1)
        mean = np.interp(ranks, np.arange(low, high + 1), ordered[low : high + 1]).mean()
        windows.append((firms, float(mean), int(min((first < low).sum(), (last > high).sum()))))
    return windows
