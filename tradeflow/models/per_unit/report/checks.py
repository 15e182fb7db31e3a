"""Whether the records bear the model: each check's threshold and words.

The placebo alone is easily fooled. Wherever only the larger sales are seen, log quantities are skewed to the
right as the model's are, with no per-unit cost at all. Only the fit, prices and freight can tell.
"""

import math

import numpy as np

from tradeflow.inference.checks import width_check
from tradeflow.models.per_unit.fit.diagnostics import (
    Misfit,
    NullTest,
    Placebo,
    PriceLink,
    misfit,
    model_price_link,
    price_link,
)
from tradeflow.models.per_unit.fit.intervals import FittedSpecification
from tradeflow.models.per_unit.fit.prices import FEWEST_FIRMS, Corroboration
from tradeflow.models.per_unit.report.text import per_unit_freight
from tradeflow.models.per_unit.report.warnings import boundaries, minima, unsettled
from tradeflow.results.findings import Estimate, figures_of
from tradeflow.results.verdict import Check, Outcome, graded

MISS_ERRORS = 4.5
"""A mean miss is beyond chance at this many standard errors: there are twelve, and cells share firms."""
NOTABLE_MISS, GRAVE_MISS = 0.015, 0.03
"""Lognormal firms selected on sales miss by this little, and show shares of 0.3 or more with no cost."""
SLOPE_GAP, CORRELATION_GAP = 0.15, 0.1
"""The slope is -sigma times one less the share, so at the paper's share this gap is ten points of it."""
LEAST_CORRELATION = 0.3
"""Below it, prices account for under a tenth of a variance that the model puts down to costs alone."""
SHARE_GAP = 0.02
"""Freight's figure is a median flow's, and the model's a mean cell's: they differ by this much anyway."""
WIDEST = 0.2
"""An interval this wide holds both a share that hardly matters and one near the paper's."""


def placebo_check(placebo: Placebo) -> Check:
    """By skewness, on which the model and a lognormal disagree even where they give the same share."""
    share, (lower, upper) = float(placebo.draws["mean_share"].mean()), placebo.ends("skewness")
    gives = f"Lognormal quantities with no per-unit cost would give {share:.1%}"
    if lower <= placebo.model_skewness <= upper and placebo.matches("skewness"):
        return Check("doubt", f"{gives}, and these records cannot tell them from the model's.", share)
    if placebo.verdict == "apart":
        return Check("pass", f"{gives}, but the records are skewed more as the model predicts.", share)
    skews = f"({placebo.data['skewness']:.2f}) is nearer to theirs (0) than to the model's"
    return Check("fail", f"{gives}. The records' skewness {skews} ({placebo.model_skewness:.2f}).", share)


def no_cost_check(test: NullTest | None, level: float) -> Check:
    """A true share of zero is estimated well above it, since no cell's can be negative."""
    if test is None:
        return Check("not-run", "The test of no per-unit costs needs some replications.")
    rejected = test.p_value <= max(1 - level, 1 / (1 + len(test.null_drops))) + 1e-12
    fits = "fit worse than chance allows" if rejected else "fit about as well"
    says = f"Pareto firms with no per-unit cost {fits} (p = {test.p_value:.3f})."
    return Check("pass" if rejected else "doubt", says, test.p_value)


def fit_check(miss: Misfit) -> Check:
    """A miss is judged by its size, and fails only if it is beyond chance too."""
    if math.isnan(miss.errors):
        return Check("not-run", "To tell a misfit from chance needs several cells.", key=True)
    says = f"On average over cells, the model misses the log percentile ratios by {miss.size:.1%}"
    if miss.errors > MISS_ERRORS:
        outcome = graded(miss.size, doubt=NOTABLE_MISS, fail=GRAVE_MISS)
        return Check(outcome, f"{says}, more than chance explains.", miss.size)
    if miss.size > GRAVE_MISS:
        return Check("doubt", f"{says}. The cells are too few to tell whether that is chance.", miss.size)
    return Check("pass", f"{says}, which chance explains.", miss.size)


