from unittest.mock import Mock

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from benchmarks import plain_multiproduct as plain
from tests.models.multiproduct.conftest import MAX_SCOPE, REGION, SHARES, plain_rows
from tradeflow.models.multiproduct.fit import optimiser, weights
from tradeflow.models.multiproduct.kernels.candidates import renumber_firms
from tradeflow.models.multiproduct.kernels.observations import LONGEST_COUNTED, count_between
from tradeflow.models.multiproduct.kernels.products import APPEAL_BITS
from tradeflow.models.multiproduct.kernels.quantiles import keep_ranks
from tradeflow.models.multiproduct.simulate import brazil
from tradeflow.models.multiproduct.theory import shocks
from tradeflow.models.multiproduct.theory import simulator as theory
from tradeflow.models.multiproduct.theory.equations import PAPER, entry_cutoffs
from tradeflow.models.multiproduct.theory.exports import PIECE, Exports
from tradeflow.models.multiproduct.theory.moments import (
    GAP,
    LEVELS,
    PAIR,
    SCOPE,
    STRING,
    TOP,
    Markets,
    measure,
    observe,
    quantile_ranks,
)
from tradeflow.models.multiproduct.theory.simulator import (
    APPEALS,
    Setting,
    Simulator,
    simulate_exports,
    simulate_sales,
)


def markets_of(region, counted=True):
    place = np.arange(len(region)) - np.searchsorted(region, region)
    return Markets(region, np.where(place < 5, place, -1), np.ones((len(region), 4), bool) & counted, 3 / 8)


def population(firms, shares, seed=0, noises=shocks.NOISE_GRID):
    return shocks.draw_stratified(firms, shares, np.random.default_rng(seed), noises)


@pytest.mark.parametrize("noise", [0.05, 1.0, 4.0])
@pytest.mark.parametrize("share", [1e-6, 0.014, 0.3, 0.99])
def test_cutoffs_let_the_observed_share_of_firms_enter(share, noise):
    cutoff = entry_cutoffs(np.array([share]), noise)[0]
    entering = quad(
        lambda e: np.exp(-e) * norm.sf((cutoff - e) / noise), 0, 80, points=[max(cutoff, 0)], epsabs=0
    )
    assert entering[0] == pytest.approx(share, rel=1e-6)


def test_cutoffs_without_noise_and_without_exporters():
    assert entry_cutoffs(np.array([0.1, 0.0]), 0.0) == pytest.approx([np.log(10), np.inf])


def test_no_firm_that_could_enter_is_left_out_of_the_candidates():
    productivity, shares = np.linspace(0, 15, 400), np.array([1e-5, 0.014, 0.2, 0.6, 0.95])
    needed = shocks.luck_needed(productivity, shares, shocks.NOISE_GRID)
    for noise in np.linspace(0.001, shocks.MOST_NOISE, 333):
        assert (needed <= (entry_cutoffs(shares, noise)[:, None] - productivity) / noise).all()


@pytest.mark.parametrize("noise", [0.0, 0.13, 1.0, 3.9])
def test_candidates_enter_as_often_as_all_firms_would(noise):
    firms, shares = 200_000, np.array([0.5, 0.02, 0.0, 0.002])
    drawn = population(firms, shares)
    destination = np.repeat(np.arange(4), np.diff(drawn.ends, prepend=0))
    enters = drawn.productivity + noise * drawn.luck > entry_cutoffs(shares, noise)[destination]
    assert (np.abs(np.bincount(destination, enters) - firms * shares) <= 4 * np.sqrt(firms * shares)).all()


@pytest.mark.parametrize("firms", [1, 7, 1000, 3 * PIECE, 70_001])
def test_stratified_candidates_are_those_of_a_population_held_in_full(firms):
    shares, rng = np.array([0.5, 0.02, 0.0, 0.002]), np.random.default_rng(firms)
    productivity = -np.log((np.arange(1, firms + 1) - rng.random(firms)) / firms)
    expected, found = shocks.draw_shocks(productivity, shares, rng), population(firms, shares, firms)
    for name in found._fields:
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


