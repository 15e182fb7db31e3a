import gzip

import numpy as np
import pytest

from tests.records.ingesting import HEADER, RECORDS, flows_of, panel_of, said, table
from tradeflow.errors import InputError


def test_every_fault_is_counted_by_rows_and_value(tmp_path):
    rows = [
        "TOTAL,090111,USA,2020,1",
        ",090111,USA,2020,2",
        "A,,USA,2020,4",
        "A,090111,,2020,8",
        "A,090111,USA,,16",
        *(f"A,090111,USA,2020,{gap}" for gap in ("", "NA", ".", "n/a")),
        "A,090111,USA,2020,0",
        "A,090111,USA,2020,(32)",
        "Desconocido,090111,USA,2020,64",
        "A,090111,USA,soon,128",
        "A,090111,USA,2020,1,5",
        "A,090111",
        HEADER,
        ",,,,",
        "A,Total,,,999",
        "A,090111,Total USA,2020,999",
        "Source: customs, provisional",
    ]
    told = panel_of(tmp_path, "\n".join([HEADER, *rows]), bad_rows="skip").summary
    assert {why: (aside.rows, aside.value) for why, aside in told.set_aside.items()} == {
        "wrong number of cells": (2, 0),
        "unreadable year": (1, 128),
        "missing firm": (1, 2),
        "missing product": (1, 4),
        "missing destination": (1, 8),
        "missing year": (1, 16),
        "missing value": (4, 0),
        "value not positive": (2, -32),
        "pooled unknown firm": (1, 64),
    }
    assert (told.rows_read, told.rows_used, told.value_read, told.firms) == (15, 1, 191, 1)


def test_a_second_header_in_another_order_is_refused_even_when_skipping(tmp_path):
    with pytest.raises(InputError, match="second header"):
        panel_of(
            tmp_path,
            RECORDS + "firm,product,destination,value,year,regime\nD,090111,USA,1999,2020,1\n",
            bad_rows="skip",
        )


def test_a_line_in_another_dialect_is_no_footnote(tmp_path):
    with pytest.raises(InputError, match="line 6: there are 1 cells"):
        panel_of(tmp_path, RECORDS + "D;090111;USA;2020;5;10\n")


@pytest.mark.parametrize(("firms", "kept"), [(["0", "1", "2"], 3), (["0", "900123456", "999999999"], 1)])
def test_firm_zero_is_a_pool_only_among_long_numbers(tmp_path, firms, kept):
    text = "\n".join([HEADER, *(f"{firm},090111,USA,2020,1" for firm in firms)])
    assert panel_of(tmp_path, text).summary.firms == kept
    assert panel_of(tmp_path, text, unknown_firms="").summary.firms == 3


@pytest.mark.parametrize(
    ("options", "value"),
    [
        ({"years": "2020-2021"}, 12),
        ({"chapters": "9,85"}, 9),
        ({"destinations": "Alemania,JP"}, 10),
        ({"keep": {"regime": "20"}}, 4),
        ({"drop": {"regime": "20", "firm": "a"}}, 10),
    ],
)
def test_filters_keep_what_they_name_and_count_the_rest(tmp_path, options, value):
    told = panel_of(tmp_path, RECORDS, **options).summary
    assert (told.value_used, sum(aside.value for aside in told.set_aside.values())) == (value, 15 - value)


@pytest.mark.parametrize("listing", ["B\nC\n", "firm\nB\nC\n", "name,firm\nx,B\ny,C\n"])
def test_a_list_of_firms_may_have_a_heading_or_not(tmp_path, listing):
    assert panel_of(tmp_path, RECORDS, firms=table(tmp_path, "firms.txt", listing)).summary.value_used == 14


def test_a_filter_that_leaves_nothing_says_what_there_is(tmp_path):
    with pytest.raises(InputError, match="years are 2019, 2020, 2021"):
        panel_of(tmp_path, RECORDS, years=1999)


