"""A table as it is printed: headings and cells as plain text, the same in every medium."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.results.exhibits import FIRMS, TOP_TWO, Table


class Column(NamedTuple):
    """One printed column."""

    heading: str
    cells: list[str]
    numeric: bool


def number(value: Any, specification: str | None = None) -> str:
    """A number in three decimals, or fewer where it is large; "" where it is unknown."""
    if isinstance(value, str):
        return value
    if value is None or pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if specification is None:
        size = abs(value)
        if isinstance(value, int | np.integer) or 1000 <= size < 1e15:
            specification = ",.0f"
        elif size >= 1e15 or 1e-13 < size < 0.001:
            specification = ".1e"
        else:
            specification = ".1f" if size >= 100 else ".3f"
    text = format(int(value) if specification.endswith("d") else value, specification)
    return text.removeprefix("-") if not text.strip("-0.,%") else text


def _are_counts(known: pd.Series) -> bool:
    return bool((known.abs() < 1e15).all() and (known % 1 == 0).all() and (known.abs() > 1).any())


def _formatter(table: Table, name: str) -> Callable[[Any], str]:
    column, specification = table.frame[name], table.formats.get(name)
    if specification is None and pd.api.types.is_any_real_numeric_dtype(column):
        known = column.dropna().astype(float)
        if name == "year":
            specification = ".0f"
        elif name != "truth" and _are_counts(known):
            specification = ",.0f"
        elif (known.abs() >= 1000).any() or not (known.any() or f"{name}_se" in table.frame):
            # Beside large numbers, or with none beside it, 0.000 would claim a precision.
            return lambda value: "0" if not pd.isna(value) and value == 0 else number(value)
    return lambda value: number(value, specification)


def printed(table: Table, rows: int | None = None) -> list[Column]:
    """The first `rows` of a table. Standard errors join their estimates; the disclosure columns stay out."""
    frame = table.frame.head(rows) if rows else table.frame
    errors = {name for name in frame if name.endswith("_se") and name.removesuffix("_se") in frame}
    columns = []
    for name in frame:
        if name in errors or (name in (FIRMS, TOP_TWO) and name not in table.labels):
            continue
        if table.headline and len(frame) and name != frame.columns[0] and table.frame[name].isna().all():
            continue
        form = _formatter(table, name)
        cells = [form(value) for value in frame[name]]
        if f"{name}_se" in errors:
            specification = table.formats.get(f"{name}_se", table.formats.get(name))
            beside = (number(value, specification) for value in frame[f"{name}_se"])
            cells = [f"{cell} ({se})" if se else cell for cell, se in zip(cells, beside, strict=True)]
        heading = table.labels.get(
            name, "S.e." if name == "se" else (name[:1].upper() + name[1:]).replace("_", " ")
        )
        columns.append(
            Column(heading, cells, pd.api.types.is_numeric_dtype(frame[name]) or name in table.formats)
        )
    return columns