def test_renumbered_firms_have_no_gaps():
    firm = np.random.default_rng(0).integers(0, 640, 500).astype(np.int32)
    members, numbers = np.unique(firm, return_inverse=True)
    assert np.array_equal(renumber_firms(firm, 640), members) and np.array_equal(firm, numbers)


def test_entrants_drawn_directly_are_like_those_of_a_whole_population():
    direct, whole = (
        shocks.draw_entrants(20_000, 0.1, 1.0, np.random.default_rng(0)),
        population(200_000, np.array([0.1])),
    )
    cutoff = entry_cutoffs(np.array([0.1]), 1.0)
    enters = whole.productivity + whole.luck > cutoff
    assert (direct.productivity + direct.luck > cutoff).all()
    for name in ("productivity", "luck"):
        deciles = [
            np.percentile(values, [10, 50, 90])
            for values in (getattr(direct, name), getattr(whole, name)[enters])
        ]
        assert deciles[0] == pytest.approx(deciles[1], abs=0.06)


def appeal_of(key, pair, scope):
    """The kernel's draws, in Python's integers."""
    bits = (int(key) + pair * 0x9E3779B97F4A7C15) % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    for _ in range(scope):
        yield APPEALS[bits >> 64 - APPEAL_BITS]
        bits = (bits * 6364136223846793005 + 1442695040888963407) % 2**64


@pytest.mark.parametrize(
    ("firms", "max_scope", "appendix"),
    [(10_000, 90, False), (32_000, 5, True)],  # The second fills more than a batch.
)
def test_the_kernel_equals_a_plain_loop_on_the_same_draws(firms, max_scope, appendix):
    region, shares = np.repeat([0, 1], 6), np.tile([0.2, 0.15, 0.1, 0.07, 0.05, 0.03], 2)
    drawn, (delta, alpha, theta, sigma_xi, sigma_c) = population(firms, shares), PAPER
    cutoffs, rows = entry_cutoffs(shares, theta * sigma_c), []
    for pair, destination in enumerate(np.repeat(np.arange(12), np.diff(drawn.ends, prepend=0))):
        cost = np.exp(-sigma_c * drawn.luck[pair])
        ratio = np.exp((drawn.productivity[pair] - cutoffs[destination]) / theta) / cost
        scope = min(int(ratio ** (1 / (delta[region[destination]] + alpha))), max_scope)
        for product, appeal in enumerate(appeal_of(drawn.key, pair, scope), 1):
            sales = ratio * (1 if appendix else cost) * product**-alpha * np.exp(sigma_xi * appeal)
            rows.append((drawn.firm[pair], destination, product, sales))
    expected = plain.moments(plain.Rows(*map(np.array, zip(*rows, strict=True))), region, min_firms=1)
    simulator = Simulator(Setting(region, shares, max_scope, appendix), markets_of(region), drawn)
    simulator(PAPER._replace(sigma_c=2.0))  # An evaluation leaves nothing behind for the next.
    found = simulator(PAPER)
    for block, tolerance in ((TOP, 1e-4), (PAIR, 1e-4), (SCOPE, 1e-12), (STRING, 1e-12), (GAP, 0.02)):
        np.testing.assert_allclose(found[:, block], expected[:, block], atol=tolerance)


def test_an_evaluation_does_not_depend_on_the_stages_kept_from_the_last():
    region = np.arange(len(SHARES)) % 2
    inputs = Setting(region, SHARES, MAX_SCOPE, False), markets_of(region), population(50_000, SHARES)
    simulator, point = Simulator(*inputs), np.array([1.0, 1.5, 1.7, 0.6, 1.8, 1.0])
    last = simulator(optimiser.parameters_at(point))
    for coordinate in (3, 2, 4, 0, 1, 5, 3, 1, 2):
        point[coordinate] += 0.03
        found = simulator(optimiser.parameters_at(point))
        np.testing.assert_array_equal(found, Simulator(*inputs)(optimiser.parameters_at(point)))
        assert not np.array_equal(found, last, equal_nan=True)
        last = found


