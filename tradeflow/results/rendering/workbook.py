"""Tables as one Excel workbook. Text never becomes a formula."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.results.exhibits import Table

SHEET_NAME_LENGTH = 31
SHEET_ROWS = 1_048_576 - 3
"""Excel's limits; the title, the note and the headings take three rows."""


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    if isinstance(value, float) and math.isfinite(value):
        sheet.write_number(row, column, value)
    elif isinstance(value, str):
        sheet.write_string(row, column, value)
    elif isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value))
    elif not pd.isna(value):
        sheet.write(row, column, value if math.isfinite(value) else str(value))


def to_workbook(tables: Sequence[Table]) -> bytes:
    """A sheet for each table, with its title and note above it."""
    from xlsxwriter import Workbook

    file = io.BytesIO()
    with Workbook(file, {"constant_memory": True}) as book:
        bold, ruled = book.add_format({"bold": True}), book.add_format({"bold": True, "bottom": 1})
        for position, table in enumerate(tables):
            name = table.name[:SHEET_NAME_LENGTH]
            if book.get_worksheet_by_name(name) or name.lower() == "history":  # Excel reserves that name.
                name = f"{name[: SHEET_NAME_LENGTH - 4]}_{position}"
            sheet = book.add_worksheet(name)
            cut = f" Only the first {SHEET_ROWS:,} rows fit a sheet." if len(table.frame) > SHEET_ROWS else ""
            sheet.write_string(0, 0, table.title, bold)
            sheet.write_string(1, 0, table.note + cut)
            sheet.freeze_panes(3, 0)
            for column, heading in enumerate(table.frame):
                sheet.set_column(column, column, max(12, len(heading) + 2))
                sheet.write_string(2, column, heading, ruled)
            for row, values in enumerate(table.frame.head(SHEET_ROWS).itertuples(index=False), start=3):
                for column, value in enumerate(values):
                    _write_cell(sheet, row, column, value)
    return file.getvalue()
