"""Reading a table that links product codes: the UN's correlation tables, or any two columns."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from tradeflow.errors import InputError
from tradeflow.formats.table import SideTable, tables_in
from tradeflow.panel.product_codes import restore

_DIGITS = re.compile(r"(?:ex\.? ?)?([0-9][0-9. ]*)", re.IGNORECASE)
"""The UN marks a code that is only partly matched with "ex"; the WCO writes 0101.21."""
_LOST_ZERO = re.compile(r"[1-9][0-9]{2,3}\.[1-9]")
_REVISION = re.compile(r"\bHS[ _]?(\d{4}|\d{2})\b", re.IGNORECASE)
_TITLE_ROWS = 10


class Links(NamedTuple):
    """The rows of one table. The codes of a row belong together, and so do rows with the same label."""

    rows: list[tuple[list[str], str]]
    """A row's product codes, and its label: a class of another scheme, or ""."""
    width: int | None
    """The length of its codes; None where codes are not numbers, and are matched whole."""
    unreadable: list[str]
    """Numbers in a column of codes that have another length."""


def read_sheets(path: Path) -> list[list[list[str]]]:
    """Each sheet's columns as text, headings included: a table may have none, or several rows of them."""
    tables = [SideTable(table).rows for table in tables_in(path, lambda _: 0, header=0)]
    sheets = [[table[name].tolist() for name in table] for table in tables]
    cells = (cell for columns in sheets for column in columns for cell in column)
    if damaged := next(filter(_LOST_ZERO.fullmatch, cells), None):
        raise InputError(
            f"{path} holds the code {damaged}, which lost its last zero as a decimal number.\n"
            "Store the codes as text, or without the full stop."
        )
    return sheets


def _as_codes(column: Sequence[str], products: Collection[str]) -> list[str]:
    """The column's numbers as codes like the records' `products`, and "" elsewhere."""
    digits = [re.sub(r"[. ]", "", match[1]) if (match := _DIGITS.fullmatch(cell)) else "" for cell in column]
    codes = restore(set(digits), products).codes
    return [codes[number] for number in digits]


def _usual_length(codes: Collection[str]) -> int:
    lengths = Counter(len(code) for code in codes if code)
    return max(lengths, key=lambda length: (lengths[length], length), default=0)


def _revision(column: Sequence[str]) -> int | None:
    for cell in reversed(column[:_TITLE_ROWS]):
        if match := _REVISION.search(cell):
            year = int(match[1])
            return year if year > 100 else year + (1900 if year > 80 else 2000)
    return None


def _in_use(revisions: Sequence[int | None], years: Sequence[int]) -> list[bool]:
    """Which of many revisions the sample may use: those in force, and one before, as countries adopt late."""
    if len(revisions) <= 2 or not years or None in revisions:
        return [True] * len(revisions)
    dated = [revision for revision in revisions if revision]
    first = sorted(revision for revision in dated if revision <= min(years))[-2:]
    return [min(first, default=0) <= revision <= max(years) for revision in dated]


def links_in(columns: list[list[str]], codes: Collection[str], years: Sequence[int]) -> Links | None:
    """The links on one sheet between codes like the records' `codes`; None if it has none."""
    columns = [column for column in columns if any(column)]
    if 2 * sum(code.isdigit() for code in codes) <= len(codes):
        rows = [([cell for cell in row if cell], "") for row in zip(*columns, strict=True)]
        return Links(rows, None, []) if len(columns) == 2 else None

    length = _usual_length(codes)
    numeric = [_as_codes(column, codes) for column in columns]
    widths = [_usual_length(column) for column in numeric]

    def matches(position: int) -> tuple[int, int]:
        width = min(widths[position], length)
        listed = {code[:width] for code in numeric[position] if code}
        return len(listed & {code[:width] for code in codes}), widths[position]

    best = max(range(len(columns)), key=matches, default=None)
    if best is None or not widths[best]:
        return None
    linked = [place for place, width in enumerate(widths) if width == widths[best]]
    labels = [""] * len(columns[best])
    if len(linked) == 1:
        others = [place for place in range(len(columns)) if place != best]
        others = others if len(others) == 1 else [place for place in others if widths[place]]
        if len(others) != 1:
            return None
        labels = columns[others[0]]
    in_use = _in_use([_revision(columns[place]) for place in linked], years)
    kept = [numeric[place] for place, used in zip(linked, in_use, strict=True) if used]
    rows = [
        ([column[row] for column in kept if len(column[row]) == widths[best]], label)
        for row, label in enumerate(labels)
    ]
    unreadable = [code for column in kept for code in column if code and len(code) != widths[best]]
    return Links([row for row in rows if row[0]], widths[best], unreadable)
