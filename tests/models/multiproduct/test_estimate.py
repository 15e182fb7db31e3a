import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress
from scipy.stats import t as student

from benchmarks import plain_multiproduct as plain
from tests.models.multiproduct.conftest import FIRMS, LABELS, REGION, SHARES, plain_rows
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct import MODEL, Options, SimulationOptions
from tradeflow.models.multiproduct.fit import bootstrap, estimator, optimiser
from tradeflow.models.multiproduct.fit.criterion import pose_problem
from tradeflow.models.multiproduct.fit.destinations import analysis_of_variance
from tradeflow.models.multiproduct.fit.reduced_form import share_above, two_part_regressions
from tradeflow.models.multiproduct.sample.rules import select_sample
from tradeflow.models.multiproduct.theory.equations import PAPER, Parameters
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Table

REGIONS = ("LAC", "ROW")
THREE_ERRORS = 0.9973
SAMPLES = 24


def estimate(panel, replications=0, exhibits=False, **options):
    options = Options.parse({"home": "BRA", "potential_firms": FIRMS, "starts": 1, "checks": False} | options)
    return MODEL.estimate(panel, options, Engine(replications=replications), exhibits=exhibits)


def panel_of(truth, **reading):
    return Panel.in_memory(plain.records(plain_rows(truth, **reading), LABELS))


def assert_recovers(findings, truth):
    assert findings.converged and len(findings.estimates) >= 6
    for name, found in findings.estimates.items():
        assert found.lower < truth.named(REGIONS)[name] < found.upper, name
        assert name == "theta" or found.se < 0.4  # In so small a sample theta is only weakly identified.


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        (PAPER, {}),
        (Parameters(np.array([-1.9, -1.4]), 2.6, 2.5, 0.9, 0.9), {}),
        (Parameters(np.array([0.3, 0.8]), 0.6, 1.25, 1.3, 0.4), {}),
        (PAPER, {"method": "paper", "weight_resamples": 600}),
        (PAPER, {"sales_equation": "appendix"}),
        (PAPER._replace(sigma_c=0.0), {"variant": "no-cost-shocks"}),
    ],
)
def test_the_truth_is_recovered_from_a_plain_simulators_records(truth, options):
    panel = panel_of(truth, cost_moves_sales="sales_equation" in options)
    assert_recovers(estimate(panel, 12, level=THREE_ERRORS, **options), truth)


def test_the_mean_estimate_over_many_samples_is_the_truth():
    """One sample's intervals are wider than the bias of the paper's method, so they cannot show a bias."""
    samples = [estimate(panel_of(PAPER, seed=seed)).estimates for seed in range(SAMPLES)]
    values = pd.DataFrame([{name: one.value for name, one in found.items()} for found in samples])
    truth = pd.Series(PAPER.named(REGIONS))
    values["theta"], truth["theta"] = 1 / values["theta"], 1 / PAPER.theta  # Theta itself is skewed.
    # Seven t statistics: an unbiased estimator exceeds this in under one set of samples in a hundred.
    margin = student.ppf(1 - 0.005 / len(truth), SAMPLES - 1) * values.sem(skipna=False)
    assert ((values.mean() - truth).abs() < margin).all(), values.mean() - truth
    assert (margin < 0.06).all(), margin


def test_without_appeal_shocks_sales_fall_exactly_with_rank():
    found = estimate(panel_of(PAPER._replace(sigma_xi=0.0)), variant="no-appeal-shocks").estimates
    assert "sigma_xi" not in found
    assert found["alpha"].value == pytest.approx(PAPER.alpha, abs=0.02)
    assert found["theta"].value == pytest.approx(PAPER.theta, abs=0.15)


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"variant": "no-appeal-shocks"}, 186),
        ({"variant": "no-cost-shocks"}, 98),
        ({"low_ranks": False}, 200),
    ],
)
def test_the_restricted_models_match_the_moments_of_footnote_34(panel, options, count):
    sample = select_sample(panel, Options(home="BRA"))
    assert pose_problem(sample.exports, sample.region, Options(**options)).used.sum() == count


