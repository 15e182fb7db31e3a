"""Runs whose draws are known, and runs of a statistic whose sampling error is."""

import numpy as np
import pandas as pd

import tradeflow
from tradeflow.results.exhibits import Support
from tradeflow.results.findings import Account, Estimate, Findings
from tradeflow.results.result import Result

VALUES = {"delta.LAC": 2.0, "delta.ROW": 2.1, "gamma": 4.0, "US from UK": 1.0}
COVARIANCE = 1e-3 * np.array([[4, 3, 1, 0], [3, 4, 0, 0], [1, 0, 9, 0], [0, 0, 0, 1]])


def known(replications=4000, failed=0, **changes):
    drawn = np.random.default_rng(0).multivariate_normal(list(VALUES.values()), COVARIANCE, replications)
    draws = pd.DataFrame(drawn, columns=list(VALUES)).rename_axis("replication").reset_index()
    estimates = {
        name: Estimate(value, 0.1, value - 1, value + 2) if replications else Estimate(value)
        for name, value in VALUES.items()
    }
    estimates |= {"slope": Estimate(3.0, 0.1, 2.8, 3.2), "placebo": Estimate(0.3)}
    estimates |= {"cost": Estimate(identified=(1.0, 2.0), lower=0.5, upper=3.0)}
    findings = Findings(summary="", estimates=estimates, support=Support(90, 0.1), draws=draws, **changes)
    counts = {"requested": replications + failed, "completed": replications, "failed": failed}
    provenance = {"seed": 0, "fingerprint": "abc", "files": {}, "versions": {}}
    return Result(
        findings, Account(model="m", task="estimate", title="M", replications=counts, provenance=provenance)
    )


def mean_of(column, table, replications=400, **keywords):
    def mean(data, weights):
        return {"mean": np.average(data[column], weights=weights)}

    return tradeflow.bootstrap(mean, table, replications=replications, **keywords)
