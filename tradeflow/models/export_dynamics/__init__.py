"""Export dynamics with a sunk cost, in a two-country general equilibrium (Alessandria and Choi)."""

from tradeflow.models.built_in import BuiltIn
from tradeflow.models.export_dynamics.options import CounterfactualOptions, Options, SimulationOptions


class ExportDynamics(BuiltIn):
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
    demo = {"simulation": {"firms": 25_000}, "options": {"starts": 1, "nodes": 50}, "replications": 20}

    def needs_records(self, options: Options) -> bool:
        """Targets may be numbers, and those not given are the paper's."""
        return False


MODEL = ExportDynamics()
