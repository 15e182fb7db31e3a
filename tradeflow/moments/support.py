"""A figure's support: how many firms it rests on, and how far the largest two dominate it."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Support
from tradeflow.results.findings import LeftOut
from tradeflow.results.relations import (
    ALL_FLOWS,
    ALL_LEFT_OUT,
    Groups,
    Parts,
    Percentile,
    Relation,
    in_year,
    sample_name,
)
from tradeflow.results.release.options import DisclosureOptions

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


def is_thin(support: pd.DataFrame) -> Bools:
    """Which rows the default rules of a release withhold."""
    return np.array(
        [bool(why) for why in map(DisclosureOptions.parse({}).objection, support[FIRMS], support[TOP_TWO])],
        bool,
    )


def funnel(
    value: float, support: Support, left_out: Sequence[LeftOut], year: int | None = None
) -> list[Relation]:
    """The sample, of this `value`, and the rows of `left_out` make up the flows of `year`, or all flows."""
    parts = [sample_name(year), *([ALL_LEFT_OUT] if left_out else [])]
    return [Groups(parts[:1], [value], [support]), Parts(ALL_FLOWS if year is None else in_year(year), parts)]


def neighbour_means(
    values: Floats | Ints, share: float, firm: Ints | None = None
) -> list[tuple[int, float, int]]:
    """The windows of a `Percentile`, where `share` is 0.5 for the median.

    Each is centred on the percentile's rank. Where firms have several values, `firm` says whose each is, and
    a window widens until it has enough distinct firms.
    """
    values, centre = np.asarray(values, float), share * (len(values) - 1)
    if firm is None:
        ordered = np.sort(values)
        first = last = np.arange(len(values))
        nearest = np.arange(1, len(values) + 1) / 2
    else:
        order = np.argsort(values, kind="stable")
        ordered, ranks = values[order], pd.DataFrame({"rank": np.arange(len(values))})
        own = ranks.assign(distance=(ranks["rank"] - centre).abs()).groupby(np.asarray(firm)[order])
        first, last, nearest = own["rank"].min(), own["rank"].max(), np.sort(own["distance"].min())
    windows = []
    for firms in (count for count in NEIGHBOURS if count <= len(nearest)):
        reach = max(firms // 2, int(nearest[firms - 1]))
        low, high = math.floor(centre - reach), math.ceil(centre + reach)
        if low < 0 or high >= len(ordered):
            break
        mean = np.interp(
            centre + np.arange(-reach, reach + 1), np.arange(low, high + 1), ordered[low : high + 1]
        )
        # A firm with many values may lie on both sides and within, but counts only once.
        beyond = min((first < low).sum(), (last > high).sum(), (len(nearest) - firms) // 2)
        windows.append((firms, float(mean.mean()), int(beyond)))
    return windows


def percentile(
    column: str, row: int, values: Floats | Ints, share: float, firm: Ints | None = None
) -> Percentile:
    """The relation of a cell that holds this percentile of firms' `values`."""
    return Percentile(column, row, neighbour_means(values, share, firm))
