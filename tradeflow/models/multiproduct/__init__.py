"""Multi-product exporters: Arkolakis, Ganapati and Muendler."""

from tradeflow.errors import InputError as InputError
from tradeflow.models.built_in import BuiltIn
from tradeflow.models.interface import Model as Model
from tradeflow.models.interface import Simulation as Simulation
from tradeflow.models.multiproduct.options import (
    CounterfactualOptions,
    MomentOptions,
    Options,
    SimulationOptions,
)


class Multiproduct(BuiltIn):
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
        "replications": 30,
    }


MODEL = Multiproduct()
