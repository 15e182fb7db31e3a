import numpy as np
import pandas as pd
import pytest

from benchmarks import plain_multiproduct as plain
from tests.models.multiproduct.conftest import FIRMS, LABELS, plain_rows
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct import MODEL, Options
from tradeflow.models.multiproduct.fit.bootstrap import with_interval
from tradeflow.models.multiproduct.fit.checks import Refit, Scrutiny, family_fit, scrutinise
from tradeflow.models.multiproduct.fit.criterion import pose_problem
from tradeflow.models.multiproduct.fit.estimator import solve
from tradeflow.models.multiproduct.fit.optimiser import parameters_at, point_of
from tradeflow.models.multiproduct.report import checks
from tradeflow.models.multiproduct.sample.rules import select_sample
from tradeflow.models.multiproduct.theory.equations import PAPER
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import Estimate
from tradeflow.results.verdict import concerns

OPTIONS = Options(home="BRA", potential_firms=FIRMS, starts=1, weight_resamples=400)


def estimate(records, **changes):
    return MODEL.estimate(
        Panel.in_memory(records), OPTIONS.model_copy(update=changes), Engine(), exhibits=False
    )


@pytest.fixture(scope="module")
def solved(panel):
    sample = select_sample(panel, OPTIONS)
    problem = pose_problem(sample.exports, sample.region, OPTIONS)
    return sample, problem, solve(problem, problem.options, Engine())


def test_the_models_own_records_raise_no_concern_and_checks_change_no_estimate(records):
    checked, unchecked = estimate(records), estimate(records, checks=False)
    assert checked.checks and not concerns(checked.checks) and not checked.warnings
    assert not unchecked.checks and unchecked.estimates == checked.estimates


def test_the_evidence_is_what_pandas_counts(records):
    ranked = records.sort_values("value", ascending=False).groupby(["firm", "destination"])["value"]
    second = ranked.agg(lambda sales: sales.iloc[1] / sales.iloc[0] if len(sales) > 1 else np.nan)
    said = estimate(records, checks=False).evidence
    assert f"{records['firm'].nunique():,} exporters" in said
    assert f"in {second.notna().mean():.0%} of their markets" in said
    assert f"a median {second.median():.0%} of the first" in said


def test_records_that_omit_small_flows_bias_delta_and_are_caught(records):
    found = estimate(records[records["value"] > np.exp(-4)])
    assert found.estimates["delta.LAC"].value > PAPER.delta[0] + 0.3
    assert "scale_and_scope" in concerns(found.checks)


def test_fat_tailed_appeal_fails_the_fit():
    records = plain.records(plain_rows(PAPER._replace(sigma_xi=0.0)), LABELS)
    appeal = np.exp(np.random.default_rng(0).laplace(0, 1.3, len(records)))
    found = estimate(records.assign(value=records["value"] * appeal)).checks["fit"]
    assert found.outcome == "fail" and "top product" in found.says


def test_sales_unrelated_to_scope_fail(records):
    pair = records.groupby(["firm", "destination"])
    level = np.random.default_rng(0).lognormal(0, 2, pair.ngroups)[pair.ngroup()]
    found = estimate(records.assign(value=level * records["value"] / pair["value"].transform("max")))
    assert found.checks["scale_and_scope"].outcome == "fail"


def test_the_refits_cover_weights_and_families_but_not_the_one_that_alone_gives_theta(solved):
    scrutiny = scrutinise(*solved, solved[2].first, Engine()).result()
    assert scrutiny.skipped == ["no top product moments"]
    assert len(scrutiny.refits) == 7
    ranges, refits, _ = (table.frame for table in checks.check_tables(scrutiny, ["delta.LAC", "alpha"]))
    assert ranges["lowest"][0] == refits["delta.LAC"].min() < ranges["value"][0] < ranges["highest"][0] < 0
    assert ranges["keeps_its_sign"].tolist() == ["yes", ""]


def test_a_refit_ignores_the_family_that_it_leaves_out(solved):
    sample, problem, solution = solved
    moments = problem.moments.copy()
    moments[:, 43:49] *= 0.7
    scrutiny = scrutinise(sample, problem._replace(moments=moments), solution, None, Engine()).result()
    tails = {one.name: one.fit.point[0] - solution.final.point[0] for one in scrutiny.refits}
    assert abs(tails["no scope moments"]) < 0.1 < tails["no strings moments"]
    assert scrutiny.families.set_index("family")["chance"].idxmin() == "scope"


