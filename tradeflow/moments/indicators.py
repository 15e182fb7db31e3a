"""The 98 indicators of the World Bank's Exporter Dynamics Database, by year."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.moments.indicator_definitions import DEFINITIONS, TOP_PERCENTS, names
from tradeflow.moments.profile import Profile
from tradeflow.moments.support import neighbour_means
from tradeflow.results.exhibits import FIRMS, TOP_TWO

WINDOWS = "windows"
RANKS = {"median": 0.5, "Q1": 0.25, "Q3": 0.75}


class _Measure(NamedTuple):
    """The values under one code, and the exports of each firm that they rest on."""

    code: str
    values: Sequence[float]
    exports: pd.Series
    windows: Sequence[list[tuple[int, float, int]] | None] = (None,)


def _count(code: str, firms: pd.DataFrame) -> _Measure:
    return _Measure(code, [len(firms)], firms["value"])


def _statistics(code: str, quantity: pd.Series, firms: pd.DataFrame) -> _Measure:
    five = [quantity.mean(), quantity.median(), quantity.std(), *quantity.quantile([0.25, 0.75])]
    statistics = DEFINITIONS[code].statistics
    windows = [
        neighbour_means(quantity.to_numpy(), RANKS[one]) if one in RANKS else None for one in statistics
    ]
    return _Measure(code, five[: len(statistics)], firms["value"], windows)


def _ratio(code: str, part: float, whole: float, firms: pd.DataFrame) -> _Measure:
    return _Measure(code, [part / whole if whole else np.nan], firms["value"])


def _within(firms: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    return firms[firms.index.isin(other.index)]


def _of_one_year(now: pd.DataFrame, exporters: dict[str, pd.Series]) -> Iterator[_Measure]:
    yield _count("A1", now)
    yield _statistics("A6", now["value"], now)
    shares = (now["value"] / now["value"].sum()).sort_values(ascending=False)
    yield _Measure("B1", [(shares**2).sum()], now["value"])
    for percent in TOP_PERCENTS:
        top = shares.iloc[: -(-len(shares) * percent // 100)]
        yield _Measure("B2", [top.sum()], top)
    for margin, per_firm, per_item in (("product", "B3", "B5"), ("destination", "B4", "B6")):
        if margin in exporters:
            yield _statistics(per_firm, now[f"{margin}s"], now)
            yield _statistics(per_item, exporters[margin], now)


def _of_firms(year: int, by_year: dict[int, pd.DataFrame]) -> Iterator[_Measure]:
    before, now = by_year[year - 1], by_year[year]
    incumbents = _within(now, before)
    entrants, exiters = now.drop(incumbents.index), before.drop(incumbents.index)
    for count, size, firms in (("A2", "A7", entrants), ("A3", "A8", exiters), ("A5", "A10", incumbents)):
        yield _count(count, firms)
        yield _statistics(size, firms["value"], firms)
    yield _statistics("A11", np.log(incumbents["value"] / _within(before, now)["value"]), incumbents)
    yield _ratio("C1", len(entrants), len(now), entrants)
    yield _ratio("C2", len(exiters), len(before), exiters)
    yield _ratio("C4", entrants["value"].sum(), now["value"].sum(), entrants)
    survivors = entrants
    for later, code in enumerate(("C3", "C5", "C6"), year + 1):
        if later not in by_year:
            return
        survivors = _within(survivors, by_year[later])
        yield _ratio(code, len(survivors), len(entrants), entrants)
        if later == year + 1:
            yield _count("A4", survivors)
            yield _statistics("A9", survivors["value"], survivors)
            growth = np.log(_within(by_year[later], survivors)["value"] / survivors["value"])
            yield _statistics("A12", growth, survivors)


def _of_turnover(year: int, by_year: dict[int, pd.DataFrame], margin: str) -> Iterator[_Measure]:
    letter = {"product": "D", "destination": "E"}[margin]
    items, new, new_value = f"{margin}s", f"new_{margin}s", f"new_{margin}_value"
    incumbents = _within(by_year[year], by_year[year - 1])
    had = _within(by_year[year - 1], incumbents)[items]
    yield _statistics(f"{letter}1", incumbents[new] / incumbents[items], incumbents)
    yield _statistics(f"{letter}3", incumbents[new_value] / incumbents["value"], incumbents)
    yield _statistics(f"{letter}5", (had - incumbents[items] + incumbents[new]) / had, incumbents)
    if year + 1 in by_year:
        survivors = _within(by_year[year + 1], by_year[year].drop(incumbents.index))
        yield _statistics(f"{letter}2", survivors[new] / survivors[items], survivors)
        yield _statistics(f"{letter}4", survivors[new_value] / survivors["value"], survivors)
        trying = _within(incumbents[incumbents[new] > 0], by_year[year + 1])
        yield _statistics(f"{letter}6", trying[f"kept_{margin}s"] / trying[new], trying)


def _measures(
    year: int, by_year: dict[int, pd.DataFrame], exporters: dict[str, pd.Series]
) -> Iterator[_Measure]:
    yield from _of_one_year(by_year[year], {margin: counts.loc[year] for margin, counts in exporters.items()})
    if year - 1 in by_year:
        yield from _of_firms(year, by_year)
        for margin in exporters:
            yield from _of_turnover(year, by_year, margin)


def indicators(profile: Profile, *, products: bool = True) -> pd.DataFrame:
    """98 rows for each year: `code`, `indicator`, `year`, `value`, the two disclosure columns, and WINDOWS.

    The value is NaN where a neighbouring year is lacking, and for products if the records have none. WINDOWS
    has the `neighbour_means` of a median or a quartile.
    """
    by_year = {int(year): firms.set_index("firm") for year, firms in profile.firm_years.groupby("year")}
    exporters = {
        margin: counts for margin, counts in profile.exporters.items() if products or margin != "product"
    }
    found: dict[tuple[str, int], list[tuple[object, ...]]] = {}
    for year in by_year:
        for code, values, exports, windows in _measures(year, by_year, exporters):
            top_two = min(exports.nlargest(2).sum() / exports.sum(), 1) if len(exports) else np.nan
            found.setdefault((code, year), []).extend(
                (value, len(exports), top_two, own) for value, own in zip(values, windows, strict=True)
            )
    rows = [
        (
            code,
            name,
            year,
            *(found[family, year][place] if (family, year) in found else (np.nan, 0, np.nan, None)),
        )
        for family in DEFINITIONS
        for place, (code, name) in enumerate(names(family).items())
        for year in by_year
    ]
    return pd.DataFrame(rows, columns=["code", "indicator", "year", "value", FIRMS, TOP_TWO, WINDOWS])
