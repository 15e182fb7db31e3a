from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tradeflow
from tests.postestimation.runs import known, mean_of
from tradeflow.results.verdict import Check

pytestmark = pytest.mark.usefixtures("client")


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    before = rng.normal(size=300)
    return pd.DataFrame({"firm": range(300), "before": before, "after": before + rng.normal(0, 0.3, 300)})


def test_runs_on_one_sample_are_paired_and_give_the_paired_tests_error(table):
    after, before = mean_of("after", table), mean_of("before", table, 500)
    row = tradeflow.difference(after, before).loc["mean"]
    change = table["after"] - table["before"]
    assert row["draws"] == "paired" and row["value"] == pytest.approx(change.mean())
    assert row["se"] == pytest.approx((after.draws["mean"] - before.draws["mean"]).std())
    assert row["se"] == pytest.approx(change.sem(), rel=0.11)  # Three times the error of 400 draws.
    assert row["p_value"] == pytest.approx(2 * stats.norm.sf(abs(row["value"]) / row["se"]))


def test_a_shared_seed_on_other_records_pairs_nothing_even_where_the_draws_move_together(table):
    one, other = mean_of("before", table), mean_of("before", table.assign(before=table["after"]))
    assert np.corrcoef(one.draws["mean"], other.draws["mean"])[0, 1] > 0.9
    row = tradeflow.difference(one, other).loc["mean"]
    assert row["draws"] == "independent"
    assert row["se"] == pytest.approx(np.hypot(*(run.estimates["se"]["mean"] for run in (one, other))))


@pytest.mark.parametrize("change", [{"seed": 1}, {"by": None}])
def test_the_same_records_resampled_otherwise_are_independent_with_a_warning(table, change):
    with pytest.warns(UserWarning, match="likely too wide"):
        found = tradeflow.difference(mean_of("after", table, 20), mean_of("before", table, 20, **change))
    assert list(found["draws"]) == ["independent"]


def test_what_has_no_error_keeps_its_value_and_the_weaker_verdict_is_carried():
    with pytest.warns(UserWarning) as raised:
        found = tradeflow.difference(known(), known(checks={"fit": Check("fail", "It does not fit.")}))
    assert any("only if the model does" in str(each.message) for each in raised)
    assert set(found["verdict"]) == {"unsupported"} and "cost" not in found.index
    assert found.loc["placebo", "value"] == 0 and found.loc["placebo", ["se", "p_value"]].isna().all()
    assert found.loc["gamma", "se"] == 0 and np.isnan(found.loc["gamma", "p_value"])
    assert found.loc["slope", "se"] == pytest.approx(0.1 * 2**0.5)
    with pytest.raises(tradeflow.InputError, match="has no replications"):
        tradeflow.difference(known(), known(0))


def test_a_study_draws_and_tests_each_estimate_along_its_grid(tmp_path):
    rng, spreads = np.random.default_rng(0), {2018: 1, 2019: 1, 2020: 1.5}
    years = [
        {"firm": range(1, 301), "year": year, "value": rng.lognormal(8, spread, 300)}
        for year, spread in spreads.items()
    ]
    pd.concat(map(pd.DataFrame, years)).assign(destination="USA").to_csv(
        tmp_path / "records.csv", index=False
    )
    code = (Path(__file__).parents[2] / "jobs" / "own_model").as_posix()
    job = f"model = 'lognormal_sales:MODEL'\ncode = '{code}'\ninput = 'records.csv'\n"
    job += "replications = 50\nout = 'study'\n"
    (tmp_path / "job.toml").write_text(f"{job}grid.year = {list(spreads)}", encoding="utf-8")
    for path in ("job.toml", "study/job.toml"):  # The second has its grid written out.
        study = tradeflow.run(tmp_path / path)
        value, se = np.array([run.estimates.loc["dispersion", ["value", "se"]] for run in study.values()]).T
        homogeneity = np.sum((value - np.average(value, weights=se**-2)) ** 2 / se**2)  # Cochran's Q.
        row = pd.read_csv(tmp_path / "study/tables/along_1.csv").iloc[0]
        assert list(row[["statistic", "df"]]) == pytest.approx([homogeneity, 2]) and row["p_value"] < 0.001
        assert "along year" in (tmp_path / "study/index.html").read_text("utf-8")
        assert (tmp_path / "study/figures/along_1_1.png").exists()
