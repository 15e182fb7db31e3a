"""Fixed, sunk and basic costs of exporting, bounded by what firms chose not to do."""

from tradeflow.models.built_in import BuiltIn
from tradeflow.models.extended_gravity.options import DeviationOptions, Options, SimulationOptions


class ExtendedGravity(BuiltIn):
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

    def needs_records(self, options: DeviationOptions) -> bool:
        return not (isinstance(options, Options) and options.moment_table)


MODEL = ExtendedGravity()
