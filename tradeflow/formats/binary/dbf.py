"""dBase and FoxPro tables, in which several customs offices still publish."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from tradeflow.errors import InputError
from tradeflow.formats.binary.typed import head_of
from tradeflow.formats.raw import HEAD_ROWS, Batch, RawTable, Reading, Wanted, row_digests
from tradeflow.formats.sources import Source
from tradeflow.formats.text import encodings

_VERSIONS = b"\x02\x03\x30\x31\x32\x43\x63\x83\x8b\xcb\xf5\xfb"
_PAGES = {
    1: "cp437",
    2: "cp850",
    3: "cp1252",
    0x57: "cp1252",
    0x64: "cp852",
    0x65: "cp866",
    0xC8: "cp1250",
    0xC9: "cp1251",
}
_BINARY = {("I", 4): "<i4", ("B", 8): "<f8", ("Y", 8): "<i8", ("T", 8): "<i8"}
_JULIAN_1970 = 2_440_588


def is_dbf(start: bytes) -> bool:
    """Whether a file begins as one."""
    return (
        len(start) >= 64
        and start[0] in _VERSIONS
        and start[2] <= 12
        and start[3] <= 31
        and start[43] in b"CNFDLMIBYTV"
        and 0 in start[32:43]
    )


class Dbf(RawTable):
    """A DBF file. Records marked as deleted are not rows."""

    def __init__(self, source: Source, reading: Reading) -> None:
        self._source = source
        start = source.start(2**18)
        self._count, self._offset, self._length = struct.unpack_from("<IHH", start, 4)
        page = reading.encoding or _PAGES.get(start[29])
        self._encoding = page or encodings.detect(start[self._offset :].replace(b"\0", b" "), None).name
        self._fields, names, position = [], [], 1
        for at in range(32, min(self._offset, len(start)) - 32, 32):
            if start[at] == 13:
                break
            kind, width = chr(start[at + 11]), start[at + 16]
            width += 256 * start[at + 17] if kind == "C" else 0
            names.append(start[at : at + 11].partition(b"\0")[0].decode("latin-1").strip())
            self._fields.append((kind, position, position + width))
            position += width
        if not names or position > self._length:
            raise self._damaged()
        everything = Wanted(frozenset(range(len(names))), frozenset())
        top = next(self.read(None, everything, HEAD_ROWS * self._length), None)
        head = head_of(list(top.columns.values())) if top else []
        super().__init__(source.name, self._count * self._length, names, head)

    def _damaged(self) -> InputError:
        return InputError(f"{self._source.name} is a DBF file that is damaged or cut short.\nCopy it again.")

    def pieces(self, size: int) -> list[Any]:
        step = max(size // self._length, 1)
        return list(range(0, self._count, step)) if self._source.plain and self._count else [None]

    def read(self, piece: Any, wanted: Wanted, size: int) -> Iterator[Batch]:
        step = max(size // self._length, 1)
        with self._source.open() as stream:
            stream.read(self._offset)
            if piece:
                stream.seek(self._offset + piece * self._length)
            for first in range(0, self._count, step) if piece is None else [piece]:
                count = min(step, self._count - first)
                data = stream.read(count * self._length)
                if len(data) < count * self._length:
                    raise self._damaged()
                records = np.frombuffer(data, np.uint8).reshape(count, self._length)
                live = np.flatnonzero(records[:, 0] != ord("*"))
                records = records[live]
                columns = {i: self._column(records, i, i in wanted.numbers) for i in wanted.columns}
                if wanted.counter is not None:
                    records[:, slice(*self._fields[wanted.counter][1:])] = 0
                digests = row_digests(row.data for row in records) if wanted.digest else None
                yield Batch(columns, live, count, digests)

    def _column(self, records: Any, position: int, number: bool) -> pa.Array:
        kind, start, stop = self._fields[position]
        cells = np.ascontiguousarray(records[:, start:stop])
        if binary := _BINARY.get((kind, stop - start)):
            numbers = cells.view(binary).ravel()
            if kind == "T":
                days = (numbers & 0xFFFFFFFF).astype(np.int32)
                return pa.array(days - _JULIAN_1970, mask=days == 0).cast(pa.date32())
            return pa.array(numbers / 10_000 if kind == "Y" else numbers)
        coded = pa.array(cells.view(f"S{stop - start}").ravel().tolist(), pa.binary()).dictionary_encode()
        labels = [cell.decode(self._encoding, "replace").strip() for cell in coded.dictionary.to_pylist()]
        if kind in "NF" and number:  # Their mark is always a decimal one, which an exponent makes plain.
            labels = [
                cell + "e0" if cell[-1:].isdigit() and "e" not in cell.lower() else cell for cell in labels
            ]
        elif kind in "NF":
            labels = [cell.rstrip("0").rstrip(".") if "." in cell else cell for cell in labels]
        return pa.array(labels, pa.string()).take(coded.indices)
