"""Random records, and runs on records in memory."""

import numpy as np
import pandas as pd

from tradeflow.countries.traits import load_countries
from tradeflow.inference.replication.engine import Engine
from tradeflow.job.job import Job
from tradeflow.job.tasks.describe.options import DescribeOptions
from tradeflow.job.tasks.describe.plan import describe
from tradeflow.models import find_model
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import Account
from tradeflow.results.result import Result

DESTINATIONS = ["USA", "DEU", "ECU", "JPN", "MEX", "FRA", "BOL", "CAN", "COL"]
PRODUCTS = ["09011110", "09011190", "06031100", "09012100", "06031200", "27011200", "71081200", "09024000"]


def random_records(seed, firms, years, flows=3):
    """Some destinations and products are rare, a few firms come and go, and a few quantities are unknown."""
    rng = np.random.default_rng(seed)

    def pick(labels, count):
        chances = rng.uniform(0.35, 0.6) ** np.arange(len(labels))
        return rng.choice(labels, count, p=chances / chances.sum())

    presence = rng.random((firms, years)) > rng.uniform(0.02, 0.25)
    firm, year = np.repeat(np.nonzero(presence), rng.geometric(1 / flows, presence.sum()), axis=1)
    value = np.exp(8 + rng.normal(0, rng.uniform(0.5, 1.5), firms)[firm] + rng.normal(0, 1, len(firm)))
    quantity = np.where(
        rng.random(len(firm)) < 3 / len(firm), np.nan, value * rng.lognormal(0, 0.3, len(firm))
    )
    records = pd.DataFrame({"firm": [f"F{one}" for one in firm], "year": 2010 + year})
    records = records.assign(product=pick(PRODUCTS, len(firm)), destination=pick(DESTINATIONS, len(firm)))
    records = records.assign(value=value, quantity=quantity)
    return records.drop_duplicates(["firm", "year", "product", "destination"], ignore_index=True)


def run(model, records, attributes=None, **options):
    """`model` may be "describe"."""
    panel = Panel.in_memory(records, attributes)
    if model == "describe":
        job = Job.build({"task": "describe"})
        findings = describe(job, panel, DescribeOptions(**options), load_countries(()), lasting=False)
    else:
        found = find_model(model)
        findings = found.estimate(panel, found.options.parse(options), Engine())
    account = Account(
        model=model,
        task="estimate",
        title=model,
        replications={"requested": 0},
        provenance={"fingerprint": panel.fingerprint},
        records=panel.summary.model_dump(mode="json"),
    )
    return Result(findings, account)
