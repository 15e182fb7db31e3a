"""The estimates from freight and distance against pyfixest and pandas; and the resampling of whole firms."""

import numpy as np
import pandas as pd
import pytest

from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.models.per_unit.fit import prices
from tradeflow.models.per_unit.fit.bootstrap import FirmFlows
from tradeflow.models.per_unit.options import Design, Options
from tradeflow.models.per_unit.sample.rules import select_cells
from tradeflow.models.per_unit.simulate import simulate
from tradeflow.panel.panel import Panel
from tradeflow.records.ingest import ingest
from tradeflow.records.options import RecordOptions
from tradeflow.records.passes.building import Sizes

MARKETS = ["AUS", "BRA", "DEU", "FRA", "JPN", "SWE", "USA"]
TRAITS = pd.DataFrame(
    {
        "distance": [9.7, 9.2, 6.9, 7.2, np.nan, 6.0, 8.7],
        "gdp_per_capita": [10.3, 8.2, 10.4, 10.1, 10.5, 10.6, 10.7],
    },
    MARKETS,
)


def draw(seed, products=25):
    """Firms span products, quantities are mismeasured, cells are often tiny, and many flows lack freight."""
    rng = np.random.default_rng(seed)
    sells = rng.random((products, 120, len(MARKETS))) < rng.uniform(0.01, 0.4, (products, 1, 1))
    product, firm, market = np.nonzero(sells)
    price = rng.lognormal(0, 0.6, (products, 120))[product, firm] * rng.lognormal(0, 0.2, len(firm))
    quantity, tariff = rng.lognormal(0, 1, len(firm)) / price**2, rng.normal(0.4, 0.2, 120)[firm]
    freight = 0.05 * quantity * price**tariff * rng.lognormal(0, 0.3, len(firm))
    columns = {"firm": [f"F{one}" for one in firm], "product": (840100 + 100 * product).astype(str)}
    records = pd.DataFrame(columns).assign(
        destination=np.array(MARKETS)[market], year=2004, value=price * quantity
    )
    return records.assign(
        quantity=np.where(rng.random(len(firm)) < 0.03, np.nan, quantity * rng.lognormal(0, 0.4, len(firm))),
        freight=np.where(rng.random(len(firm)) < 0.3, np.nan, freight),
    )


def measured(panel):
    return prices.corroborate(panel, 6, 2004, TRAITS, 0.95).found


def with_relative_prices(records):
    rows = records.dropna(subset="quantity").assign(
        cell=lambda r: r["product"] + r["destination"],
        line=lambda r: r["product"] + r["firm"],
        price=lambda r: np.log(r["value"] / r["quantity"]),
    )
    rows = rows[rows.groupby("cell")["price"].transform("size") > 1]
    return rows.assign(relative=rows["price"] - rows.groupby("cell")["price"].transform("mean"))


@pytest.fixture(scope="module")
def records():
    return draw(0)


@pytest.fixture(scope="module")
def found(records):
    return measured(Panel.in_memory(records))


@pytest.mark.filterwarnings("ignore:.*singleton", "ignore:The inplace keyword")
def test_the_per_unit_part_and_its_clustered_error_equal_pyfixests(records, found):
    pyfixest = pytest.importorskip("pyfixest")
    rows = with_relative_prices(records.dropna(subset="freight"))
    line = rows.groupby("line")["relative"]
    rows["elsewhere"] = (line.transform("sum") - rows["relative"]) / (line.transform("size") - 1)
    rows = rows[line.transform("size") > 1].assign(y=lambda r: np.log(r["freight"] / r["quantity"]))
    fit = pyfixest.feols(
        "y ~ 1 | cell | price ~ elsewhere", rows, vcov={"CRV1": "firm"}, fixef_rm="singleton"
    )
    ours = found["freight_per_unit_part"]
    assert ours.flows == fit._N
    assert (1 - ours.estimate.value, ours.estimate.se) == pytest.approx(
        (fit.coef()["price"], fit.se()["price"])
    )
    assert [1 - ours.estimate.upper, 1 - ours.estimate.lower] == pytest.approx(
        list(fit.confint().loc["price"])
    )


