"""Product codes as the tariff writes them: digits alone, with any lost leading zeros."""

import re
from collections import defaultdict
from collections.abc import Collection

from tradeflow.errors import few
from tradeflow.records.reading.inputs import Remarks

_LAST_HEADING = {1: 6, 2: 10, 3: 9, 4: 10, 5: 11, 6: 4, 7: 14, 8: 14, 9: 10}
"""Of the Harmonized System's chapters 01 to 09, the only ones with a zero to lose."""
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


def restore(labels: Collection[str], remarks: Remarks) -> dict[str, str]:
    """The code of each of the records' distinct labels."""
    codes = {label: _digits(label) for label in labels}
    if any(re.fullmatch(r"[1-9]\d{3}[.,]\d", label) for label in labels):  # Then 8471.00 is now 8471.
        codes |= {label: label + "00" for label in labels if re.fullmatch(r"\d{3,4}", label)}
    if several := sum(_SEVERAL.match(label) is not None for label in labels):
        remarks.warnings.append(
            f"Product labels that list several codes: {several:,}. Each is a product of its "
            "own, and `digits` counts it under its first code."
        )
    by_length: dict[int, set[str]] = defaultdict(set)
    for code in codes.values():
        if code.isascii() and code.isdigit():
            by_length[len(code)].add(code)
    short = {code for length, own in by_length.items() if _lost_a_zero(length, by_length) for code in own}
    if short:
        first = min(short, key=lambda code: (-len(code), code))
        remarks.notes.append(
            f"Product codes whose lost leading zero is restored: {len(short):,}, such as 0{first}."
        )
    codes = {label: "0" + code if code in short else code for label, code in codes.items()}
    lengths = sorted({len(code) for code in codes.values() if code.isdigit()})
    if len(lengths) > 1:
        (remarks.warnings if lengths[0] < 6 else remarks.notes).append(
            f"Product codes have different lengths ({few(lengths)} digits). A short code is a product of its "
            "own, unless `digits` is as short. If short codes are totals of longer ones, remove their rows."
        )
    return codes
