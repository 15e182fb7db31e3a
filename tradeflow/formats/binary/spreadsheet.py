"""Excel and OpenDocument workbooks."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from tradeflow.errors import InputError, unknown
from tradeflow.formats.header import filled, find_header
from tradeflow.formats.raw import HEAD_ROWS, Batch, RawTable, Reading, Wanted, row_digests
from tradeflow.formats.sources import Source


def cell_text(cell: Any) -> str:
    """A cell as text. A whole number too long for a spreadsheet to have kept is written as rounded."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell)) if abs(cell) < 1e15 else f"{cell:E}"
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    return str(cell)


def cell_number(cell: Any) -> str:
    """A cell as text, a number without any decimal mark: its neighbours may be text with either."""
    if isinstance(cell, float) and np.isfinite(cell):
        sign, digits, exponent = Decimal(repr(float(cell))).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return str(cell)


@contextmanager
def _workbook(source: Source) -> Iterator[Any]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with source.on_disk() as path, path.open("rb") as file:
            yield CalamineWorkbook.from_filelike(file)
    except CalamineError as error:
        raise InputError(
            f"Cannot read {source.name} as a workbook ({error}).\n"
            "Open it in a spreadsheet program, and save it as .xlsx or CSV without a password."
        ) from None


class Sheet(RawTable):
    """One sheet. Rows are numbered as the spreadsheet numbers them."""

    def __init__(
        self, source: Source, sheet: str, rows: list[list[str]], size: int, reading: Reading
    ) -> None:
        name = f"{source.name}, sheet {sheet!r}"
        names, self._skip = find_header(name, rows, range(1, len(rows) + 1), reading)
        super().__init__(name, size, names, [row for row in rows[self._skip :] if filled(row)])
        self._source, self.sheet = source, sheet

    def read(self, piece: Any, wanted: Wanted, size: int) -> Iterator[Batch]:
        with _workbook(self._source) as book:
            sheet = book.get_sheet_by_name(self.sheet)
            rows, merged = sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or []
        # A label that is merged down over several rows holds for each. An amount does not.
        for (top, left), (bottom, _) in merged:
            if top >= self._skip and left in wanted.texts - wanted.numbers:
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = rows[top][left]
        rows = rows[self._skip :]
        columns = {}
        for column in wanted.columns:
            cells = [row[column] for row in rows]
            if column in wanted.texts:
                columns[column] = pa.array(map(cell_text, cells), pa.string(), size=len(cells))
            elif all(type(cell) in (float, int) or cell == "" for cell in cells):
                columns[column] = pa.array(
                    [None if cell == "" else float(cell) for cell in cells], pa.float64()
                )
            else:
                columns[column] = pa.array(map(cell_number, cells), pa.string(), size=len(cells))
        for row in rows if wanted.counter is not None else ():
            row[wanted.counter] = ""
        digests = row_digests(repr(row).encode() for row in rows) if wanted.digest else None
        yield Batch(columns, np.arange(len(rows)) + self._skip, len(rows) + self._skip, digests)


def sheets(source: Source, reading: Reading) -> list[RawTable]:
    """The sheet that was asked for, or else all that hold anything."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    found: list[RawTable] = []
    with _workbook(source) as book:
        listed = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
        if reading.sheet is not None:
            names = {str(number): entry for number, entry in enumerate(listed, 1)}
            names |= {entry.name.strip().lower(): entry for entry in listed}
            if reading.sheet.strip().lower() not in names:
                raise unknown(f"sheet of {source.name}:", reading.sheet, [entry.name for entry in listed])
            listed = [names[reading.sheet.strip().lower()]]
        for entry in listed:
            sheet = book.get_sheet_by_name(entry.name)
            top = sheet.to_python(skip_empty_area=False, nrows=HEAD_ROWS + (reading.header or 0))
            rows = [[cell_text(cell) for cell in row] for row in top]
            if any(map(filled, rows)) and len(rows) >= (reading.header or 0):
                found.append(Sheet(source, entry.name, rows, 8 * sheet.height * sheet.width, reading))
                found[-1].hidden = reading.sheet is None and entry.visible != SheetVisibleEnum.Visible
    if not found:
        raise InputError(f"{source.name} is empty.\nCheck that it was saved in full, and any --set sheet.")
    return found
