"""Which files and sheets are read, and what their names are taken to say."""

import gzip

import openpyxl
import pytest

from tests.records.ingesting import panel_of, said
from tradeflow.errors import InputError
from tradeflow.records.reading.file_names import without_folder

UNDATED = "firm,country,value\nA,USA,1\nB,USA,2\n"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("/me/Dropbox (MIT)/2023 paper/expo.csv", "expo.csv"),
        ("C:\\Program Files (x86)\\expo (1).csv", "expo (1).csv"),
        ("/raw (old)/all (1).zip (data (v2)/expo.csv)", "all (1).zip (data (v2)/expo.csv)"),
        ("/raw (old)/expo.xlsx, sheet 'FOB (USD)'", "expo.xlsx, sheet 'FOB (USD)'"),
    ],
)
def test_a_name_loses_its_folder_and_keeps_its_archives_member(name, expected):
    assert without_folder(name) == expected


def test_a_year_in_a_folders_name_is_not_the_files(tmp_path):
    folder = tmp_path / "Dropbox (MIT)" / "2023 paper"
    folder.mkdir(parents=True)
    (folder / "expo.csv").write_text(UNDATED, encoding="utf-8")
    with pytest.raises(InputError, match="does not hold one year"):
        panel_of(tmp_path, folder, year="filename")
    (folder / "expo.csv").rename(folder / "expo_2019.csv")
    assert panel_of(tmp_path, folder, year="filename").years == (2019,)


@pytest.mark.parametrize(("name", "year"), [("raw", "filename"), ("version=2", 2020)])
def test_a_file_beside_its_compressed_copy_is_read_once_wherever_it_lies(tmp_path, name, year):
    folder = tmp_path / name
    folder.mkdir()
    (folder / "expo_2020.csv").write_text(UNDATED, encoding="utf-8")
    (folder / "expo_2020.csv.gz").write_bytes(gzip.compress(UNDATED.encode()))
    panel = panel_of(tmp_path, folder, year=year)
    assert panel.summary.value_read == 3 and "given twice" in said(panel)


def test_a_years_sheet_that_is_passed_over_for_lack_of_a_column_is_warned_of(tmp_path):
    book = openpyxl.Workbook()
    for year, width in (("2019", 4), ("2020", 3)):
        sheet = book.create_sheet(year)
        for row in (["firm", "country", "value", "weight"], ["A", "USA", 1, 5], ["B", "USA", 2, 6]):
            sheet.append(row[:width])
    book.save(tmp_path / "expo.xlsx")
    warnings = panel_of(tmp_path, tmp_path / "expo.xlsx", year="filename").summary.warnings
    assert any("may hold records: expo.xlsx, sheet '2020'" in line for line in warnings)
