import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tradeflow
from tests.postestimation.runs import COVARIANCE, VALUES, known, mean_of
from tradeflow.postestimation.expressions import Expression
from tradeflow.results.folder import save
from tradeflow.results.verdict import Check

FIRST_RELEASE = Path(__file__).parents[1] / "format_1" / "run"


def test_vcov_is_numpys_and_is_saved(tmp_path):
    run = known(200)
    save(run, tmp_path)
    assert list(run.vcov) == list(run.vcov.index) == list(VALUES)
    np.testing.assert_allclose(run.vcov, np.cov(run.draws[list(VALUES)].T), rtol=1e-12)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "vcov.csv", index_col=0), run.vcov)
    assert known(0).vcov.empty


def test_a_ratio_agrees_with_numpy_on_the_draws_and_with_the_delta_method():
    run = known()
    ratio, draws = run.combine("delta.LAC / gamma"), run.draws
    assert ratio.value == 0.5 and ratio.se == pytest.approx(
        np.std(draws["delta.LAC"] / draws["gamma"], ddof=1)
    )
    assert ratio.upper == pytest.approx(0.5 + stats.norm.ppf(0.975) * ratio.se)
    slope = np.array([1 / 4, 0, -2 / 16, 0])
    assert ratio.se == pytest.approx(math.sqrt(slope @ run.vcov.to_numpy() @ slope), rel=0.005)
    assert ratio.se == pytest.approx(math.sqrt(slope @ COVARIANCE @ slope), rel=0.04)  # 4,000 draws: 1.1%.
    assert list(run.combine(lambda b: b["delta.LAC"] / b.gamma)) == list(ratio)


def test_one_name_keeps_its_models_interval_and_a_formulas_error_goes_by_the_delta_method():
    assert list(known().combine(" gamma ")[["lower", "upper"]]) == [3, 6]
    assert known(0).combine("slope^2").se == pytest.approx(2 * 3 * 0.1)
    assert known(0).test("slope = 2.8").statistic == pytest.approx(4)


def test_a_statistics_functions_get_its_own_kind_of_interval(client):
    run = mean_of("x", pd.DataFrame({"x": np.arange(30.0) ** 2}), 50, by=None)
    assert run.combine("log(mean)").upper == pytest.approx(np.quantile(np.log(run.draws["mean"]), 0.975))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-gamma^2", -16),
        ("2^-1*gamma", 2),
        ("1e-1*gamma+.5", 0.9),
        ("ln(exp(`US from UK`)) - sqrt (gamma)", -1),
    ],
)
def test_expressions_read_as_in_stata(text, value):
    assert Expression(text, VALUES)(VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "gamma.real",
        "gamma[0]",
        "'a'",
        "lambda: 1",
        "gamma < 1",
        "gamma gamma",
        "",
        "log(gamma, 2)",
        "gamma // 2",
        "1j",
        "(" * 900 + "1" + ")" * 900,
        "-" * 1900 + "1",
        "9" * 400,
        "_0",
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused_and_never_run(text):
    with pytest.raises(tradeflow.InputError):
        Expression(text, VALUES)


def test_linear_forms_are_told_by_their_structure():
    assert Expression("2 * (gamma - delta.LAC / 4) + exp(0)", VALUES).linear() == (
        1,
        {"gamma": 2, "delta.LAC": -0.5},
    )
    for text in ("gamma * delta.LAC", "1 / gamma", "gamma^2", "abs(gamma)", "2^gamma"):
        assert Expression(text, VALUES).linear() is None


def test_wald_tests_equal_the_textbooks():
    run = known()
    rows = np.array([[1, -1, 0, 0], [0, 0, 1, 0]])
    gaps = rows @ list(VALUES.values()) - [0, 4.1]
    statistic = gaps @ np.linalg.solve(rows @ run.vcov.to_numpy() @ rows.T, gaps)
    both = ["delta.LAC = delta.ROW", "gamma == 4.1"]
    for found in (
        run.test(*both),
        run.test(both),
        run.test(", ".join(both)),
        run.test(*both, "2*gamma - 8.2"),
    ):
        assert list(found[:3]) == pytest.approx([statistic, 2, stats.chi2.sf(statistic, 2)])
    assert run.test("delta.LAC = delta.ROW = 2").df == 2
    with pytest.raises(tradeflow.InputError, match="contradict"):
        run.test("gamma = 1", "gamma = 2")


@pytest.mark.parametrize(
    ("run", "text", "message"),
    [
        (known(0), "gamma / 2", "has no replications.*\n.*replications=N"),
        (known(4, failed=88), "gamma / 2", r"needs 5 .* 4 completed replications \(88 failed\)"),
        (known(), "gama", "Did you mean 'gamma'"),
        (known(), "slope + gamma", "slope has a standard error of its own but no draws"),
        (known(), "placebo * 2", "placebo has no draws"),
        (known(), "cost / gamma", "bounded, not points"),
        (known(), "log(-gamma)", "undefined or infinite at the estimates"),
        (known(), "log(gamma - 3.99)", "too many to leave out"),
        (known(), lambda b: b["beta"], "These have draws: delta.LAC"),
    ],
)
def test_what_cannot_be_combined_says_why(run, text, message):
    with pytest.raises(tradeflow.InputError, match=message):
        run.combine(text)


def test_failed_and_undefined_replications_are_counted_and_the_verdict_is_carried():
    with pytest.warns(UserWarning, match="3 of 103 replications"):
        known(100, failed=3).test("gamma = 4")
    with pytest.warns(UserWarning, match="only 25 replications.*Ask for 30"):
        known(25).test("delta.LAC = delta.ROW = gamma = 2")
    undefined = (known().draws["gamma"] <= 3.8).sum()
    with pytest.warns(UserWarning, match=f"in {undefined} of 4,000 replications"):
        known().combine("log(gamma - 3.8)")
    run = known(checks={"fit": Check("fail", "It does not fit.")})
    with pytest.warns(UserWarning, match="only if the model does"):
        assert run.combine("gamma / 2").verdict == run.test("gamma = 4").verdict == "unsupported"


def test_the_commands_take_a_first_release_run(cli, tmp_path):
    draws = pd.read_parquet(FIRST_RELEASE / "draws")
    found = cli(
        "combine", FIRST_RELEASE, "mean_share / gamma", "--json", "--out", tmp_path / "ratio.csv"
    ).json()
    row = found["results"]["mean_share / gamma"]
    assert row["se"] == pytest.approx((draws["mean_share"] / draws["gamma"]).std()) and row["verdict"] is None
    assert "only 5 replications" in found["warnings"][0]
    assert pd.read_csv(tmp_path / "ratio.csv")["se"][0] == pytest.approx(row["se"])
    assert "P-value" in cli("test", FIRST_RELEASE, "gamma = 1").stdout
    assert "paired" in cli("difference", FIRST_RELEASE, FIRST_RELEASE).stdout
    refused = cli("test", FIRST_RELEASE, "gamma = ")
    assert refused.status == 2 and "Cannot read" in refused.stderr
