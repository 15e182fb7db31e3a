"""Where a table's freight is: in a column of its own, or between its c.i.f. and f.o.b. values."""

import numpy as np

from tradeflow.formats.raw import RawTable
from tradeflow.records.reading import vocabulary
from tradeflow.records.reading.cells import Column

FREIGHTED = {f"freighted {name}": name for name in ("value", "quantity", "weight")}
"""A panel that is read again gives, beside each flow, the part of it that has a freight."""
CHARGES = ("freight", "cif", "fob", *FREIGHTED)
"""Amounts that serve the freight alone. No fault in them costs a row."""
_SAME_MONEY = 1.0
"""A typical freight above this share of the value is in another currency, or is a whole shipment's."""


def _in_other_money(*columns: Column) -> bool:
    """Whether one heading says dollars, and another some other currency."""
    local = any(c.says(vocabulary.LOCAL) and not c.says(vocabulary.DOLLARS) for c in columns)
    return local and any(c.says(vocabulary.DOLLARS) for c in columns)


def _fault(table: RawTable, positions: dict[str, int], freight: np.ndarray) -> str | None:
    """Why these cannot be the freights of the sample's rows."""
    value = Column(table, positions["value"]).amounts
    rates = (freight / value)[~np.isnan(freight + value)]
    if len(rates) and np.median(rates) > _SAME_MONEY:
        return "is larger than the value, and may be in other money"
    firms = np.array([row[positions["firm"]] for row in table.sample], object)
    items = (firms[1:] == firms[:-1]) & (value[1:] != value[:-1]) & (freight[1:] > 0)
    if np.count_nonzero(items & (freight[1:] == freight[:-1])) >= max(3, items.sum() / 3):
        return "repeats over a firm's items, as the total of a declaration would"
    return None


def find_freight(table: RawTable, positions: dict[str, int], notes: list[str]) -> dict[str, int]:
    """The position of `freight`; or of `cif` or `fob`, whichever the value is not; or nothing."""
    value = Column(table, positions["value"])
    free = [Column(table, i) for i in range(len(table.names)) if i not in positions.values()]
    charges = [c for c in free if "freight" in vocabulary.fields_of(c.name) and (c.numeric or not c.cells)]
    charges.sort(key=lambda c: (c.says(vocabulary.LOCAL) != value.says(vocabulary.LOCAL), "total" in c.plain))
    for column in charges:
        fault = _fault(table, positions, column.amounts)
        if _in_other_money(column, value):
            fault = "is in other money than the value"
        if fault is None or column.plain == "freight":
            if fault:
                notes.append(
                    f"{column.name} is read as the freight, though it {fault}. "
                    'To do without it, give --map "freight=".'
                )
            return {"freight": column.position}
        notes.append(
            f"{column.name} is not read as the freight, since it {fault}. "
            f'To use it, give --map "freight={column.name}".'
        )
    name, words = ("fob", vocabulary.FOB) if value.says(vocabulary.CIF) else ("cif", vocabulary.CIF)
    for column in (c for c in free if "value" in vocabulary.fields_of(c.name) and c.says(words)):
        if _in_other_money(column, value):
            continue
        cif, fob = (column, value) if name == "cif" else (value, column)
        gaps = cif.amounts - fob.amounts
        if np.sum(gaps > 0) > 9 * np.sum(gaps < 0) and not _fault(table, positions, gaps):
            notes.append(f"The freight is {cif.name} less {fob.name}, and so includes any insurance.")
            return {name: column.position}
    return {}
