"""The sales-variance model in words: its answer, its method, its conventions."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from tradeflow.models.sales_variance.options import Options

if TYPE_CHECKING:
    import pandas as pd

    from tradeflow.results.findings import Estimate, Findings

LABELS = {
    "median_firm_share": "The firm's share of variance in the median product",
    "mean_firm_share": "Its mean over products",
    "observed_firm_share": "The firm's share among observed sales, with no model of entry",
}
NO_OTHER_YEAR = "Shares in two years: give --set compare_year=YEAR."


def method(options: Options) -> str:
    """A paragraph for an appendix."""
    if options.potential_firms is not None:
        unseen = "The number of potential firms is given; those that sell nowhere are censored everywhere."
    elif options.truncated:
        unseen = (
            "Records list only the firms that sell somewhere, so each firm's likelihood is divided by "
            "the probability of doing so."
        )
    else:
        unseen = "As in the paper, no allowance is made for the unseen firms that sell nowhere."
    rule = f"{options.nodes} Gauss-Hermite points" if options.nodes else "a fine, evenly spaced grid"
    products = f"each {options.digits}-digit product" if options.digits else "all products summed"
    flows = {
        "all": "",
        "established": "Only flows that the firm also had the year before are used. ",
        "core": "Only each firm's largest product is used. ",
    }[options.variant]
    if options.min_value:
        flows += f"Flows below {options.min_value:,g} are left out. "
    if options.noisy:
        entry = (
            "A sale is seen when it, plus normal noise, passes its destination's threshold. The ratio of "
            "that noise to the firm-destination effect is the same in all products."
        )
        widened = (
            "widened by the shifts of the estimate when either effect is skewed, or a firm's luck is common "
            "to its destinations, each taken half a step beyond the size that fits best"
        )
    else:
        entry = "Sales are seen when they reach a threshold, estimated by the smallest sale."
        widened = (
            "extended on one side to allow for a bias of up to 1 / (sqrt(2) - 1) = 2.41 times that of the "
            "resamples: the ratio of true to resampled bias is about one for a share far from zero and one, "
            "and rises to that limit at either end"
        )
    return (
        f"For {products}, a firm's potential log sales in a destination are the sum of a destination "
        f"effect, a normal firm effect and a normal firm-destination effect. {entry} The firm share is "
        "the variance of the firm effect "
        f"over the sum of the two variances. {flows}A destination needs {options.min_firms} "
        f"firms, and a product {options.min_observations} observations and {options.min_destinations} "
        "destinations. This random-effects Tobit is estimated by maximum likelihood, with the firm "
        f"effect integrated out on {rule}. {unseen} A product's interval inverts the likelihood-ratio "
        "test. Intervals for the median and mean over products come from resampling firms, each with "
        f"all its products. They are normal intervals, {widened}. The observed firm share is the covariance "
        "of a firm's residual log sales between two destinations over their variance, among firms with two "
        "or more, summed over products."
    )


def _with_interval(estimate: Estimate) -> str:
    if estimate.lower is None or not math.isfinite(estimate.lower):
        return f"{estimate.value:.1%}"
    return f"{estimate.value:.1%} (interval {estimate.lower:.1%} to {estimate.upper:.1%})"


def summary(findings: Findings, table: pd.DataFrame) -> str:
    """The model's answer."""
    fits = table["firm_share"].count()
    where = f"In the median of {fits:,} products" if fits > 1 else "In the one product fitted"
    return (
        f"{where}, the firm accounts for {_with_interval(findings.estimates['median_firm_share'])} of the "
        "variance of potential log sales within a destination."
    )


def evidence(findings: Findings) -> str:
    """The share that needs no model of entry."""
    observed = findings.estimates["observed_firm_share"]
    if observed.value is None or math.isnan(observed.value):
        return "Too few firms have a product in two destinations to compare their observed sales."
    return (
        f"Among firms with a product in two or more destinations, the firm accounts for "
        f"{_with_interval(observed)} of the variance of observed log sales. The model's share is of "
        "potential sales, and the gap is what it adds by inferring those that were not made."
    )


def why_methods_differ(options: Options, luck: bool) -> str:
    """For the comparison beside the estimates. `luck`: the corrected fit has noisy entry."""
    reason = (
        "The paper's likelihood treats a product's exporters as all its firms; leaving out those that sell "
        "nowhere cuts off the low firm effects and lowers the share, which the corrected likelihood undoes."
    )
    if luck:
        reason += " It also makes entry follow sales exactly, where the corrected one allows for luck."
    own = [name for name in options.departures if getattr(options, name) is not None]
    return f"{reason} The other method is shown without your {' and '.join(own)}." if own else reason


def conventions(options: Options) -> dict[str, str]:
    """The choices on which another program might differ."""
    unseen = "allowed for by truncation" if options.truncated else "ignored"
    return {
        "firms that sell nowhere": unseen
        if options.potential_firms is None
        else "counted by potential_firms",
        "integration": f"{options.nodes} Gauss-Hermite points" if options.nodes else "evenly spaced grid",
        "threshold": "one for each product and destination, with noise in a ratio common to all products"
        if options.noisy
        else "each product's smallest log sale, which is uncensored; fixed when resampling",
        "a product's firms": "those with a sale in one of its kept destinations",
        "sample rules": "applied after min_value and variant, and not again when resampling",
        "a product's interval": "likelihood ratio; its standard error is by the delta method",
        "log-likelihood": "of log sales, constants included",
    }
