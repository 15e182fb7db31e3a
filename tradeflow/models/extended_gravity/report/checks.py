"""Whether the records bear the bounds."""

import numpy as np

from tradeflow.inference.checks import FEWEST_DRAWS
from tradeflow.models.extended_gravity.fit.entry import FEWEST_FIRMS, KNOWN, RETURNING, Entry
from tradeflow.models.extended_gravity.fit.first_stage import FirstStage
from tradeflow.models.extended_gravity.fit.intervals import Solution
from tradeflow.models.extended_gravity.fit.simulated_intervals import too_few_draws
from tradeflow.models.extended_gravity.options import Options
from tradeflow.models.extended_gravity.report.text import finds_discount
from tradeflow.models.extended_gravity.report.warnings import fragile_level, numbered, unbounded
from tradeflow.results.verdict import Check

LISTED = 8
"""How many failing moments a sentence names."""
REJECTED = 0.05
"""The p-value below which an empty set is not put down to chance, whatever the intervals' level."""
SMALL_SHARE = 0.1
"""Discounts below this share of the sunk cost are as good as none."""
MOST_RETURN_ODDS = 2.0
"""If a firm goes back to a country at more than these odds, it knows much that the first stage does not."""


def _moments(solution: Solution) -> Check:
    found, test = solution.found, solution.verdict
    if not found.empty:
        return Check("pass", f"Some costs satisfy all {len(solution.rows)} moments.")
    failing = (
        numbered(solution.failing) if len(solution.failing) <= LISTED else f"{len(solution.failing)} moments"
    )
    says = f"Even at the best fit, firms would on average have gained by the deviations of {failing}."
    if test is None:
        return Check("doubt", f"{says} The firms are too few to test whether that is chance.")
    p_value = "p < 0.001" if test.p_value < 0.001 else f"p = {test.p_value:.3f}"
    if test.p_value < REJECTED:
        return Check("fail", f"{says} The chi-square test rejects the model ({p_value}).", test.p_value)
    return Check("doubt", f"{says} That may be chance ({p_value}).", test.p_value)


def _informative(solution: Solution, options: Options) -> Check:
    """The bounds must be finite, and tell a discount from none."""
    if said := unbounded(solution):
        return Check("doubt", said)
    least, most = solution.shares[:2, 0]
    if least > 0 or most < SMALL_SHARE:
        return Check(
            "pass",
            "The estimated set is bounded, and rules out either no discount or a large one.",
            most - least,
        )
    says = "The bounds cannot tell a discount from none."
    if options.profits and options.method == "corrected" and not options.instruments:
        says += " If firms knew these profits when they chose, try --set instruments=true."
    return Check("doubt", says, most - least)


def _agreement(solution: Solution, entry: Entry, level: float) -> Check:
    if not entry.regressions:
        says = (
            f"The entry regressions need {FEWEST_FIRMS} firms or more that enter a country after two years "
            "of exporting, and entries both with links and without."
        )
        return Check("not-run", says, key=True)
    (least, most), figure = solution.shares[:2, 0], entry.first_link(level).value
    if least > 0 and most >= SMALL_SHARE and not finds_discount(entry, level):
        says = "The bounds show a discount that the entries do not: it may be a taste for like countries."
    elif most < SMALL_SHARE and finds_discount(entry, level):
        says = "The entries show a discount that the bounds all but rule out."
    else:
        return Check("pass", "The bounds do not contradict the entry regressions.", figure)
    return Check("doubt", says, figure)


def _profits(stage: FirstStage, entry: Entry, options: Options) -> Check:
    """Predicted profits hold nothing of a firm's own standing in a country."""
    if stage.design.firm_effects:
        bias = (
            "years count only between two exports, which favours survivors"
            if options.alive == "span"
            else "firms not yet born, or closed, count as choosing not to export"
        )
        says = f"On customs records alone, profits come from a firm's own sales, and {bias}."
        return Check("doubt", f"{says} Firm attributes avoid both.")
    if not entry.regressions:
        return Check("not-run", "A test for profits that only firms see needs the entry regressions.")
    found = entry.regressions["first"].combination({RETURNING: 1, KNOWN: 1}, options.level)
    odds, least = np.exp(np.array([found.value, found.lower], float))
    says = f"A country served two years ago is entered at {odds:.1f} times the odds of a new one"
    if least <= MOST_RETURN_ODDS:
        return Check("pass", f"{says}.", odds)
    return Check("doubt", f"{says}: firms choose on something that the predicted profits lack.", odds)


def _level(stage: FirstStage) -> Check:
    ratio = stage.smearing / stage.alpha
    if said := fragile_level(stage):
        return Check("doubt", said, ratio)
    return Check("pass", "The two retransformations give profits of much the same level.", ratio)


def _thin(solution: Solution, options: Options) -> Check:
    if not solution.thin:
        return Check("pass", f"Every moment rests on {options.min_firms} firms or more.", 0)
    says = (
        f"Fewer than {options.min_firms} firms are behind {numbered(solution.thin)}, which the set uses and "
        f"the chi-square test does not. Try --set drop_moments={','.join(map(str, solution.thin))}."
    )
    return Check("doubt", says, len(solution.thin))


def _whole_years(short: list[int]) -> Check:
    if not short:
        return Check("pass", "Every year looks whole.")
    says = (
        f"The records seem to cover only a part of {' and of '.join(map(str, short))}, so that some entries "
        "and exits may be gaps in them. Keep to a run of whole years."
    )
    return Check("doubt", says)


def _intervals(solution: Solution, options: Options) -> Check:
    """Of the estimates' own kind of interval, which may need no replications."""
    if solution.best_fit is not None:
        return Check("not-run", "Intervals need a set that is not empty.")
    if solution.too_few_units is not None:
        says = (
            f"{solution.too_few_units} firms or subsamples are too few for the covariance of the moments. "
            "Add some, use `drop_moments`, or try --set intervals=simulated."
        )
        return Check("not-run", says, key=True)
    if options.headline not in solution.intervals:
        return Check("not-run", "The answer has no interval: ask for some replications.", key=True)
    if options.covariance_kind == "countries" and solution.subsamples and solution.subsamples.mostly_empty:
        says = (
            "The intervals are unreliable: most subsamples of countries have no deviation for "
            f"{numbered(solution.subsamples.mostly_empty)}. Try a larger `subsample_size`."
        )
        return Check("doubt", says)
    if options.interval_kind == "chi-square" or solution.draws is None:
        return Check("pass", "The intervals invert the chi-square test.")
    count = solution.draws.completed
    if count < FEWEST_DRAWS or too_few_draws(count, options.level):
        says = (
            f"{count} draws are too few for percentiles, and narrow the intervals. Try --replications 1000."
        )
        return Check("doubt", says, count)
    return Check("pass", f"The intervals rest on {count:,} draws.", count)


def checks_of(
    solution: Solution, entry: Entry, stage: FirstStage | None, short: list[int], options: Options
) -> dict[str, Check]:
    """`stage` is None if profits were given, and `short` holds the years that look incomplete."""
    checks = {"moments": _moments(solution)}
    if not solution.found.empty:
        checks["informative"] = _informative(solution, options)
        checks["entries"] = _agreement(solution, entry, options.level)
    if stage:
        checks["profits"] = _profits(stage, entry, options)
    if stage and solution.best_fit is None:
        checks["profit_level"] = _level(stage)
    return checks | {
        "thin_moments": _thin(solution, options),
        "whole_years": _whole_years(short),
        "intervals": _intervals(solution, options),
    }
