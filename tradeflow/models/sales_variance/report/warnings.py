"""The warnings: signs that a fit should not be trusted."""

import math

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.inference.replication.draws import Draws
from tradeflow.models.sales_variance.fit.diagnostics import TENTH
from tradeflow.models.sales_variance.fit.products import Fitted
from tradeflow.models.sales_variance.fit.variants import Contrast

MATERIAL_GAP = 0.03
"""How far from a tenth the lowest tenth's share of sales may be, however large the sample."""
CRITICAL = 3.0
INTEGRATION_ERROR = 0.01
"""In the log-likelihood. Less cannot move an estimate by a noticeable part of its standard error."""


def misspecification(fitted: Fitted, ranks: Floats) -> list[str]:
    """A warning if sales near the threshold are too few or too many.

    The variance ratio alone would raise false alarms: censoring makes it 4 to 12 where the model is true.
    """
    known = ranks[~np.isnan(ranks)]
    lowest = float(np.mean(known < TENTH))
    if abs(lowest - TENTH) < max(MATERIAL_GAP, CRITICAL * math.sqrt(TENTH * (1 - TENTH) / len(known))):
        return []
    ratio = fitted.table["variance_ratio"].median()
    multiple = f"{ratio:,.0f} times" if math.isfinite(ratio) else "infinitely larger than"
    return [
        f"The model looks misspecified. It puts 10% of sales in the lowest tenth of its fitted distribution, "
        f"and the records have {lowest:.1%} there. In the median product the fitted total variance is "
        f"{multiple} that of the observed log sales. Entry probably depends on more than one threshold for "
        "sales. In simulation that biases the share down under both methods, and the intervals do not allow "
        "for it. See how the share moves with min_value."
    ]


def fit_warnings(fitted: Fitted, what: str = "") -> list[str]:
    """Fits that failed or ended at one, and coarse integration. `what` names a sample other than the main."""
    table, warnings = fitted.table, []
    of = f"of {len(table):,} products{what}"
    failed, missing = ~table["converged"], int(table["firm_share"].isna().sum())
    if failed.any():
        low, high = (table["firm_share"].mask(failed, end).median() for end in (0.0, 1.0))
        unfitted = f", but for {missing:,} that have none" if missing else ""
        warnings.append(
            f"The fit did not converge for {failed.sum():,} {of}. They count with their last "
            f"value{unfitted}. Whatever their shares are, the median lies between {low:.3f} and {high:.3f}. "
            "More starts, or a higher min_observations, may help."
        )
    if coarse := int((table["integration_error"].abs() > INTEGRATION_ERROR).sum()):
        warnings.append(
            f"{fitted.problems.rule.nodes} Gauss-Hermite points are too few for {coarse:,} {of}: the "
            f"log-likelihood is off by over {INTEGRATION_ERROR}, which can move the share and shrink its "
            "interval. Leave out nodes for accurate integration."
        )
    if not what and (limit := int((table["firm_share"] == 1).sum())):
        warnings.append(
            f"For {limit:,} {of} the likelihood is highest at a share of one, where exporters are the Pareto "
            "tail of infinitely many firms. The firm variance is then infinite; read the share's interval."
        )
    return warnings


def resampling_warnings(trouble: Floats, fits: int) -> list[str]:
    """`trouble` is (replications, 2), as `refit_resampled` returns it."""
    stalled, emptied = (int(count) for count in trouble.sum(axis=0))
    of, warnings = f"of {fits * len(trouble):,} resampled products", []
    if stalled:
        warnings.append(f"The fit did not converge for {stalled:,} {of}. They count with their last value.")
    if emptied:
        warnings.append(f"{emptied:,} {of} had under two destinations left, and kept their original share.")
    return warnings


def run_warnings(
    fitted: Fitted, ranks: Floats, other: Fitted, method: str, contrasts: list[Contrast], draws: Draws
) -> list[str]:
    """On the main fits, those by the other `method`, those of other samples, and the resamples."""
    warnings = misspecification(fitted, ranks) + fit_warnings(fitted)
    warnings += fit_warnings(other, f" by the method {method}")
    for contrast in contrasts:
        warnings += fit_warnings(contrast.fitted, f" in the sample of {contrast.other}")
    if draws.completed:
        warnings += resampling_warnings(draws.matrix("trouble"), fitted.table["firm_share"].count())
    return warnings
