"""Tables whose columns have types: Parquet files, and pandas, Dask and Arrow objects."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tradeflow.errors import InputError
from tradeflow.formats.binary.spreadsheet import cell_number, cell_text
from tradeflow.formats.header import clean_name
from tradeflow.formats.raw import HEAD_ROWS, RUN_ROWS, Batch, RawTable, Wanted, spread
from tradeflow.formats.sources import Source

ROW_BYTES = 40
"""What a row counts for, when batches are measured in bytes."""


def as_text(column: pa.Array) -> pa.Array:
    """Any column as text. A whole number that its float type may have rounded is written as rounded."""
    column, kind = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column, column.type
    if pa.types.is_dictionary(kind):
        return as_text(column.dictionary).take(column.indices).fill_null("")
    if pa.types.is_floating(kind):
        column = column.cast(pa.float32()) if kind == pa.float16() else column
        exact = 2.0**53 if kind == pa.float64() else 2.0**24
        numbers = column.to_numpy(zero_copy_only=False)
        with np.errstate(invalid="ignore"):
            whole = (numbers == np.floor(numbers)) & (np.abs(numbers) <= exact)
        text = pa.array(np.where(whole, numbers, 0).astype(np.int64)).cast(pa.string())
        others = ["" if x != x else f"{x:E}" if abs(x) > exact else str(x) for x in numbers[~whole]]
        return pc.replace_with_mask(text, pa.array(~whole), pa.array(others, pa.string()))
    if pa.types.is_timestamp(kind):
        column = (pc.local_timestamp(column) if kind.tz else column).cast(pa.date32(), safe=False)
    try:
        return column.cast(pa.string()).fill_null("")
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        cells = [c.decode("latin-1") if isinstance(c, bytes) else c for c in column.to_pylist()]
        return pa.array(["" if cell is None else str(cell) for cell in cells], pa.string())


def compatible(text: pa.Array) -> pa.Array:
    """With accents composed, and full-width letters and digits as plain ones."""
    foreign = pc.invert(pc.string_is_ascii(text))
    normal = [unicodedata.normalize("NFKC", cell) for cell in text.filter(foreign).to_pylist()]
    return pc.replace_with_mask(text, foreign, pa.array(normal, pa.string())) if normal else text


def head_of(columns: list[pa.Array]) -> list[list[str]]:
    """The first rows, as text."""
    return [list(row) for row in zip(*(as_text(c[:HEAD_ROWS]).to_pylist() for c in columns), strict=True)]


def batch_of(columns: dict[int, pa.Array], wanted: Wanted) -> Batch:
    """A batch of the wanted columns. The others serve for the digests."""
    rows = len(columns[wanted.columns[0]])
    digests = None
    if wanted.digest:
        from pandas.util import hash_array

        hashes = np.zeros(rows, np.uint64)
        for position in sorted(columns.keys() - set(wanted.columns)):
            column = columns[position]
            if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
                part = hash_array(column.to_numpy(zero_copy_only=False).astype(float))
            else:
                coded = as_text(column).dictionary_encode()
                labels = coded.dictionary.to_numpy(zero_copy_only=False)
                part = hash_array(labels, categorize=False)[coded.indices.to_numpy()]
            hashes = hashes * np.uint64(31) + part
        digests = hashes.astype(np.uint32)
    # A categorical column may list labels that no row has.
    plain = {i: as_text(c) if pa.types.is_dictionary((c := columns[i]).type) else c for i in wanted.columns}
    return Batch(plain, np.arange(rows, dtype=np.int32), rows, digests)


def from_pandas(column: Any, number: bool = False) -> pa.Array:
    """A pandas column, even one that mixes numbers with text."""
    if str(column.dtype).startswith("period"):
        column = column.dt.start_time
    try:
        converted = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        write = cell_number if number else cell_text
        return pa.array(["" if gone else write(c) for c, gone in zip(column, column.isna(), strict=True)])
    return converted.combine_chunks() if isinstance(converted, pa.ChunkedArray) else converted


class Parquet(RawTable):
    """A Parquet file. Folders named KEY=VALUE on its path add columns, as in a partitioned data set."""

    def __init__(self, source: Source) -> None:
        self._source = source
        with self._open() as file:
            names = file.schema_arrow.names
            first = next(file.iter_batches(HEAD_ROWS, use_threads=False), None)
            self._groups = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
        folders = dict(re.findall(r"(?<=[/\\])([^/\\=]+)=([^/\\]*)(?=[/\\])", source.name))
        self._stored = len(names)
        self._constants = {
            key: unquote(text).replace("__HIVE_DEFAULT_PARTITION__", "")
            for key, text in folders.items()
            if key not in names
        }
        head = [[*row, *self._constants.values()] for row in head_of(first.columns)] if first else []
        names = [clean_name(name) for name in (*names, *self._constants)]
        super().__init__(source.name, ROW_BYTES * sum(self._groups), names, head)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with self._source.on_disk() as path, pq.ParquetFile(path, pre_buffer=False) as file:
                yield file
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"Cannot read {self._source.name} as Parquet ({error}).\nCopy or download it again."
            ) from None

    def pieces(self, size: int) -> list[Any]:
        if not self._source.plain or not self._groups:
            return [None]
        piece = (np.cumsum(self._groups) - self._groups) * ROW_BYTES // size
        return [np.flatnonzero(piece == number).tolist() for number in np.unique(piece)]

    def read(self, piece: Any, wanted: Wanted, size: int) -> Iterator[Batch]:
        stored = [i for i in range(self._stored) if wanted.digest or i in wanted.columns]
        with self._open() as file:
            names = [file.schema_arrow.names[i] for i in stored]
            for batch in file.iter_batches(max(size // ROW_BYTES, 1), piece, names, use_threads=False):
                columns = {i: batch.column(name) for i, name in zip(stored, names, strict=True)}
                for i, text in enumerate(self._constants.values(), self._stored):
                    columns[i] = pa.repeat(text, batch.num_rows)
                yield batch_of(columns, wanted)


class Frame(RawTable):
    """A dataframe or an Arrow table of the user's. The pieces of a Dask dataframe are delayed objects."""

    def __init__(self, frame: Any, name: str) -> None:
        self.lazy = hasattr(frame, "to_delayed") and hasattr(frame, "columns")
        self.in_driver = not self.lazy
        if self.lazy or hasattr(frame, "iloc"):
            index = [frame.index.name] if self.lazy else frame.index.names
            if all(level is not None and level not in frame.columns for level in index):
                frame = frame.reset_index()
            top = frame.partitions[0].map_partitions(_top).compute() if self.lazy else _top(frame)
            names = list(frame.columns)
        else:
            frame = frame.to_table() if hasattr(frame, "to_table") else pa.table(frame)
            top, names = frame.slice(0, HEAD_ROWS), frame.column_names
        self._frame = frame
        size = frame.npartitions * 2**23 if self.lazy else ROW_BYTES * len(frame)
        head = head_of([_column(top, position, False) for position in range(len(names))])
        super().__init__(name, size, [clean_name(str(label)) for label in names], head)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_frame": None}

    def _further_rows(self) -> list[list[str]]:
        starts, rows = range(HEAD_ROWS, 0 if self.lazy else len(self._frame), RUN_ROWS), []
        for start in spread(starts):
            part = _rows(self._frame, start, RUN_ROWS)
            rows += head_of([_column(part, position, False) for position in range(len(self.names))])
        return rows

    def pieces(self, size: int) -> list[Any]:
        return list(self._frame.to_delayed()) if self.lazy else [self._frame]

    def read(self, piece: Any, wanted: Wanted, size: int) -> Iterator[Batch]:
        piece = piece.compute(scheduler="sync") if hasattr(piece, "__dask_graph__") else piece
        positions, rows = (
            range(len(self.names)) if wanted.digest else wanted.columns,
            max(size // ROW_BYTES, 1),
        )
        for start in range(0, len(piece), rows):
            part = _rows(piece, start, rows)
            yield batch_of({i: _column(part, i, i in wanted.numbers) for i in positions}, wanted)


def _rows(frame: Any, start: int, count: int) -> Any:
    return frame.iloc[start : start + count] if hasattr(frame, "iloc") else frame.slice(start, count)


def _top(frame: Any) -> Any:
    return frame.iloc[:HEAD_ROWS]


def _column(frame: Any, position: int, number: bool) -> pa.Array:
    if hasattr(frame, "iloc"):
        return from_pandas(frame.iloc[:, position], number)
    return frame.column(position).combine_chunks()


def is_frame(source: Any) -> bool:
    """Whether `Frame` can read it."""
    tabular = hasattr(source, "columns") and any(hasattr(source, name) for name in ("iloc", "to_delayed"))
    return tabular or hasattr(source, "__arrow_c_stream__") or hasattr(source, "to_table")
