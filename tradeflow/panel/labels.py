"""The text of identifiers and codes, made uniform whatever program saved it."""

import re
import string
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tradeflow.arrays import Bools
from tradeflow.formats.binary.typed import compatible

_POOLED = (
    r"^[\W_]*(no disponi.*|n[aã]o (dispon[ií]vel|informad[oa]|identificad[oa]|declarad[oa])"
    r"|not (available|specified|stated|declared|identified)|(non|no) (identifi|d[eé]clar|especifi|"
    r"determin)\S*"
    r"|non (disponible|renseign\S*)|unknown|unidentified|unspecified|undisclosed|desconocid[oa]s?"
    r"|desconhecid[oa]s?|inconnue?s?|confiden[tc]i[ae]l(es)?|reservad[oa]|sigilos[oa]"
    r"|sin (informaci[oó]n|identifica\S*|nombre|datos?|nit|ruc|rut)|others?|otros|otras|outros|autres|varios"
    r"|various|diversos|divers|particulares|personas? natural(es)?|pessoas? f[ií]sicas?|private persons?"
    r"|(other|otros|outros|autres) (exporters|firms|exportadores|exportateurs)|9{7,}|x{4,}"
    r"|n\. ?[ad]|to (the )?order( of)?|a la orden|sin raz[oó]n social|no registrad[oa]|n[aã]o consta"
    r"|anonymous|an[oó]nimo|confidential (data|information)|(datos?|informaci[oó]n) (protegid|reservad)\S*"
    r"|(exportador|empresa) (no|n[aã]o) (identificad|declarad|informad)\S*|unknown (exporter|shipper|firm)"
    r"|gizli( veri| firma)?|x[ae]xx010101000)[\W_]*$|^-(1|9+)$|^-?21474836[2-4]\d$"
)
_NEGATIVE = r"^-\d+$"
_MISSING_CODES = 9
"""Surveys number their kinds of missing from -1 to -9. More negative identifiers than that are hashes."""
_SIMPLE = string.ascii_letters + string.digits + "-/"
"""Five or more of these make a label that needs no tidying, as most identifiers are."""
_ABSENT = r"^([\pP\pS ]*|n/[ad]|s/[din]|#n/[ad]|null|nan|none|<na>|\\n|#ref!|#value!)$"
"""What stands for an empty cell. Not NA, which is Namibia and may be a firm."""


def matches(labels: pa.Array, pattern: str) -> Bools:
    """Which labels match, whatever their case."""
    return np.asarray(pc.match_substring_regex(labels, pattern, ignore_case=True), bool)


def tidy(labels: pa.Array) -> pa.Array:
    """Without padding or wrapping, and with 1.234 and 1234.0 as 1234. An absent label is ""."""
    labels = labels.fill_null("")
    simple = pc.equal(pc.binary_length(pc.ascii_trim(labels, _SIMPLE)), 0)
    odd = ~np.asarray(pc.and_(simple, pc.greater(pc.binary_length(pc.ascii_trim(labels, "-/")), 4)), bool)
    some = compatible(labels.filter(odd))
    for pattern, replacement in (
        (r"[\x00-\x08\x{200b}\x{feff}]", ""),
        (r"[\s\pZ]+", " "),
        (r"^ | $", ""),
        (r"^(?:=\"(.*)\"|'([\d=+@-][^']*))$", r"\1\2"),
        (r"^(\d+)[.,]0$", r"\1"),
        (r"^([1-9]\d{0,2})[., ](\d{3})(?:[., ](\d{3}))?(?:[., ](\d{3}))?(-\w)?$", r"\1\2\3\4\5"),
        (f"(?i){_ABSENT}", ""),
    ):
        some = pc.replace_substring_regex(some, pattern, replacement)
    return pc.replace_with_mask(labels, pa.array(odd), some)


def tidy_texts(labels: Iterable[object]) -> list[str]:
    """`tidy`, for a list."""
    texts: list[str] = tidy(pa.array([str(label) for label in labels], pa.string())).to_pylist()
    return texts


def missing_codes(labels: Iterable[str]) -> set[str]:
    """The negative codes among some distinct labels, if they are few enough to stand for missing ones."""
    negative = {label for label in labels if re.match(_NEGATIVE, label)}
    return negative if len(negative) <= _MISSING_CODES else set()


def pooled(firms: pa.Array) -> Bools:
    """Which labels stand for many unnamed firms.

    They are words for "unknown", all nines, the ends of an integer's range, 0 among long numbers, and a few
    negative numbers among positive ones.
    """
    zero = matches(firms, r"^0+$")
    if zero.any() and (matches(firms, r"^\D*0*[1-9]\d{0,3}$") & ~zero).any():
        zero[:] = False  # The firms are numbered from zero.
    negative = np.asarray(pc.starts_with(firms, "-"), bool)
    few_negative = np.count_nonzero(negative) <= min(_MISSING_CODES, len(firms) / 3)
    if few_negative and negative.any():
        zero |= matches(firms, _NEGATIVE)
    return matches(firms, _POOLED) | zero


def rounded(labels: pa.Array) -> Bools:
    """Which codes a spreadsheet has rewritten as 8.50441E+11."""
    return matches(labels, r"^\d([.,]\d+e\+?|e\+)\d+$")
