"""The equations against finite differences, direct quadrature and Chaney's closed form."""

import numpy as np
import pytest
from scipy.integrate import quad

from tradeflow.models.per_unit.theory import equations
from tradeflow.models.per_unit.theory.equilibrium import (
    Economy,
    calibrated,
    identical_countries,
    solve_equilibrium,
)
from tradeflow.models.per_unit.theory.tariffs import compare_tariffs, price_moment, share_that_would_not_sell


def quantity_demanded(price, price_index, spending, sigma, quality=1.0):
    """CES demand (section 2.1), with the quality of appendix A.4."""
    return quality ** (sigma - 1) * price**-sigma * price_index ** (sigma - 1) * spending


def quantity_cdf(quantity, cost, gamma, sigma):
    """Equation 4 with A = 1."""
    return 1 - np.clip(quantity ** (-1 / sigma) - cost, 0, 1) ** gamma


def log_ratio(upper, lower, cost, gamma, sigma):
    """The log of equation 5: the ratio of two percentiles, given as shares."""
    return equations.log_quantity(np.log1p(-upper), cost, gamma, sigma) - equations.log_quantity(
        np.log1p(-lower), cost, gamma, sigma
    )


def pareto_integral(function, gamma, cutoff=1.0):
    """Of function(z) dF(z) above the cutoff, in logs of z."""

    def integrand(s):
        return function(np.exp(s)) * gamma * np.exp(-gamma * s)

    return quad(integrand, np.log(cutoff), 40, epsabs=0, epsrel=1e-11, limit=200)[0]


def test_ratios_and_the_share_at_the_papers_parameters():
    ratios = log_ratio(np.array([0.95, 0.9, 0.75, 0.6]), np.array([0.05, 0.1, 0.25, 0.4]), 0.4, 1.31, 6)
    assert ratios == pytest.approx([5.99181, 5.02522, 2.85770, 1.09878], abs=1e-5)
    mean_price = pareto_integral(lambda z: equations.consumer_price(z, 1, 1, 0.4, 6), 1.31)
    assert (
        equations.cost_share(0.4, 1.31, 6)
        == pytest.approx(0.4 / mean_price)
        == pytest.approx(0.344673, abs=1e-6)
    )
    assert equations.cost_from_share(0.4 / mean_price, 1.31, 6) == pytest.approx(0.4)


def test_the_cdf_inverts_the_quantile():
    shares = np.linspace(0.01, 0.99, 9)
    quantities = np.exp(equations.log_quantity(np.log1p(-shares), 0.4, 1.31, 6))
    assert quantity_cdf(quantities, 0.4, 1.31, 6) == pytest.approx(shares)


def test_proposition_1_matches_finite_differences():
    z, h = np.array([1.0, 2.5, 30.0]), 1e-6

    def log_sold(iceberg, per_unit):
        return np.log(quantity_demanded(equations.consumer_price(z, 2, iceberg, per_unit, 6), 3, 5, 6))

    to_per_unit, to_iceberg = (
        equations.per_unit_elasticity(z, 1.5, 0.2, 6),
        equations.iceberg_elasticity(z, 1.5, 0.2, 6),
    )
    assert to_per_unit == pytest.approx((log_sold(1.5, 0.2 * (1 + h)) - log_sold(1.5, 0.2)) / h, rel=1e-5)
    assert to_iceberg == pytest.approx((log_sold(1 + 0.5 * (1 + h), 0.2) - log_sold(1.5, 0.2)) / h, rel=1e-5)
    assert to_per_unit[1] == pytest.approx(to_iceberg[1])  # They cross at z = (tau - 1) / t.


def test_proposition_2_holds_in_equilibrium():
    def dispersion(iceberg, per_unit):
        cost = solve_equilibrium(identical_countries(2, iceberg, per_unit, 0, 1, 6, 7)).cost[0, 1]
        return log_ratio(0.9, 0.1, cost, 7, 6)

    assert dispersion(1.2, 0.2) < dispersion(1.2, 0.1) < dispersion(1.5, 0.1)
    assert dispersion(1.2, 0) == dispersion(1.5, 0)


def test_the_producer_price_is_footnote_17s():
    assert equations.producer_price(3, 2, 1.5, 0.2, 6) == pytest.approx(
        6 / 5 * (1 + 3 * 0.2 / (6 * 1.5)) * 2 / 3
    )


@pytest.mark.parametrize("cost", [1e-4, 0.01, 0.4, 50])
@pytest.mark.parametrize(
    ("power", "gamma", "tilt"),
    [(5, 7, 0), (6, 6, 0), (5, 1.31, 0), (6, 7 + 1e-9, 0), (3, 2, 30), (49, 60, 0)],
)
def test_the_price_moment_equals_quadrature(power, gamma, tilt, cost):
    direct = pareto_integral(lambda z: z**-tilt * ((1 / z + cost) / (1 + cost)) ** -power, gamma)
    assert price_moment(power, cost, gamma, tilt) == pytest.approx(direct, rel=1e-6)


