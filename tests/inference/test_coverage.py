import math

import pytest

from tradeflow.inference.coverage import coverage_findings, outcome
from tradeflow.inference.intervals import wald
from tradeflow.inference.replication.engine import Engine
from tradeflow.results.findings import Estimate


def biased_mean(bias, index, rng):
    """An estimate of 0 with a standard error of 1, and one draw about it."""
    value = bias + rng.normal()
    row = outcome("mean", wald(value, 1, 0.95), 0.0, value + rng.normal())
    return row | {"converged": 1.0, "failed_replications": 0.0}


def bounds(_, index, rng):
    """Of four samples, one covers the set (1, 2), two cover part of it, and one has no interval."""
    lower, upper = [(0, 3), (1.5, 3), (0, 1.5), (math.nan, math.nan)][index]
    row = outcome("cost", Estimate(identified=(1, 2), lower=lower, upper=upper), (1.0, 2.0), math.nan)
    return row | {"converged": 1.0, "failed_replications": 0.0}


@pytest.mark.parametrize("replications", [1, 100])
def test_bias_and_coverage_are_those_of_the_normal_distribution(replications):
    draws = Engine(replications=4000).replicate("samples", biased_mean, 1.0)
    row = coverage_findings(draws, {"mean": 0.0}, replications, 0.95, {}).exhibits[0].frame.iloc[0]
    assert row["bias"] == pytest.approx(1, abs=4 / math.sqrt(4000))
    assert row["rmse"] == pytest.approx(math.sqrt(2), abs=0.06)
    assert row["coverage"] == pytest.approx(0.8299, abs=4 * 0.008)  # P(|1 + Z| < 1.96)
    assert row["coverage_se"] == pytest.approx(math.sqrt(0.83 * 0.17 / 4000), rel=0.1)


def test_an_interval_covers_a_set_only_whole_and_a_missing_one_does_not():
    draws = Engine(replications=4).replicate("samples", bounds, None)
    findings = coverage_findings(draws, {"cost": (1.0, 2.0)}, 100, 0.9, {})
    assert findings.exhibits[0].frame["coverage"].item() == 0.25
    assert "count as not covering" in findings.warnings[0]
