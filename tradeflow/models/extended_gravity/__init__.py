"""Fixed, sunk and basic costs of exporting, bounded by what firms chose not to do."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tradeflow.models.extended_gravity.options import DeviationOptions, Options, SimulationOptions
from tradeflow.models.interface import Model, Simulation

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from tradeflow.inference.replication.engine import Engine
    from tradeflow.panel.panel import Panel
    from tradeflow.results.findings import Findings

_INTERVALS = {
    "chi-square": "Confidence intervals invert the generalized conditional chi-square test of Cox, Shi and "
    "Shimizu (Testing Inequalities Linear in Nuisance Parameters). Each end is tested at half the size, to "
    "cover the whole identified interval",
    "simulated": "Confidence intervals are percentiles of the bounds over normal draws of the moments, each "
    "loosened by its slack at the estimated bound (the paper's section 7)",
}
_COVARIANCES = {
    "firms": "is clustered by firm",
    "independent": "treats deviations as independent",
    "countries": "comes from subsamples of countries",
}


class ExtendedGravity(Model):
    name = "extended-gravity"
    title = "Gravity and extended gravity in the costs of exporting"
    citation = (
        "Morales, Sheu and Zahler, Gravity and Extended Gravity: Estimating a Structural Model of Export "
        "Entry (2011)"
    )
    replications = 1000
    options = Options
    simulation_options = SimulationOptions
    moment_name = "deviations"
    moment_options = DeviationOptions
    demo = {"simulation": {"firms": 500}, "options": {"subsample_size": 6}, "replications": 100}

    def method(self, options: Options) -> str:
        bounds = (
            "Each bound is the optimum of a linear program over the costs that satisfy the moment "
            "inequalities, are not negative, and leave no sunk cost negative after discounts. If there are "
            "none, the bounds are over the costs that minimise the sum of squared "
            f"{'studentised ' * (options.criterion == 'studentised')}violations."
        )
        if options.moment_table:
            return f"The moments are read from a table, and results are in its units. {bounds}"
        profits = (
            "Gross profits are given for every firm, country and year."
            if options.profits
            else "Gross profits in every country are revenues predicted by a regression of log exports on "
            f"firm, year and destination terms, over an elasticity of {options.sigma:g}."
        )
        covariance = _COVARIANCES[options.covariance_kind]
        if options.resample_firms:
            covariance = "comes from resampling firms through both stages"
        return (
            "A firm pays a fixed cost in each country that it serves, a sunk cost on entering it, and a "
            "basic cost on starting to export. Fixed and sunk costs rise where the country differs from "
            "home in continent, language or income group; the sunk cost falls where it shares one of these, "
            f"or a border, with a country served the year before. {profits} On average, a firm cannot gain "
            "by adding, dropping or swapping countries in one year and then returning to its observed path, "
            f"at a discount factor of {options.discount:g}. These deviations form 26 moment inequalities "
            f"(selection: {options.selection}). {bounds} {_INTERVALS[options.interval_kind]}. The moments' "
            f"covariance {covariance}."
        )

    def needs_records(self, options: DeviationOptions) -> bool:
        return not (isinstance(options, Options) and options.moment_table)

    def obstacle(self, panel: Panel, options: Options) -> str | None:
        from tradeflow.models.extended_gravity.sample.rules import obstacle

        return obstacle(panel, options) if self.needs_records(options) else None

    def estimate(
        self, panel: Panel | None, options: Options, engine: Engine, *, exhibits: bool = True
    ) -> Findings:
        from tradeflow.models.extended_gravity.estimate import estimate

        return estimate(panel, options, engine, exhibits)

    def simulate(self, options: SimulationOptions, rng: np.random.Generator) -> Simulation:
        from tradeflow.models.extended_gravity.simulate import simulate

        return simulate(options, rng)

    def moments(self, panel: Panel, options: DeviationOptions) -> tuple[pd.DataFrame, list[str]]:
        from tradeflow.models.extended_gravity.fit.deviations import moment_table

        return moment_table(panel, options)


MODEL = ExtendedGravity()
