import pandas as pd
import pytest

from tradeflow.errors import InputError
from tradeflow.formats.table import read_side_table

TITLE = "Tariffs by market\n\ndestination,year,rate\n"


def read(tmp_path, text, key="destination"):
    path = tmp_path / "side.csv"
    path.write_text(text, encoding="utf-8")
    return read_side_table(path, text=[key], numbers=["year", "rate"], keys=[key, "year"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "PER,2016,1\n\nPER,2016,2\n",
            "line 6: destination 'PER', year 2016 is listed twice, first on line 4",
        ),
        ("PER,2016,1\nGrand total,,1\n", "line 5: the destination 'Grand total' marks a total"),
        ("PER,2016,1\n,2016,1\n,2017,1\n", r"line 5 \(and 1 more\): there is no destination"),
        ("PER,2016,1\nUSA,,1\n", "line 5: there is no year"),
        ("PER,2016.5,1\n", "line 4: the year 2016.5 is not a whole year"),
        ("PER,2016,1\nUSA,mean,1\n", "line 5, column year: 'mean' is not a number"),
    ],
)
def test_a_bad_key_is_refused_by_file_line_and_name(tmp_path, rows, message):
    with pytest.raises(InputError, match=f"side.csv, {message}"):
        read(tmp_path, TITLE + rows)


def test_a_table_without_rows_is_refused(tmp_path):
    with pytest.raises(InputError, match="has no rows"):
        read(tmp_path, "destination,year,rate\n")


def test_a_firm_may_be_called_total_and_is_never_quoted(tmp_path):
    assert read(tmp_path, "firm,year,rate\nTotal,2016,1\n", "firm").rows["firm"].tolist() == ["Total"]
    with pytest.raises(InputError, match="this firm, year 2016 is listed twice") as refusal:
        read(tmp_path, "firm,year,rate\nSECRET,2016,1\nSECRET,2016,2\n", "firm")
    assert "SECRET" not in str(refusal.value)


def test_a_check_on_some_rows_names_the_row_of_the_sheet(tmp_path):
    pd.DataFrame({"Région": ["A", "B", "C"], "Rate": [-1, 2, -3]}).to_excel(tmp_path / "t.xlsx", index=False)
    table = read_side_table(tmp_path / "t.xlsx", text=["region"], numbers=["rate"])
    rates = table.rows["rate"][1:]
    with pytest.raises(InputError, match="sheet 'Sheet1', row 4: the rate is -3"):
        table.refuse(rates < 0, "the rate is {}", "Mend it", rates)


def test_a_percentage_is_not_taken_for_a_rate(tmp_path):
    with pytest.raises(InputError, match="no column 'rate'"):
        read(tmp_path, "destination,year,rate (%)\nPER,2016,5\n")


def test_a_side_table_keeps_its_codes_and_loses_its_titles(tmp_path):
    path = tmp_path / "sigma.csv"
    path.write_bytes(
        "Elasticités;;\n\nPRODUCT;Sigma;iso\n0101;2,5;NA\n;;\n0901;;CO\nSource: x;;\n".encode("cp1252")
    )
    table = read_side_table(path, text=["product"], numbers=["sigma"]).rows
    assert table.fillna(-1).to_dict("list") == {
        "product": ["0101", "0901"],
        "sigma": [2.5, -1],
        "iso": ["NA", "CO"],
    }
    with pytest.raises(InputError, match="no column 'rate'"):
        read_side_table(path, numbers=["rate"])
    with pytest.raises(InputError, match="line 6, column iso: 'CO' is not a number"):
        read_side_table(path, numbers=["iso"])


def test_a_world_bank_download_has_years_for_names(real_data):
    paths = list((real_data / "countries").glob("API_*"))
    assert len(paths) == 2
    for path in paths:
        table = read_side_table(path, text=["Country Code"], numbers=["2020"]).rows
        assert (len(table), table["2020"].notna().sum() > 250) == (266, True)
