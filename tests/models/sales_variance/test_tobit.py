import math

import numpy as np
import pytest
from scipy.special import log_ndtr
from scipy.stats import kstest, norm

from tests.models.sales_variance import reference
from tests.models.sales_variance.reference import simulated
from tradeflow.models.sales_variance.fit import criterion, intervals, optimiser
from tradeflow.models.sales_variance.fit.criterion import Rule
from tradeflow.models.sales_variance.kernels.integration import censored, censored_quickly, exp_quickly
from tradeflow.models.sales_variance.kernels.newton import newton_step
from tradeflow.models.sales_variance.theory import sharp
from tradeflow.models.sales_variance.theory.sales import arrange, ols_share

PAPER, CORRECTED = Rule(truncated=False), Rule(truncated=True)


def reweighted(sales, seed=0):
    return sales._replace(weight=np.random.default_rng(seed).integers(0, 4, len(sales.weight)).astype(float))


@pytest.mark.parametrize("index", [-30, -8, -1, 0, 0.5, 8, 34.9, 35.1, 300])
def test_censored_terms_are_accurate_in_both_tails(index):
    log_none, mills = censored(float(index))
    assert log_none == pytest.approx(log_ndtr(-index), rel=1e-12, abs=0)
    assert mills == pytest.approx(math.exp(norm.logpdf(index) - log_ndtr(-index)), rel=1e-10, abs=0)


def test_the_quick_exponential_is_accurate_beside_its_peak_of_one():
    for x in np.append(-np.geomspace(1e-6, 1e3, 200), -np.inf):
        assert exp_quickly(x) == pytest.approx(math.exp(x), abs=1e-13)


def test_the_quick_censored_terms_keep_their_digits_between_the_tables_rows():
    for index in np.random.default_rng(0).uniform(-13, 13, 500):
        assert censored_quickly(index) == pytest.approx(censored(index), rel=1e-7, abs=0)


@pytest.mark.parametrize("rule", [PAPER, CORRECTED])
@pytest.mark.parametrize("share", [0.0, 0.3, 0.9])
@pytest.mark.parametrize("design", [{}, {"firms": 400}, {"design": "paper", "firms": 12, "destinations": 60}])
def test_likelihood_equals_brute_force(rule, share, design):
    sales = reweighted(simulated(0.6, 1, **design))
    sales = sales if rule.truncated else sales.with_non_sellers(7)
    parameters = optimiser.first_guess(simulated(0.6, 1, **design), rule, share)
    ours = criterion.evaluate(sales, rule, parameters).log_likelihood
    assert ours == pytest.approx(reference.at_fit(sales, rule, parameters), abs=1e-8)


@pytest.mark.parametrize("rule", [PAPER, CORRECTED])
def test_the_grid_follows_a_firm_far_outside_the_usual_range(rule):
    sales = simulated(0.3, 2)
    parameters = optimiser.first_guess(sales, rule, 0.3)
    sales.excess[: sales.start[1]] += 80
    ours = criterion.evaluate(sales, rule, parameters).log_likelihood
    assert ours == pytest.approx(reference.at_fit(sales, rule, parameters, span=(-10, 70)), abs=1e-7)
    assert ours > reference.at_fit(sales, rule, parameters, span=(-8, 10)) + 1


@pytest.mark.parametrize("rule", [PAPER, CORRECTED, Rule(False, 40), Rule(True, 40)])
@pytest.mark.parametrize(("share", "firms"), [(0.05, 46), (0.8, 46), (0.5, 400)])
def test_derivatives_match_finite_differences(rule, share, firms):
    parameters = optimiser.first_guess(simulated(0.6, 3, firms=firms), rule, share)
    sales, size, step = reweighted(simulated(0.6, 3, firms=firms)), len(parameters), 1e-5
    sales = sales if rule.truncated else sales.with_non_sellers(20)
    value = criterion.evaluate(sales, rule, parameters)
    for index, shift in enumerate(step * np.eye(size)):
        up, down = (criterion.evaluate(sales, rule, parameters + sign * shift) for sign in (1, -1))
        slope = (up.log_likelihood - down.log_likelihood) / (2 * step)
        assert value.gradient[index] == pytest.approx(slope, rel=1e-5, abs=1e-4)
        bend = (up.gradient - down.gradient)[:size] / (2 * step)
        assert value.hessian[index, :size] == pytest.approx(bend, rel=1e-5, abs=1e-3)


def test_newton_step_solves_the_system_and_leaves_a_saddle():
    rng = np.random.default_rng(0)
    root, gradient = rng.normal(size=(11, 15)), rng.normal(size=11)
    information = root @ root.T
    step, _, factor, concave = newton_step(gradient, -information, 11, 11)
    assert concave
    assert step == pytest.approx(np.linalg.solve(information, gradient))
    assert np.triu(factor) == pytest.approx(np.linalg.cholesky(information).T)
    step, _, _, concave = newton_step(np.array([0.0, 0.1]), np.diag([-1.0, 2.0]), 2, 2)
    assert not concave
    assert step[1] > 0


