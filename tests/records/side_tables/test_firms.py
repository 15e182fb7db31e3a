import numpy as np
import pytest

from tradeflow.errors import InputError
from tradeflow.records.side_tables.firms import coverage_notes, read_attributes


def read(tmp_path, text):
    path = tmp_path / "firms.csv"
    path.write_text(text, encoding="utf-8")
    return read_attributes(path)


def test_identifiers_and_sectors_stay_text_and_amounts_become_numbers(tmp_path):
    table = read(
        tmp_path, "NIT,Año,Domestic sales,CIIU,capital,zone\n007,2016,10.5,0111,3,01\nNA,2017,,,4,02\n"
    )
    assert list(table) == ["firm", "year", "domestic_sales", "sector", "capital", "zone"]
    assert table.iloc[0].tolist() == ["007", 2016, 10.5, "0111", 3.0, "01"]
    assert table["firm"][1] == "NA" and np.isnan(table["domestic_sales"][1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("firm,year,employment\nSECRET,2016,1\nSECRET,2016,2\n", "line 3: this firm, year 2016 is"),
        ("firm,year,employment\n1234,2016,1\n1234.0,2016,2\n", "line 3: this firm, year 2016 is"),
        ("firm,year,employment\nSECRET,2016,-9\n", "line 2: employment is negative"),
        ("firm,year,employment\nSECRET,16,9\n", "four digits"),
        ("firm,year,employment\nSECRET,2016,9\n,2016,9\n", "line 3: there is no firm"),
        ("firm,employment\nSECRET,9\n", "no column `year`"),
        ("firm,year\nSECRET,2016\n", "only firms and years"),
    ],
)
def test_a_fault_is_placed_by_its_row_and_never_by_the_firm(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(tmp_path, text)
    assert "SECRET" not in str(refusal.value)


def test_non_exporters_are_counted_and_a_poor_match_is_a_warning(tmp_path):
    table = read(tmp_path, "firm,year,employment\nA,2016,1\nA,2017,1\nB,2016,2\n")
    notes, warnings = coverage_notes(table, ["A"])
    assert "1 of 1 exporters and 1 other firms, in 2016 to 2017" in notes[0] and not warnings
    assert "0 of 2 exporters" in coverage_notes(table, ["A-1", "B-2"])[1][0]