@pytest.mark.filterwarnings("ignore:.*singleton", "ignore:The inplace keyword")
def test_the_distance_slope_and_its_clustered_error_equal_pyfixests(records, found):
    pyfixest = pytest.importorskip("pyfixest")
    rows = with_relative_prices(records).join(TRAITS, on="destination")
    dear = rows.groupby("line")["relative"].transform("mean")
    rows = rows.assign(
        y=np.log(rows["quantity"]), far=dear * rows["distance"], rich=dear * rows["gdp_per_capita"]
    )
    fit = pyfixest.feols(
        "y ~ far + rich | line + cell", rows.dropna(subset="far"), vcov={"CRV1": "firm"}, fixef_rm="singleton"
    )
    ours = found["distance_slope"]
    assert ours.flows == fit._N
    # Pyfixest's iterations absorb two effects only to about this.
    assert (ours.estimate.value, ours.estimate.se) == pytest.approx(
        (fit.coef()["far"], fit.se()["far"]), rel=1e-4
    )


@pytest.mark.parametrize("drop", [0, 1])
def test_the_rate_is_the_exact_median_and_its_error_that_of_resampled_firms(records, drop):
    rows = records.dropna(subset="freight").iloc[drop:]
    rows = rows.assign(freight=rows["freight"] * np.exp(rows["firm"].str[1:].astype(int) % 7 / 7))
    rate, ours = rows["freight"] / rows["value"], prices.freight_rate(Panel.in_memory(rows), 6, 2004, 0.95)
    assert ours.estimate.value == pytest.approx(rate.median(), rel=1e-14)
    rng, by_firm = np.random.default_rng(0), [one.to_numpy() for _, one in rate.groupby(rows["firm"])]
    medians = [
        np.median(np.concatenate([by_firm[i] for i in rng.integers(120, size=120)])) for _ in range(400)
    ]
    assert ours.estimate.se == pytest.approx(np.std(medians), rel=0.25)


def test_the_instrument_undoes_errors_in_quantity():
    parts = [measured(Panel.in_memory(draw(seed)))["freight_per_unit_part"].estimate for seed in range(40)]
    assert np.mean([one.value for one in parts]) == pytest.approx(0.6, abs=0.02)
    assert np.mean([one.lower < 0.6 < one.upper for one in parts]) >= 0.85


def test_nothing_depends_on_partitioning(records, found, tmp_path):
    with Cluster(ClusterSettings()) as cluster:
        panel = ingest(
            [records[::-1]], tmp_path / "panel", {}, RecordOptions(), cluster, Sizes(bucket_rows=500)
        )
        assert len(panel.partitions("product")) > 3
        assert measured(panel) == found


def test_a_weak_instrument_or_too_few_firms_give_no_estimate(records):
    shuffled = records.assign(
        value=records["quantity"].fillna(1) * np.random.default_rng(0).lognormal(size=len(records))
    )
    assert list(measured(Panel.in_memory(shuffled))) == ["freight_rate", "distance_slope"]
    assert not measured(Panel.in_memory(records[records["firm"].str.len() == 2]))
    assert not measured(
        Panel.in_memory(pd.concat([records.assign(year=2003), records.head(1).assign(freight=np.nan)]))
    )


def test_each_cell_is_resampled_at_its_own_size_and_a_firm_alike_in_all_its_cells():
    records = simulate(Design(products=1, destinations=2), np.random.default_rng(0)).records
    sample = select_cells(Panel.in_memory(records), Options(), 2004)
    rng, sizes, firms = np.random.default_rng(0), np.diff(sample.offsets), FirmFlows.of(sample)
    counts = pd.DataFrame([firms.draw_counts(sizes, rng) for _ in range(2000)])
    assert (np.add.reduceat(counts.to_numpy(), sample.offsets[:-1], axis=1) == sizes).all()
    assert counts.mean().to_numpy() == pytest.approx(1, abs=0.1)
    assert counts.var().mean() == pytest.approx(1 - 2 / sizes.sum(), abs=0.02)  # A multinomial's.
    same = np.equal.outer(*[sample.flows.firm] * 2) & np.not_equal.outer(*[sample.cell] * 2)
    assert counts.corr().to_numpy()[same].min() > 0.8


def test_the_kernel_gives_each_cell_the_first_of_its_firms_in_the_queue(small_panel):
    sample = select_cells(small_panel, Options(), 2004)
    sizes, (labels, firm) = np.diff(sample.offsets), np.unique(sample.flows.firm, return_inverse=True)
    counts, rng = FirmFlows.of(sample).draw_counts(sizes, np.random.default_rng(0)), np.random.default_rng(0)
    queue = np.concatenate([rng.integers(len(labels), size=len(labels)) for _ in range(9)])
    for cell, size in enumerate(sizes):
        members = firm[sample.cell == cell]
        admitted = queue[np.isin(queue, members)][:size]
        assert list(counts[sample.cell == cell]) == [(admitted == one).sum() for one in members]
