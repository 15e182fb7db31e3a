from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tradeflow.moments.regression import Unidentified, absorb, regress


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    firm, market = np.repeat(np.arange(40), 8), rng.integers(0, 6, 320)
    x, z = rng.normal(size=(2, 320)) + firm / 20
    y = 2 * x - z + rng.normal(size=40)[firm] + market + rng.normal(size=320) * (1 + x**2) ** 0.5
    columns = {"log y": y, "x": x, "z (km)": z, "firm": firm, "market": [f"M{m}" for m in market]}
    return pd.DataFrame(columns | {"w": rng.uniform(1, 5, 320)}, index=rng.permutation(320))


def dummies(frame, *names):
    return pd.get_dummies(frame[list(names)].astype(str), drop_first=True).to_numpy(float)


def sandwich(design, y, weight, cluster):
    """Weighted least squares and the clustered covariance, with no small-sample factor."""
    bread = np.linalg.inv(design.T @ (design * weight[:, None]))
    beta = bread @ design.T @ (weight * y)
    residual = y - design @ beta
    scores = pd.DataFrame(design * (weight * residual)[:, None]).groupby(np.asarray(cluster)).sum().to_numpy()
    return beta, bread @ scores.T @ scores @ bread, residual


@pytest.mark.parametrize("weights", [None, "w"])
def test_effects_and_clustered_errors_equal_a_regression_on_dummies(frame, weights):
    fit = regress(
        frame, "log y", ["x", "z (km)"], effects=["firm", "market"], cluster="firm", weights=weights
    )
    design = np.column_stack([frame[["x", "z (km)"]], np.ones(320), dummies(frame, "firm", "market")])
    weight = frame["w"].to_numpy() if weights else np.ones(320)
    beta, variance, residual = sandwich(design, frame["log y"].to_numpy(), weight, frame["firm"])
    # Two slopes and six markets count; the firms are nested in the clusters.
    variance = variance[:2, :2] * 40 / 39 * 319 / (320 - 8)
    np.testing.assert_allclose(fit.table["estimate"], beta[:2], rtol=1e-8)
    np.testing.assert_allclose(fit.covariance, variance, rtol=1e-7)
    np.testing.assert_allclose(fit.residuals, residual, atol=1e-7)
    np.testing.assert_allclose(fit.fitted, design @ beta, atol=1e-7)
    margin = stats.t.ppf(0.975, 39) * np.sqrt(np.diag(variance))
    np.testing.assert_allclose(fit.table["upper"], beta[:2] + margin, rtol=1e-7)
    assert (fit.observations, fit.clusters, fit.notes()) == (320, 40, [])


@pytest.mark.parametrize("constant", [True, False])
def test_without_clusters_the_errors_are_hc1(frame, constant):
    fit = regress(frame, "log y", ["x"], constant=constant)
    y, design = frame["log y"].to_numpy(), np.column_stack([np.ones(320), frame["x"]])[:, 1 - constant :]
    beta, variance, residual = sandwich(design, y, np.ones(320), np.arange(320))
    assert list(fit.table.index) == ["constant", "x"][1 - constant :]
    np.testing.assert_allclose(fit.table["estimate"], beta)
    np.testing.assert_allclose(fit.covariance, variance * 320 / (320 - len(beta)))
    assert fit.r2 == pytest.approx(1 - residual @ residual / np.sum((y - constant * y.mean()) ** 2))


def test_two_way_clusters_add_both_ways_and_take_off_their_overlap(frame):
    fit = regress(frame, "log y", ["x"], cluster=["firm", "market"])
    y, design = frame["log y"].to_numpy(), np.column_stack([np.ones(320), frame["x"]])
    ways = [frame["firm"], frame["market"], frame["firm"].astype(str) + frame["market"]]
    firm, market, both = (sandwich(design, y, np.ones(320), way)[1] for way in ways)
    np.testing.assert_allclose(fit.covariance, (firm + market - both) * 6 / 5 * 319 / 318)
    assert "only 6 clusters" in fit.notes()[0]


