"""Flows as arrays: what a kernel sees of a panel."""

from typing import Literal, NamedTuple

from tradeflow.arrays import Floats, Ints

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
