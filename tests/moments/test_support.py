import numpy as np
import pytest

from tradeflow.moments.support import neighbour_means


def test_a_window_is_the_mean_of_the_firms_around_the_rank():
    values = np.random.default_rng(0).lognormal(size=41)
    ordered = np.sort(values)
    expected = [(5, ordered[8:13].mean(), 8), (11, ordered[5:16].mean(), 5), (21, ordered[:21].mean(), 0)]
    np.testing.assert_allclose(neighbour_means(values, 0.25), expected)


def test_between_two_ranks_the_ends_of_a_window_count_half():
    values = np.arange(16.0) ** 2
    assert neighbour_means(values, 0.5)[0] == (5, pytest.approx(values[5:11] @ [0.5, 1, 1, 1, 1, 0.5] / 5), 5)


def test_a_window_widens_until_it_has_enough_distinct_firms():
    firm = np.repeat(np.arange(21), 3)
    firms, mean, beyond = neighbour_means(np.arange(63.0) ** 2, 0.5, firm)[0]
    assert (firms, mean, beyond) == (5, pytest.approx((np.arange(26, 37) ** 2).mean()), 8)
    assert neighbour_means(np.arange(63.0), 0.5, firm % 4) == []
