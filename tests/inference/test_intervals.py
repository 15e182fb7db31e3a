import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tradeflow.errors import InputError
from tradeflow.inference import intervals
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.statistic import Problem, infer
from tradeflow.inference.statistic_options import BootstrapOptions, SubsampleOptions
from tradeflow.inference.units import Units


def weighted_mean(values, weights):
    return np.average(values, weights=weights)


def run(statistic, data, options, replications=400, clusters=None, strata=None):
    problem = Problem(statistic, data, Units.from_labels(len(data), clusters, strata))
    return infer(problem, options, None, Engine(replications=replications))


def scipy_interval(samples, statistic, draws, method):
    """SciPy's interval from the very same draws."""
    earlier = type("Earlier", (), {"bootstrap_distribution": draws.to_numpy()})
    return stats.bootstrap(samples, statistic, n_resamples=0, bootstrap_result=earlier, method=method)


@pytest.mark.parametrize("kind", ["percentile", "basic", "bca"])
def test_intervals_equal_scipys(kind):
    values = np.random.default_rng(0).lognormal(size=60)
    findings = run(weighted_mean, values, BootstrapOptions(interval=kind))
    ours, theirs = (
        findings.estimates["statistic"],
        scipy_interval((values,), np.mean, findings.draws["statistic"], kind),
    )
    assert (ours.lower, ours.upper) == pytest.approx(tuple(theirs.confidence_interval), rel=1e-10)
    assert ours.se == pytest.approx(theirs.standard_error)


def test_bca_within_strata_equals_scipys_for_two_samples():
    values, second = np.random.default_rng(1).lognormal(size=70), np.arange(70) % 3 == 0

    def gap(values, weights):
        return weighted_mean(values, weights * second) - weighted_mean(values, weights * ~second)

    findings = run(gap, values, BootstrapOptions(interval="bca"), strata=second)
    samples = values[second], values[~second]
    theirs = scipy_interval(samples, lambda a, b: a.mean() - b.mean(), findings.draws["statistic"], "bca")
    ours = findings.estimates["statistic"]
    assert (ours.lower, ours.upper) == pytest.approx(tuple(theirs.confidence_interval), rel=1e-10)


def test_the_normal_interval_is_the_estimate_give_or_take_1_96_errors():
    estimate = intervals.normal(10, np.array([1.0, 2, 3]), 0.95)
    assert (estimate.lower, estimate.upper) == pytest.approx((10 - 1.959964, 10 + 1.959964))


def test_bca_has_no_ends_when_every_draw_lies_on_one_side():
    assert intervals.bca(0, np.array([1.0, 2, 3]), 0.95, 0).lower is None


def test_a_grouped_jackknife_estimates_the_same_skewness():
    values = np.random.default_rng(2).lognormal(0, 1.5, 3000)
    groups = Units.from_labels(3000).grouped(1000, np.random.default_rng(3))
    jackknife = np.array([values[groups.of_row != group].mean() for group in range(1000)])
    centred = values - values.mean()
    exact = np.sum(centred**3) / (6 * np.sum(centred**2) ** 1.5)
    assert intervals.acceleration(jackknife, groups.stratum) == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize(
    "options", [BootstrapOptions(), SubsampleOptions(size=20), SubsampleOptions(size=160)]
)
def test_the_error_of_a_mean_is_the_clustered_one(options):
    rng = np.random.default_rng(4)
    firm = np.repeat(np.arange(200), 5)
    values = rng.normal(size=200)[firm] + 0.3 * rng.normal(size=1000)
    exact = pd.Series(values).groupby(firm).mean().sem()
    findings = run(weighted_mean, values, options, 2000, firm)
    assert findings.estimates["statistic"].se == pytest.approx(exact, rel=4 / np.sqrt(2 * 2000))


def test_firms_are_drawn_whole_and_each_stratum_keeps_its_size():
    firm = np.random.default_rng(5).integers(0, 30, 200)
    units = Units.from_labels(200, firm, firm % 4)
    sizes = pd.Series(np.unique(firm) % 4).value_counts().sort_index().to_numpy()
    rng, taken = np.random.default_rng(6), np.array([1, 2, 3, 2])
    for weights, expected in ((units.bootstrap(rng), sizes), (units.subsample(taken, rng), taken)):
        by_firm = pd.Series(weights).groupby(firm)
        assert (by_firm.nunique() == 1).all()
        assert list(by_firm.first().groupby(lambda label: label % 4).sum()) == list(expected)


def test_a_firm_in_two_strata_is_refused():
    with pytest.raises(InputError, match="more than one stratum"):
        Units.from_labels(3, ["a", "a", "b"], [1, 2, 2])


def test_subsampling_refuses_a_total():
    with pytest.raises(InputError, match="grows with the sample"):
        run(lambda values, weights: values @ weights, np.arange(50.0), SubsampleOptions())


def test_a_statistic_that_ignores_its_weights_is_warned_of():
    findings = run(lambda values, weights: values.mean(), np.arange(50.0), BootstrapOptions(), 5)
    assert "Does it use the weights?" in findings.warnings[0]
