import pytest

from tests.records.ingesting import RECORDS, flows_of, panel_of, said, table
from tradeflow.errors import InputError

MONTHLY = "firm,country,date,value\nA,USA,2020-01-20,40\nB,USA,2020-02-20,100\n"


def test_values_are_converted_and_deflated_with_the_attributes(tmp_path):
    panel = panel_of(
        tmp_path,
        RECORDS,
        exchange_rates=table(tmp_path, "rates.csv", "year,rate\n2019,2\n2020,4\n2021,8\n"),
        deflator=table(tmp_path, "cpi.csv", "Año;IPC\n2019;50\n2020;100\n2021;200\n"),
        attributes=table(tmp_path, "firms.csv", "firm,year,domestic_sales\nB,2020,40\nAA,2021,32\n"),
    )
    assert flows_of(panel)["value"].tolist() == [1, 2, 1, 0.5]
    assert panel.attributes().to_numpy().tolist() == [[1, 2020, 10], [3, 2021, 2]]
    assert panel.firm_codes(["AA", "B", "nobody"]).tolist() == [3, 1, -1]


def test_a_year_without_a_rate_is_refused(tmp_path):
    with pytest.raises(InputError, match="no figure for some records of 2021"):
        panel_of(tmp_path, RECORDS, exchange_rates=table(tmp_path, "r.csv", "year,rate\n2019,2\n2020,4\n"))


def test_several_currencies_are_warned_of_until_each_has_a_rate(tmp_path):
    text = "firm,country,date,value,currency\nA,USA,2020-01-20,10,EUR\nA,USA,2020-02-20,30,gbp\n"
    assert "several currencies (EUR, GBP)" in said(panel_of(tmp_path, text))
    rates = table(tmp_path, "r.csv", "year,month,currency,rate\n2020,1,EUR,2\n2020,2,EUR,9\n2020,2,GBP,3\n")
    panel = panel_of(tmp_path, text, exchange_rates=rates)
    assert flows_of(panel)["value"].tolist() == [15]
    assert "several currencies" not in said(panel)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2020,Average,4.5", "line 4: 'Average' is no month"),
        ("2020,Feb,4.5", "line 4: year 2020, month 2 is listed twice, first on line 3"),
        (",3,4.5", "line 4: there is no year"),
        ("2020,3,0", "line 4: the rate is 0"),
    ],
)
def test_a_bad_rate_is_refused_by_line(tmp_path, rows, message):
    rates = table(tmp_path, "r.csv", f"year,month,rate\n2020,1,4\n2020,2,5\n{rows}\n")
    with pytest.raises(InputError, match=message):
        panel_of(tmp_path, MONTHLY, exchange_rates=rates)


def test_a_yearly_rate_serves_only_for_months_without_their_own(tmp_path):
    rates = table(tmp_path, "r.csv", "year,month,rate\n2020,1,4\n2020,,5\n")
    assert flows_of(panel_of(tmp_path, MONTHLY, exchange_rates=rates))["value"].tolist() == [10, 20]