@pytest.mark.parametrize(
    ("sigma", "gamma", "eta", "tau", "ratio"),
    [
        (4, 5, 0, 1.52458, 1.97399),
        (6, 7, 0, 1.52903, 1.85927),
        (8, 9, 0, 1.52549, 1.80363),
        (4, 4, 0, 1.69364, 2.43004),
        (6, 6, 0, 1.66100, 2.21685),
        (8, 8, 0, 1.63206, 2.09741),
        (6, 7, 0.5, 1.43077, 1.61447),
    ],
)
def test_the_equivalent_iceberg_cost_leaves_the_price_index_as_it_was(sigma, gamma, eta, tau, ratio):
    found = compare_tariffs(0.4, gamma, sigma, eta)
    assert found == pytest.approx((tau, ratio), abs=1e-4)

    def totals(iceberg, per_unit, cutoff):
        """Spending and units at a price index of one."""

        def price(z):
            return equations.consumer_price(z, 1, iceberg, per_unit, sigma)

        def units(z):
            return quantity_demanded(price(z), 1, 1, sigma, z**-eta)

        return pareto_integral(lambda z: price(z) * units(z), gamma, cutoff), pareto_integral(
            units, gamma, cutoff
        )

    # Cutoffs have equal quality-adjusted prices; that of the per-unit tariff is 2, so t = 0.2.
    spent, units = totals(1, 0.2, 2)
    spent_iceberg, _ = totals(found[0], 0, (found[0] / (2**eta * 0.7)) ** (1 / (1 - eta)))
    assert spent_iceberg == pytest.approx(spent, rel=1e-8)
    assert (found[0] - 1) * spent_iceberg / (0.2 * units) == pytest.approx(found[1], rel=1e-8)
    assert compare_tariffs(0.4, gamma, sigma, eta, before_tariff=True)[1] == pytest.approx(
        ratio / tau, abs=1e-4
    )


def test_the_firms_that_quality_prices_out_are_counted():
    z = (1 - np.linspace(0, 1, 200_000, endpoint=False)) ** (-1 / 7)
    assert share_that_would_not_sell(0.4, 7, 0.68) == pytest.approx(
        (z**0.68 * (1 / z + 0.4) > 1.4).mean(), abs=1e-4
    )
    assert share_that_would_not_sell(0.4, 7, 2) == 1


def test_without_per_unit_costs_the_dividend_is_chaneys():
    outcome, s = solve_equilibrium(identical_countries(2, 1, 0, 0, 1, 6, 7)), 5 / (7 * 6)
    assert outcome.dividend == pytest.approx(s / (1 - s), abs=1e-10)
    assert outcome.price_index == pytest.approx(0.999478, abs=1e-6)


def test_two_countries_with_a_per_unit_cost_between_them():
    outcome = solve_equilibrium(identical_countries(2, 1, 0.1, 0, 1, 6, 7))
    found = (outcome.price_index[0], outcome.dividend, *outcome.cutoff[0], outcome.trade_share[0, 0])
    assert found == pytest.approx((1.075151, 0.129889, 1.558601, 1.846378, 0.831838), abs=1e-6)


@pytest.mark.parametrize(("sigma", "gamma"), [(4, 7), (6, 11), (6, 1.31)])
def test_an_uneven_world_satisfies_its_equations_by_quadrature(sigma, gamma):
    """The paper's iteration fails at the first two. One route is closed, and one open to every firm."""
    rng = np.random.default_rng(0)
    wage, labour = np.array([1, 1.4, 0.8]), np.array([1, 3, 0.5])
    iceberg, per_unit, fixed = (
        1 + rng.random((3, 3)) / 2,
        0.02 + rng.random((3, 3)) / 10,
        0.5 + rng.random((3, 3)),
    )
    per_unit[0, 1], fixed[2, 2] = 50, 1e-9
    outcome = solve_equilibrium(Economy(wage, labour, iceberg, per_unit, fixed, sigma, gamma, 0.6))
    assert (outcome.cutoff[0, 1], outcome.trade_share[0, 1], outcome.cutoff[2, 2]) == (np.inf, 0, 1)
    spending, sales = 0.6 * wage * labour * (1 + outcome.dividend), np.zeros((3, 3))
    for i, n in np.argwhere(np.isfinite(outcome.cutoff)):

        def revenue(z, i=i, n=n):
            price = sigma / (sigma - 1) * wage[i] * (iceberg[i, n] / z + per_unit[i, n])
            return (price / outcome.price_index[n]) ** (1 - sigma) * spending[n]

        sales[i, n] = wage[i] * labour[i] * pareto_integral(revenue, gamma, outcome.cutoff[i, n])
        if outcome.cutoff[i, n] > 1:
            assert revenue(outcome.cutoff[i, n]) / sigma == pytest.approx(fixed[i, n])
    assert sales.sum(axis=0) == pytest.approx(spending, rel=1e-8)
    profits = (sales / sigma - (wage * labour)[:, None] * outcome.cutoff**-gamma * fixed).sum()
    assert outcome.dividend == pytest.approx(profits / (wage @ labour), rel=1e-8)


@pytest.mark.parametrize(("gamma", "domestic_share"), [(7, 0), (1.31, 0.5)])
def test_calibration_gives_the_cost_asked_for(gamma, domestic_share):
    economy = calibrated(identical_countries(3, 1.2, 1, domestic_share, 1, 6, gamma), 0.4)
    assert solve_equilibrium(economy).cutoff[0, 1] * economy.per_unit[0, 1] / 1.2 == pytest.approx(0.4)