def test_nelder_mead_finds_what_gauss_newton_finds(panel):
    same_weights = {"weights": "diagonal", "weight_resamples": 100, "simulated_firms": FIRMS}
    simplex, newton = (
        estimate(panel, optimizer=name, **same_weights) for name in ("nelder-mead", "gauss-newton")
    )
    assert simplex.converged
    # The simplex may end lower, in a dip of the simulation's noise that wide differences step over.
    assert simplex.sample["objective"] < 1.03 * newton.sample["objective"]
    for name in ("delta.LAC", "alpha", "sigma_xi"):
        assert simplex.estimates[name].value == pytest.approx(newton.estimates[name].value, abs=0.15)


def test_a_replication_can_resample_its_own_weights(panel):
    fixed, own = (
        estimate(panel, 2, weights="diagonal", weight_resamples=50, reweight=choice)
        for choice in (False, True)
    )
    assert fixed.estimates["alpha"].value == own.estimates["alpha"].value
    assert 0 < np.abs(fixed.draws["alpha"] - own.draws["alpha"]).max() < 0.2


def test_a_replication_repeats_both_steps_with_weights_of_its_own(panel, monkeypatch):
    searches, weighed_at = [], []
    minimise, covariance = estimator.minimise, estimator.model_covariance

    def watched_search(problem, fitter, start, root):
        fit = minimise(problem, fitter, start, root)
        searches.append((problem, start, root, fit.point))
        return fit

    def watched_covariance(problem, point, rng):
        weighed_at.append(point)
        return covariance(problem, point, rng)

    for module in (estimator, bootstrap):
        monkeypatch.setattr(module, "minimise", watched_search)
        monkeypatch.setattr(module, "model_covariance", watched_covariance)
    estimate(panel, 1)
    (sample, _, resample, same), starts, roots, ends = zip(*searches, strict=True)
    assert resample is same
    assert not np.array_equal(resample.moments, sample.moments)
    assert not np.array_equal(resample.setting.shares, sample.setting.shares)
    assert not np.array_equal(ends[2], ends[0])
    assert np.array_equal(starts[3], ends[2]) and np.array_equal(weighed_at[-1], ends[2])
    assert not np.allclose(roots[3], roots[1])


def test_one_difference_gives_every_regions_slope():
    def model(parameters):
        return np.array(
            [[tail**2, parameters.alpha * tail, parameters.sigma_xi] for tail in parameters.scope_tail]
        )

    fitter = optimiser.Search(
        model, np.zeros((2, 3)), np.ones((2, 3), bool), np.array([1, 1, 1, 0, 1, 0], bool)
    )
    expected = [[2, 0, 0, 0], [3, 0, 1, 0], [0, 0, 0, 1], [0, 4, 0, 0], [0, 3, 2, 0], [0, 0, 0, 1]]
    assert fitter.jacobian(np.array([1, 2, 3, 0.5, 0, 1.0])) == pytest.approx(np.array(expected))


def test_an_assumed_number_of_firms_is_announced(panel):
    assert "3.1%" in " ".join(estimate(panel, potential_firms=None).warnings)


def test_too_few_resamples_for_the_papers_weights_are_announced(panel):
    warnings = estimate(panel, method="paper", weight_resamples=50).warnings
    assert any("fewer resamples (50) than moments (210)" in warning for warning in warnings)


@pytest.fixture(scope="module")
def tables(panel, tmp_path_factory):
    path = tmp_path_factory.mktemp("traits") / "traits.csv"
    traits = {"gdp": 1e12 * SHARES, "rta": np.arange(len(LABELS)) % 2, "ntm": REGION}
    pd.DataFrame({"country": LABELS, **traits}).to_csv(path, index=False)
    findings = estimate(panel, exhibits=True, weight_resamples=400, countries=path)
    assert not findings.omitted
    assert findings.comparison.values["alpha"] == pytest.approx(PAPER.alpha, abs=0.2)
    return {exhibit.name: exhibit.frame for exhibit in findings.exhibits if isinstance(exhibit, Table)}


def test_each_destinations_delta_is_near_its_regions_truth(tables):
    fitted = tables["destinations"].dropna(subset="delta")
    error = fitted["delta"] - fitted["region"].map(dict(zip(REGIONS, PAPER.delta, strict=True)))
    assert len(fitted) == (SHARES * FIRMS >= 60).sum()
    assert 0.5 < ((error - error.mean()) / fitted["delta_se"]).std() < 1.6
    assert abs(error.mean()) < 0.12
    assert tables["ntm"]["correlation"].item() > 0.8


