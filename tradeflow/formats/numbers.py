"""Numbers written as text, with a decimal point or a decimal comma. The whole column decides which."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tradeflow.arrays import Floats
from tradeflow.formats.binary.typed import as_text, compatible

Mark = Literal["point", "comma"]

_MISSING = (
    r"(?i)^(|[.\-–—?*_]+|\.[a-z]|n[./]?[ad]\.?|s[./]?[di]\.?|nan|null|none|nil|missing|#n/[ad]|<na>|\\n)$"  # noqa: RUF001
)
_MONEY = (
    r"(?:U\$[SD]|[A-Z]{0,3}\p{Sc}|Rs\.?|Rp\.?|S/\.?|TL|F?CFA"
    r"|USD|EUR|GBP|ARS|BRL|CLP|CNY|COP|IDR|INR|JPY|MXN|PEN|RMB|TRY|UYU|VND|XAF|XOF|ZAR)"
)
_POINT = r"^[-+]?(\d+\.?\d*|\.\d+|[1-9]\d{0,2}((,\d{3})+|(,\d\d)+,\d{3})(\.\d*)?)([eE][-+]?\d+)?$"
_GRAMMAR: dict[Mark, str] = {"point": _POINT, "comma": _POINT.replace(",\\d", "[.]\\d").replace("\\.", ",")}
WITH_UNIT = (
    r"^ *(?P<number>[-+]?[\d.,]*\d(?: \d{3}[\d.,]*)*) ?"
    r"(?P<unit>(?:[A-DF-Za-df-z]|[eE][A-Za-z])[A-Za-z ./]*\d?) *$"
)
_EITHER = r"^[-+]?([1-9]\d{0,2}[.,]\d{3}|\d+([eE][-+]?\d+)?)$"
"""What proves nothing about the mark."""


class Example(NamedTuple):
    """A cell, and its position in the column."""

    row: int
    text: str


class Numbers(NamedTuple):
    """A column, or part of one. NaN is missing, and infinity is unreadable."""

    values: Floats
    if_comma: Floats | None = None
    """The other reading, where nothing here tells the mark; `values` then takes it to be a point."""
    proofs: dict[Mark, Example] = {}
    """A cell that can be read with only this mark."""
    doubt: Example | None = None
    """A cell such as 1,234, if there is no proof."""

    def read(self, mark: Mark) -> Floats:
        """The values, once the mark is known."""
        return self.if_comma if mark == "comma" and self.if_comma is not None else self.values


def _floats(column: pa.Array) -> Floats:
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _first(text: pa.Array, mask: pa.Array) -> Example | None:
    row = pc.index(mask, True).as_py()
    return None if row < 0 else Example(row, text[row].as_py())


def _bare(text: pa.Array, mark: Mark) -> Numbers | None:
    """The fast way, for a column with no thousands marks in which an early cell proves `mark`."""
    sign = "." if mark == "point" else ","
    content = text.buffers()[2]
    content = content.to_pybytes() if content else b""
    if (b"," if mark == "point" else b".") in content:
        return None
    proof = None
    if sign.encode() in content:
        top = text[:2000]
        marked = pc.and_(pc.match_substring(top, sign), pc.match_substring_regex(top, _GRAMMAR[mark]))
        if not (proof := _first(top, pc.and_not(marked, pc.match_substring_regex(top, _EITHER)))):
            return None
    if mark == "comma":
        text = pa.Array.from_buffers(
            text.type,
            len(text),
            [*text.buffers()[:2], pa.py_buffer(content.replace(b",", b"."))],
            offset=text.offset,
        )
    for gaps in ((), ("", "NA", ".", "NULL")):
        try:
            known = pc.if_else(pc.is_in(text, pa.array(gaps)), None, text) if gaps else text
            return Numbers(_floats(known), proofs={mark: proof} if proof else {})
        except pa.ArrowInvalid:
            continue
    return None


def _plain(text: pa.Array) -> pa.Array:
    """Without padding, currency signs, spaces between thousands, or an accountant's way with negatives."""
    text = pc.utf8_trim_whitespace(text)
    odd = pc.match_substring_regex(text, r"[^\d.,]")
    some = compatible(text.filter(odd))
    for pattern, replacement in (
        (r"^(?:=\"(.*)\"|'(.*))$", r"\1\2"),
        (r"[\x{2212}]", "-"),
        (r"[\x00\x{200b}-\x{200f}]", ""),
        (r"^\((.+)\)$|^(.*\d)-$", r"-\1\2"),
        (rf"^(-?){_MONEY}\pZ*(.+)$|^(.*\d)\pZ*{_MONEY}$", r"\1\2\3"),
        (r"^\((.+)\)$", r"-\1"),
    ):
        some = pc.replace_substring_regex(some, pattern, replacement)
    spaced = pc.match_substring_regex(some, r"^[-+]?\d{1,3}([\pZ'\x{2019}]\d{3})+([.,]\d*)?$")
    some = pc.if_else(spaced, pc.replace_substring_regex(some, r"[\pZ'\x{2019}]", ""), some)
    return pc.replace_with_mask(text, odd, some)


