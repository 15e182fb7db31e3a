"""What a file says of countries, or of pairs of them."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

CATEGORIES = ("continent", "region", "income_group")
SETS = ("languages", "borders")
AMOUNTS = ("gdp", "gdp_per_capita", "population", "area")


@dataclass(frozen=True)
class Layer:
    """One trait from one file. A key is a country, or an (origin, destination) pair."""

    trait: str
    source: str
    values: dict[Hashable, dict[int | None, Any]]
    """By key, then by year. The year None holds for every year."""

    @classmethod
    def of(
        cls,
        trait: str,
        source: str,
        keys: Sequence[Hashable],
        values: Iterable[Any],
        years: Sequence[int | None] | None = None,
    ) -> Self:
        """A layer from parallel columns, without the missing values."""
        found: dict[Hashable, dict[int | None, Any]] = {}
        for key, year, value in zip(keys, years or [None] * len(keys), values, strict=True):
            if key is not None and value != "" and not pd.isna(value):
                found.setdefault(key, {})[year] = value
        return cls(trait, source, found)

    def get(self, key: Hashable, year: int | None) -> Any:
        """The value in that year, or None. With no year, the latest."""
        by_year = self.values.get(key, {})
        if year is None and by_year and None not in by_year:
            return by_year[max(dated for dated in by_year if dated is not None)]
        return by_year.get(year, by_year.get(None))

    def years(self) -> set[int]:
        """The years that it dates."""
        return {year for by_year in self.values.values() for year in by_year if year is not None}


@dataclass
class Contents:
    """All that some files say, in their order."""

    countries: list[Layer] = field(default_factory=list)
    pairs: list[Layer] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    """From each label in a user's table to its key: its ISO-3 code, or else the label itself."""
