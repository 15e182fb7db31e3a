"""The multi-product model in words: its answers, its methods and its conventions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from tradeflow.errors import listed
from tradeflow.models.multiproduct.options import CounterfactualOptions, Options
from tradeflow.models.multiproduct.theory.equations import PAPER_EXPORTER_SHARE

if TYPE_CHECKING:
    from tradeflow.arrays import Floats
    from tradeflow.models.multiproduct.fit.criterion import Problem
    from tradeflow.models.multiproduct.sample.rules import Sample
    from tradeflow.models.multiproduct.sample.world import Baseline
    from tradeflow.models.multiproduct.theory.experiments import Scenario
    from tradeflow.results.findings import Estimate

LABELS = {
    "delta": "Scope elasticity of market access costs",
    "alpha": "Fall in sales away from the core product",
    "theta": "Pareto shape of sales potential",
    "sigma_xi": "S.d. of log product appeal",
    "sigma_c": "S.d. of log market access costs",
}
WEIGHTS = {
    "simulated": "A first estimate uses diagonal weights. The final weights invert the moments' covariance "
    "in the model at that estimate, with correlations shrunk by a tenth",
    "resampled": "The weights are the pseudo-inverse of the moments' covariance over {:,} resamples of firms",
    "diagonal": "The weights are the inverse variances of the moments over {:,} resamples of firms",
}
WHY_METHODS_DIFFER = (
    "The paper's method weighs the moments by their covariance in the same data, and takes quantiles "
    "in cells "
    "however small; the corrected method takes its weights from the model and leaves small cells out. Where "
    "the model fits poorly, any change of weights moves the estimates."
)


def method(options: Options) -> str:
    """A paragraph for an appendix."""
    held = {
        "baseline": "",
        "no-appeal-shocks": " Here sigma_xi is zero, and only the medians of the second set are matched.",
        "no-cost-shocks": " Here sigma_c is zero, and the last two sets are not matched.",
    }
    sales = "equation (25)" if options.sales_equation == "model" else "step (iv) of Appendix D.1"
    rule = "Blom's rule" if options.quantile_rule == "blom" else "linear interpolation"
    return (
        "Firms draw a Pareto productivity (shape theta), a lognormal market access cost in each "
        "destination (sigma_c) and a lognormal appeal for each product there (sigma_xi). A firm's g-th "
        "product sells in proportion to g to the power -alpha, and costs g to the power delta to bring "
        f"to market. Sales follow the paper's {sales}. The parameters are estimated by simulated "
        "moments, "
        "with entry cutoffs that reproduce each destination's number of exporters. Each region has up to "
        "105 moments: quantiles of top products' sales by scope, quantiles of lesser products' sales "
        "relative to the top one, the distribution of scope, the shares of each string of the five most "
        "popular destinations, and quantiles of firms' sales ratios between "
        f"those.{held[options.variant]}"
        f" Quantiles follow {rule}, in cells of {options.smallest_cell} or more firms. "
        f"{WEIGHTS[options.weighting].format(options.weight_resamples)}. The search is by "
        f"{options.optimizer.title()}, with common random numbers. Each bootstrap replication resamples "
        "whole firms, draws new simulated firms and estimates again from one start, the sample's own "
        f"{'first-step ' if options.reweights and options.weighting == 'simulated' else ''}estimate, "
        f"{'with final weights of its own' if options.reweights else 'with the same weights'}. "
        "Intervals are normal, with the replications' standard deviation; theta's is normal in 1 / theta."
    )


def counterfactual_method(options: CounterfactualOptions) -> str:
    """A paragraph for an appendix."""
    return (
        "The general equilibrium of the paper's Appendix E is solved in relative changes from the "
        f"observed flows, with a trade elasticity of {options.trade_elasticity:g} and a labour share of "
        f"{options.beta:g}. A change in market access costs shifts a flow by the change in the first "
        "product's cost to the power 1 - theta, times the change in Riemann's zeta function at "
        "theta (delta + alpha) - delta. Deficits are fixed, and world labour income is the numeraire. "
        f"Welfare is {'the real wage' if options.welfare == 'real-wage' else 'real spending'}. Given an "
        "estimate's bootstrap draws, the equilibrium is solved again for each, and the intervals are "
        "percentiles of the results; the flows and the other parameters are taken as known."
    )


def summary(sample: Sample, estimates: Mapping[str, Estimate], level: float) -> str:
    """The answer. It reads a meaning into delta's sign only where every interval bears that out."""
    deltas = {name: estimates[f"delta.{name}"] for name in sample.regions}
    told = [
        f"{delta.value:.2f} in {name}"
        + (f" ({100 * level:g}% interval {delta.lower:.2f} to {delta.upper:.2f})" if delta.se else "")
        for name, delta in deltas.items()
    ]
    meaning = ""
    if all(delta.upper is not None and delta.upper < 0 for delta in deltas.values()):
        meaning = ": each further product costs less to bring to market than the one before"
    return f"The elasticity of market access costs to scope (delta) is {' and '.join(told)}{meaning}."


