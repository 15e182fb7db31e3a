"""Side tables as people keep them."""

from pathlib import Path

import pytest

from tests.records.ingesting import RECORDS, panel_of, table
from tradeflow.countries.traits import load_countries
from tradeflow.errors import InputError

TABLES = Path(__file__).parents[1] / "inputs" / "side-tables"


def traits(name):
    return load_countries([TABLES / name]).traits(["USA", "CAN", "DEU"])


def test_an_average_among_monthly_rates_is_refused_by_its_line(tmp_path):
    with pytest.raises(InputError, match="line 4: 'Average' is no month"):
        panel_of(tmp_path, TABLES / "records-for-rates.csv", exchange_rates=TABLES / "rates-with-average.csv")


def test_rates_by_month_need_records_with_months(tmp_path):
    rates = table(tmp_path, "rates.csv", "year,month,rate\n2019,1,4\n2019,2,5\n")
    with pytest.raises(InputError, match="by month, and some records of 2019 have no month"):
        panel_of(tmp_path, RECORDS, exchange_rates=rates)


def test_a_class_is_the_same_in_any_case():
    assert traits("continent-case.csv")["continent"].tolist() == ["America", "America", "Europe"]


def test_a_slash_separates_languages():
    assert traits("two-languages.csv")["languages"].tolist()[:2] == [{"English"}, {"English", "French"}]


def test_a_word_for_unknown_is_no_class():
    assert traits("unknown-income.csv")["income_group"].isna().tolist() == [True, True, False]