def test_the_model_fits_its_own_records_and_strings_drive_the_cost_shock(tables):
    assert 0.7 < tables["moments"]["miss"].std() < 1.5
    drivers = tables["drivers"].groupby("set").sum(numeric_only=True)
    assert drivers.sum().to_numpy() == pytest.approx(1)
    assert drivers["alpha"].idxmax() == "lesser products"
    assert drivers["theta*sigma_c"].idxmax() == "strings"


def test_the_facts_equal_those_of_pandas(tables, records):
    world = records.groupby(["firm", "product"])["value"].sum().groupby("firm").agg(["size", "sum"])
    row = tables["scope_and_scale"].set_index("market").loc["World"]
    assert (row["mean_scope"], row["median_exports"]) == pytest.approx(
        (world["size"].mean(), world["sum"].median())
    )
    ranked = records.assign(rank=records.groupby(["firm", "destination"])["value"].rank(ascending=False))
    both = ranked.query("destination == 'ARG'").merge(
        ranked.query("destination != 'ARG'"), on=["firm", "product"]
    )
    expected = [both["rank_x"].corr(both["rank_y"], method=method) for method in ("pearson", "spearman")]
    assert tables["correlations"]["value"][:2].tolist() == pytest.approx(expected)

    pairs = records.groupby(["firm", "destination"]).size().rename("scope").reset_index()
    pairs = pairs.assign(scope=np.log(pairs["scope"]), near=1.0 * pairs["destination"].isin(LABELS[:6]))
    within = pairs[["near", "scope"]] - pairs.groupby("firm")[["near", "scope"]].transform("mean")
    found = tables["regressions"].query("outcome == 'log scope'")["coefficient"].item()
    assert found == pytest.approx(linregress(within["near"], within["scope"]).slope)
    strings = tables["strings"].groupby("region")["firms"].sum()
    assert strings["LAC"] == pairs.loc[pairs["near"] == 1, "firm"].nunique()


def test_without_shocks_the_two_part_regression_returns_the_truth():
    sample = select_sample(panel_of(PAPER._replace(sigma_xi=0.0, sigma_c=0.0)), Options(home="BRA"))
    table, _ = two_part_regressions(sample.exports, sample.region, sample.regions, sample.firm_codes % 50)
    assert table["alpha"].to_numpy() == pytest.approx(PAPER.alpha)
    assert table.loc[0, ["delta.LAC", "delta.ROW"]].tolist() == pytest.approx(PAPER.delta, abs=0.08)
    assert table.loc[0, "theta"] == pytest.approx(PAPER.theta, abs=0.3)


def test_a_firms_percentile_is_among_those_of_at_least_its_scope():
    found = share_above(np.array([1.0, 3, 2, 4, 9]), np.array([1, 1, 2, 3, 1]), np.array([0, 0, 0, 0, 1]))
    assert found == pytest.approx([3.5 / 4, 1.5 / 4, 1.5 / 2, 0.5, 0.5])


def test_the_analysis_of_variance_of_one_factor_is_its_t_test():
    x, noise = np.random.default_rng(0).normal(size=(2, 30))
    table, expected = (
        analysis_of_variance(x / 3 + noise, pd.DataFrame({"x": x}), np.full(30, 7.0)),
        linregress(x, x / 3 + noise),
    )
    assert table["p_value"].to_numpy() == pytest.approx(expected.pvalue)
    assert table["r2"].to_numpy() == pytest.approx(expected.rvalue**2)


def test_simulated_records_are_like_the_plain_simulators(records):
    simulation = MODEL.simulate(
        SimulationOptions(firms=FIRMS, destinations=24, products=40), np.random.default_rng(0)
    )
    ours, theirs = (
        MODEL.moments(Panel.in_memory(one), Options(home="BRA"))[0] for one in (simulation.records, records)
    )
    both = ours.merge(theirs, on=["region", "set", "moment"])
    assert (both["value_x"] - both["value_y"]).abs().median() < 0.06
    assert not simulation.records.duplicated(["firm", "product", "destination"]).any()
