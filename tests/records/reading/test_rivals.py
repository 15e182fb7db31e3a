import numpy as np
import pandas as pd
import pytest

from tests.records.ingesting import flows_of, panel_of, random_records, said
from tradeflow.errors import InputError
from tradeflow.records.reading.inputs import guess_columns


def test_rivals_that_only_a_preference_separates_are_warned_of_with_both_totals(tmp_path):
    text = "firm,destination,year,fob,invoice amount\nA,USA,2020,10,{}\nB,DEU,2020,20,21\n"
    assert not panel_of(tmp_path, text.format(10)).summary.warnings
    (warning,) = panel_of(tmp_path, text.format(70)).summary.warnings
    assert "30.00 against 91.00" in warning and '--map "value=invoice amount"' in warning
    assert not panel_of(tmp_path, text.format(70), columns={"value": "fob"}).summary.warnings


def test_a_field_s_own_name_wins_over_a_longer_heading_but_not_over_its_dollars():
    records = random_records(30)
    other = np.random.default_rng(1).lognormal(8, 3, 30)
    assert guess_columns([records.assign(value_usd_last_year=other)])[0]["value"] == "value"
    assert guess_columns([records.assign(value_usd=other)])[0]["value"] == "value_usd"


@pytest.mark.parametrize("as_text", [True, False])
def test_rivals_that_agree_only_at_the_top_of_a_file_do_not_agree(tmp_path, as_text):
    records = random_records(3000).rename(columns={"value": "value b"})
    records.loc[:999, "quantity"] = 1
    records.insert(0, "value a", records["value b"] / records["quantity"])
    panel = panel_of(tmp_path, records.to_csv(index=False) if as_text else records)
    assert panel.summary.columns["value"] == "value b" and "as a price does" in said(panel)


def test_a_refusal_shows_the_columns_chosen_and_those_that_the_cells_suggest(tmp_path):
    frame = pd.DataFrame({"firm": "A", "Страна": ["Germany", "Japan"], "Год": 2020, "value": 1})
    with pytest.raises(InputError, match=r'(?s)chosen are firm=firm, value=value.*"destination=Страна"'):
        panel_of(tmp_path, frame)


def test_a_map_on_a_panel_is_followed_or_refused(tmp_path):
    records = random_records(40).assign(net_kg=2.0, freight=1.0).rename(columns={"value": "FOB USD"})
    panel = panel_of(tmp_path, records)
    assert panel_of(tmp_path, panel, columns={"value": "fob_usd"}).fingerprint == panel.fingerprint
    with pytest.raises(InputError, match=r"is a panel.*value=FOB USD"):
        panel_of(tmp_path, panel, columns={"value": "CIF"})
    weighed = panel_of(tmp_path, panel, columns={"quantity": "net_kg", "product": ""})
    assert (flows_of(weighed)["quantity"].sum(), weighed.has("product")) == (80, False)
    assert weighed.freighted().partitions("product")[0]().quantity.sum() == 80
    assert weighed.summary.columns["quantity"] == "net_kg"
    assert not panel_of(tmp_path, panel, columns={"freight": ""}).has("freight")


RECORDS = random_records(300).rename(columns={"value": "FOB"})
RANDOM = np.random.default_rng(2).uniform(0, 1, 300)


@pytest.mark.parametrize(
    ("more", "field", "heading"),
    [
        ({"Rebate amount USD": RECORDS["FOB"] / 20}, "value", "FOB"),
        (
            {"FOB": RECORDS["FOB"] * (3 + 90 * RANDOM), "USD": RECORDS["FOB"], "tc": 3 + 90 * RANDOM},
            "value",
            "USD",
        ),
        ({"FOB": RECORDS["FOB"] * (RANDOM < 0.5), "Value basis": "agreed"}, "value", "FOB"),
        ({"firm": RECORDS["firm"].where(RANDOM < 0.5), "Declarant": "Broker"}, "firm", "firm"),
        ({"firm_licence_no": RECORDS["firm"] + "7"}, "firm", "firm_licence_no"),
        (
            {"quantity": (RANDOM * 5).round() + 1, "std qty": (RANDOM[::-1] * 30).round() + 7},
            "quantity",
            "std qty",
        ),
    ],
)
def test_cells_that_only_resemble_evidence_overturn_no_heading(more, field, heading):
    assert guess_columns([RECORDS.assign(**more)])[0][field] == heading
