import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from tests.models.export_dynamics import value_iteration
from tests.models.export_dynamics.plant_accounts import account
from tradeflow.errors import InputError
from tradeflow.models.export_dynamics import kernels
from tradeflow.models.export_dynamics.report.paper_tables import table_4_cells
from tradeflow.models.export_dynamics.theory import accounting, equations
from tradeflow.models.export_dynamics.theory.measures import changes, moments
from tradeflow.models.export_dynamics.theory.parameters import FIXED_COST, SUNK_COST, Experiment, changes_in
from tradeflow.models.export_dynamics.theory.plants import thresholds, values
from tradeflow.models.export_dynamics.theory.steady_state import (
    aggregates,
    before_and_after,
    residuals,
    steady_state,
)


def growth(p=SUNK_COST, *variant):
    return changes(*before_and_after(p, Experiment(changes=changes_in(variant))))


def test_the_benchmark_is_the_papers():
    found = growth()
    assert [found["trade"], found["participation"], found["premium"]] == pytest.approx(
        [71.7, 36.8, -9.9], abs=1
    )
    assert found["trade"] == pytest.approx(found["intensity"] + found["participation"] + found["premium"])


def test_every_cell_of_table_4_is_within_tolerance_but_three_that_are_marked():
    cells = table_4_cells()
    outside = cells[cells["difference"].abs() > cells["tolerance"]]
    assert len(cells) == 105
    assert set(outside["experiment"]) == {"fixed-cost"}
    assert set(outside["row"]) == {"trade_large", "participation_large", "premium_large"}
    assert set(outside["verdict"]) == {"outside, not reproduced"}


@pytest.mark.parametrize("p", [SUNK_COST, FIXED_COST])
def test_table_2_meets_the_papers_targets(p):
    found = moments(steady_state(p))
    targets = {"five_year_exit": (0.37, 0.002), "startup_share": (0.015, 0.001), "plants": (2, 0.02)}
    targets |= {
        "shutdown_share": (0.023, 0.001),
        "labour_share": (0.66, 0.002),
        "tradable_share": (0.21, 0.002),
    }
    targets |= {} if p.static else {"stopper_rate": (0.17, 0.005)}
    for name, (target, tolerance) in targets.items():
        assert found[name] == pytest.approx(target, abs=tolerance), name


@pytest.mark.parametrize(
    ("p", "kappas"), [(SUNK_COST, 61), (SUNK_COST.changed(gamma=1.3), 61), (FIXED_COST, 201)]
)
def test_newton_agrees_with_value_function_iteration(p, kappas):
    first, second = (value_iteration.solve(p.changed(iceberg=cost), kappas) for cost in (0.738, 0.529))
    found, state = growth(p), steady_state(p)
    # The other route has a grid for kappa, and Tauchen's cells add a little variance to productivity.
    for name, tolerance in {
        "trade": 0.15,
        "participation": 0.15,
        "premium": 0.15,
        "consumption": 0.005,
    }.items():
        assert found[name] == pytest.approx(100 * np.log(second[name] / first[name]), abs=tolerance), name
    levels = [state.consumption, state.markets.wage, state.masses.sum(), moments(state)["participation_all"]]
    assert levels == pytest.approx(
        [first[n] for n in ("consumption", "wage", "plants", "participation")], rel=0.005
    )


@pytest.mark.parametrize(
    ("changed", "variant"),
    [
        ({}, "benchmark"),
        ({"gamma": 0.2}, "A"),
        ({"gamma": 1.0}, "benchmark"),
        ({"gamma": 1.4, "theta": 7, "sigma_epsilon": 0.22}, "K"),
        ({"zeta": 1.0}, "corporate-tax"),
        ({"zeta": 0.0, "gamma": 0.8}, "sigma"),
        ({"gamma": 0.8, "static": True, "sunk_cost": 0.028}, "fixed-cost"),
    ],
)
def test_markets_clear_when_rebuilt_plant_by_plant(changed, variant):
    _, state = before_and_after(SUNK_COST.changed(**changed), Experiment(changes=changes_in([variant])))
    p, process, totals = state.parameters, state.plants.process, aggregates(state)
    tradable, nontradable = state.entrants
    masses = (tradable * process.mass, tradable * state.plants.exporters, nontradable * process.mass)
    found = account(p, process.z, state.alphas, state.supply.alpha_nontradable, state.markets, *masses)
    assert found["ratios"] == pytest.approx(1, abs=1e-9)
    assert found["labour"] + totals["labour_for_entry"] + totals["labour_for_exporting"] == pytest.approx(1)
    assert found["capital"] == pytest.approx(totals["capital"])
    assert found["domestic_profit"] / found["entry_price"] == pytest.approx(
        state.plants.profit * state.plants.size
    )
    assert p.beta * process.newborn @ values(p, state.plants)[0] == pytest.approx(p.entry_cost)
    assert list(residuals(state).values()) == pytest.approx([0] * 5, abs=1e-9)