def test_missing_rows_singletons_and_collinear_terms_are_reported(frame):
    frame["size"] = frame["firm"] * 1e9
    frame.iloc[:7, frame.columns.get_loc("x")] = [np.nan] * 6 + [-np.inf]
    fit = regress(frame, "log y", ["size", "x"], effects=["firm", "market"], cluster="firm")
    assert (fit.missing, fit.singletons, fit.observations, fit.collinear) == (7, 1, 312, ("size",))
    assert fit.table.loc["size"].isna().all()
    assert np.isnan(fit.residuals[:8]).all() and not fit.used[:8].any()
    assert len(fit.notes()) == 3


def test_a_tiny_regressor_is_not_taken_for_a_collinear_one(frame):
    plain = regress(frame, "log y", ["x"], effects=[("firm", "market")])
    tiny = regress(frame.assign(x=frame["x"] * 1e-9), "log y", ["x"], effects=[("firm", "market")])
    assert tiny.table.loc["x", "se"] == pytest.approx(plain.table.loc["x", "se"] * 1e9)
    assert plain.singletons == (frame.groupby(["firm", "market"]).size() == 1).sum()


def test_one_cluster_or_a_perfect_fit_gives_estimates_without_errors(frame):
    for fit in (
        regress(frame.assign(one=1), "log y", ["x"], cluster="one"),
        regress(frame.assign(y=2 * frame["x"]), "y", ["x"], effects=["firm"]),
    ):
        assert fit.table["estimate"].notna().all() and fit.table["se"].isna().all()
        assert "too few" in fit.notes()[0]


def test_a_regression_with_nothing_to_estimate_says_why(frame):
    with pytest.raises(Unidentified, match="no regressor"):
        regress(frame.assign(size=frame["firm"] ** 2), "log y", ["size"], effects=["firm"])
    with pytest.raises(Unidentified, match="320 are alone"):
        regress(frame, "log y", ["x"], effects=["w"])
    with pytest.raises(Unidentified, match="as many coefficients"):
        regress(frame.iloc[:2], "log y", ["x"])
    with pytest.raises(Unidentified, match="as many coefficients"):
        regress(frame.iloc[:2], "log y", ["x"], effects=["firm"])
    with pytest.raises(Unidentified, match="too few"):
        regress(frame.iloc[:0], "log y", ["x"], effects=["firm"], cluster="firm")


def test_absorbing_equals_the_residual_from_dummies(frame):
    values = frame[["log y", "x"]].to_numpy()
    design = np.column_stack([np.ones(320), dummies(frame, "firm", "market")])
    expected = values - design @ np.linalg.lstsq(design, values)[0]
    effects = [frame["firm"].to_numpy() * 7, pd.factorize(frame["market"])[0]]
    np.testing.assert_allclose(absorb(values, effects), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("effects", "cluster"),
    [
        *product([[], ["firm"]], [None, ["firm"], ["market"], ["firm", "market"]]),
        (["firm", "market"], None),
        (["firm", "market"], ["firm", "market"]),
    ],
)
@pytest.mark.filterwarnings("ignore:::pyfixest")
def test_results_equal_those_of_pyfixests_feols(frame, effects, cluster):
    """Not where one of two effects is nested: which one feols 0.60 discounts depends on PYTHONHASHSEED."""
    from pyfixest import feols

    data = frame.rename(columns={"log y": "y", "z (km)": "z"}).reset_index(drop=True)
    fit = regress(data, "y", ["x", "z"], effects=effects, cluster=cluster, weights="w")
    formula = " | ".join(filter(None, ["y ~ x + z", "+".join(effects)]))
    expected = feols(formula, data, vcov={"CRV1": "+".join(cluster)} if cluster else "HC1", weights="w")
    columns = ["Estimate", "Std. Error", "2.5%", "97.5%", "Pr(>|t|)"]
    np.testing.assert_allclose(fit.table, expected.tidy()[columns], rtol=1e-5, atol=1e-12)


def test_terms_that_fit_every_clusters_mean_have_no_errors(frame):
    """Two traits of three markets: each market's residuals sum to zero, and so would the variance."""
    three = frame[frame["market"].isin(["M0", "M1", "M2"])]
    traits = three.assign(far=three["market"].map({"M0": 1, "M1": 4, "M2": 9}), big=three["market"] == "M1")
    fit = regress(traits, "log y", ["far", "big"], cluster="market")
    assert fit.table["estimate"].notna().all() and fit.table["se"].isna().all()
    assert "too few" in fit.notes()[0]
