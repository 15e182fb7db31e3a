"""A figure's support: how many firms it rests on, and how far the largest two dominate it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Support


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
