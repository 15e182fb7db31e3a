"""Files as other customs offices and vendors write them."""

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from tests.records.ingesting import HEADER, flows_of, panel_of, said
from tradeflow.countries import resolve, resolve_all
from tradeflow.errors import InputError
from tradeflow.formats.dates import AmbiguousDates, read_dates
from tradeflow.panel.product_codes import restore
from tradeflow.records.options import RecordOptions
from tradeflow.records.reading.inputs import guess_columns

PLAIN = {"Exporter": "A", "HS": "090111", "Country": "USA", "Date": "2020-01-02", "FOB": "200"}


@pytest.mark.parametrize(
    ("more", "field", "expected"),
    [
        ({"PaisCompradorVendedor": "CAN", "PaisOrigenDestino": "USA"}, "destination", "PaisOrigenDestino"),
        ({"Consignee Country": "Canada", "Destination": "Japan"}, "destination", "Destination"),
        ({"Consignee Country": "Canada", "Destination": "Yokohama"}, "destination", "Consignee Country"),
        ({"Exporter Postal Code": "1", "RUC Despachante": "2", "Exporter Ref No": "3"}, "firm", "Exporter"),
        ({"Año Fabricación": "2015", "Financial Year": "2019-20"}, "year", "Date"),
        ({"Date": None, "Fecha de Pago": "2020-01-02"}, "year", "Fecha de Pago"),
        ({"FOB USD": "2", "Qty": "100"}, "value", "FOB"),
        ({"FOB": None, "Imports USD": "2", "Exports": "100"}, "value", "Exports"),
        ({"Qty": "10", "Unit": "DOZ", "Std Qty": "120"}, "quantity", "Qty"),
        ({"Qty": "10", "Unit code": "6", "Package unit": "BOX"}, "unit", "Unit code"),
        ({"Quantity": "100 BAG", "Weight": "6000"}, "unit", "Quantity"),
    ],
)
def test_a_lookalike_column_is_not_taken(more, field, expected):
    frame = pd.DataFrame([PLAIN | more]).dropna(axis=1)
    assert guess_columns([frame])[0].get(field) == expected


def test_a_turkish_file(tmp_path):
    text = "Y\u0131l;Firma;GTİP;Ülke;Dolar\n2020;ŞAHİN;080222;İSVİÇRE;1.200,5\n2020;IŞIK;080222;MISIR;3\n"
    flows = flows_of(panel_of(tmp_path, text.encode("cp1254")))
    assert flows.to_numpy().tolist() == [
        ["ŞAHİN", "080222", "CHE", 2020, 1200.5],
        ["IŞIK", "080222", "EGY", 2020, 3],
    ]


def test_weights_in_several_units_are_not_added(tmp_path):
    rows = "A,090111,USA,2020,5,6000,KG{0}\nA,090111,USA,2020,5,6,TON{0}\nB,090111,USA,2020,5,7,KG{0}\n"
    flows = flows_of(panel_of(tmp_path, f"{HEADER},weight,weight unit\n{rows.format('')}"))
    assert flows["quantity"].fillna(-1).tolist() == [-1, 7]
    with pytest.raises(InputError, match=r"several units \(kg, ton"):
        panel_of(tmp_path, f"{HEADER},weight,weight unit,quantity\n{rows.format(',1')}")


def test_values_that_cannot_be_added_are_warned_of(tmp_path):
    totals = "".join(f"F{n},{code},USA,2020,{n}00\n" for n in (1, 2, 3) for code in ("090111", "640399"))
    assert "as the total of a declaration" in said(panel_of(tmp_path, f"{HEADER}\n{totals}"))
    panel = panel_of(tmp_path, f"{HEADER}\nA,090111,USA,2020,U$S 5\nB,090111,USA,2020,7 BRL\n")
    assert (panel.summary.value_used, "several currency signs ($, BRL)" in said(panel)) == (12, True)


def test_stand_ins_for_a_firm_are_no_firm(tmp_path):
    firms = ["XAXX010101000", "TO ORDER", "N.D.", "-1", "Exportador no identificado", "NA", "Order Ltd"]
    panel = panel_of(tmp_path, HEADER + "".join(f"\n{firm},090111,USA,2020,1" for firm in firms))
    assert flows_of(panel)["firm"].tolist() == ["NA", "Order Ltd"]
    assert "what R writes" in said(panel)


