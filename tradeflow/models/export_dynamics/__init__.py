"""Export dynamics with a sunk cost, in a two-country general equilibrium (Alessandria and Choi)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tradeflow.models.export_dynamics.options import CounterfactualOptions, Options, SimulationOptions
from tradeflow.models.interface import Model, Simulation

if TYPE_CHECKING:
    import numpy as np

    from tradeflow.inference.replication.engine import Engine
    from tradeflow.panel.panel import Panel
    from tradeflow.results.findings import Findings
    from tradeflow.results.result import Result

_ECONOMY = (
    "Two symmetric countries have tradable and non-tradable plants, with free entry, persistent "
    "productivity, and a death rate that falls with productivity. "
)
_EXPORTING = {
    False: "A plant pays a random cost to export next year, which is higher if it does not export now. ",
    True: "A plant pays a random fixed cost in each year in which it exports; none of it is sunk. ",
}


class ExportDynamics(Model):
    """Calibration, steady states and transitions of the sunk-cost model."""

    name = "export-dynamics"
    title = "Export dynamics with sunk costs"
    citation = (
        'Alessandria and Choi (2012), "Do Falling Iceberg Costs Explain Recent U.S. Export Growth?", '
        "Federal Reserve Bank of Philadelphia Working Paper 12-20"
    )
    replications = 200
    options = Options
    simulation_options = SimulationOptions
    counterfactual_options = CounterfactualOptions
    demo = {"simulation": {"firms": 10_000}, "options": {"starts": 1, "nodes": 50}, "replications": 12}

    def method(self, options: Options) -> str:
        """The calibration, in a paragraph."""
        rates = "participation and to starter and stopper rates" if options.fits_turnover else "participation"
        fit = (
            "the persistence and dispersion of domestic sales"
            if options.fits_sales
            else "plants' size classes"
        )
        return (
            f"{_ECONOMY}{_EXPORTING[options.static]}Iceberg costs follow from exporters' export intensity. "
            "The death rate, entrants' productivity and the export costs are chosen so that the steady state "
            "matches the exit of young plants, the employment shares of startups and shutdowns, and "
            f"exporters' number and turnover. Where the data allow, productivity is fitted to {fit}, and the "
            f"dispersion of export costs to {rates} by size. Targets that the data lack are the "
            "paper's, for the United States. Intervals are normal, and cut to a parameter's range. Their "
            "standard errors come from resamples of whole firm histories, in each of which the targets are "
            "measured and the model is calibrated again; they treat all other targets and parameters as "
            "known."
        )

    def counterfactual_method(self, options: CounterfactualOptions) -> str:
        """The solution, in a paragraph."""
        path = (
            f" The transition is solved under perfect foresight over {options.horizon} years, with entry "
            "held at zero wherever a new plant is worth less than it costs. Welfare is the permanent change "
            "in consumption that is as good as the path."
        )
        return (
            f"{_ECONOMY}Export costs are random, and are integrated out exactly. Steady states are solved by "
            "Newton's method on a grid of productivity, and changes between them are 100 times log "
            f"differences.{path if options.wants_transition else ''}"
        )

    def needs_records(self, options: Options) -> bool:
        """Targets may be numbers, and those not given are the paper's."""
        return False

    def obstacle(self, panel: Panel, options: Options) -> str | None:
        """Why the panel gives no target."""
        from tradeflow.models.export_dynamics.fit.targets import obstacle

        return obstacle(panel, options)

    def estimate(
        self, panel: Panel | None, options: Options, engine: Engine, *, exhibits: bool = True
    ) -> Findings:
        """Measure the targets, calibrate, and do both again in resamples of firms."""
        from tradeflow.models.export_dynamics.estimate import estimate

        return estimate(panel, options, engine, exhibits=exhibits)

    def simulate(self, options: SimulationOptions, rng: np.random.Generator) -> Simulation:
        """A census of plants with their customs records."""
        from tradeflow.models.export_dynamics.simulate import simulate

        return simulate(options, rng)

    def counterfactual(
        self, source: Result | None, options: CounterfactualOptions, engine: Engine
    ) -> Findings:
        """Two steady states, and the path between them if it is asked for."""
        from tradeflow.models.export_dynamics.counterfactual import counterfactual

        return counterfactual(source, options, engine)


MODEL = ExportDynamics()