def test_only_whole_rows_that_repeat_are_duplicates(tmp_path):
    text = f"{HEADER},declaration\n" + "".join(f"A,090111,USA,2020,1,{number}\n" for number in (1, 2, 3))
    assert not panel_of(tmp_path, text).summary.warnings
    panel = panel_of(tmp_path, text + "A,090111,USA,2020,1,2\n")
    assert "duplicates of another row: 1 of 4" in said(panel)
    assert panel.summary.value_used == 4


def test_a_file_given_twice_is_read_once(tmp_path):
    panel = panel_of(tmp_path, RECORDS, gzip.compress(RECORDS.encode()))
    assert panel.summary.value_read == 15
    assert "given twice" in said(panel)


def test_a_partly_covered_year_is_warned_of(tmp_path):
    months = [(2019, month) for month in range(1, 13)] + [(2020, 1), (2020, 2)]
    panel = panel_of(
        tmp_path, "firm,country,year,month,value\n" + "".join(f"A,US,{y},{m},1\n" for y, m in months)
    )
    assert "partly covered: 2020 (2 of 12 months)." in said(panel)


def test_imports_among_exports_are_warned_of(tmp_path):
    text = f"{HEADER},kind\nA,090111,USA,2020,1,Export\nB,090111,USA,2020,2,Import\n"
    assert "mixes imports with exports: Import has 66.7% of the value" in said(panel_of(tmp_path, text))
    assert not panel_of(tmp_path, text, drop={"kind": "IMPORT"}).summary.warnings


def test_free_zones_and_the_home_country_stay_with_a_note(tmp_path):
    panel = panel_of(
        tmp_path, "firm,country,year,value\nA,Zona Franca,2020,1\nA,Colombia,2020,3\n", home="CO"
    )
    assert panel.summary.value_used == 4
    assert "(Zona Franca) take 25.00%" in said(panel)
    assert "home country, COL, are 75.00%" in said(panel)


UNITS = """A,640311,DEU,2020,1,10,pairs,5
A,640312,DEU,2020,1,20,PAR,6
A,640391,DEU,2020,1,,,7
B,640411,DEU,2020,1,3,u,8
"""


def quantities(panel, digits):
    return np.concatenate([read().quantity for read in panel.partitions("product", digits)]).tolist()


def test_merged_products_of_different_units_are_measured_by_weight(tmp_path):
    panel = panel_of(tmp_path, f"{HEADER},quantity,unit,net_kg\n{UNITS}")
    assert (quantities(panel, 6), panel.products(6)["unit"].tolist()) == (
        [10, 20, 7, 3],
        ["pairs", "pairs", "kg", "u"],
    )
    assert (quantities(panel, 5), panel.unit_warnings(5)) == ([30, 7, 3], [])
    assert (quantities(panel, 4), panel.products(4)["unit"].tolist()) == ([18, 3], ["kg", "u"])
    assert "1 of 2 products" in panel.unit_warnings(4)[0]


def test_without_weights_only_the_commonest_unit_has_quantities(tmp_path):
    panel = panel_of(tmp_path, f"{HEADER},quantity,unit,other\n{UNITS}", drop={"product": "640391"})
    np.testing.assert_array_equal(quantities(panel, 2), [30, np.nan])


def test_a_concordance_joins_codes_into_families(tmp_path):
    revisions = table(tmp_path, "hs.csv", "old,new\n640399,640391\n640399,640392\n090111,090111\n")
    text = f"{HEADER}\nA,640399,USA,2016,1\nA,640391,USA,2017,2\nA,640392,USA,2017,4\n"
    panel = panel_of(tmp_path, text, concordance=revisions)
    assert flows_of(panel)[["product", "value"]].to_numpy().tolist() == [["640391", 1], ["640391", 6]]
    assert panel.families()["codes"].tolist() == [3]


@pytest.mark.parametrize("row", ["F,{},USA,2020,1\n", "F,090111,{},2020,1\n"])
@pytest.mark.parametrize(("codes", "used"), [(4, 2), (40, 40)])
def test_many_negative_codes_are_hashes_and_a_few_are_missing(tmp_path, row, codes, used):
    rows = "".join(row.format((-1) ** n * (123456789 + 977 * n)) for n in range(codes))
    assert panel_of(tmp_path, f"{HEADER}\n{rows}").summary.rows_used == used
