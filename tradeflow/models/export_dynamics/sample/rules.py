"""From a panel to one row per firm and year: customs records alone, or a census of all firms."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools
from tradeflow.countries import resolve
from tradeflow.errors import InputError
from tradeflow.models.export_dynamics.options import Options
from tradeflow.models.export_dynamics.sample.years import short_years, without_short_ends
from tradeflow.moments.groups import over_groups
from tradeflow.moments.support import support_of
from tradeflow.panel.flows import Flows
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import LeftOut

ANSWERS = dict.fromkeys(("", "1", "1.0", "true", "yes"), True) | dict.fromkeys(
    ("0", "0.0", "false", "no"), False
)
"""What the attribute `responded` may hold."""
ROUNDING = 1e-6
"""Exports that are within this share of total sales are all of them."""
GIVE_A_CENSUS = "Give total_sales and employment for all firms, exporters or not, with --set attributes=FILE."


class Sample(NamedTuple):
    """Firm-years, sorted by `firm` and `year`, with their `exports`.

    A census also has `sales`, `employment`, `responded`, perhaps `sector`, and the firm's `first` and `last`
    year of activity.
    """

    rows: pd.DataFrame
    years: tuple[int, ...]
    census: bool
    left_out: list[LeftOut]
    warnings: list[str]
    short: dict[int, str]
    """Those of `years` that the records cover only in part, each with the sign of it."""


def exports_by_firm_year(flows: Flows, at_home: Bools) -> pd.DataFrame:
    """On a worker: the value and number of each firm's flows in each year, at home and abroad."""
    frame = pd.DataFrame(
        {"firm": flows.firm, "year": flows.year, "home": at_home[flows.destination], "exports": flows.value}
    )
    return frame.groupby(["firm", "year", "home"], as_index=False).agg(
        exports=("exports", "sum"), flows=("exports", "size")
    )


def _at_home(panel: Panel, home: str | None) -> Bools:
    if home is None:
        return np.zeros(len(panel.destinations), bool)
    code = home if home in panel.destinations else resolve(home)
    if code is None:
        raise InputError(f"home={home} is no country that we know. Give its ISO code, such as COL.")
    return np.array([code in (label, resolve(label)) for label in panel.destinations])


def _window(years: set[int], options: Options, of: str) -> tuple[int, ...]:
    for name, year in (("base_year", options.base_year), ("year", options.year)):
        if year is not None and year not in years:
            raise InputError(
                f"{of} have no year {year}; they have {', '.join(map(str, sorted(years)))}.\n"
                f"Set {name} to one of those."
            )
    base, final = options.base_year or min(years), options.year or max(years)
    if base > final:
        raise InputError(f"base_year={base} is later than the final year, {final}. Choose an earlier one.")
    return tuple(year for year in sorted(years) if base <= year <= final)


def _split(exports: pd.DataFrame, leave: Bools, reason: str, left_out: list[LeftOut]) -> pd.DataFrame:
    if leave.any():
        gone = exports[leave]
        support = support_of(gone["firm"].to_numpy(), gone["exports"].to_numpy())
        left_out.append(LeftOut(reason, int(gone["flows"].sum()), float(gone["exports"].sum()), support))
    return exports[~leave]


def _responded(attributes: pd.DataFrame) -> Bools:
    column = next((name for name in attributes if name.lower() == "responded"), None)
    if column is None:
        return np.ones(len(attributes), bool)
    answers = attributes[column].fillna("").astype(str).str.strip().str.lower().map(ANSWERS)
    if answers.isna().any():
        raise InputError(
            f"In the attributes, {answers.isna().sum():,} values of `responded` are neither yes nor no.\n"
            "Write 0 for a firm whose exports are unknown in that year, and 1 for the others."
        )
    return answers.to_numpy(bool)


def _join(attributes: pd.DataFrame, exports: pd.DataFrame) -> pd.DataFrame:
    """Active firm-years. A firm is alive from its first to its last, so that a gap is not an exit."""
    known = attributes.reindex(columns=["firm", "year", "total_sales", "domestic_sales", "employment"])
    known = known.assign(responded=_responded(attributes), **attributes.filter(["sector"]))
    rows = known.merge(exports[["firm", "year", "exports"]], how="left").fillna({"exports": 0.0})
    rows["sales"] = rows.pop("total_sales").fillna(rows.pop("domestic_sales") + rows["exports"])
    rows = rows[rows["sales"] != 0]
    span = rows.groupby("firm")["year"]
    return rows.assign(first=span.transform("min"), last=span.transform("max"))


