import numpy as np
import openpyxl
import pandas as pd
import pytest

from tradeflow.errors import InputError
from tradeflow.records.side_tables.revisions import read_families


def recode(tmp_path, codes, *tables, years=()):
    paths = [tmp_path / f"table{number}.csv" for number in range(len(tables))]
    for path, text in zip(paths, tables, strict=True):
        path.write_text(text, encoding="utf-8")
    return read_families(paths).recode(codes, years)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_splits_and_merges_chain_into_one_family_across_tables(tmp_path):
    first = "old,new\n010110,010121\n010110,010129\n020110,020110\n"
    second = "old,new\n010129,030100\n010190,030100\n"
    found = recode(
        tmp_path, ["0101210000", "0301000010", "0101900000", "0201100000", "9999990000"], first, second
    )
    assert list(found.codes.values()) == ["010110", "010110", "020110", "010110", "999999"]
    assert found.sizes.iloc[0].tolist() == ["010110", 5, "010110 010121 010129 010190 030100"]
    assert "3 families: 2 of 1 code, 1 of 3 to 5" in found.notes[0]
    assert "010110 holds goods of chapters 01, 03" in found.warnings[0]
    assert any("999999" in note for note in found.notes)


def test_a_table_may_lack_its_header_and_its_leading_zeros(tmp_path):
    found = recode(tmp_path, ["010121", "010129", "850110"], "10121,10129\n8501.10,ex850120\n")
    assert found.codes == {"010121": "010121", "010129": "010121", "850110": "850110"}
    assert list(found.sizes["codes"]) == [2, 2]


def test_classes_of_another_scheme_group_codes_but_are_never_taken_for_codes(tmp_path):
    table = "hs,sitc\n010121,0015\n010129,0015\n020110,0101\n020120,00111\n"
    found = recode(tmp_path, ["010121", "010129", "010190", "020110"], table)
    assert list(found.codes.values()) == ["010121", "010121", "010190", "020110"]


def test_codes_that_are_not_numbers_are_matched_whole(tmp_path):
    assert recode(tmp_path, ["P1", "P10", "P2"], "old,new\nP1,P2\n").codes == {
        "P1": "P1",
        "P10": "P10",
        "P2": "P1",
    }


def test_records_coarser_than_the_table_get_coarser_families(tmp_path):
    assert recode(tmp_path, ["0101", "0301"], "old,new\n010110,030120\n").codes == {
        "0101": "0101",
        "0301": "0101",
    }


def test_a_un_workbook_gives_every_link_and_not_only_its_best_conversion(tmp_path):
    path = workbook(
        tmp_path / "un.xlsx",
        Conversion=[["From HS 2017", "To HS 2012"], ["030100", "030110"]],
        Correlation=[
            ["Between"],
            ["HS 2017", None, "HS 2012", "Relationship"],
            ["030100", "ex", 30110, "1:n"],
            ["030100", None, "030120", "1:n"],
        ],
        Notes=[["Read me"]],
    )
    assert set(read_families([path]).recode(["030110", "030120"]).codes.values()) == {"030100"}


def test_of_many_revisions_only_those_that_the_years_may_use_count(tmp_path):
    table = "HS02,HS07,HS12,HS17,HS22,SITC4\n" + "010100,010110,010110,010110,010900,0015\n"
    table += "010100,010120,010120,010120,010900,0015\n"
    assert len(recode(tmp_path, ["010110", "010120"], table, years=[2016, 2020]).sizes) == 2
    assert len(recode(tmp_path, ["010110", "010120"], table, years=[2016, 2022]).sizes) == 1


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (["old,new\n850110,850120\n"], "lists none"),
        (["code\n010121\n"], "no two columns"),
        (["old,new\n101.21,8501.1\n"], "lost its last zero"),
        (["old,new\n010121,010129\n", "old,new\n01012100,01012900\n"], "6 and 8 digits"),
    ],
)
def test_a_table_that_cannot_apply_is_refused(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        recode(tmp_path, ["01012100"], *tables)


def test_recoding_2016_into_hs_2017_creates_no_product_entry_or_exit(real_data):
    path = real_data / "products/HS2017toHS2012ConversionAndCorrelationTables.xlsx"
    table = pd.read_excel(path, sheet_name=1, header=1, dtype=str, engine="calamine")
    records = pd.read_csv(real_data / "colombia-customs/2016-01.csv", sep=";", dtype=str)
    old = records.assign(old=records["POSAR"].str.zfill(10).str[:6])[["NIT", "old"]].drop_duplicates()
    successors, rng = table.groupby("HS 2012")["HS 2017"].agg(list), np.random.default_rng(0)
    both = old.assign(new=[rng.choice(successors.get(code, [code])) for code in old["old"]])
    assert (both["old"] != both["new"]).sum() > 100

    family = read_families([path]).recode([*both["old"], *both["new"]]).codes
    assert both["old"].map(family).equals(both["new"].map(family))
    # One great family would pass that too: a code that the revision left alone must stay alone.
    unchanged = table[(table["Relationship"] == "1:1") & (table["HS 2012"] == table["HS 2017"])]["HS 2012"]
    alone = set(unchanged) & family.keys()
    assert len(alone) > 1500 and all(family[code] == code for code in alone)
    assert not alone & {family[code] for code in family.keys() - alone}
