"""Product codes as the tariff writes them, in records and side tables: digits, with any lost zeros."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from tradeflow.errors import few
from tradeflow.formats.table import SideTable
from tradeflow.panel.labels import rounded, tidy_texts

_LAST_HEADING = {1: 6, 2: 10, 3: 9, 4: 10, 5: 11, 6: 4, 7: 14, 8: 14, 9: 10}
"""Of the Harmonized System's chapters 01 to 09, the only ones with a zero to lose."""
_HS_DIGITS = 6
_SURE = 0.9
"""The share of codes that must be real headings with a zero before them, where nothing else shows a loss."""
_CUT_SHORT = re.compile(r"\d{1,4}[.,]\d")
"""0603.10 or 84.10, once it has been a number."""
_CODE = re.compile(
    r"(?i:HS ?|_)?(\d+(?:[., -]\d+)*)(?:\.|(?<=\.\d{3}) ?[A-Z])?(?:\s*[-:|]\s*[^\W\d].*| [^\W\d]{3}.*)?"
)
"""Digits, then perhaps Argentina's check letter, or a description."""
_SEVERAL = re.compile(r"\d{4}\.?\d\d[\d.]*[,;|/ ]+\d{4}\.?\d\d")


def _digits(label: str) -> str:
    if _CUT_SHORT.fullmatch(label):
        label += "0"
    if match := None if _SEVERAL.match(label) else _CODE.fullmatch(label):
        return re.sub(r"\D", "", match[1])
    return re.sub(r"(?<=\d)\.(?=\w)", "", label) if re.match(r"\d{4}", label) else label


def _are_early_headings(codes: Collection[str]) -> bool:
    real = sum(len(code) > 2 and 1 <= int(code[1:3]) <= _LAST_HEADING.get(int(code[0]), 0) for code in codes)
    return real >= _SURE * len(codes)


def _lost_a_zero(length: int, by_length: dict[int, set[str]]) -> bool:
    """Whether the codes of this length did. Some countries' codes do have 9 or 11 digits."""
    codes, longer = by_length[length], by_length.get(length + 1, ())
    if any(code[0] == "0" for code in codes if code.strip("0")):
        return False
    if length % 2 == 0:
        return bool(longer) and _are_early_headings(codes) and not _lost_a_zero(length + 1, by_length)
    shorter = by_length.get(length - 1, ())
    if _are_early_headings(codes):
        return bool(longer) or not (shorter and _are_early_headings(shorter))
    return 2 * len(longer) >= len(codes)


def _by_length(codes: Iterable[str]) -> dict[int, set[str]]:
    found: dict[int, set[str]] = defaultdict(set)
    for code in codes:
        if code.isascii() and code.isdigit():
            found[len(code)].add(code)
    return found


def _lost_beside(length: int, by_length: dict[int, set[str]], products: Collection[str]) -> bool:
    """The same for a side table, whose few and coarse codes may tell less than the `products` do."""
    codes, lost = by_length[length], _lost_a_zero(length, by_length)
    if any(code[0] == "0" for code in codes):
        return lost
    if length % 2 == 0:  # Among codes of three digits, 90 is 090.
        longer = by_length.get(length + 1, ())
        odd_level = max(by_length) == length + 1 and not any(code[0] == "0" for code in longer)
        return lost or (odd_level and not _lost_beside(length + 1, by_length, products))
    as_given = len(codes & {product[:length] for product in products})
    restored = len(codes & {product[1 : length + 1] for product in products if product[:1] == "0"})
    if lost and max(map(len, products)) < _HS_DIGITS:  # They may be SITC codes, whose groups have 3 digits.
        return restored >= as_given
    return lost or length == 1 or restored > as_given


class Restored(NamedTuple):
    """The code of each label, and what the user should be told of them."""

    codes: dict[str, str]
    notes: list[str]
    warnings: list[str]


def restore(labels: Collection[str], products: Collection[str] = ()) -> Restored:
    """The code of each of a column's tidy labels. For a side table, give the `products` that it describes."""
    codes = {label: _digits(label) for label in labels}
    found = Restored(codes, [], [])
    if any(re.fullmatch(r"[1-9]\d{3}[.,]\d", label) for label in labels):  # Then 8471.00 has become 8471.
        codes |= {label: label + "00" for label in labels if re.fullmatch(r"\d{3,4}", label)}
    if several := sum(_SEVERAL.match(label) is not None for label in labels):
        found.warnings.append(
            f"Product labels that list several codes: {several:,}. Each is a product of its "
            "own, and `digits` counts it under its first code."
        )
    by_length = _by_length(codes.values())
    short = {
        code
        for length, own in by_length.items()
        if (_lost_beside(length, by_length, products) if len(products) else _lost_a_zero(length, by_length))
        for code in own
    }
    if short:
        first = min(short, key=lambda code: (-len(code), code))
        found.notes.append(
            f"Product codes whose lost leading zero is restored: {len(short):,}, such as 0{first}."
        )
    codes |= {label: "0" + code for label, code in codes.items() if code in short}
    lengths = sorted({len(code) for code in codes.values() if code.isdigit()})
    if len(lengths) > 1:
        (found.warnings if lengths[0] < _HS_DIGITS else found.notes).append(
            f"Product codes have different lengths ({few(lengths)} digits). A short code is a product of its "
            "own, unless `digits` is as short. If short codes are totals of longer ones, remove their rows."
        )
    return found


def product_keys(
    table: SideTable, column: str, products: Collection[str], *, digits: int = 0, unique: bool = True
) -> pd.Series:
    """A side table's `column` as codes of the sample's `products`, once its keys have been checked.

    `digits` is for a published table whose codes are known to have that many.
    """
    cells = table.rows[column]
    labels = tidy_texts(cells)
    table.refuse(
        rounded(pa.array(labels, pa.string())),
        "the code {} was stored as a float number, and has lost digits",
        "Store the codes as text",
        cells,
    )
    if digits:
        found = {label: label and _digits(label).zfill(digits * label[0].isdigit()) for label in labels}
    else:
        found = restore(set(labels), products).codes
    codes = pd.Series([found[label] for label in labels], dtype="str")
    table.check_keys(codes.to_frame("product"), unique=unique)
    if all(product[:1].isdigit() for product in products):
        table.refuse(~codes.str.match(r"\d"), "{} is no product code", "Mend it, or remove the row", cells)
    return codes
