"""The checks on records that hold to the model, and on records that only look as if they did."""

import numpy as np
import pandas as pd
import pytest

from tests.models.per_unit.running import estimate, table, values
from tradeflow.models.per_unit.fit.diagnostics import Misfit, PriceLink
from tradeflow.models.per_unit.fit.prices import Corroboration, Measured
from tradeflow.models.per_unit.options import Design
from tradeflow.models.per_unit.report import checks
from tradeflow.models.per_unit.simulate import simulate
from tradeflow.results.findings import Estimate
from tradeflow.results.verdict import concerns


def outcomes(findings):
    return {name: check.outcome for name, check in findings.checks.items()}


def test_the_models_own_records_pass_every_check_and_its_freight_gives_its_share():
    simulation = simulate(Design(products=40, persistence=0.8, freight=True), np.random.default_rng(0))
    found = estimate(simulation.records, 30, checks=True, home="NOR", bias_samples=20)
    assert set(outcomes(found).values()) == {"pass"} and not found.warnings
    part, rate = values(found)["freight_per_unit_part"], values(found)["freight_rate"]
    assert part * rate / (1 + rate) == pytest.approx(simulation.truth["mean_share"], abs=0.03)
    assert "spread over its items by value" in found.evidence and "incomes" in found.evidence
    assert len(table(found, "freight_and_distance")) == 3


def test_without_freight_or_home_those_checks_say_what_they_need(small_panel):
    found = estimate(small_panel, exhibits=False, checks=True)
    assert not concerns(found.checks)
    assert "--map freight=" in found.checks["freight"].says and "home=" in found.checks["distance"].says
    assert list(found.estimates) == ["gamma", "mean_share", "median_share"]
    assert not estimate(small_panel, exhibits=False).checks


def test_the_placebo_unmasks_lognormal_records(small):
    quantity = np.random.default_rng(0).lognormal(0, 1.9, len(small.records))
    found = estimate(small.records.assign(quantity=quantity), checks=True)
    assert values(found)["mean_share"] > 0.25
    assert values(found)["placebo_share"] == pytest.approx(values(found)["mean_share"], abs=0.05)
    assert outcomes(found)["placebo"] == outcomes(found)["fit"] == "fail"
    assert "ognormal" not in found.summary + " ".join(found.warnings)


def test_lognormal_firms_selected_on_sales_fool_the_placebo_but_not_prices_or_freight():
    rng = np.random.default_rng(0)
    cost = rng.normal(0, 0.35, (10, 300, 1)) + rng.normal(0, 0.1, (10, 300, 6))
    product, firm, market = np.nonzero(cost < np.quantile(cost, 0.3))
    price = np.exp(cost[product, firm, market])
    records = pd.DataFrame(
        {
            "firm": firm,
            "product": product + 840000,
            "destination": np.array(["SWE", "DEU", "FRA", "USA", "JPN", "AUS"])[market],
        }
    ).assign(year=2004, value=price**-5, quantity=price**-6)
    records["freight"] = records["value"] * rng.lognormal(-3, 0.3, len(records))
    found = estimate(records, exhibits=False, checks=True)
    assert values(found)["mean_share"] > 0.25 and outcomes(found)["placebo"] == "pass"
    assert {"prices", "freight"} <= set(concerns(found.checks))
    assert found.checks["prices"].figure == pytest.approx(-6)


def test_pareto_firms_with_no_cost_are_doubted():
    records = simulate(
        Design(products=12, destinations=5, cost=0, gamma=2.7), np.random.default_rng(0)
    ).records
    assert outcomes(estimate(records, 2, exhibits=False, checks=True))["no_cost"] == "doubt"


def test_one_price_for_all_firms_cannot_support_the_model(small):
    records = small.records.assign(value=3 * small.records["quantity"])
    assert concerns(estimate(records, exhibits=False, checks=True).checks)["prices"].outcome == "not-run"


@pytest.mark.parametrize(
    ("size", "errors", "outcome"),
    [
        (0.02, 2, "pass"),
        (0.1, 2, "doubt"),
        (0.005, 90, "pass"),
        (0.02, 9, "doubt"),
        (0.1, 9, "fail"),
        (0.1, np.nan, "not-run"),
    ],
)
def test_a_misfit_fails_only_if_both_beyond_chance_and_large(size, errors, outcome):
    assert checks.fit_check(Misfit(size, errors)).outcome == outcome


@pytest.mark.parametrize(
    ("link", "outcome"),
    [((-3.7, -0.95), "pass"), ((-3.5, -0.6), "doubt"), ((-6, -1), "doubt"), ((0.4, 0.5), "fail")],
)
def test_prices_must_move_quantities_as_steeply_and_as_closely_as_in_the_model(link, outcome):
    assert checks.price_check(PriceLink(*link), PriceLink(-3.5, -0.98)).outcome == outcome


@pytest.mark.parametrize(
    ("part", "share", "outcome"),
    [
        ((0.7, 0.8), 0.15, "pass"),
        ((0.7, 0.8), 0.3, "doubt"),
        ((0.7, 0.8), 0.05, "doubt"),
        (None, 0.3, "doubt"),
        (None, 0.15, "not-run"),
    ],
)
def test_freight_of_a_quarter_of_value_is_a_fifth_of_the_price_at_most(part, share, outcome):
    found = {"freight_rate": Measured(Estimate(0.25, 0, 0.25, 0.25), 99, 99)}
    if part:
        found["freight_per_unit_part"] = Measured(Estimate(0.75, 0.02, *part), 99, 99)
    assert checks.freight_check(Corroboration(found, True, ()), Estimate(share)).outcome == outcome
