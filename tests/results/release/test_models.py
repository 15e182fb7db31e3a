"""Differences that are peculiar to one model's exhibits."""

import numpy as np
import pandas as pd
import pytest

from tests.results.release.runs import run
from tradeflow.models import find_model
from tradeflow.results.release.disclosure import clear, clear_together
from tradeflow.results.release.options import DisclosureOptions


def released(result):
    return {(type(one).__name__, one.name): one for one in clear(result, DisclosureOptions()).exhibits}


@pytest.fixture(scope="module")
def three_markets():
    rng = np.random.default_rng(0)
    rows = [(f"F{firm}", market) for firm in range(20) for market in ("USA", "DEU", "JPN")]
    records = pd.DataFrame(rows, columns=["firm", "destination"])
    return records.assign(product="09011110", year=2020, value=rng.lognormal(8, 0.5, len(rows)))


def test_sales_variance_at_two_levels_of_product_does_not_give_the_firm_between_them(three_markets):
    lone = three_markets.head(1).assign(firm="LONE", product="09011190", value=7777.0)
    result = run("sales-variance", pd.concat([three_markets, lone]), method="paper", starts=1, checks=False)
    assert set(np.diff(result.tables["sample"]["value"]).round()) == {0, -7777}
    assert released(result)["Table", "sample"].frame["value"].nunique() == 1


def test_a_difference_between_runs_that_is_a_declared_group_is_judged_as_that_group(three_markets):
    few = three_markets.head(18).iloc[::3].assign(destination="FRA", value=900.0)
    records, options = pd.concat([three_markets, few]), {"method": "paper", "starts": 1, "checks": False}
    runs = {str(least): run("sales-variance", records, min_firms=least, **options) for least in (5, 7)}
    cleared = clear_together(runs, DisclosureOptions()).runs
    assert not [line for one in cleared.values() for line in one.withheld if line.protects]


def test_a_dominated_size_class_is_not_a_hundred_percent_less_the_others():
    model = find_model("export-dynamics")
    world = model.simulate(model.simulation_options.parse({}), np.random.default_rng(0))
    firms = world.attributes.copy()
    giant = firms["firm"] == firms["firm"][firms[firms["year"] == firms["year"].min()]["employment"].idxmax()]
    sales = next(name for name in ("total_sales", "domestic_sales") if name in firms)
    firms.loc[giant, sales] = firms[sales].sum()
    result = run("export-dynamics", world.records, firms, starts=1, checks=False, **world.options)
    plot = next(one for one in released(result)["Figure", "size_classes"].plots if "employment" in one.title)
    assert len(next(one.frame for one in plot.series if one.label == "Data")) == 4
