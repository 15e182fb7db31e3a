"""Telling a file's format from its contents, whatever its name says."""

import re

from tradeflow.errors import InputError
from tradeflow.formats.binary.dbf import Dbf, is_dbf
from tradeflow.formats.binary.spreadsheet import sheets
from tradeflow.formats.binary.statistical import Statistical
from tradeflow.formats.binary.typed import Parquet
from tradeflow.formats.raw import RawTable, Reading
from tradeflow.formats.sources import Source
from tradeflow.formats.text.delimited import Delimited
from tradeflow.formats.text.fixed_width import FixedWidth
from tradeflow.formats.text.lines import TextFile

_STATISTICAL = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": "dta",
    rb"\$FL[23]": "sav",
    rb"\0{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xport",
}
_FOREIGN = {
    rb"%PDF": "a PDF document. Ask for the table as CSV or Excel",
    rb"Rar!|7z\xbc\xaf|.{257}ustar": "an archive of a kind that tradeflow does not open. Unpack it first",
    rb"(\xef\xbb\xbf)?\s*<(?i:!doctype|html|table|\?xml)": "HTML or XML. Save it as CSV or .xlsx",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON. Save it as CSV or Parquet",
    rb"SQLite format|.{4}Standard (Jet|ACE) DB": "a database. Export its table as CSV",
    rb"ARROW1|FEA1|RDX[23]\n|X\n\0\0\0": "an R or Feather file. Save it as Parquet or CSV",
    rb"version https://git-lfs": "a pointer to a file, and not the file. Fetch it with git lfs pull",
}


def open_tables(source: Source, reading: Reading) -> list[RawTable]:
    """The table in an unpacked source, or the sheets of a workbook."""
    start = source.start(512)
    if start.startswith(b"PAR1"):
        return [Parquet(source)]
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return sheets(source, reading)
    for magic, kind in _STATISTICAL.items():
        if re.match(magic, start):
            return [Statistical(source, kind, reading)]
    if is_dbf(start):
        return [Dbf(source, reading)]
    for magic, what in _FOREIGN.items():
        if re.match(magic, start, re.DOTALL):
            raise InputError(f"{source.name} is {what}.")
    file = TextFile.open(source, reading.encoding)
    return [FixedWidth(file, reading) if reading.layout else Delimited(file, reading)]
