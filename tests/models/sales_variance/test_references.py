"""Against R's censReg, lme4 and survival, and against other programs' fits of Colombian records."""

import math

import numpy as np
import pandas as pd
import pytest

import tradeflow
from tests.models.sales_variance import reference
from tradeflow.models.sales_variance.fit import criterion, optimiser
from tradeflow.models.sales_variance.fit.criterion import Rule
from tradeflow.models.sales_variance.kernels.newton import newton_step
from tradeflow.models.sales_variance.theory import sharp
from tradeflow.models.sales_variance.theory.sales import Sales, arrange, ols_share

LIKELIHOOD, PARAMETERS = 1e-5, 1e-4


@pytest.fixture(scope="module")
def folder(real_data):
    return real_data / "tobit-references"


def printed(folder, data, model, source=None):
    table = pd.read_csv(folder / "estimates.csv")
    table = table[(table["data"] == data) & (table["model"] == model)]
    return (table[table["source"].str.startswith(source)] if source else table).set_index("term")


def load(folder, data):
    """The sales, and their threshold."""
    frame = pd.read_csv(folder / f"{data}.csv")
    columns = {
        "typical_product": ["firm", "dest", "log_sales"],
        "penicillin": ["plate", "sample", "diameter"],
    }
    firm, place, y = (frame[name] for name in columns.get(data, ["id", "time", "y"]))
    threshold = y.min() if data == "typical_product" else 0.0
    sold = y > 0
    codes = (pd.factorize(column[sold], sort=True)[0] for column in (firm, place))
    sales = arrange(*codes, y[sold].to_numpy() - threshold)
    absent = firm.nunique() - firm[sold].nunique()
    return sales.with_non_sellers(absent) if absent else sales, threshold


@pytest.mark.parametrize(
    ("data", "model", "nodes"),
    [
        ("censreg_panel_15x4", "period dummies", 40),
        ("censreg_panel_100x3", "period dummies", 40),
        ("typical_product", "destination dummies", 40),
        ("penicillin", "sample dummies, no censoring", None),
        ("typical_product", "destination dummies, no firm effect", None),
    ],
)
def test_fits_match_r(folder, data, model, nodes):
    expected, rule = printed(folder, data, model), Rule(False, nodes)
    sales, threshold = load(folder, data)
    if "logSigmaMu" in expected.index:
        fit, _ = optimiser.maximise(sales, rule, starts=3)
    else:
        fit = optimiser.climb(sales, rule, optimiser.first_guess(sales, rule, 0.0), hold_share=True)
    ours = sharp.structure(fit.parameters, fit.share, tilted=False)
    variances = [ours.firm_variance] * (fit.share > 0) + [ours.firm_destination_variance]
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(expected["value"]["logLik"], abs=LIKELIHOOD)
    values = [*(ours.effects + threshold), *np.log(variances) / 2]
    assert values == pytest.approx(expected["value"].drop("logLik").tolist(), abs=PARAMETERS)
    if nodes:
        level, h, spread = fit.parameters[:-2], *fit.parameters[-2:]
        jacobian = np.diag([*np.full(len(level), 1 / h), 0, 0])
        jacobian[:, -2], jacobian[-2, -1] = [*(-level / h**2), -1 / h, -1 / h], 1 / spread
        covariance = (
            jacobian @ np.linalg.inv(-criterion.evaluate(sales, rule, fit.parameters).hessian) @ jacobian.T
        )
        assert np.sqrt(np.diag(covariance)) == pytest.approx(expected["se"].dropna().tolist(), rel=1e-3)


