"""Munch and Nguyen: how much of export sales is the firm, and how much the firm in that market."""

from typing import Any

from tradeflow.models.built_in import BuiltIn
from tradeflow.models.interface import Model as Model
from tradeflow.models.interface import Simulation as Simulation
from tradeflow.models.sales_variance.options import Design, Options


class SalesVariance(BuiltIn):
    """A random-effects Tobit for each product."""

    name = "sales-variance"
    title = "The firm's share of sales variance"
    citation = 'Munch and Nguyen, "Decomposing Firm-level Sales Variation"'
    options = Options
    simulation_options = Design
    demo = {
        "simulation": {"products": 30, "firms": 80, "entry_noise": 1.5, "threshold_spread": 0.5},
        "options": {},
        "replications": 50,
    }

    def worded(self, text: str, panel: Any) -> str:
        return self._find("report.imports:worded")(text, panel.words)


MODEL = SalesVariance()