@pytest.mark.parametrize("dates", ["20/03/15|20/04/28|20/12/01", "20-Mar-15|20-Apr-28|20-Dec-01"])
def test_days_are_not_taken_for_years(dates):
    with pytest.raises(AmbiguousDates):
        read_dates(dates.split("|"))
    spelling = RecordOptions.parse({"date_format": "yy-mmm-dd"}).date_format
    assert read_dates(dates.split("|"), spelling)[0] == [(2020, 3), (2020, 4), (2020, 12)]


def test_months_over_many_years_and_in_other_languages():
    labels = ["01/03/02", "01/04/19", "3 Şubat 2020", "2020年3月15日", "21915"]
    assert [date and date[0] for date in read_dates(labels)[0]] == [2002, 2019, 2020, 2020, None]


@pytest.mark.parametrize(
    ("kind", "shown", "number"),
    [("dta", "%tdDD/NN/CCYY", 22000), ("dta", "%tcCCYY_HH", 22000 * 864e5), ("xport", "MONYY7.", 22000)],
)
def test_dates_in_any_display_format(tmp_path, kind, shown, number):
    frame = pd.DataFrame({"firm": ["A"], "country": ["USA"], "date": [float(number)], "value": [1.0]})
    getattr(pyreadstat, f"write_{kind}")(frame, str(tmp_path / "records"), variable_format={"date": shown})
    assert panel_of(tmp_path, tmp_path / "records").years == (2020,)


def test_labelled_product_codes_stay_codes(tmp_path):
    frame = pd.DataFrame([PLAIN | {"HS": 847130}])
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"HS": {0: "None", 847130: "Laptops"}})
    assert flows_of(panel_of(tmp_path, tmp_path / "a.dta"))["product"].tolist() == ["847130"]


def test_a_merged_label_holds_for_its_rows(tmp_path):
    book = openpyxl.Workbook()
    for row in ([], HEADER.split(","), ["A", "090111", "USA", 2020, 1], [None, "090111", "DEU", 2020, 2]):
        book.active.append([None, *row])
    book.active.merge_cells("B3:B4")
    book.save(tmp_path / "a.xlsx")
    assert flows_of(panel_of(tmp_path, tmp_path / "a.xlsx"))["firm"].tolist() == ["A", "A"]


@pytest.mark.parametrize(
    ("labels", "codes"),
    [
        ("1001.99.00.110W|0201.30.00.111D", "10019900110|02013000111"),
        ("9.01|84.1|84.71", "0901|8410|8471"),
        ("901,11|8471,3|4501", "090111|847130|450100"),
        ("0901.11; 0901.21|090111 090121", "090111; 090121|090111 090121"),
    ],
)
def test_product_codes(labels, codes):
    assert "|".join(restore(labels.split("|")).codes.values()) == codes


def test_country_labels():
    labels = ["KOREA RP", "R.P. CHINA", "249 ESTADOS UNIDOS", "Germany [DEU]", "XU", "Georgia (US)"]
    assert list(map(resolve, labels)) == ["KOR", "CHN", "USA", "DEU", "GBR", None]
    assert not resolve_all(["CA", "MX", "CH", "JA", "GM", "SP", "FR", "IT", "BR"]).codes  # CH is China.
    assert resolve_all(["ALE", "CHI", "URU", "ARG", "BRA", "PAL"]).warnings


def test_official_titles_after_a_name():
    labels = ["SUIZA (CONFEDERACION)", "China (República de)", "Congo (República Democrática del)"]
    assert list(map(resolve, labels)) == ["CHE", None, "COD"]


def test_a_year_after_the_time_and_dates_that_stand_for_none(tmp_path):
    dates = ["Wed Jan 15 00:00:00 COT 2020", "2021-03-04 10:00:00 +2000", "0000-00-00", "1900-01-01 00:00"]
    panel = panel_of(tmp_path, "firm,country,date,value" + "".join(f"\nA,USA,{date},1" for date in dates))
    assert (panel.years, panel.summary.set_aside["missing year"].rows) == ((2020, 2021), 2)


def test_a_code_in_javas_exponent_form_is_refused(tmp_path):
    with pytest.raises(InputError, match="lost digits"):
        panel_of(tmp_path, f"{HEADER}\nA,8.5044E9,USA,2020,1\n")
