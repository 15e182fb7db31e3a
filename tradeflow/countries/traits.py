"""Traits of countries and of pairs: the built-in ones, overridden by the `countries` files."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.countries.built_in import SOURCES, built_in
from tradeflow.countries.codes import resolve
from tradeflow.countries.downloads import HEADINGS, add_download, is_download
from tradeflow.countries.layers import AMOUNTS, CATEGORIES, SETS, Contents, Layer
from tradeflow.countries.names import by_name
from tradeflow.countries.own_tables import add_own_table, key_columns
from tradeflow.countries.register import is_country
from tradeflow.errors import InputError
from tradeflow.formats.table import SideTable, tables_in

_EARTH_RADIUS = 6371.0
_DERIVED_FROM = {"distance": "latitude", "border": "borders", "language": "languages"}
"""The trait of countries from which each trait of pairs follows."""
_DOWNLOADS = {
    "gdp": "the World Bank's download of GDP (indicator NY.GDP.MKTP.CD)",
    "gdp_per_capita": "the World Bank's download of GDP per capita (indicator NY.GDP.PCAP.CD)",
    "population": "the World Bank's download of population (indicator SP.POP.TOTL)",
    "exchange_rate": "the World Bank's download of exchange rates (indicator PA.NUS.FCRF)",
    "income_group": "the zip of any World Bank indicator, whose metadata hold the income groups",
    "distance": "dist_cepii, from CEPII's GeoDist",
    "border": "dist_cepii, from CEPII's GeoDist",
    "language": "dist_cepii, from CEPII's GeoDist",
    "languages": "geo_cepii, from CEPII's GeoDist",
    "continent": "geo_cepii, from CEPII's GeoDist",
}


def _vocabulary(values: Iterable[Any]) -> set[str]:
    return {item for value in values for item in (value if isinstance(value, frozenset) else [value])}


class Countries:
    """All that is known of countries. Methods take ISO-3 codes, names, and the labels of a user's table."""

    def __init__(self, contents: Contents) -> None:
        self._labels = contents.labels
        self._pairs = contents.pairs
        self._layers: dict[str, list[Layer]] = {}
        self._replaced: set[str] = set()
        for layer in contents.countries:
            if layer.values and self._has_own_classes(layer):
                self._replaced.add(layer.trait)
                self._layers[layer.trait] = []
            self._layers.setdefault(layer.trait, []).append(layer)

    def _has_own_classes(self, layer: Layer) -> bool:
        """Whether it classifies in its own way. If so, what it does not list is unknown.

        Else a country that it leaves in "South America" would seem to differ from one it puts in "America".
        """
        if layer.trait not in (*CATEGORIES, "languages"):
            return False

        def classes(one: Layer) -> set[str]:
            return _vocabulary(value for by_year in one.values.values() for value in by_year.values())

        known = _vocabulary(self._built_in(layer.trait).values())
        known = known.union(*map(classes, self._layers.get(layer.trait, ())))
        return known.isdisjoint(classes(layer)) if layer.trait == "languages" else not classes(layer) <= known

    def _built_in(self, trait: str) -> dict[str, Any]:
        return {} if trait in self._replaced else built_in(trait)

    def identify(self, label: str) -> str | None:
        """A destination's key: its ISO-3 code, or its label in a user's table. None if it is no country.

        A number or two letters that ingest left unmatched stay so: they may be national codes.
        """
        if label in self._labels:
            return self._labels[label]
        return label if is_country(label) else by_name(label) if len(label) > 2 else None

    def home(self, label: str | None) -> str:
        """The key of the option `home`."""
        if label is None:
            raise InputError("The exporting country is needed. Name it with --set home=COUNTRY, such as COL.")
        key = self._labels.get(label) or resolve(label)
        if key is None:
            raise InputError(
                f"Cannot tell which country home={label} is.\n"
                "Give its ISO code, such as COL, or a row for it in a `countries` table."
            )
        return key

    def _value(self, trait: str, key: str | None, year: int | None) -> Any:
        for layer in reversed(self._layers.get(trait, ())):
            if (value := layer.get(key, year)) is not None:
                return value
        return self._built_in(trait).get(key) if key is not None and is_country(key) else None

    def _borders(self, key: str | None, year: int | None) -> frozenset[str] | None:
        """A border has two sides: a table that gives it for either country gives it for both."""
        found = built_in("borders").get(key or "")
        for layer in self._layers.get("borders", ()):
            listed = {other: row for other in layer.values if (row := layer.get(other, year)) is not None}
            naming = frozenset(str(other) for other, row in listed.items() if key in row)
            if key in listed:
                found = listed[key] | naming
            elif found is not None or naming:
                found = naming.union(other for other in found or () if other not in listed)
        return found

    def _values(self, trait: str, keys: Sequence[str | None], year: int | None) -> list[Any]:
        return [
            self._borders(key, year) if trait == "borders" else self._value(trait, key, year) for key in keys
        ]

    def traits(self, labels: Sequence[str], year: int | None = None) -> pd.DataFrame:
        """A row for each label: the usual traits, then the other columns of the user's tables.

        `languages` and `borders` are frozensets, or None; other unknowns are NaN. A dated trait is that of
        `year`, and is never borrowed from another year; with no `year`, it is each country's latest.
        """
        keys, index = (
            [self.identify(label) for label in labels],
            pd.Index(labels, dtype="str", name="country"),
        )
        columns = {}
        for trait in dict.fromkeys([*CATEGORIES, *SETS, *AMOUNTS, *self._layers]):
            values = self._values(trait, keys, year)
            is_text = trait in CATEGORIES or any(isinstance(value, str) for value in values)
            columns[trait] = pd.array(values, dtype=object if trait in SETS else "str" if is_text else float)
        return pd.DataFrame(columns, index=index)

    def _distances(
        self, origins: list[str | None], destinations: list[str | None], year: int | None
    ) -> Floats:
        def numbers(trait: str, keys: list[str | None]) -> Floats:
            return np.array(self._values(trait, keys, year), dtype=float)

        north, east = (np.radians(numbers(axis, origins))[:, None] for axis in ("latitude", "longitude"))
        to_north, to_east = (np.radians(numbers(axis, destinations)) for axis in ("latitude", "longitude"))
        across = np.cos(north) * np.cos(to_north) * np.sin((to_east - east) / 2) ** 2
        haversine = np.minimum(np.sin((to_north - north) / 2) ** 2 + across, 1)
        same = np.array(origins, dtype=object)[:, None] == np.array(destinations, dtype=object)
        within = 2 / 3 * np.sqrt(numbers("area", destinations) / np.pi)  # As CEPII: a disc's mean radius.
        distances = np.where(same, within, 2 * _EARTH_RADIUS * np.arcsin(np.sqrt(haversine)))
        if len(origins) == 1:  # In a table of countries, `distance` is from the one exporter.
            given = numbers("distance", destinations)
            distances = np.where(np.isnan(given), distances, given)
        return distances

    def _shared(
        self, trait: str, origins: list[str | None], destinations: list[str | None], year: int | None
    ) -> Floats:
        shared = np.full((len(origins), len(destinations)), np.nan)
        if trait in (*CATEGORIES, "border", "language"):
            own, other = (
                self._values(_DERIVED_FROM.get(trait, trait), keys, year) for keys in (origins, destinations)
            )
            for row, column in np.ndindex(shared.shape):
                if own[row] is None or other[column] is None:
                    continue
                if trait == "border":
                    shared[row, column] = destinations[column] in own[row]
                elif trait == "language":
                    shared[row, column] = not own[row].isdisjoint(other[column])
                else:
                    shared[row, column] = own[row] == other[column]
        return shared

    def pair(
        self, trait: str, origins: Sequence[str], destinations: Sequence[str], year: int | None = None
    ) -> Floats:
        """A trait of pairs, (origins, destinations), NaN where it is unknown.

        `distance` is in kilometres. `border`, `language`, `continent`, `region` and `income_group` are 1 if
        shared. A table of pairs overrides what follows from countries' traits, and may add its own columns.
        """
        rows, columns = ([self.identify(label) for label in labels] for labels in (origins, destinations))
        found = (
            self._distances(rows, columns, year)
            if trait == "distance"
            else self._shared(trait, rows, columns, year)
        )
        for layer in (layer for layer in self._pairs if layer.trait == trait):
            for row, column in np.ndindex(found.shape):
                value = layer.get((rows[row], columns[column]), year)
                if value is None and trait in (*_DERIVED_FROM, *CATEGORIES):
                    value = layer.get((columns[column], rows[row]), year)
                if value is not None:
                    found[row, column] = value
        return found

    def of_pairs(self, trait: str) -> bool:
        """Whether `trait` is had from `pair` alone, and not from `traits`."""
        only_paired = trait not in (*CATEGORIES, *self._layers) and any(
            one.trait == trait for one in self._pairs
        )
        return trait in _DERIVED_FROM or only_paired

    def _layers_of(self, trait: str) -> list[Layer]:
        own = [
            layer
            for name in {trait: 0, _DERIVED_FROM.get(trait, trait): 0}
            for layer in self._layers.get(name, ())
        ]
        return [
            layer
            for layer in [*own, *self._pairs]
            if layer.values and layer.trait in (trait, _DERIVED_FROM.get(trait))
        ]

    def _is_built_in(self, trait: str) -> bool:
        return _DERIVED_FROM.get(trait, trait) in SOURCES.keys() - self._replaced

    def has(self, trait: str) -> bool:
        """Whether the trait, of countries or of pairs, is known for any country."""
        return self._is_built_in(trait) or bool(self._layers_of(trait))

    def source(self, trait: str) -> str:
        """Where the trait comes from, in order of precedence."""
        sources = [layer.source for layer in reversed(self._layers_of(trait))]
        if self._is_built_in(trait):
            sources.append(SOURCES[_DERIVED_FROM.get(trait, trait)])
        return ", or else ".join(dict.fromkeys(sources)) or "not given"

    def remedy(self, trait: str) -> str:
        """A sentence on how to give the trait, or more of it."""
        keys = "origin, destination" if trait in _DERIVED_FROM else "country"
        download = f"{_DOWNLOADS[trait]}, or " if trait in _DOWNLOADS else ""
        years = set().union(*(layer.years() for layer in self._layers_of(trait)))
        covered = f" The files given have it for {min(years)} to {max(years)}." if years else ""
        return (
            f"Give --set countries=FILE with {download}a table with the columns {keys} and {trait}.{covered}"
        )


def _recognise(cells: Sequence[str]) -> int:
    return 3 * (len(HEADINGS.intersection(cells)) + len(key_columns(cells)))


def _add_file(path: Path, contents: Contents) -> None:
    """Every sheet or archived file that holds traits counts. A download's others only describe it."""
    tables = tables_in(path, _recognise)
    downloads = [table for table in tables if is_download(table.names)]
    own = [] if downloads else [table for table in tables if key_columns(table.names) and not table.hidden]
    if not downloads and not own:
        raise InputError(
            f"{path} is no CEPII or World Bank download, and has no column `country` (or `origin` and "
            f"`destination`).\nIts columns are: {', '.join(tables[0].names[:60])}."
        )
    for table in downloads:
        add_download(SideTable(table).rows, path.name, contents)
    for table in own:
        add_own_table(table, path.name, contents)


def load_countries(paths: Sequence[Path] = ()) -> Countries:
    """The built-in traits, overridden by the files at `paths`; a later file overrides an earlier one."""
    contents = Contents()
    for path in paths:
        _add_file(Path(path), contents)
    return Countries(contents)