def evidence(sample: Sample, options: Options) -> str:
    """Counts and a median, which need no model and which no one firm can dominate."""
    exports = sample.exports
    several = exports.scope > 1
    second = np.exp(np.median((exports.at_rank(2) - exports.top)[several]))
    shares = [
        f"{several[sample.region[exports.destination] == place].mean():.0%} in {name}"
        for place, name in enumerate(sample.regions)
    ]
    by_region = f" ({listed(shares)})" if len(shares) > 1 else ""
    return (
        f"In the records of {sample.year}, {len(sample.firm_codes):,} exporters sell two or more products in "
        f"{several.mean():.0%} of their markets{by_region}. There the second product sells a median "
        f"{second:.0%} of the first{', once demeaned' if options.demean else ''}."
    )


def conventions(problem: Problem) -> dict[str, str]:
    """The choices on which another program might differ."""
    options = problem.options
    assumed = f"assumed: exporters are {PAPER_EXPORTER_SHARE:.1%} of firms, as in the paper's Brazil"
    return {
        "alpha, theta": "the paper's alpha-tilde and theta-tilde; sigma is not identified",
        "potential firms": "given" if options.potential_firms else assumed,
        "largest scope": str(options.max_scope or "the largest observed, in the sample or the resample"),
        "sales equation": "(25)" if options.sales_equation == "model" else "step (iv) of Appendix D.1",
        "quantiles": f"{options.quantile_rule}, in cells of {options.smallest_cell} or more firms",
        "averages over destinations": "quantiles weighted by firms in the cell; scope counts pooled",
        "strings": "shares of the region's exporters, the empty string included",
        "weights": options.weighting + (", built again in each replication" if options.reweights else ""),
    }


def label(name: str, sample: Sample) -> str:
    """What an estimate means."""
    kind, _, region = name.partition(".")
    return f"Delta in {sample.regions[0]} less delta in {region}" if kind == "delta_gap" else LABELS[kind]


def why_methods_differ(other_method: str, converged: bool) -> str:
    """For the comparison beside the estimates."""
    return WHY_METHODS_DIFFER + (
        "" if converged else f" The search under method={other_method} did not settle."
    )


def counterfactual_summary(scenario: Scenario, gains: dict[str, Floats]) -> str:
    """The mean gain from each experiment."""
    means = "; ".join(
        f"{gain.mean():+.2f}% if {scenario.shocks[name].label.lower()}" for name, gain in gains.items()
    )
    welfare = "real spending" if scenario.real_spending else "the real wage"
    return f"On average over {len(scenario.world.flows)} countries, {welfare} changes by {means}."


def counterfactual_conventions(
    baseline: Baseline, values: Floats, origin: str, has_draws: bool
) -> dict[str, str]:
    """`values` are delta, alpha and theta, and `origin` is where they came from."""
    whole = "the flows are all of it"
    drawn = "percentiles over the run's draws, with their medians moved to its estimates"
    return {
        "parameters": f"delta = {values[0]:.4g}, alpha = {values[1]:.4g} and theta = {values[2]:.4g}, "
        f"from {origin}",
        "economy": whole if baseline.world.gdp is None else "a traded and a non-traded sector",
        "numeraire": "world labour income; deficits are fixed in it",
        "intervals": drawn if has_draws else "none without a run's draws",
    }
