"""Per-unit trade costs from the shape of export quantities (Irarrazabal, Moxnes and Opromolla)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tradeflow.models.interface import Model, Simulation
from tradeflow.models.per_unit.options import CounterfactualOptions, Design, Options, PercentileOptions

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from tradeflow.inference.replication.engine import Engine
    from tradeflow.panel.panel import Panel
    from tradeflow.results.findings import Findings
    from tradeflow.results.result import Result


class PerUnit(Model):
    name = "per-unit"
    title = "Per-unit trade costs"
    citation = (
        "Irarrazabal, Moxnes and Opromolla (2010), The Tip of the Iceberg: Modeling Trade Costs and "
        "Implications for Intra-industry Reallocation"
    )
    options = Options
    simulation_options = Design
    counterfactual_options = CounterfactualOptions
    moment_name = "percentiles"
    moment_options = PercentileOptions
    demo = {"simulation": {}, "options": {}, "replications": 500}

    def method(self, options: Options) -> str:
        from tradeflow.models.per_unit.wording import method

        return method(options)

    def counterfactual_method(self, options: CounterfactualOptions) -> str:
        from tradeflow.models.per_unit.wording import counterfactual_method

        return counterfactual_method(options)

    def obstacle(self, panel: Panel, options: Options) -> str | None:
        from tradeflow.models.per_unit.sample.rules import obstacle

        return obstacle(panel, options)

    def estimate(self, panel: Panel, options: Options, engine: Engine, *, exhibits: bool = True) -> Findings:
        from tradeflow.models.per_unit.estimate import estimate

        return estimate(panel, options, engine, exhibits=exhibits)

    def simulate(self, options: Design, rng: np.random.Generator) -> Simulation:
        from tradeflow.models.per_unit.simulate import simulate

        return simulate(options, rng)

    def counterfactual(
        self, source: Result | None, options: CounterfactualOptions, engine: Engine
    ) -> Findings:
        from tradeflow.models.per_unit.counterfactual import counterfactual

        return counterfactual(source, options, engine)

    def moments(self, panel: Panel, options: PercentileOptions) -> tuple[pd.DataFrame, list[str]]:
        from tradeflow.models.per_unit.sample.rules import percentile_table

        return percentile_table(panel, options)


MODEL = PerUnit()
