"""The method, the summary and the conventions, in words. It loads no compiled code."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tradeflow.models.extended_gravity.options import Options
from tradeflow.models.extended_gravity.theory import FIXED, SUNK
from tradeflow.results.findings import Comparison

if TYPE_CHECKING:
    from tradeflow.arrays import Floats
    from tradeflow.models.extended_gravity.fit.entry import Entry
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
    criterion = (
        f"minimise the sum of squared {'studentised ' * (options.criterion == 'studentised')}violations"
    )
    bounds = (
        "Each bound is the optimum of a linear program over the costs that satisfy the moment "
        "inequalities, are not negative, and leave no sunk cost negative after discounts. If there are none, "
    ) + (
        f"the figures are those of the costs that {criterion}."
        if options.method == "paper"
        else f"there are no bounds, and a table gives the costs that {criterion}."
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
    sharper = options.instruments * (
        " Each is taken twice more over its lowest profit differences, which firms are assumed to know: "
        "among all its deviations, and among those that involve the fewest parameters."
    )
    return (
        "A firm pays a fixed cost in each country that it serves, a sunk cost on entering it, and a "
        "basic cost on starting to export. Fixed and sunk costs rise where the country differs from "
        "home in continent, language or income group; the sunk cost falls where it shares one of these, "
        f"or a border, with a country served the year before. {profits} On average, a firm cannot gain "
        "by adding, dropping or swapping countries in one year and then returning to its observed path, "
        f"at a discount factor of {options.discount:g}. These deviations form 26 moment inequalities "
        f"(selection: {options.selection}).{sharper} {bounds} {_INTERVALS[options.interval_kind]}. The "
        f"moments' covariance {covariance}. Apart from the model, Poisson regressions of entry, with "
        "firm-year and country-year effects and errors clustered by firm, set the first link against further "
        "ones, and last year's against that of the year before."
    )


def title_of(kind: Kind) -> str:
    return f"{kind[0].capitalize()}, {_COVARIANCE_TITLES[kind[1]]}"


def money_format(unit: float) -> str:
    """Whole numbers for dollars; decimals for a table in millions."""
    return f",.{int(np.clip(3 - np.floor(np.log10(unit)), 0, 12))}f"


def _span(solution: Solution, parameter: int, options: Options) -> str:
    form, ends = money_format(solution.found.unit), solution.found.ends[:, parameter]
    low, high = (format(end, form) for end in ends)
    if np.isinf(ends[1]):
        return f"at least {low}"
    interval = solution.intervals.get(options.headline, np.full(solution.found.ends.shape, np.nan))
    beside = _interval(interval[:, parameter], form, options.level)
    return (low if low == high else f"between {low} and {high}") + beside


def _interval(ends: Floats, form: str, level: float) -> str:
    low, high = ("infinity" if np.isinf(end) else format(end, form) for end in ends)
    return "" if np.isnan(ends).any() else f" ({100 * level:g}% interval {low} to {high})"


def summary(solution: Solution, options: Options) -> str:
    """The fixed cost and the discounts, or that there are no bounds."""
    if solution.best_fit is not None:
        return "The identified set is empty, so the model gives no bounds on the costs."
    unit = f"in the units of the {'table' if options.moment_table else 'records'}"
    fixed = f"yearly fixed cost of serving a country like home is {_span(solution, FIXED, options)}"
    if solution.found.empty:
        sunk = f"the sunk cost of entering it is {_span(solution, SUNK, options)}"
        return f"At the best fit of an empty set, which is no bound, the {fixed}, and {sunk}, {unit}."
    shares = solution.shares[:, 0]
    return (
        f"The {fixed}, {unit}. All four links together cut the sunk cost of a country unlike home by between "
        f"{shares[0]:.0%} and {shares[1]:.0%}{_interval(shares[2:], '.0%', options.level)}."
    )


def finds_discount(entry: Entry, level: float) -> bool:
    """The one rule for evidence of a discount: the interval of `first_link` lies above zero."""
    lower = entry.first_link(level).lower
    return lower is not None and lower > 0


def evidence(entry: Entry, level: float) -> str:
    """What the entries show, in odds."""
    if not entry.regressions:
        return "The entries are too few, or too alike, to show whether links ease entry."
    found, naive = entry.first_link(level), entry.regressions["naive"].all_links(level)
    low, high, plain = np.exp(np.array([found.lower, found.upper, naive.value], float))
    return (
        f"Entries give {'' if finds_discount(entry, level) else 'no '}evidence of a discount: allowing for "
        f"lasting tastes, first links of all four kinds multiply the odds of entry by {low:,.2f} to "
        f"{high:,.2f} ({100 * level:g}% interval). A plain regression, tastes included, gives {plain:,.2f}."
    )


def comparison(options: Options) -> Comparison:
    reason = (
        "The paper's method uses its own 26 moments alone, whose set is wider."
        if options.instruments
        else "The paper's method and the corrected one estimate the same set. Their intervals differ: the "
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
    if not options.profits and not options.resample_firms:
        conventions["predicted profits"] = "taken as known; --set resample_firms=true adds their error"
    conventions |= markets.conventions
    if solution.subsamples:
        drawn, size, countries, _ = solution.subsamples
        factor = f"{size}/{countries if options.scale_kind == 'paper' else countries - size}"
        conventions["subsamples"] = (
            f"{drawn:,} of {size} out of {countries} countries, their variance scaled by {factor}; "
            "moments 5 and 6 have no pair of countries, and keep their independent covariance"
        )
    return conventions