def test_a_familys_chance_is_uniform_under_the_model_and_its_size_does_not_grow_with_the_sample():
    rng, family, truth = np.random.default_rng(0), np.full(12, "scope"), np.ones(12)
    covariance = 1e-4 * 0.8 ** np.abs(np.subtract.outer(*[np.arange(12)] * 2))
    samples = rng.multivariate_normal(truth, covariance, 500)
    null = pd.concat(family_fit(family, data, truth, covariance, 1) for data in samples)
    assert null["distance"].mean() == pytest.approx(1, abs=0.06)
    assert (null["chance"] < 0.1).mean() == pytest.approx(0.1, abs=0.04)
    small, large = (family_fit(family, truth, 0.8 * truth, covariance / n, n**-0.5).iloc[0] for n in (1, 100))
    assert large["distance"] == pytest.approx(100 * small["distance"])
    assert large["reach"] == pytest.approx(small["reach"], rel=0.01)
    assert large["relative_miss"] == pytest.approx(0.2, rel=0.01)


def scrutiny_with(**parts):
    blank = dict.fromkeys(Scrutiny._fields)
    return Scrutiny(
        **blank | {"values": pd.Series({"delta.A": -0.3}), "errors": pd.Series({"delta.A": 0.01})} | parts
    )


@pytest.mark.parametrize(
    ("chance", "reach", "outcome"),
    [(0.2, 2, "pass"), (1e-30, 0.05, "pass"), (1e-30, 0.3, "doubt"), (1e-4, 2, "doubt"), (1e-30, 2, "fail")],
)
def test_a_misfit_must_be_both_beyond_chance_and_large(chance, reach, outcome):
    families = pd.DataFrame([{"family": "scope", "chance": chance, "reach": reach, "relative_miss": 0.1}])
    assert checks.fit_check(scrutiny_with(families=families)).outcome == outcome


@pytest.mark.parametrize(
    ("name", "value", "chance", "upper", "outcomes"),
    [
        ("equal weights", -0.6, 0.01, -0.2, ("doubt", "pass")),
        ("equal weights", -0.6, 0.2, -0.2, ("pass", "pass")),
        ("equal weights", 0.1, 0.2, -0.2, ("pass", "doubt")),
        ("equal weights", 0.1, 0.2, 0.1, ("pass", "pass")),
        ("method=paper", 0.1, np.nan, -0.2, ("pass", "doubt")),
    ],
)
def test_a_move_beyond_chance_and_a_lost_sign_are_doubts(name, value, chance, upper, outcomes):
    scrutiny = scrutiny_with(
        refits=[Refit(name, None, *(pd.Series({"delta.A": x}) for x in (value, chance)))]
    )
    sign = checks.sign_check(scrutiny, {"delta.A": Estimate(-0.3, 0.1, -0.7, upper)})
    assert (checks.stability_check(scrutiny).outcome, sign.outcome) == outcomes


def test_an_estimate_on_a_limit_is_a_doubt():
    found = estimate(plain.records(plain_rows(PAPER._replace(theta=0.7, alpha=3.0)), LABELS)).checks["limits"]
    assert found.outcome == "doubt" and "1 / theta = 1.00" in found.says


def test_replications_on_a_limit_are_a_doubt_and_give_no_interval_if_they_never_leave_it(solved):
    draws = pd.DataFrame([PAPER.named(("LAC", "ROW"))] * 4)
    assert parameters_at(point_of(draws, ("LAC", "ROW"))[0]).named(("LAC", "ROW")) == pytest.approx(
        dict(draws.iloc[0])
    )
    assert checks.limits_check(*solved, draws).outcome == "pass"
    found = checks.limits_check(*solved, draws.assign(theta=[1.0, 1.7, 1.7, 1.0]))
    assert (found.outcome, found.figure) == ("doubt", 0.5)
    assert with_interval("alpha", 0.0, draws.assign(alpha=0.0), 0.95, "") == Estimate(0.0)


def test_infinite_mean_scope_is_a_doubt():
    truth = PAPER._replace(delta=np.array([-1.4, -0.86]))
    found = estimate(plain.records(plain_rows(truth), LABELS)).checks["assumptions"]
    assert found.outcome == "doubt" and 'LAC breaks assumption "4' in found.says


def test_part_of_a_year_is_a_doubt():
    assert [checks.whole_year_check(n, 2000).outcome for n in (2, 12, None)] == ["doubt", "pass", "not-run"]


def test_a_check_with_nothing_to_judge_does_not_pass():
    families = pd.DataFrame([{"family": "scope", "chance": np.nan, "reach": np.nan, "relative_miss": 0.1}])
    nothing = scrutiny_with(families=families, refits=[])
    found = {"fit": checks.fit_check(nothing), "stability": checks.stability_check(nothing)}
    assert concerns(found) == found and checks.sign_check(nothing, {}).outcome == "not-run"
