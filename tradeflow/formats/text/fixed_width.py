"""Text whose columns lie at fixed positions, which a layout table gives."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tradeflow.formats.header import clean_name
from tradeflow.formats.raw import HEAD_ROWS, Batch, RawTable, Reading, Wanted, row_digests
from tradeflow.formats.text.lines import TextFile, drop_lines


class FixedWidth(RawTable):
    """A file of fixed-width lines."""

    place = "line"

    def __init__(self, file: TextFile, reading: Reading) -> None:
        assert reading.layout is not None
        self._file, self._layout = file, reading.layout
        lines = file.first_lines(HEAD_ROWS)
        rows = [[line[start:stop].strip() for _, start, stop, _ in self._layout] for line in lines]
        self._skip = reading.header or 0
        if reading.header is None and not re.search(r"\d\d", lines[0]):
            self._skip = 1 + (len(lines) > 1 and set(lines[1]) <= set("-=+| "))
        names = [clean_name(name) for name, *_ in self._layout]
        super().__init__(file.source.name, file.source.size, names, rows[self._skip :])
        self.notes += [file.note] if file.note else []

    def pieces(self, size: int) -> list[Any]:
        return [None] if size < 2**12 else self._file.pieces(size)

    def read(self, piece: Any, wanted: Wanted, size: int) -> Iterator[Batch]:
        skip = self._skip if piece is None or piece[0] == 0 else 0
        for block in self._file.blocks(piece, size):
            block, dropped = drop_lines(block, skip)
            skip -= dropped
            lines = block.split(b"\n")[:-1]
            text, columns = pa.array(lines, pa.string()), {}
            for column in wanted.columns:
                _, start, stop, decimals = self._layout[column]
                cells = pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(text, start, stop))
                if decimals and column in wanted.numbers:
                    cells = pc.replace_substring_regex(cells, r"^(-?\d+)$", rf"\1e-{decimals}")
                columns[column] = cells
            start, stop = (0, 0) if wanted.counter is None else self._layout[wanted.counter][1:3]
            digests = row_digests(line[:start] + line[stop:] for line in lines) if wanted.digest else None
            yield Batch(columns, np.arange(len(lines)) + dropped, len(lines) + dropped, digests)