def price_check(records: PriceLink, model: PriceLink) -> Check:
    """Errors in unit values and differences in quality loosen the link too, so a gap is only a doubt."""
    if math.isnan(records.slope):
        return Check("not-run", "To check prices needs unit values that differ within cells.", key=True)
    close = (
        abs(records.slope / model.slope - 1) <= SLOPE_GAP
        and abs(records.correlation - model.correlation) <= CORRELATION_GAP
    )
    outcome: Outcome = "pass" if close else "fail" if records.correlation > -LEAST_CORRELATION else "doubt"
    says = (
        f"Within cells, quantity has an elasticity of {records.slope:z.2f} to the unit value, with a "
        f"correlation of {records.correlation:z.2f}. The model, in which costs alone spread quantities, "
        f"needs {model.slope:.2f} and {model.correlation:.2f}."
    )
    return Check(outcome, says, records.slope)


def freight_check(prices: Corroboration, share: Estimate) -> Check:
    """Freight is not the only per-unit cost, so a gap leaves the share unconfirmed, and not refuted."""
    if "freight_rate" not in prices.found:
        needs = f"the freight of {FEWEST_FIRMS} firms" if prices.has_freight else "it: --map freight=COLUMN"
        return Check("not-run", f"To compare the share with freight needs {needs}.")
    (least, most), ends = per_unit_freight(prices), figures_of(share)
    short, over = np.fmin(ends["lower"], ends["value"]) - most, least - np.fmax(ends["upper"], ends["value"])
    gap = float(max(short, over, 0))
    says = f"Per-unit freight is {least:.1%} to {most:.1%} of the delivered price"
    if gap <= SHARE_GAP:
        if "freight_per_unit_part" not in prices.found:
            needs = "more firms that ship one product to several destinations"
            return Check("not-run", f"To tell the per-unit part of freight needs {needs}.")
        return Check("pass", f"{says}, which agrees with the percentiles' share.", gap)
    how = "the rest of the share rests on the percentiles alone" if short > 0 else "that exceeds the share"
    return Check("doubt", f"{says}: {how}.", gap)


def distance_check(prices: Corroboration) -> Check:
    """A test of whether there are such costs, which gives no level."""
    if "distance_slope" not in prices.found:
        needs = (
            f"{FEWEST_FIRMS} firms that sell one product in several countries"
            if "distance" in prices.traits
            else "the exporting country (--set home=COUNTRY), and destinations that are countries"
        )
        return Check("not-run", f"To see whether distance favours dear goods needs {needs}.")
    slope = figures_of(prices.found["distance_slope"].estimate)
    if slope["lower"] > 0:
        return Check("pass", "Distance favours dear goods, as per-unit costs would make it.", slope["value"])
    says = "The records do not establish that distance favours dear goods, as per-unit costs would make it."
    return Check("doubt", says, slope["value"])


def _unless(doubts: list[str], otherwise: str) -> Check:
    return Check("doubt", " ".join(doubts)) if doubts else Check("pass", otherwise)


def checks_of(
    baseline: FittedSpecification,
    share: Estimate,
    placebo: Placebo,
    test: NullTest | None,
    prices: Corroboration,
) -> dict[str, Check]:
    """Every check, by name."""
    sample, solution = baseline.sample, baseline.solution
    checks = {
        "placebo": placebo_check(placebo),
        "fit": fit_check(misfit(solution, sample.flows.quantity)),
        "prices": price_check(price_link(sample), model_price_link(sample, solution)),
        "freight": freight_check(prices, share),
        "distance": distance_check(prices),
        "no_cost": no_cost_check(test, placebo.level),
        "minima": _unless(minima(baseline), "No start found a rival to the estimate's minimum."),
        "bounds": _unless(boundaries(baseline), "Few cells' costs, or none, are on a bound."),
        "width": width_check(share, WIDEST, "The mean share", ".1%"),
    }
    if says := unsettled(baseline):
        checks["converged"] = Check("fail", says[0])
    return checks
