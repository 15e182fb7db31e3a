"""The exhibits of `describe` on the indicators of the Exporter Dynamics Database."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from tradeflow.job.tasks.describe import groups
from tradeflow.moments.indicator_definitions import DEFINITIONS, GROUPS, STATISTICS, TOP_PERCENTS, names
from tradeflow.moments.indicators import WINDOWS
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Exhibit, Figure, Plot, Series, Table
from tradeflow.results.relations import (
    ENTRANTS,
    INCUMBENTS,
    STOPPING,
    Needs,
    Percentile,
    Relation,
    Shows,
    Spread,
    in_year,
)

SECTION = "Indicators"

_YEARS_ACROSS = 8
_YEARS_OF_VALUES = 6
"""More do not fit on a page."""
_TABLES = {
    "firm_counts": ("Numbers of firms", "A1 A2 A3 A4 A5", ",.0f"),
    "firm_sizes": ("Exports per firm", "A6 A7 A8 A9 A10", None),
    "firm_growth": ("Growth", "A11 A12", ".3f"),
    "concentration": ("Concentration and diversification", "B1 B2 B3 B4 B5 B6", None),
    "firm_dynamics": ("Entry, exit and survival", "C1 C2 C3 C4 C5 C6", ".3f"),
    "product_dynamics": ("Turnover of products within firms", "D1 D2 D3 D4 D5 D6", ".3f"),
    "destination_dynamics": ("Turnover of destinations within firms", "E1 E2 E3 E4 E5 E6", ".3f"),
}
_PLOTS = {
    "Entry and exit, %": {"C1": "Entry", "C2": "Exit"},
    "Survival of each year's entrants, %": {"C3": "One year", "C5": "Two years", "C6": "Three years"},
    "The largest exporters' share, %": {"B2i": "Top 1%", "B2ii": "Top 5%", "B2iii": "Top 25%"},
    "Incumbents' destinations, mean %": {"E1i": "New", "E5i": "Dropped"},
}

# A group of the indicator's year t is written as its name; one of t-1 as (its name, -1).
_EXITERS = (STOPPING, -1)
_BEHIND: dict[Any, str] = {
    "": "A1 A6 B1 B3 B4 B5 B6",
    ENTRANTS: "A2 A7 C1 C3 C4 C5 C6",
    _EXITERS: "A3 A8 C2",
    groups.SURVIVORS: "A4 A9 A12 D2 D4 E2 E4",
    INCUMBENTS: "A5 A10 A11 D1 D3 D5 E1 E3 E5",
}
"""The firms that each family of indicators is over, and that its column FIRMS counts."""
_FIRMS_OF = {
    code: group for group, codes in _BEHIND.items() for family in codes.split() for code in names(family)
}
_SHOWN: dict[str, tuple[Any, Any, Any]] = {
    **{code: ("firms", _FIRMS_OF[code], None) for code in ("A1", "A2", "A3", "A4", "A5")},
    **{
        family + numeral: (figure, _FIRMS_OF[family + numeral], None)
        for family in ("A6", "A7", "A8", "A9", "A10")
        for numeral, figure in (("i", "mean"), ("iii", "sd"))
    },
    "B1": ("herfindahl", "", None),
    **{code: ("total", groups.largest(top), "") for code, top in zip(names("B2"), TOP_PERCENTS, strict=True)},
    "C1": ("firms", ENTRANTS, ""),
    "C2": ("firms", _EXITERS, ("", -1)),
    "C4": ("total", ENTRANTS, ""),
    **{code: ("firms", groups.lasting(n), ENTRANTS) for n, code in enumerate(("C3", "C5", "C6"), 1)},
}
"""The figure that an indicator is, of which group, and over which."""
_OF_SURVIVORS = {family + numeral for family in ("A12", "D2", "D4", "E2", "E4") for numeral in ("i", "iii")}
"""Next year's incumbents have the same moments, and the difference is that of the two-year incumbents."""


def _name(group: Any, year: int) -> str | None:
    which, step = group if isinstance(group, tuple) else (group, 0)
    return None if which is None else in_year(int(year) + step, which)


def _counts(cells: pd.DataFrame) -> Shows:
    """The column FIRMS, where each row has that of one of `cells`."""
    rows = zip(cells["code"], cells["year"], cells[FIRMS], strict=True)
    return Shows(
        FIRMS, [_name(_FIRMS_OF.get(code), year) if firms else None for code, year, firms in rows], "firms"
    )


