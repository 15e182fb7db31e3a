"""What a release screens each figure on."""

import numpy as np
import pandas as pd
import pytest

from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct import Options
from tradeflow.models.multiproduct.fit.criterion import pose_problem
from tradeflow.models.multiproduct.fit.destinations import destination_table
from tradeflow.models.multiproduct.fit.optimiser import parameters_at
from tradeflow.models.multiproduct.report.data import fact_exhibits
from tradeflow.models.multiproduct.report.destinations import destination_exhibits
from tradeflow.models.multiproduct.sample.rules import select_sample
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Support
from tradeflow.results.findings import Account, Findings
from tradeflow.results.release.disclosure import clear
from tradeflow.results.release.options import DisclosureOptions
from tradeflow.results.result import Result

OPTIONS = Options(home="BRA", destination_firms=1000)


def lines(firms, destination, scope, value=1.0):
    return [
        (f"F{firm}", destination, f"{28 + firm % 40}{product:04}", value)
        for firm in firms
        for product in range(scope(firm))
    ]


def posed(rows):
    records = pd.DataFrame(rows, columns=["firm", "destination", "product", "value"]).assign(year=2000)
    records["value"] *= np.random.default_rng(0).uniform(1, 2, len(records))
    panel = Panel.in_memory(records)
    sample = select_sample(panel, OPTIONS)
    return panel, sample, pose_problem(sample.exports, sample.region, OPTIONS)


def released(exhibits):
    findings = Findings(summary="", estimates={}, support=Support(500, 0.1), exhibits=exhibits)
    result = Result(findings, Account(model="multiproduct", task="estimate", title=""))
    return {(type(one).__name__, one.name): one for one in clear(result, DisclosureOptions()).exhibits}


def withheld(table):
    return set(table.frame.query("withheld != ''").iloc[:, 0])


@pytest.fixture(scope="module")
def facts():
    """One firm alone has 16 products, one has a single product in Chile, and two sell to the OECD."""
    panel, sample, problem = posed(
        lines(range(200), "ARG", lambda firm: 16 if firm == 0 else 1 + firm % 3)
        + lines(range(150), "CHL", lambda firm: 1 if firm == 7 else 2 + firm % 4)
        + lines(range(100), "PER", lambda firm: 1 + firm % 2)
        + lines(range(2), "USA", lambda firm: 1)
    )
    return released(fact_exhibits(panel, sample, problem, []))


def test_shares_by_type_of_firm_need_enough_firms_of_each_type(facts):
    assert "CHL" in withheld(facts["Table", "export_shares"])
    assert "ARG" not in withheld(facts["Table", "export_shares"])
    assert "single_product_firms" not in facts["Table", "markets"].frame


@pytest.mark.parametrize("name", ["markets", "scope_and_scale"])
def test_the_world_less_one_group_of_countries_does_not_give_the_other(facts, name):
    assert withheld(facts["Table", name]) == {"OECD", "Non-OECD"}


def test_one_firms_own_slope_on_rank_is_withheld(facts):
    table = facts["Table", "two_part_regression"]
    assert withheld(table) == {"rank 1, scope 16"}
    assert "scope 16: the firms of that scope are in fewer than 10 industries" in table.note


def test_a_fitted_line_does_not_reach_a_withheld_point(facts):
    points, line = facts["Figure", "scope_and_scale"].plots[1].series[:2]
    assert line.frame["x"].max() == points.frame["x"].max() < 16


def test_costs_relative_to_a_dominated_destination_are_withheld():
    panel, sample, problem = posed(
        lines(range(200), "ARG", lambda firm: 1 + firm % 3)
        + lines([500], "ARG", lambda firm: 1, 1e6)
        + lines(range(150), "CHL", lambda firm: 1 + firm % 3)
    )
    point = np.array([1.5, 1, 0.5, 1, 1])
    frame = destination_table(sample, problem, point, Engine())
    costs = destination_exhibits(frame, sample, OPTIONS, parameters_at(point), [])
    table = released([*costs, *fact_exhibits(panel, sample, problem, [])])["Table", "destinations"]
    assert withheld(table) == {"ARG", "CHL"} and table.frame["first_product_cost"].isna().all()
    assert table.frame["mean_scope"].count() == 1


def test_a_median_exporter_is_released_as_a_mean_of_neighbours(facts):
    assert facts["Table", "scope_and_scale"].frame.set_index("market")["median_scope"]["ARG"] == 2
