"""The exhibits of `describe` on the indicators of the Exporter Dynamics Database."""

import pandas as pd

from tradeflow.moments.indicator_definitions import DEFINITIONS, GROUPS, STATISTICS, names
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Exhibit, Figure, Plot, Series, Table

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
    return Table(name, title, frame, basis="rows", section=SECTION, keys=2, formats=formats, note=cut)


def _plot(title: str, known: pd.DataFrame) -> Plot | None:
    series = []
    for code, label in _PLOTS[title].items():
        rows = known[known["code"] == code]
        marks = rows[[FIRMS, TOP_TWO]].assign(x=rows["year"], y=100 * rows["value"])
        if len(rows):
            unbroken = len(rows) > 1 and (rows["year"].diff().dropna() == 1).all()
            series.append(Series("line" if unbroken else "points", marks, basis="rows", label=label))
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
        table,
        basis="rows",
        section=SECTION,
        keys=3,
        formats={"value": ",.10g"},
    )
    return [*exhibits, _definitions(), everything]