def _relations(column: str, cells: pd.DataFrame, scale: float = 1.0) -> Iterator[Relation]:
    """Of a column that holds these rows of the long table, in order."""
    known = [
        (code if pd.notna(value) else "", year)
        for code, year, value in zip(cells["code"], cells["year"], cells["value"], strict=True)
    ]
    for figure in dict.fromkeys(_SHOWN[code][0] for code, _ in known if code in _SHOWN):
        shown = [
            (_SHOWN[code][1:] if _SHOWN.get(code, [""])[0] == figure else (None, None), t)
            for code, t in known
        ]
        own, over = ([_name(pair[place], year) for pair, year in shown] for place in (0, 1))
        yield Shows(column, own, figure, over=over, scale=scale)
    if any(code in _OF_SURVIVORS for code, _ in known):
        yield Needs(
            column, [_name(groups.TWO_YEAR, year) if code in _OF_SURVIVORS else None for code, year in known]
        )
    if spreads := [row for row, name in enumerate(cells["indicator"]) if str(name).endswith("s.d.")]:
        yield Spread(column, spreads)
    for row, windows in enumerate(cells[WINDOWS]):
        if isinstance(windows, list):
            yield Percentile(column, row, windows)


def _across_years(name: str, known: pd.DataFrame, years: list[int]) -> Table | None:
    title, families, form = _TABLES[name]
    codes = [code for family in families.split() for code in names(family)]
    across = _YEARS_OF_VALUES if name == "firm_sizes" else _YEARS_ACROSS
    rows = known[known["code"].isin(codes) & known["year"].isin(years[-across:])]
    if rows.empty:
        return None
    values = rows.pivot(index="code", columns="year", values="value").rename(columns=str)
    # A row is as hard to release as its hardest year.
    beside = rows.groupby("code", sort=False).agg({"indicator": "first", FIRMS: "min", TOP_TWO: "max"})
    frame = beside[["indicator"]].join(values).join(beside[[FIRMS, TOP_TWO]]).reset_index()
    cut = f"The last {across} years; indicators.csv has all." if len(years) > across else ""
    formats = dict.fromkeys(values, form) if form else {}
    fewest = rows.loc[rows.groupby("code", sort=False)[FIRMS].idxmin()]
    relations: list[Relation] = [_counts(fewest)]
    for year, cells in rows.groupby("year"):
        relations += _relations(str(year), frame[["code"]].merge(cells, how="left").assign(year=year))
    return Table(
        name,
        title,
        frame,
        basis="rows",
        section=SECTION,
        keys=2,
        formats=formats,
        note=cut,
        relations=relations,
    )


def _plot(title: str, known: pd.DataFrame) -> Plot | None:
    series = []
    for code, label in _PLOTS[title].items():
        rows = known[known["code"] == code]
        marks = rows[[FIRMS, TOP_TWO]].assign(x=rows["year"], y=100 * rows["value"])
        if len(rows):
            unbroken = len(rows) > 1 and (rows["year"].diff().dropna() == 1).all()
            relations = list(_relations("y", rows, 100))
            series.append(
                Series(
                    "line" if unbroken else "points", marks, basis="rows", label=label, relations=relations
                )
            )
    return Plot(series, title=title) if series else None


def _definitions() -> Table:
    rows = [
        (code, name, meaning, ", ".join(statistics))
        for code, (name, meaning, statistics) in DEFINITIONS.items()
    ]
    return Table(
        "definitions",
        "Definitions",
        pd.DataFrame(rows, columns=["code", "indicator", "definition", "statistics"]),
        basis="model",
        section=SECTION,
        labels={"statistics": "Statistics (i, ii, ...)"},
        note=f"{GROUPS} {STATISTICS}",
    )


def indicator_exhibits(table: pd.DataFrame) -> list[Exhibit]:
    """Plots, a table for each group of indicators with the years across, definitions, and the long table."""
    known, years = table.dropna(subset="value"), sorted(table["year"].unique())
    plots = [plot for title in _PLOTS if (plot := _plot(title, known))]
    exhibits: list[Exhibit] = []
    if len(plots) > 1:
        exhibits.append(Figure("dynamics", "Exporter dynamics", plots, section=SECTION))
    exhibits += [wide for name in _TABLES if (wide := _across_years(name, known, years))]
    everything = Table(
        "indicators",
        "All 98 indicators, by year",
        table.drop(columns=WINDOWS),
        basis="rows",
        section=SECTION,
        keys=3,
        formats={"value": ",.10g"},
        relations=[_counts(table), *_relations("value", table)],
    )
    return [*exhibits, _definitions(), everything]
