"""Per-unit trade costs from the shape of export quantities (Irarrazabal, Moxnes and Opromolla)."""

from tradeflow.models.built_in import BuiltIn
from tradeflow.models.interface import Model as Model
from tradeflow.models.interface import Simulation as Simulation
from tradeflow.models.per_unit.options import CounterfactualOptions, Design, Options, PercentileOptions


class PerUnit(BuiltIn):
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
    demo = {"simulation": {"persistence": 0.8, "freight": True}, "options": {}, "replications": 500}


MODEL = PerUnit()
