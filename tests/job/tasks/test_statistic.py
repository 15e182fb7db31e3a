import numba
import numpy as np
import pandas as pd
import pytest

import tradeflow
from tradeflow.job.tasks.fingerprints import function_fingerprint

pytestmark = pytest.mark.usefixtures("workplace")


def mean_value(flows, weights):
    return np.average(flows["value"], weights=weights)


def test_draws_are_the_same_from_a_dataframe_shuffled_rows_a_file_and_numba(records):
    @numba.njit
    def compiled(flows, weights):
        total = 0.0
        for row in range(len(weights)):
            total += flows[row].value * weights[row]
        return total / weights.sum()

    first = tradeflow.bootstrap(mean_value, records, replications=20)
    assert first.estimates.loc["statistic", "value"] == pytest.approx(records["value"].mean())
    for statistic, data in (
        (mean_value, records.sample(frac=1, random_state=1)),
        (mean_value, "records.csv"),
        (compiled, records),
    ):
        pd.testing.assert_frame_equal(
            tradeflow.bootstrap(statistic, data, replications=20).draws, first.draws
        )


def test_a_saved_bootstrap_is_repeated_from_its_folder_and_refuses_another_statistic(records, tmp_path):
    first = tradeflow.bootstrap(mean_value, records, out="run", replications=10)
    longer = tradeflow.run("run/job.toml", replications=20)
    pd.testing.assert_frame_equal(longer.draws.head(10), first.draws)
    with pytest.raises(tradeflow.InputError, match="statistic's code"):
        tradeflow.bootstrap(lambda flows, weights: 2 * mean_value(flows, weights), records, out="run")
    assert not any(b"ACME" in path.read_bytes() for path in (tmp_path / "run").rglob("*") if path.is_file())


def test_a_job_file_names_a_function_beside_it(records, monkeypatch):
    monkeypatch.setenv("RECORDS", "records.csv")
    sales = records.groupby("firm")["value"].sum()
    result = tradeflow.run("statistic.toml", replications=5)
    assert result.estimates.loc["top_share", "value"] == pytest.approx(sales.nlargest(6).sum() / sales.sum())


def test_a_failing_replication_is_counted(records):
    def fragile(flows, weights):
        if weights[-1] == 0:
            raise KeyError(flows["firm"].iloc[-1])
        return np.nan if weights[0] == 0 else mean_value(flows, weights)

    result = tradeflow.bootstrap(fragile, records, replications=30)
    counts = result.to_dict()["replications"]
    assert counts["failed"] == 30 - len(result.draws) > 0
    assert "statistic is nan" in result.warnings[0]
    assert "KeyError: '<firm>'" in result.warnings[0]


def test_arrays_are_resampled_by_row():
    result = tradeflow.subsample(
        lambda x, w: (x @ w / w.sum(), x[w > 0].max()), np.arange(64.0), by=None, replications=5
    )
    assert result.findings.conventions["subsamples"].startswith("16 of 64 units")


@pytest.mark.parametrize(
    ("statistic", "keywords", "message"),
    [
        (np.random.default_rng, {}, "function of two arguments"),
        (lambda flows, weights: "text", {}, "Return a number"),
        (lambda flows, weights: flows.groupby("firm")["value"].sum(), {}, "names its values by firm"),
        (mean_value, {"by": "firn"}, "Did you mean 'firm'"),
        (mean_value, {"by": "destination"}, "nothing to resample"),
    ],
)
def test_misuse_names_the_remedy(records, statistic, keywords, message):
    with pytest.raises(tradeflow.InputError, match=message):
        tradeflow.bootstrap(statistic, records, **keywords)


def test_a_functions_fingerprint_follows_its_constants_and_helpers_but_not_its_comments():
    def defined(source):
        scope = {"__name__": "script"}
        exec(source + "\ndef statistic(data, weights): return helper(data) * SCALE", scope)
        return function_fingerprint(scope["statistic"])

    base = defined("SCALE = 1\ndef helper(x): return x + 1")
    assert base == defined("# A remark.\n\nSCALE = 1\nUNUSED = 2\ndef helper(x): return x + 1")
    assert base != defined("SCALE = 2\ndef helper(x): return x + 1")
    assert base != defined("SCALE = 1\ndef helper(x): return x + 2")


@pytest.mark.parametrize("column", ["firm", "exporter"])
def test_rows_are_not_taken_for_firms_in_a_release(records, tmp_path, column):
    tradeflow.bootstrap(
        mean_value, records.rename(columns={"firm": column}), by=None, out="run", replications=0
    )
    tradeflow.release(tradeflow.load("run"), "released")
    withheld = (tmp_path / "released" / "withheld.csv").read_text(encoding="utf-8")
    assert ("the firms behind it are not known" in withheld) == (column != "firm")
    assert (tmp_path / "released" / "tables" / "estimates.csv").exists() == (column == "firm")
