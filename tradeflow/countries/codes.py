"""Destination labels to ISO-3 codes."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

from tradeflow.countries.names import by_abbreviation, by_name, is_free_zone
from tradeflow.countries.register import is_country, register, two_letter_codes
from tradeflow.errors import InputError

Scheme = Literal["auto", "iso", "comtrade", "none"]

_OTHER_CODES = {"ROM": "ROU", "ZAR": "COD", "TMP": "TLS", "PAL": "PSE", "YUG": "SCG", "BUR": "MMR"}
_OTHER_CODES |= {"KSV": "XKX", "UK": "GBR", "EL": "GRC", "XS": "SRB", "TP": "TLS", "ZR": "COD", "YU": "SCG"}
_OTHER_CODES |= {"XU": "GBR", "XI": "GBR"}
"""Withdrawn ISO codes, and those of CEPII, the World Bank and Eurostat."""
_FORMER_NUMBERS = {230: "ETH", 280: "DEU", 736: "SDN", 886: "YEM"}
_COMTRADE = {251: "FRA", 381: "ITA", 490: "TWN", 579: "NOR", 699: "IND", 757: "CHE", 841: "USA", 842: "USA"}
"""Where Comtrade departs from ISO. Its 490, "Other Asia, not elsewhere specified", is Taiwan in practice."""
_COMTRADE_AREAS = frozenset(
    {0, 97, 129, 221, 290, 471, 473, 527, 536, 568, 577, 636, 637, 837, 838, 839, 899}
)
"""Comtrade's codes for what is no country. They are no evidence against the scheme."""

_FIPS_ONLY = frozenset({"JA", "SP", "KS", "SW", "EI", "VM", "RP", "TU", "PO", "DA", "SF", "IZ", "KU"})
"""Of the US government's former codes, in which CH is China and GM Germany, some that ISO lacks."""

_RECOGNISED = 0.8
"""The share of codes that must be in a scheme. By chance, about a third of a national scheme's codes are."""
_ENOUGH_CODES = 6
"""Fewer codes than this may all be in a scheme by chance."""


class Resolution(NamedTuple):
    """What became of a set of labels."""

    codes: dict[str, str]
    """From each label that names a country to its ISO-3 code."""
    unmatched: list[str]
    notes: list[str]
    warnings: list[str]


@cache
def _numbers(comtrade: bool) -> dict[int, str]:
    current = {entry.number: code for code, entry in register().items() if entry.number}
    return current | _FORMER_NUMBERS | (_COMTRADE if comtrade else {})


def _number(label: str) -> int | None:
    match = re.fullmatch(r"\s*([0-9]{1,9})(?:\.0+)?\s*", label)
    return int(match[1]) if match else None


def _by_code(label: str) -> str | None:
    code = label.strip().upper()
    return code if is_country(code) else two_letter_codes().get(code) or _OTHER_CODES.get(code)


def resolve(label: str) -> str | None:
    """The ISO-3 code for one ISO or Comtrade code, or one name; None if it is not surely a country.

    For a column of labels use `resolve_all`, which notices a national scheme whose codes collide with ISO's.
    """
    number = _number(label)
    if number is not None:
        return _numbers(True).get(number)
    return _by_code(label) or by_name(label) or by_abbreviation(label)


def _key(label: str) -> str:
    number = _number(label)
    return label.strip().casefold() if number is None else str(number)


def _own_codes(path: Path, labels: Sequence[str]) -> dict[str, str | None]:
    """What the user's table says of each label that it lists: a country, or None for something else."""
    from tradeflow.formats.table import read_side_table

    side = read_side_table(path)
    table = side.rows
    columns = {name: [str(cell) for cell in table[name]] for name in table}
    keys = set(map(_key, labels))
    source = max(columns, key=lambda name: len(keys.intersection(map(_key, columns[name]))))
    if not keys.intersection(map(_key, columns[source])):
        raise InputError(
            f"{path} lists none of the records' destinations, such as {', '.join(labels[:3])}.\n"
            "Give a table with a column of the records' codes, and one of country names or ISO codes."
        )
    meanings = {name: resolve_all(cells).codes for name, cells in columns.items() if name != source}
    target = max(meanings, key=lambda name: len(meanings[name]), default=None)
    if target is None or not meanings[target]:
        raise InputError(f"{path} needs a column of country names or ISO codes beside {source!r}.")
    found: dict[str, str | None] = {}
    for row, (code, name) in enumerate(zip(columns[source], columns[target], strict=True)):
        country = meanings[target].get(name)
        if _key(code) in keys and found.setdefault(_key(code), country) != country:
            raise InputError(
                f"{side.place(row)}: the code {code!r} names two different places.\nKeep one row for it."
            )
    return {label: found[_key(label)] for label in labels if _key(label) in found}


