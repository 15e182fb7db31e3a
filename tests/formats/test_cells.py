import numpy as np
import pyarrow as pa
import pytest

from tradeflow.errors import InputError
from tradeflow.formats.dates import AmbiguousDates, read_dates
from tradeflow.formats.numbers import parse
from tradeflow.formats.table import read_table


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("1.234|5,6|,35", [1234, 5.6, 0.35]),
        ("1,234|5.6|1e3", [1234, 5.6, 1000]),
        ("1.234|0.123", [1.234, 0.123]),
        ("1,234|1,23,456", [1234, 123456]),
        ("1 234,5|1'000|€ 7|3-|(4)", [1234.5, 1000, 7, -3, -4]),
        ("US$1,234.50| |NA|.|-|#N/A", [1234.5, *[np.nan] * 5]),
        ("12 kg|1,2,3|inf|1 2|2.5", [*[np.inf] * 4, 2.5]),
    ],
)
def test_the_whole_column_decides_the_decimal_mark(cells, values):
    parsed = parse(pa.array(cells.split("|")))
    assert parsed.doubt is None
    np.testing.assert_array_equal(parsed.values, values)


@pytest.mark.parametrize(
    ("labels", "dates"),
    [
        ("2004|2005|2.016", [(2004, 0), (2005, 0), (2016, 0)]),
        ("1601|2004", [(2016, 1), (2020, 4)]),
        ("2010|2011|1011|2013", [(2010, 0), (2011, 0), None, (2013, 0)]),
        ("201601|201712", [(2016, 1), (2017, 12)]),
        ("2012020|27012020", [(2020, 1), (2020, 1)]),
        ("20200131|20191201", [(2020, 1), (2019, 12)]),
        ("01/02/2020|03/04/2021", [(2020, 0), (2021, 0)]),
        ("1/2/20|25/4/21", [(2020, 2), (2021, 4)]),
        ("2020-05-17T10:00:00Z|2020m6|2021Q1", [(2020, 5), (2020, 6), (2021, 0)]),
        ("ene-20|15 août 2019|15DEC2018|3 de março de 2017", [(2020, 1), (2019, 8), (2018, 12), (2017, 3)]),
        ("2011-12|2019/2020", [(2011, 0), (2019, 0)]),
        ("2011-12|2019-03", [(2011, 12), (2019, 3)]),
        ("43831|44196", [(2020, 1), (2020, 12)]),
    ],
)
def test_dates_in_the_usual_spellings(labels, dates):
    assert read_dates(labels.split("|"))[0] == dates


def test_dates_that_may_be_two_years_need_their_spelling():
    with pytest.raises(AmbiguousDates):
        read_dates(["15-01-20"])
    assert read_dates(["15-01-20"], "YY-MM-DD")[0] == [(2015, 1)]


def test_a_side_table_keeps_its_codes_and_loses_its_titles(tmp_path):
    path = tmp_path / "sigma.csv"
    path.write_bytes(
        "Elasticités;;\n\nPRODUCT;Sigma;iso\n0101;2,5;NA\n;;\n0901;;CO\nSource: x;;\n".encode("cp1252")
    )
    table = read_table(path, text=["product"], numbers=["sigma"])
    assert table.fillna(-1).to_dict("list") == {
        "product": ["0101", "0901"],
        "sigma": [2.5, -1],
        "iso": ["NA", "CO"],
    }
    with pytest.raises(InputError, match="no column 'rate'"):
        read_table(path, numbers=["rate"])
    with pytest.raises(InputError, match="line 6, column iso: 'CO' is not a number"):
        read_table(path, numbers=["iso"])


def test_a_world_bank_download_has_years_for_names(real_data):
    for path in (real_data / "countries").glob("API_*"):
        table = read_table(path, text=["Country Code"], numbers=["2020"])
        assert (len(table), table["2020"].notna().sum() > 250) == (266, True)
