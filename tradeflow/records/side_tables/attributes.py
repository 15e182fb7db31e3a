"""The optional file of firm-years: domestic sales, employment, sector. No message here names a firm."""

import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from tradeflow.errors import InputError
from tradeflow.formats.table import read_table

AMOUNTS = ("domestic_sales", "total_sales", "employment")

_HEADINGS = {
    "firm": "firm firm_id firmid nit ruc rut cnpj siren exporter exporter_id id empresa",
    "year": "year ano anio annee",
    "domestic_sales": "domestic_sales ventas_nacionales ventas_domesticas ventas_internas vendas_internas",
    "total_sales": "total_sales turnover ventas_totales vendas_totais chiffre_d_affaires",
    "employment": "employment employees workers empleo empleados emprego emploi effectifs",
    "sector": "sector industry isic ciiu nace setor secteur",
}
"""The first of a field's headings that the file has is taken."""
_LIKE_A_NUMBER = r"\s*(?:[-+]?(?!0\d)[\d.,]+(?:[eE][-+]?\d+)?|NA|)\s*"
"""A number with a leading zero is a code."""
_POORLY_COVERED = 0.5
"""Below this share of exporters, the likeliest cause is identifiers written in two ways."""


def _plain(heading: str) -> str:
    letters = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "_", letters.lower()).strip("_")


def _fields(path: Path, columns: Collection[str]) -> dict[str, str]:
    """From a column to the field that it holds."""
    plain = {_plain(column): column for column in columns}
    found = {}
    for field, headings in _HEADINGS.items():
        if heading := next((heading for heading in headings.split() if heading in plain), None):
            found[plain[heading]] = field
        elif field in ("firm", "year"):
            raise InputError(
                f"{path} has no column `{field}`. Its columns are: {', '.join(columns)}.\n"
                "Name them firm, year, and any of domestic_sales, total_sales, employment and sector."
            )
    if len(columns) == 2:
        raise InputError(f"{path} has only firms and years. Add a column such as domestic_sales or sector.")
    return found


def _refuse(path: Path, wrong: pd.Series, fault: str, remedy: str) -> None:
    if wrong.any():
        others = f" (and {wrong.sum() - 1:,} more)" if wrong.sum() > 1 else ""
        raise InputError(f"{path}, data row {wrong.to_numpy().argmax() + 1}{others}: {fault}.\n{remedy}.")


def read_attributes(path: Path) -> pd.DataFrame:
    """A row for each `firm` (text) and `year`, exporter or not, in the file's order.

    `domestic_sales`, `total_sales` and `employment` are floats, NaN where unknown, and `sector` is text, ""
    where unknown. Other columns keep their names, and are floats if they hold only numbers.
    """
    text = read_table(path)
    fields = _fields(path, list(text))
    if text.empty:
        raise InputError(f"{path} has no rows. Give a row for each firm and year, or leave out `attributes`.")
    numbers = [
        column
        for column in text
        if fields.get(column) in ("year", *AMOUNTS)
        or (column not in fields and text[column].str.fullmatch(_LIKE_A_NUMBER).all())
    ]
    table = read_table(path, numbers=numbers).rename(columns=fields)
    table = table.assign(**{name: table[name].str.strip() for name in ("firm", "sector") if name in table})

    _refuse(path, table["firm"] == "", "there is no firm", "Fill it in, or remove the row")
    whole_year = table["year"].between(1000, 9999) & (table["year"] % 1 == 0)
    _refuse(path, ~whole_year, "the year is missing or has not four digits", "Write years such as 2016")
    _refuse(
        path,
        table.duplicated(["firm", "year"]),
        "this firm and year have an earlier row",
        "Keep one row for each firm and year; add up plants first",
    )
    for name in (name for name in AMOUNTS if name in table):
        impossible = (table[name] < 0) | np.isinf(table[name])
        _refuse(
            path, impossible, f"{name} is negative or infinite", "Leave the cell empty where it is unknown"
        )
    return table.astype({"year": np.int32})


def coverage_notes(attributes: pd.DataFrame, exporters: Collection[str]) -> tuple[list[str], list[str]]:
    """Notes and warnings on how many of the `exporters` the attributes cover, and how many other firms."""
    firms = pd.Index(attributes["firm"].unique())
    covered = int(firms.isin(list(exporters)).sum())
    first, last = attributes["year"].min(), attributes["year"].max()
    note = (
        f"The attributes cover {covered:,} of {len(exporters):,} exporters and {len(firms) - covered:,} "
        f"other firms, in {first if first == last else f'{first} to {last}'}."
    )
    if covered >= _POORLY_COVERED * len(exporters):
        return [note], []
    return [], [f"{note} Check that both files write identifiers alike: check digits, leading zeros, dots."]
