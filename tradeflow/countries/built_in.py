"""The traits that need no file: from GeoNames, Unicode's CLDR and the UN's M49 regions."""

from collections.abc import Callable
from functools import cache
from typing import Any

from tradeflow.countries.names import plain
from tradeflow.countries.register import register, two_letter_codes

SOURCES = {
    "continent": "GeoNames' seven continents",
    "region": "the UN's M49 sub-regions",
    "languages": "official languages, from Unicode's CLDR",
    "borders": "land borders, from GeoNames",
    "population": "GeoNames' undated populations",
    "area": "GeoNames' areas",
    "latitude": "great circles between capitals, from GeoNames",
    "longitude": "great circles between capitals, from GeoNames",
}

_CONTINENTS = {"AF": "Africa", "AN": "Antarctica", "AS": "Asia", "EU": "Europe", "OC": "Oceania"}
_CONTINENTS |= {"NA": "North America", "SA": "South America"}
_REGIONS = dict.fromkeys(("MNE", "SRB", "XKX"), "Southern Europe")
"""Where the library departs from M49, or is silent."""
_NO_BORDER = {"CUB", "USA"}
"""GeoNames counts the fence of a naval base."""
_SUCCESSORS = {"ANT": "CUW", "SCG": "SRB"}
"""A former country has the capital and the languages of its main successor."""


def _regions() -> dict[str, str]:
    from countryinfo import all_countries

    facts = [country.info() for country in all_countries()]
    found = {
        one["ISO"]["alpha3"]: one["subregion"].replace("-Eastern", "-eastern")
        for one in facts
        if one.get("subregion")
    }
    return {code: region for code, region in (found | _REGIONS).items() if code in register()}


@cache
def _language_names() -> dict[str, str]:
    from babel import Locale

    english = Locale("en").languages
    names = {plain(code): name for code, name in english.items() if len(code) == 2}
    for language in ("fr", "pt", "es", "en"):
        local = Locale(language).languages
        names |= {plain(local[code]): name for code, name in english.items() if code in local}
    return names


def language_name(label: str) -> str:
    """The English name of a language given by its two-letter code or its name. Any other label stays."""
    return _language_names().get(plain(label), label)


def _languages() -> dict[str, frozenset[str]]:
    from babel import Locale
    from babel.languages import get_official_languages

    english = Locale("en").languages
    found = {}
    for code in register():
        official = get_official_languages(register()[_SUCCESSORS.get(code, code)].iso2, de_facto=True)
        spoken = {language.split("_")[0] for language in official} - {"und"}
        if spoken:
            found[code] = frozenset(english.get(language, language) for language in spoken)
    return found


def _borders() -> dict[str, frozenset[str]]:
    found: dict[str, set[str]] = {code: set() for code in register()}
    for code, entry in register().items():
        for neighbour in (two_letter_codes()[short] for short in entry.neighbours):
            if {code, neighbour} != _NO_BORDER:
                found[code].add(neighbour)
                found[neighbour].add(code)
    return {code: frozenset(neighbours) for code, neighbours in found.items()}


def _capitals(axis: str) -> dict[str, float]:
    found = {code: getattr(register()[_SUCCESSORS.get(code, code)], axis) for code in register()}
    return {code: degrees for code, degrees in found.items() if degrees is not None}


def _positive(field: str) -> dict[str, float]:
    return {code: figure for code, country in register().items() if (figure := getattr(country, field))}


@cache
def built_in(trait: str) -> dict[str, Any]:
    """A trait by ISO-3 code; empty for one that is not built in. Do not change the result."""
    makers: dict[str, Callable[[], dict[str, Any]]] = {
        "continent": lambda: {code: _CONTINENTS[one.continent] for code, one in register().items()},
        "region": _regions,
        "languages": _languages,
        "borders": _borders,
        "population": lambda: _positive("population"),
        "area": lambda: _positive("area"),
        "latitude": lambda: _capitals("latitude"),
        "longitude": lambda: _capitals("longitude"),
    }
    return makers[trait]() if trait in makers else {}
