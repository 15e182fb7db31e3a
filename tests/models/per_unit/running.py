"""Run the model in this process, without a job."""

from tradeflow.inference.replication.engine import Engine
from tradeflow.models.per_unit import MODEL
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Table

QUICK = {"bias_samples": 0, "null_samples": 39, "starts": 4, "checks": False}


def estimate(records, replications=0, *, seed=0, exhibits=True, **options):
    panel = records if isinstance(records, Panel) else Panel.in_memory(records)
    engine = Engine(seed=seed, replications=replications)
    findings = MODEL.estimate(panel, MODEL.options.parse(QUICK | options), engine, exhibits=exhibits)
    assert not engine.warnings()
    return findings


def values(findings):
    return {name: one.value for name, one in findings.estimates.items()}


def table(findings, name):
    return next(one.frame for one in findings.exhibits if isinstance(one, Table) and one.name == name)
