from functools import cache

import numpy as np
import pytest

from tests.models.export_dynamics.plant_accounts import account
from tradeflow.models.export_dynamics import kernels
from tradeflow.models.export_dynamics.theory.equations import Markets
from tradeflow.models.export_dynamics.theory.jacobian import jacobian
from tradeflow.models.export_dynamics.theory.measures import changes, classes_of
from tradeflow.models.export_dynamics.theory.parameters import FIXED_COST, SUNK_COST, Experiment, changes_in
from tradeflow.models.export_dynamics.theory.sequences import Economy, Inheritance, Stocks
from tradeflow.models.export_dynamics.theory.steady_state import before_and_after
from tradeflow.models.export_dynamics.theory.surprises import Observed, fit_surprises, with_surprises
from tradeflow.models.export_dynamics.theory.transition import Solver, distance_from_rest, extended, welfare

GRADUAL = np.linspace(0.738, 0.529, 21)


@cache
def setting(variant="benchmark", years=300, **changed):
    made = changes_in(variant.split("+"))
    p = (FIXED_COST if "no-sunk-cost" in made else SUNK_COST).changed(nodes=80, **changed)
    before, after = before_and_after(p, Experiment(changes=made))
    return before, after, Solver(after, years)


def trade_growth(transition, before):
    return transition.margins.growth_since(classes_of(before, before).margins())


@pytest.mark.parametrize("variant", ["benchmark", "fixed-cost", "K+corporate-tax"])
def test_the_jacobian_equals_finite_differences(variant):
    economy = Economy(setting(variant, 20)[1], 20)
    inheritance, xi = Inheritance.of(economy, economy.resting_stocks), np.full(20, economy.p.xi)
    direction = np.random.default_rng(0).normal(size=(5, 20))
    up, down = (
        economy.evaluate(economy.resting + h * direction, xi, inheritance).residuals for h in (1e-6, -1e-6)
    )
    assert jacobian(economy) @ direction.ravel() == pytest.approx((up - down).ravel() / 2e-6, abs=1e-3)


@pytest.mark.parametrize("variant", ["benchmark", "no-sunk-cost"])
def test_a_long_transition_ends_in_the_final_steady_state(variant):
    before, after, solver = setting(variant)
    transition = solver.transition(solver.solve(Stocks.of(before), extended(GRADUAL, 300, 0.529)))
    expected = changes(before, after)
    for name, path in trade_growth(transition, before)._asdict().items():
        assert path[250] == pytest.approx(expected[name], abs=1e-4)
    assert distance_from_rest(transition, after) < 1e-5


def test_the_gradual_path_matches_an_independent_program():
    before, _, solver = setting()
    transition = solver.transition(solver.solve(Stocks.of(before), extended(GRADUAL, 300, 0.529)))
    years = [1, 5, 10, 15, 20]
    assert trade_growth(transition, before).trade[years] == pytest.approx(
        [3.68, 18.47, 36.66, 54.58, 72.17], abs=0.05
    )
    consumption = 100 * np.log(transition.consumption[years] / before.consumption)
    assert consumption == pytest.approx([0.286, 0.318, 0.383, 0.473, 0.570], abs=0.002)