def _resolve_numbers(numbers: Mapping[str, int], scheme: Scheme, result: Resolution) -> None:
    known = _numbers(scheme != "iso")
    telling = set(numbers.values()) - _COMTRADE_AREAS
    matches = telling & known.keys()
    if scheme == "auto" and len(matches) < _RECOGNISED * len(telling):
        result.warnings.append(
            f"Only {len(matches)} of {len(telling)} numeric destination codes are ISO or Comtrade codes, so "
            "they are taken for a national scheme and left as they are. Give its table with "
            "--set country_codes=FILE, or declare --set country_scheme=iso or comtrade."
        )
        return
    result.codes.update({label: known[number] for label, number in numbers.items() if number in known})
    if matches:
        kind = "Comtrade" if matches & _COMTRADE.keys() or scheme == "comtrade" else "ISO 3166"
        told = f"Numeric destinations are read as {kind} codes ({min(matches)} is {known[min(matches)]})."
        if scheme == "auto" and len(matches) < _ENOUGH_CODES:
            result.warnings.append(
                f"{told} So few could be national codes that look the same: confirm with --set "
                f"country_scheme={kind.split()[0].lower()}, or give a table with --set country_codes=FILE."
            )
        else:
            result.notes.append(told)


def _too_few(matches: int, codes: int) -> bool:
    return codes >= _ENOUGH_CODES and codes - matches > max(2, codes // 4)


def _resolve_text(labels: Sequence[str], scheme: Scheme, result: Resolution) -> None:
    short = {label for label in labels if re.fullmatch("[A-Za-z]{2}", label.strip())}
    matches = sum(_by_code(label) is not None for label in short)
    fips = len(_FIPS_ONLY.intersection(map(str.upper, short))) > 1
    if scheme == "auto" and (fips or _too_few(matches, len(short))):
        result.warnings.append(
            f"Only {matches} of {len(short)} two-letter destination codes are ISO codes, so they are taken "
            "for another scheme and left as they are. Give its table with --set country_codes=FILE, or "
            "declare --set country_scheme=iso."
        )
        labels = [label for label in labels if label not in short]
    shortened = []
    for label in labels:
        if country := _by_code(label) or by_name(label):
            result.codes[label] = country
        elif not is_free_zone(label) and (country := by_abbreviation(label)):
            result.codes[label] = country
            shortened.append(f"{label} is {country}")
    three = [label for label in labels if re.fullmatch("[A-Z]{3}", label)]
    if scheme == "auto" and _too_few(matches := len(result.codes.keys() & three), len(three)) and matches:
        result.warnings.append(
            f"Only {matches} of {len(three)} three-letter destination codes are ISO codes, and in another "
            "scheme even those may mean other countries. Give its table with --set country_codes=FILE, or "
            "declare --set country_scheme=iso."
        )
    if shortened:
        result.notes.append(f"Shortened country names: {'; '.join(shortened)}.")


def resolve_all(labels: Iterable[str], scheme: Scheme = "auto", table: Path | None = None) -> Resolution:
    """Resolve all the labels of one column together.

    The user's `table` comes first. Other numeric labels then stay unmatched, unless `scheme` names their
    scheme. Under "auto", codes are read as ISO or Comtrade only if most of them are; "none" reads no label.
    """
    distinct = sorted(set(labels))
    result = Resolution({}, [], [], [])
    own = _own_codes(table, distinct) if table and distinct else {}
    if table:
        result.codes.update({label: country for label, country in own.items() if country})
        result.notes.append(f"{table.name} names the country of {len(result.codes)} destination labels.")
    rest = [label for label in distinct if label not in own]
    numbers = {label: number for label in rest if (number := _number(label)) is not None}
    if scheme != "none":
        if numbers and (not table or scheme != "auto"):
            _resolve_numbers(numbers, scheme, result)
        _resolve_text([label for label in rest if label not in numbers], scheme, result)
    result.unmatched.extend(label for label in distinct if label not in result.codes)
    return result