def _is_measured(rows: pd.DataFrame) -> pd.Series:
    return (rows["sales"] > 0) & (rows["employment"] > 0)


def _census(rows: pd.DataFrame, customs: Sample) -> Sample:
    exports, left_out, warnings = customs.rows, customs.left_out, customs.warnings
    rows = rows[rows["year"].isin(customs.years)]
    measured = _is_measured(rows)
    if not measured.all():
        warnings.append(
            f"{(~measured).sum():,} of {len(rows):,} firm-years lack sales or employment. They count as "
            "alive, but enter no other figure."
        )
    rows = rows[measured]
    status = exports.merge(rows[["firm", "year", "responded"]], how="left")["responded"]
    unmatched = status.isna().to_numpy()
    if unmatched.any():
        warnings.append(
            f"{unmatched.sum():,} of {len(unmatched):,} exporter-years have no sales and employment, and "
            "are left out. If those firms belong to the census, participation is understated."
        )
    exports = _split(exports, unmatched, "the firm has no sales and employment that year", left_out)
    _split(exports, ~status[~unmatched].to_numpy(bool), "non-respondent, whose exports are imputed", left_out)
    rows = rows.assign(exports=rows["exports"] * rows["responded"])
    excess = rows["exports"] > rows["sales"] * (1 + ROUNDING)
    if excess.sum() > (rows["exports"] > 0).sum() / 2:
        raise InputError(
            "Most exporters' exports exceed their total sales.\n"
            "Give the attributes' sales in the currency and units of the customs values."
        )
    if excess.any():
        warnings.append(f"In {excess.sum():,} firm-years exports exceed total sales, and are cut to them.")
    # A rounding error left over as domestic sales would be a huge outlier in logs.
    rows = rows.assign(
        exports=rows["exports"].mask(rows["exports"] > rows["sales"] * (1 - ROUNDING), rows["sales"])
    )
    return customs._replace(rows=rows.reset_index(drop=True), census=True)


def _customs(
    panel: Panel, exports: pd.DataFrame, window: tuple[int, ...], options: Options, left_out: list[LeftOut]
) -> Sample:
    """The exports of the years in `window`. The corrected method leaves out a short first or last year."""
    left_out, short, years = list(left_out), short_years(panel, exports, window), window
    if options.method == "corrected":
        years = without_short_ends(window, short, (options.base_year, options.year))
    exports = _split(exports, ~exports["year"].isin(window).to_numpy(), "outside the years used", left_out)
    exports = _split(exports, ~exports["year"].isin(years).to_numpy(), "in a short year", left_out)
    warnings = [
        f"{short.pop(year)}, so it is left out as part of a year. "
        f"To keep it, use --set {'base_year' if year < years[0] else 'year'}={year}."
        for year in window
        if year not in years
    ]
    return Sample(exports, years, False, left_out, warnings, short)


def read_sample(panel: Panel, options: Options) -> Sample:
    """A census where the attributes make one, and otherwise the customs records alone."""
    parts = over_groups(panel, exports_by_firm_year, _at_home(panel, options.home), by="firm", digits=0)
    exports = pd.concat(parts).sort_values(["firm", "year", "home"], ignore_index=True)
    left_out: list[LeftOut] = []
    exports = _split(exports, exports["home"].to_numpy(bool), "sold in the home country", left_out)
    attributes, lack = panel.attributes(), None
    if attributes is not None:
        rows = _join(attributes, exports)
        measured = rows[_is_measured(rows)]
        if measured.empty:
            lack = "lack sales or employment"
        elif not (shared := set(panel.years) & set(measured["year"].tolist())):
            lack = "have sales and employment in no year of the records"
        else:
            years = _window(shared, options, "The records, with sales and employment,")
            customs = _customs(panel, exports, years, options, left_out)
            first = measured[measured["year"] == customs.years[0]]
            if ((first["exports"] == 0) & first["responded"]).sum() >= options.min_firms:
                return _census(rows, customs)
            lack = f"have fewer than {options.min_firms} non-exporters in {customs.years[0]}"
    customs = _customs(panel, exports, _window(set(panel.years), options, "The records"), options, left_out)
    if lack:
        customs.warnings.append(
            f"The attributes {lack}, so only the customs records are used. {GIVE_A_CENSUS}"
        )
    return customs._replace(rows=customs.rows[["firm", "year", "exports"]].reset_index(drop=True))
