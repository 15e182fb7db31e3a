"""Small files with their right answers, and real files with their publishers' totals."""

from pathlib import Path

import pandas as pd
import pytest

from tests.records.ingesting import flows_of, panel_of, said
from tradeflow.errors import InputError

INPUTS = Path(__file__).parent / "inputs"


def test_namibia_is_a_country_not_a_missing_value(tmp_path):
    panel = panel_of(tmp_path, INPUTS / "namibia.csv")
    assert set(flows_of(panel)["firm"]) == {"A", "B", "NA"}
    assert (panel.destinations, panel.summary.value_used) == (("NAM", "ZAF"), 175)


def test_a_lost_zero_is_restored(tmp_path):
    flows = flows_of(panel_of(tmp_path, INPUTS / "lost-zero.csv"))
    assert flows.groupby("product")["value"].sum().to_dict() == {"060311": 175, "603110": 10}


def test_a_total_row_is_not_a_record(tmp_path):
    panel = panel_of(tmp_path, INPUTS / "title-and-total.csv")
    assert (panel.summary.rows_read, panel.summary.value_read, panel.destinations) == (
        2,
        3234.5,
        ("DEU", "JPN"),
    )
    assert "totals, and not records: 1 (line 7)" in said(panel)


@pytest.mark.parametrize("block", [7, 64, 2**20])
def test_utf16_with_a_line_break_reads_at_any_block_size(tmp_path, block):
    summary = panel_of(tmp_path, INPUTS / "line-break-utf16.txt", sizes=[block]).summary
    assert (summary.rows_read, summary.value_used) == (2, 30)


def test_pairs_are_not_added_to_kilos(tmp_path):
    flows = flows_of(panel_of(tmp_path, INPUTS / "mixed-units.csv"))
    assert flows["value"].tolist() == [150, 30]
    assert flows["quantity"].isna().all()


def test_an_ambiguous_number_is_refused_until_the_mark_is_given(tmp_path):
    with pytest.raises(InputError, match=r"(?s)line 2, column value.*decimal=comma"):
        panel_of(tmp_path, INPUTS / "ambiguous-number.csv")
    values = [panel_of(tmp_path, INPUTS / "ambiguous-number.csv", decimal=mark) for mark in ".,"]
    assert [panel.summary.value_used for panel in values] == pytest.approx([6912, 6.912])


def test_a_bad_value_stops_the_run_or_is_kept_for_the_user(tmp_path):
    with pytest.raises(InputError, match="line 3, column value: 'see note'"):
        panel_of(tmp_path, INPUTS / "bad-value.csv")
    panel = panel_of(tmp_path, INPUTS / "bad-value.csv", bad_rows="skip")
    assert panel.summary.value_used == 100
    assert {why: aside.rows for why, aside in panel.summary.set_aside.items()} == {
        "unreadable value": 1,
        "value not positive": 1,
    }
    kept = pd.read_csv(next(panel.path.rglob("set-aside.csv")))
    assert kept[["line", "firm", "value"]].to_numpy().tolist() == [[3, "B", "see note"], [4, "C", "-40.0"]]


def test_markup_stays_text(tmp_path):
    panel = panel_of(tmp_path, INPUTS / "markup.csv")
    assert panel.summary.unmatched == pytest.approx(
        {"<script>alert(1)</script>": 100 / 175, "=1+1": 50 / 175, r"R&D_50% \input{x}": 25 / 175}
    )
    panel.write(tmp_path / "flows.csv")
    assert ",'=1+1," in (tmp_path / "flows.csv").read_text(encoding="utf-8")
    assert panel_of(tmp_path, tmp_path / "flows.csv").fingerprint == panel.fingerprint


def test_codes_stored_as_float_are_refused(tmp_path):
    with pytest.raises(InputError, match="stored as float numbers and have lost digits"):
        panel_of(tmp_path, INPUTS / "float-codes.dta")


@pytest.mark.parametrize(
    ("files", "rows", "value", "firms", "products", "destinations"),
    [
        ("colombia-customs/2016-01.csv", 28_583, 1_919_053_134.78, 2_956, 2_603, 136),
        ("colombia-customs/2020-*.csv", 50_511, 4_085_410_329.23, 3_564, 2_979, 158),
        ("colombia-coffee/exports.xlsx", 42_945, 23_846_977_273.20, 749, 1, 124),  # From 126 spellings.
        ("peru-avocado/exports.csv.gz", 40_531, 1_721_139_961.00, 434, 1, 37),  # And the pool of unknowns.
        ("chile-customs/2020-sample.zip", 100, 1_808_235.17, 7, 20, 2),
        ("chile-customs/2021-sample.zip", 100, 1_054_239.74, 7, 28, 3),
    ],
)
def test_real_files_give_their_totals(tmp_path, real_data, files, rows, value, firms, products, destinations):
    told = panel_of(tmp_path, real_data / files).summary
    assert (told.rows_read, told.firms, told.products, told.destinations) == (
        rows,
        firms,
        products,
        destinations,
    )
    assert told.value_read == pytest.approx(value, abs=0.005)
    assert told.rows_used + sum(aside.rows for aside in told.set_aside.values()) == rows
    assert "coffee" not in files or sum(told.unmatched.values()) < 0.001


def test_folders_of_real_files_go_in_one_call(tmp_path, real_data):
    colombia = panel_of(tmp_path, real_data / "colombia-customs").summary
    assert (colombia.rows_used, colombia.years) == (28_583 + 50_511, [2016, 2020])
    chile = panel_of(tmp_path, real_data / "chile-customs").summary
    assert (chile.rows_used, chile.years) == (200, [2020, 2021])