@pytest.mark.parametrize(
    ("variant", "changed"),
    [
        ("benchmark", {}),
        ("benchmark", {"gamma": 0.2, "zeta": 1.0}),
        ("K+A+sigma+corporate-tax", {"gamma": 0.8}),
        ("fixed-cost", {}),
    ],
)
def test_a_one_step_cut_is_an_equilibrium_with_no_negative_entry(variant, changed):
    """Every condition is rebuilt in final goods, with the household's own discount factors."""
    years = 120
    before, after, solver = setting(variant, years, **changed)
    path = solver.solve(Stocks.of(before), np.full(years, 0.529))
    transition, p, process = solver.transition(path), after.parameters, after.plants.process
    assert transition.entry.min() == 0 and transition.entry[0, 0] == 0

    accounts, nontradable = [], Stocks.of(before).nontradable
    for year in range(years):
        markets = Markets(*(series[year] for series in path.markets))
        masses = (path.plants[year], path.exporters[year], nontradable)
        accounts.append(account(p, process.z, after.alphas, after.supply.alpha_nontradable, markets, *masses))
        nontradable = nontradable @ process.moves + transition.entry[1, year] * process.newborn
    assert np.array([each["ratios"] for each in accounts]) == pytest.approx(1, abs=1e-8)
    assert accounts[0]["capital"] == pytest.approx(before.markets.capital, rel=1e-7)

    discount = p.beta * (transition.consumption[1:] / transition.consumption[:-1]) ** -p.risk_aversion
    value, (chance, paid) = np.zeros((3, len(process.z))), np.empty((2, 2, len(process.z)))
    # The last year is repeated for ever, to stand in for the final steady state.
    for year in [years - 2] * 400 + list(range(years - 2, -1, -1)):
        now, entrants = accounts[year], discount[year] * value @ process.newborn
        outside, inside, local = discount[year] * value @ process.moves.T
        home, abroad = (
            (1 - p.tax_domestic) * now["domestic_profit"],
            (1 - p.tax_export) * now["export_profit"],
        )
        gain = abroad if p.static else inside - outside
        for status, cost in enumerate((p.sunk_cost, p.continuation_cost)):
            after_tax = (1 - p.tax_domestic) * now["entry_price"] * cost
            kernels.choose(gain, after_tax, after.plants.shock, p.kappa_bound, chance[status], paid[status])
        option = chance * gain - paid
        exporter = home + option[1] + outside + (0 if p.static else abroad)
        value = np.array(
            [home + option[0] + outside, exporter, (1 - p.tax_domestic) * now["nontradable_profit"] + local]
        )
        if year < 25:
            surplus = entrants[[0, 2]] / (now["entry_price"] * p.entry_cost) - 1
            assert np.minimum(transition.entry[:, year], -surplus) == pytest.approx(0, abs=2e-4)
            mass = np.array([path.plants[year] - path.exporters[year], path.exporters[year]])
            fixed = np.sum(paid * mass) / (1 - p.tax_domestic)
            fixed += now["entry_price"] * p.entry_cost * transition.entry[:, year].sum()
            investment = accounts[year + 1]["capital"] - (1 - p.delta) * now["capital"]
            assert now["labour"] + (1 - p.zeta) * fixed / transition.wage[year] == pytest.approx(1)
            assert transition.consumption[year] + investment + p.zeta * fixed == pytest.approx(
                path.markets.output[year]
            )
            assert discount[year] * (path.markets.rent[year + 1] + 1 - p.delta) == pytest.approx(1)
            exporters = (
                chance[0] * path.plants[year] if p.static else (chance * mass).sum(axis=0) @ process.moves
            )
            assert exporters == pytest.approx(path.exporters[year + (not p.static)], abs=1e-9)


def test_solving_again_each_year_without_news_changes_nothing():
    before, _, solver = setting("benchmark", 120)
    foreseen = extended(GRADUAL, 120, 0.529)
    once, again = (
        with_surprises(solver, Stocks.of(before), foreseen, np.array(s)) for s in ([0.0], [0, 0, 0, 1e-13])
    )
    assert again.consumption[:40] == pytest.approx(once.consumption[:40], rel=1e-6)
    assert again.margins.trade[:40] == pytest.approx(once.margins.trade[:40], rel=1e-6)


def test_a_surprise_moves_intensity_but_not_that_years_exporters():
    before, _, solver = setting("benchmark", 120)
    foreseen = extended(GRADUAL, 120, 0.529)
    calm, hit = (
        with_surprises(solver, Stocks.of(before), foreseen, np.array(s)) for s in ([0.0], [0, 0, -0.1])
    )
    assert hit.margins.participation[:3] == pytest.approx(calm.margins.participation[:3], rel=1e-6)
    assert hit.margins.intensity[2] == pytest.approx(1 / (1 + (0.9 + foreseen[2]) ** 4))
    assert hit.margins.intensity[3] == pytest.approx(calm.margins.intensity[3])


@pytest.mark.parametrize("variant", ["benchmark", "no-sunk-cost"])
def test_fitting_a_series_recovers_the_surprises_that_made_it(variant):
    before, _, solver = setting(variant, 60)
    foreseen, surprises = extended(GRADUAL, 60, 0.529), np.array([0, -0.03, -0.06, 0.02, -0.04, 0.01])
    made = trade_growth(with_surprises(solver, Stocks.of(before), foreseen, surprises), before)
    census = np.where(np.arange(6) % 5 == 0, made.intensity[:6], np.nan)
    found, _ = fit_surprises(solver, before, foreseen, Observed(made.trade[:6], census))
    assert found == pytest.approx(surprises, abs=1e-5)


@pytest.mark.parametrize("risk_aversion", [1.0, 2.0])
def test_welfare_is_the_permanent_rise_that_gives_the_same_utility(risk_aversion):
    before, after = before_and_after(SUNK_COST.changed(nodes=60, risk_aversion=risk_aversion), Experiment())
    path = before.consumption * np.array([0.9, 1.2, 1.05])
    forever, weights = np.append(path, np.full(1000, after.consumption)), 0.96 ** np.arange(1003)
    utility = np.log if risk_aversion == 1 else lambda c: -1 / c
    permanent = before.consumption * np.exp(welfare(path, before, after)[0] / 100)
    assert weights.sum() * utility(permanent) == pytest.approx(weights @ utility(forever))
