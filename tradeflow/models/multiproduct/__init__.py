"""Multi-product exporters: Arkolakis, Ganapati and Muendler."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tradeflow.errors import InputError
from tradeflow.models.interface import Model, Simulation
from tradeflow.models.multiproduct.options import (
    CounterfactualOptions,
    MomentOptions,
    Options,
    SimulationOptions,
)

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from tradeflow.inference.replication.engine import Engine
    from tradeflow.panel.panel import Panel
    from tradeflow.results.findings import Findings
    from tradeflow.results.result import Result

WEIGHTS = {
    "simulated": "A first estimate uses diagonal weights. The final weights invert the moments' covariance "
    "in the model at that estimate, with correlations shrunk by a tenth",
    "resampled": "The weights are the pseudo-inverse of the moments' covariance over {:,} resamples of firms",
    "diagonal": "The weights are the inverse variances of the moments over {:,} resamples of firms",
}


class Multiproduct(Model):
    """Market access costs that depend on how many products a firm sells in a destination."""

    name = "multiproduct"
    title = "Multi-product exporters"
    citation = 'Arkolakis, Ganapati and Muendler, "The Extensive Margin of Exporting Products"'
    replications = 200
    options = Options
    simulation_options = SimulationOptions
    counterfactual_options = CounterfactualOptions
    moment_name = "strings"
    moment_options = MomentOptions
    demo = {
        "simulation": {"firms": 100_000, "destinations": 24, "products": 40},
        "options": {"starts": 1, "weight_resamples": 400},
        "replications": 12,
    }

    def method(self, options: Options) -> str:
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

    def counterfactual_method(self, options: CounterfactualOptions) -> str:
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

    def obstacle(self, panel: Panel, options: Options) -> str | None:
        from tradeflow.models.multiproduct.problem import pose
        from tradeflow.models.multiproduct.sample import select_sample

        try:
            sample = select_sample(panel, options)
            pose(sample.exports, sample.region, options)
        except InputError as error:
            return str(error)
        return None

    def estimate(self, panel: Panel, options: Options, engine: Engine, *, exhibits: bool = True) -> Findings:
        from tradeflow.models.multiproduct.estimate import estimate

        return estimate(panel, options, engine, exhibits=exhibits)

    def simulate(self, options: SimulationOptions, rng: np.random.Generator) -> Simulation:
        from tradeflow.models.multiproduct.simulate import simulate

        return simulate(options, rng)

    def counterfactual(
        self, source: Result | None, options: CounterfactualOptions, engine: Engine
    ) -> Findings:
        from tradeflow.models.multiproduct.counterfactual import counterfactual

        return counterfactual(source, options, engine)

    def moments(self, panel: Panel, options: MomentOptions) -> tuple[pd.DataFrame, list[str]]:
        from tradeflow.models.multiproduct.moment_table import data_moments

        return data_moments(panel, options)


MODEL = Multiproduct()
