"""The audit's bounds, by hand and against programs that pool nothing."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csc_array

from tradeflow.results.release.audit import bounds
from tradeflow.results.release.cells import NONE, Readings
from tradeflow.results.release.rounding import rounded, unrounded


def equations(count, *sums):
    matrix = np.zeros((len(sums), count))
    for row, (whole, parts) in enumerate(sums):
        matrix[row, whole], matrix[row, list(parts)] = -1, 1
    return csc_array(matrix)


def readings(*rows):
    return Readings(*map(np.array, zip(*rows, strict=True)))


def test_four_withheld_cells_of_a_two_way_table_have_their_textbook_bounds():
    """Rows of 30 and 70 and columns of 45 and 55 leave each cell between its Fréchet bounds."""
    sums = equations(8, (4, [0, 1]), (5, [2, 3]), (6, [0, 2]), (7, [1, 3]))
    margins = readings(*((4 + place, NONE, total, total) for place, total in enumerate([30.0, 70, 45, 55])))
    found = bounds(sums, margins, [[0], [1], [2], [3], [0, 1]])
    np.testing.assert_allclose(found, [[0, 30], [0, 30], [15, 45], [25, 55], [30, 30]], atol=1e-6)


def test_a_share_gives_the_rest_of_a_total_and_without_the_total_nothing():
    sums, share = equations(3, (0, [1, 2])), (1, 0, 0.735, 0.745)
    found = bounds(sums, readings(share, (0, NONE, 995.0, 1005.0)), [[2]])
    np.testing.assert_allclose(found, [[0.255 * 995, 0.265 * 1005]])
    assert bounds(sums, readings(share), [[2]]).tolist() == [[0, np.inf]]


@pytest.mark.parametrize("seed", range(8))
def test_pooling_changes_no_bound(seed):
    rng = np.random.default_rng(seed)
    chapter = np.repeat(np.arange(4), 5)
    products = rng.lognormal(6, 1.5, 20)
    truth = np.array([*products, *np.bincount(chapter, products), products.sum()])
    sums = equations(
        25, *((20 + one, np.flatnonzero(chapter == one)) for one in range(4)), (24, range(20, 24))
    )
    rows, digits = [], int(rng.integers(2, 4))
    for total in np.flatnonzero(rng.random(25) < 0.7):
        for over in ([NONE], [24], [NONE, 24], [NONE, 24])[rng.integers(4) if total < 24 else 0]:
            figure = rounded(truth[total] / (1 if over == NONE else truth[over]), digits)
            rows.append((total, over, *np.ravel(unrounded(np.array([figure]), digits))))
    unit, limits = np.eye(26), []
    for total, over, low, high in rows:  # The last variable is the number one.
        limits += [low * unit[over] - unit[total], unit[total] - high * unit[over]]
    hidden = sorted(set(range(25)) - {row[0] for row in rows})
    asked = [*([one] for one in range(25)), hidden, hidden[:2]]
    problem = (
        limits,
        np.zeros(len(limits)),
        np.c_[sums.toarray(), np.zeros(5)],
        np.zeros(5),
        [(0, None)] * 25 + [(1, 1)],
    )

    def extreme(totals, sign):
        solved = linprog(sign * unit[totals].sum(axis=0), *problem)
        return sign * solved.fun if solved.success else np.inf

    for chosen in (asked, [[one] for one in hidden]):  # A total that is asked about is pooled with no other.
        expected = [[extreme(totals, 1), extreme(totals, -1)] for totals in chosen]
        np.testing.assert_allclose(bounds(sums, readings(*rows), chosen), expected, rtol=1e-6, atol=1e-5)


def test_a_rounded_figure_stands_for_just_the_numbers_that_round_to_it():
    figures = np.array([1234.0, 1000, -1000, 0.001, 9999, 0, 2.5e17])
    low, high = unrounded(figures, 4)
    for end, outward in ((low, -1), (high, 1)):
        for figure, edge in zip(figures[figures != 0], end[figures != 0], strict=True):
            step = outward * 1e-9 * abs(figure)
            assert rounded(edge - step, 4) == figure != rounded(edge + step, 4)
    assert low[5] == high[5] == 0
