"""What it takes to write a model of your own. docs/extending.md shows how."""

from tradeflow.inference.intervals import normal as normal_interval
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.resampling import bootstrap_weights
from tradeflow.models.interface import Model, Simulation
from tradeflow.models.options import ModelOptions
from tradeflow.moments.groups import over_groups
from tradeflow.moments.support import support_by_group, support_of
from tradeflow.panel.flows import Flows
from tradeflow.results.exhibits import Figure, Plot, Series, Table
from tradeflow.results.findings import Estimate, Findings
from tradeflow.results.verdict import Check
from tradeflow.settings import Settings

__all__ = [
    "Check",
    "Engine",
    "Estimate",
    "Figure",
    "Findings",
    "Flows",
    "Model",
    "ModelOptions",
    "Plot",
    "Series",
    "Settings",
    "Simulation",
    "Table",
    "bootstrap_weights",
    "normal_interval",
    "over_groups",
    "support_by_group",
    "support_of",
]
