"""Exchange rates and deflators from the user's tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.errors import InputError
from tradeflow.formats.dates import month_of
from tradeflow.formats.table import read_side_table
from tradeflow.records.options import RecordOptions
from tradeflow.records.reading import vocabulary

MONTHS = 13
"""Month 0 is for records whose month is unknown."""


def _series(path: Path, name: str) -> pd.DataFrame:
    """`year`, `figure`, and `month` and `currency` if the table has them."""
    side = read_side_table(path)
    headings = list(side.rows)
    roles = {
        role: next(
            (
                h
                for h in headings
                if h.lower() == role or (len(h) < 9 and pattern.search(vocabulary.plain(h)))
            ),
            None,
        )
        for role, pattern in (
            ("year", vocabulary.YEAR),
            ("month", vocabulary.MONTH),
            ("currency", vocabulary.MEANINGS["currency"].words),
        )
    }
    rest = [heading for heading in headings if heading not in roles.values()]
    figure = next(
        (heading for heading in rest if heading.lower() == name), rest[0] if len(rest) == 1 else None
    )
    if roles["year"] is None or figure is None:
        raise InputError(f"{path} needs the columns year and {name}. It has: {', '.join(headings)}.")
    renamed = {figure: "figure"} | {heading: role for role, heading in roles.items() if heading}
    side = side.reread(numbers=[roles["year"], figure])
    table = side.rows[list(renamed)].rename(columns=renamed).dropna(subset=["figure"])
    if "month" in table:
        cells, table["month"] = table["month"], table["month"].map(month_of)
        if table["month"].any():
            unreadable = (table["month"] == 0) & ~cells.str.fullmatch("0*")
            remedy = "Remove the row, or leave its month empty to serve for the months that have none"
            side.refuse(unreadable, "{} is no month", remedy, cells)
        table = table.sort_values("month", key=lambda months: months > 0, kind="stable")  # Months override.
    if "currency" in table:
        table["currency"] = table["currency"].str.upper()
    side.check_keys(table.drop(columns="figure").sort_index(), optional=["currency"])
    side.refuse(table["figure"] <= 0, f"the {name} is {{}}", "Give a positive one", table["figure"])
    return table


class Money:
    """What the records' values are divided by."""

    def __init__(self, options: RecordOptions) -> None:
        self.notes: list[str] = []
        self._tables: list[tuple[Path, pd.DataFrame]] = []
        if options.exchange_rates:
            self._tables.append((options.exchange_rates, _series(options.exchange_rates, "rate")))
            self.notes.append(f"Values are divided by the exchange rates in {options.exchange_rates.name}.")
        if options.deflator:
            table = _series(options.deflator, "deflator")
            ordered = table.sort_values([name for name in ("year", "month") if name in table])
            bases = ordered[ordered["figure"].isin([1, 100])]
            base = (ordered if bases.empty else bases).iloc[-1]
            self._tables.append((options.deflator, table.assign(figure=table["figure"] / base["figure"])))
            self.notes.append(f"Values are in the prices of {base['year']:.0f}, by {options.deflator.name}.")

    def __bool__(self) -> bool:
        return bool(self._tables)

    @property
    def by_currency(self) -> bool:
        """Whether each currency has a rate of its own."""
        return any("currency" in table for _, table in self._tables)

    @property
    def names(self) -> str:
        """The tables, for a message."""
        return " or ".join(str(path) for path, _ in self._tables)

    def divisors(self, years: Sequence[int], currencies: Sequence[str]) -> Floats:
        """(years, MONTHS, currencies), NaN where a table has no figure."""
        divisors = np.ones((len(years), MONTHS, len(currencies)))
        for _, table in self._tables:
            figures = np.full_like(divisors, np.nan)
            for row in table.to_dict("records"):
                months = row.get("month") or slice(None)
                which = [i for i, name in enumerate(currencies) if row.get("currency", name) == name]
                if row["year"] in years:
                    figures[years.index(row["year"]), months, which] = row["figure"]
            divisors *= figures
        return divisors
