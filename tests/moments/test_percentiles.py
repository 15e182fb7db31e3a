import numpy as np
import pandas as pd
import pytest

from tradeflow.errors import InputError
from tradeflow.moments.percentiles import RULES, cell_percentiles, percent_name
from tradeflow.panel.flows import Flows
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import FIRMS, TOP_TWO

PERCENTS = [0, 1, 2.5, 25, 50, 75, 99, 100]
CELL = ["product", "destination", "year"]


@pytest.fixture(scope="module")
def records():
    rng = np.random.default_rng(2)
    rows = 4000
    return pd.DataFrame(
        {
            "firm": [f"F{firm}" for firm in rng.integers(0, 300, rows)],
            "product": [f"{10000 + code:06}{code * row % 2}0" for row, code in enumerate(rng.zipf(2, rows))],
            "destination": rng.choice(["USA", "NAM", "PER"], rows, p=[0.8, 0.15, 0.05]),
            "year": rng.choice([2019, 2020], rows),
            "value": np.ceil(rng.lognormal(3, 2, rows)),
        }
    )


def split(panel, partitions, monkeypatch):
    """Deal the panel's products over more partitions, some of them empty."""
    whole = panel.partitions

    def dealt(by, digits=None, years=None):
        flows = [read() for read in whole(by, digits, years)]
        return [
            lambda part=part, number=number: Flows(
                *(c[part.product * 7 % partitions == number] for c in part)
            )
            for part in flows
            for number in range(partitions)
        ]

    monkeypatch.setattr(panel, "partitions", dealt)
    return panel


@pytest.mark.parametrize("rule", RULES)
def test_percentiles_equal_numpy_to_the_last_bit(records, rule):
    found = cell_percentiles(Panel.in_memory(records), PERCENTS, rule=rule)
    flows = records.assign(product=records["product"].str[:6]).groupby([*CELL, "firm"])["value"].sum()
    cells = {key: values.to_numpy() for key, values in flows.groupby(CELL)}
    assert list(found[CELL].itertuples(index=False, name=None)) == list(cells)
    assert found["n"].min() == 1 and found["n"].max() > 100
    expected = [np.percentile(values, PERCENTS, method=rule) for values in cells.values()]
    np.testing.assert_array_equal(found[list(map(percent_name, PERCENTS))], expected)
    assert list(found[FIRMS]) == [len(values) for values in cells.values()]
    np.testing.assert_allclose(found[TOP_TWO], [np.sort(v)[-2:].sum() / v.sum() for v in cells.values()])


@pytest.mark.parametrize("partitions", [1, 20, 200])
def test_percentiles_do_not_depend_on_partitioning_or_row_order(records, partitions, monkeypatch):
    expected = cell_percentiles(Panel.in_memory(records), PERCENTS)
    panel = split(Panel.in_memory(records.sample(frac=1, random_state=0)), partitions, monkeypatch)
    pd.testing.assert_frame_equal(cell_percentiles(panel, PERCENTS), expected, check_exact=True)


def test_flows_without_a_quantity_have_no_unit_value():
    records = pd.DataFrame({"firm": list("ABCDE"), "value": [10, 40, 90, 7, 5.0]})
    records = records.assign(quantity=[1, 2, 3, np.nan, 1], product="010121", year=2020)
    panel = Panel.in_memory(records.assign(destination=["USA"] * 4 + ["PER"]))
    prices = cell_percentiles(panel, [50], of="unit_value", min_firms=2)
    assert prices[["destination", "n", "value", "p50"]].to_numpy().tolist() == [["USA", 3, 140, 20]]
    assert list(cell_percentiles(panel, [50], of="quantity")["p50"]) == [1, 2]
    assert cell_percentiles(panel, [50], min_firms=9).empty


def test_impossible_requests_are_refused(records):
    panel = Panel.in_memory(records)
    with pytest.raises(InputError, match="--map quantity"):
        cell_percentiles(panel, [50], of="unit_value")
    with pytest.raises(InputError, match="between 0 and 100"):
        cell_percentiles(panel, [101])
    with pytest.raises(InputError, match="Did you mean 'hazen'"):
        cell_percentiles(panel, [50], rule="hazn")