def test_ten_differences_repeat_only_the_stages_that_they_move(monkeypatch):
    simulator = Simulator(
        Setting(REGION, SHARES, MAX_SCOPE, False), markets_of(REGION), population(20_000, SHARES)
    )
    fitter = optimiser.Search(simulator, np.zeros((2, 105)), np.ones((2, 105), bool), np.ones(6, bool))
    point, stages = (
        np.array([1.0, 1.5, 1.7, 0.6, 1.8, 1.0]),
        ("enter_markets", "choose_scopes", "sell_products"),
    )
    fitter.moments(point)
    for stage in stages:
        monkeypatch.setattr(theory, stage, Mock(wraps=getattr(theory, stage)))
    fitter.jacobian(point)
    assert [getattr(theory, stage).call_count for stage in stages] == [2, 4, 8]


def test_values_are_counted_between_their_cells_edges():
    rng, family = np.random.default_rng(0), np.array([1, 0, 1])
    cell, firm, value = rng.integers(3, size=500), rng.integers(40, size=500), rng.normal(size=500)
    batch, edges = rng.integers(8, size=40), np.sort(rng.normal(size=(3, 4)))
    found, expected = np.zeros((2, 8, 2, 5))
    np.add.at(expected, (batch[firm], family[cell], (edges[cell] < value[:, None]).sum(axis=1)), 1)
    count_between((cell, firm, value), batch, family, edges, found)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("spread", [0, 3, 20_000, 10**6])
def test_the_ranks_kept_are_those_of_a_full_sort(spread):
    rng, span = np.random.default_rng(spread), 10**6
    sizes = np.array([0, 1, 2, 3, 0, 0, 0, 0, 40_000, 0, 17, 900, 5, 300, 30, 0])
    cell = np.concatenate(
        [rng.permutation(np.repeat(run, sizes[run])) for run in np.arange(16).reshape(4, 4)]
    )
    within = np.clip(rng.normal(span / 2, spread, len(cell)), 0, span - 1)
    values = (cell * span + within).astype(np.int32)
    ranks = np.stack(quantile_ranks(sizes, 3 / 8, LEVELS)[:2], axis=2)
    expected = np.sort(values)[((np.cumsum(sizes) - sizes)[:, None, None] + ranks)[sizes > 0]]
    kept = keep_ranks(values, sizes, span, ranks)
    np.testing.assert_array_equal(np.sort(values[:kept])[ranks[sizes > 0]], expected)


def test_population_moments_at_the_papers_estimates():
    """Against quadrature. The tolerances are about three standard errors of ten million firms."""
    _, region, shares = brazil()
    counted = (shares > 1e-3)[:, None]
    noises, setting = np.array([PAPER.entry_noise]), Setting(region, shares, 300, False)
    runs = [
        Simulator(setting, markets_of(region, counted), population(2_000_000, shares, seed, noises))(PAPER)
        for seed in range(5)
    ]
    near, far = np.mean(runs, axis=0)
    assert entry_cutoffs(shares[[0, 40]], PAPER.entry_noise) == pytest.approx([4.777, 5.175], abs=1e-3)
    assert near[:7] == pytest.approx([3.148, 2.453, 1.984, 1.611, 1.004, 0.485, -1.291], abs=0.02)
    assert near[21:28] == pytest.approx([2.750, 2.090, 1.662, 1.332, 0.812, 0.385, -0.967], abs=0.035)
    assert near[28:38] == pytest.approx(
        [-0.359, -0.877, -1.799, -3.029, -4.333, -1.602, -2.360, -3.393, -4.612, -5.855], abs=0.015
    )
    assert near[38:43] == pytest.approx([-4.23, -5.68, -7.59, -9.62, -11.41], abs=0.06)
    assert near[SCOPE] == pytest.approx([0.489, 0.239, 0.157, 0.117, 0.077, 0.057], abs=0.002)
    assert far[SCOPE] == pytest.approx([0.342, 0.117, 0.062, 0.040, 0.021, 0.014], abs=0.002)
    assert near[81:87] == pytest.approx([3.55, 2.69, 2.13, 1.04, 0.50, -1.37], abs=0.07)


