import pandas as pd
import pytest

from tests.records.ingesting import HEADER, flows_of, panel_of, said
from tradeflow.errors import InputError
from tradeflow.records.reading.inputs import guess_columns


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        (
            "FANO|FEMB|NDOC|DNOMBRE|CPAIDES|PART_NANDI|VFOBSERDOL|VPESNET|VPESBRU|QUNIFIS|TUNIFIS",
            "2020|20200103|20100000001|A|US|804400000|10.5|3|4|3|KG",
            "NDOC|PART_NANDI|CPAIDES|FANO|VFOBSERDOL|QUNIFIS|TUNIFIS|VPESNET",
        ),
        (
            "CO_ANO|CO_MES|CNPJ|CO_NCM|CO_UNID|CO_PAIS|SG_UF_NCM|QT_ESTAT|KG_LIQUIDO|VL_FOB",
            "2020|01|123|09011110|10|249|SP|5|5|100",
            "CNPJ|CO_NCM|CO_PAIS|CO_ANO|VL_FOB|QT_ESTAT|CO_UNID|KG_LIQUIDO",
        ),
        (
            "Année|SIREN|Raison sociale|NC8|Pays d'origine|Pays de destination|Valeur (euros)|Masse nette",
            "2020|123456789|A|22042111|FR|DE|100|5",
            "SIREN|NC8|Pays de destination|Année|Valeur (euros)|Masse nette",
        ),
        (
            "Date|Product|HS Code|Exporter Name|Importer Name|Country|Destination Port|Unit Price|CIF "
            "USD|FOB USD",
            "12-Jan-2020|coffee|09011110|A|B|GERMANY|HAMBURG|2|11|10",
            "Exporter Name|HS Code|Country|Date|FOB USD",
        ),
        (
            "Exportador|Data de embarque|País de destino|Valor FOB (R$)|Valor FOB (US$)|Peso bruto|Peso "
            "líquido",
            "A|03/02/2020|Alemanha|5|1|3|2",
            "Exportador|País de destino|Data de embarque|Valor FOB (US$)|Peso líquido",
        ),
        ("c|y|f|d|hs|v|q", "COL|2020|1|USA|090111|3|4", "f|hs|d|y|v|q"),
    ],
)
def test_usual_headings_need_no_map(header, row, expected):
    mapping, _ = guess_columns([pd.DataFrame([row.split("|")], columns=header.split("|"))])
    assert "|".join(mapping.values()) == expected


def test_a_choice_between_columns_is_explained(tmp_path):
    panel = panel_of(tmp_path, "firm_name,firm_id,country,year,cif,fob\nA,1,USA,2020,11,10\n")
    assert "firm_id and not firm_name: an identifier before a name" in said(panel)
    assert "fob and not cif: a value that is not CIF" in said(panel)
    with pytest.raises(InputError, match="--map quantity=COLUMN"):
        panel.require("quantity", by="A model")


def test_columns_that_no_rule_separates_are_refused(tmp_path):
    text = "firm,country,year,value a,value b\nA,USA,2020,1,2\n"
    with pytest.raises(InputError, match="'value a' or 'value b', and no rule decides"):
        panel_of(tmp_path, text)
    assert panel_of(tmp_path, text, columns={"value": "VALUE B"}).summary.value_used == 2


def test_a_mapped_quantity_is_used_as_it_is(tmp_path):
    text = f"{HEADER},quantity,unit,net kg\nA,640399,DEU,2020,9,10,pairs,4\nA,640399,DEU,2020,9,7,kg,7\n"
    panel = panel_of(tmp_path, text, columns={"quantity": "net kg"})
    assert flows_of(panel)[["quantity", "unit"]].to_numpy().tolist() == [[11, "kg"]]
    assert not panel.has("weight")


def test_without_a_header_columns_go_by_number_and_no_firm_is_quoted(tmp_path):
    text = "2020;ACME;USA;1,5\n2020;BETA;DEU;2,5\n"
    with pytest.raises(InputError, match=r"by number, from 1.*2 \(AAAA\)"):
        panel_of(tmp_path, text)
    numbers = {"year": "1", "firm": "2", "destination": "3", "value": "4"}
    assert panel_of(tmp_path, text, columns=numbers).summary.value_used == 4


def test_files_may_name_and_order_their_columns_differently(tmp_path):
    files = ("who,country,year,value\nA,USA,2020,1.5\n", "value;year;quien;country\n2,5;2020;A;US\n")
    assert flows_of(panel_of(tmp_path, *files, columns={"firm": "who|quien"}))["value"].tolist() == [4]


def test_the_year_may_come_from_a_setting_or_the_files_names(tmp_path):
    for year in (2019, 2020):
        (tmp_path / f"expo_{year}.csv").write_text("firm,country,value\nA,USA,1\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"records\.year=2020"):
        panel_of(tmp_path, tmp_path / "expo_2019.csv")
    assert panel_of(tmp_path, tmp_path / "expo_2019.csv", year="2001").years == (2001,)
    assert panel_of(tmp_path, tmp_path / "expo_*.csv", year="filename").years == (2019, 2020)
