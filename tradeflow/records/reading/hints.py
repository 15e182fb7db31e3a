"""What a table's columns suggest beyond the fields: that it holds imports, or where a lacking field is."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence

from tradeflow.formats.raw import RawTable
from tradeflow.records.reading import vocabulary
from tradeflow.records.reading.cells import Column, columns_of

_FEW_LABELS = 60
_WATCHED = 24
"""So many columns with few labels are read beside the fields. Each costs about as much as a field."""
_LOOKS: dict[str, Callable[[Column], bool]] = {
    "destination": lambda c: (
        not c.says(vocabulary.MEANINGS["destination"].unless) and c.varied and c.names_countries
    ),
    "year": lambda c: c.mostly(r"\d{4}|.*\d\D.*\d\D.*\d|\d{6}|\d{8}") and c.dated,
    "product": lambda c: (
        c.mostly(r"\d{4}\.\d\d[\d.]*|\d{6}(\d\d){0,3}") and not c.dated and not c.counts_rows
    ),
    "value": lambda c: c.mostly(r"[\d .,]*[.,]\d\d?") and not c.mostly(r"\d{4}\.\d\d"),
    "firm": lambda c: c.mostly(r".*[^\W\d]{2}.*") and c.varied and not c.names_countries and not c.dated,
}


def signs_of_imports(table: RawTable, partner: int | None) -> str | None:
    """Why a table that is read as exports seems to hold imports. `partner` is the column taken for that."""
    columns, mirror = columns_of(table), columns_of(table, imports=True)
    bound = [c for c in columns if "destination" in c.fields and c.says(vocabulary.DESTINATION)]
    if any(column.varied for column in bound):
        return None
    for own in mirror:
        if "destination" in own.fields and own.says(vocabulary.DESTINATION) and own.may_be_countries:
            rivalled = partner not in (None, own.position) and columns[partner or 0].varied
            if own.varied and not rivalled:
                return f"{own.name} has many countries, and no column of destinations does"
    importers = [c.name for c in mirror if "firm" in c.fields and c.says(vocabulary.EXPORTER)]
    charged = [column.name for column in columns if column.says(vocabulary.ON_IMPORT)]
    return f"it has {importers[0]} and {charged[0]}" if importers and charged and not bound else None


def likely_columns(
    columns: Sequence[Column], taken: Collection[int], fields: Sequence[str]
) -> dict[str, str]:
    """For each of the `fields`, the one column of unknown heading whose cells look like it, if any."""
    free = [c for c in columns if c.position not in taken and not c.fields and c.table.has_header]
    found = {field: [column.name for column in free if _LOOKS[field](column)] for field in fields}
    return {field: names[0] for field, names in found.items() if len(names) == 1}


def row_counter(columns: Sequence[Column], positions: Mapping[str, int]) -> int | None:
    """The column that numbers the rows, and so makes each differ from every other."""
    return next((c.position for c in columns if c.position not in positions.values() and c.counts_rows), None)


def watched(columns: Sequence[Column], taken: Collection[int | None]) -> list[int]:
    """The other columns that may mark totals, or rows that are no exports: those with few labels.

    Their labels may be quoted, so a column of firms is never one.
    """
    free = [
        column
        for column in columns
        if column.position not in taken
        and not column.fields & {"firm", "value", "quantity", "weight", "freight"}
        and len(set(column.cells)) <= _FEW_LABELS
        and not any(re.fullmatch(r"-?[\d .,]*[.,]\d*[1-9]\d*", cell) for cell in set(column.cells))
    ]
    free.sort(key=lambda c: (not c.fields & {"direction", "status"}, not c.cells, len(set(c.cells))))
    return sorted(column.position for column in free[:_WATCHED])
