"""One column of a table: what its heading says, and what its cells look like."""

import re
from collections import Counter
from functools import cached_property
from statistics import median

import numpy as np
import pyarrow as pa

from tradeflow.arrays import Floats
from tradeflow.countries import resolve
from tradeflow.formats.dates import NO_DATE, AmbiguousDates, read_dates
from tradeflow.formats.numbers import WITH_UNIT, parse
from tradeflow.formats.raw import RawTable
from tradeflow.panel.labels import tidy_texts
from tradeflow.records.reading import vocabulary

ONE_COUNTRY = 0.9
"""A column with this share of its rows in one country may well be the country that keeps the records."""
_COMMONEST = 40
"""So many labels are looked up, to tell whether a column holds countries."""


class Column:
    """Its kind is told from the table's head. Evidence between columns comes from the table's sample.

    In a file of `imports`, the heading is read as its counterpart would be in a file of exports.
    """

    def __init__(self, table: RawTable, position: int, imports: bool = False) -> None:
        self.position, self.name, self.table = position, table.names[position], table
        heading = vocabulary.mirrored(self.name) if imports else self.name
        self.plain, self.fields = vocabulary.plain(heading), vocabulary.fields_of(heading)

    @cached_property
    def cells(self) -> list[str]:
        """Those of the head that hold something."""
        cells = (row[self.position].strip() for row in self.table.head)
        return [cell for cell in cells if cell not in ("", ".", "-", "NULL")]

    @cached_property
    def labels(self) -> list[str]:
        """One for each row of the sample; "" where there is none."""
        return tidy_texts(row[self.position] for row in self.table.sample)

    @cached_property
    def amounts(self) -> Floats:
        """One for each row of the sample; NaN unless it is positive."""
        values = parse(pa.array([row[self.position] for row in self.table.sample], pa.string())).values
        return np.where(np.isfinite(values) & (values > 0), values, np.nan)

    @cached_property
    def years(self) -> list[int | None]:
        """One for each row of the sample."""
        distinct = sorted(set(self.labels))
        try:
            dates = dict(zip(distinct, read_dates(distinct)[0], strict=True))
        except AmbiguousDates:
            dates = {}
        return [date[0] if (date := dates.get(label)) else None for label in self.labels]

    @cached_property
    def countries(self) -> list[str | None]:
        """For each row of the sample with a common label, the country that it names in letters."""
        common = Counter(label for label in self.labels if not label.isdigit()).most_common(_COMMONEST)
        named = {label: resolve(label) for label, _ in common if label}
        return [named.get(label) for label in self.labels]

    def says(self, pattern: re.Pattern[str]) -> bool:
        """Whether the heading has one of the pattern's words."""
        return pattern.search(self.plain) is not None

    def mostly(self, pattern: str) -> bool:
        """Whether at least half of the cells match."""
        matching = sum(re.fullmatch(pattern, cell) is not None for cell in self.cells)
        return 2 * matching >= max(len(self.cells), 1)

    @cached_property
    def numeric(self) -> bool:
        """Whether it holds numbers, perhaps with a currency sign."""
        return self.mostly(r"\D{0,4}\d[\d\s.,'eE+-]*\D{0,4}|[.,]\d+")

    @property
    def with_units(self) -> bool:
        """Whether its cells are like 100 BAG."""
        return self.mostly(WITH_UNIT)

    @property
    def coded(self) -> bool:
        """Whether it holds numeric codes."""
        return self.mostly(r"\W{0,2}\d[\d. -]*\W?")

    @property
    def may_be_countries(self) -> bool:
        """Whether it holds codes, or the names of countries."""
        return self.mostly(r"[A-Za-z]{2,3}|\d+") or self.names_countries

    @property
    def names_countries(self) -> bool:
        """Whether most of its labels surely are countries."""
        return 2 * sum(map(bool, self.countries)) >= max(sum(map(bool, self.labels)), 1)

    @property
    def varied(self) -> bool:
        """Whether no one label has nearly all its rows."""
        counts = Counter(filter(None, self.labels))
        return max(counts.values(), default=0) < ONE_COUNTRY * counts.total()

    @property
    def all_dollars(self) -> bool:
        """Whether it is a column of currencies that has no other."""
        dollars = r"usd|(us |u s )?dol+ar\w*( \w+){0,3}"
        return bool(self.cells) and all(re.fullmatch(dollars, vocabulary.plain(cell)) for cell in self.cells)

    @property
    def dated(self) -> bool:
        """Whether it holds years or dates."""
        try:
            dates = read_dates([cell for cell in self.cells if not NO_DATE.fullmatch(cell)][:50])[0]
        except AmbiguousDates:
            return True
        return 2 * sum(map(bool, dates)) >= max(len(dates), 1) or self.short_years

    @property
    def short_years(self) -> bool:
        """Whether it holds years of two digits."""
        return self.says(vocabulary.YEAR) and self.mostly(r"\d\d?")

    @property
    def digits(self) -> float:
        """The usual number of digits in a cell, rounded up to an even one."""
        return (median([len(re.sub(r"\D", "", cell)) for cell in self.cells] or [0]) + 1) // 2

    @property
    def counts_rows(self) -> bool:
        """Whether it goes up by one from each row to the next, but for a fresh start now and then."""
        if len(self.cells) < 5 or not all(cell.isdecimal() and len(cell) < 16 for cell in self.cells):
            return False
        return bool(np.mean(np.diff(list(map(int, self.cells))) == 1) >= 0.8)


def columns_of(table: RawTable, imports: bool = False) -> list[Column]:
    """All of a table's."""
    return [Column(table, position, imports) for position in range(len(table.names))]