def parse(column: pa.Array, mark: Mark | None = None) -> Numbers:
    """Read a column with the given decimal mark, or else with the one that its cells prove."""
    kind = column.type
    if pa.types.is_floating(kind) or pa.types.is_integer(kind):
        return Numbers(_floats(column))
    if pa.types.is_decimal(kind):
        return Numbers(_floats(column.cast(pa.string())))
    text = as_text(column)
    marks: list[Mark] = [mark] if mark else ["point", "comma"]
    for candidate in marks:
        if (bare := _bare(text, candidate)) is not None:
            return bare
    text = _plain(text)
    blank = np.where(pc.match_substring_regex(text, _MISSING), np.nan, np.inf)
    fits = {candidate: pc.match_substring_regex(text, _GRAMMAR[candidate]) for candidate in marks}

    def read(candidate: Mark) -> Floats:
        digits = pc.replace_substring(text.filter(fits[candidate]), "," if candidate == "point" else ".", "")
        values = blank.copy()
        values[np.asarray(fits[candidate])] = _floats(pc.replace_substring(digits, ",", "."))
        return values

    if mark:
        return Numbers(read(mark))
    examples = {a: _first(text, pc.and_not(fits[a], fits[b])) for a, b in (marks, marks[::-1])}
    if proofs := {candidate: example for candidate, example in examples.items() if example}:
        return Numbers(read(next(iter(proofs))), proofs=proofs)
    doubt = _first(text, pc.and_(fits["point"], pc.match_substring_regex(text, "[.,]")))
    return Numbers(read("point"), read("comma") if doubt else None, doubt=doubt)


def apart_from_units(column: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Cells like 100 BAG as their numbers and their units. Any other cell stays, with no unit."""
    text = as_text(column)
    parts = pc.extract_regex(text, WITH_UNIT)
    return pc.coalesce(pc.struct_field(parts, "number"), text), pc.struct_field(parts, "unit").fill_null("")


def marks_shown(cells: Iterable[str]) -> set[Mark]:
    """The marks that some neighbouring cells prove. Product codes such as 0901.11 prove nothing."""
    shown: set[Mark] = set()
    for cell in map(str.strip, cells):
        if len(cell) < 40 and not re.match(r"\d{3,4}\.\d\d$|\d\d?\.\d{4}$|\d+\.0$", cell):
            fitting = [mark for mark, grammar in _GRAMMAR.items() if re.match(grammar, cell)]
            shown.update(fitting if len(fitting) == 1 else ())
    return shown


def currency_signs(cells: Iterable[str]) -> set[str]:
    """The currencies that some amounts are marked with. Every spelling of the dollar is $."""
    found = pc.extract_regex(pa.array(list(cells), pa.string()), f"(?P<sign>{_MONEY})").drop_null()
    same = {"US$": "$", "USD": "$", "U$S": "$", "U$D": "$", "U$": "$", "EUR": "€", "GBP": "£"}
    return {same.get(sign, sign.rstrip(".")) for sign in found.field("sign").to_pylist()}


def infer_mark(doubt: Example, neighbours: set[Mark], comma_separated: bool) -> Mark | None:
    """The mark of a column that proves none: that of the file's other numbers, if they agree.

    Failing those, 1.234 between commas has a decimal point, as in any standard CSV file.
    """
    if len(neighbours) == 1:
        return next(iter(neighbours))
    return "point" if comma_separated and not neighbours and "." in doubt.text else None
