"""Joining the firm-year attributes to a panel's firms."""

import numpy as np
import pandas as pd

from tradeflow.errors import InputError, few
from tradeflow.panel.labels import tidy_texts
from tradeflow.records.options import RecordOptions
from tradeflow.records.reading.inputs import Remarks
from tradeflow.records.reading.whole_columns import listed_firms
from tradeflow.records.side_tables.attributes import coverage_notes, read_attributes
from tradeflow.records.side_tables.money import Money

_SALES = ("domestic_sales", "total_sales")


def load(
    options: RecordOptions, inherited: pd.DataFrame | None, money: Money, remarks: Remarks
) -> pd.DataFrame | None:
    """The attributes, filtered and converted as the records are. `inherited` are those of a source panel."""
    table = read_attributes(options.attributes) if options.attributes else inherited
    if table is None:
        return None
    table = table.assign(firm=pd.array(tidy_texts(table["firm"]), dtype="str"))
    if table.duplicated(["firm", "year"]).any():
        raise InputError(f"{options.attributes} writes one firm in two ways in a year. Keep one row for it.")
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


def join(table: pd.DataFrame, exporters: list[str], remarks: Remarks) -> tuple[pd.DataFrame, list[str]]:
    """The attributes with firms as codes; and every firm, those that do not export after those that do."""
    if len(table):
        notes, warnings = coverage_notes(table, exporters)
        remarks.notes += notes
        remarks.warnings += warnings
    firms = exporters + sorted(set(table["firm"].unique()) - set(exporters))
    codes = pd.Index(firms).get_indexer(table["firm"]).astype(np.int32)
    return table.assign(firm=codes).sort_values(["firm", "year"], ignore_index=True), firms
