"""The same records in every format, and the files that must be refused."""

import functools
import gzip
import http.server
import struct
import threading
import zipfile

import fsspec
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import zstandard

from tests.records.ingesting import HEADER, panel_of, random_records, said
from tradeflow.errors import InputError
from tradeflow.formats import limits

RECORDS = (
    random_records(60).round(2).assign(value=lambda frame: frame["value"].clip(1).round(2), quantity=2.0)
)
CSV = RECORDS.to_csv(index=False).encode()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return panel_of(tmp_path_factory.mktemp("plain"), CSV).fingerprint


def write_workbook(path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"Contents": ["Exports by firm"]}).to_excel(book, sheet_name="Index", index=False)
        for year, rows in RECORDS.groupby("year"):
            mixed = [str(v).replace(".", ",") if i % 2 else v for i, v in enumerate(rows["value"])]
            typed = rows.assign(product=rows["product"].astype(int), value=mixed)
            typed.to_excel(book, sheet_name=str(year), index=False, startrow=3, startcol=1)


def write_zip(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a/first.csv", RECORDS[:30].to_csv(index=False))
        archive.writestr("second.parquet", RECORDS[30:].to_parquet(index=False))
        archive.writestr("README.txt", "Exports by firm.\n")
        archive.writestr("__MACOSX/._first.csv", b"\0\5")


def write_dbf(path):
    fields = [(b"FIRM", b"C", 8), (b"PRODUCT", b"N", 10), (b"COUNTRY", b"C", 3), (b"DATE", b"D", 8)]
    fields += [(b"VALUE", b"N", 16), (b"QUANTITY", b"N", 6)]
    rows = [f" {f:<8}{int(p):>10}{d}{y}0315{v:16.3f}{q:6.3f}" for f, p, d, y, v, q in RECORDS.to_numpy()]
    rows.append("*" + rows[0][1:])
    head = struct.pack("<4BIHH20x", 3, 120, 1, 1, len(rows), 33 + 32 * len(fields), len(rows[0]))
    described = b"".join(struct.pack("<11sc4xB15x", *field) for field in fields)
    path.write_bytes(head + described + b"\r" + "".join(rows).encode() + b"\x1a")


def write_stata(path):
    dated = RECORDS.assign(year=pd.to_datetime(RECORDS["year"].astype(str), format="%Y"))
    dated.astype({"destination": "category"}).to_stata(path, write_index=False, convert_dates={"year": "tm"})


WRITERS = {
    "records.xlsx": write_workbook,
    "records.zip": write_zip,
    "records.dbf": write_dbf,
    "records.dta": write_stata,
    "records.sav": lambda path: pyreadstat.write_sav(RECORDS, str(path)),
    "records.xpt": lambda path: pyreadstat.write_xport(RECORDS, str(path)),
    "records.parquet": lambda path: RECORDS.to_parquet(path, row_group_size=7),
    "by-year": lambda path: RECORDS.to_parquet(path, partition_cols=["year"]),
    "really-text.xls": lambda path: RECORDS.to_csv(path, sep="\t", index=False),
    "records.csv.xz": lambda path: RECORDS.to_csv(path, index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_panel_in_small_batches(tmp_path, expected, name):
    WRITERS[name](tmp_path / name)
    assert panel_of(tmp_path, tmp_path / name, sizes=[960]).fingerprint == expected


def test_objects_give_the_same_panel(tmp_path, expected):
    typed = RECORDS.astype({"destination": "category", "product": float}).set_index(["firm", "year"])
    for source in (typed, pa.Table.from_pandas(RECORDS)):
        assert panel_of(tmp_path, source, sizes=[800]).fingerprint == expected


def test_fixed_width_follows_its_layout(tmp_path, expected):
    layout = tmp_path / "layout.csv"
    layout.write_bytes(
        b"name,width,decimals\nfirm,4,\nproduct,8,\ncountry,3,\nyear,4,\nvalue,14,2\nquantity,1,\n"
    )
    lines = "".join(
        f"{f:<4}{p:<8}{d}{y}{round(v * 100):014}{q:.0f}\n" for f, p, d, y, v, q in RECORDS.to_numpy()
    )
    assert panel_of(tmp_path, lines, layout=layout).fingerprint == expected


def test_a_sheet_may_be_chosen(tmp_path):
    write_workbook(tmp_path / "book.xlsx")
    assert "the records are on '2019', '2020'" in said(panel_of(tmp_path, tmp_path / "book.xlsx"))
    assert panel_of(tmp_path, tmp_path / "book.xlsx", sheet="2020").years == (2020,)
    with pytest.raises(InputError, match="Choose from: 2019, 2020, Index"):
        panel_of(tmp_path, tmp_path / "book.xlsx", sheet="2021")


def test_urls_are_read(tmp_path, expected):
    with fsspec.open("memory://customs/records.csv.gz", "wb") as file:
        file.write(gzip.compress(CSV))
    for url in ("memory://customs/records.csv.gz", "memory://customs/*.gz", "memory://customs"):
        assert panel_of(tmp_path, url).fingerprint == expected
    with pytest.raises(InputError, match="There is no file at memory://absent"):
        panel_of(tmp_path, "memory://user:secret@absent")


def test_a_download_is_read(tmp_path, expected):
    write_zip(tmp_path / "records.zip")
    (tmp_path / "records.gz").write_bytes(gzip.compress(CSV))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            for name in ("records.zip", "records.gz"):
                assert (
                    panel_of(tmp_path, f"http://127.0.0.1:{server.server_port}/{name}").fingerprint
                    == expected
                )
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (HEADER.encode(), "no records"),
        (gzip.compress(CSV)[:-40], "cut short"),
        (zstandard.compress(CSV)[:-40], "cut short"),
        (b"PK\x03\x04" + bytes(99), "cut short"),
        (b"PAR1" + bytes(99), "as Parquet"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "as a workbook"),
        (b"<stata_dta>" + bytes(99), "as a Stata file"),
        (b"%PDF-1.7", "PDF"),
        (b"<html><table>", "HTML"),
        (bytes(range(256)) * 9, "neither text nor"),
        (CSV + b"A,8.50441E+11,USA,2020,1,1\n", "lost digits"),
        (CSV + b"x" * (limits.LINE_BYTES + 2**20), "line of more than 4 MB"),
        (b"a," * limits.COLUMNS + b"a\n", "the limit is 20,000"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        panel_of(tmp_path, content)


def test_an_archive_may_not_expand_without_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 2**19)
    content = CSV + b"A,090111,USA,2020,1,1\n" * 2**17
    with zipfile.ZipFile(tmp_path / "large.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("records.csv", content)
    for source in (tmp_path / "large.zip", gzip.compress(content), zstandard.compress(content)):
        with pytest.raises(InputError, match="expands to more than 250 times"):
            panel_of(tmp_path, source)
