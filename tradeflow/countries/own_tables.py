"""A user's own table of countries, or of pairs of countries."""

import math
import re
from collections.abc import Collection, Hashable, Sequence

import pandas as pd

from tradeflow.countries.built_in import built_in, language_name
from tradeflow.countries.codes import resolve_all
from tradeflow.countries.layers import AMOUNTS, CATEGORIES, SETS, Contents, Layer
from tradeflow.countries.names import by_name
from tradeflow.errors import InputError
from tradeflow.formats.raw import RawTable
from tradeflow.formats.table import LIKE_A_NUMBER, SideTable
from tradeflow.formats.words import fold

_SYNONYMS = {"iso3": "country", "lat": "latitude", "lon": "longitude", "gdp_per_head": "gdp_per_capita"}
_SYNONYMS |= {"iso_o": "origin", "iso_d": "destination", "iso3_o": "origin", "iso3_d": "destination"}
_SYNONYMS |= {"exporter": "origin", "importer": "destination"}
_SYNONYMS |= {"dist": "distance", "contig": "border", "comlang_off": "language"}
_KEYS = ("country", "origin", "destination")
_SHARED = ("border", "language", *CATEGORIES)
_UNKNOWN = (
    r"\W*|#?n[./] ?[ad]\.?|s/[di]|nan|null|missing|unknown|unclassified|not (available|classified)|sin datos?"
)
_LIMITS = {"latitude": 90, "longitude": 180}


def _names(columns: Sequence[str]) -> dict[str, str]:
    """Our name for each column. The user's own traits are asked for by these, so accents and signs stay."""
    plain = {column: re.sub(r"[\s-]+", "_", column.strip().lower()) for column in columns}
    taken = set(plain.values())
    return {
        column: name if _SYNONYMS.get(name) in taken else _SYNONYMS.get(name, name)
        for column, name in plain.items()
    }


def _known(cells: pd.Series, trait: str) -> list[str]:
    """Text with "" for what is unknown. Classes that differ only in case or accents get one spelling.

    That is the built-in one if there is one, or else the first. NA is North America, or Namibia.
    """
    unknown = _UNKNOWN if trait in ("continent", "region", "borders") else f"{_UNKNOWN}|na"
    spellings = {fold(name): name for name in built_in(trait).values()} if trait in CATEGORIES else {}
    texts = ["" if re.fullmatch(unknown, fold(cell)) else " ".join(cell.split()) for cell in cells]
    return texts if trait == "borders" else [spellings.setdefault(fold(text), text) for text in texts]


def _items(cell: str) -> list[str]:
    return [item.strip() for item in re.split(r"[;|,/]", cell) if item.strip()]


def _neighbours(cell: str, listed: Collection[str]) -> list[str]:
    """Spaces separate neighbours too, except within one country's name."""
    whole = [[item] if item in listed or by_name(item) else item.split() for item in _items(cell)]
    return [label for labels in whole for label in labels]


def key_columns(columns: Sequence[str]) -> list[str]:
    """Our names for the columns that say whom a row describes; none if this is no table of traits."""
    names = set(_names(columns).values())
    return next((keys for keys in (["origin", "destination"], ["country"]) if names.issuperset(keys)), [])


def _typed(raw: RawTable) -> tuple[SideTable, pd.DataFrame]:
    """The table, and its rows under our names, with their numbers read."""
    table = SideTable(raw).rows
    names, keys = _names(list(table)), key_columns(raw.names)
    if keys == ["country"]:
        plural = {"language": "languages", "border": "borders"}
        names = {column: plural.get(name, name) for column, name in names.items()}
    text = (*_KEYS, *SETS, *CATEGORIES) if keys == ["country"] else _KEYS
    numeric = (*AMOUNTS, *_LIMITS, *_SHARED, "distance", "year")
    numbers = [
        column
        for column, name in names.items()
        if name not in text
        and (name in numeric or table[column].str.fullmatch(f"{LIKE_A_NUMBER}|n/a|N/A").all())
    ]
    side = SideTable(raw, numbers=numbers)
    table = side.rows.rename(columns=names)
    if table.columns.has_duplicates:
        raise InputError(f"{side.name} has two columns for {table.columns[table.columns.duplicated()][0]}.")
    for name in table.columns.drop(keys):
        if pd.api.types.is_string_dtype(table[name]):
            table[name] = _known(table[name], name)
    return side, table


def _check_ranges(side: SideTable, table: pd.DataFrame, keys: list[str]) -> None:
    rules = {}
    for name in table:
        if name in AMOUNTS or (name == "distance" and len(keys) == 1):
            rules[name] = (table[name] < 0) | ((table[name] == 0) & (name != "distance")), "positive"
        elif name == "distance":
            rules[name] = table[name] < 0, "in kilometres, and not negative"
        elif name in _LIMITS:
            rules[name] = table[name].abs() > _LIMITS[name], f"in degrees, within ±{_LIMITS[name]}"
        elif name in _SHARED and len(keys) == 2:
            rules[name] = table[name].notna() & ~table[name].isin([0, 1]), "1 if shared, else 0"
    for name, (wrong, rule) in rules.items():
        side.refuse(wrong, f"{name} is {{}}", f"It must be {rule}", table[name])


def add_own_table(raw: RawTable, source: str, contents: Contents) -> None:
    """Add the traits in a table that has `key_columns`."""
    (side, table), keyed_by = _typed(raw), key_columns(raw.names)
    _check_ranges(side, table, keyed_by)
    listed = {label for name in keyed_by for label in table[name]}
    neighbours = [_neighbours(cell, listed) for cell in table.get("borders", ()) if len(keyed_by) == 1]
    labels = listed.union(*neighbours)
    resolved = resolve_all(labels).codes
    key_of = {label: contents.labels.get(label) or resolved.get(label, label) for label in labels}
    if strangers := labels - listed - resolved.keys() - contents.labels.keys():
        raise InputError(
            f"{source} gives {min(strangers)!r} as a border, but it is no country and has no row.\n"
            "Mend its spelling, and separate neighbours with semicolons."
        )
    contents.labels.update(key_of)
    identified = table.assign(**{name: table[name].map(key_of) for name in keyed_by})
    if len(table):
        side.check_keys(
            identified.filter([*keyed_by, "year"]),
            optional=["year"],
            remedy="Keep one row, or tell them apart with a column `year`",
        )

    columns = [identified[name].tolist() for name in keyed_by]
    keys: list[Hashable] = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
    dates = table["year"] if "year" in table else [math.nan] * len(table)
    years = [None if math.isnan(year) else int(year) for year in dates]
    for name in table.columns.drop([*keyed_by, "year"], errors="ignore"):
        values = table[name].tolist()
        if len(keyed_by) == 2:
            if pd.api.types.is_numeric_dtype(table[name]):
                contents.pairs.append(Layer.of(name, source, keys, values, years))
            continue
        if name == "languages":
            spoken = (_items(re.sub(r"[&+]| (and|y|et|und|e) ", ";", cell)) for cell in values)
            values = [frozenset(language_name(item.title()) for item in items) or None for items in spoken]
        elif name == "borders":
            values = [frozenset(key_of[label] for label in row) for row in neighbours]
        contents.countries.append(Layer.of(name, source, keys, values, years))
