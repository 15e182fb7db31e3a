import numpy as np
import pandas as pd
import pytest

import tradeflow

pytestmark = pytest.mark.usefixtures("workplace")


@pytest.mark.parametrize(("shape", "verdict"), [("normal", "supported"), ("exponential", "unsupported")])
def test_a_users_own_model_gets_a_verdict_and_the_exit_status_stays_zero(cli, shape, verdict):
    log_sales = getattr(np.random.default_rng(0), shape)(size=500)
    records = {"firm": range(1, 501), "destination": "USA", "year": 2020, "value": 1000 * np.exp(log_sales)}
    pd.DataFrame(records).to_csv("records.csv", index=False)
    ran = cli("estimate", "lognormal_sales:MODEL", "records.csv", "--replications", 20, "--out", "run")
    assert ran.status == 0 and f"Verdict: {verdict}." in ran.stdout and "skewness" not in ran.stderr
    result = tradeflow.load("run")
    assert result.verdict == verdict
    assert any("skewness" in warning for warning in result.warnings) == (verdict == "unsupported")


def test_a_counterfactual_carries_the_verdict_of_its_run():
    records = tradeflow.simulate("per-unit", products=6, destinations=3).records
    source = tradeflow.estimate("per-unit", records, replications=0, checks=False, method="paper")
    carried = tradeflow.counterfactual("per-unit", source, gamma=8)
    assert carried.verdict == source.verdict == "weak"
    pd.testing.assert_frame_equal(carried.checks, source.checks)
    assert tradeflow.counterfactual("per-unit", gamma=8, sigma=6, cost=0.4).verdict is None
