"""Exchange rates and deflators from the user's tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.errors import InputError
from tradeflow.formats.dates import month_of
from tradeflow.records.options import RecordOptions
from tradeflow.records.reading import vocabulary as words

MONTHS = 13
"""Month 0 is for records whose month is unknown."""


def _series(path: Path, name: str) -> pd.DataFrame:
    """`year`, `figure`, and `month` and `currency` if the table has them."""
    from tradeflow.formats.table import read_table

    headings = list(read_table(path))
    roles = {
        role: next(
            (h for h in headings if h.lower() == role or (len(h) < 9 and pattern.search(words.plain(h)))),
            None,
        )
        for role, pattern in (
            ("year", words.YEAR),
            ("month", words.MONTH),
            ("currency", words.MEANINGS["currency"].words),
        )
    }
    rest = [heading for heading in headings if heading not in roles.values()]
    figure = next(
        (heading for heading in rest if heading.lower() == name), rest[0] if len(rest) == 1 else None
    )
    if roles["year"] is None or figure is None:
        raise InputError(f"{path} needs the columns year and {name}. It has: {', '.join(headings)}.")
    renamed = {figure: "figure"} | {heading: role for role, heading in roles.items() if heading}
    table = read_table(path, numbers=[roles["year"], figure])[list(renamed)].rename(columns=renamed)
    table = table.dropna(subset=["year", "figure"])
    if "month" in table:
        table["month"] = table["month"].map(month_of)
    if "currency" in table:
        table["currency"] = table["currency"].str.upper()
    if table.empty or (table["figure"] <= 0).any() or table.drop(columns="figure").duplicated().any():
        keys = " and ".join(role for role in table if role != "figure")
        raise InputError(f"{path} must give one positive {name} for each {keys}. Mend the table.")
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
