"""The separator and quoting of delimited text, and splitting the lines that a fast parser would misread."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from tradeflow.formats import limits
from tradeflow.formats.header import filled
from tradeflow.formats.raw import Reading

SEPARATORS = ("\t", ";", "|", ",", "~", "^", "¦", "\x1f")
_RECORD_LINES = 1000
"""A quote that stays open for longer is a stray one."""

csv.field_size_limit(max(csv.field_size_limit(), 2 * limits.LINE_BYTES))


class Dialect(NamedTuple):
    """How cells are marked. A space stands for any run of spaces."""

    separator: str
    quote: str = '"'
    padded: bool = False
    """Whether spaces come between a separator and a quote."""

    @property
    def mark(self) -> str:
        """The one byte between cells, after `prepare`."""
        return self.separator if self.separator.isascii() and self.separator != " " else "\x1f"

    def prepare(self, block: bytes) -> bytes:
        """Lines of UTF-8 with `mark` between their cells, and no padding before a quote."""
        mark, quote = self.mark.encode(), self.quote.encode()
        if self.separator == " ":
            block = re.sub(rb"(?m)^[ \t]+|[ \t]+$", b"", block)
            return re.sub(rb'("[^"\n]*")|[ \t]+', lambda match: match[1] or mark, block)
        if self.mark != self.separator:
            block = block.replace(self.separator.encode(), mark)
        return re.sub(re.escape(mark) + b" +" + quote, mark + quote, block) if self.padded else block

    def cells(self, text: str, strict: bool = False) -> list[str]:
        """The cells of one record."""
        return next(csv.reader([text], delimiter=self.mark, quotechar=self.quote, strict=strict), [])

    def _ends_open(self, text: str) -> bool:
        return self.quote in text and self.cells(text + "\n")[-1].endswith("\n")

    def record(
        self, line: Callable[[int], str], start: int, count: int, width: int | None
    ) -> tuple[list[str], int] | None:
        """The record that begins at line `start` of `count`, and the line after it.

        A quote that opens a cell may go on over line breaks, or may be a stray one, as in 5" pipes. It is
        stray if taking it as a letter makes this line and the next into whole rows, or if it never closes.
        None if the lines run out first.
        """
        text = line(start)
        if not self._ends_open(text):
            return self.cells(text), start + 1
        literal = text.split(self.mark)
        if len(literal) == width and start + 1 < count and len(self.cells(line(start + 1))) == width:
            return self.literally(text), start + 1
        for stop in range(start + 1, start + _RECORD_LINES):
            if stop == count:
                return None
            text += "\n" + line(stop)
            if self.quote in line(stop) and not self._ends_open(text):
                try:
                    return self.cells(re.sub(f"{self.quote} +$", self.quote, text), strict=True), stop + 1
                except csv.Error:
                    break
        return self.literally(line(start)), start + 1

    def literally(self, text: str) -> list[str]:
        """The cells of a line with a stray quote."""
        whole = re.compile(f"{self.quote}[^{self.quote}]*{self.quote}")
        return [cell[1:-1] if whole.fullmatch(cell) else cell for cell in text.split(self.mark)]

    def records(self, lines: Sequence[str], width: int | None = None) -> Iterator[tuple[int, int, list[str]]]:
        """The first line (from 0), the line after the last, and the cells of each record in a sample."""
        lines = self.prepare("\n".join(lines).encode()).decode().split("\n")
        start = 0
        while start < len(lines):
            found = self.record(lines.__getitem__, start, len(lines), width)
            cells, stop = found or (self.literally(lines[start]), start + 1)
            yield start, stop, cells
            start = stop


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The commonest number of cells, among rows that are more than a title."""
    widths = Counter(len(row) for row in rows if filled(row) > 1) or Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width), default=1) or 1


def sniff(lines: Sequence[str], reading: Reading) -> Dialect:
    """The dialect that shows most known column names, and then the most regular rows."""
    text = "\n".join(lines)
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    given = reading.separator or (declared[1] if declared else None)

    def dialect(separator: str) -> Dialect:
        single = text.count(f"'{separator}'") >= len(lines) / 2 and f'{separator}"' not in text
        quote = "'" if single else '"'
        return Dialect(separator, quote, separator != " " and f"{separator} {quote}" in text)

    def merit(candidate: Dialect) -> tuple[bool, int, float, int]:
        rows = [cells for _, _, cells in candidate.records(lines[: limits.TITLE_LINES]) if filled(cells)]
        width = usual_width(rows)
        regular = sum(len(row) == width for row in rows) / max(len(rows), 1)
        others = set(SEPARATORS[:4]) - {candidate.separator}
        split = [row for row in rows[:40] if all(cell.count(mark) < 3 for cell in row for mark in others)]
        known = max((reading.recognise(row) for row in split if len(row) > 1), default=0)
        spaced = candidate.separator == " "
        fits = width > 1 and (known >= 3 and regular > 0.6 if spaced else known > 1 or regular >= 0.3)
        return fits, known * (known > 1), round(regular, 1), 0 if candidate.separator == "," else width

    if given:
        return dialect(given)
    for separators in ([mark for mark in SEPARATORS if mark in text], [" "]):
        merits = {candidate: merit(candidate) for candidate in map(dialect, separators)}
        if merits and merits[best := max(merits, key=merits.__getitem__)][0]:
            return best
    return Dialect("\x1f")
