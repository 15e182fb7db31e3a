"""Exact percentiles over the firms of each product, destination and year."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel
from tradeflow.errors import InputError, unknown
from tradeflow.moments.groups import over_groups
from tradeflow.panel.flows import Flows
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import FIRMS, TOP_TWO

Variable = Literal["value", "quantity", "unit_value"]

RULES = {
    "hazen": (1 / 2, 1 / 2),
    "linear": (1.0, 1.0),
    "weibull": (0.0, 0.0),
    "median_unbiased": (1 / 3, 1 / 3),
    "normal_unbiased": (3 / 8, 3 / 8),
}
"""Hyndman and Fan's (alpha, beta), by NumPy's names: share p has rank alpha + p(n + 1 - alpha - beta)."""

_SMALL_CELL = 32
"""Up to here an insertion sort beats the cost of calling NumPy's vectorised sort."""


class _Cells(NamedTuple):
    """A partition's cells, in order."""

    product: Ints
    destination: Ints
    year: Ints
    firms: Ints
    numbers: Floats
    """(2 + percentiles, cells): total value, the top-two share, then the percentiles."""


@kernel
def _find_starts(product: Ints, destination: Ints, year: Ints, starts: Ints) -> int:
    cells = 0
    for row in range(len(product)):
        if (
            row == 0
            or destination[row] != destination[row - 1]
            or year[row] != year[row - 1]
            or product[row] != product[row - 1]
        ):
            starts[cells] = row
            cells += 1
    starts[cells] = len(product)
    return cells


@kernel
def _sort_small_cells(values: Floats, first: Ints, size: Ints) -> None:
    for cell in range(len(first)):
        if size[cell] <= _SMALL_CELL:
            for row in range(first[cell] + 1, first[cell] + size[cell]):
                moving, place = values[row], row
                while place > first[cell] and values[place - 1] > moving:
                    values[place] = values[place - 1]
                    place -= 1
                values[place] = moving


@kernel
def _add_up(value: Floats, first: Ints, size: Ints, total: Floats, top_two: Floats) -> None:
    for cell in range(len(first)):
        running = largest = second = 0.0
        for row in range(first[cell], first[cell] + size[cell]):
            running += value[row]
            second = max(second, min(largest, value[row]))
            largest = max(largest, value[row])
        total[cell] = running
        top_two[cell] = (largest + second) / running


@kernel
def _interpolate(
    ordered: Floats, first: Ints, size: Ints, shares: Floats, alpha: float, beta: float, out: Floats
) -> None:
    """Fill `out` (shares, cells). The arithmetic is in NumPy's order, so that the last bit agrees."""
    for cell in range(len(first)):
        start, count = first[cell], size[cell]
        for column in range(len(shares)):
            share = shares[column]
            if alpha == 1.0 and beta == 1.0:
                position = (count - 1) * share
            else:
                position = count * share + (alpha + share * (1 - alpha - beta)) - 1
            if position <= 0:
                out[column, cell] = ordered[start]
            elif position >= count - 1:
                out[column, cell] = ordered[start + count - 1]
            else:
                below = int(position)
                low, high, weight = ordered[start + below], ordered[start + below + 1], position - below
                gap = high - low
                out[column, cell] = high - gap * (1 - weight) if weight >= 0.5 else low + gap * weight


def cell_starts(flows: Flows) -> Ints:
    """For flows in the product layout, each cell's first row, and last the number of rows."""
    starts = np.empty(len(flows.value) + 1, np.int64)
    cells = _find_starts(flows.product, flows.destination, flows.year, starts)
    return starts[: cells + 1].copy()


def percent_name(percent: float) -> str:
    """The name of a percentile's column: `p5`, `p97.5`."""
    return f"p{percent:.10g}"


def _cells(flows: Flows, percents: list[float], of: Variable, rule: str, min_firms: int) -> _Cells:
    if of == "value":
        ordered = flows.value.copy()
    else:
        known = ~np.isnan(flows.quantity)
        flows = Flows._make(column[known] for column in flows)
        ordered = flows.quantity if of == "quantity" else flows.value / flows.quantity
    starts = cell_starts(flows)
    size = np.diff(starts)
    first, size = starts[:-1][size >= min_firms], size[size >= min_firms]

    _sort_small_cells(ordered, first, size)
    large = size > _SMALL_CELL
    for start, end in zip(first[large].tolist(), (first + size)[large].tolist(), strict=True):
        ordered[start:end].sort()

    numbers = np.empty((2 + len(percents), len(first)))
    _add_up(flows.value, first, size, numbers[0], numbers[1])
    _interpolate(ordered, first, size, np.array(percents) / 100, *RULES[rule], numbers[2:])
    return _Cells(flows.product[first], flows.destination[first], flows.year[first], size, numbers)


def _check(percents: Sequence[float], of: str, rule: str) -> None:
    if rule not in RULES:
        raise unknown("percentile rule", rule, RULES)
    if of not in get_args(Variable):
        raise unknown("variable", of, get_args(Variable))
    if not all(0 <= percent <= 100 for percent in percents) or len(set(percents)) < len(percents):
        raise InputError(f"Percentiles lie between 0 and 100, each given once; got {list(percents)}.")


def cell_percentiles(
    panel: Panel,
    percents: Sequence[float],
    *,
    of: Variable = "value",
    rule: str = "hazen",
    digits: int | None = 6,
    years: Sequence[int] | None = None,
    min_firms: int = 1,
) -> pd.DataFrame:
    """A row for each product, destination and year with `min_firms` firms or more, sorted so.

    `n` counts the firms for which the variable is known, and `value` is their exports. A column for each of
    `percents` (0 to 100) follows, equal to NumPy's under the same `rule`; then the two disclosure columns.
    """
    _check(percents, of, rule)
    if of != "value":
        panel.require("quantity", by=f"A percentile of {of.replace('_', ' ')}")
    listed = [float(percent) for percent in percents]
    parts = over_groups(panel, _cells, listed, of, rule, min_firms, by="product", digits=digits, years=years)
    joined = [np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)]
    if (np.diff(joined[0]) < 0).any():
        order = np.argsort(joined[0], kind="stable")  # A product's cells are together, and in order already.
        joined = [column.take(order, axis=-1) for column in joined]
    product, destination, year, firms, numbers = joined
    return pd.DataFrame(
        {
            "product": panel.products(digits)["product"].array.take(product),
            "destination": pd.array(panel.destinations, dtype="str").take(destination),
            "year": year,
            "n": firms,
            "value": numbers[0],
            **dict(zip(map(percent_name, percents), numbers[2:], strict=True)),
            FIRMS: firms.copy(),
            TOP_TWO: numbers[1],
        },
        copy=False,
    )
