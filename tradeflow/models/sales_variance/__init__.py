"""Munch and Nguyen: how much of export sales is the firm, and how much the firm in that market."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tradeflow.models.interface import Model, Simulation
from tradeflow.models.sales_variance.options import Design, Options

if TYPE_CHECKING:
    import numpy as np

    from tradeflow.inference.replication.engine import Engine
    from tradeflow.panel.panel import Panel
    from tradeflow.results.findings import Findings


class SalesVariance(Model):
    """A random-effects Tobit for each product."""

    name = "sales-variance"
    title = "The firm's share of sales variance"
    citation = 'Munch and Nguyen, "Decomposing Firm-level Sales Variation"'
    options = Options
    simulation_options = Design
    demo = {"simulation": {"products": 30}, "options": {}, "replications": 50}

    def method(self, options: Options) -> str:
        if options.potential_firms is not None:
            unseen = (
                "The number of potential firms is given; those that sell nowhere are censored everywhere."
            )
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
        return (
            f"For {products}, a firm's potential log sales in a destination are the sum of a destination "
            "effect, a normal firm effect and a normal firm-destination effect. Sales are seen when they "
            "reach a threshold, estimated by the smallest sale. The firm share is the variance of the firm "
            f"effect over the sum of the two variances. {flows}A destination needs {options.min_firms} "
            f"firms, and a product {options.min_observations} observations and {options.min_destinations} "
            "destinations. This random-effects Tobit is estimated by maximum likelihood, with the firm "
            f"effect integrated out on {rule}. {unseen} A product's interval inverts the likelihood-ratio "
            "test. Intervals for the median and mean over products come from resampling firms, each with "
            "all its products. They are normal intervals, extended on one side to allow for a bias of up to "
            "1 / (sqrt(2) - 1) = 2.41 times that of the resamples: the ratio of true to resampled bias is "
            "about one for a share far from zero and one, and rises to that limit at either end."
        )

    def obstacle(self, panel: Panel, options: Options) -> str | None:
        from tradeflow.models.sales_variance.sample.rules import obstacle

        return obstacle(panel, options)

    def estimate(self, panel: Panel, options: Options, engine: Engine, *, exhibits: bool = True) -> Findings:
        from tradeflow.models.sales_variance.estimate import estimate

        return estimate(panel, options, engine, exhibits=exhibits)

    def simulate(self, options: Design, rng: np.random.Generator) -> Simulation:
        from tradeflow.models.sales_variance.simulate import simulate

        return simulate(options, rng)


MODEL = SalesVariance()
