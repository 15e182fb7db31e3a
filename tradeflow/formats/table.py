"""A user's small side table (regions, traits, elasticities), read whole."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tradeflow.arrays import Floats, Ints
from tradeflow.errors import InputError
from tradeflow.formats import numbers as number_formats
from tradeflow.formats.binary.spreadsheet import Sheet
from tradeflow.formats.binary.typed import as_text
from tradeflow.formats.footnotes import is_remark
from tradeflow.formats.header import filled
from tradeflow.formats.opening import open_tables
from tradeflow.formats.raw import RawTable, Reading, Wanted
from tradeflow.formats.sources import find, unpack

_BLOCK_BYTES = 2**26


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", name).strip().casefold()


def tables_in(
    path: Path, recognise: Callable[[Sequence[str]], int], sheet: str | None = None, header: int | None = None
) -> list[RawTable]:
    """Every sheet of a workbook, or member of an archive. `recognise` counts a row's known column names."""
    reading = Reading(sheet=sheet, header=header, recognise=recognise)
    return [table for file in find(path) for member in unpack(file) for table in open_tables(member, reading)]


def read_table(
    path: Path,
    *,
    text: Sequence[str] = (),
    numbers: Sequence[str] = (),
    sheet: str | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    """Read a table in any format that `ingest` reads.

    The columns in `text` and `numbers` must be there, whatever their case, and come back under those
    names: `text` as strings ("" where empty), `numbers` as floats (NaN where missing). Every other column
    comes back as text, under its own name; without a header, under its number from 1.

    Titles, blank rows and footnotes are left out. Of the sheets that have the columns the first is read,
    and of such files in an archive the largest. `header` is the line of the column names, or 0 for none.
    """
    keys = {_key(name) for name in (*text, *numbers)}

    def recognise(cells: Sequence[str]) -> int:
        return 3 * len(keys & set(map(_key, cells)))  # Even one name that was asked for marks the header.

    tables = tables_in(path, recognise, sheet, header)

    def merit(table: RawTable) -> tuple[int, bool, int]:
        return recognise(table.names), not table.hidden, 0 if isinstance(table, Sheet) else table.size

    return read_whole(max(tables, key=merit), text=text, numbers=numbers)


def read_whole(table: RawTable, *, text: Sequence[str] = (), numbers: Sequence[str] = ()) -> pd.DataFrame:
    """One of `tables_in`, as `read_table` returns it."""
    names, keys = list(table.names), [_key(name) for name in table.names]
    for name in (*text, *numbers):
        if keys.count(_key(name)) != 1 and table.names.count(name) != 1:
            problem = "more than one column" if _key(name) in keys else "no column"
            raise InputError(
                f"{table.name} has {problem} {name!r}. Its columns are: {', '.join(table.names[:60])}."
            )
        names[table.names.index(name) if name in table.names else keys.index(_key(name))] = name
    numeric = frozenset(names.index(name) for name in numbers)
    columns, lines = _rows(table, Wanted(frozenset(range(len(names))) - numeric, numeric))
    frame = {}
    for position, name in enumerate(names):
        column = columns[position]
        if position in numeric:
            frame[name] = pd.Series(_numbers(table, position, column, lines))
        elif name != str(position + 1) or pc.any(pc.not_equal(column, "")).as_py():
            frame[f"{name}.{position + 1}" if name in frame else name] = pd.Series(
                column.to_pandas(), dtype="str"
            )
    return pd.DataFrame(frame)


def _rows(table: RawTable, wanted: Wanted) -> tuple[dict[int, pa.Array], Ints]:
    parts: dict[int, list[pa.Array]] = {position: [] for position in wanted.columns}
    lines, offset = [np.empty(0, int)], 1
    for batch in table.read(None, wanted, _BLOCK_BYTES):
        for line, cells in batch.ragged:
            if filled(cells) > 1 and not is_remark(cells[0]):
                raise InputError(
                    f"{table.name}, line {line + offset}: there are {len(cells)} cells, and the table has "
                    f"{len(table.names)} columns.\nMend the line; put quotes around a cell that holds the "
                    "separator."
                )
        for position, column in batch.columns.items():
            typed = position in wanted.numbers and pa.types.is_floating(column.type)
            parts[position].append(
                column.cast(pa.float64()) if typed else pc.utf8_trim_whitespace(as_text(column))
            )
        lines.append(batch.lines + offset)
        offset += batch.span
    columns = {i: pa.concat_arrays(part or [pa.array([], pa.string())]) for i, part in parts.items()}
    numbered = np.concatenate(lines)
    texts = [column for column in columns.values() if column.type == pa.string()]
    counts = sum(
        np.asarray(pc.not_equal(c, "") if c.type == pa.string() else c.is_valid(), int)
        for c in columns.values()
    )
    keep = np.asarray(counts) > 0
    for row in np.flatnonzero(np.asarray(counts) == 1) if len(columns) > 1 else ():
        keep[row] = not any(is_remark(column[row].as_py()) for column in texts)
    if table.has_header and len(columns) > 1:
        repeated = [
            np.asarray(pc.equal(c, table.names[i])) for i, c in columns.items() if c.type == pa.string()
        ]
        keep &= np.sum(repeated, axis=0) < max(2, len(columns) - 1)
    rows = np.flatnonzero(keep)
    rows = rows[np.argsort(numbered[rows], kind="stable")]
    return {position: column.take(rows) for position, column in columns.items()}, numbered[rows]


def _numbers(table: RawTable, position: int, column: pa.Array, lines: Ints) -> Floats:
    def place(row: int) -> str:
        return f"{table.name}, {table.place} {lines[row]}, column {table.names[position]}"

    parsed = number_formats.parse(column)
    if len(parsed.proofs) > 1:
        point, comma = parsed.proofs["point"], parsed.proofs["comma"]
        raise InputError(
            f"{place(comma.row)}: {comma.text!r} has a decimal comma, but {point.text!r} has a decimal "
            "point.\n"
            "Write the whole column in one way."
        )
    values = parsed.values
    if parsed.doubt:
        neighbours = number_formats.marks_shown(cell for row in table.head for cell in row)
        mark = number_formats.settle(parsed.doubt, neighbours, table.comma_separated)
        if mark is None:
            raise InputError(
                f"{place(parsed.doubt.row)}: the mark in {parsed.doubt.text!r} may be for decimals or for "
                "thousands.\nSave the table with commas between cells, decimal points and no thousands marks."
            )
        values = parsed.read(mark)
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise InputError(
            f"{place(row)}: {column[row].as_py()!r} is not a number.\nMend it, or leave the cell empty."
        )
    return np.array(values)
