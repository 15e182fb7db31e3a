import numpy as np
import pandas as pd
import pytest

import tradeflow
from tests.records.ingesting import HEADER, panel_of, random_records, said, table
from tradeflow.errors import InputError
from tradeflow.moments.groups import over_groups
from tradeflow.panel.flows import Flows
from tradeflow.panel.panel import Panel

AMOUNTS = ["value", "quantity", "freight"]


def with_freight(rows=600):
    records = random_records(rows)
    rng = np.random.default_rng(1)
    charged = (rng.random(rows) < 0.3) & (records["product"] != "850440")
    return records.assign(freight=records["value"] * rng.uniform(0.01, 0.1, rows) * charged)


def as_frame(flows):
    return pd.DataFrame(flows._asdict())


def freights(panel, by="product", digits=None):
    flows = pd.concat(over_groups(panel.freighted(), as_frame, by=by, digits=digits))
    return flows.sort_values(["firm", "product", "destination", "year"], ignore_index=True)


@pytest.mark.parametrize("by", ["product", "firm"])
@pytest.mark.parametrize("digits", [None, 4, 0])
def test_freight_comes_with_the_value_and_quantity_of_its_own_rows(tmp_path, by, digits):
    records = with_freight()
    charged = records[records["freight"] > 0].assign(product=records["product"].str[:digits])
    expected = charged.groupby(["firm", "product", "destination", "year"])[AMOUNTS].sum()
    for panel in (panel_of(tmp_path, records, sizes=(4000, 25)), Panel.in_memory(records)):
        np.testing.assert_allclose(freights(panel, by, digits)[AMOUNTS], expected, rtol=1e-13)
        assert {type(read()) for read in panel.partitions(by, digits)} == {Flows}


def test_freight_has_a_fingerprint_of_its_own(tmp_path):
    records = with_freight()
    plain, one, other = (
        panel_of(tmp_path, frame)
        for frame in (
            records.drop(columns="freight"),
            records,
            records.assign(freight=records["freight"] * 2),
        )
    )
    assert plain.fingerprint == one.fingerprint == other.fingerprint
    assert one.has("freight") and not plain.has("freight")
    assert (
        other.freight_fingerprint != one.freight_fingerprint == Panel.in_memory(records).freight_fingerprint
    )
    tradeflow.describe(one, out=tmp_path / "run", workers=1)
    with pytest.raises(InputError, match="freight: was"):
        tradeflow.describe(other, out=tmp_path / "run", workers=1)


def test_a_filtered_panel_keeps_its_freight(tmp_path):
    whole = panel_of(tmp_path, with_freight(), sizes=(4000, 25))
    copied, direct = (panel_of(tmp_path, source, years=[2020]) for source in (whole, with_freight()))
    assert (copied.fingerprint, copied.freight_fingerprint) == (
        direct.fingerprint,
        direct.freight_fingerprint,
    )


def test_bad_freight_costs_no_row_and_good_freight_is_converted(tmp_path):
    rows = zip("ABCDE", ["8", "prepaid", "-3", "", "0"], strict=True)
    text = f"{HEADER},FLETES\n" + "".join(f"{firm},090111,USA,2020,100,{cell}\n" for firm, cell in rows)
    panel = panel_of(tmp_path, text, exchange_rates=table(tmp_path, "rates.csv", "year,rate\n2020,4\n"))
    assert panel.summary.rows_used == 5
    assert freights(panel)[["value", "freight"]].to_numpy().tolist() == [[25, 2]]


@pytest.mark.parametrize(("columns", "value"), [({}, 100), ({"value": "cif"}, 107)])
def test_freight_is_cif_less_fob(tmp_path, columns, value):
    text = "firm,destination,year,fob,cif\nA,USA,2020,100,107\nB,USA,2020,50,50\nC,USA,2020,50,\n"
    panel = panel_of(tmp_path, text, columns=columns)
    assert freights(panel)[["value", "freight"]].to_numpy().tolist() == [[value, 7]]


def test_a_declaration_s_freight_is_not_each_item_s(tmp_path):
    text = f"{HEADER},flete\n" + "".join(f"A,09011{n},USA,2020,10{n},30\n" for n in range(5))
    assert "flete is not read as the freight" in said(panel_of(tmp_path, text))
    assert panel_of(tmp_path, text, columns={"freight": "flete"}).has("freight")


def test_a_panel_knows_its_months(tmp_path):
    text = "firm,destination,date,value\nA,USA,2019-03-02,1\nA,USA,2020-04-02,1\nB,USA,2020-05-09,1\n"
    panel = panel_of(tmp_path, text)
    assert [panel.months(year) for year in (2019, 2020, 2021)] == [1, 2, None]
    assert panel_of(tmp_path, panel, firms=table(tmp_path, "firms.csv", "A\n")).months(2020) == 2
    assert panel_of(tmp_path, random_records(9)).months(2020) is None


@pytest.mark.parametrize("headings", ["fob_eur,cif_usd", "fob_usd,cif_local"])
def test_an_exchange_rate_between_cif_and_fob_is_no_freight(tmp_path, headings):
    text = f"firm,destination,year,{headings}\nA,USA,2020,100,117\nB,USA,2020,50,58\nC,USA,2020,70,81\n"
    assert not panel_of(tmp_path, text).has("freight")


def test_a_doubt_about_a_column_called_freight_is_told(tmp_path):
    text = f"{HEADER},freight\n" + "".join(f"A,09011{n},USA,2020,10{n},30\n" for n in range(5))
    assert "though it repeats over a firm's items" in said(panel_of(tmp_path, text))
    assert not panel_of(tmp_path, text, columns={"freight": ""}).has("freight")
