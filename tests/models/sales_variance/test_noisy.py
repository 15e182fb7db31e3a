"""Noisy entry: the likelihood, the common noise, other shapes, and the share among observed sales."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest, skew

from tests.models.sales_variance import reference
from tests.models.sales_variance.reference import simulated
from tests.models.sales_variance.test_estimate import run
from tests.models.sales_variance.test_tobit import reweighted
from tradeflow.models.sales_variance.fit import criterion, optimiser, pooling, shapes
from tradeflow.models.sales_variance.fit.criterion import Noise, Rule
from tradeflow.models.sales_variance.theory import noisy
from tradeflow.models.sales_variance.theory.sales import arrange, observed_share, pair_moments
from tradeflow.models.sales_variance.theory.shapes import (
    Shape,
    luck_kinds,
    mixture_parts,
    shape_grid,
    size_of,
)

FREE = Noise(0.3, 0.0)
NORMAL = [Rule(True, None, FREE), Rule(False, None, FREE), Rule(True, 200, FREE)]
MIXED = [Rule(True, None, FREE, Shape(market_skew=1.2)), Rule(False, None, FREE, Shape(firm_luck=0.8))]


def problem(rule, share):
    sales = simulated(0.6, 1, entry_noise=1.5, threshold_spread=0.5)
    parameters = optimiser.first_guess(sales, rule, share)
    sales = reweighted(sales)
    return sales if rule.truncated else sales.with_non_sellers(7), parameters


@pytest.mark.parametrize("rule", NORMAL + MIXED)
@pytest.mark.parametrize("share", [0.0, 0.3, 0.7])
def test_likelihood_equals_brute_force(rule, share):
    sales, parameters = problem(rule, share)
    model, shape = rule.structure(parameters, share), rule.shape or Shape()
    s_b, s_x = np.sqrt([model.firm_variance, model.firm_destination_variance])
    level, scale = (
        (noisy.to_plain(parameters) if rule.tilted else parameters)[: sales.places],
        np.hypot(s_x, model.entry_noise),
    )
    expected = reference.noisy_log_likelihood(
        *(sales, model.effects, model.effects - scale * level, s_b, s_x, model.entry_noise, rule.truncated),
        parts=mixture_parts(shape),
        luck=luck_kinds(shape) * [1, scale],
    )
    # Other shapes' grids end five standard deviations below the mean.
    tolerance = 1e-3 if rule.shape else 1e-5
    assert criterion.evaluate(sales, rule, parameters).log_likelihood == pytest.approx(
        expected, abs=tolerance
    )


@pytest.mark.parametrize("rule", [*NORMAL, Rule(True, None, Noise(0.1, 3.0), Shape(firm_skew=1.0)), *MIXED])
@pytest.mark.parametrize("share", [0.05, 0.8])
def test_derivatives_match_finite_differences(rule, share):
    sales, parameters = problem(rule, share)
    parameters[-3] += 0.2
    value, step = criterion.evaluate(sales, rule, parameters), 1e-5
    for index, shift in enumerate(step * np.eye(len(parameters))):
        up, down = (criterion.evaluate(sales, rule, parameters + sign * shift) for sign in (1, -1))
        slope = (up.log_likelihood - down.log_likelihood) / (2 * step)
        assert value.gradient[index] == pytest.approx(slope, rel=1e-5, abs=1e-3)
        if rule not in MIXED:
            assert value.hessian[index] == pytest.approx(
                (up.gradient - down.gradient) / (2 * step), rel=1e-5, abs=1e-2
            )


def test_as_the_noise_vanishes_it_is_the_likelihood_of_a_threshold():
    sales, effects = simulated(0.5, 2), np.linspace(0, -3, 13)
    sales = sales._replace(excess=sales.excess + 0.01)
    parameters = np.concatenate((effects / 1.5, effects / 1.5, [-9, 1 / 1.5, 0.8]))
    ours = criterion.evaluate(sales, Rule(True, None, Noise(-9.0)), noisy.to_tilted(parameters))
    assert ours.log_likelihood == pytest.approx(
        reference.log_likelihood(sales, effects, 1.2, 1.5, True), abs=1e-4
    )


@pytest.mark.parametrize(("share", "noise"), [(0.2, 3.0), (0.5, 0.5), (0.8, 1.5)])
def test_a_large_product_returns_its_share_its_noise_and_its_distribution(share, noise):
    sales, rule = simulated(share, 3, firms=3000, entry_noise=noise, threshold_spread=1), NORMAL[0]
    fit, agreeing = optimiser.maximise(sales, rule, starts=3)
    assert agreeing == 3
    assert fit.share == pytest.approx(share, abs=3 * fit.se) and fit.se < 0.03
    assert rule.structure(fit.parameters, fit.share).entry_noise == pytest.approx(noise, rel=0.15)
    ranks, variances = noisy.seen_distribution(sales, fit.parameters, True)
    assert kstest(ranks, "uniform").pvalue > 0.01
    observed = pd.Series(sales.excess).groupby(sales.destination).var()
    assert np.mean(variances / observed) == pytest.approx(1, abs=0.05)


def test_a_search_for_the_noise_that_runs_out_of_rounds_says_so(monkeypatch):
    products, rule = [simulated(0.5, seed, entry_noise=2) for seed in range(8)], Rule(True, None, Noise(-2.0))
    starts = [optimiser.unfitted(one, rule) for one in products]
    assert pooling.fit_together(products, rule, starts).settled
    monkeypatch.setattr(pooling, "MOST_ROUNDS", 1)
    assert not pooling.fit_together(products, rule, starts).settled


def test_the_common_noise_maximises_the_sum_of_the_products_likelihoods():
    products, rule = [simulated(0.5, seed, entry_noise=2) for seed in range(8)], Rule(True, None, Noise(-1.0))
    pooled = pooling.fit_together(products, rule, [optimiser.unfitted(one, rule) for one in products])
    steps = np.array([-0.1, 0, 0.1])
    fits = [
        [
            optimiser.maximise(one, rule._replace(noise=Noise(pooled.noise.centre + step)))[0]
            for one in products
        ]
        for step in steps
    ]
    bend, slope, top = np.polyfit(steps, [sum(fit.log_likelihood for fit in row) for row in fits], 2)
    assert slope / bend == pytest.approx(0, abs=0.02)
    assert (pooled.noise.information, pooled.log_likelihood) == pytest.approx((-2 * bend, top), rel=0.15)
    assert pooled.shares == pytest.approx([fit.share for fit in fits[1]], abs=0.005)


def test_a_fits_derivatives_in_the_noise_match_finite_differences(monkeypatch):
    monkeypatch.setattr(optimiser, "CONVERGED_NOISY", 1e-7)
    sales, step = simulated(0.5, 0, entry_noise=1.5), 0.01
    down, fit, up = (optimiser.maximise(sales, Rule(True, None, Noise(at)))[0] for at in (-step, 0.0, step))
    expected = np.array(
        [up.log_likelihood - down.log_likelihood, down.noise_score - up.noise_score, up.angle - down.angle]
    )
    assert [fit.noise_score, fit.noise_information, fit.noise_turn] == pytest.approx(
        expected / (2 * step), rel=0.01
    )


def test_every_shape_has_mean_zero_and_variance_one_and_its_stated_skewness():
    u = np.random.default_rng(0).standard_normal(10**6)
    for shape in (shape for ladder in shapes.LADDERS.values() for shape in ladder):
        nodes, log_weights, _ = shape_grid(shape, 13, 1.0)
        share, mean, sd = mixture_parts(shape).T
        moments = [
            *(np.exp(log_weights) @ nodes**power for power in (1, 2)),
            share @ mean,
            share @ (mean**2 + sd**2),
        ]
        assert moments == pytest.approx([0, 1, 0, 1], abs=2e-3)
        if shape.firm_skew:
            assert size_of(shape) == pytest.approx(skew(np.sinh(np.arcsinh(u) + shape.firm_skew)), abs=0.02)


def foreign(firm_effect, luck=0.0):
    """A share of a half, and logistic entry."""
    rng, size = np.random.default_rng(0), (20, 200, 12)
    y = firm_effect(rng, (*size[:2], 1)) + rng.normal(size=size)
    shocks = luck * rng.normal(size=(*size[:2], 1)) + 0.7 * rng.logistic(size=size)
    product, firm, place = np.nonzero(y + shocks > np.linspace(1, 3.5, size[2]))
    keys = {"firm": product * 1000 + firm, "product": 280_000 + product, "destination": place}
    return pd.DataFrame(keys).astype(str).assign(year=2003, value=np.exp(9 + y[product, firm, place]))


@pytest.mark.parametrize(
    ("records", "departure"),
    [
        (lambda: foreign(lambda rng, size: rng.gamma(4, 0.5, size) - 2), "firm effect skewed right"),
        (lambda: foreign(lambda rng, size: rng.normal(size=size), luck=1.2), "luck in entry"),
    ],
)
def test_a_departure_that_biases_the_share_is_named_and_the_interval_allows_for_it(records, departure):
    findings, tables = run(records(), 10)
    estimate, best = findings.estimates["median_firm_share"], tables["shapes"].nlargest(1, "gain").iloc[0]
    assert abs(estimate.value - 0.5) > 2 * estimate.se
    assert estimate.lower < 0.5 < estimate.upper
    assert findings.checks["normality"].outcome == "doubt"
    assert departure in best["departure"] and best["median_firm_share"] == pytest.approx(0.5, abs=0.06)


def test_a_large_product_is_thinned_for_the_ladders_and_gives_the_same_shifts(monkeypatch):
    records = foreign(lambda rng, size: rng.gamma(4, 0.5, size) - 2)
    whole = run(records, digits=0)[1]["shapes"]
    monkeypatch.setattr(shapes, "MOST_FLOWS", 4000)
    half = run(records, digits=0)[1]["shapes"]
    assert half["median_firm_share"].tolist() == pytest.approx(whole["median_firm_share"].tolist(), abs=0.02)
    assert half["gain"].min() == pytest.approx(whole["gain"].min() / 2, rel=0.3)
    sales = simulated(0.5, 1, firms=600).with_non_sellers(300)
    thin = shapes.thinned(sales, 3)
    assert thin.weight.sum() == pytest.approx(sales.weight.sum() / 3)
    assert len(thin.excess) == pytest.approx(len(sales.excess) / 3, rel=0.15)


def test_ladders_that_improve_the_fit_add_up_and_the_others_give_half_a_step():
    rows = [
        ("a", True, -0.1),
        ("a", False, -0.16),
        ("b", True, -0.02),
        ("c", False, 0.08),
        ("d", False, 0.04),
    ]
    table = pd.DataFrame(rows, columns=["departure", "kept", "median"])
    assert shapes.allowance(table, "median") == pytest.approx((-0.13 - 0.03, 0.04))


def test_the_observed_share_is_unbiased_in_thin_cells_where_entry_is_random():
    rng, moments = np.random.default_rng(0), np.zeros(4)
    for _ in range(1500):
        y = np.sqrt(0.3) * rng.normal(size=(10, 1)) + np.sqrt(0.7) * rng.normal(size=(10, 5)) + np.arange(5)
        firm, place = np.nonzero(rng.random(y.shape) < 0.45)
        moments += pair_moments(arrange(firm, place, y[firm, place]))
    assert observed_share(moments) == pytest.approx(0.3, abs=0.02)


def test_pair_moments_are_the_sums_over_pairs_of_copies_of_firms():
    sales = reweighted(simulated(0.5, 4))
    table = np.repeat(reference.dense(sales), sales.weight.astype(int), axis=0)
    table = pd.DataFrame(table[np.isfinite(table).sum(axis=1) > 1])
    rows = [row[np.isfinite(row)] for row in (table - table.mean()).to_numpy()]
    products = sum(a * b / (len(row) - 1) for row in rows for a, b in permutations(row, 2))
    squares, free = sum(row @ row for row in rows), (table.count() - 1).clip(0).sum()
    assert pair_moments(sales)[[0, 2, 3]] == pytest.approx([products, squares, free])