@pytest.mark.parametrize("gain", [-1.0, 1e-6, 0.02, 0.3, 50.0])
def test_export_choices_equal_numerical_integrals_over_the_truncated_mixture(gain):
    plants = steady_state(SUNK_COST).plants
    node, chance, paid = 100, np.empty(1), np.empty(1)
    kernels.choose(np.array([gain]), 0.058, plants.shock[node : node + 1], 6.0, chance, paid)
    small = np.interp(plants.process.z[node], plants.process.percentile(0.01, 0.99), (1, 0))

    def density(kappa):
        parts = [norm.pdf(kappa, scale=s) / (2 * norm.cdf(6 / s) - 1) for s in (4.4, 0.6)]
        return small * parts[0] + (1 - small) * parts[1]

    cutoff = np.clip(np.log(max(gain, 1e-300) / 0.058), -6, 6)
    assert chance[0] == pytest.approx(quad(density, -6, cutoff)[0], abs=1e-10)
    assert paid[0] == pytest.approx(quad(lambda k: 0.058 * np.exp(k) * density(k), -6, cutoff)[0], abs=1e-10)


@pytest.mark.parametrize(
    ("changed", "participation"),
    [
        ({"kappa_bound": 100}, 31.6),
        ({"kappa_bound": 100, "kappa_reading": "deviation"}, 26.3),
        ({"kappa_bound": 100, "kappa_reading": "variance"}, 18.9),
    ],
)
def test_other_readings_of_the_cost_shock_match_an_independent_program(changed, participation):
    assert growth(SUNK_COST.changed(**changed))["participation"] == pytest.approx(participation, abs=0.1)


def test_tradable_productivity_changes_no_margin_of_all_plants():
    plain, productive = growth(), growth(SUNK_COST, "A")
    for name in ("trade", "participation", "premium"):
        assert productive[name] == pytest.approx(plain[name], abs=1e-9)


def test_results_do_not_depend_on_the_grid():
    coarse, fine = (growth(SUNK_COST.changed(nodes=nodes)) for nodes in (100, 500))
    assert coarse == pytest.approx(fine, abs=0.05)


def test_starting_takes_more_productivity_than_going_on_and_more_at_a_higher_cost():
    plants = steady_state(SUNK_COST).plants
    start, stay = thresholds(SUNK_COST, plants, np.array([-1.0, 0, 1]))
    assert (start > stay).all() and (np.diff(start) > 0).all()
    assert np.interp(start[1], plants.process.z, plants.gain) == pytest.approx(0.058, rel=0.005)


@pytest.mark.parametrize(
    ("changed", "remedy"), [({"rho": 0.999, "sigma_epsilon": 0.02}, "nodes="), ({"theta": 30}, "Lower theta")]
)
def test_an_economy_that_the_grid_cannot_hold_is_refused(changed, remedy):
    with pytest.raises(InputError, match=remedy):
        steady_state(SUNK_COST.changed(**changed))


def test_section_2_arithmetic_is_the_papers():
    assert accounting.iceberg_change(73.5, 8.6, 5) == pytest.approx(-16.0, abs=0.25)
    assert accounting.implied_elasticity(73.5, 8.6, -5) == pytest.approx(14, abs=0.05)
    assert accounting.export_ratio_growth(0.0553, 0.109) == pytest.approx(73.5, abs=0.3)
    assert equations.iceberg_of(np.array([0.099, 0.155]), 5) == pytest.approx([0.738, 0.529], abs=0.002)
    assert equations.intensity_of(equations.iceberg_of(0.2, 7), 7) == pytest.approx(0.2)
