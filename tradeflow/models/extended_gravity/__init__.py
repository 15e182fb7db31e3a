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
    demo = {
        # Language is the barrier, and a link all but removes it. Few firms stay, which leaves little slack.
        "simulation": {
            "firms": 3000,
            "years": 8,
            "costs": [3.2e5, 3e4, 2e4, 1e4, 1e4, 1e4, 1e4, 2e5, 1e4, 2e4, 1e4, 2e5, 1e4],
            "instruments": True,
        },
        "options": {},
        "replications": 40,
    }

    def needs_records(self, options: DeviationOptions) -> bool:
        return not (isinstance(options, Options) and options.moment_table)


MODEL = ExtendedGravity()
