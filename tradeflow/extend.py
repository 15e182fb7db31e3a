"""What it takes to write a model of your own. docs/extending.md shows how."""

from tradeflow.inference.intervals import normal as normal_interval
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.resampling import bootstrap_weights
from tradeflow.models.interface import Model, Simulation
from tradeflow.models.options import ModelOptions
from tradeflow.moments.groups import over_groups
from tradeflow.moments.support import percentile, support_by_group, support_of
from tradeflow.panel.flows import Flows
from tradeflow.results.exhibits import Figure, Plot, Series, Table
from tradeflow.results.findings import Estimate, Findings
from tradeflow.results.relations import Groups, Needs, Parts, Quoted, Shows, Spread
from tradeflow.results.verdict import Check
from tradeflow.settings import Settings

__all__ = [
    "Check",
    "Engine",
    "Estimate",
    "Figure",
    "Findings",
    "Flows",
    "Groups",
    "Model",
    "ModelOptions",
    "Needs",
    "Parts",
    "Plot",
    "Quoted",
    "Series",
    "Settings",
    "Shows",
    "Simulation",
    "Spread",
    "Table",
    "bootstrap_weights",
    "normal_interval",
    "over_groups",
    "percentile",
    "support_by_group",
    "support_of",
]
