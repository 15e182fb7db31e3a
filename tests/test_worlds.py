"""Each foreign world is held to its stated truth, without the estimator that it is there to judge."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from benchmarks.worlds import (
    customs,
    export_dynamics,
    extended_gravity,
    multiproduct,
    per_unit,
    sales_variance,
)
from tradeflow.models import BUILT_IN, find_model

WORLDS = {
    f"{model}/{name}": world
    for model in BUILT_IN
    for name, world in import_module(f"benchmarks.worlds.{model.replace('-', '_')}").WORLDS.items()
}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("name", WORLDS)
def test_a_seed_gives_the_same_clean_records_and_a_known_answer(name):
    first, second = (WORLDS[name].draw(np.random.default_rng(1)) for _ in range(2))
    pd.testing.assert_frame_equal(first.records, second.records)
    assert not first.records.duplicated(["firm", "product", "destination", "year"]).any()
    assert first.records.value.between(0, np.inf, inclusive="neither").all()
    assert np.isfinite(first.truth[WORLDS[name].answer])
    find_model(name.partition("/")[0]).options.parse(first.options)


@pytest.mark.parametrize("shock", [customs.fat_tailed, customs.skewed])
def test_shocks_are_standardised(shock, rng):
    draws = shock(rng, 200_000)
    assert (draws.mean(), draws.var()) == pytest.approx((0, 1), abs=0.02)


def test_without_a_per_unit_cost_freight_is_proportional_to_value(rng):
    flows = per_unit.true_flows(rng, 0.0)
    assert (flows.freight / flows.value).groupby(flows.market).std().max() < 1e-12
    assert per_unit.freight_per_unit_part(flows) == pytest.approx(0, abs=1e-9)


def test_the_per_unit_part_is_near_the_per_unit_share_of_freight_bills(rng):
    flows = per_unit.true_flows(rng, per_unit.PER_UNIT_COST)
    assert per_unit.mean_share(flows) == pytest.approx(0.15, abs=0.01)
    # A flow's elasticity is its bill's ad valorem share; the regression weights flows unequally.
    share = (flows.per_unit / 2 * flows.quantity / flows.freight).mean()
    truth = per_unit.freight_truths(per_unit.PER_UNIT_COST)["freight_per_unit_part"]
    assert truth == pytest.approx(share, abs=0.03)


@pytest.mark.parametrize(("alpha", "delta"), [(1.8, -0.7), (1.1, 0.4)])
def test_scope_maximises_profit(alpha, delta, rng):
    margin = rng.normal(1, 2, 500)
    rank = np.arange(1.0, multiproduct.CATALOGUE + 1)
    profit = np.cumsum(np.exp(margin)[:, None] * rank**-alpha - rank**delta, axis=1)
    best = np.column_stack([np.zeros(len(margin)), profit]).argmax(1)
    np.testing.assert_array_equal(multiproduct.scope_of(margin, alpha, delta), best)


@pytest.mark.parametrize("share", [0.35, 0.65])
def test_the_firm_share_is_the_correlation_of_potential_sales_between_markets(share, rng):
    sales = sales_variance.potential_sales(rng, customs.skewed(rng, 40_000), share)
    assert np.corrcoef(sales.T)[0, 1:].mean() == pytest.approx(share, abs=0.01)
    shares = sales_variance.product_shares(share)
    assert (shares.mean(), np.median(shares)) == pytest.approx((share, share))


@pytest.mark.parametrize(
    ("served", "entered", "cost"),
    [
        ("ECU", "DEU", 100_000),
        ("CHE", "DEU", 30_000),
        ("JPN", "DEU", 86_000),
        ("ECU", "PER", 40_000),  # It shares every trait with home, a border too, so no link counts.
    ],
)
def test_links_cut_sunk_costs_only_in_the_world_with_a_discount(served, entered, cost):
    countries = customs.markets(extended_gravity.MARKETS).country.to_numpy()
    last_year = (countries == served)[None]
    assert extended_gravity.sunk_costs(last_year, 0.7)[0, countries == entered] == pytest.approx(cost)
    np.testing.assert_array_equal(*(extended_gravity.sunk_costs(a, 0.0) for a in (last_year, ~last_year)))


@pytest.mark.parametrize("economy", [export_dynamics.SMALL_SUNK_COST, export_dynamics.LARGE_SUNK_COST])
def test_simulated_exporters_follow_the_steady_state_behind_the_truth(economy, rng):
    levels = export_dynamics.aggregates(economy, export_dynamics.solve(economy)[0])
    assert levels["intensity"] == pytest.approx(0.099, abs=0.003)
    sales = export_dynamics.draw(economy, 12, rng).records.pivot(index="firm", columns="year", values="value")
    assert sales.count().mean() / export_dynamics.FIRMS == pytest.approx(levels["participation"], abs=0.01)

    before, now, after = (sales.iloc[:, year] for year in (3, 4, 5))
    new, old = now.notna() & before.isna(), now.notna() & before.notna()
    assert now[new].median() < now[old].median() / 2
    assert after[new].isna().mean() > 1.5 * after[old].isna().mean()


def test_with_free_exporting_trade_responds_by_the_intensive_margin_alone():
    economy = export_dynamics.Economy(1e-12, 1e-12, foreign_market=1e-4)
    responses = export_dynamics.responses(economy)
    assert responses["participation"] == pytest.approx(0, abs=1e-6)
    assert responses["trade"] == pytest.approx(400 * np.log(1.738 / 1.529), abs=0.01)
