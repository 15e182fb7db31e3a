"""Each kernel against NumPy, SciPy or simulation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from tradeflow.models.per_unit import kernels
from tradeflow.models.per_unit.fit.criterion import Problem
from tradeflow.models.per_unit.theory.equations import log_quantity
from tradeflow.moments.percentiles import RULES


def grid(products, destinations, firms, **settings):
    product, destination = np.divmod(np.arange(products * destinations), destinations)
    offsets = np.concatenate([[0], np.cumsum(np.broadcast_to(firms, len(product)))])
    return Problem(offsets, product, destination, np.full(products, 6.0), **settings)


def parameters(problem, rng):
    start = problem.start(0.4, 1.3)
    return start + 0.2 * rng.standard_normal(len(start))


@given(st.lists(st.integers(1, 30), min_size=1, max_size=5), st.integers(0, 99))
def test_a_resample_is_the_sorted_draw_with_replacement(sizes, seed):
    rng, offsets = np.random.default_rng(seed), np.cumsum([0, *sizes])
    cells, uniforms = [np.sort(rng.random(size)) for size in sizes], rng.random(sum(sizes))
    picks = np.split(uniforms, offsets[1:-1])
    expected = [
        np.sort(cell[(pick * len(cell)).astype(int)]) for cell, pick in zip(cells, picks, strict=True)
    ]
    assert np.array_equal(
        kernels.resample(np.concatenate(cells), offsets, uniforms), np.concatenate(expected)
    )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("in_logs", [False, True])
def test_percentiles_equal_numpys_after_trimming_by_value(rule, in_logs):
    rng = np.random.default_rng(0)
    cells = [np.sort(np.ceil(rng.lognormal(1.5, 1.5, size))) for size in (5, 11, 41, 50, 51, 98, 307)]
    problem = grid(len(cells), 1, list(map(len, cells)), alpha=RULES[rule][0], order_statistics=in_logs)
    ordered = np.concatenate(cells)
    survivors = np.split(problem.untrimmed(ordered), problem.offsets[1:-1])
    for cell, found, survives in zip(cells, problem.measure(ordered).observed, survivors, strict=True):
        low, high = np.quantile(cell, [0.01, 0.99], method=rule)
        assert np.array_equal(survives, (cell >= low) & (cell <= high))
        kept = np.log(cell[survives]) if in_logs else cell[survives]
        expected = np.quantile(kept, problem.points, method=rule)
        assert found == pytest.approx(expected if in_logs else np.log(expected), abs=1e-12)


def test_order_statistics_predict_the_mean_sample_ratio_and_the_population_does_not():
    rng, problem = np.random.default_rng(0), grid(1, 20_000, 60)
    theta = problem.start(0.4, 1.31)
    log_survival = np.sort(np.log(rng.random((20_000, 60))))[:, ::-1]
    ordered = np.exp(log_quantity(log_survival, 0.4, 1.31, 6)).ravel()

    def worst_gap(problem):
        moments = problem.measure(ordered)
        return np.abs(problem.ratios(problem.predict(moments, theta) - moments.observed).mean(axis=0)).max()

    assert worst_gap(problem) < 0.02  # The simulation's own error is about 0.005.
    assert worst_gap(replace(problem, order_statistics=False)) > 0.2


def test_cells_share_nodes_only_if_they_have_the_same_size_and_trimming():
    rng, sizes = np.random.default_rng(1), [120, 120, 60, 120, 60, 120]
    cells = [np.sort(rng.lognormal(2, 1, size)) for size in sizes]
    cells[1][0], cells[3][-1] = cells[1][1], cells[3][-2]  # A tie at the cut, below and above.
    together = grid(6, 1, sizes).measure(np.concatenate(cells))
    assert list(together.pattern) == [0, 1, 2, 3, 2, 0]
    for cell, pattern in zip(cells, together.pattern, strict=True):
        assert np.array_equal(together.nodes[pattern], grid(1, 1, len(cell)).measure(cell).nodes[0])


def test_simulated_order_statistics_have_the_means_of_sorted_uniforms():
    drawn = grid(1, 20_000, 5).draw_log_survival(np.random.default_rng(0))
    assert np.exp(drawn).reshape(-1, 5).mean(axis=0) == pytest.approx(np.arange(5, 0, -1) / 6, abs=0.005)


@pytest.mark.parametrize("gamma_by_product", [False, True])
def test_the_eliminated_step_equals_a_dense_solve_with_finite_differences(gamma_by_product):
    rng, problem = np.random.default_rng(2), grid(4, 3, 50, gamma_by_product=gamma_by_product)
    moments, theta = problem.measure(problem.draw(parameters(problem, rng), rng)), parameters(problem, rng)

    def residuals(theta):
        return problem.ratios(problem.predict(moments, theta) - moments.observed).ravel()

    moves = 1e-6 * np.eye(len(theta))
    jacobian = np.column_stack([(residuals(theta + h) - residuals(theta - h)) / 2e-6 for h in moves])
    slope, matrix = jacobian.T @ residuals(theta), jacobian.T @ jacobian
    np.fill_diagonal(matrix, (np.diag(matrix) + np.abs(slope) / 2) * 1.01)
    terms, step, destination = np.empty((12, 5)), np.empty(len(theta)), 4 + problem.destination
    data = (problem.cell_sigma, moments.observed, problem.pairs, *moments[1:])
    criterion = kernels.evaluate(theta, problem.product, destination, *data, terms)
    kernels.newton_step(terms, np.arange(0, 13, 3), destination, 3, 0.01, step)
    assert criterion == pytest.approx((residuals(theta) ** 2).sum())
    assert step == pytest.approx(np.linalg.solve(matrix, -slope), abs=1e-6)


@pytest.mark.parametrize(
    "settings", [{}, {"order_statistics": False}, {"moments": 4}, {"gamma_by_product": True}]
)
def test_the_solver_finds_scipys_minimum(settings):
    rng, problem = np.random.default_rng(3), grid(5, 4, 150, **settings)
    moments, start = problem.measure(problem.draw(parameters(problem, rng), rng)), problem.start(0.5, 1)
    reference = least_squares(
        lambda theta: problem.ratios(problem.predict(moments, theta) - moments.observed).ravel(),
        start,
        ftol=1e-13,
    )
    fit = problem.fit(moments, start)
    assert fit.converged
    assert fit.criterion == pytest.approx(2 * reference.cost, rel=1e-8)
    assert problem.shares(fit.theta) == pytest.approx(problem.shares(reference.x), abs=1e-4)


def test_exact_percentiles_return_the_truth_from_a_wrong_start():
    rng, problem = np.random.default_rng(4), grid(6, 4, 50, order_statistics=False)
    truth = parameters(problem, rng)
    exact = log_quantity(np.log1p(-problem.points), problem.costs(truth)[:, None], np.exp(truth[-1]), 6)
    fit = problem.fit(
        problem.measure(problem.draw(truth, rng))._replace(observed=exact), problem.start(0.05, 3)
    )
    assert fit.converged
    assert fit.theta[-1] == pytest.approx(truth[-1], abs=1e-10)
    assert problem.costs(fit.theta) == pytest.approx(problem.costs(truth), rel=1e-9)
