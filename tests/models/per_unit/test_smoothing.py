"""The smoothed bootstrap: its ranges, its kernel, and the errors that it gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tradeflow.models.per_unit import kernels
from tradeflow.models.per_unit.fit.bootstrap import Bootstrap, FirmFlows, refit_resampled
from tradeflow.models.per_unit.fit.criterion import pose_problem
from tradeflow.models.per_unit.fit.optimiser import search
from tradeflow.models.per_unit.fit.smoothing import Ranges
from tradeflow.models.per_unit.options import Options
from tradeflow.models.per_unit.sample.rules import select_cells


@given(st.lists(st.integers(1, 30), min_size=1, max_size=5), st.integers(0, 99))
def test_copies_are_uniform_in_their_ranges_and_sorted_within_cells(sizes, seed):
    rng, offsets = np.random.default_rng(seed), np.cumsum([0, *sizes])
    lower, width, uniforms = rng.random((3, offsets[-1]))
    counts = np.concatenate([rng.multinomial(size, np.full(size, 1 / size)) for size in sizes])
    cells = np.split(np.repeat(lower, counts) + uniforms * np.repeat(width, counts), offsets[1:-1])
    drawn = kernels.spread_copies(lower, lower + width, counts, offsets, uniforms)
    assert drawn == pytest.approx(np.concatenate([np.sort(cell) for cell in cells]))


def test_ranges_tile_each_cell_at_local_means_of_its_log_quantiles():
    rng, offsets = np.random.default_rng(0), np.array([0, 30, 130])
    cells = [np.sort(rng.lognormal(0, 2, size)) for size in np.diff(offsets)]
    lower, upper = (np.split(ends, offsets[1:-1]) for ends in Ranges.of(np.concatenate(cells), offsets))
    for cell, starts, ends in zip(cells, lower, upper, strict=True):
        shares = np.arange(len(cell) + 1) / len(cell)
        windows = shares + np.outer(np.linspace(-1, 1, 9999), np.sqrt(shares * (1 - shares) / len(cell)))
        edges = np.exp(np.quantile(np.log(cell), windows, method="inverted_cdf").mean(axis=0))
        assert starts == pytest.approx(edges[:-1], rel=1e-3)  # The grid's own error.
        assert ends == pytest.approx(edges[1:], rel=1e-3)


def test_tied_firms_and_small_cells_keep_their_quantities():
    ordered = np.concatenate([np.arange(1.0, 30), np.arange(1.0, 41)])
    ordered[40:43] = ordered[40] * np.array([1, 1, 1 + 1e-15])
    lower, upper = Ranges.of(ordered, np.array([0, 29, 69]))
    assert list(np.flatnonzero((lower == ordered) & (upper == ordered))) == [*range(29), 40, 41, 42]


def test_smoothing_removes_most_of_the_excess_variance_of_a_gap_between_neighbouring_ranks():
    """Between the 5th and 4th largest of standard exponentials, the gap is exponential with mean 1/4."""
    rng, cells, size = np.random.default_rng(0), 2000, 71
    ordered = np.exp(np.sort(rng.standard_exponential((cells, size)))).ravel()
    offsets = np.arange(cells + 1) * size
    ranges, plain, smoothed = Ranges.of(ordered, offsets), [], []
    for _ in range(10):
        counts = rng.multinomial(size, np.full(size, 1 / size), cells).ravel()
        plain.append(np.repeat(ordered, counts))
        smoothed.append(kernels.spread_copies(*ranges, counts, offsets, rng.random(len(counts))))

    def excess(draws):
        logs = np.log(draws).reshape(-1, cells, size)
        return np.var(logs[..., -4] - logs[..., -5], axis=0, ddof=1).mean() - (1 / 4) ** 2

    assert 0 < excess(smoothed) < excess(plain) / 2


@pytest.mark.parametrize(("method", "smoothed"), [("corrected", True), ("paper", False)])
def test_only_the_corrected_method_smooths_the_firms_that_it_draws(small_panel, method, smoothed):
    options = Options(method=method)
    sample = select_cells(small_panel, options, 2004)
    problem, ordered, firms = pose_problem(sample, options, 6.0), sample.flows.quantity, FirmFlows.of(sample)
    refit = search(problem, ordered, 1).refit
    copies = np.repeat(ordered, firms.draw_counts(problem.sizes, np.random.default_rng(0)))
    row = refit_resampled(Bootstrap(ordered, {"": refit}, firms), 0, np.random.default_rng(0))
    assert np.array_equal(row["theta"], refit(problem.measure(copies)).theta) != smoothed
