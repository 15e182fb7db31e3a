"""The one reader of side tables: the user's small tables of regions, traits, rates or elasticities."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import InputError
from tradeflow.formats import numbers as number_formats
from tradeflow.formats.binary.spreadsheet import Sheet
from tradeflow.formats.binary.typed import as_text
from tradeflow.formats.header import filled
from tradeflow.formats.opening import open_tables
from tradeflow.formats.raw import RawTable, Reading, Wanted
from tradeflow.formats.sources import find, unpack
from tradeflow.formats.words import TOTAL, heading_key, is_remark

LIKE_A_NUMBER = r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?|NA|"
"""A column that nobody asked for holds numbers if all its cells are like this."""
_BLOCK_BYTES = 2**26


class SideTable:
    """The rows of a side table, which knows where each was, so that a fault is refused by file and line.

    The columns in `text` and `numbers` must be there, whatever their case, and are in `rows` under those
    names: `text` as strings ("" where empty), `numbers` as floats (NaN where missing). Every other column
    is text, under its own name; without a header, under its number from 1. Titles, blank rows and footnotes
    are left out. The index of `rows` counts from 0, and the checks take any part of them that keeps it.
    """

    def __init__(self, raw: RawTable, *, text: Sequence[str] = (), numbers: Sequence[str] = ()) -> None:
        self._raw, self.name = raw, raw.name
        names = _renamed(raw, (*text, *numbers))
        numeric = frozenset(names.index(name) for name in numbers)
        columns, self._lines = _rows(raw, Wanted(frozenset(range(len(names))) - numeric, numeric))
        frame = {}
        for position, name in enumerate(names):
            column = columns[position]
            if position in numeric:
                frame[name] = pd.Series(self._numbers(position, column))
            elif name != str(position + 1) or pc.any(pc.not_equal(column, "")).as_py():
                label = f"{name}.{position + 1}" if name in frame else name
                frame[label] = pd.Series(column.to_pandas(), dtype="str")
        self.rows = pd.DataFrame(frame)

    def reread(self, *, text: Sequence[str] = (), numbers: Sequence[str] = ()) -> "SideTable":
        """The same table with other columns asked for, once its headings have been seen."""
        return SideTable(self._raw, text=text, numbers=numbers)

    def place(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return f"{self.name}, {self._raw.place} {self._lines[row]}"

    def refuse(
        self, wrong: pd.Series | Bools, fault: str, remedy: str, cells: pd.Series | None = None
    ) -> None:
        """Raise an error at the first `wrong` row, if any. Its cell of `cells` takes the place of {}."""
        flags = pd.Series(wrong)
        if flags.any():
            row = flags.idxmax()
            others = f" (and {flags.sum() - 1:,} more)" if flags.sum() > 1 else ""
            fault = fault if cells is None else fault.replace("{}", _shown(cells[row]))
            raise InputError(f"{self.place(row)}{others}: {fault}.\n{remedy}.")

    def check_keys(
        self, keys: pd.DataFrame, *, optional: Collection[str] = (), unique: bool = True, remedy: str = ""
    ) -> None:
        """Refuse a table without rows, and a row whose keys are missing, mark a total, or repeat another's.

        Give the `keys` as they will be matched, so that Peru repeats PER. Those in `optional` may be empty.
        `remedy` is for repeats. A `year` must be whole. A `firm` is never quoted, and may be called Total.
        """
        if not len(keys):
            raise InputError(f"{self.name} has no rows.\nGive a row for each {' and '.join(keys)}.")
        for name, cells in keys.items():
            if name != "firm" and pd.api.types.is_string_dtype(cells):
                total = cells.str.match(TOTAL, case=False, na=False)
                self.refuse(total, f"the {name} {{}} marks a total", "Remove the row", cells)
            if name not in optional:
                self.refuse(
                    cells.isna() | (cells == ""), f"there is no {name}", "Fill it in, or remove the row"
                )
            if name == "year":
                self.refuse(cells % 1 > 0, "the year {} is not a whole year", "Mend it", cells)
        if unique and (repeats := keys.duplicated()).any():
            key = keys.loc[repeats.idxmax()]
            first = ((keys == key) | (keys.isna() & key.isna())).all(axis="columns").idxmax()
            named = [
                "this firm" if name == "firm" else f"{name} {_shown(cell)}"
                for name, cell in key.dropna().items()
            ]
            fault = f"{', '.join(named)} is listed twice, first on {self._raw.place} {self._lines[first]}"
            self.refuse(repeats, fault, remedy or f"Keep one row for each {' and '.join(keys)}")

    def _numbers(self, position: int, column: pa.Array) -> Floats:
        def place(row: int) -> str:
            return f"{self.place(row)}, column {self._raw.names[position]}"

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
            neighbours = number_formats.marks_shown(cell for row in self._raw.head for cell in row)
            mark = number_formats.infer_mark(parsed.doubt, neighbours, self._raw.comma_separated)
            if mark is None:
                raise InputError(
                    f"{place(parsed.doubt.row)}: the mark in {parsed.doubt.text!r} may be for decimals or "
                    "for thousands.\n"
                    "Save the table with commas between cells, decimal points and no thousands marks."
                )
            values = parsed.read(mark)
        for row in np.flatnonzero(np.isinf(values))[:1]:
            raise InputError(
                f"{place(row)}: {column[row].as_py()!r} is not a number.\nMend it, or leave the cell empty."
            )
        return np.array(values)


def _shown(cell: object) -> str:
    return f"{cell:.15g}" if isinstance(cell, float | np.number | int) else repr(str(cell))


def _renamed(raw: RawTable, asked: Sequence[str]) -> list[str]:
    """The table's headings, with those that were `asked` for spelled as they were."""
    names, keys = list(raw.names), [heading_key(name) for name in raw.names]
    for name in asked:
        key = heading_key(name)
        if keys.count(key) != 1 and raw.names.count(name) != 1:
            problem = "more than one column" if key in keys else "no column"
            raise InputError(
                f"{raw.name} has {problem} {name!r}. Its columns are: {', '.join(raw.names[:60])}."
            )
        names[raw.names.index(name) if name in raw.names else keys.index(key)] = name
    return names


def tables_in(
    path: Path, recognise: Callable[[Sequence[str]], int], sheet: str | None = None, header: int | None = None
) -> list[RawTable]:
    """Every sheet of a workbook, or member of an archive. `recognise` counts a row's known column names."""
    reading = Reading(sheet=sheet, header=header, recognise=recognise)
    return [table for file in find(path) for member in unpack(file) for table in open_tables(member, reading)]


def read_side_table(
    path: Path,
    *,
    text: Sequence[str] = (),
    numbers: Sequence[str] = (),
    keys: Sequence[str] = (),
    sheet: str | None = None,
    header: int | None = None,
) -> SideTable:
    """Read a table in any format that `ingest` reads, and check its `keys`, which are among the columns.

    Of the sheets that have the columns the first is read, and of such files in an archive the largest.
    `header` is the line of the column names, or 0 for none.
    """
    asked = {heading_key(name) for name in (*text, *numbers)}

    def recognise(cells: Sequence[str]) -> int:
        return 3 * len(asked & set(map(heading_key, cells)))  # Even one of them marks the header.

    def merit(raw: RawTable) -> tuple[int, bool, int]:
        return recognise(raw.names), not raw.hidden, 0 if isinstance(raw, Sheet) else raw.size

    table = SideTable(max(tables_in(path, recognise, sheet, header), key=merit), text=text, numbers=numbers)
    if keys:
        table.check_keys(table.rows[list(keys)])
    return table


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