def test_the_correction_recovers_a_share_that_the_paper_halves():
    sales = simulated(0.6, 4, firms=4000)
    corrected, paper = (optimiser.maximise(sales, rule)[0] for rule in (CORRECTED, PAPER))
    assert corrected.share == pytest.approx(0.6, abs=3 * corrected.se)
    assert corrected.se < 0.02
    assert paper.share < 0.36
    ranks = sharp.fitted_ranks(sales, sharp.structure(corrected.parameters, corrected.share, True))
    assert kstest(ranks, "uniform").pvalue > 0.01


def test_forty_points_fail_with_many_destinations():
    sales = simulated(0.9, 5, design="paper")
    accurate, coarse = (optimiser.maximise(sales, rule)[0] for rule in (PAPER, Rule(False, 40)))
    assert accurate.share == pytest.approx(0.9, abs=0.05)
    assert abs(coarse.log_likelihood - accurate.log_likelihood) > 10


def test_a_share_of_one_is_the_limit_of_the_plain_likelihood():
    fits = (
        (sales, optimiser.maximise(sales, CORRECTED)[0])
        for sales in (simulated(0.9, seed) for seed in range(50))
    )
    sales, fit = next((sales, fit) for sales, fit in fits if fit.share == 1)
    assert fit.converged
    assert math.isnan(fit.se)
    gaps = []
    for share in (0.9, 0.99, 0.9999):
        start = optimiser.with_angle(fit, CORRECTED, math.asin(math.sqrt(share)))
        held = optimiser.climb(sales, CORRECTED, start, hold_share=True).parameters
        s_b = math.sqrt(share / (1 - share))
        middle = -sharp.structure(held, share, True).effects.mean() * held[-2] / s_b
        span = (middle - 12 / s_b, middle + 40 / s_b)
        gaps.append(fit.log_likelihood - reference.at_fit(sales, CORRECTED, held, span=span))
    assert gaps[0] > gaps[1] > gaps[2] > 0
    assert gaps[2] < 0.01
    lower, upper = intervals.likelihood_interval(sales, CORRECTED, fit, 1.96)
    assert 0 < lower < upper == 1


@pytest.mark.parametrize("rule", [PAPER, CORRECTED])
def test_interval_ends_are_where_the_likelihood_ratio_is_critical(rule):
    sales = simulated(0.4, 6)
    fit, _ = optimiser.maximise(sales, rule)
    for end in intervals.likelihood_interval(sales, rule, fit, 1.96):
        held = optimiser.climb(sales, rule, optimiser.first_guess(sales, rule, end), hold_share=True)
        drop = fit.log_likelihood - reference.at_fit(sales, rule, held.parameters)
        assert 2 * drop == pytest.approx(1.96**2, abs=1e-3)


@pytest.mark.parametrize("share", [0.0, 0.5, 0.9])
def test_intervals_cover_at_the_typical_size(share):
    covered = []
    for seed in range(150):
        sales = simulated(share, seed)
        lower, upper = intervals.likelihood_interval(
            sales, CORRECTED, optimiser.maximise(sales, CORRECTED)[0], 1.96
        )
        covered.append(lower <= share <= upper)
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize("rule", [PAPER, CORRECTED])
def test_weights_act_as_copies_even_if_a_destination_empties(rule):
    sales = simulated(0.5, 7)
    table = reference.dense(sales)
    weight = reweighted(sales).weight * np.isnan(table[:, -1])
    copies = np.repeat(table, weight.astype(int), axis=0)
    firm, place = np.nonzero(~np.isnan(copies))
    expected, _ = optimiser.maximise(arrange(firm, place, copies[firm, place]), rule)
    fit = optimiser.refit(sales._replace(weight=weight), rule, optimiser.maximise(sales, rule)[0])
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-7)
    assert fit.share == pytest.approx(expected.share, abs=1e-5)


def test_ols_share_is_the_adjusted_r_squared_of_firm_dummies():
    sales = simulated(0.8, 8, design="paper", firms=20, destinations=10)
    table = reference.dense(sales)
    firm, place = np.nonzero(~np.isnan(table))
    y, dummies = (table - np.nanmean(table, axis=0))[firm, place], np.eye(len(table))[firm]
    residual = np.linalg.lstsq(dummies, y)[1][0]
    assert ols_share(sales) == pytest.approx(1 - residual / (len(y) - len(table)) / y.var(ddof=1))
    assert math.isnan(ols_share(arrange(np.arange(6), np.arange(6) % 2, np.arange(6.0))))
