"""How often `test` and `difference` reject a true null at the 5% level: for a mean, and for per-unit costs.

Run it as `python -m benchmarks.accuracy_postestimation [SAMPLES]`.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from tradeflow.inference.intervals import normal
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.seeds import stream
from tradeflow.inference.resampling import bootstrap_weights
from tradeflow.models.per_unit import MODEL
from tradeflow.panel.panel import Panel
from tradeflow.postestimation.between_runs import difference
from tradeflow.postestimation.one_run import test
from tradeflow.results.findings import Account, Findings
from tradeflow.results.result import Result

DESIGN = MODEL.simulation_options.parse({"products": 20, "destinations": 5, "cells": 100, "years": 2})
REPLICATIONS = 100
STAYING = 0.7
"""The share of firms that sell in the second year just what they sold in the first."""


def run(records, seed, **given):
    panel, options = Panel.in_memory(records), MODEL.options.parse({"checks": False} | given)
    findings = MODEL.estimate(panel, options, Engine(seed=seed, replications=REPLICATIONS), exhibits=False)
    provenance = {"seed": seed, "fingerprint": panel.fingerprint}
    return Result(findings, Account(model=MODEL.name, task="estimate", title="", provenance=provenance))


def p_values(index):
    """Every run of a sample has the same seed, so that a pairing by accident would show."""
    rng = stream(0, "postestimation", index)
    simulation = MODEL.simulate(DESIGN, rng)
    first, fresh = (records for _, records in simulation.records.groupby("year"))
    firms = first["firm"].unique()
    staying = firms[rng.random(len(firms)) < STAYING]
    second = pd.concat([first[first["firm"].isin(staying)], fresh[~fresh["firm"].isin(staying)]])
    base = run(first, index, min_firms=5)
    others = {
        "independent records": run(fresh, index, min_firms=5),
        "trim=0.03 on the same records": run(first, index, min_firms=5, trim=0.03),
        "two years that share firms": run(second.assign(year=fresh["year"].iloc[0]), index, min_firms=5),
    }
    nulls = {name: f"{name} = {simulation.truth[name]}" for name in ("gamma", "mean_share")}
    found = {("test", name): test(base, [null])[0]["p_value"] for name, null in nulls.items()}
    found["test", "both"] = test(base, list(nulls.values()))[0]["p_value"]
    for what, other in others.items():
        table = difference(base, other)[0].loc[list(nulls)]
        found |= {(f"difference: {what}, {row.draws}", row.Index): row.p_value for row in table.itertuples()}
    return found


def resampled_mean(values, index, rng):
    return {"mean": np.average(values, weights=bootstrap_weights(len(values), rng))}


def run_of_mean(values, records, seed):
    draws = Engine(seed=seed, replications=REPLICATIONS).replicate("bootstrap", resampled_mean, values)
    estimates = {"mean": normal(values.mean(), draws.column("mean"), 0.95)}
    findings = Findings(summary="", estimates=estimates, support=None, draws=draws.frame)
    provenance = {"seed": seed, "fingerprint": records}
    return Result(findings, Account(model="mean", task="bootstrap", title="", provenance=provenance))


def p_values_of_a_mean(index):
    first, fresh = stream(0, "a mean", index).gamma(2, size=(2, 500))
    similar = STAYING * first + (1 - STAYING) * fresh
    base = run_of_mean(first, "first", index)
    others = {
        "independent records": run_of_mean(fresh, "fresh", index),
        "a variant on the same records": run_of_mean(similar, "first", index),
        "two years that share firms": run_of_mean(similar, "second", index),
    }
    found = {("test", "a mean"): test(base, ["mean = 2"])[0]["p_value"]}
    for what, other in others.items():
        row = difference(base, other)[0].loc["mean"]
        found[f"difference: {what}, {row.draws}", "a mean"] = row.p_value
    return found


if __name__ == "__main__":
    for design in (p_values_of_a_mean, p_values):
        with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
            samples = pd.DataFrame(pool.map(design, range(int(sys.argv[1]) if len(sys.argv) > 1 else 600)))
        for (what, name), values in samples.items():
            print(f"| {what} | {name} | {(values <= 0.05).mean():.1%} of {values.count()} |", flush=True)