def test_the_models_covariance_is_that_of_independent_samples():
    firms, rng = 40_000, np.random.default_rng(1)
    spread = np.std(
        [plain.moments(plain_rows(seed=seed, firms=firms), REGION, 1)[0] for seed in range(60)],
        axis=0,
        ddof=1,
    )
    markets, setting = markets_of(REGION), Setting(REGION, SHARES, MAX_SCOPE, False)
    seen = observe(simulate_sales(PAPER, setting, population(20 * firms, SHARES), rng).exports(), markets)
    ratio = np.sqrt(np.diag(weights.influence_covariance(seen, markets, 20, rng)))[:105] / spread
    for block in (TOP, GAP, SCOPE, STRING, PAIR):  # Sixty samples measure one spread to 9%.
        assert np.median(ratio[block]) == pytest.approx(1, abs=0.2)


def test_realised_exports_have_the_kernels_moments():
    drawn, markets, setting = (
        population(600_000, SHARES),
        markets_of(REGION),
        Setting(REGION, SHARES, MAX_SCOPE, False),
    )
    seen = observe(
        simulate_sales(PAPER, setting, drawn, np.random.default_rng(0)).exports(), markets
    ).in_order()
    difference = measure(seen, markets, np.ones(len(drawn.firm), int)) - Simulator(setting, markets, drawn)(
        PAPER
    )
    assert np.abs(difference[:, SCOPE.start : STRING.stop]).max() < 1e-12
    assert np.median(np.abs(difference[:, : GAP.stop])) < 0.03  # Appeal is drawn anew.


def test_exports_rank_each_pairs_products_ties_and_all():
    rng = np.random.default_rng(0)
    scope = np.array([1, 5, LONGEST_COUNTED, 1000, *rng.integers(1, 4, PIECE)])
    log_sales, pair = rng.normal(size=scope.sum()).round(1), np.arange(len(scope))
    ranked = [np.sort(run)[::-1] for run in np.split(log_sales, np.cumsum(scope)[:-1])]
    exports = Exports.of(pair, pair, scope, log_sales)
    np.testing.assert_array_equal(exports.top, [run[0] for run in ranked])
    np.testing.assert_array_equal(exports.gaps, np.concatenate([run[1:] - run[0] for run in ranked]))
    np.testing.assert_allclose(np.exp(exports.total), [np.exp(run).sum() for run in ranked])


def test_exports_simulated_in_pieces_are_those_of_all_the_sales():
    inputs = PAPER, Setting(REGION, SHARES, MAX_SCOPE, False), population(200_000, SHARES)
    sales = simulate_sales(*inputs, np.random.default_rng(0))
    potential = np.repeat(sales.potential, sales.scope)
    np.testing.assert_allclose(sales.log_sales, potential - PAPER.alpha * sales.log_rank + sales.appeal)
    assert len(sales.scope) > PIECE
    for found, expected in zip(
        simulate_exports(*inputs, np.random.default_rng(0)), sales.exports(), strict=True
    ):
        np.testing.assert_array_equal(found, expected)


def test_the_papers_weights_are_a_pseudo_inverse():
    draws = np.random.default_rng(0).dirichlet(np.ones(5), 200) * [1, 10, 100, 1000, 1]
    covariance = np.cov(np.column_stack([draws, np.zeros(200)]).T)
    root = weights.pseudo_inverse_root(covariance)
    assert root @ covariance @ root.T == pytest.approx(np.eye(4), abs=1e-8)
