"""The reduced-form evidence against the same regressions on the flows themselves."""

import numpy as np
import pandas as pd
import pytest

from tests.models.per_unit.running import estimate, table
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.models.per_unit.options import Design
from tradeflow.models.per_unit.simulate import simulate
from tradeflow.moments.regression import regress
from tradeflow.records.ingest import ingest
from tradeflow.records.options import RecordOptions
from tradeflow.records.passes.building import Sizes
from tradeflow.results.exhibits import Table


@pytest.fixture(scope="module")
def traits():
    rng = np.random.default_rng(0)
    columns = {"distance": 500 * 1.5 ** rng.permutation(9), "gdp": rng.lognormal(25, 1, 9)}
    return pd.DataFrame(columns, pd.Index([f"C{number}" for number in range(9)], name="country"))


@pytest.fixture(scope="module")
def records(traits):
    design = Design(products=14, destinations=10, cells=70, small_cells=40, side_tables=True)
    records = simulate(design, np.random.default_rng(0)).records
    labels = np.array([*traits.index, "XCF"])  # The last is a free zone.
    return records.assign(destination=labels[pd.factorize(records["destination"])[0]]).drop(columns="unit")


@pytest.fixture(scope="module")
def findings(records, traits, tmp_path_factory):
    path = tmp_path_factory.mktemp("traits") / "countries.csv"
    traits.to_csv(path)
    return estimate(records, home="NOR", countries=path, theory_figures=True)


def test_table_3_from_sums_equals_the_regression_on_flows(records, traits, findings):
    flows = records.assign(price=np.log(records["value"] / records["quantity"])).join(
        np.log(traits), on="destination"
    )
    expected = regress(flows, "price", ["distance", "gdp"], effects=[("firm", "product")], cluster="product")
    row = table(findings, "unit_values").iloc[0]
    assert list(row[["distance", "gdp"]]) == pytest.approx(list(expected.table["estimate"]))
    assert list(row[["distance_se", "gdp_se"]]) == pytest.approx(list(expected.table["se"]))
    assert row["observations"] == expected.observations


def test_dispersion_regressions_equal_those_on_plain_group_statistics(records, traits, findings):
    def measures(quantity):
        relative = quantity / quantity.mean()
        ratio = np.divide(*np.quantile(quantity, [0.9, 0.1], method="hazen"))
        return pd.Series(
            {"ratio": ratio, "variation": relative.std(), "theil": (relative * np.log(relative)).mean()}
        )

    keys = ["product", "destination"]
    several = records[records.groupby(keys)["firm"].transform("size") > 1]
    cells = np.log(several.groupby(keys)["quantity"].apply(measures).unstack()).reset_index()
    cells = cells.join(np.log(traits), on="destination")
    fits = [
        regress(cells, name, ["distance"], effects=["product"]) for name in ("ratio", "variation", "theil")
    ]
    expected = [fit.table.loc["distance", "estimate"] for fit in fits]
    assert list(table(findings, "dispersion")["distance"]) == pytest.approx(expected)


def test_price_quantity_correlations_are_pandas(records, findings):
    logs = records.assign(
        price=np.log(records["value"] / records["quantity"]), quantity=np.log(records["quantity"])
    )
    cells = [cell for _, cell in logs.groupby(["product", "destination"]) if len(cell) > 40]
    expected = np.mean([cell["price"].corr(cell["quantity"]) for cell in cells])
    assert table(findings, "prices_and_quantities")["mean_correlation"].item() == pytest.approx(expected)


def test_what_lacks_an_input_is_left_out_with_the_remedy(findings, small_panel):
    assert any("GDP per capita" in line for line in findings.omitted)
    assert {"percentiles", "costs_by_distance", "elasticities", "tariffs"} <= {
        one.name for one in findings.exhibits
    }
    lines = " ".join(estimate(small_panel).omitted)
    assert all(remedy in lines for remedy in ("--set home=", "--map weight=", "--replications"))


def test_nothing_depends_on_the_order_of_rows_or_on_partitioning(records, traits, tmp_path, monkeypatch):
    monkeypatch.setattr("tradeflow.models.per_unit.report.data.PERCENTS", (50,))
    traits.to_csv(tmp_path / "countries.csv")
    results = []
    with Cluster(ClusterSettings()) as cluster:
        for rows in (10**6, 1200):
            shuffled = records.sample(frac=1, random_state=rows)
            panel = ingest(
                [shuffled], tmp_path / str(rows), {}, RecordOptions(), cluster, Sizes(bucket_rows=rows)
            )
            results.append(estimate(panel, 5, home="NOR", countries=tmp_path / "countries.csv", variant="R1"))
    whole, split = results
    assert len(panel.partitions("product", 6)) > 2
    assert whole.draws.equals(split.draws) and whole.left_out == split.left_out
    tables = [
        (one, other)
        for one, other in zip(whole.exhibits, split.exhibits, strict=True)
        if isinstance(one, Table)
    ]
    assert [one.name for one, other in tables if not one.frame.equals(other.frame)] == []
