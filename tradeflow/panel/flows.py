"""Flows as arrays: what a kernel sees of a panel."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.panel.sums import row_hashes

Layout = Literal["product", "firm"]


class Flows(NamedTuple):
    """One row per firm, product, destination and year. Treat the arrays as read-only.

    In the product layout, rows are sorted by product, destination, year and firm; in the firm layout, by
    firm, year, destination and product. Codes are ranks of sorted labels, so that they do not depend on
    the order of the records.
    """

    firm: Ints
    """int32, from 0 to `Panel.firm_count` - 1."""
    product: Ints
    """int32: a row of `Panel.products(digits)`."""
    destination: Ints
    """int32: a position in `Panel.destinations`."""
    year: Ints
    """int32."""
    value: Floats
    """Always positive."""
    quantity: Floats
    """In the product's one unit: positive, or NaN where it is unknown."""
    weight: Floats
    """Positive, or NaN where it is unknown."""


class FreightFlows(NamedTuple):
    """The flows of `Panel.freighted()`: sums over those records alone that have a positive freight."""

    firm: Ints
    product: Ints
    destination: Ints
    year: Ints
    value: Floats
    quantity: Floats
    weight: Floats
    freight: Floats
    """Always positive, and in the same money as `value`."""


KEYS: dict[Layout, tuple[str, ...]] = {
    "product": ("product", "destination", "year", "firm"),
    "firm": ("firm", "year", "destination", "product"),
}
"""The order of the rows in each layout."""
AMOUNTS = ("value", "quantity", "weight")
SUMMED = (*AMOUNTS, "freight")


def flows_from(columns: Mapping[str, Any]) -> Flows:
    """Named columns as Flows; with a freight, as FreightFlows, which serve wherever Flows do."""
    kind = FreightFlows if "freight" in columns else Flows
    return cast(Flows, kind._make(columns[name] for name in kind._fields))


def no_flows(freight: bool = False) -> Flows:
    """An empty partition."""
    names = FreightFlows._fields if freight else Flows._fields
    return flows_from({name: np.empty(0, float if name in SUMMED else np.int32) for name in names})


def take(flows: Flows, rows: Ints | Bools | slice) -> Flows:
    """Some of the rows."""
    return type(flows)._make(column[rows] for column in flows)


def join(parts: Sequence[Flows]) -> Flows:
    """The rows of `parts`, one after the other."""
    if len(parts) < 2:
        return parts[0] if parts else no_flows()
    return type(parts[0])._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


def sort_key(flows: Flows, by: Layout) -> Ints:
    """One int64 for each row, which orders the rows as the layout does."""
    key = np.zeros(len(flows.value), np.int64)
    for name in KEYS[by] if len(key) else ():
        column = getattr(flows, name)
        least = int(column.min())
        key *= int(column.max()) - least + 1
        key += column
        key -= least
    return key


def in_order(flows: Flows, by: Layout) -> Flows:
    """Distinct flows, sorted for the layout."""
    return take(flows, np.argsort(sort_key(flows, by)))


def checksum(flows: Flows) -> int:
    """A hash of the rows, which adds up over partitions modulo 2**64."""
    return int(row_hashes(flows).sum())
