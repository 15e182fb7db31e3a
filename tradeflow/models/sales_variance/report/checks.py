"""Whether the records bear the model: each check's threshold, and its words."""

import math

import numpy as np
import pandas as pd

from tradeflow.inference.checks import width_check
from tradeflow.models.sales_variance.fit.diagnostics import (
    TENTH,
    Distribution,
    selling_nowhere,
)
from tradeflow.models.sales_variance.fit.pooling import MOST_FAILURES
from tradeflow.models.sales_variance.fit.products import Fitted
from tradeflow.models.sales_variance.options import Options
from tradeflow.results.findings import Findings
from tradeflow.results.verdict import Check, graded

VARIANCE_DOUBT, VARIANCE_FAIL = 1.3, 2.0
"""Factors between the fitted and the observed variance. Small products alone put them 1.1 apart."""
TAIL_DOUBT, TAIL_FAIL = 0.03, 0.06
"""How far from a tenth a tail's share of flows may be, beyond chance."""
CHANCE = 2.0
"""Standard errors by which a tail or a variance may miss before the miss counts."""
BETTER_FIT = 5.0
"""A gain in log-likelihood that chance gives one shape about once in a thousand samples."""
SHAPE_DOUBT, SHAPE_FAIL = 0.05, 0.25
"""Shifts of the share. The first is a typical interval's margin; the second changes what one would say."""
MOST_AT_BOUNDS = 1 / 3
"""Beyond this share of products at zero or one, the median is a few products from a bound."""
FAILURES_MOVE = 0.05
"""How wide a range the fits that failed may leave for the median."""
UNSEEN_DOUBT, UNSEEN_FAIL = 0.02, 0.1
"""Fitted chances of selling nowhere. At a tenth the paper's likelihood roughly halves a typical share."""
INTEGRATION_ERROR = 0.01
"""In the log-likelihood. Less cannot move an estimate by a noticeable part of its standard error."""
WIDEST = 0.5
"""An interval that covers half of all shares does not tell the firm from the market."""


def _variance(fitted: Fitted, distribution: Distribution) -> Check:
    ratio = float(np.nanmedian(distribution.variance_ratios))
    beyond = max(ratio, 1 / ratio) / math.exp(CHANCE * math.sqrt(2 / len(fitted.sample.value)))
    outcome = graded(beyond, doubt=VARIANCE_DOUBT, fail=VARIANCE_FAIL)
    says = f"In the median product the model gives log sales {ratio:,.2f} times their observed variance."
    remedy = outcome != "pass" and not fitted.problems.rule.noise
    return Check(outcome, says + " Try --set entry=noisy." * remedy, ratio)


def _tails(distribution: Distribution) -> Check:
    lowest, highest = distribution.tenths()
    worst = max(lowest, highest, key=lambda share: abs(share - TENTH))
    chance = CHANCE * math.sqrt(TENTH * (1 - TENTH) / np.isfinite(distribution.ranks).sum())
    outcome = graded(abs(worst - TENTH) - chance, doubt=TAIL_DOUBT, fail=TAIL_FAIL)
    says = f"The lowest tenth of the fitted sales holds {lowest:.1%} of flows, and the highest {highest:.1%}"
    return Check(outcome, says + ("." if outcome == "pass" else ": the model looks misspecified."), worst)


def _normality(shapes: pd.DataFrame | None) -> Check:
    if shapes is None:
        return Check("not-run", "Effects that are not normal are tried only with --set entry=noisy.")
    better = shapes[shapes["kept"] & (shapes["gain"] > BETTER_FIT)]
    if better.empty:
        if shapes.empty:
            return Check("not-run", "No fit with skewed effects could be computed.", key=True)
        return Check("pass", "Neither skewed effects nor luck common to a firm fit clearly better.", 0.0)
    worst = better.iloc[int(better["median"].abs().argmax())]
    shift = float(worst["median"])
    return Check(
        graded(abs(shift), doubt=SHAPE_DOUBT, fail=SHAPE_FAIL),
        f"The share leans on the model's distributions. One that fits better ({worst['departure']}) "
        f"{'raises' if shift > 0 else 'lowers'} it by {100 * abs(shift):.0f} points.",
        shift,
    )


def _bounds(shares: pd.Series) -> Check:
    zero, one = float(shares.eq(0).sum() / shares.count()), float(shares.eq(1).sum() / shares.count())
    says = f"The share is at zero in {zero:.0%} of the products, and at one in {one:.0%}."
    if one > MOST_AT_BOUNDS:
        says += " At one, the firms seen are the Pareto tail of infinitely many."
    return Check(graded(max(zero, one), doubt=MOST_AT_BOUNDS), says, max(zero, one))


def _unseen_firms(fitted: Fitted) -> Check:
    nowhere = selling_nowhere(fitted)
    outcome = graded(nowhere, doubt=UNSEEN_DOUBT, fail=UNSEEN_FAIL)
    says = f"The fit ignores firms that are seen nowhere, yet implies that {nowhere:.0%} are"
    return Check(outcome, says + ("." if outcome == "pass" else ". That lowers the share."), nowhere)


def convergence(fitted: Fitted, what: str = "") -> Check:
    """Its figure counts the fits that failed. `what` names a sample other than the main."""
    table, of = fitted.table, f"{len(fitted.table):,} products{what}"
    failed, missing = ~table["converged"], int(table["firm_share"].isna().sum())
    if not failed.any():
        return Check("pass", "Every product's fit converged.", 0)
    low, high = (table["firm_share"].mask(failed, end).median() for end in (0.0, 1.0))
    unfitted = f", counting {missing:,} that have none" if missing else ""
    return Check(
        "fail" if failed.mean() > MOST_FAILURES else graded(high - low, doubt=FAILURES_MOVE),
        f"The fit did not converge for {failed.sum():,} of {of}{unfitted}. Whatever their shares are, the "
        f"median lies between {low:.3f} and {high:.3f}. More starts, or a higher min_observations, may help.",
        int(failed.sum()),
    )


def integration(fitted: Fitted, what: str = "") -> Check:
    """Its figure counts the products for which the user's `nodes` are too few."""
    coarse = int((fitted.table["integration_error"].abs() > INTEGRATION_ERROR).sum())
    if not coarse:
        return Check("pass", "The integral over firm effects is accurate.", 0)
    return Check(
        "doubt",
        f"{fitted.problems.rule.nodes} Gauss-Hermite points are too few for {coarse:,} of "
        f"{len(fitted.table):,} products{what}, which can move the share and shrink its interval. "
        "Leave out nodes for accurate integration.",
        coarse,
    )


def run_checks(
    fitted: Fitted,
    distribution: Distribution,
    shapes: pd.DataFrame | None,
    findings: Findings,
    options: Options,
) -> dict[str, Check]:
    """All that apply under these options."""
    width = width_check(findings.estimates["median_firm_share"], WIDEST, "The share", ".2f")
    checks = {
        "variance": _variance(fitted, distribution),
        "tails": _tails(distribution),
        "normality": _normality(shapes),
        "bounds": _bounds(fitted.table["firm_share"]),
        "converged": convergence(fitted),
        "width": width,
    }
    if not options.truncated and options.potential_firms is None:
        checks["unseen_firms"] = _unseen_firms(fitted)
    if options.nodes:
        checks["integration"] = integration(fitted)
    return checks
