"""The passes over a product's rows, against a table of firms by destinations."""

from itertools import permutations

import numpy as np
import pytest

from tests.models.sales_variance.reference import dense, simulated
from tests.models.sales_variance.test_tobit import reweighted
from tradeflow.models.sales_variance.kernels.rows import destination_sums, drawn_only, pair_sums
from tradeflow.models.sales_variance.theory.sales import Sales


@pytest.fixture
def sales():
    """With firms that are not drawn, a destination that they leave empty, and firms that sell nowhere."""
    sales = reweighted(simulated(0.5, 7))
    return sales._replace(weight=sales.weight * np.isnan(dense(sales)[:, -3])).with_non_sellers(4)


def test_firms_without_weight_and_destinations_without_sales_are_left_out(sales):
    *left, served = drawn_only(*sales)
    table = dense(sales)[sales.weight > 0]
    assert list(served) == list(np.isfinite(table).any(axis=0)) and not served.all()
    np.testing.assert_array_equal(dense(Sales(*left)), table[:, served])
    assert list(Sales(*left).weight) == list(sales.weight[sales.weight > 0])


def test_sums_by_destination_count_each_copy_of_a_firm(sales):
    table = np.repeat(dense(sales), sales.weight.astype(int), axis=0)
    entrants, sums, squares = destination_sums(*sales)
    assert list(entrants) == list(np.isfinite(table).sum(axis=0))
    assert (*sums, squares) == pytest.approx((*np.nansum(table, axis=0), np.nansum(table**2)))


def test_the_pairs_degrees_of_freedom_allow_for_both_destinations_means(sales):
    sells = np.isfinite(np.repeat(dense(sales), sales.weight.astype(int), axis=0))
    sells = sells[sells.sum(axis=1) > 1]
    expected = 0
    for firm, row in enumerate(sells):
        for pair in permutations(np.flatnonzero(row), 2):
            one, other = (np.eye(len(sells))[firm] - sells[:, j] / sells[:, j].sum() for j in pair)
            expected += one @ other / (row.sum() - 1)
    assert pair_sums(*sales)[1] == pytest.approx(expected)
