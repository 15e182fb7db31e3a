"""Years that the records cover only in part. Firms absent from one would pass for entrants or leavers."""

import numpy as np
import pandas as pd

from tradeflow.panel.panel import Panel

FEWEST_MONTHS = 10
"""With fewer a year is short whatever the others have."""
LEAST_TOTAL, LEAST_TYPICAL = 0.7, 0.75
"""Without months, an end year is short if it has fewer exporters than the one beside it, and under these
shares of its total value and of the median continuing firm's. Eight months or fewer give such a fall."""


def _looks_short(exports: pd.DataFrame, year: int, beside: int) -> bool:
    own, other = (exports[exports["year"] == one].set_index("firm")["exports"] for one in (year, beside))
    ratios = (own / other).dropna()
    fell = own.sum() < LEAST_TOTAL * other.sum() and len(own) < len(other)
    return bool(fell and len(ratios) and ratios.median() < LEAST_TYPICAL)


def short_years(panel: Panel, exports: pd.DataFrame, years: tuple[int, ...]) -> dict[int, str]:
    """Each short year among `years`, with the sign of it as a clause. `exports` has a row per firm-year."""
    months = {year: count for year in years if (count := panel.months(year)) is not None}
    usual = np.median(list(months.values())) if months else 0
    short = {
        year: f"{year} has records in {count} month{'s' * (count > 1)}"
        for year, count in months.items()
        if count < FEWEST_MONTHS or (count < usual and year in (years[0], years[-1]))
    }
    for year, beside in ((years[0], years[0] + 1), (years[-1], years[-1] - 1)):
        if year not in months and beside in years and _looks_short(exports, year, beside):
            short[year] = f"{year} has fewer exporters than {beside}, and they sell far less"
    return short


def without_short_ends(
    years: tuple[int, ...], short: dict[int, str], chosen: tuple[int | None, ...]
) -> tuple[int, ...]:
    """`years` less a short first or last one, unless it was `chosen` or no turnover would be left."""
    ends = {years[0], years[-1]} & short.keys() - set(chosen)
    kept = tuple(year for year in years if year not in ends)
    whole = set(kept) - short.keys()
    return kept if any(year + 1 in whole for year in whole) else years