@pytest.mark.parametrize(
    ("data", "model", "source", "tolerance"),
    [
        ("censreg_panel_15x4", "x1+x2", "saved", (LIKELIHOOD, PARAMETERS)),
        ("censreg_panel_100x3", "x1+x2", "censReg rerun", (LIKELIHOOD, PARAMETERS)),
        ("censreg_panel_100x3", "x1+x2", "printed", (5e-3, 5e-4)),  # Half the last printed digit.
    ],
)
def test_the_kernel_gives_censregs_published_fits_with_covariates(folder, data, model, source, tolerance):
    """Each firm is a product of its own, whose destination effects are linear in the covariates."""
    expected = printed(folder, data, model, source)["value"]
    covariates, firms = ["one", *(["x1", "x2"] if model == "x1+x2" else [])], []
    for _, rows in pd.read_csv(folder / f"{data}.csv").assign(one=1.0).groupby("id"):
        y = rows["y"].to_numpy()
        sold = np.arange(len(y))[y > 0]
        chain = np.zeros((len(y) + 2, len(covariates) + 2))
        chain[:-2, :-2], chain[-2:, -2:] = rows[covariates], np.eye(2)
        firms.append((Sales(np.array([0, len(sold)]), sold, y[sold], np.ones(1), len(y)), chain))
    parameters = np.array([0.0, *np.ones(len(covariates) - 1), 1.0, 0.5])
    for _ in range(20):
        values = [
            (criterion.evaluate(sales, Rule(False, 8), chain @ parameters), chain) for sales, chain in firms
        ]
        gradient = sum(chain.T @ value.gradient for value, chain in values)
        hessian = sum(chain.T @ value.hessian @ chain for value, chain in values)
        step = newton_step(gradient, hessian, len(gradient), len(gradient))[0]
        parameters += step * min(1, 0.4 / np.abs(step).max(initial=1e-12))
    h, spread = parameters[-2:]
    assert sum(value.log_likelihood for value, _ in values) == pytest.approx(
        expected["logLik"], abs=tolerance[0]
    )
    ours = [*parameters[:-2] / h, -math.log(h)]
    assert ours == pytest.approx(expected.drop(["logLik", "logSigmaMu"]).tolist(), abs=tolerance[1])
    assert abs(spread / h) == pytest.approx(math.exp(expected["logSigmaMu"]), abs=tolerance[1])


def test_censregs_saved_fit_with_an_intercept_is_a_saddle_without_a_firm_effect(folder):
    expected = printed(folder, "censreg_panel_15x4", "intercept")["value"]
    sales, _ = load(folder, "censreg_panel_15x4")
    effects, s_x = np.full(4, expected["(Intercept)"]), math.exp(expected["logSigmaNu"])
    value = criterion.evaluate(sales, Rule(False, 8), np.array([*effects / s_x, 1 / s_x, 0.0]))
    assert value.log_likelihood == pytest.approx(expected["logLik"], abs=LIKELIHOOD)
    assert [value.gradient[:4].sum(), *value.gradient[4:]] == pytest.approx([0, 0, 0], abs=1e-2)
    assert value.hessian[-1, -1] > 0
    assert reference.log_likelihood(sales, effects, 0.6, 1.96, truncated=False) > expected["logLik"] + 0.25


def test_the_typical_product_matches_two_other_implementations(folder):
    sales, _ = load(folder, "typical_product")
    for truncated, log_likelihood, share in ((False, -503.579599, 0.41836), (True, -491.457898, 0.69975)):
        fit, _ = optimiser.maximise(sales, Rule(truncated))
        assert (fit.log_likelihood, fit.share) == pytest.approx((log_likelihood, share), abs=1e-5)
    assert ols_share(sales) == pytest.approx(0.32445, abs=1e-5)


@pytest.fixture
def panel(real_data, client, tmp_path):
    files = [str(real_data / "colombia-customs" / f"2020-0{month}.csv") for month in (4, 5)]
    return tradeflow.ingest(files, out=tmp_path / "panel")


def test_noisy_entry_fits_the_variance_and_the_lowest_tenth_of_colombian_sales(panel):
    result = tradeflow.estimate("sales-variance", panel, replications=0)
    table = (
        result.tables["diagnostics"]
        .merge(result.tables["products"], on="product")
        .dropna(subset="lowest_tenth")
    )
    assert 1 / 1.3 < table["seen_variance_ratio"].median() < 1.3
    assert 0.07 < np.average(table["lowest_tenth"], weights=table["observations"]) < 0.13
    assert result.checks["outcome"][["variance", "tails"]].tolist() == ["pass", "pass"]
    assert result.tables["products"].query("~converged")["product"].tolist() == ["980500"]  # Household moves.


def test_colombian_records_of_2020_at_a_threshold(panel):
    for method, share, log_likelihood, median in (
        ("paper", 0.33939, -894.4117, 0.015),
        ("corrected", 0.60791, -877.9319, 0.381),
    ):
        result = tradeflow.estimate("sales-variance", panel, replications=0, method=method, entry="threshold")
        products = result.tables["products"].set_index("product")
        assert (len(products), products["observations"].sum()) == (73, 6368)
        assert products["firm_share"]["300490"] == pytest.approx(share, abs=5e-6)
        assert products["log_likelihood"]["300490"] == pytest.approx(log_likelihood, abs=5e-5)
        assert products["converged"].all()
        assert products["firm_share"].median() == pytest.approx(median, abs=5e-4)
        assert result.verdict == "unsupported"
        assert any("misspecified" in warning for warning in result.warnings)
    assert products.index[products["firm_share"] == 1].tolist() == ["220299", "330590"]
