"""Which row holds the column names, below any titles."""

import itertools
import re
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from tradeflow.errors import InputError
from tradeflow.formats import limits
from tradeflow.formats.raw import Reading

Rows = Sequence[Sequence[str]]
_FIGURE = re.compile(r"[-+(]?[\d.,]*\d[\d.,/: -]*(e[-+]?\d+)?\)?", re.IGNORECASE)


class Header(NamedTuple):
    """The names, if there are any, and the position of the first row after them."""

    names: list[str] | None
    start: int


def is_figure(cell: str) -> bool:
    """Whether a cell is a number, a numeric code or a numeric date."""
    return len(cell) < 40 and _FIGURE.fullmatch(cell.strip()) is not None


def filled(row: Sequence[str]) -> int:
    """How many cells hold something."""
    return sum(bool(cell.strip()) for cell in row)


def clean_name(cell: str) -> str:
    """A column's name on one line."""
    return " ".join(cell.replace("\ufeff", "").replace("\u200b", "").split())


def _names_years(row: Sequence[str]) -> bool:
    figures = [cell.strip() for cell in row if is_figure(cell)]
    if len(figures) < 2 or not all(re.fullmatch(r"(19|20)\d\d", figure) for figure in figures):
        return False
    return all(a < b for a, b in itertools.pairwise(figures))


def _by_shape(rows: Rows) -> tuple[int, bool]:
    """The first row that is as full as the body, and whether it is a header and not a record."""
    counts = [filled(row) for row in rows]
    usual = median([count for count in counts if count > 1] or [1])
    full = [i for i, count in enumerate(counts) if count >= max(min(usual, 2), 0.6 * usual)]
    if not full:
        return 0, False
    wordy = [i for i in full[:5] if _names_years(rows[i]) or not any(map(is_figure, rows[i]))]
    body = next((i for i in full[:5] if i not in wordy), None)
    if body is None:
        return full[0], True
    above = [i for i in wordy if i < body]
    if above:
        return max(above, key=lambda i: (counts[i], -i)), True
    later = [rows[i] for i in full[1:]]
    for column, cell in enumerate(rows[body]):
        below = [row[column] for row in later if column < len(row) and row[column].strip()]
        if re.search(r"[^\W\d]{3}", cell) and below and all(map(is_figure, below)):
            return body, True
    return body, False


def find_header(name: str, rows: Rows, lines: Sequence[int], reading: Reading) -> Header:
    """The row that the user names, or the one with most names that the caller knows, or the first full one.

    `lines` numbers the `rows` from 1.
    """
    if reading.header == 0:
        return Header(None, 0)
    if reading.header is not None:
        if reading.header not in lines:
            raise InputError(f"{name} has no line {reading.header} near its top. Check --set header=LINE.")
        position = list(lines).index(reading.header)
    else:
        scores = [reading.recognise(row) for row in rows[: limits.TITLE_LINES]]
        position, is_header = _by_shape(rows)
        if max(scores, default=0) >= (2 if is_header else 3):
            position = scores.index(max(scores))
        elif not is_header:
            return Header(None, position)
    names = [clean_name(cell) for cell in rows[position]]
    below = rows[position + 1] if position + 1 < len(rows) else []
    if filled(below) and not any(map(is_figure, below)):  # Perhaps a header of two rows.
        joined = _joined(names, below)
        if reading.recognise(joined) > reading.recognise(names) >= 2:
            return Header(joined, position + 2)
    above = rows[position - 1] if position and reading.header is None else []
    if (
        filled(above) > 1
        and reading.recognise(joined := _joined(above, names)) > reading.recognise(names) >= 2
    ):
        return Header(joined, position + 1)
    return Header(names, position + 1)


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    return [clean_name(f"{a} {b}") for a, b in itertools.zip_longest(upper, lower, fillvalue="")]
