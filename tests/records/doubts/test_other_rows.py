"""Rows that are no exports, reversals, and placeholders."""

import pandas as pd
import pytest

from tests.records.ingesting import HEADER, flows_of, panel_of, random_records, said
from tradeflow.errors import InputError


def marked(heading, *labels):
    return f"{HEADER},{heading}\n" + "".join(
        f"F{n},090111,USA,2020,{n + 1},{s}\n" for n, s in enumerate(labels)
    )


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("estado", "Vigente", "ANULADA"),
        ("storniert", "N", "J"),
        ("x", "Versendung", "Eingang"),
        ("flow", "X", "M"),
    ],
)
def test_other_rows_are_named_with_their_share_and_the_setting_that_drops_them(tmp_path, heading, good, bad):
    text = marked(heading, good, good, bad)
    (warning,) = panel_of(tmp_path, text).summary.warnings
    assert "50.0% of the value" in warning and f'--set "drop.{heading}={bad}"' in warning
    assert not panel_of(tmp_path, text, drop={heading: bad}).summary.warnings


@pytest.mark.parametrize(
    "cells",
    [
        "buyer|Importadora Sur|Exportadora Norte",
        "status|Cleared|Not cancelled",
        "flow|Export|Re-export",
        "x|A|D",
    ],
)
def test_harmless_labels_are_not_warned_of(tmp_path, cells):
    assert not panel_of(tmp_path, marked(*cells.split("|"))).summary.warnings


@pytest.mark.parametrize("block", [30, 2**20])
@pytest.mark.parametrize("step", [1, -1])
def test_a_reversal_cancels_one_row_and_that_with_its_quantity(tmp_path, block, step):
    rows = ["A,50,1", "A,50,2", "B,50,2", "A,-50,-2", "B,-7,", "C,9,1", "C,-9,", "C,-9,"][::step]
    text = "destination,year,firm,value,quantity\n" + "".join(f"USA,2020,{row}\n" for row in rows)
    panel = panel_of(tmp_path, text, sizes=[block])
    assert flows_of(panel)[["firm", "value", "quantity"]].to_numpy().tolist() == [["A", 50, 1], ["B", 50, 2]]
    assert {why: (own.rows, own.value) for why, own in panel.summary.set_aside.items()} == {
        "reversal": (2, -59),
        "reversed": (2, 59),
        "value not positive": (2, -16),
    }
    assert any("-16.00" in warning for warning in panel.summary.warnings)
    assert len(pd.read_csv(next(panel.path.rglob("set-aside.csv")))) == 6


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx"])
def test_a_row_counter_hides_no_pasted_block(tmp_path, kind):
    records = random_records(70).assign(price=lambda frame: frame["value"] / 7)
    pasted = pd.concat([records, records[10:14]], ignore_index=True).rename_axis("n").reset_index()
    getattr(pasted, f"to_{kind.replace('xlsx', 'excel')}")(tmp_path / f"a.{kind}", index=False)
    (warning,) = panel_of(tmp_path, tmp_path / f"a.{kind}").summary.warnings
    assert "but for the row counter (column n): 4 of 74" in warning


@pytest.mark.parametrize("date", ["9999-12-31", "1970-01-01", "01/01/1960", "0001-01-01", "1900-01-02", "-9"])
def test_a_placeholder_is_no_date(tmp_path, date):
    panel = panel_of(tmp_path, f"firm,destination,date,value\nA,USA,2020-05-06,1\nB,USA,{date},2\n")
    assert (panel.years, panel.summary.set_aside["missing year"].rows) == ((2020,), 1)


def test_a_count_of_days_from_either_of_two_years_is_refused_until_one_is_named(tmp_path):
    text = "firm,destination,date,value\nA,USA,18300,1\nB,USA,18400,2\n"
    with pytest.raises(InputError, match="date_format=days1960 or days1970"):
        panel_of(tmp_path, text)
    years = [panel_of(tmp_path, text, date_format=epoch).years for epoch in ("days1960", "days1970")]
    assert years == [(2010,), (2020,)]


def test_codes_for_missing_are_no_labels_and_nines_are_doubted(tmp_path):
    rows = ["11,-9,USA,1", "12,090111,-1,1", "-8,090111,USA,1", "13,090111,USA,999999999"]
    panel = panel_of(tmp_path, "year,firm,product,destination,value\n" + "".join(f"2020,{r}\n" for r in rows))
    assert list(panel.summary.set_aside) == ["missing product", "missing destination", "pooled unknown firm"]
    assert "all nines" in said(panel) and "The columns chosen are firm=firm" in said(panel)


def test_a_quantity_is_read_with_its_unit(tmp_path):
    cells = zip("AAB", ["100 BAG", '"1,200.5 bag"', "7KG"], strict=True)
    text = f"{HEADER},qty\n" + "".join(f"{firm},090111,USA,2020,1,{cell}\n" for firm, cell in cells)
    flows = flows_of(panel_of(tmp_path, text))
    assert flows[["quantity", "unit"]].fillna(0).to_numpy().tolist() == [[1300.5, "bag"], [0, "bag"]]


def test_one_country_is_doubted_unless_the_heading_or_the_user_says_what_it_is(tmp_path):
    records = random_records(40).assign(destination="USA")
    vague = records.rename(columns={"destination": "country"})
    assert "100% of its rows are USA" in said(panel_of(tmp_path, vague))
    for frame, told in (
        (records, {}),
        (vague, {"home": "MEX"}),
        (vague, {"columns": {"destination": "country"}}),
    ):
        assert not panel_of(tmp_path, frame, **told).summary.warnings


def dated(dates):
    return "firm,destination,date,value\n" + "".join(
        f"F{n},USA,{date},{n + 1}\n" for n, date in enumerate(dates)
    )


def test_a_year_and_its_day_is_not_taken_for_a_count_of_days(tmp_path):
    with pytest.raises(InputError, match="date_format"):
        panel_of(tmp_path, dated([21001, 21045, 21199, 21352]))


def test_four_quarters_are_no_part_of_a_year(tmp_path):
    panel = panel_of(tmp_path, dated(f"2020-{month:02}-01" for month in (1, 4, 7, 10)))
    assert panel.months(2020) is None and not panel.summary.warnings
