"""The countries that firms choose among, with their traits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.countries.traits import Countries
from tradeflow.errors import InputError, few
from tradeflow.models.extended_gravity.theory import Geography, geography

PAIR_TRAITS = ("border", "continent", "language", "income_group")
INCOME_LIMITS = (735, 2935, 9075)
"""The paper's footnote 10: the World Bank's limits for 2002, in dollars a head."""
NAMED = 8
"""How many countries a message lists."""
EXTRA_TRAITS = ("rule_of_law", "real_exchange_rate")
"""The paper's other destination regressors, used if a `countries` table has them."""


class Markets(NamedTuple):
    """N foreign countries over T years."""

    keys: tuple[str, ...]
    geography: Geography
    gdp: Floats
    """(T, N)."""
    extras: dict[str, Floats]
    """Those of EXTRA_TRAITS that are known, each (T, N)."""
    conventions: dict[str, str]
    warnings: list[str]


def _nearest_year(values: Floats) -> Floats:
    """(T, N), with each gap filled from the last year before it, or else the first after."""
    return pd.DataFrame(values).ffill().bfill().to_numpy()


class Atlas:
    """What is known of some candidate countries and of home, which comes last."""

    def __init__(self, world: Countries, home: str, keys: Sequence[str], years: Ints) -> None:
        if not world.has("gdp"):
            raise InputError(f"The extended gravity model needs each country's GDP.\n{world.remedy('gdp')}")
        self.world, self.keys, self.years = world, list(keys), years
        labels = [*keys, home]
        tables = [world.traits(labels, int(year)) for year in years]
        numeric = ["gdp", "gdp_per_capita", "population"]
        numeric += [name for name in EXTRA_TRAITS if name in tables[0]]
        for name in numeric:
            if not all(pd.api.types.is_numeric_dtype(table[name]) for table in tables):
                raise InputError(f"The column {name} of `countries` holds text. Give numbers, or remove it.")
        self._amounts = {name: np.array([table[name] for table in tables], float) for name in numeric}
        self._shares = np.array([world.pair(trait, labels, labels, int(years[0])) for trait in PAIR_TRAITS])
        self._derived_income = not world.has("income_group")
        if self._derived_income:
            self._shares[-1] = self._same_income()
        for trait, shares in zip(PAIR_TRAITS, self._shares, strict=True):
            if np.isnan(shares[-1]).all():
                raise InputError(
                    f"The {trait.replace('_', ' ')} of the home country, {home}, is not known.\n"
                    f"{world.remedy(trait)}"
                )

    def _same_income(self) -> Floats:
        given = self._amounts["gdp_per_capita"]
        heads = np.where(np.isnan(given), self._amounts["gdp"] / self._amounts["population"], given)
        first = _nearest_year(heads)[0]
        group = np.where(np.isnan(first), np.nan, np.searchsorted(INCOME_LIMITS, first))
        return np.where(np.isnan(group[:, None] + group), np.nan, group[:, None] == group)

    def lacking(self) -> dict[str, str]:
        """For each candidate that cannot be used, the first trait that it lacks."""
        missing = {"gdp": np.isnan(self._amounts["gdp"]).all(axis=0)}
        missing |= {trait: np.isnan(row) for trait, row in zip(PAIR_TRAITS, self._shares[:, -1], strict=True)}
        return {
            key: trait
            for trait, lacks in reversed(missing.items())
            for key, absent in zip(self.keys, lacks[:-1], strict=True)
            if absent
        }

    def markets(self) -> Markets:
        """The candidates that have every trait."""
        lacking = self.lacking()
        keep: Bools = np.array([key not in lacking for key in self.keys] + [False])
        keys = np.array([*self.keys, ""])[keep]
        with_home = np.append(np.flatnonzero(keep), len(self.keys))
        amounts, warnings = {}, []
        for name in ("gdp", *(extra for extra in EXTRA_TRAITS if extra in self._amounts)):
            known = self._amounts[name][:, keep]
            amounts[name] = _nearest_year(known)
            if name == "real_exchange_rate":
                amounts[name] = np.where(amounts[name] > 0, amounts[name], np.nan)
            if (absent := np.isnan(amounts[name]).any(axis=0)).any():
                raise InputError(
                    f"`countries` has no usable {name} for {few(list(keys[absent]), NAMED)}."
                    "\nFill it in, or remove the column."
                )
            if (gaps := np.isnan(known).any(axis=0)).any():
                years = ", ".join(map(str, self.years[np.isnan(known).any(axis=1)]))
                warnings.append(
                    f"`countries` has no {name} for {few(list(keys[gaps]), NAMED)} in some of these years: "
                    f"{years}. The last year known stands in, or else the first."
                )
        conventions = {trait: self.world.source(trait) for trait in ("gdp", *PAIR_TRAITS)}
        if self._derived_income:
            conventions["income_group"] = "from the first year's GDP per head, at the paper's limits"
            warnings.append(
                "No income groups were given, so they come from GDP per head at the World Bank's limits for "
                f"2002. {self.world.remedy('income_group')}"
            )
        world = geography(self._shares[:, with_home][:, :, with_home] == 1)
        return Markets(tuple(keys.tolist()), world, amounts.pop("gdp"), amounts, conventions, warnings)


def positions(labels: Sequence[str], markets: Markets, world: Countries, option: str) -> list[int]:
    """Where the countries that an option names are among the markets."""
    found = []
    for label in labels:
        key = world.identify(label) or world.identify(label.upper())
        if key not in markets.keys:
            raise InputError(
                f"`{option}` names {label!r}, which is not among the sample's countries.\n"
                f"Choose from: {', '.join(markets.keys)}."
            )
        found.append(markets.keys.index(key))
    return list(dict.fromkeys(found))
