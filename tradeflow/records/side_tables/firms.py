"""The user's tables of firms: attributes by year, and a list to keep. No message here names a firm."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from tradeflow.errors import InputError, few
from tradeflow.formats.table import LIKE_A_NUMBER, read_side_table
from tradeflow.formats.words import heading_key
from tradeflow.panel.labels import tidy_texts
from tradeflow.records.options import RecordOptions
from tradeflow.records.reading import vocabulary
from tradeflow.records.reading.inputs import Remarks
from tradeflow.records.side_tables.money import Money

_SALES = ("domestic_sales", "total_sales")
AMOUNTS = (*_SALES, "employment")

_HEADINGS = {
    "firm": "firm firm_id firmid nit ruc rut cnpj siren exporter exporter_id id empresa",
    "year": "year ano anio annee",
    "domestic_sales": "domestic_sales ventas_nacionales ventas_domesticas ventas_internas vendas_internas",
    "total_sales": "total_sales turnover ventas_totales vendas_totais chiffre_d_affaires",
    "employment": "employment employees workers empleo empleados emprego emploi effectifs",
    "sector": "sector industry isic ciiu nace setor secteur",
}
"""The first of a field's headings that the file has is taken."""
_POORLY_COVERED = 0.5
"""Below this share of exporters, the likeliest cause is identifiers written in two ways."""


def _fields(path: Path, columns: Collection[str]) -> dict[str, str]:
    """From a column to the field that it holds."""
    plain = {heading_key(column): column for column in columns}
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


def _holds_numbers(cells: pd.Series) -> bool:
    """A number with a leading zero is a code."""
    return bool(cells.str.fullmatch(LIKE_A_NUMBER).all() and not cells.str.match(r"[-+]?0\d").any())


def read_attributes(path: Path) -> pd.DataFrame:
    """A row for each `firm` (text) and `year`, exporter or not, in the file's order.

    `domestic_sales`, `total_sales` and `employment` are floats, NaN where unknown, and `sector` is text, ""
    where unknown. Other columns keep their names, and are floats if they hold only numbers.
    """
    side = read_side_table(path)
    fields = _fields(path, list(side.rows))
    numbers = [
        column
        for column, cells in side.rows.items()
        if fields.get(column) in ("year", *AMOUNTS) or (column not in fields and _holds_numbers(cells))
    ]
    side = side.reread(numbers=numbers)
    table = side.rows.rename(columns=fields)
    table["firm"] = pd.array(tidy_texts(table["firm"]), dtype="str")
    side.check_keys(
        table[["firm", "year"]], remedy="Keep one row for each firm and year; add up plants first"
    )
    side.refuse(
        ~table["year"].between(1000, 9999), "the year has not four digits", "Write years such as 2016"
    )
    for name in (name for name in AMOUNTS if name in table):
        side.refuse(table[name] < 0, f"{name} is negative", "Leave the cell empty where it is unknown")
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


def load_attributes(
    options: RecordOptions, inherited: pd.DataFrame | None, money: Money, remarks: Remarks
) -> pd.DataFrame | None:
    """The attributes, filtered and converted as the records are. `inherited` are those of a source panel."""
    table = read_attributes(options.attributes) if options.attributes else inherited
    if table is None:
        return None
    if options.firms:
        table = table[table["firm"].str.lower().isin([firm.lower() for firm in listed_firms(options.firms)])]
    if options.years:
        table = table[table["year"].isin(options.years)]
    if money and (sales := [name for name in _SALES if name in table]):
        years, position = np.unique(table["year"], return_inverse=True)
        divisors = money.divisors(years.tolist(), [""])[:, 0, 0]
        table = table.assign(**{name: table[name] / divisors[position] for name in sales})
        remarks.notes.append(
            "The attributes' sales are taken to be in the records' money, and converted alike."
        )
        if lacking := years[np.isnan(divisors)].tolist():
            remarks.warnings.append(
                f"The attributes' sales are unknown in {few(lacking)}: there is no single yearly rate or "
                "deflator."
            )
    return table


def join_attributes(
    table: pd.DataFrame, exporters: list[str], remarks: Remarks
) -> tuple[pd.DataFrame, list[str]]:
    """The attributes with firms as codes; and every firm, those that do not export after those that do."""
    if len(table):
        remarks.add(*coverage_notes(table, exporters))
    firms = exporters + sorted(set(table["firm"].unique()) - set(exporters))
    codes = pd.Index(firms).get_indexer(table["firm"]).astype(np.int32)
    return table.assign(firm=codes).sort_values(["firm", "year"], ignore_index=True), firms


def listed_firms(path: Path) -> list[str]:
    """The identifiers in a file with one on each line, or in a table's firm column."""
    table = read_side_table(path, header=0).rows
    if table.shape[1] == 1:  # A heading does no harm: no firm bears it.
        return tidy_texts(table.iloc[:, 0])
    table = read_side_table(path).rows
    headings = sorted(
        (name for name in table if "firm" in vocabulary.fields_of(name)), key=lambda n: n != "firm"
    )
    if not headings:
        raise InputError(f"{path} has several columns, and none is called firm.\nList one firm on each line.")
    return tidy_texts(table[headings[0]])
