"""Years that cannot be what they seem: in the future, far from the rest, or a copy of another."""

import datetime
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from tradeflow.errors import few

_GAP = 25
"""Years so far from the next are of another calendar or century, or stand for no date."""
_COPIED = 0.9
_DISTINCT = 5
"""With fewer different values, two years may be alike by chance."""


def odd_years(years: Sequence[int]) -> Iterator[str]:
    """Of the sorted `years` that are used."""
    if future := [year for year in years if year > datetime.date.today().year + 1]:
        yield (
            f"Some years are in the future: {few(future)}. If they are of another calendar, convert them; if "
            "the dates are misread, give --set date_format; or keep the others with --set years=FIRST-LAST."
        )
    for before, after in itertools.pairwise(year for year in years if year not in future):
        if after - before > _GAP:
            yield (
                f"The years jump from {before} to {after}. If some stand for a missing or a mistyped date, "
                "keep the others with --set years=FIRST-LAST."
            )


def copied_years(sample: pd.DataFrame) -> Iterator[str]:
    """Of pairs of years in which the same firms send the same values to the same markets."""
    keys = [name for name in ("firm", "product", "destination", "value") if name in sample]
    row = sample.groupby(keys, sort=False).ngroup().to_numpy()
    years, position = np.unique(sample["year"], return_inverse=True)
    present = np.zeros((len(sample), len(years)), np.float32)
    present[row, position] = 1
    both = present.T @ present
    for later in range(len(years)):
        for earlier in range(later):
            shared, rows = both[earlier, later], min(both[earlier, earlier], both[later, later])
            if (
                shared >= _COPIED * rows
                and sample["value"][present[row, earlier] * present[row, later] > 0].nunique() >= _DISTINCT
            ):
                yield (
                    f"{years[later]} seems to be a copy of {years[earlier]}: {shared:,.0f} of {rows:,.0f} "
                    "rows examined have the same firm, product, destination and value in both. Check the "
                    "files, or keep the true years with --set years."
                )
                break
