"""CEPII's and the World Bank's files, as they are downloaded."""

import re
from collections.abc import Sequence

import pandas as pd

from tradeflow.countries.built_in import built_in, language_name
from tradeflow.countries.codes import resolve
from tradeflow.countries.layers import Contents, Layer
from tradeflow.countries.register import is_country
from tradeflow.errors import InputError

HEADINGS = frozenset({"Country Code", "iso_o", "iso_d", "iso3", "langoff_1"})
"""These mark a download's header, under its title rows."""
_INDICATORS = {
    r"NY\.GDP\.MKTP(\.PP)?\.[CK]D": "gdp",
    r"NY\.GDP\.PCAP(\.PP)?\.[CK]D": "gdp_per_capita",
    r"SP\.POP\.TOTL": "population",
    r"AG\.(LND|SRF)\.TOTL\.K2": "area",
    r"PA\.NUS\.FCRF": "exchange_rate",
}
"""Any other series, such as GDP in local money or its growth, is a trait under its own code."""
_YEAR = re.compile(r"(\d{4})(\.0| \[YR\d{4}\])?")
_CEPII_PAIRS = {"dist": "distance", "contig": "border", "comlang_off": "language"}
_CEPII_CONTINENTS = {"North America": "America", "South America": "America", "Oceania": "Pacific"}


def is_download(names: Sequence[str]) -> bool:
    """Whether `add_download` knows a table with these columns."""
    columns = set(names)
    bank = {"Indicator Code", "Series Code", "IncomeGroup"} & columns and "Country Code" in columns
    return bool(bank) or {"iso_o", "iso_d", "dist"} <= columns or {"iso3", "langoff_1"} <= columns


def _numbers(cells: pd.Series, source: str) -> pd.Series:
    numbers = pd.to_numeric(cells, errors="coerce")
    bad = cells[numbers.isna() & cells.notna() & ~cells.isin(["", ".", ".."])]
    if len(bad):
        raise InputError(
            f"{source}, column {cells.name!r}: {bad.iloc[0]!r} is not a number.\n"
            "Give the file as it was downloaded, without saving it from a spreadsheet."
        )
    return numbers.astype(float)


def _add_world_bank(table: pd.DataFrame, source: str, contents: Contents) -> None:
    table = table[table["Country Code"].map(is_country)]  # The others are regional aggregates, or footnotes.
    if "IncomeGroup" in table:
        told = f"the World Bank's income groups at the date of {source}"
        contents.countries.append(
            Layer.of("income_group", told, list(table["Country Code"]), table["IncomeGroup"])
        )
        return
    years = {name: int(match[1]) for name in table if (match := _YEAR.fullmatch(name))}
    if not years:
        raise InputError(f"{source} has no column for a year. Download it with the years as columns.")
    for code, rows in table.groupby("Indicator Code" if "Indicator Code" in table else "Series Code"):
        trait = next((name for form, name in _INDICATORS.items() if re.fullmatch(form, code)), code)
        values = pd.concat([_numbers(rows[name], source) for name in years])
        dates = [year for year in years.values() for _ in range(len(rows))]
        keys = list(rows["Country Code"]) * len(years)
        contents.countries.append(Layer.of(trait, f"{code} in {source}", keys, values, dates))


def _add_cepii_pairs(table: pd.DataFrame, source: str, contents: Contents) -> None:
    codes = {label: resolve(label) for label in {*table["iso_o"], *table["iso_d"]}}
    keys = list(zip(table["iso_o"].map(codes), table["iso_d"].map(codes), strict=True))
    for name in ("dist", "contig", "comlang_off", "colony", "distcap", "distw"):
        if name in table:
            values = _numbers(table[name], source).tolist()
            contents.pairs.append(Layer.of(_CEPII_PAIRS.get(name, name), f"{name} in {source}", keys, values))


def _add_cepii_countries(table: pd.DataFrame, source: str, contents: Contents) -> None:
    main_last = table.assign(main=_numbers(table["maincity"], source)).sort_values("main", kind="stable")
    table = main_last.drop_duplicates("iso3", keep="last")  # A capital that is not the main city has a row.
    keys = [resolve(label) for label in table["iso3"]]
    # Countries younger than the file are put on its five continents, so that they compare with the others.
    continents = {code: _CEPII_CONTINENTS.get(name, name) for code, name in built_in("continent").items()}
    given = zip(keys, table["continent"], strict=True)
    continents |= {key: name for key, name in given if key and name not in ("No", ".", "")}
    spoken = [
        frozenset(language_name(name.strip()) for name in row if name.strip() not in ("", ".")) or None
        for row in table.filter(like="langoff_").itertuples(index=False)
    ]
    contents.countries.append(Layer.of("continent", source, list(continents), continents.values()))
    contents.countries.append(Layer.of("languages", source, keys, spoken))
    # Its coordinates are passed over: some are misprinted, and CEPII's distances have a file of their own.
    for name in ("area", "landlocked"):
        if name in table:
            contents.countries.append(Layer.of(name, source, keys, _numbers(table[name], source)))


def add_download(table: pd.DataFrame, source: str, contents: Contents) -> None:
    """Add what a table for which `is_download` holds says."""
    if "Country Code" in table:
        _add_world_bank(table, source, contents)
    elif "iso_o" in table:
        _add_cepii_pairs(table, source, contents)
    else:
        _add_cepii_countries(table, source, contents)
