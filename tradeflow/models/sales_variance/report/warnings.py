"""The warnings: facts about the fits that the checks do not cover."""

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.models.sales_variance.fit.bootstrap import Resampled
from tradeflow.models.sales_variance.fit.products import Fitted
from tradeflow.models.sales_variance.fit.variants import Contrast
from tradeflow.models.sales_variance.report.checks import convergence, integration


def fit_warnings(fitted: Fitted, what: str = "") -> list[str]:
    """Fits that failed, and coarse integration, where no check speaks of them. `what` names the sample."""
    checks = convergence(fitted, what), integration(fitted, what)
    return [check.says for check in checks if check.figure]


def resampling_warnings(trouble: Floats, fits: int) -> list[str]:
    """`trouble` is (replications, 2), as `refit_resampled` returns it."""
    stalled, emptied = (int(count) for count in trouble.sum(axis=0))
    of, warnings = f"of {fits * len(trouble):,} resampled products", []
    if stalled:
        warnings.append(f"The fit did not converge for {stalled:,} {of}. They count with their last value.")
    if emptied:
        warnings.append(f"{emptied:,} {of} had too few destinations left, and kept their original share.")
    return warnings


def run_warnings(
    fitted: Fitted, checked: bool, other: Fitted, method: str, contrasts: list[Contrast], resampled: Resampled
) -> list[str]:
    """On the main fits unless `checked`, those of the other `method` and samples, and the resamples."""
    warnings = [] if checked else fit_warnings(fitted)
    warnings += fit_warnings(other, f" by the method {method}")
    for contrast in contrasts:
        warnings += fit_warnings(contrast.fitted, f" in the sample of {contrast.other}")
    draws, trouble = resampled
    if draws.completed:
        warnings += resampling_warnings(trouble, fitted.table["firm_share"].count())
    if 0 < (lacking := np.isnan(draws.column("observed_firm_share")).sum()) < draws.completed:
        warnings.append(f"The interval of observed_firm_share leaves out {lacking:,} resamples without one.")
    return warnings
