"""Whole firms' export histories as dense blocks, on the workers."""

from collections.abc import Callable, Iterator
from functools import partial, update_wrapper
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.moments.groups import over_groups
from tradeflow.panel.flows import Flows
from tradeflow.panel.panel import Panel

Part = TypeVar("Part")
BLOCK_CELLS = 250_000
"""Firm-year-country cells in a block: a few megabytes, however large the partition."""


class Grid(NamedTuple):
    """How flows fall into F firms, T consecutive years and N countries."""

    country: Ints
    """For each of the panel's destinations, its country or -1."""
    countries: int
    first_year: int
    years: int
    alive: Bools
    """(F, T). A firm-year that is alive and has no flows is an empty bundle; any other is unknown."""


class Block(NamedTuple):
    firms: Ints
    value: Floats
    """(firms, T, N), zero where there are no exports."""


class Exports(NamedTuple):
    """The flows that fall on a grid, sorted by firm. `year` counts from the grid's first."""

    firm: Ints
    year: Ints
    country: Ints
    value: Floats


def on_grid(flows: Flows, grid: Grid) -> Exports:
    """The flows to the sample's countries in firm-years that are alive."""
    year, country = flows.year - grid.first_year, grid.country[flows.destination]
    rows = np.flatnonzero((country >= 0) & (year >= 0) & (year < grid.years))
    rows = rows[grid.alive[flows.firm[rows], year[rows]]]
    return Exports(flows.firm[rows], year[rows], country[rows], flows.value[rows])


def _empty_blocks(firms: Ints, grid: Grid) -> Iterator[Block]:
    shape = (grid.years, grid.countries)
    size = max(1, BLOCK_CELLS // (shape[0] * shape[1]))
    for start in range(0, len(firms), size):
        some = firms[start : start + size]
        yield Block(some, np.zeros((len(some), *shape)))


def blocks_of(exports: Exports, grid: Grid) -> Iterator[Block]:
    """The firms that have exports, a few at a time."""
    for block in _empty_blocks(np.unique(exports.firm), grid):
        rows = slice(*np.searchsorted(exports.firm, [block.firms[0], block.firms[-1] + 1]))
        cells = np.searchsorted(block.firms, exports.firm[rows]), exports.year[rows], exports.country[rows]
        np.add.at(block.value, cells, exports.value[rows])  # Two labels may be one country.
        yield block


def _in_partition(
    flows: Flows, grid: Grid, function: Callable[..., Part], arguments: tuple[Any, ...]
) -> Part:
    return function(blocks_of(on_grid(flows, grid), grid), *arguments)


class Histories(NamedTuple):
    """A sample's histories: in a panel, or gathered for resampling."""

    source: Panel | Exports
    grid: Grid
    idle: Ints
    """The firms that are alive and never export. No partition holds them."""

    def over_exporters(self, function: Callable[..., Part], *arguments: Any) -> list[Part]:
        """`function(blocks, *arguments)` for each partition."""
        if isinstance(self.source, Exports):
            return [function(blocks_of(self.source, self.grid), *arguments)]
        task = partial(_in_partition, function=function, arguments=arguments)
        return over_groups(self.source, update_wrapper(task, function), self.grid, by="firm", digits=0)

    def over_all(self, function: Callable[..., Part], *arguments: Any) -> list[Part]:
        """The same, and once more for the firms that never export."""
        parts = self.over_exporters(function, *arguments)
        if len(self.idle):
            parts.append(function(_empty_blocks(self.idle, self.grid), *arguments))
        return parts

    def gathered(self) -> "Histories":
        """With the exports, summed over products, in memory, so that a replication can pass over them."""
        assert isinstance(self.source, Panel)
        parts = over_groups(self.source, on_grid, self.grid, by="firm", digits=0)
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return self._replace(source=Exports(*(column[order] for column in columns)))


def by_firm(pieces: list[tuple[Ints, Floats]], firms: int, shape: tuple[int, ...]) -> Floats:
    """Rows for some firms at a time, put in the order of all firms' codes. It empties `pieces`."""
    rows = np.zeros((firms, *shape))
    while pieces:
        codes, values = pieces.pop()
        rows[codes] = values
    return rows
