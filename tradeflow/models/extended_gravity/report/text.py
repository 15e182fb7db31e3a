"""The method, the summary and the conventions, in words. It loads no compiled code."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tradeflow.models.extended_gravity.options import Options
from tradeflow.models.extended_gravity.theory import FIXED, PARAMETERS, SUNK
from tradeflow.results.findings import Comparison

if TYPE_CHECKING:
    from tradeflow.models.extended_gravity.fit.intervals import Kind, Solution
    from tradeflow.models.extended_gravity.sample.rules import Sample

_INTERVALS = {
    "chi-square": "Confidence intervals invert the generalized conditional chi-square test of Cox, Shi and "
    "Shimizu (Testing Inequalities Linear in Nuisance Parameters). Each end is tested at half the size, to "
    "cover the whole identified interval",
    "simulated": "Confidence intervals are percentiles of the bounds over normal draws of the moments, each "
    "loosened by its slack at the estimated bound (the paper's section 7)",
}
_COVARIANCE_CLAUSES = {
    "firms": "is clustered by firm",
    "independent": "treats deviations as independent",
    "countries": "comes from subsamples of countries",
}
_COVARIANCE_TITLES = {"firms": "by firm", "countries": "country subsamples", "independent": "independent"}
NO_DRAWS = "The intervals of section 7 need draws: try --replications 1000."
NO_COVARIANCE = "Confidence intervals need the moments' covariance: estimate from the records."
NO_COSTS = "For costs by destination, give `combinations` with a destination and a previous column."


def method(options: Options) -> str:
    """The estimator, in a paragraph."""
    bounds = (
        "Each bound is the optimum of a linear program over the costs that satisfy the moment "
        "inequalities, are not negative, and leave no sunk cost negative after discounts. If there are "
        "none, the bounds are over the costs that minimise the sum of squared "
        f"{'studentised ' * (options.criterion == 'studentised')}violations."
    )
    if options.moment_table:
        return f"The moments are read from a table, and results are in its units. {bounds}"
    profits = (
        "Gross profits are given for every firm, country and year."
        if options.profits
        else "Gross profits in every country are revenues predicted by a regression of log exports on "
        f"firm, year and destination terms, over an elasticity of {options.sigma:g}."
    )
    covariance = _COVARIANCE_CLAUSES[options.covariance_kind]
    if options.resample_firms:
        covariance = "comes from resampling firms through both stages"
    return (
        "A firm pays a fixed cost in each country that it serves, a sunk cost on entering it, and a "
        "basic cost on starting to export. Fixed and sunk costs rise where the country differs from "
        "home in continent, language or income group; the sunk cost falls where it shares one of these, "
        f"or a border, with a country served the year before. {profits} On average, a firm cannot gain "
        "by adding, dropping or swapping countries in one year and then returning to its observed path, "
        f"at a discount factor of {options.discount:g}. These deviations form 26 moment inequalities "
        f"(selection: {options.selection}). {bounds} {_INTERVALS[options.interval_kind]}. The moments' "
        f"covariance {covariance}."
    )


def title_of(kind: Kind) -> str:
    return f"{kind[0].capitalize()}, {_COVARIANCE_TITLES[kind[1]]}"


def money_format(unit: float) -> str:
    """Whole numbers for dollars; decimals for a table in millions."""
    return f",.{int(np.clip(3 - np.floor(np.log10(unit)), 0, 12))}f"


def _span(solution: Solution, parameter: int) -> str:
    low, high = (format(end, money_format(solution.found.unit)) for end in solution.found.ends[:, parameter])
    if np.isinf(solution.found.ends[1, parameter]):
        return f"at least {low}, with no upper bound"
    return low if low == high else f"between {low} and {high}"


def summary(solution: Solution, options: Options, predicted: bool) -> str:
    """Whether the set is empty, and the two main costs. `predicted` profits come from a first stage."""
    found, count = solution.found, len(solution.rows)
    costs = (
        f"the yearly fixed cost of serving a country like home is {_span(solution, FIXED)}, and the sunk "
        f"cost of entering it is {_span(solution, SUNK)}"
    )
    if found.empty:
        text = f"The identified set is empty: no costs satisfy all {count} moments. At the best fit, {costs}."
    else:
        text = f"The identified set is not empty. By the {count} moments, {costs}."
        lows = found.ends[0, : len(PARAMETERS)]
        positive = [
            name for name, low in zip(PARAMETERS, lows, strict=True) if low > 0 and name.startswith("ext")
        ]
        text += (
            f" Of the extended gravity discounts, the set bounds {' and '.join(positive)} above zero."
            if positive
            else " No single extended gravity discount is bounded above zero."
        )
    if found.empty and (verdict := solution.verdict):
        rejected = verdict.p_value < 1 - options.level
        p_value = "p < 0.001" if verdict.p_value < 0.001 else f"p = {verdict.p_value:.3f}"
        text += f" The chi-square test {'rejects' if rejected else 'does not reject'} the model"
        text += f" at the {100 * (1 - options.level):g}% level ({p_value})."
    if predicted and solution.intervals and not options.resample_firms:
        text += " Intervals take the predicted profits as known; --set resample_firms=true adds their error."
    return text + f" Amounts are in the units of the {'table' if options.moment_table else 'records'}."


def comparison(options: Options) -> Comparison:
    reason = (
        "The paper's method and the corrected one estimate the same set. Only their intervals differ: the "
        "paper's leave out the correlation within a firm, and have no guarantee of coverage."
    )
    return Comparison(options.other_method().method, {}, reason)


def conventions_of(sample: Sample, solution: Solution, options: Options) -> dict[str, str]:
    markets = sample.setting.markets
    conventions = {
        "firm-years": sample.firm_years.description,
        "bundle of moment 5": " ".join(np.array(markets.keys)[sample.rules.bundle]),
        "intervals": title_of(options.headline).lower(),
        "traits": f"as of {sample.setting.years[0]}; countries share a language if they have any in common",
    }
    if options.selection not in ("wide", "firms"):
        conventions["big countries"] = "first-year GDP above the median of all that the moment could use"
    if not options.profits:
        conventions["prices"] = "the panel's: current, unless its records were read with a `deflator`"
    conventions |= markets.conventions
    if solution.subsamples:
        drawn, size, countries, _ = solution.subsamples
        factor = f"{size}/{countries if options.scale_kind == 'paper' else countries - size}"
        conventions["subsamples"] = (
            f"{drawn:,} of {size} out of {countries} countries, their variance scaled by {factor}; "
            "moments 5 and 6 have no pair of countries, and keep their independent covariance"
        )
    return conventions
