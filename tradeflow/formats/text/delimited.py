"""Delimited text. Arrow parses the regular lines; the few others are split one by one."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from tradeflow.arrays import Ints
from tradeflow.formats import limits
from tradeflow.formats.header import filled, find_header, is_figure
from tradeflow.formats.raw import (
    HEAD_ROWS,
    RUN_ROWS,
    Batch,
    CutInsideQuotes,
    RawTable,
    Reading,
    Wanted,
    check_width,
    row_digests,
    spread,
)
from tradeflow.formats.text.dialect import sniff, usual_width
from tradeflow.formats.text.lines import TextFile, drop_lines

COMPILED_BYTES = 2**28
"""From this size on, a file repays the loading of a compiled parser."""
Records = list[tuple[int, list[str]]]


class Delimited(RawTable):
    """A CSV file, or one of its kin."""

    place = "line"

    def __init__(self, file: TextFile, reading: Reading) -> None:
        name = file.source.name
        lines = file.first_lines(HEAD_ROWS + (reading.header or 0))
        self._file, self._dialect = file, sniff(lines, reading)
        width = usual_width([cells for _, _, cells in self._dialect.records(lines)])
        check_width(name, width)
        starts, stops, rows = zip(*self._dialect.records(lines, width), strict=True)
        names, first = find_header(name, rows, [start + 1 for start in starts], reading)
        self._skip = stops[first - 1] if first else 0
        body = [row for row in rows[first:] if filled(row)]
        width = self._least = usual_width(body) if names is None else len(names)
        if names is not None:
            full = [row for row in body if len(row) == width + 1]
            if len(full) > len(body) / 2 and not any(row[-1].strip() for row in full):
                names = [*names, ""]
            elif len(full) == len(body) > 1 and [row[0] for row in full[:2]] == ["1", "2"]:
                names = ["", *names]  # R writes row numbers without a name.
            self._least = max((i + 1 for i, text in enumerate(names) if text), default=1)
            names = names[: max(self._least, min(len(names), usual_width(body)))]
            width = len(names)
        head = [[*row[:width], *[""] * (width - len(row))] for row in body if len(row) >= self._least]
        size = file.source.size * (1 if file.source.plain else 6)
        super().__init__(name, size, names, head or ([] if names else [[""] * width]))
        self._head_bytes = sum(map(len, lines)) + len(lines)
        self._longer = len(lines) >= HEAD_ROWS
        self.comma_separated = self._dialect.separator == ","
        self._sparse_end = any(not row[-1].strip() for row in head if filled(row) > 2 and len(row) == width)
        self.notes += [file.note] if file.note else []

    def _further_rows(self) -> list[list[str]]:
        step, rows = self._head_bytes * RUN_ROWS // HEAD_ROWS + 1, []
        if self._longer and self._file.pieces(self._file.source.size // 2 + 1) != [None]:
            starts = range(self._head_bytes, self._file.source.size, step)
            for start in spread(starts):
                for block in self._file.blocks((start, min(start + step, starts.stop)), step):
                    rows += [cells for *_, cells in self._dialect.records(block.decode().split("\n"))]
        return [row for row in rows if len(row) == len(self.names)]

    def _digests(self, lines: list[bytes], wanted: Wanted) -> Any:
        if (at := wanted.counter) is not None:
            parts = (line.split(self._dialect.mark.encode(), at + 1) for line in lines)
            lines = [b"\0".join(cells[:at] + cells[at + 1 :]) for cells in parts]
        return row_digests(lines)

    def pieces(self, size: int) -> list[Any]:
        return self._file.pieces(size)

    def read(self, piece: Any, wanted: Wanted, size: int) -> Iterator[Batch]:
        skip, carried = self._skip if piece is None or piece[0] == 0 else 0, b""
        at_top = piece is None or piece[0] == 0  # Its numbers stay text, since they prove the decimal marks.
        for block in self._file.blocks(piece, size):
            compiled, at_top = self.size >= COMPILED_BYTES and not at_top, False
            block, dropped = drop_lines(block, skip)
            skip -= dropped
            batch, carried = self._parse(carried + self._dialect.prepare(block), wanted, False, compiled)
            if len(carried) > limits.LINE_BYTES:
                raise self._file.too_long()
            ragged = [(line + dropped, cells) for line, cells in batch.ragged]
            yield batch._replace(lines=batch.lines + dropped, span=batch.span + dropped, ragged=ragged)
        if piece is not None and (skip or (carried and piece[1] < self._file.source.size)):
            raise CutInsideQuotes
        if carried:
            yield self._parse(carried, wanted, True, False)[0]

    def _arrow(self, block: bytes, wanted: Wanted) -> tuple[dict[int, pa.Array], list[int]]:
        """The rows that have the right number of cells, and the positions of the others."""
        invalid: list[int] = []

        def note(row: Any) -> str:
            invalid.append(row.number - 1)
            return "skip"

        if not block:
            return {column: pa.array([], pa.string()) for column in wanted.columns}, []
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block),
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=_block_size(block),
                column_names=[str(column) for column in range(len(self.names))],
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self._dialect.mark,
                quote_char=self._dialect.quote,
                ignore_empty_lines=False,
                invalid_row_handler=note,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types={str(column): pa.string() for column in wanted.columns},
                include_columns=[str(column) for column in wanted.columns],
            ),
        )
        parsed = zip(wanted.columns, table.columns, strict=True)
        return {i: c.combine_chunks() if i in wanted.numbers else c for i, c in parsed}, invalid

    def _parse(self, block: bytes, wanted: Wanted, last: bool, compiled: bool) -> tuple[Batch, bytes]:
        """The rows of a block, and any record at its end whose quote is still open."""
        data = np.frombuffer(block, np.uint8)
        quoted = self._dialect.quote.encode() in block
        count = sum(int(np.count_nonzero(data[i : i + 2**18] == 10)) for i in range(0, len(data), 2**18))
        suspects: Ints = np.empty(0, int)
        if quoted:
            suspects = self._open_quotes(data)
        if not len(suspects):
            plain = None
            if compiled and not quoted:
                from tradeflow.formats.text.plain_lines import read_plain

                plain = read_plain(block, count, self._dialect.mark, len(self.names), wanted)
            columns, invalid = (plain, []) if plain else self._arrow(block, wanted)
            if not invalid and len(columns[wanted.columns[0]]) == count:
                digests = self._digests(block.split(b"\n")[:-1], wanted) if wanted.digest else None
                return Batch(columns, np.arange(count, dtype=np.int32), count, digests), b""
        return self._parse_with_care(block.split(b"\n")[:-1], suspects, wanted, last)

    def _open_quotes(self, data: Any) -> Ints:
        """The lines whose quotes are not plainly paired: an odd number, or an opening one inside a cell."""
        quotes, ends = np.flatnonzero(data == ord(self._dialect.quote)), np.flatnonzero(data == 10)
        before = np.searchsorted(quotes, ends)
        counts = np.diff(before, prepend=0)
        odd = counts % 2 == 1
        if odd.any():
            opening = quotes[(np.arange(len(quotes)) - np.repeat(before - counts, counts)) % 2 == 0]
        else:
            opening = quotes[::2]
        inside = ~np.isin(data[opening - 1], [10, ord(self._dialect.mark), ord(self._dialect.quote)])
        odd[np.searchsorted(ends, opening[inside])] = True
        return np.flatnonzero(odd)

    def _parse_with_care(
        self, lines: list[bytes], suspects: Ints, wanted: Wanted, last: bool
    ) -> tuple[Batch, bytes]:
        dialect, width, count = self._dialect, len(self.names), len(lines)
        regular, resume = np.ones(count, bool), 0
        records: Records = []
        for start in suspects.tolist():
            if start < resume:
                continue
            found = dialect.record(lambda number: lines[number].decode(), start, len(lines), width)
            if found is None and not last:
                count = start
                break
            cells, resume = found or (dialect.literally(lines[start].decode()), start + 1)
            regular[start:resume] = False
            records.append((start, cells))
        numbers = np.flatnonzero(regular[:count])
        columns, invalid = self._arrow(b"".join([lines[i] + b"\n" for i in numbers.tolist()]), wanted)
        records += [(line, dialect.cells(lines[line].decode())) for line in numbers[invalid].tolist()]
        whole: Records = []
        ragged: Records = []
        for line, cells in records:
            if self._is_whole(cells):
                whole.append((line, cells + [""] * (width - len(cells))))
            elif filled(cells):
                ragged.append((line, cells))
        for column, parsed in columns.items():
            split = pa.array([cells[column] for _, cells in whole], pa.string())
            columns[column] = pa.concat_arrays([*getattr(parsed, "chunks", [parsed]), split])
        numbers = np.append(np.delete(numbers, invalid), [line for line, _ in whole]).astype(np.int32)
        digests = self._digests([lines[i] for i in numbers.tolist()], wanted) if wanted.digest else None
        carried = b"".join(line + b"\n" for line in lines[count:])
        return Batch(columns, numbers, count, digests, sorted(ragged)), carried

    def _is_whole(self, cells: list[str]) -> bool:
        """Empty cells past the last column do no harm, unless a bare decimal comma has pushed them there."""
        width = len(self.names)
        if len(cells) < self._least or filled(cells[width:]):
            return False
        pushed = self.comma_separated and len(cells) == width + 1 and any(map(is_figure, cells[-2:]))
        return not (pushed and self._least == width and self._sparse_end)


def _block_size(block: bytes) -> int:
    """Arrow parses fastest in blocks that fit the processor's cache, but no line may span two of them."""
    half = 2**17
    short = all(block.find(b"\n", start, start + half) >= 0 for start in range(0, len(block), half))
    return 2 * half if short else len(block) + 1
