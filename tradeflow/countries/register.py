"""The countries that exist, from the extract of GeoNames beside this file."""

import csv
from functools import cache
from pathlib import Path
from typing import NamedTuple

TABLE = Path(__file__).with_name("geonames.csv")


class Country(NamedTuple):
    """A row of the table. A number, population or area of 0 is unknown."""

    iso3: str
    iso2: str
    number: int
    name: str
    continent: str
    """As two letters."""
    neighbours: list[str]
    """By land, as ISO-2 codes."""
    population: float | None
    area: float | None
    latitude: float | None
    """Of the capital, or failing that of the largest city."""
    longitude: float | None


@cache
def register() -> dict[str, Country]:
    """GeoNames' entry for each ISO-3 code. It adds Kosovo (XKX) and two former countries, ANT and SCG."""
    lines = TABLE.read_text(encoding="utf-8").splitlines()
    _, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    return {
        iso3: Country(
            iso3,
            iso2,
            int(number),
            name,
            continent,
            neighbours.replace(",", " ").split(),
            *(float(figure) if figure else None for figure in figures),
        )
        for iso3, iso2, number, name, continent, neighbours, *figures in rows
    }


@cache
def two_letter_codes() -> dict[str, str]:
    """From ISO-2 to ISO-3."""
    return {country.iso2: code for code, country in register().items()}


def is_country(label: str) -> bool:
    """Whether `label` is an ISO-3 code, as every destination that a panel has resolved is."""
    return label in register()


def name_of(label: str) -> str:
    """The English name for an ISO-3 code. Any other label is its own name."""
    return register()[label].name if is_country(label) else label
